// The six bounds on a call on a few fixings with independent returns. Every approximation's reply is checked against
// them, and in NumPy that takes ten times as long as the approximation. asian_pricer/engines/methods/bounds.py is the
// readable version, and has the same order.
#pragma once
#include <algorithm>
#include <cmath>
#include <vector>

inline double scalar_cdf(double x) { return std::erfc(-x * M_SQRT1_2) / 2; }

inline double scalar_call(double forward, double strike, double variance) {
    const double deviation = std::sqrt(std::max(variance, 1e-300)), d1 = std::log(forward / strike) / deviation + deviation / 2;
    return forward * scalar_cdf(d1) - strike * scalar_cdf(d1 - deviation);
}

// Every weight is positive, and the fixings with no variance add up to less than the strike.
inline void call_bounds(long size, const double* amounts, const double* weights, const double* variances, double strike, double* result) {
    double total = 0, mean = 0, log_median = 0, log_variance = 0, strip = 0, covariance = 0, tail = 1;
    for (long i = 0; i < size; ++i) total += weights[i], mean += amounts[i];
    std::vector<double> loadings(size), parts(size), residual(size * size);
    for (long i = 0; i < size; ++i) {
        const double mix = weights[i] / total;
        loadings[i] = covariance += (variances[i] - (i ? variances[i - 1] : 0)) * tail;
        tail -= mix;
        log_variance += mix * covariance;
        log_median += mix * (std::log(amounts[i] / mix) - variances[i] / 2);
        strip += mix * scalar_call(amounts[i] / mix, strike, variances[i]);
    }
    const double deviation = std::sqrt(log_variance), geometric_mean = std::exp(log_median + log_variance / 2);
    for (double& loading : loadings) loading /= deviation;
    const auto condition_on = [&](double score) {
        for (long i = 0; i < size; ++i) parts[i] = amounts[i] * std::exp(loadings[i] * (score - loadings[i] / 2));
    };

    // From where G is at the strike, which is above the root, Newton's method on a convex log only moves down.
    const double certain = (std::log(strike) - log_median) / deviation;
    double root = std::min(certain, 80.0), step = 1;
    for (int attempt = 0; attempt < 100 && std::abs(step) > 1e-4 && root > -80; ++attempt) {
        condition_on(root);
        double sum = 0, slope = 0;
        for (long i = 0; i < size; ++i) sum += parts[i], slope += parts[i] * loadings[i];
        root -= step = std::log(sum / strike) * sum / slope;
    }
    double conditional = -strike * scalar_cdf(-root), below = 0, everywhere = 0;
    for (long i = 0; i < size; ++i) {
        conditional += amounts[i] * scalar_cdf(loadings[i] - root);
        for (long j = 0; j <= i; ++j) {
            const double explained = loadings[i] * loadings[j];
            const double pair = residual[i * size + j] = std::expm1(variances[j] - explained) * (i == j ? 1 : 2);
            below += pair * amounts[i] * amounts[j] * std::exp(explained) * scalar_cdf(certain - loadings[i] - loadings[j]);
        }
    }
    for (double score = -7; score < 7 + loadings[size - 1]; score += 0.4) {
        condition_on(score);
        double variance = 0;
        for (long i = 0; i < size; ++i)
            for (long j = 0; j <= i; ++j) variance += residual[i * size + j] * parts[i] * parts[j];
        everywhere += std::sqrt(std::max(variance, 0.0) * std::exp(-score * score) / (2 * M_PI)) * 0.4;
    }
    result[0] = scalar_call(geometric_mean, strike, log_variance);
    result[1] = conditional;
    result[2] = result[0] + mean - geometric_mean;
    result[3] = strip;
    result[4] = std::fmin(conditional + everywhere / 2, mean);
    result[5] = std::fmin(conditional + std::sqrt(std::max(below, 0.0) * scalar_cdf(certain)) / 2, mean);
}
