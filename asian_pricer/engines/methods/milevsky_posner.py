"""The arithmetic average as a reciprocal gamma."""

import math

from scipy.special import gammainc, gammaincc

from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.lognormal_sum import LognormalSum


def price(problem: Problem) -> float:
    """Match the first two moments.

    Milevsky and Posner (1998), "Asian options, the sum of lognormals, and the reciprocal gamma distribution".
    """
    total = LognormalSum.of(problem)
    mean, log_variance = total.mean, total.matched_log_variance()
    # Below this variance the two laws agree to rounding, and the gamma function loses its digits.
    if total.strike <= 0 or log_variance < 1e-13:
        return total.lognormal_price(mean, log_variance)
    shape = 2 + 1 / math.expm1(min(log_variance, 500))
    threshold = mean * (shape - 1) / total.strike
    paid = gammainc if total.sign > 0 else gammaincc
    return total.scale * total.sign * float(mean * paid(shape - 1, threshold) - total.strike * paid(shape, threshold))
