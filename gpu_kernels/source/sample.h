// One sample: a path, or a path and its mirror image.
#pragma once
#include "draws.h"
#include "models/all.h"
#include "payoffs/all.h"
#include "payoffs/beyond_bound.h"
#include "payoffs/lognormal_sum.h"

// Composes a model and a payoff into one path.
template <class Real, template <class> class Model, template <class> class Payoff> struct Walk {
    template <class Source> static INLINE void run(const Job& job, const Source& source, Scratch<Real> spare, const Output<Real>& out) {
        Model<Real> model(job, spare);
        Payoff<Real> payoff(job);
        source.template each_step<Model<Real>::per_step>(job.steps, [&](int index, auto z) {
            model.step(index, z);
            payoff.observe(index, model);
        });
        payoff.finish(job, model, out);
    }
};

template <class Real, class Path> INLINE void streamed_sample(const Job& job, u64 sample, Scratch<Real> spare, double* sums) {
    const Output<Real> out{sums, job.slots, splat<Real>(job.antithetic ? 0.5 : 1)};
#pragma GCC unroll 1
    for (int side = 0; side <= job.antithetic; ++side)
        Path::run(job, Streamed<Real>{Philox<Real>(job.keys, sample), u32(side)}, spare, out);
}

template <class Real, class Path> INLINE void staged_sample(const Job& job, u64 sample, Scratch<Real> scratch, double* sums) {
    Staged<Real> source{job, scratch, {}};
    source.prepare(sample);
#pragma GCC unroll 1
    for (int side = 0; side <= job.antithetic; ++side) {
        if (side) source.mirror();
        const Output<Real> out{sums, job.slots, source.likelihood() * ScalarOf<Real>(job.antithetic ? 0.5 : 1)};
        Path::run(job, source, scratch.from(Staged<Real>::rows(job)), out);
        if (job.functionals) source.add_controls(out);
    }
}
