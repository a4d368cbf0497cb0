// The inner loop of the convolution method. density_recursion in asian_pricer/engines/methods/convolution.py is the
// readable version, and explains the constants.
#pragma once
#include "normal.h"
#include <algorithm>
#include <vector>

class DensityRecursion {
    static constexpr int WIDTH = Lanes<Doubles>::count, BITS = __builtin_ctz(WIDTH);
    static constexpr double REACH = 7.6, WIDEST_SPACING = 0.45, NEGLIGIBLE_MASS = 1e-16;
    // Point masses, padded with empty ones to whole vectors.
    std::vector<Doubles> logs, masses, density, bell;
    struct Start {
        Doubles block, value, powers[BITS + 1];  // of the ratio from node to node: 1, 2, 4, and so on up to WIDTH
    };
    std::vector<Start> starts;
    long count = 1, first_node = 0;

    static INLINE Doubles lane_numbers() { return Lanes<Doubles>::from_signed(Lanes<Doubles>::consecutive(0)); }
    static INLINE double& at(std::vector<Doubles>& vectors, long index) { return reinterpret_cast<double*>(vectors.data())[index]; }
    static INLINE double total(Doubles vector) {
        double sum = 0;
        for (int lane = 0; lane < WIDTH; ++lane) sum += vector[lane];
        return sum;
    }

    // Spreads each mass over the grid as a Gaussian. With d its offset from a node, exp(-(k - d)^2 c / 2) splits into
    // a factor of the mass, a power of exp(d c), and a table (Greengard and Lee 2004, "Accelerating the nonuniform
    // fast Fourier transform"), so a node costs two multiplications and no exponential.
    void spread(double variance, double spacing) {
        const double curvature = spacing * spacing / variance, drift = variance / 2;
        const long side = long(std::ceil((REACH / std::sqrt(curvature) - 1.5) / WIDTH)), vectors = 2 * side + 1;
        constexpr double middle = (WIDTH - 1) / 2.0;
        bell.resize(vectors);
        const double height = std::sqrt(curvature / (2 * M_PI));
        for (long k = 0; k < vectors; ++k) {
            const Doubles offsets = lane_numbers() + (double((k - side) * WIDTH) - middle);
            bell[k] = exp_of(offsets * offsets * (-curvature / 2)) * height;
        }
        const auto block_of = [&](double log) { return long(std::floor(((log - drift) / spacing + 0.5) / WIDTH)); };
        const long first_block = block_of(at(logs, 0)) - side - 2;
        density.assign(block_of(at(logs, count - 1)) + side + 3 - first_block, Doubles{});
        first_node = first_block * WIDTH;
        starts.resize(logs.size());
        for (size_t source = 0; source < starts.size(); ++source) {
            Start& start = starts[source];
            const Doubles position = (logs[source] - drift) * (1 / spacing) - middle;
            start.block = (position * (1.0 / WIDTH) + ROUNDER<Doubles>) - ROUNDER<Doubles>;
            const Doubles offset = position - start.block * double(WIDTH);
            start.powers[0] = exp_of(offset * curvature);
            for (int bit = 0; bit < BITS; ++bit) start.powers[bit + 1] = start.powers[bit] * start.powers[bit];
            start.value = masses[source] * exp_of(offset * curvature * (offset * -0.5 - (side * WIDTH + middle)));
        }
        // Neighbouring masses add to the same nodes, so taking them in turn would make each wait for the last.
        const Doubles* const table = bell.data();
        const auto numbers = __builtin_convertvector(lane_numbers(), Lanes<Doubles>::Mask);
        for (int lane = 0; lane < WIDTH; ++lane)
            for (const Start& start : starts) {
                Doubles run = splat<Doubles>(start.value[lane]);
#pragma GCC unroll 3
                for (int bit = 0; bit < BITS; ++bit) run = numbers & (1 << bit) ? run * start.powers[bit][lane] : run;
                const Doubles leap = splat<Doubles>(start.powers[BITS][lane]);
                Doubles* const target = density.data() + (long(start.block[lane]) - side - first_block);
                for (long k = 0; k < vectors; ++k) target[k] += run * table[k], run *= leap;
            }
    }

    // The grid's nodes become the next masses: the log of (fixing + tail * return), over their sum.
    void add_fixing(double fixing_share, double tail_share, double spacing) {
        long low = 0, high = long(density.size()) * WIDTH - 1;
        while (low < high && at(density, low) <= NEGLIGIBLE_MASS) ++low;
        while (low < high && at(density, high) <= NEGLIGIBLE_MASS) --high;
        count = high - low + 1;
        const long vectors = (count + WIDTH - 1) / WIDTH;
        logs.resize(vectors);
        masses.assign(vectors, Doubles{});
        std::memcpy(masses.data(), &at(density, low), count * sizeof(double));
        for (long k = 0; k < vectors; ++k) {
            const Doubles nodes = min_of(lane_numbers() + double(low + k * WIDTH), splat<Doubles>(high)) + double(first_node);
            logs[k] = exp_of(nodes * spacing) * tail_share + (fixing_share + 1e-300);
        }
        for (Doubles& level : logs) level = log_of(level);  // short loops overlap better than one long one
    }

  public:
    // Writes the put, the call, the total mass and the mean.
    void run(long size, const double* amounts, const double* steps, double strike, double resolution, double* result) {
        logs.assign(1, Doubles{}), masses.assign(1, Doubles{1}), count = 1;
        double tail = amounts[size - 1];
        for (long index = size - 1; index > 0; --index) {
            const double sharpness = 1 / steps[index] + 1 / steps[index - 1] + 1 / (WIDEST_SPACING * WIDEST_SPACING);
            const double spacing = 1 / (resolution * std::sqrt(sharpness)), longer = tail + amounts[index - 1];
            spread(steps[index], spacing);
            add_fixing(amounts[index - 1] / longer, tail / longer, spacing);
            tail = longer;
        }
        const double deviation = std::sqrt(steps[0]);
        Doubles put{}, call{}, mass{}, mean{};
        for (size_t k = 0; k < logs.size(); ++k) {
            const Doubles forward = exp_of(logs[k]), d1 = (logs[k] - std::log(strike)) / deviation + deviation / 2;
            // The side out of the money is the accurate one; the other adds the intrinsic value.
            const Doubles side = forward > strike ? splat<Doubles>(-1) : splat<Doubles>(1);
            const Doubles outside = side * (forward * normal_cdf(side * d1) - strike * normal_cdf(side * (d1 - deviation)));
            put += masses[k] * (outside + max_of(strike - forward, Doubles{}));
            call += masses[k] * (outside + max_of(forward - strike, Doubles{}));
            mass += masses[k];
            mean += masses[k] * forward;
        }
        result[0] = total(put), result[1] = total(call), result[2] = total(mass), result[3] = total(mean);
    }
};
