// The exact step of the Gaussian models. ChainRows in asian_pricer/engines/paths/plan.py explains the row.
#pragma once
#include "elementary.h"
#include "job.h"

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
