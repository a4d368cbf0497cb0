// asian_pricer/model/dynamics/nig.py fills the rows, and names the scheme's paper.
#pragma once
#include "models/log_price.h"

template <class Real> struct Nig : LogPrice<Real> {
    typedef ScalarOf<Real> S;
    using LogPrice<Real>::LogPrice;
    static constexpr int per_step = 3;
    struct Row {
        S drift, mean_clock, dispersion, growth;
    };

    template <class Normals> INLINE void step(int index, Normals z) {
        const Row& row = this->template row<Row>(index);
        const Real y = z[1] * z[1] * row.dispersion, larger = S(1) + y + sqrt_of(y) * sqrt_of(y + S(2));
        const Real clock = (normal_cdf<Real>(z[2]) * (larger + S(1)) < S(1) ? larger : S(1) / larger) * row.mean_clock;
        this->x += clock * row.growth;
        this->diffuse(row.drift, clock, z[0]);
    }
};
