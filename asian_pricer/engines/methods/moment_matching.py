"""The arithmetic average as a lognormal: `levy`, `haug_haug_margrabe` and `turnbull_wakeman`."""

import math

import numpy as np

from asian_pricer.core.arrays import increments
from asian_pricer.core.black import normal_density
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.lognormal_sum import LognormalSum


def price(problem: Problem) -> float:
    """Match the first two moments.

    Levy (1992), "Pricing European average rate currency options";
    Haug, Haug and Margrabe (2003), "Asian pyramid power".
    """
    total = LognormalSum.of(problem)
    return total.lognormal_price(total.mean, total.matched_log_variance())


def price_with_four_moments(problem: Problem) -> float:
    """Add the Edgeworth terms for the skewness and kurtosis that the lognormal misses.

    Turnbull and Wakeman (1991), "A quick algorithm for pricing European average options".
    """
    total = LognormalSum.of(problem)
    mean, variance = total.mean, total.matched_log_variance()
    matched = total.lognormal_price(mean, variance)
    if total.strike <= 0 or variance <= 0:
        return matched
    third, fourth = _higher_moments(total)
    _, matched_third, matched_fourth = _central_moments(variance)
    strike, deviation = total.strike / mean, math.sqrt(variance)
    score = (math.log(strike) + variance / 2) / deviation
    density = normal_density(score) / (strike * deviation)
    decay = 1 + score / deviation
    slope = -density * decay / strike
    curvature = density * (decay * (decay + 1) - 1 / variance) / strike**2
    correction = -(third - matched_third) / 6 * slope + (fourth - matched_fourth) / 24 * curvature
    return matched + total.scale * mean * correction


def _central_moments(log_variance: float) -> tuple[float, float, float]:
    """Return the second to fourth of a lognormal with mean 1, written so that nothing cancels at a small variance."""
    e = math.expm1(log_variance)
    return e, e * e * (3 + e), e * e * (3 + e * (16 + e * (15 + e * (6 + e))))


def _higher_moments(total: LognormalSum) -> tuple[float, float]:
    """Return the third and fourth central moments of the sum over its mean, by nesting it as R1 (a1 + R2 (a2
    + ...)).
    """
    mean = m2 = m3 = m4 = 0.0
    steps = np.column_stack([total.amounts / total.mean, increments(total.variances)])
    for amount, variance in steps[::-1].tolist():
        mean += amount
        r2, r3, r4 = _central_moments(variance)
        # R (mean + D) - mean = R D + mean (R - 1), where R and D are independent.
        m2, m3, m4 = (
            (1 + r2) * m2 + mean**2 * r2,
            (1 + 3 * r2 + r3) * m3 + 3 * mean * m2 * (2 * r2 + r3) + mean**3 * r3,
            (1 + 6 * r2 + 4 * r3 + r4) * m4
            + 4 * mean * m3 * (3 * r2 + 3 * r3 + r4)
            + 6 * mean**2 * m2 * (r2 + 2 * r3 + r4)
            + mean**4 * r4,
        )
    return m3, m4
