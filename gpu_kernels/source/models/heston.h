// asian_pricer/model/dynamics/heston.py fills the rows, and names the scheme's paper.
#pragma once
#include "models/log_price.h"

template <class Real> struct Heston : LogPrice<Real> {
    typedef ScalarOf<Real> S;
    using LogPrice<Real>::LogPrice;
    static constexpr int per_step = 2;
    struct Row {
        S drift, decay, mean_floor, spread_slope, spread_floor, half_span, integral_floor, leverage, independence;
    };

    template <class Normals> INLINE void step(int index, Normals z) {
        const Row& row = this->template row<Row>(index);
        const Real v = this->v, shock = z[1], one = splat<Real>(1);
        const Real mean = max_of(v * row.decay + row.mean_floor, splat<Real>(1e-12));
        const Real psi = min_of((v * row.spread_slope + row.spread_floor) / (mean * mean), splat<Real>(1e12));

        // The quadratic branch, written in the surprise v' - mean, which does not cancel as vol_of_vol vanishes.
        const Real half_psi = min_of(psi, splat<Real>(1.5)) * S(0.5), rest = sqrt_of(one - half_psi);
        const Real square = mean * half_psi / (one + rest), linear = sqrt_of(square * mean * rest) * S(2);
        Real surprise = linear * shock + square * (shock * shock - one);
        const Real bend = square * row.leverage, tilt = linear * row.leverage;
        Real base = max_of(one - bend - bend, splat<Real>(1e-3));
        Real log_growth = tilt * tilt / (base + base) - bend, power = splat<Real>(-0.5);

        const auto sparse = psi > S(1.5);
        if (any(sparse)) {
            const Real alive = S(2) / (psi + one), size = mean / alive;
            const Real next = size * max_of(log_of(alive / normal_cdf(-shock)), Real{});
            surprise = sparse ? next - mean : surprise;
            base = sparse ? one - alive + alive / max_of(one - size * row.leverage, splat<Real>(1e-3)) : base;
            log_growth = sparse ? -mean * row.leverage : log_growth;
            power = sparse ? one : power;
        }
        this->v = max_of(mean + surprise, Real{});
        this->x += surprise * row.leverage - log_growth - power * log_of(base);
        this->diffuse(row.drift, ((v + this->v) * row.half_span + row.integral_floor) * row.independence, z[0]);
    }
};
