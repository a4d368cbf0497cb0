// Any payoff on a signed sum of prices: average price, average strike, vanilla, basket, spread, relative.
// asian_pricer/engines/payoffs/arithmetic.py fills the rows.
#pragma once
#include "payoffs/floor.h"

template <class Real> struct Arithmetic {
    typedef ScalarOf<Real> S;
    const S* weights;
    Real sum{};

    INLINE Arithmetic(const Job& job) : weights(static_cast<const S*>(job.payoff)) {}

    template <class Model> INLINE void observe(int index, const Model& model) { sum += model.price() * weights[index]; }

    template <class Model> INLINE void finish(const Job& job, const Model&, const Output<Real>& out) const {
        add_payoff(out, (sum + S(job.constant)) * S(job.sign), sum);
    }
};
