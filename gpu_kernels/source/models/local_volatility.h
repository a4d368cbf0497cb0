// asian_pricer/model/dynamics/local_volatility.py fills the rows, and names the scheme's paper.
#pragma once
#include "models/log_price.h"
#include "models/segments.h"

template <class Real> struct LocalVolatility : LogPrice<Real> {
    typedef ScalarOf<Real> S;
    using LogPrice<Real>::LogPrice;
    static constexpr int per_step = 1;
    struct Row {
        S drift, deviation;
    };

    template <class Normals> INLINE void step(int index, Normals z) {
        const Row& row = this->template row<Row>(index);
        const Real deviation = along_segments(row, this->width, this->price(), splat<Real>(row.deviation));
        this->diffuse(row.drift, deviation * deviation, z[0]);
    }
};
