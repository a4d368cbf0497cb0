// How a payoff ends.
#pragma once
#include "elementary.h"
#include "job.h"

template <class Real> INLINE void add_payoff(const Output<Real>& out, Real unfloored, Real forward) {
    out.add(PAYOFF, max_of(unfloored, Real{}));
    out.add(PAID, unfloored > ScalarOf<Real>(0) ? splat<Real>(1) : Real{});
    out.add(FORWARD, forward);
}
