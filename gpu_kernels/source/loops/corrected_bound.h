// A price in linear time: Curran's bound plus its second-order correction, with an estimate of the error. Each lane is
// one leg in one scenario. asian_pricer/engines/methods/lognormal_sum/corrected_bound.py is the readable version, and
// explains each table. A lane's result does not depend on its neighbours.
#pragma once
#include "loops/series_tables.h"
#include "normal.h"

struct LegRow {
    double sum, first_link, sign, constant, size, allowed, base, smile_strike, smile_weight;
};
struct LinkRow {
    double factor, first_quote, quotes;
};
struct MoveRow {
    double price, volatility;
};
struct QuoteRow {
    double strike, volatility;
};
struct PairRow {  // a price and its error; or a P&L, as whole units and the rest
    double first, second;
};

// gpu_kernels/layout.py packs this.
struct BoundBatch {
    const SumRow* sums;
    const TermRow* terms;
    const ClockRow* clocks;
    const double* correlations;
    const LegRow* legs;
    const LinkRow* links;
    const QuoteRow* quotes;
    const MoveRow* moves;         // by factor and scenario; null if nothing moves
    const long long* piece_ends;  // null if each leg's prices are wanted, rather than each piece's P&L
    PairRow* results;             // by leg or by piece, and by scenario
    unsigned char* inexact;       // by leg
    long long rows, scenarios;
    double widest_window;
};

INLINE long long bound_scratch_rows(int terms, int buckets) { return 2 * terms + 5 * buckets; }

template <class Real> class CorrectedBound {
    typedef Lanes<Real> L;
    typedef Scratch<Real> Array;
    static constexpr double REACH = 8, UNKNOWN = 1e300, SHORT_STEP = 2e-3;

    const BoundBatch& batch;
    const TermRow* terms;
    const ClockRow* clocks;
    const double* correlations;
    int n, buckets;
    bool has_one_clock;
    Array loadings, boundary_terms;  // b and g, by term
    Array growth, scales;            // by bucket: its price after the move over its price before, and its volatility
    Array sums[3];                   // by bucket: sums over the terms that have been passed, or that are left
    Real sign, strike, mean, gross;

    static INLINE Real all(double value) { return splat<Real>(value); }
    INLINE int bucket_of(int i) const { return int(terms[i].bucket); }
    INLINE int end_of_run(int i) const {
        const double bucket = terms[i].bucket;
        while (++i < n && terms[i].bucket == bucket) {}
        return i;
    }
    // A fixing of today moves with its price, but is certain.
    INLINE double open_amount(int i) const { return clocks[i].clock > 0 ? terms[i].amount : 0; }

    static INLINE double read_smile(const QuoteRow* quotes, int count, double at) {
        int right = 0;
        while (right < count && quotes[right].strike <= at) ++right;
        if (right == 0 || right == count) return quotes[right ? count - 1 : 0].volatility;
        const QuoteRow low = quotes[right - 1], high = quotes[right];
        return low.volatility + (high.volatility - low.volatility) * (at - low.strike) / (high.strike - low.strike);
    }

    // Applies the moves, and returns whether the terms are positive and in order of time.
    INLINE bool load(const LegRow* const* legs, const long long* scenarios) {
        for (int k = 0; k < buckets; ++k) growth[k] = all(1), scales[k] = sums[0][k] = sums[1][k] = sums[2][k] = Real{};
        Real todays_change{};
        bool is_plain = has_one_clock;
        for (int lane = 0; lane < L::count; ++lane) {
            L::set(sign, lane, legs[lane]->sign), L::set(strike, lane, -legs[lane]->constant);
            for (int k = 0; k < buckets && batch.moves; ++k) {
                const long long factor = (long long)batch.links[(long long)legs[lane]->first_link + k].factor;
                const MoveRow move = batch.moves[factor * batch.scenarios + scenarios[lane]];
                L::set(growth[k], lane, 1 + move.price), L::set(sums[2][k], lane, move.volatility);
            }
        }
        mean = Real{}, gross = abs_of(strike);
        for (int i = 0, end; i < n; i = end) {
            const int k = bucket_of(i);
            double open = 0, certain = 0;
            end = end_of_run(i), scales[k] = all(terms[i].scale);
            is_plain = is_plain && terms[i].scale_by_volatility == 1;
            for (int j = i; j < end; ++j) {
                open += open_amount(j), certain += terms[j].amount - open_amount(j);
                is_plain = is_plain && terms[j].amount >= 0 && (!j || terms[j].time >= terms[j - 1].time);
            }
            sums[1][k] += open, mean += growth[k] * open;
            strike -= growth[k] * certain, todays_change += (growth[k] - 1) * certain;
        }
        for (int lane = 0; lane < L::count && batch.moves && any(todays_change != 0); ++lane)
            for (int k = 0; k < buckets; ++k) {
                const LinkRow link = batch.links[(long long)legs[lane]->first_link + k];
                const double at = legs[lane]->smile_strike - L::get(todays_change, lane) / legs[lane]->smile_weight;
                if (link.quotes > 0 && L::get(todays_change, lane) != 0)
                    L::set(scales[k], lane, read_smile(batch.quotes + (long long)link.first_quote, int(link.quotes), at));
            }
        for (int k = 0; k < buckets; ++k) scales[k] += sums[2][k];
        return is_plain && terms[n - 1].scale * terms[n - 1].scale * (clocks[n - 1].clock - clocks[0].clock) <= batch.widest_window;
    }

    // Finds b = S a / sqrt(a' S a), and returns the root that its mean and variance suggest.
    INLINE Real find_loadings(Real& reach, Real& largest_residual, Real& lowest) {
        Real variance{}, squares{};
        for (int i = 0, end; i < n; i = end) {
            const int k = bucket_of(i);
            Real earlier{}, later{};
            for (int m = 0; m < buckets; ++m) {
                const Real weight = scales[m] * growth[m] * correlations[k * buckets + m];
                earlier += weight * sums[0][m], later += weight * sums[1][m];
            }
            const Real scale = scales[k], weight = scale * growth[k];
            Real run_variance{}, run_squares{};
            double passed = 0, passed_by_clock = 0;
            for (end = end_of_run(i); i < end; ++i) {
                const double amount = open_amount(i), clock = clocks[i].clock;
                const Real pull = loadings[i] = scale * (earlier + later * clock + weight * (passed_by_clock - passed * clock));
                run_variance += pull * amount, run_squares += pull * pull * amount;
                passed += amount, passed_by_clock += amount * clock;
            }
            sums[0][k] += passed_by_clock, sums[1][k] -= passed;
            variance += run_variance * growth[k], squares += run_squares * growth[k];
        }
        const Real per_deviation = 1 / sqrt_of(max_of(variance, all(1e-200))), total = max_of(mean, all(1e-100));
        reach = largest_residual = lowest = Real{};
        for (int i = 0; i < n; ++i) {
            const Real loading = loadings[i] *= per_deviation, scale = scales[bucket_of(i)];
            reach = max_of(reach, loading), lowest = min_of(lowest, loading);
            largest_residual = max_of(largest_residual, scale * scale * clocks[i].clock - loading * loading);
        }
        reach += REACH;
        const Real middle = max_of(variance * per_deviation / total, all(1e-100));
        const Real scatter = squares * per_deviation * per_deviation / total - middle * middle;
        const Real shifted = min_of(max_of(log_of(max_of(strike, all(1e-200)) / total) / middle - middle * 0.5, -reach), reach);
        const Real slope = max_of(middle + scatter * shifted, middle * 0.5);
        return min_of(max_of(shifted + middle - scatter * (shifted * shifted - 1) * 0.5 / slope, -reach), reach);
    }

  public:
    Real price, error;  // undiscounted

    INLINE CorrectedBound(const BoundBatch& batch, const LegRow& leg, Array scratch) : batch(batch) {
        const SumRow& row = batch.sums[(long long)leg.sum];
        terms = batch.terms + row.first_term, clocks = batch.clocks + row.first_clock;
        correlations = batch.correlations + row.first_correlation;
        n = int(row.terms), buckets = int(row.buckets), has_one_clock = row.shapes == 1 && n > 0;
        loadings = scratch, boundary_terms = scratch.from(n), growth = scratch.from(2 * n), scales = growth.from(buckets);
        for (int which = 0; which < 3; ++which) sums[which] = growth.from((2 + which) * buckets);
    }

    // Every lane's leg is written on the sum that this was built for.
    INLINE void run(const LegRow* const* legs, const long long* scenarios) {
        const bool is_plain = load(legs, scenarios);
        price = mean - strike, error = sign == 0 ? Real{} : all(UNKNOWN);
        if (!is_plain || !any(sign != 0)) return;
        Real reach, largest_residual, lowest, size, slope, bend, step;
        Real root = find_loadings(reach, largest_residual, lowest);
        const Real log_strike = log_of(max_of(strike, all(1e-200)));
        for (int attempt = 0;; ++attempt) {
            size = slope = bend = Real{};
            for (int i = 0; i < n; ++i) {
                const Real loading = loadings[i], amount = growth[bucket_of(i)] * open_amount(i);
                const Real term = boundary_terms[i] = amount * exp_of(loading * (root - loading * 0.5));
                size += term, slope += term * loading, bend += term * loading * loading;
            }
            size = max_of(size, all(1e-100)), slope = max_of(slope, size * 1e-100);
            step = min_of(max_of(root + (log_strike - log_of(size)) * size / slope, -reach), reach) - root;
            if (attempt == 30 || !any(abs_of(step) > SHORT_STEP)) break;
            root = abs_of(step) > SHORT_STEP ? root + step : root;
        }

        // The residual's variance at the root is g' (C + C C / 2) g, where C = S - b b' and products are by entry.
        Real paid{}, tails{}, first_order{}, second_order{};
        for (int k = 0; k < buckets; ++k) sums[0][k] = sums[1][k] = sums[2][k] = Real{};
        for (int i = 0, end; i < n; i = end) {
            const int k = bucket_of(i);
            Real of_terms{}, of_slopes{}, of_squares{};
            for (int m = 0; m < buckets; ++m) {
                const Real link = scales[k] * scales[m] * correlations[k * buckets + m];
                of_terms += link * sums[0][m], of_slopes += link * sums[1][m], of_squares += link * link * sums[2][m];
            }
            const Real variance = scales[k] * scales[k];
            Real by_clock{}, slopes_by_clock{}, by_square{}, run_paid{};
            for (end = end_of_run(i); i < end; ++i) {
                const double clock = clocks[i].clock;
                const Real term = boundary_terms[i], tilted = term * loadings[i], distance = sign * (loadings[i] - root);
                const Real tail = term * mills_ratio(abs_of(distance));
                run_paid += distance > 0 ? all(open_amount(i)) : Real{}, tails += distance > 0 ? -tail : tail;
                const Real half = term * (clock * 0.5), half_slope = tilted * (clock * 0.5), half_square = half * clock;
                first_order += term * (of_terms + variance * (by_clock + half));
                second_order += term * (of_squares + variance * variance * (by_square + half_square)) -
                                2 * tilted * (of_slopes + variance * (slopes_by_clock + half_slope));
                by_clock += half + half, slopes_by_clock += half_slope + half_slope, by_square += half_square + half_square;
            }
            sums[0][k] += by_clock, sums[1][k] += slopes_by_clock, sums[2][k] += by_square, paid += run_paid * growth[k];
        }
        const Real residual = max_of(2 * first_order - slope * slope + second_order + bend * bend * 0.5, Real{});
        const Real density = normal_density(root), per_slope = 1 / slope, correction = density * per_slope * residual * 0.5;
        const Real bound = sign * (paid + density * tails - strike * normal_cdf(-sign * root, density));
        const Real value = max_of(bound + density * (strike - size) * step * 0.5 + correction, Real{});

        const Real scatter = max_of(bend - slope * slope / size, Real{}), distance = 1 + abs_of(root) + bend * per_slope;
        const Real spread = sqrt_of(2 * (residual + scatter * sqrt_of(2 * residual))), share = spread * per_slope;
        const Real strain = share * distance, nearest = 0.7 / max_of(share, all(1e-100)), missed = abs_of(step) * distance;
        Real estimate = density * (spread * share * (strain * (0.5 + strain) + missed) + slope * step * step * missed);
        estimate += correction * largest_residual + (mean + gross + abs_of(strike)) * 1e-13;
        estimate += abs_of(root) > nearest ? spread * exp_of(nearest * nearest * -0.5) : Real{};
        const auto is_sound = (lowest > -1e-12) & (abs_of(step) <= SHORT_STEP) & (estimate < UNKNOWN);
        price = sign == 0 ? price : value, error = sign == 0 ? Real{} : is_sound ? estimate : all(UNKNOWN);
    }
};

// Adds up the P&L of one piece of the legs, in a scenario a lane. A leg whose error is too large is left out, and noted.
template <class Real> INLINE void revalue_piece(const BoundBatch& batch, long long piece, long long first, Scratch<Real> scratch) {
    typedef Lanes<Real> L;
    constexpr double WHOLE = 0x1.8p52, FINE = 0x1.8p20;  // adding these rounds to 1 and to 2^-32, so any order adds up alike
    const LegRow* legs[L::count];
    long long scenarios[L::count];
    for (int lane = 0; lane < L::count; ++lane) scenarios[lane] = first + lane < batch.scenarios ? first + lane : first;
    Real units{}, fractions{};
    for (long long row = piece ? batch.piece_ends[piece - 1] : 0; row < batch.piece_ends[piece]; ++row) {
        const LegRow& leg = batch.legs[row];
        for (int lane = 0; lane < L::count; ++lane) legs[lane] = &leg;
        CorrectedBound<Real> bound(batch, leg, scratch);
        bound.run(legs, scenarios);
        const auto is_inexact = bound.error > leg.allowed;
        if (any(is_inexact)) batch.inexact[row] = 1;
        const Real pnl = is_inexact ? Real{} : (bound.price - leg.base) * leg.size, whole = (pnl + WHOLE) - WHOLE;
        units += whole, fractions += (pnl - whole + FINE) - FINE;
    }
    for (int lane = 0; lane < L::count && first + lane < batch.scenarios; ++lane)
        batch.results[piece * batch.scenarios + first + lane] = {L::get(units, lane), L::get(fractions, lane)};
}

// Prices the pairs of a leg and a scenario from this one on, as many as share a sum and fit the lanes. Returns how many.
template <class Real> INLINE int price_pairs(const BoundBatch& batch, long long first, Scratch<Real> scratch) {
    typedef Lanes<Real> L;
    const LegRow* legs[L::count];
    long long scenarios[L::count];
    int count = 0;
    for (int lane = 0; lane < L::count; ++lane) {
        const long long pair = first + lane;
        count += count == lane && pair < batch.rows * batch.scenarios && (!lane || batch.legs[pair / batch.scenarios].sum == legs[0]->sum);
        legs[lane] = batch.legs + (lane < count ? pair : first) / batch.scenarios;
        scenarios[lane] = (lane < count ? pair : first) % batch.scenarios;
    }
    CorrectedBound<Real> bound(batch, *legs[0], scratch);
    bound.run(legs, scenarios);
    for (int lane = 0; lane < count; ++lane) batch.results[first + lane] = {L::get(bound.price, lane), L::get(bound.error, lane)};
    return count;
}
