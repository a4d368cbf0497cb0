// Barriers, lookbacks, digitals, and settlement in the base currency.
// asian_pricer/engines/payoffs/path_dependent.py fills the rows.
#pragma once
#include "payoffs/floor.h"

template <class Real> struct Watched {
    typedef ScalarOf<Real> S;
    struct Row {
        S weight, share, least_level, most_level, least_sum, most_sum;
    };
    enum { ARITHMETIC, GEOMETRIC, MAXIMUM, MINIMUM };
    enum { EXCESS, DIGITAL, BASE };
    const Row* rows;
    const int average;
    Real sum, room = splat<Real>(1);  // the least that there has been, short of a barrier

    INLINE Watched(const Job& job)
        : rows(static_cast<const Row*>(job.payoff)), average(job.average), sum(splat<Real>(job.threshold)) {}

    template <class Model> INLINE void observe(int index, const Model& model) {
        const Row row = rows[index];
        const Real price = model.price(), level = price * row.share;
        if (average == ARITHMETIC)
            sum += price * row.weight;
        else if (average == GEOMETRIC)
            sum += model.log_price() * row.weight;
        else if (row.weight != 0)
            sum = average == MAXIMUM ? max_of(sum, level) : min_of(sum, level);
        room = min_of(room, min_of(level - row.least_level, row.most_level - level));
        if (average <= GEOMETRIC) room = min_of(room, min_of(sum - row.least_sum, row.most_sum - sum));
    }

    template <class Model> INLINE void finish(const Job& job, const Model& model, const Output<Real>& out) const {
        const Real last = model.price(), mean = average == GEOMETRIC ? exp_of(sum) : sum;
        Real gain = (mean * S(job.average_share) + last * S(job.terminal) + S(job.constant)) * S(job.sign);
        if (job.pays == DIGITAL) gain = gain > S(0) ? splat<Real>(job.payout) : Real{};
        if (job.pays == BASE) gain /= mean * S(-job.constant);
        const Real clear = job.knocks_in ? Real{} : gain;
        add_payoff(out, room > S(0) ? clear : gain - clear, last);
    }
};
