// The price and Greeks of a sum of lognormals, one trade a lane. asian_pricer/methods/lognormal_sum/series.py is the
// readable version: it has the same names, and explains the method. A trade's result does not depend on its neighbours.
#pragma once
#include "loops/series_boundary.h"
#include "loops/series_tables.h"
#include "normal.h"

template <class Real> class Series {
    typedef Lanes<Real> L;
    typedef Scratch<Real> Array;
    typedef MomentOf<Real> Moment;
    static constexpr double REACH = 8, FAR = 7.5, SMALL_DENSITY = 0.004, UNKNOWN = 1e300;
    static constexpr int MOST_STARTS = 32;

    const SeriesBatch& batch;
    const long long first;
    const int rank;
    int n = 0;
    // `matrix` is the covariance, and then the residual's. The node factors follow `loadings`.
    Array matrix, curvatures, amounts, own, parts, tilted, shared, shared_slope, slopes, alone, paired, sizes, loadings;
    Array scales, times, clocks, buckets, sentry_growth;  // of the terms
    Array factors, pressed, square, square_slope, linear, linear_slope, second_order;
    Real sign{}, constant{}, gross{}, largest_variance{}, reach{}, missed{}, central_size{}, central_slope{};
    Real price{}, error{}, unexplained{}, remote{}, doubt{}, total_density{};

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
            const Array row = matrix.from(row_start(i)), correlated = shared;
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

    INLINE Real part(Real amount, int i, Real score) const { return amount * exp_of(loadings[i] * (score - loadings[i] * 0.5)); }

    // Leaves in `parts` each term's mean at the root. Only lanes that are `open` count.
    template <class Mask> OUTLINE Real root_of(Array terms, Real score, Mask open) {
        Real moved = open ? all(1) : Real{}, step{};
        for (int attempt = 0; attempt < 30; ++attempt) {
            Real gains = max_of(constant, all(1e-300)), losses = max_of(-constant, all(1e-300)), gain_slope{}, loss_slope{};
            const auto moving = moved >= 1e-5;
            for (int i = 0; i < n; ++i) {
                const Real term = part(terms[i], i, score), gain = max_of(term, Real{}), loss = term - gain;
                parts[i] = moving ? term : parts[i];
                gains += gain, gain_slope += gain * loadings[i];
                losses -= loss, loss_slope += loss * loadings[i];
            }
            const Real slope = max_of(gain_slope / gains + loss_slope / losses, all(1e-30));
            const Real next = min_of(max_of(score - (log_of(gains) - log_of(losses)) / slope, -reach), reach);
            step = moving ? next - score : step, moved = abs_of(step), score = moving ? next : score;
            if (!any(moved >= 1e-5)) break;
        }
        error += moved >= 1e-5 ? all(UNKNOWN) : Real{};
        for (int i = 0; i < n; ++i) {  // the last step was so short that this is its exponential
            const Real change = loadings[i] * step;
            parts[i] = open ? parts[i] + parts[i] * change * (1 + change * 0.5) : Real{};
        }
        return score;
    }

    // Finds factor number `known` of `found`, about the largest that those before it leave.
    OUTLINE void add_factor(Array found, int known, int number, Real counts, Real floor) {
        const Array next = found.from(known * n), mix = alone;
        for (int i = 0; i < n; ++i) {
            const double turns = (i + 1) * (0.618034 + 0.414214 * number);
            next[i] = (turns - double(int(turns)) - 0.5) + (0.5 * (i + 1)) / counts;
        }
        for (int pass = 0; pass < 3; ++pass) {
            Real total{};
            for (int i = 0; i < n; ++i) mix[i] = sizes[i] * next[i], total += abs_of(mix[i]);
            multiply(mix, next);
            for (int k = 0; k < known; ++k) {
                const Array earlier = found.from(k * n);
                const Real overlap = dot(earlier, mix);
                for (int i = 0; i < n; ++i) next[i] -= earlier[i] * overlap;
            }
            const Real variance = dot(mix, next);
            const Real scale = variance > floor * total * total + 1e-300 ? 1 / sqrt_of(abs_of(variance)) : Real{};
            for (int i = 0; i < n; ++i) next[i] *= scale;
        }
    }

    // The quadratic form of the factors under these weights, and their linear one.
    OUTLINE void project(Array weights, Array quadratic, Array first_order) const {
        for (int k = 0; k < rank; ++k) {
            const Array factor = factors.from(k * n);
            Real sum{};
            for (int i = 0; i < n; ++i) sum += alone[i] = factor[i] * weights[i];
            first_order[k] = sum;
            for (int m = 0; m <= k; ++m) quadratic[k * rank + m] = quadratic[m * rank + k] = dot(alone, factors.from(m * n));
        }
    }

    INLINE void measure() {
        Real whole{}, explained{}, slope{};
        for (int i = 0; i < n; ++i) {
            const Array row = matrix.from(row_start(i));
            Real sum{};
            for (int j = 0; j < i; ++j) sum += row[j] * row[j] * sizes[j];
            whole += sizes[i] * (sum + sum + row[i] * row[i] * sizes[i]);
            central_size += sizes[i], slope += tilted[i] = parts[i] * loadings[i];
        }
        project(sizes, square, linear);
        for (int k = 0; k < rank * rank; ++k) explained += square[k] * square[k];
        missed = 2 * sqrt_of(whole) * max_of(whole - explained, Real{});
        project(parts, square, linear);
        central_slope = slope = max_of(slope, all(1e-100));
        for (int k = 0; k < NODE_FACTORS; ++k) {
            const Real tilt = dot(factors.from(k * n), tilted);
            Real squares = tilt * tilt;
            for (int m = 0; m < rank; ++m) squares += square[k * rank + m] * square[k * rank + m];
            const Real size = sqrt_of(squares) / slope;
            for (int lane = 0; lane < live_lanes(); ++lane) batch.outcomes[first + lane].sizes[k] = L::get(size, lane);
        }
        for (int lane = 0; lane < live_lanes(); ++lane) batch.outcomes[first + lane].slope = L::get(slope, lane);
    }

    OUTLINE void correct(Real root, double weight) {
        Real slope{}, bend{}, third{}, size{};
        for (int i = 0; i < n; ++i) {
            slope += tilted[i] = parts[i] * loadings[i];
            bend += tilted[i] * loadings[i], third += tilted[i] * loadings[i] * loadings[i], size += abs_of(parts[i]);
        }
        // At a far node the sum may never rise through zero, and then there is no boundary to expand about.
        const Real least_slope = gross * 1e-30 + 1e-100, per_slope = slope > least_slope ? 1 / slope : Real{};
        slope = max_of(slope, least_slope);
        multiply(parts, shared), multiply(tilted, shared_slope);
        project(parts, square, linear), project(tilted, square_slope, linear_slope);
        Moment m2{}, m3{}, m4{};
        for (int i = 0; i < n; ++i) {
            const Real u = shared[i], v = shared_slope[i];
            m2.value += parts[i] * u, m2.first += 2 * tilted[i] * u, m2.second += 2 * tilted[i] * (loadings[i] * u + v);
            m3.value += 3 * parts[i] * u * u, m3.first += u * (3 * tilted[i] * u + 6 * parts[i] * v), m3.second += 6 * parts[i] * v * v;
        }
        Real cubes{}, fourths{}, fourths_slope{};
        for (int k = 0; k < rank; ++k) {
            Real push{}, push_slope{};
            for (int m = 0; m < rank; ++m) {
                Real squared{}, mixed{};
                for (int r = 0; r < rank; ++r)
                    squared += square[k * rank + r] * square[m * rank + r], mixed += square[k * rank + r] * square_slope[m * rank + r];
                cubes += squared * square[k * rank + m], m3.first += 3 * squared * square_slope[k * rank + m];
                second_order[k * rank + m] = squared;
                fourths += squared * squared, fourths_slope += 4 * squared * mixed;
                push += square[k * rank + m] * linear[m], push_slope += square[k * rank + m] * linear_slope[m];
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
        const Boundary<Real> at{per_slope, bend, -root - bend, bend * bend - 1 - third * per_slope};
        price += density * (m2.value * 0.5 + at.once(m3) * (1.0 / 6) + at.twice(m4) * (1.0 / 24));

        const Real spread = sqrt_of(abs_of(2 * m2.value) + abs_of(m2.second)), distance = abs_of(root) + abs_of(bend);
        const Real last = (m4.value * (distance * distance + 1) + 2 * abs_of(m4.first) * distance + abs_of(m4.second)) * per_slope * per_slope;
        error += density * last * (1.0 / 24) * (0.1 + 4 * spread * (distance + 2) * per_slope);
        const Real grown = size / max_of(central_size, all(1e-300)), nearest = 0.7 * slope / max_of(spread, all(1e-100));
        unexplained += density * missed * grown * grown * grown * (distance + 1) * per_slope * (1.0 / 6);
        const Real strain = spread * spread * per_slope * per_slope * (root * root + 2) * 0.25;
        // Near a turning point of the sum, gamma's last term can be huge at a node that adds nothing to the price.
        const Real last_of_gamma = central_slope * abs_of(at.four_times(m4, 18 * m2.second * m2.second)) * (1.0 / 24);
        total_density += density * slope, doubt += density * max_of(slope * strain * strain * (1 + root * root * 0.25), last_of_gamma);
        error += abs_of(root) > nearest ? weight * spread * exp_of(nearest * nearest * -0.5) : Real{};
        if (batch.buckets) add_greeks(at, m2, m3, m4, density);
    }

    // On entry `second_order` holds the square of `square`.
    OUTLINE void add_greeks(const Boundary<Real>& at, const Moment& m2, const Moment& m3, const Moment& m4, Real density) {
        const Real rate = at.decay, per_slope = at.per_slope;
        for (int k = 0; k < rank; ++k)
            for (int m = 0; m < rank; ++m) {
                const Real crossed = linear_slope[k] * linear_slope[m] + rate * (linear[k] * linear_slope[m] + linear_slope[k] * linear[m]);
                Real& entry = second_order[k * rank + m];
                entry = (2 * crossed + (rate * rate - 1) * (linear[k] * linear[m] + entry)) * per_slope * per_slope;
            }
        const Real common = 1 - at.twice(m2) * 0.5 - at.thrice(m3) * (1.0 / 6) + at.four_times(m4, 18 * m2.second * m2.second) * (1.0 / 24);
        const Real of_all = at.thrice(m4) * (1.0 / 24);
        for (int i = 0; i < n; ++i) {
            const Real u = shared[i], v = shared_slope[i], loading = loadings[i];
            Moment widened{};
            Real own_square = u * u, own_turn{};
            for (int k = 0; k < rank; ++k) {
                Real press{}, press_slope{}, turn{};
                for (int m = 0; m < rank; ++m) {
                    const Real factor = factors[m * n + i];
                    press += square[k * rank + m] * factor, press_slope += square_slope[k * rank + m] * factor;
                    turn += second_order[k * rank + m] * factor;
                }
                widened.value += 2 * linear[k] * press, widened.first += 2 * linear_slope[k] * press;
                own_square += press * press, own_turn += factors[k * n + i] * turn;
                pressed[k * n + i] = turn * 0.5 - (press * (rate * 0.5 + loading) + press_slope * 0.5) * per_slope;
            }
            const Moment skew{m2.value * u, m2.first * u + m2.value * v, m2.second * u + 2 * m2.first * v, 3 * m2.second * v};
            const Moment variance{m2.value + widened.value + own_square, m2.first + widened.first + 2 * u * v};
            const Real tilt = (at.once(variance, loading) + at.twice(skew, loading)) * 0.5 + at.twice(m3, loading) * (1.0 / 6);
            slopes[i] += density * parts[i] * (u + tilt + of_all);
            alone[i] = at.once(Moment{u, v}, loading) + at.thrice(m3, loading) * (1.0 / 6) +
                       (at.twice(m2, loading) + at.twice(widened) + own_turn + at.thrice(skew) + common) * 0.5;
            paired[i] = (loading * m2.value * 0.5 * per_slope - u) * per_slope;
        }
        for (int i = 0; i < n; ++i) {
            const Array row = curvatures.from(row_start(i)), residual = matrix.from(row_start(i)), inner = shared;
            const Real own_alone = alone[i], own_paired = paired[i], loading = loadings[i], scale = density * parts[i];
            for (int j = 0; j <= i; ++j) inner[j] = own_alone + alone[j] + own_paired * loadings[j] + paired[j] * loading;
            for (int k = 0; k < rank; ++k) {
                const Array factor = factors.from(k * n), press = pressed.from(k * n);
                const Real own_factor = factor[i], own_press = press[i];
                for (int j = 0; j <= i; ++j) inner[j] += own_press * factor[j] + own_factor * press[j];
            }
            for (int j = 0; j <= i; ++j) row[j] += scale * parts[j] * (1 + residual[j]) * inner[j];
        }
    }

    // A sentry is a value of z at which the sum is checked to lie on the right side of zero.
    static INLINE double sentry_score(int sentry) { return (sentry < 2 ? 3 : sentry < 4 ? 5 : 6.5) * (sentry % 2 ? -1 : 1); }

    INLINE Real other_regions(Real root) const {
        Real cost{};
        for (int sentry = 0; sentry < SENTRIES; ++sentry) {
            const Real sum = constant + dot(own, sentry_growth.from(sentry * n));
            cost += sum * (sentry_score(sentry) - root) < 0 ? gross * (sentry < 2 ? 1 : sentry < 4 ? 1e-4 : 1e-8) : Real{};
        }
        return cost;
    }

    // Looks for another stretch of the boundary, from where each underlying alone has risen or fallen far.
    template <class Mask> OUTLINE void search_remote_regions(Mask wanted, Real root) {
        const Array group = own, move = shared, mix = tilted, direction = shared_slope;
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
        for (int i = 0; i < n; ++i) parts[i] = amounts[i];
        for (int pass = 0; pass < 3; ++pass) {
            Real gains = max_of(constant, all(1e-300)), losses = max_of(-constant, all(1e-300));
            for (int i = 0; i < n; ++i) gains += max_of(parts[i], Real{}), losses -= min_of(parts[i], Real{});
            for (int i = 0; i < n; ++i) parts[i] /= parts[i] > 0 ? gains : losses;
            multiply(parts, loadings);
            const Real scale = 1 / sqrt_of(max_of(dot(parts, loadings), all(1e-300)));
            reach = Real{};
            for (int i = 0; i < n; ++i) reach = max_of(reach, abs_of(loadings[i] = open ? loadings[i] * scale : Real{}));
            reach += REACH;
            score = root_of(amounts, score, open);
        }
        for (int i = 0; i < n; ++i) {
            sizes[i] = abs_of(parts[i]);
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
            for (int i = 0; i < n; ++i) sentry_growth[sentry * n + i] = part(all(1), i, all(sentry_score(sentry)));
        Real finer{};
        for (int node = 0; node < batch.node_count; ++node) {
            const double* row = batch.nodes + node * (2 + node_factors);
            const double weight = row[0], finer_weight = row[1];
            for (int i = 0; i < n; ++i) {
                Real move{};
                for (int k = 1; k <= node_factors; ++k) move += loadings[k * n + i] * (row[1 + k] - loadings[k * n + i] * 0.5);
                own[i] = node_factors ? amounts[i] * exp_of(move) : amounts[i];
            }
            const Real root = node_factors ? root_of(own, score, open) : score;
            Real bound = sign * constant * normal_cdf(-sign * root);
            for (int i = 0; i < n; ++i) {
                const Real paid = sign * own[i] * normal_cdf(sign * (loadings[i] - root));
                bound += paid, slopes[i] += paid * weight;
            }
            price += finer_weight * bound, finer += (finer_weight - weight) * bound;
            if (finer_weight != 0 && any(may_turn)) error += may_turn ? finer_weight * other_regions(root) : Real{};
            if (weight != 0) correct(root, weight);
        }
        error += abs_of(finer) * 0.25;
        doubt = (doubt + (200 * error + 20 * unexplained) / central_slope) / max_of(total_density, all(SMALL_DENSITY));
        error += unexplained;
    }

    // exp(x) - 1 would lose a small residual's digits.
    static INLINE Real expm1_of(Real x) {
        const auto small = abs_of(x) < 0.02;
        const Real series = x * polynomial(x, 1, 1.0 / 2, 1.0 / 6, 1.0 / 24, 1.0 / 120, 1.0 / 720, 1.0 / 5040);
        return any(!small) ? (small ? series : exp_of(x) - 1) : series;
    }

    // For each term, sums its curvatures with every term: within its underlying into `alone`, and times the
    // covariance's slopes into `paired` (in the clock), `tilted` (in volatility) and `parts` (in age).
    INLINE void sum_curvatures() {
        const Array correlated = shared, by_volatility = shared_slope, by_age = sizes;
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
            alone[i] = within, paired[i] = of_clock, tilted[i] = of_volatility, parts[i] = of_age;
        }
    }

    INLINE void store(int lane, bool open) const {
        OutcomeRow& out = batch.outcomes[first + lane];
        out.price = L::get(price, lane), out.error = L::get(error, lane), out.unexplained = open ? L::get(unexplained, lane) : 0;
        out.remote = L::get(remote, lane), out.doubt = open ? L::get(doubt, lane) : 0;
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
                curvature = L::get(alone[i], lane), theta += term.scale * L::get(parts[i], lane) * 0.5;
                vega = term.scale_by_volatility * L::get(paired[i], lane) + term.scale * L::get(tilted[i], lane);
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
        multiply(amounts, shared);
        Real move = FAR * sqrt_of(abs_of(dot(amounts, shared)));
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
        amounts = take(n), own = take(n), parts = take(n), tilted = take(n), shared = take(n), shared_slope = take(n);
        slopes = take(n), alone = take(n), paired = take(n), sizes = take(n), loadings = take(n * (1 + NODE_FACTORS));
        scales = take(n), times = take(n), clocks = take(n), buckets = take(n), sentry_growth = take(n * SENTRIES);
        factors = take(n * rank), pressed = take(n * rank), square = take(rank * rank), square_slope = take(rank * rank);
        linear = take(rank), linear_slope = take(rank), second_order = take(rank * rank);
    }

    INLINE void run() {
        load();
        Real certain = constant, gains{}, losses{}, counts{};
        for (int lane = 0; lane < L::count; ++lane) L::set(counts, lane, batch.sums[batch.sum[trade(lane)]].terms + 1e-300);
        for (int i = 0; i < n; ++i) {
            const Real variance = matrix[row_start(i) + i], random = variance > 0 ? amounts[i] : Real{};
            gains += max_of(random, Real{}), losses += min_of(random, Real{}), certain += amounts[i] - random;
            gross += abs_of(amounts[i]), largest_variance = max_of(largest_variance, variance);
        }
        auto open = (gains + max_of(certain, Real{}) > 0) & (losses + min_of(certain, Real{}) < 0);
        const Real value = sign * (gains + losses + certain);
        if (any(open)) {
            const auto far = abs_of(value) > widest_move();
            for (int k = 0; k < row_start(n) && batch.buckets; ++k) curvatures[k] = Real{};
            expand(open, counts);
            if (batch.buckets) sum_curvatures();
            open = open & !(far & (error + remote > gross * 1e-11));  // the series is at its worst where it is not needed
            remote = open ? remote : Real{};
        }
        // The others are certain to be exercised, or not to be.
        const Real opened = open ? all(1) : Real{};
        price = open ? price : max_of(value, Real{});
        error = open ? error : abs_of(value) < gross * 1e-9 ? all(UNKNOWN) : Real{};
        for (int i = 0; i < n; ++i) slopes[i] = open ? slopes[i] : value > 0 ? sign * amounts[i] : Real{};
        for (int lane = 0; lane < live_lanes(); ++lane) store(lane, L::get(opened, lane) > 0);
    }
};
