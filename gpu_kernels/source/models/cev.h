// asian_pricer/model/dynamics/cev.py fills the rows, and names the scheme's paper.
#pragma once
#include "models/log_price.h"

template <class Real> struct Cev : LogPrice<Real> {
    typedef ScalarOf<Real> S;
    using LogPrice<Real>::LogPrice;
    static constexpr int per_step = 1;
    struct Row {
        S drift, variance, exponent, log_spot, most_variance, widening;
    };

    template <class Normals> INLINE void step(int index, Normals z) {
        const Row& row = this->template row<Row>(index);
        const Real log_ratio = min_of((this->x - row.log_spot) * row.exponent, splat<Real>(60));
        const Real local = min_of(exp_of(log_ratio) * row.variance, splat<Real>(row.most_variance));
        const Real variance = local * max_of(local * row.widening + S(1), splat<Real>(0.25));
        const Real skew = min_of(local * row.exponent * S(0.25), splat<Real>(0.2)), base = S(1) - skew - skew;
        const Real move = (skew * z[0] + sqrt_of(variance)) * z[0] - (variance / base - log_of(base)) * S(0.5);
        this->x = max_of(this->x + (move + row.drift), splat<Real>(-80));  // the floor is as good as absorbed
    }
};
