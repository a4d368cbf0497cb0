// Estimators that need each term of an arithmetic payoff under Black-Scholes: conditioning, and pathwise Greeks.
#pragma once
#include "draws.h"
#include "models/black_scholes.h"
#include "payoffs/floor.h"

// Carries the path's derivatives along with it. A bucket is the run of terms that read one asset or future.
template <class Real> struct Tangents {
    typedef ScalarOf<Real> S;
    struct Row {
        S rate, dividend, theta_mean, theta_deviation, theta_loading;
        S vega_mean, vega_deviation, vega_scale, vega_loading;
        S typical;             // about what `paid` will be. Noise times a constant has mean zero, so it is left out
        S ends_bucket, today;  // `today` is the bucket's share of today's fixing, which moves with its spot
    };
    static constexpr int PER_BUCKET = 3;
    const Row* rows;
    Scratch<Real> buckets;
    int finished = 0;
    Real theta_noise{}, vega_noise{}, theta{}, rho{}, dividend_rho{}, delta{}, vega{}, boundary{};

    INLINE Tangents(const Job& job, Scratch<Real> scratch) : rows(static_cast<const Row*>(job.tangents)), buckets(scratch) {}

    // `paid` is the term's part in the payoff, `edge` its part where the payoff is zero, and `unit_edge` a constant's.
    template <bool Conditional>
    INLINE void add(int index, const Lognormal<Real>& chain, Real z, Real paid, Real edge, Real unit_edge) {
        const Row& row = rows[index];
        const S decay = chain.rows[index].decay, scale = chain.rows[index].scale;
        theta_noise = theta_noise * decay + z * row.theta_deviation;
        vega_noise = vega_noise * decay + z * row.vega_deviation;
        const Real unusual = Conditional ? paid - row.typical : paid;
        theta += unusual * theta_noise * scale + paid * row.theta_mean;
        vega += unusual * (vega_noise * scale + chain.noise * row.vega_scale) + paid * row.vega_mean;
        rho += paid * row.rate;
        dividend_rho += paid * row.dividend;
        delta += paid;
        if (Conditional) {
            theta += edge * row.theta_loading;
            vega += edge * row.vega_loading;
            boundary += edge;
        }
        if (row.ends_bucket == 0) return;
        const Scratch<Real> bucket = buckets.from(PER_BUCKET * finished++);
        bucket[0] = delta;
        bucket[1] = (Conditional ? boundary : delta) + unit_edge * row.today;
        bucket[2] = vega;
        delta = vega = boundary = Real{};
    }

    // `slope` is the payoff's first derivative in the sum; `curvature` weighs the square of a bucket's part.
    INLINE void finish(const Output<Real>& out, Real slope, Real curvature) const {
        out.add(THETA, slope * theta);
        out.add(RHO, slope * rho);
        out.add(DIVIDEND_RHO, slope * dividend_rho);
        for (int row = 0; row < PER_BUCKET * finished; row += PER_BUCKET) {
            out.add(FIRST_DELTA + row, slope * buckets[row]);
            out.add(FIRST_DELTA + row + 1, curvature * buckets[row + 1] * buckets[row + 1]);
            out.add(FIRST_DELTA + row + 2, slope * buckets[row + 2]);
        }
    }
};

// Broadie and Glasserman (1996), "Estimating security price derivatives using simulation".
template <class Real> struct Pathwise {
    typedef ScalarOf<Real> S;

    static INLINE void run(const Job& job, const Staged<Real>& source, Scratch<Real> spare, const Output<Real>& out) {
        const S* weights = static_cast<const S*>(job.payoff);
        Lognormal<Real> chain(job, spare);
        Tangents<Real> tangents(job, spare);
        Real sum{};
        source.template each_step<1>(job.steps, [&](int index, Scratch<Real> z) {
            chain.step(index, z);
            const Real term = chain.price() * weights[index];
            sum += term;
            tangents.template add<false>(index, chain, z[0], term, term, splat<Real>(1));
        });
        const Real unfloored = (sum + S(job.constant)) * S(job.sign);
        add_payoff(out, unfloored, sum);
        // Gamma is the payoff's kink, which no path hits: spread it with a fourth-order kernel.
        const Real score = unfloored / S(job.bandwidth);
        const Real kink = normal_density(score) * (S(3) - score * score) / S(2 * job.bandwidth);
        tangents.finish(out, unfloored > S(0) ? splat<Real>(job.sign) : Real{}, kink);
    }
};

// Integrates the leading factor out, which leaves a smooth function of the others.
// Choi (2018), "Sum of all Black-Scholes-Merton models".
template <class Real, bool WithGreeks> struct Conditioned {
    typedef ScalarOf<Real> S;

    struct AtGuess {
        S growth, lean;
    };

    // The sum's positive and negative parts at one value of the factor, and their slopes in it.
    struct Sides {
        Real gains, losses, gain_slope{}, loss_slope{};

        INLINE Sides(S constant) : gains(splat<Real>(constant > 0 ? constant : 1e-30)), losses(splat<Real>(constant < 0 ? -constant : 1e-30)) {}

        INLINE void add(Real term, S weight, S loading) {
            if (weight > 0)
                gains += term, gain_slope += term * loading;
            else
                losses -= term, loss_slope -= term * loading;
        }
    };

    static INLINE void run(const Job& job, const Staged<Real>& source, Scratch<Real> terms, const Output<Real>& out) {
        const S *weights = static_cast<const S*>(job.payoff), *loadings = static_cast<const S*>(job.loadings);
        const AtGuess* at_guess = static_cast<const AtGuess*>(job.at_guess);
        const S sign = S(job.sign);
        Lognormal<Real> chain(job, terms);
        Real forward{}, lean{};
        Sides sides(S(job.constant));
        source.template each_step<1>(job.steps, [&](int index, Scratch<Real> z) {
            chain.step(index, z);
            const Real term = terms[index] = exp_of(chain.value + loadings[index] * loadings[index] / 2) * weights[index];
            forward += term;
            lean += term * at_guess[index].lean;
            sides.add(term * at_guess[index].growth, weights[index], loadings[index]);
        });
        const Real residual = sides.gains - sides.losses;
        out.add(LEAN, lean);
        out.add(SQUARED_RESIDUAL, residual * residual);
        const Real root = crossing(job, terms, sides), root_density = normal_density(root);
        const Real chance = close_normal_cdf(-root * sign, root_density);

        Tangents<Real> tangents(job, terms.from(job.steps));
        Real paid = chance * (forward + S(job.constant)), slope{};  // so that rounding is mostly the forward control's
        chain.noise = Real{};
        source.template each_step<1>(job.steps, [&](int index, Scratch<Real> z) {
            const Real distance = loadings[index] - root, density = normal_density(distance);
            const Real term = terms[index], share = close_normal_cdf(distance * sign, density);
            paid += term * (share - chance);
            if constexpr (WithGreeks) {
                const Real edge = term * density;
                slope += edge * loadings[index];
                chain.step(index, z);
                tangents.template add<true>(index, chain, z[0], term * share * sign, edge, root_density);
            }
        });
        out.add(PAYOFF, paid * sign);
        out.add(PAID, chance);
        out.add(FORWARD, forward);
        if constexpr (WithGreeks) tangents.finish(out, splat<Real>(1), slope > S(1e-30) ? S(1) / slope : Real{});
    }

    // Where the sum crosses zero. Every positive term loads more than every negative one, so the log of their ratio
    // rises, nearly in a straight line. Newton's method runs on that, inside a bracket, from the sides at
    // the first guess.
    static INLINE Real crossing(const Job& job, Scratch<Real> terms, Sides sides) {
        const S *weights = static_cast<const S*>(job.payoff), *loadings = static_cast<const S*>(job.loadings);
        const S constant = S(job.constant), close = is_single<Real> ? S(1e-3) : S(1e-4);
        Real root = splat<Real>(job.root_guess), low = splat<Real>(-40), high = splat<Real>(40), moved = splat<Real>(1);
        for (int attempt = 0; attempt < 60 && any(moved > close); ++attempt) {
            if (attempt) sides = Sides(constant);
            for (int index = 0; attempt && index < job.steps; ++index) {
                const S loading = loadings[index];
                sides.add(terms[index] * exp_of(min_of(root * loading - loading * loading / 2, splat<Real>(60))), weights[index], loading);
            }
            const auto [gains, losses, gain_slope, loss_slope] = sides;
            const Real excess = log_of(gains) - log_of(losses);
            high = excess > S(0) ? root : high;
            low = excess > S(0) ? low : root;
            const Real newton = root - excess / max_of(gain_slope / gains - loss_slope / losses, splat<Real>(1e-30));
            const Real next = (newton >= low) & (newton <= high) ? newton : (low + high) * S(0.5);
            // A lane that has converged stays put, so that its result does not depend on its neighbours.
            const auto moving = moved > close;
            moved = moving ? abs_of(next - root) : moved;
            root = moving ? next : root;
        }
        return root;
    }
};

template <class Real> using Conditional = Conditioned<Real, false>;
template <class Real> using ConditionalPathwise = Conditioned<Real, true>;
