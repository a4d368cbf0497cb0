// The price and Greeks of a sum of lognormals, one trade a lane. asian_pricer/engines/methods/lognormal_sum/series.py
// is the readable version: it has the same names, and explains the method. A trade's result does not depend on its
// neighbours.
#pragma once
#include "loops/series_boundary.h"
#include "loops/series_tables.h"
#include "normal.h"

template <class Real> class Series {
    typedef Lanes<Real> L;
    typedef Scratch<Real> Array;
    typedef MomentOf<Real> Moment;
    static constexpr double REACH = 8, FAR = 7.5, SMALL_DENSITY = 0.004, ROOT_TOLERANCE = 1e-5, UNKNOWN = 1e300;
    static constexpr int MOST_STARTS = 32;

    const SeriesBatch& batch;
    const long long first;
    const int rank;
    int n = 0;
    // The symbols are those of the derivation in docs/methods.md.
    Array amounts, node_amounts;             // a, and a given one node's scores
    Array scales, times, clocks, buckets;    // what the covariance of two terms is made of
    Array matrix;                            // the covariance of the logs, and later the residual R
    Array loadings;                          // b; the loadings on the node factors follow
    Array boundary_terms, term_sizes;        // g at the root z*, and |g| with no nodes
    Array central_terms;                     // g with no nodes, from which each node's search for its root starts
    Array term_slopes;                       // g b, which adds up to the slope s
    Array covariances, covariance_slopes;    // u = R g, and its slope in z
    Array factors;                           // a few factors that stand for R in the third and fourth moments
    Array linear, linear_slope;              // the residual's linear form in those factors, and its slope in z
    Array quadratic, quadratic_slope;        // the same for its quadratic form
    Array slopes, curvatures;                // of the price: in each term's log, and in each pair's
    Array by_term, by_pair, factor_weights, second_order;  // partial sums of the Greeks
    Array sentry_growth;                     // each term's growth at each sentry
    Real sign{}, constant{};                 // the option pays (sign (sum of a M + c))+
    Real gross_amount{}, largest_variance{}, reach{}, missed_skew{}, central_size{}, central_slope{}, total_density{};
    Real price{}, error{}, unexplained{}, remote{}, greek_error{};  // as in OutcomeRow

    static INLINE Real all(double value) { return splat<Real>(value); }
    INLINE long long trade(int lane) const { return first + lane < batch.trades ? first + lane : first; }
    INLINE int live_lanes() const { return batch.trades - first < L::count ? int(batch.trades - first) : L::count; }

    INLINE Real dot(Array one, Array other) const {
        Real sum{};
        for (int i = 0; i < n; ++i) sum += one[i] * other[i];
        return sum;
    }

    OUTLINE void multiply(Array vector, Array product) const {
        const Array rows = matrix;
        for (int i = 0; i < n; ++i) {
            const Array row = rows.from(row_start(i));
            const Real entry = vector[i];
            Real even{}, odd{};
            int j = 0;
            for (; j + 1 < i; j += 2) {
                const Real left = row[j], right = row[j + 1];
                even += left * vector[j], product[j] += left * entry;
                odd += right * vector[j + 1], product[j + 1] += right * entry;
            }
            if (j < i) even += row[j] * vector[j], product[j] += row[j] * entry;
            product[i] = even + odd + row[i] * entry;
        }
    }

    // Shorter sums are padded with terms of no amount and no scale.
    INLINE void load_terms() {
        for (int i = 0; i < n; ++i) amounts[i] = scales[i] = times[i] = clocks[i] = buckets[i] = Real{};
        for (int lane = 0; lane < L::count; ++lane) {
            L::set(sign, lane, batch.sign[trade(lane)]);
            L::set(constant, lane, batch.constant[trade(lane)]);
            const SumView sum(batch, trade(lane));
            for (int i = 0; i < sum.count && lane < live_lanes(); ++i) {
                L::set(amounts[i], lane, sum.terms[i].amount), L::set(scales[i], lane, sum.terms[i].scale);
                L::set(times[i], lane, sum.terms[i].time), L::set(clocks[i], lane, sum.clocks[i].clock);
                L::set(buckets[i], lane, sum.terms[i].bucket);
            }
        }
    }

    // Keeps in `row` each term's scale times its correlation with term i. It changes only with term i's underlying.
    INLINE void update_correlations(int i, Array row) const {
        if (i && !any(buckets[i] != buckets[i - 1])) return;
        for (int j = 0; j < n && !i; ++j) row[j] = Real{};
        for (int lane = 0; lane < live_lanes(); ++lane) {
            const SumView sum(batch, first + lane);
            if (i >= sum.count || (i && sum.terms[i].bucket == sum.terms[i - 1].bucket)) continue;
            const double* with_others = sum.correlations + int(sum.terms[i].bucket) * sum.buckets;
            for (int j = 0; j < sum.count; ++j) L::set(row[j], lane, with_others[int(sum.terms[j].bucket)] * sum.terms[j].scale);
        }
    }

    INLINE void load() {
        load_terms();
        for (int i = 0; i < n; ++i) {
            const Array row = matrix.from(row_start(i)), correlated = covariances;
            update_correlations(i, correlated);
            const Real scale = scales[i], time = times[i], clock = clocks[i];
            for (int j = 0; j <= i; ++j) row[j] = scale * correlated[j] * (time <= times[j] ? clock : clocks[j]);
            slopes[i] = Real{};
        }
        for (int lane = 0; lane < live_lanes(); ++lane) {  // where each pair of underlyings has its own clock
            const SumView sum(batch, first + lane);
            for (int i = 0; i < sum.count && sum.shapes > 1; ++i)
                for (int j = 0; j <= i; ++j)
                    L::set(matrix[row_start(i) + j], lane,
                           sum.terms[i].scale * sum.terms[j].scale * sum.correlation(i, j) * sum.clock(i, j).clock);
        }
    }

    INLINE Real term_given_z(Real amount, int i, Real score) const { return amount * exp_of(loadings[i] * (score - loadings[i] * 0.5)); }

    // `boundary_terms` has each term's mean at `score` on entry, and at the root on return. Only `open` lanes count.
    template <class Mask> OUTLINE Real root_of(Array terms, Real score, Mask open, Real tolerance) {
        Real moved = open ? all(1) : Real{}, step{};
        for (int attempt = 0; attempt < 30; ++attempt) {
            Real gains = max_of(constant, all(1e-300)), losses = max_of(-constant, all(1e-300)), gain_slope{}, loss_slope{};
            const auto moving = moved >= tolerance;
            for (int i = 0; i < n; ++i) {
                const Real term = attempt ? term_given_z(terms[i], i, score) : boundary_terms[i], gain = max_of(term, Real{}), loss = term - gain;
                boundary_terms[i] = moving ? term : boundary_terms[i];
                gains += gain, gain_slope += gain * loadings[i];
                losses -= loss, loss_slope += loss * loadings[i];
            }
            const Real slope = max_of(gain_slope / gains + loss_slope / losses, all(1e-30));
            const Real next = min_of(max_of(score - (log_of(gains) - log_of(losses)) / slope, -reach), reach);
            step = moving ? next - score : step, moved = abs_of(step), score = moving ? next : score;
            if (!any(moved >= tolerance)) break;
        }
        error += moved >= tolerance ? all(UNKNOWN) : Real{};
        for (int i = 0; i < n; ++i) {  // the last step was so short that this is its exponential
            const Real change = loadings[i] * step;
            boundary_terms[i] = open ? boundary_terms[i] + boundary_terms[i] * change * polynomial(change, 1, 1.0 / 2, 1.0 / 6) : Real{};
        }
        return score;
    }

    // Finds factor number `known` of `known_factors`, about the largest that those before it leave.
    OUTLINE void add_factor(Array known_factors, int known, int number, Real counts, Real floor) {
        const Array next = known_factors.from(known * n), mix = by_term;
        for (int i = 0; i < n; ++i) {
            const double turns = (i + 1) * (0.618034 + 0.414214 * number);
            next[i] = (turns - double(int(turns)) - 0.5) + (0.5 * (i + 1)) / counts;
        }
        for (int pass = 0; pass < 3; ++pass) {
            Real total{};
            for (int i = 0; i < n; ++i) mix[i] = term_sizes[i] * next[i], total += abs_of(mix[i]);
            multiply(mix, next);
            for (int k = 0; k < known; ++k) {
                const Array earlier = known_factors.from(k * n);
                const Real overlap = dot(earlier, mix);
                for (int i = 0; i < n; ++i) next[i] -= earlier[i] * overlap;
            }
            const Real variance = dot(mix, next);
            const Real scale = variance > floor * total * total + 1e-300 ? 1 / sqrt_of(abs_of(variance)) : Real{};
            for (int i = 0; i < n; ++i) next[i] *= scale;
        }
    }

    // The quadratic form of the factors under these weights, and their linear one.
    OUTLINE void project(Array weights, Array second_order_form, Array first_order) const {
        for (int k = 0; k < rank; ++k) {
            const Array factor = factors.from(k * n);
            Real sum{};
            for (int i = 0; i < n; ++i) sum += by_term[i] = factor[i] * weights[i];
            first_order[k] = sum;
            for (int m = 0; m <= k; ++m) second_order_form[k * rank + m] = second_order_form[m * rank + k] = dot(by_term, factors.from(m * n));
        }
    }

    INLINE void measure() {
        Real whole{}, explained{}, slope{};
        for (int i = 0; i < n; ++i) {
            const Array row = matrix.from(row_start(i));
            Real sum{};
            for (int j = 0; j < i; ++j) sum += row[j] * row[j] * term_sizes[j];
            whole += term_sizes[i] * (sum + sum + row[i] * row[i] * term_sizes[i]);
            central_size += term_sizes[i], slope += term_slopes[i] = boundary_terms[i] * loadings[i];
        }
        project(term_sizes, quadratic, linear);
        for (int k = 0; k < rank * rank; ++k) explained += quadratic[k] * quadratic[k];
        missed_skew = 2 * sqrt_of(whole) * max_of(whole - explained, Real{});
        project(boundary_terms, quadratic, linear);
        central_slope = slope = max_of(slope, all(1e-100));
        for (int k = 0; k < NODE_FACTORS; ++k) {
            const Real tilt = dot(factors.from(k * n), term_slopes);
            Real squares = tilt * tilt;
            for (int m = 0; m < rank; ++m) squares += quadratic[k * rank + m] * quadratic[k * rank + m];
            const Real size = sqrt_of(squares) / slope;
            for (int lane = 0; lane < live_lanes(); ++lane) batch.outcomes[first + lane].sizes[k] = L::get(size, lane);
        }
        for (int lane = 0; lane < live_lanes(); ++lane) batch.outcomes[first + lane].slope = L::get(slope, lane);
    }

    OUTLINE void correct(Real root, double weight) {
        Real slope{}, bend{}, third{}, size{};
        for (int i = 0; i < n; ++i) {
            slope += term_slopes[i] = boundary_terms[i] * loadings[i];
            bend += term_slopes[i] * loadings[i], third += term_slopes[i] * loadings[i] * loadings[i], size += abs_of(boundary_terms[i]);
        }
        // At a far node the sum may never rise through zero, and then there is no boundary to expand about.
        const Real least_slope = gross_amount * 1e-30 + 1e-100, per_slope = slope > least_slope ? 1 / slope : Real{};
        slope = max_of(slope, least_slope);
        multiply(boundary_terms, covariances), multiply(term_slopes, covariance_slopes);
        project(boundary_terms, quadratic, linear), project(term_slopes, quadratic_slope, linear_slope);
        Moment m2{}, m3{}, m4{};
        for (int i = 0; i < n; ++i) {
            const Real u = covariances[i], v = covariance_slopes[i];
            m2.value += boundary_terms[i] * u, m2.first += 2 * term_slopes[i] * u, m2.second += 2 * term_slopes[i] * (loadings[i] * u + v);
            m3.value += 3 * boundary_terms[i] * u * u, m3.first += u * (3 * term_slopes[i] * u + 6 * boundary_terms[i] * v), m3.second += 6 * boundary_terms[i] * v * v;
        }
        Real cubes{}, fourths{}, fourths_slope{};
        for (int k = 0; k < rank; ++k) {
            Real push{}, push_slope{};
            for (int m = 0; m < rank; ++m) {
                Real squared{}, mixed{};
                for (int r = 0; r < rank; ++r)
                    squared += quadratic[k * rank + r] * quadratic[m * rank + r], mixed += quadratic[k * rank + r] * quadratic_slope[m * rank + r];
                cubes += squared * quadratic[k * rank + m], m3.first += 3 * squared * quadratic_slope[k * rank + m];
                second_order[k * rank + m] = squared;
                fourths += squared * squared, fourths_slope += 4 * squared * mixed;
                push += quadratic[k * rank + m] * linear[m], push_slope += quadratic[k * rank + m] * linear_slope[m];
            }
            m4.value += 12 * push * push, m4.first += 24 * push * push_slope, m4.second += 24 * push_slope * push_slope;
        }
        const Real growth = fourths_slope / (4 * fourths + 1e-300);
        m3.value += cubes, m3.second += 9 * growth * growth * cubes;
        m4.value += 3 * m2.value * m2.value + 3 * fourths, m4.first += 6 * m2.value * m2.first + 3 * fourths_slope;
        m4.second += 6 * m2.first * m2.first + 6 * m2.value * m2.second + 12 * growth * fourths_slope;
        m4.third = 18 * m2.first * m2.second;
        bend *= per_slope;
        const Real density = normal_density(root) * weight * per_slope;
        const Boundary<Real> boundary{per_slope, bend, -root - bend, bend * bend - 1 - third * per_slope};
        price += density * (m2.value * 0.5 + boundary.first_derivative(m3) * (1.0 / 6) + boundary.second_derivative(m4) * (1.0 / 24));

        const Real spread = sqrt_of(abs_of(2 * m2.value) + abs_of(m2.second)), distance = abs_of(root) + abs_of(bend);
        const Real last = (m4.value * (distance * distance + 1) + 2 * abs_of(m4.first) * distance + abs_of(m4.second)) * per_slope * per_slope;
        error += density * last * (1.0 / 24) * (0.1 + 4 * spread * (distance + 2) * per_slope);
        const Real grown = size / max_of(central_size, all(1e-300)), nearest = 0.7 * slope / max_of(spread, all(1e-100));
        unexplained += density * missed_skew * grown * grown * grown * (distance + 1) * per_slope * (1.0 / 6);
        const Real strain = spread * spread * per_slope * per_slope * (root * root + 2) * 0.25;
        // Near a turning point of the sum, gamma's last term can be huge at a node that adds nothing to the price.
        const Real last_of_gamma = central_slope * abs_of(boundary.fourth_derivative(m4, 18 * m2.second * m2.second)) * (1.0 / 24);
        total_density += density * slope, greek_error += density * max_of(slope * strain * strain * (1 + root * root * 0.25), last_of_gamma);
        error += abs_of(root) > nearest ? weight * spread * exp_of(nearest * nearest * -0.5) : Real{};
        if (batch.buckets) add_greeks(boundary, m2, m3, m4, density);
    }

    // On entry `second_order` holds the square of `quadratic`.
    OUTLINE void add_greeks(const Boundary<Real>& boundary, const Moment& m2, const Moment& m3, const Moment& m4, Real density) {
        const Real rate = boundary.decay, per_slope = boundary.per_slope;
        for (int k = 0; k < rank; ++k)
            for (int m = 0; m < rank; ++m) {
                const Real crossed = linear_slope[k] * linear_slope[m] + rate * (linear[k] * linear_slope[m] + linear_slope[k] * linear[m]);
                Real& entry = second_order[k * rank + m];
                entry = (2 * crossed + (rate * rate - 1) * (linear[k] * linear[m] + entry)) * per_slope * per_slope;
            }
        const Real common = 1 - boundary.second_derivative(m2) * 0.5 - boundary.third_derivative(m3) * (1.0 / 6) + boundary.fourth_derivative(m4, 18 * m2.second * m2.second) * (1.0 / 24);
        const Real of_all = boundary.third_derivative(m4) * (1.0 / 24);
        for (int i = 0; i < n; ++i) {
            const Real u = covariances[i], v = covariance_slopes[i], loading = loadings[i];
            Moment widened{};
            Real term_quadratic = u * u, term_second_order{};
            for (int k = 0; k < rank; ++k) {
                Real weight_on_factor{}, weight_slope{}, turn{};
                for (int m = 0; m < rank; ++m) {
                    const Real factor = factors[m * n + i];
                    weight_on_factor += quadratic[k * rank + m] * factor, weight_slope += quadratic_slope[k * rank + m] * factor;
                    turn += second_order[k * rank + m] * factor;
                }
                widened.value += 2 * linear[k] * weight_on_factor, widened.first += 2 * linear_slope[k] * weight_on_factor;
                term_quadratic += weight_on_factor * weight_on_factor, term_second_order += factors[k * n + i] * turn;
                factor_weights[k * n + i] = turn * 0.5 - (weight_on_factor * (rate * 0.5 + loading) + weight_slope * 0.5) * per_slope;
            }
            const Moment skew{m2.value * u, m2.first * u + m2.value * v, m2.second * u + 2 * m2.first * v, 3 * m2.second * v};
            const Moment variance{m2.value + widened.value + term_quadratic, m2.first + widened.first + 2 * u * v};
            const Real tilt = (boundary.first_derivative(variance, loading) + boundary.second_derivative(skew, loading)) * 0.5 + boundary.second_derivative(m3, loading) * (1.0 / 6);
            slopes[i] += density * boundary_terms[i] * (u + tilt + of_all);
            by_term[i] = boundary.first_derivative(Moment{u, v}, loading) + boundary.third_derivative(m3, loading) * (1.0 / 6) +
                       (boundary.second_derivative(m2, loading) + boundary.second_derivative(widened) + term_second_order + boundary.third_derivative(skew) + common) * 0.5;
            by_pair[i] = (loading * m2.value * 0.5 * per_slope - u) * per_slope;
        }
        for (int i = 0; i < n; ++i) {
            const Array row = curvatures.from(row_start(i)), residual = matrix.from(row_start(i)), inner = covariances;
            const Real row_by_term = by_term[i], row_by_pair = by_pair[i], loading = loadings[i], scale = density * boundary_terms[i];
            for (int j = 0; j <= i; ++j) inner[j] = row_by_term + by_term[j] + row_by_pair * loadings[j] + by_pair[j] * loading;
            for (int k = 0; k < rank; ++k) {
                const Array factor = factors.from(k * n), weight_on_factor = factor_weights.from(k * n);
                const Real row_factor = factor[i], row_weight = weight_on_factor[i];
                for (int j = 0; j <= i; ++j) inner[j] += row_weight * factor[j] + row_factor * weight_on_factor[j];
            }
            for (int j = 0; j <= i; ++j) row[j] += scale * boundary_terms[j] * (1 + residual[j]) * inner[j];
        }
    }

    // A sentry is a value of z at which the sum is checked to lie on the right side of zero.
    static INLINE double sentry_score(int sentry) { return (sentry < 2 ? 3 : sentry < 4 ? 5 : 6.5) * (sentry % 2 ? -1 : 1); }

    INLINE Real other_regions(Real root, Real tolerance) const {
        Real cost{};
        for (int sentry = 0; sentry < SENTRIES; ++sentry) {
            const Real sum = constant + dot(node_amounts, sentry_growth.from(sentry * n));
            const Real gap = sentry_score(sentry) - root;
            cost += (sum * gap < 0) & (abs_of(gap) > tolerance) ? gross_amount * (sentry < 2 ? 1 : sentry < 4 ? 1e-4 : 1e-8) : Real{};
        }
        return cost;
    }

    // Looks for another stretch of the boundary, from where each underlying alone has risen or fallen far.
    template <class Mask> OUTLINE void search_remote_regions(Mask wanted, Real root) {
        const Array group = node_amounts, move = covariances, mix = term_slopes, direction = covariance_slopes;
        Real groups{};
        for (int i = 0; i < n; ++i) group[i] = all(-1);
        for (int lane = 0; lane < live_lanes(); ++lane) {
            const SumView sum(batch, first + lane);
            const int count = sum.buckets < MOST_STARTS ? sum.buckets : MOST_STARTS;
            L::set(groups, lane, count > 1 ? count : 0);
            for (int i = 0; i < sum.count; ++i) L::set(group[i], lane, int(sum.terms[i].bucket) * count / sum.buckets);
        }
        groups = wanted ? groups : Real{};
        for (int start = 0; any(groups > double(start / 2)); ++start) {
            for (int i = 0; i < n; ++i) mix[i] = group[i] == double(start / 2) ? abs_of(amounts[i]) : Real{};
            multiply(mix, direction);
            Real scale = 1 / sqrt_of(max_of(dot(mix, direction), all(1e-300))), distance = all(start % 2 ? -4 : 4);
            Real alignment = groups > double(start / 2) ? Real{} : all(1);
            for (int pass = 0; pass < 6 && any(alignment < 0.95); ++pass) {
                Real gains = max_of(constant, all(1e-300)), losses = max_of(-constant, all(1e-300));
                for (int i = 0; i < n; ++i) {
                    move[i] = direction[i] * scale * distance;
                    mix[i] = amounts[i] * exp_of(move[i] - matrix[row_start(i) + i] * 0.5);
                    gains += max_of(mix[i], Real{}), losses -= min_of(mix[i], Real{});
                }
                for (int i = 0; i < n; ++i) mix[i] /= mix[i] > 0 ? gains : losses;
                multiply(mix, direction);
                scale = 1 / sqrt_of(max_of(dot(mix, direction), all(1e-300)));
                distance = min_of(max_of((dot(mix, move) - log_of(gains) + log_of(losses)) * scale, all(-12)), all(12));
                const Real cosine = abs_of(distance) < min_of(abs_of(root), all(REACH)) - 1 ? Real{} : dot(mix, loadings) * scale;
                alignment = alignment < 0.95 ? cosine : alignment;
            }
            if (!any(alignment < 0.5)) continue;
            const Real side = distance < 0 ? all(-1) : all(1);
            Real worth = constant * normal_cdf(-side * distance);
            for (int i = 0; i < n; ++i) worth += amounts[i] * normal_cdf(side * (direction[i] * scale - distance));
            remote = max_of(remote, alignment < 0.5 ? abs_of(worth) : Real{});
        }
    }

    template <class Mask> INLINE void expand(Mask open, Real counts) {
        Real score{}, lowest_gain = constant > 0 ? Real{} : all(UNKNOWN), highest_loss = constant < 0 ? Real{} : all(-UNKNOWN);
        for (int i = 0; i < n; ++i) boundary_terms[i] = amounts[i];
        for (int pass = 0; pass < 3; ++pass) {
            Real gains = max_of(constant, all(1e-300)), losses = max_of(-constant, all(1e-300));
            for (int i = 0; i < n; ++i) gains += max_of(boundary_terms[i], Real{}), losses -= min_of(boundary_terms[i], Real{});
            for (int i = 0; i < n; ++i) boundary_terms[i] /= boundary_terms[i] > 0 ? gains : losses;
            multiply(boundary_terms, loadings);
            const Real scale = 1 / sqrt_of(max_of(dot(boundary_terms, loadings), all(1e-300)));
            reach = Real{};
            for (int i = 0; i < n; ++i) reach = max_of(reach, abs_of(loadings[i] = open ? loadings[i] * scale : Real{}));
            reach += REACH;
            for (int i = 0; i < n; ++i) boundary_terms[i] = term_given_z(amounts[i], i, score);
            score = root_of(amounts, score, open, all(ROOT_TOLERANCE));
        }
        for (int i = 0; i < n; ++i) {
            term_sizes[i] = abs_of(central_terms[i] = boundary_terms[i]);
            lowest_gain = amounts[i] > 0 ? min_of(lowest_gain, loadings[i]) : lowest_gain;
            highest_loss = amounts[i] < 0 ? max_of(highest_loss, loadings[i]) : highest_loss;
        }
        const int node_factors = int(batch.node_factors);
        const auto may_turn = open & (lowest_gain < highest_loss);
        if (!node_factors && any(may_turn)) search_remote_regions(may_turn, score);
        for (int k = 0; k < node_factors; ++k) add_factor(loadings, 1 + k, k, counts, largest_variance * 1e-14);
        Real largest_residual{};
        for (int i = 0; i < n; ++i) {
            const Array row = matrix.from(row_start(i));
            for (int k = 0; k <= node_factors; ++k) {
                const Array factor = loadings.from(k * n);
                const Real loading = factor[i];
                for (int j = 0; j <= i; ++j) row[j] -= loading * factor[j];
            }
            for (int j = 0; j <= i; ++j) row[j] = expm1_of(row[j]);
            largest_residual = max_of(largest_residual, row[i]);
        }
        for (int k = 0; k < rank; ++k) add_factor(factors, k, k, counts, largest_residual * 1e-14);
        measure();
        for (int sentry = 0; sentry < SENTRIES && any(may_turn); ++sentry)
            for (int i = 0; i < n; ++i) sentry_growth[sentry * n + i] = term_given_z(all(1), i, all(sentry_score(sentry)));
        Real finer{};
        for (int node = 0; node < batch.node_count; ++node) {
            const double* row = batch.nodes + node * (2 + node_factors);
            const double weight = row[0], finer_weight = row[1];
            const Real tolerance = weight != 0 ? all(ROOT_TOLERANCE) : min_of(sqrt_of(sqrt_of(all(1e-13 / finer_weight))), all(0.03));
            for (int i = 0; i < n; ++i) {
                Real move{};
                for (int k = 1; k <= node_factors; ++k) move += loadings[k * n + i] * (row[1 + k] - loadings[k * n + i] * 0.5);
                const Real growth = node_factors ? exp_of(move) : all(1);
                node_amounts[i] = amounts[i] * growth, boundary_terms[i] = central_terms[i] * growth;
            }
            const Real root = node_factors ? root_of(node_amounts, score, open, tolerance) : score, density = normal_density(root);
            Real bound = sign * constant * normal_cdf(-sign * root, density);
            for (int i = 0; i < n; ++i) {
                // An amount times the density at this distance is its term at the root times the density there.
                const Real distance = sign * (loadings[i] - root), tail = boundary_terms[i] * density * mills_ratio(abs_of(distance));
                const Real paid = sign * (distance > 0 ? node_amounts[i] - tail : tail);
                bound += paid, slopes[i] += paid * weight;
            }
            price += finer_weight * bound, finer += (finer_weight - weight) * bound;
            if (finer_weight != 0 && any(may_turn)) error += may_turn ? finer_weight * other_regions(root, tolerance) : Real{};
            if (weight != 0) correct(root, weight);
        }
        error += abs_of(finer) * 0.25;
        greek_error = (greek_error + (200 * error + 20 * unexplained) / central_slope) / max_of(total_density, all(SMALL_DENSITY));
        error += unexplained;
    }

    // exp(x) - 1 would lose a small residual's digits.
    static INLINE Real expm1_of(Real x) {
        const auto small = abs_of(x) < 0.02;
        const Real series = x * polynomial(x, 1, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040);
        return any(!small) ? (small ? series : exp_of(x) - 1) : series;
    }

    // For each term, sums its curvatures with every term: within its underlying into `by_term`, and times the
    // covariance's slopes into `by_pair` (in the clock), `term_slopes` (in volatility) and `boundary_terms` (in age).
    INLINE void sum_curvatures() {
        const Array correlated = covariances, by_volatility = covariance_slopes, by_age = term_sizes;
        for (int i = 0; i < n; ++i) by_volatility[i] = by_age[i] = Real{};
        for (int lane = 0; lane < live_lanes(); ++lane) {
            const SumView sum(batch, first + lane);
            for (int i = 0; i < sum.count; ++i)
                L::set(by_volatility[i], lane, sum.clocks[i].by_volatility), L::set(by_age[i], lane, sum.clocks[i].by_age);
        }
        for (int i = 0; i < n; ++i) {
            update_correlations(i, correlated);
            Real within{}, of_clock{}, of_volatility{}, of_age{};
            for (int j = 0; j < n; ++j) {
                const Real pair = curvatures[j < i ? row_start(i) + j : row_start(j) + i], scaled = pair * correlated[j];
                const auto earlier = times[i] <= times[j];
                within += buckets[i] == buckets[j] ? pair : Real{};
                of_clock += scaled * (earlier ? clocks[i] : clocks[j]);
                of_volatility += scaled * (earlier ? by_volatility[i] : by_volatility[j]);
                of_age += scaled * (earlier ? by_age[i] : by_age[j]);
            }
            by_term[i] = within, by_pair[i] = of_clock, term_slopes[i] = of_volatility, boundary_terms[i] = of_age;
        }
    }

    INLINE void store(int lane, bool open) const {
        OutcomeRow& out = batch.outcomes[first + lane];
        out.price = L::get(price, lane), out.error = L::get(error, lane), out.unexplained = open ? L::get(unexplained, lane) : 0;
        out.remote = L::get(remote, lane), out.greek_error = open ? L::get(greek_error, lane) : 0;
        out.theta = out.rho = out.dividend_rho = 0;
        for (int k = 0; k < NODE_FACTORS && !open; ++k) out.slope = out.sizes[k] = 0;
        if (!batch.buckets) return;
        const SumView sum(batch, first + lane);
        BucketRow* totals = batch.buckets + batch.first_bucket[first + lane];
        for (int k = 0; k < sum.buckets; ++k) totals[k] = {0, 0, 0};
        double theta = 0;
        for (int i = 0; i < sum.count; ++i) {
            const TermRow term = sum.terms[i];
            const double slope = L::get(slopes[i], lane);
            theta += slope * term.log_by_age, out.rho += slope * term.log_by_rate, out.dividend_rho += slope * term.log_by_yield;
            double curvature = 0, vega = 0;
            if (open && sum.shapes == 1) {
                curvature = L::get(by_term[i], lane), theta += term.scale * L::get(boundary_terms[i], lane) * 0.5;
                vega = term.scale_by_volatility * L::get(by_pair[i], lane) + term.scale * L::get(term_slopes[i], lane);
            }
            for (int j = 0; j < sum.count && open && sum.shapes > 1; ++j) {
                const double pair = L::get(curvatures[j < i ? row_start(i) + j : row_start(j) + i], lane);
                const double scaled = pair * sum.correlation(i, j) * sum.terms[j].scale;
                const ClockRow& clock = sum.clock(i, j);
                curvature += term.bucket == sum.terms[j].bucket ? pair : 0;
                vega += scaled * (term.scale_by_volatility * clock.clock + term.scale * clock.by_volatility);
                theta += scaled * term.scale * clock.by_age * 0.5;
            }
            BucketRow& bucket = totals[int(term.bucket)];
            bucket.slope += slope, bucket.curvature += curvature, bucket.vega += vega;
        }
        out.theta = theta;
    }

    // How far the sum can stray from its mean, unless it or some term moves by over FAR standard deviations.
    INLINE Real widest_move() const {
        multiply(amounts, covariances);
        Real move = FAR * sqrt_of(abs_of(dot(amounts, covariances)));
        for (int i = 0; i < n; ++i) {
            const Real variance = abs_of(matrix[row_start(i) + i]), shock = FAR * sqrt_of(variance);
            move += abs_of(amounts[i]) * (shock * shock + variance) * 0.5 * exp_of(shock + variance);
        }
        return move;
    }

  public:
    INLINE Series(const SeriesBatch& batch, long long first, Array scratch) : batch(batch), first(first), rank(int(batch.rank)) {
        for (int lane = 0; lane < L::count; ++lane) {
            const int count = int(batch.sums[batch.sum[trade(lane)]].terms);
            n = count > n ? count : n;
        }
        const auto take = [&](int rows) {
            const Array taken = scratch;
            return scratch = scratch.from(rows), taken;
        };
        matrix = take(row_start(n)), curvatures = take(batch.buckets ? row_start(n) : 0);
        amounts = take(n), node_amounts = take(n), boundary_terms = take(n), term_slopes = take(n), covariances = take(n), covariance_slopes = take(n);
        slopes = take(n), by_term = take(n), by_pair = take(n), term_sizes = take(n), loadings = take(n * (1 + NODE_FACTORS));
        scales = take(n), times = take(n), clocks = take(n), buckets = take(n), central_terms = take(n), sentry_growth = take(n * SENTRIES);
        factors = take(n * rank), factor_weights = take(n * rank), quadratic = take(rank * rank), quadratic_slope = take(rank * rank);
        linear = take(rank), linear_slope = take(rank), second_order = take(rank * rank);
    }

    INLINE void run() {
        load();
        Real certain = constant, gains{}, losses{}, counts{};
        for (int lane = 0; lane < L::count; ++lane) L::set(counts, lane, batch.sums[batch.sum[trade(lane)]].terms + 1e-300);
        for (int i = 0; i < n; ++i) {
            const Real variance = matrix[row_start(i) + i], random = variance > 0 ? amounts[i] : Real{};
            gains += max_of(random, Real{}), losses += min_of(random, Real{}), certain += amounts[i] - random;
            gross_amount += abs_of(amounts[i]), largest_variance = max_of(largest_variance, variance);
        }
        auto open = (gains + max_of(certain, Real{}) > 0) & (losses + min_of(certain, Real{}) < 0);
        const Real value = sign * (gains + losses + certain);
        if (any(open)) {
            const auto far = abs_of(value) > widest_move();
            for (int k = 0; k < row_start(n) && batch.buckets; ++k) curvatures[k] = Real{};
            expand(open, counts);
            if (batch.buckets) sum_curvatures();
            open = open & !(far & (error + remote > gross_amount * 1e-11));  // the series is at its worst where it is not needed
            remote = open ? remote : Real{};
        }
        // The others are certain to be exercised, or not to be.
        const Real opened = open ? all(1) : Real{};
        price = open ? price : max_of(value, Real{});
        error = open ? error : abs_of(value) < gross_amount * 1e-9 ? all(UNKNOWN) : Real{};
        for (int i = 0; i < n; ++i) slopes[i] = open ? slopes[i] : value > 0 ? sign * amounts[i] : Real{};
        for (int lane = 0; lane < live_lanes(); ++lane) store(lane, L::get(opened, lane) > 0);
    }
};
