// asian_pricer/models/local_volatility.py fills the rows, and names the scheme's paper.
#pragma once
#include "models/log_price.h"

template <class Real> struct LocalVolatility : LogPrice<Real> {
    typedef ScalarOf<Real> S;
    using LogPrice<Real>::LogPrice;
    static constexpr int per_step = 1;
    struct Row {
        S drift, deviation;
    };
    struct Segment {
        S from, length, slope;
    };

    // Summing clamped segments interpolates without a gather, which vectors lack.
    template <class Normals> INLINE void step(int index, Normals z) {
        const Row& row = this->template row<Row>(index);
        const Segment* segments = reinterpret_cast<const Segment*>(&row + 1);
        const Real spot = this->price();
        Real deviation = splat<Real>(row.deviation);
        for (int k = 0; k < (this->width - 2) / 3; ++k)
            deviation += min_of(max_of(spot - segments[k].from, Real{}), splat<Real>(segments[k].length)) * segments[k].slope;
        this->diffuse(row.drift, deviation * deviation, z[0]);
    }
};
