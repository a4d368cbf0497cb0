// One launch's arguments, and a path's view of the sums. layout.py mirrors Job.
#pragma once
#include "real.h"

// Given a seed, a GPU would work these out again at every step.
struct PhiloxKeys {
    u32 by_round[10][2];
};

// asian_pricer/engines/paths/plan.py describes each field. A table that a plan does not have is null.
struct Job {
    const void *model, *payoff, *shares, *mixing, *directions, *functionals, *loadings, *at_guess, *tangents;
    const u32 *sobol, *scrambles;
    PhiloxKeys keys;
    double sign, constant, terminal, start, start_variance, bandwidth, root_guess, threshold, average_share, payout;
    double log_likelihood, control_offsets[4], control_deviations[2];
    int model_width, mixing_stride, steps, assets, draws, factors, integrated, antithetic, coarsened, shifted, columns, groups;
    int average, pays, knocks_in;

    void* scratch;
    double *sums, *folded;
    u64 first, count;
    int slots;       // columns of `sums` are this far apart
    int first_slot;  // a launch may cover only some of the slots
    int threads;     // and has scratch memory for this many
};

enum Column {
    PAYOFF, PAID, FORWARD, LEAN, SQUARED_RESIDUAL, GEOMETRIC_CONTROL, EUROPEAN_CONTROL, THETA, RHO, DIVIDEND_RHO, FIRST_DELTA
};
constexpr int REPLICATES = 32;

template <class Real> struct Output {
    double* sums;
    int stride;
    Real weight;

    INLINE void add(int column, Real value) const { Lanes<Real>::accumulate(sums + u64(column) * stride, weight * value); }
};
