// What a sum of prices pays beyond its lower bound, which pays the same sum wherever a mix of their logs is high enough.
// asian_pricer/engines/payoffs/beyond_bound.py fills the rows, and adds the bound's exact value.
#pragma once
#include "payoffs/floor.h"

template <class Real> struct BeyondBound {
    typedef ScalarOf<Real> S;
    struct Row {
        S weight, mix;
    };
    const Row* rows;
    Real sum{}, logs{};

    INLINE BeyondBound(const Job& job) : rows(static_cast<const Row*>(job.payoff)) {}

    template <class Model> INLINE void observe(int index, const Model& model) {
        if (rows[index].weight == 0) return;
        sum += model.price() * rows[index].weight;
        logs += model.log_price() * rows[index].mix;
    }

    template <class Model> INLINE void finish(const Job& job, const Model&, const Output<Real>& out) const {
        const Real call = sum + S(job.constant);
        add_payoff(out, logs > S(job.threshold) ? -call : call, sum);
    }
};
