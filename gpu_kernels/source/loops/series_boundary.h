// Derivatives in the constant of the sum's density times a moment, over that density.
// asian_pricer/engines/methods/lognormal_sum/moments.py is the readable version.
#pragma once
#include "real.h"

template <class Real> struct MomentOf {  // and its derivatives in z
    Real value, first, second, third;
};

template <class Real> struct Boundary {
    typedef MomentOf<Real> Moment;
    Real per_slope, bend, decay, decay_slope;

    INLINE Real first_derivative(const Moment& m, Real loading = Real{}) const { return -(m.first + (decay + loading) * m.value) * per_slope; }

    INLINE Real second_derivative(const Moment& m, Real loading = Real{}) const {
        const Real rate = decay + loading;
        return (m.second + (2 * rate - bend) * m.first + (rate * (rate - bend) + decay_slope) * m.value) * per_slope * per_slope;
    }

    INLINE Real third_derivative(const Moment& m, Real loading = Real{}) const {
        const Real rate = decay + loading - bend, square = rate * rate;
        const Real sum = m.third + 3 * rate * m.second + 3 * (square - 1) * m.first + (square - 3) * rate * m.value;
        return -sum * per_slope * per_slope * per_slope;
    }

    INLINE Real fourth_derivative(const Moment& m, Real fourth) const {
        const Real rate = decay - 1.5 * bend, square = rate * rate, per_square = per_slope * per_slope;
        const Real higher = fourth + 4 * rate * m.third + 6 * (square - 1) * m.second;
        return (higher + 4 * (square - 3) * rate * m.first + (square * (square - 6) + 3) * m.value) * per_square * per_square;
    }
};
