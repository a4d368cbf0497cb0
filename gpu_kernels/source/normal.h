// The normal distribution.
#pragma once
#include "elementary.h"

template <class Real> INLINE Real normal_density(Real x) {
    return exp_of(x * x * ScalarOf<Real>(-0.5)) * ScalarOf<Real>(0.3989422804014327);
}

// The upper tail over the density, for x >= 0. A Chebyshev fit in 4 / (4 + x), good to 2e-7 or 1e-14 up to x = 43.
template <class Real> INLINE Real mills_ratio(Real x) {
    typedef ScalarOf<Real> S;
    const Real t = S(4) / (x + S(4)), u = t + t - S(1);
    Real fit;
    if constexpr (is_single<Real>)
        fit = polynomial(u, 0.1888212801, 0.15197412, 0.09678446405, 0.04663137725, 0.01509835481, 0.00187933542,
                         -0.0008681030532, -0.000392955145, 3.175416032e-5, 4.038036288e-5);
    else
        fit = polynomial(u, 0.18882128260393807, 0.15197416049295881, 0.096784350185511468, 0.046630464491067549,
                         0.015099143724126689, 0.0018850472140040151, -0.00086992310687992916, -0.00040770430990188833,
                         3.333612603007318e-5, 5.7771904601729616e-5, -4.7685828700193356e-7, -8.779669369486049e-6,
                         1.7706261818023414e-7, 1.4659897914424443e-6, -1.5035423396278438e-7, -2.3728378103573422e-7,
                         5.5717658440090378e-8, 2.6095411190138232e-8, -1.0078614079865313e-8, 5.3349268698086495e-11);
    return fit * t * S(2.5066282746310002);
}

template <class Real> INLINE Real normal_cdf(Real x, Real density) {
    const Real tail = density * mills_ratio(abs_of(x));
    return x > ScalarOf<Real>(0) ? ScalarOf<Real>(1) - tail : tail;
}

template <class Real> INLINE Real normal_cdf(Real x) { return normal_cdf(x, normal_density(x)); }

// For differences of two. About zero, the two tails' errors meet as a jump, which single precision would show.
template <class Real> INLINE Real close_normal_cdf(Real x, Real density) {
    typedef ScalarOf<Real> S;
    if constexpr (!is_single<Real>) return normal_cdf(x, density);
    const Real square = x * x;
    const Real series = polynomial(square, 1, -1. / 6, 1. / 40, -1. / 336, 1. / 3456, -1. / 42240, 1. / 599040, -1. / 9676800);
    return square < S(1) ? x * S(0.3989422804014327) * series + S(0.5) : normal_cdf(x, density);
}

// The score whose upper tail is p <= 1/2: Abramowitz and Stegun 26.2.23, then a fourth-order correction.
template <class Real> INLINE Real upper_quantile(Real p) {
    typedef ScalarOf<Real> S;
    const Real t = sqrt_of(log_of(p) * S(-2));
    const Real x = abs_of(t - polynomial(t, 2.515517, 0.802853, 0.010328) / polynomial(t, 1, 1.432788, 0.189269, 0.001308));
    const Real gap = mills_ratio(x) - p / normal_density(x);
    return x + gap * (S(1) + gap * (x * S(0.5) + gap * (x * x * S(1.0 / 3) + S(1.0 / 6))));
}
