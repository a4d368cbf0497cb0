// asian_pricer/model/dynamics/fitted_volatility.py fills the rows, and asian_pricer/model/smile/slices.py explains the
// model.
#pragma once
#include "models/log_price.h"
#include "models/segments.h"

// Its state is `v`, which starts at 1 and has no drift. Every contract's price is linear in that.
template <class Real> struct FittedVolatility : LogPrice<Real> {
    typedef ScalarOf<Real> S;
    using LogPrice<Real>::LogPrice;
    static constexpr int per_step = 1;
    struct Row {
        S pull, forward, loading, deviation;
    };
    Real level{};

    template <class Normals> INLINE void step(int index, Normals z) {
        const Row& row = this->template row<Row>(index);
        const Real pulled = this->v * row.pull + (S(1) - row.pull);
        const Real deviation = along_segments(row, this->width, pulled, splat<Real>(row.deviation));
        this->v = pulled * exp_of(deviation * (z[0] - deviation * S(0.5)));
        level = max_of(this->v * row.loading + (row.forward - row.loading), splat<Real>(1e-30));
    }
    INLINE Real price() const { return level; }
    INLINE Real log_price() const { return log_of(level); }
};
