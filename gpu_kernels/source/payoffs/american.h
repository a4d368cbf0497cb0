// Exercises where the payoff beats a fitted value of holding on.
// asian_pricer/engines/payoffs/american.py fills the rows.
#pragma once
#include "payoffs/floor.h"

template <class Real, bool OfLogs> struct Exercisable {
    typedef ScalarOf<Real> S;
    static constexpr int DEGREE = 4, TERMS = (DEGREE + 1) * (DEGREE + 2) / 2;
    struct Row {
        S weight, accrued, per_weight, average_share, discount;  // a discount of 0 forbids exercise
        S gain_centre, gain_scale, lead_centre, lead_scale, fit[TERMS], variance_fit[3];
    };
    const Row* rows;
    S sign, constant, terminal;
    Real sum{}, value{};

    INLINE Exercisable(const Job& job)
        : rows(static_cast<const Row*>(job.payoff)), sign(S(job.sign)), constant(S(job.constant)), terminal(S(job.terminal)) {}

    template <class Model> INLINE void observe(int index, const Model& model) {
        const Row& row = rows[index];
        const Real price = model.price();
        sum += (OfLogs ? model.log_price() : price) * row.weight;
        if (row.discount == 0) return;
        const Real mean = (sum + row.accrued) * row.per_weight, average = OfLogs ? exp_of(mean) : mean;
        const Real gain = (average * row.average_share + price * terminal + constant) * sign;
        // The second feature is whatever the gain does not tell: the price's lead over the average, or the average.
        const Real a = (gain - row.gain_centre) * row.gain_scale;
        const Real b = ((terminal == 0 ? price - average : average) - row.lead_centre) * row.lead_scale;
        Real held{};
        const S* coefficient = row.fit;
#pragma GCC unroll 5
        for (int order = 0; order <= DEGREE; ++order) {  // Horner's rule in a, from the highest power down
            Real in_b{};
#pragma GCC unroll 5
            for (int k = 0; k <= order; ++k) in_b = in_b * b + *coefficient++;
            held = held * a + in_b;
        }
        held += model.variance() * (a * row.variance_fit[1] + b * row.variance_fit[2] + row.variance_fit[0]);
        const Real taken = gain * row.discount;
        value = (value == S(0)) & (taken > max_of(held, Real{})) ? taken : value;
    }

    template <class Model> INLINE void finish(const Job&, const Model& model, const Output<Real>& out) const {
        add_payoff(out, value, model.price());
    }
};

template <class Real> using American = Exercisable<Real, false>;
template <class Real> using GeometricAmerican = Exercisable<Real, true>;
