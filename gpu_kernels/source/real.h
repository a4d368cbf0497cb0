// What holds for any lane type: a scalar in a CUDA thread, or a vector on a CPU.
// Each build has its own lanes.h and elementary.h: see cuda/ and cpu_fallback/source/.
#pragma once
#include "lanes.h"

template <class Real> using ScalarOf = typename Lanes<Real>::Scalar;
template <class Real> using WordOf = typename Lanes<Real>::Word;
template <class Real> constexpr bool is_single = sizeof(ScalarOf<Real>) == 4;

template <class Real> INLINE Real splat(double value) { return Lanes<Real>::splat(ScalarOf<Real>(value)); }

template <class Real> INLINE Real polynomial(Real, double last) { return splat<Real>(last); }

// Coefficients run from the constant term upwards.
template <class Real, class... Higher> INLINE Real polynomial(Real x, double lowest, Higher... higher) {
    return polynomial(x, higher...) * x + ScalarOf<Real>(lowest);
}

template <class Real> struct Scratch {
    Real* data;
    int stride;

    INLINE Real& operator[](int row) const { return data[Lanes<Real>::interleaved_scratch ? u64(row) * stride : row]; }
    INLINE Scratch from(int row) const { return {&(*this)[row], stride}; }
};
