// A model is a step function: it reads its row of the table and `per_step` normals, and moves its price.
// asian_pricer/montecarlo/model_tables.py fills the rows and names each scheme's paper. Prices are in the plan's unit.

template <class S> struct alignas(4 * sizeof(S)) ChainRow {
    S decay, deviation, scale, mean;
};

// A Gauss-Markov chain: one asset, the front of a futures strip, or several assets one after another.
template <class Real, bool Logarithmic> struct Chain {
    typedef ChainRow<ScalarOf<Real>> Row;
    static constexpr int per_step = 1;
    const Row* rows;
    Real noise{}, value{};

    INLINE Chain(const Job& job, Scratch<Real>) : rows(static_cast<const Row*>(job.model)) {}

    template <class Normals> INLINE void step(int index, Normals z) {
        const Row row = rows[index];
        noise = noise * row.decay + z[0] * row.deviation;
        value = noise * row.scale + row.mean;
    }
    INLINE Real price() const { return Logarithmic ? exp_of(value) : value; }
    INLINE Real log_price() const { return value; }
    INLINE Real variance() const { return Real{}; }
};

// The same chains side by side, for payoffs that need the basket's level on each date.
template <class Real, bool Logarithmic> struct Chains {
    typedef ScalarOf<Real> S;
    static constexpr int per_step = 1;
    const Job& job;
    Scratch<Real> noises;
    Real level{};

    INLINE Chains(const Job& job, Scratch<Real> scratch) : job(job), noises(scratch) {
        for (int asset = 0; asset < job.assets; ++asset) noises[asset] = Real{};
    }

    template <class Normals> INLINE void step(int index, Normals z) {
        Chain<Real, Logarithmic> chain(job, noises);
        level = Real{};
        for (int asset = 0; asset < job.assets; ++asset) {
            chain.noise = noises[asset];
            chain.step(asset * job.steps + index, z.from(asset * job.steps));
            noises[asset] = chain.noise;
            level += chain.price() * static_cast<const S*>(job.shares)[asset];
        }
    }
    INLINE Real price() const { return level; }
    INLINE Real log_price() const { return log_of(level); }
    INLINE Real variance() const { return Real{}; }
};

template <class Real> using Lognormal = Chain<Real, true>;
template <class Real> using Normal = Chain<Real, false>;
template <class Real> using LognormalBasket = Chains<Real, true>;
template <class Real> using NormalBasket = Chains<Real, false>;

// What the models that step a log price share.
template <class Real> struct LogPrice {
    typedef ScalarOf<Real> S;
    const S* table;
    int width;
    Real x, v;

    INLINE LogPrice(const Job& job, Scratch<Real>)
        : table(static_cast<const S*>(job.model)), width(job.model_width), x(splat<Real>(job.start)),
          v(splat<Real>(job.start_variance)) {}

    template <class Row> INLINE const Row& row(int index) const { return *reinterpret_cast<const Row*>(table + index * width); }

    // Given its variance the step has mean exp(drift), so the forward is exact however long the step is.
    INLINE void diffuse(S drift, Real variance, Real normal) { x += drift - variance * S(0.5) + sqrt_of(variance) * normal; }
    INLINE Real price() const { return exp_of(x); }
    INLINE Real log_price() const { return x; }
    INLINE Real variance() const { return v; }
};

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

template <class Real> struct LocalVolatility : LogPrice<Real> {
    typedef ScalarOf<Real> S;
    using LogPrice<Real>::LogPrice;
    static constexpr int per_step = 1;
    struct Row {
        S drift, deviation;
    };
    struct Segment {
        S from, length, slope;
    };

    // Summing clamped segments interpolates without a gather, which vectors lack.
    template <class Normals> INLINE void step(int index, Normals z) {
        const Row& row = this->template row<Row>(index);
        const Segment* segments = reinterpret_cast<const Segment*>(&row + 1);
        const Real spot = this->price();
        Real deviation = splat<Real>(row.deviation);
        for (int k = 0; k < (this->width - 2) / 3; ++k)
            deviation += min_of(max_of(spot - segments[k].from, Real{}), splat<Real>(segments[k].length)) * segments[k].slope;
        this->diffuse(row.drift, deviation * deviation, z[0]);
    }
};
