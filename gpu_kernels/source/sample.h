// One sample: a path, or a path and its mirror image.

template <class Real, class Path> INLINE void streamed_sample(const Job& job, u64 sample, Scratch<Real> spare, double* sums) {
    const Output<Real> out{sums, job.slots, splat<Real>(job.antithetic ? 0.5 : 1)};
#pragma GCC unroll 1
    for (int side = 0; side <= job.antithetic; ++side)
        Path::run(job, Streamed<Real>{Philox<Real>(job.seed, sample), u32(side)}, spare, out);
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
