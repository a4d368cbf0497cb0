// Where a path's normals come from. Both sources give a model the same numbers, a step at a time.
#pragma once
#include "random.h"

// Made in registers as they are needed: no memory traffic, but no second look at the path either.
template <class Real> struct Streamed {
    Philox<Real> philox;
    u32 mirror;  // 1 flips the bit that signs each radius

    template <int PerStep> INLINE void fill(int first_step, Real* z) const {
#pragma GCC unroll 4
        for (int block = 0; block < PerStep; ++block) {
            WordOf<Real> words[4];
            philox.words(first_step / 4 * PerStep + block, words);
            turn(signed_radius<Real>(words[0] ^ mirror), words[1], z[4 * block], z[4 * block + 1]);
            turn(signed_radius<Real>(words[2] ^ mirror), words[3], z[4 * block + 2], z[4 * block + 3]);
        }
    }

    template <int PerStep, class Visit> INLINE void each_step(int steps, Visit visit) const {
        Real z[4 * PerStep];
        int step = 0;
#pragma GCC unroll 1
        for (; step + 4 <= steps; step += 4) {
            fill<PerStep>(step, z);
#pragma GCC unroll 4
            for (int k = 0; k < 4; ++k) visit(step + k, z + k * PerStep);
        }
        if (step == steps) return;
        fill<PerStep>(step, z);
#pragma GCC unroll 3
        for (int k = 0; k < 3; ++k)
            if (step + k < steps) visit(step + k, z + k * PerStep);
    }
};

// Held in scratch memory, where each technique is one more pass over them, whatever the model.
template <class Real> struct Staged {
    typedef ScalarOf<Real> S;
    static constexpr int GROUP = 8;  // directions are stored this many at a time
    // A GPU has the registers to replace them all in one pass, and memory is what it waits for.
    static constexpr int GROUPS_A_PASS = Lanes<Real>::count == 1 ? 4 : 1;
    enum Functional { SHIFT, GEOMETRIC_LONG, GEOMETRIC_SHORT, EUROPEAN_LONG, EUROPEAN_SHORT, MIXED_SHIFT, FUNCTIONALS };
    static constexpr int TILE = Lanes<Real>::count == 1 ? 1 : 64;  // blocks a pass: short loops overlap best on a CPU

    const Job& job;
    Scratch<Real> z;
    Real products[MIXED_SHIFT];  // of the draws with each functional before that one

    static INLINE int rows(const Job& job) { return (job.draws * (1 + job.coarsened) + 3) / 4 * 4; }

    OUTLINE void prepare(u64 sample) {
        generate(sample);
        if (job.coarsened) coarsen();
        for (int first = 0; first < job.factors; first += GROUPS_A_PASS * GROUP) replace_factors(sample, first);
        if (job.functionals) measure();
        if (job.mixing) correlate();
        if (job.shifted)
            for (int d = 0; d < job.draws; ++d) z[d] += shift(d);
    }

    OUTLINE void mirror() {
        for (int d = 0; d < job.draws; ++d) z[d] = (job.shifted ? 2 * shift(d) : 0) - z[d];
        for (int k = 0; k < MIXED_SHIFT; ++k) products[k] = -products[k];
    }

    INLINE Real likelihood() const { return job.shifted ? exp_of(S(job.log_likelihood) - products[SHIFT]) : splat<Real>(1); }

    // Each control variate is an option to exchange two lognormals, whose leading factor may have been integrated out.
    OUTLINE void add_controls(const Output<Real>& out) const {
#pragma GCC unroll 2
        for (int k = 0; k < 2; ++k) {
            const Real long_log = products[GEOMETRIC_LONG + 2 * k] + S(job.control_offsets[2 * k]);
            const Real short_log = products[GEOMETRIC_SHORT + 2 * k] + S(job.control_offsets[2 * k + 1]);
            const S deviation = S(job.control_deviations[k]);
            const Real received = exp_of(long_log), given = exp_of(short_log);
            Real value = max_of(received - given, Real{});
            if (deviation > 0) {
                const Real score = (long_log - short_log) / deviation + deviation / 2;
                value = received * normal_cdf(score) - given * normal_cdf(score - deviation);
            }
            out.add(GEOMETRIC_CONTROL + k, value);
        }
    }

    template <int PerStep, class Visit> INLINE void each_step(int steps, Visit visit) const {
#pragma GCC unroll 2
        for (int step = 0; step < steps; ++step) visit(step, z.from(step * PerStep));
    }

  private:
    INLINE S shift(int draw) const { return static_cast<const S*>(job.functionals)[FUNCTIONALS * draw + MIXED_SHIFT]; }

    INLINE void generate(u64 sample) {
        const Philox<Real> philox(job.keys, sample);
        const Scratch<Real> out = z;
        const int blocks = rows(job) / 4;
        for (int first = 0; first < blocks; first += TILE) {
            const int count = blocks - first < TILE ? blocks - first : TILE;
            WordOf<Real> words[4 * TILE];
            Real radii[2 * TILE];
            for (int b = 0; b < count; ++b) philox.words(first + b, words + 4 * b);
#pragma GCC unroll 4
            for (int p = 0; p < 2 * count; ++p) radii[p] = signed_radius<Real>(words[2 * p]);
#pragma GCC unroll 4
            for (int p = 0; p < 2 * count; ++p)
                turn(radii[p], words[2 * p + 1], out[4 * first + 2 * p], out[4 * first + 2 * p + 1]);
        }
    }

    // The same Brownian path as a plan with twice the steps sees, which shows the time-step bias.
    INLINE void coarsen() {
        const int per_step = job.draws / job.steps;
        for (int d = 0; d < job.draws; ++d) {
            const int fine = d + d / per_step * per_step;
            z[d] = (z[fine] + z[fine + per_step]) * S(0.7071067811865476);
        }
    }

    // Along each of the path's leading directions, swap the pseudo-random coordinate for a Sobol one, or for
    // zero where the payoff integrates it out. The directions are orthonormal, so the rest stays as it was.
    INLINE void replace_factors(u64 sample, int first) {
        const S* directions = static_cast<const S*>(job.directions) + u64(first) * job.draws;
        const Scratch<Real> path = z;
        const int groups = (job.factors - first + GROUP - 1) / GROUP;
        const u64 apart = u64(GROUP) * job.draws;
        Real change[GROUPS_A_PASS * GROUP];
#pragma GCC unroll 32
        for (int k = 0; k < GROUPS_A_PASS * GROUP; ++k) change[k] = Real{};
        for (int d = 0; d < job.draws; ++d) {
            const Real draw = path[d];
#pragma GCC unroll 32
            for (int k = 0; k < GROUPS_A_PASS * GROUP; ++k)
                if (k < GROUP || k / GROUP < groups) change[k] -= draw * directions[k / GROUP * apart + GROUP * d + k % GROUP];
        }
        if constexpr (GROUPS_A_PASS == 1) {
#pragma GCC unroll 8
            for (int k = 0; k < GROUP; ++k)
                if (first + k >= job.integrated && first + k < job.factors)
                    change[k] += sobol_normal<Real>(job, sample, first + k - job.integrated);
        } else {  // one copy of the code, and no register is chosen at run time
#pragma GCC unroll 1
            for (int factor = first < job.integrated ? job.integrated : first; factor < job.factors; ++factor) {
                const Real normal = sobol_normal<Real>(job, sample, factor - job.integrated);
#pragma GCC unroll 32
                for (int k = 0; k < GROUPS_A_PASS * GROUP; ++k) change[k] += first + k == factor ? normal : Real{};
            }
        }
        for (int d = 0; d < job.draws; ++d) {
            Real sums[2] = {path[d], Real{}};
#pragma GCC unroll 32
            for (int k = 0; k < GROUPS_A_PASS * GROUP; ++k)
                if (k < GROUP || k / GROUP < groups) sums[k % 2] += change[k] * directions[k / GROUP * apart + GROUP * d + k % GROUP];
            path[d] = sums[0] + sums[1];
        }
    }

    INLINE void measure() {
        const S* table = static_cast<const S*>(job.functionals);
        Real sums[MIXED_SHIFT] = {};
        for (int d = 0; d < job.draws; ++d) {
#pragma GCC unroll 5
            for (int k = 0; k < MIXED_SHIFT; ++k) sums[k] += z[d] * table[FUNCTIONALS * d + k];
        }
        for (int k = 0; k < MIXED_SHIFT; ++k) products[k] = sums[k];
    }

    // Draws are stored asset by asset. The factor is lower triangular, so the last asset can be overwritten first.
    INLINE void correlate() {
        const S* factor = static_cast<const S*>(job.mixing);
        const int assets = job.assets, dates = job.draws / assets;
        for (int date = 0; date < dates; ++date, factor += job.mixing_stride)
            for (int asset = assets - 1; asset >= 0; --asset) {
                Real mixed{};
                for (int other = 0; other <= asset; ++other) mixed += z[other * dates + date] * factor[asset * assets + other];
                z[asset * dates + date] = mixed;
            }
    }
};
