// asian_pricer/model/dynamics/merton.py fills the rows, and names the scheme's paper.
#pragma once
#include "models/log_price.h"

template <class Real> struct Merton : LogPrice<Real> {
    typedef ScalarOf<Real> S;
    using LogPrice<Real>::LogPrice;
    static constexpr int per_step = 2, MOST_JUMPS = 14;
    struct Row {
        S drift, variance, jump_growth, jump_variance, thresholds[MOST_JUMPS];
    };

    template <class Normals> INLINE void step(int index, Normals z) {
        const Row& row = this->template row<Row>(index);
        const Real shock = z[1];
        Real jumps{};
#pragma GCC unroll 1
        for (int k = 0; k < MOST_JUMPS; ++k) {
            const auto another = shock > row.thresholds[k];
            if (!any(another)) break;
            jumps += another ? splat<Real>(1) : Real{};
        }
        this->x += jumps * row.jump_growth;
        this->diffuse(row.drift, jumps * row.jump_variance + row.variance, z[0]);
    }
};
