// A payoff is an accumulator: it observes the model after each step, and at the end adds to the sums.
// asian_pricer/montecarlo/payoff_tables.py fills the rows.

template <class Real> INLINE void add_payoff(const Output<Real>& out, Real unfloored, Real forward) {
    out.add(PAYOFF, max_of(unfloored, Real{}));
    out.add(PAID, unfloored > ScalarOf<Real>(0) ? splat<Real>(1) : Real{});
    out.add(FORWARD, forward);
}

// Any payoff on a signed sum of prices: average price, average strike, vanilla, basket, spread, relative.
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

// A sum of geometric averages: one leg, or one for each asset of a relative option.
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

// Exercises where the payoff beats a fitted value of holding on.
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

// Composes a model and a payoff into one path.
template <class Real, template <class> class Model, template <class> class Payoff> struct Walk {
    template <class Source> static INLINE void run(const Job& job, const Source& source, Scratch<Real> spare, const Output<Real>& out) {
        Model<Real> model(job, spare);
        Payoff<Real> payoff(job);
        source.template each_step<Model<Real>::per_step>(job.steps, [&](int index, auto z) {
            model.step(index, z);
            payoff.observe(index, model);
        });
        payoff.finish(job, model, out);
    }
};
