// What the models that step a log price share.
#pragma once
#include "job.h"
#include "normal.h"

template <class Real> struct LogPrice {
    typedef ScalarOf<Real> S;
    const S* table;
    int width;
    Real x, v;

    INLINE LogPrice(const Job& job, Scratch<Real>)
        : table(static_cast<const S*>(job.model)), width(job.model_width), x(splat<Real>(job.start)),
          v(splat<Real>(job.start_variance)) {}

    template <class Row> INLINE const Row& row(int index) const { return *reinterpret_cast<const Row*>(table + index * width); }

    // Given its variance the step has mean exp(drift), so the forward is exact however long the step is.
    INLINE void diffuse(S drift, Real variance, Real normal) { x += drift - variance * S(0.5) + sqrt_of(variance) * normal; }
    INLINE Real price() const { return exp_of(x); }
    INLINE Real log_price() const { return x; }
    INLINE Real variance() const { return v; }
};
