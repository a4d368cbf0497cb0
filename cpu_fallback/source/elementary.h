// exp, log, sine and cosine for vectors, which the C library lacks. The polynomials are Chebyshev fits, good to
// about one unit in the last place.
#pragma once
#include "real.h"

#if VECTOR_BITS == 512
// The forms with a mask spare GCC 12 a false warning of an undefined value.
INLINE Singles sqrt_of(Singles x) { return _mm512_maskz_sqrt_ps(0xFFFF, x); }
INLINE Doubles sqrt_of(Doubles x) { return _mm512_maskz_sqrt_pd(0xFF, x); }
INLINE Singles max_of(Singles a, Singles b) { return _mm512_maskz_max_ps(0xFFFF, a, b); }
INLINE Doubles max_of(Doubles a, Doubles b) { return _mm512_maskz_max_pd(0xFF, a, b); }
INLINE Singles min_of(Singles a, Singles b) { return _mm512_maskz_min_ps(0xFFFF, a, b); }
INLINE Doubles min_of(Doubles a, Doubles b) { return _mm512_maskz_min_pd(0xFF, a, b); }
#elif VECTOR_BITS == 256
INLINE Singles sqrt_of(Singles x) { return _mm256_sqrt_ps(x); }
INLINE Doubles sqrt_of(Doubles x) { return _mm256_sqrt_pd(x); }
// GCC turns a comparison with a constant into a blend, which is slower than these.
INLINE Singles max_of(Singles a, Singles b) { return _mm256_max_ps(a, b); }
INLINE Doubles max_of(Doubles a, Doubles b) { return _mm256_max_pd(a, b); }
INLINE Singles min_of(Singles a, Singles b) { return _mm256_min_ps(a, b); }
INLINE Doubles min_of(Doubles a, Doubles b) { return _mm256_min_pd(a, b); }
#else
template <class Real> INLINE Real sqrt_of(Real x) {
    for (int lane = 0; lane < Lanes<Real>::count; ++lane) x[lane] = std::sqrt(x[lane]);
    return x;
}
template <class Real> INLINE Real max_of(Real a, Real b) { return a > b ? a : b; }
template <class Real> INLINE Real min_of(Real a, Real b) { return a < b ? a : b; }
#endif

template <class Real> INLINE Real abs_of(Real x) {
    typedef typename Lanes<Real>::Bits Bits;
    return Real(Bits(x) & ~Bits(-Real{}));
}

template <class Real> constexpr int MANTISSA_BITS = is_single<Real> ? 23 : 52;
// Adding this leaves a small whole number in the last bits of the mantissa.
template <class Real> constexpr ScalarOf<Real> ROUNDER = is_single<Real> ? 0x1.8p23 : 0x1.8p52;

template <class Real> INLINE Real exp_of(Real x) {
    typedef ScalarOf<Real> S;
    typedef typename Lanes<Real>::Bits Bits;
    constexpr double limit = is_single<Real> ? 86 : 700;
    constexpr S log2_e = S(1.4426950408889634);
    x = min_of(max_of(x, splat<Real>(-limit)), splat<Real>(limit));
    const Real rounded = x * log2_e + ROUNDER<Real>, rest = x * log2_e - (rounded - ROUNDER<Real>);
    Real power;
    if constexpr (is_single<Real>)
        power = polynomial(rest, 1, 0.693147188, 0.2402265076, 0.05550357114, 0.009618082557, 0.001339086336, 0.0001545316295);
    else
        power = polynomial(rest, 1, 0.69314718055994531, 0.24022650695910098, 0.055504108664821594, 0.0096181291076068885,
                           0.0013333558146416935, 0.0001540353044173605, 1.5252733829836118e-5, 1.321544258792169e-6,
                           1.0178062445845774e-7, 7.0725859492692237e-9, 4.4549605981865184e-10);
    return Real(Bits(power) + (Bits(rounded) << MANTISSA_BITS<Real>));
}

// For x above zero. The mantissa is brought within a factor of root 2 of 1, where 2 atanh((m - 1) / (m + 1)) is short.
template <class Real> INLINE Real log_of(Real x) {
    typedef ScalarOf<Real> S;
    typedef typename Lanes<Real>::Bits Bits;
    typedef typename Lanes<Real>::Mask Signed;
    const Bits shifted = Bits(x) - Bits(splat<Real>(0.7071067811865476));
    const Bits exponent_bits = shifted & (~Bits{} << MANTISSA_BITS<Real>);
    const Real mantissa = Real(Bits(x) - exponent_bits), ratio = (mantissa - S(1)) / (mantissa + S(1));
    if constexpr (is_single<Real>)
        return __builtin_convertvector(Signed(exponent_bits), Real) * S(0.6931471805599453 * 0x1p-23) +
               ratio * polynomial(ratio * ratio, 2, 0.6666681534, 0.3997485052, 0.2992439048);
    else {
        // AVX2 can neither shift signed 64-bit lanes nor convert them, so the exponent goes through the mantissa.
        const Bits biased = (shifted + Bits(splat<Real>(1))) >> MANTISSA_BITS<Real>;
        const Real exponent = Real(biased | Bits(splat<Real>(ROUNDER<Real>))) - (ROUNDER<Real> + 1023);
        return exponent * 0.6931471805599453 +
               ratio * polynomial(ratio * ratio, 2, 0.66666666666667646, 0.39999999999302338, 0.2857142876064168,
                                  0.22222197056726047, 0.18183631680229329, 0.15312528148364191, 0.14809710360655277);
    }
}

template <class Real> INLINE Real quick_log_of(Real x) { return log_of(x); }

// For half_turns between -1/2 and 1/2.
template <class Real> INLINE void sin_cos_of(Real half_turns, Real& sine, Real& cosine) {
    const Real angle = half_turns * ScalarOf<Real>(3.141592653589793), square = angle * angle;
    if constexpr (is_single<Real>) {
        sine = angle * polynomial(square, 0.9999999957, -0.1666665795, 0.008333050171, -0.0001980901741, 2.605107635e-6);
        cosine = polynomial(square, 0.999999953, -0.4999990478, 0.04166357316, -0.001385362954, 2.315241666e-5);
    } else {
        sine = angle * polynomial(square, 1, -0.16666666666666665, 0.0083333333333331864, -0.00019841269841208675,
                                  2.7557319211229607e-6, -2.505210689056952e-8, 1.605894087848656e-10,
                                  -7.6430265579716327e-13, 2.7215749422983443e-15);
        cosine = polynomial(square, 1, -0.49999999999999974, 0.041666666666663882, -0.001388888888877299,
                            2.4801587277414924e-5, -2.7557316391025751e-7, 2.0876561839933163e-9,
                            -1.1462901901757275e-11, 4.608977003001797e-14);
    }
}
