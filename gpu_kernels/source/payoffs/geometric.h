// A sum of geometric averages: one leg, or one for each asset of a relative option.
// asian_pricer/engines/payoffs/geometric.py fills the rows.
#pragma once
#include "payoffs/floor.h"

template <class Real> struct Geometric {
    typedef ScalarOf<Real> S;
    struct Row {
        S weight, leg;  // `leg` is the coefficient of the average that ends here, if one does
    };
    const Row* rows;
    Real logs{}, sum{};

    INLINE Geometric(const Job& job) : rows(static_cast<const Row*>(job.payoff)) {}

    template <class Model> INLINE void observe(int index, const Model& model) {
        logs += model.log_price() * rows[index].weight;
        if (rows[index].leg == 0) return;
        sum += exp_of(logs) * rows[index].leg;
        logs = Real{};
    }

    template <class Model> INLINE void finish(const Job& job, const Model& model, const Output<Real>& out) const {
        const Real last = model.price();
        add_payoff(out, (sum + last * S(job.terminal) + S(job.constant)) * S(job.sign), last);
    }
};
