"""Conditioning on the geometric average."""

import math

import numpy as np
from scipy.special import ndtr

from asian_pricer.core.arrays import Floats
from asian_pricer.core.black import normal_cdf
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.lognormal_sum import LognormalSum

_FAR = 80.0


def price(problem: Problem) -> float:
    """Price the option on E[A given G].

    Curran (1994), "Valuing Asian and portfolio options by conditioning on the geometric mean price".
    """
    total = LognormalSum.of(problem)
    _, log_variance, covariances = total.geometric()
    return conditional_price(total, covariances / math.sqrt(log_variance or 1.0))


def conditional_price(total: LognormalSum, loadings: Floats) -> float:
    """Return the price conditional on the geometric average G, which is Curran's lower bound.

    `loadings` are each log's covariance with the standardised ln G. None is negative.
    """
    sign, root = total.sign, _exercise_boundary(total.amounts, loadings, total.strike)
    paid = total.amounts @ ndtr(sign * (loadings - root)) - total.strike * normal_cdf(-sign * root)
    return total.scale * max(sign * float(paid), 0.0)


def _exercise_boundary(amounts: Floats, loadings: Floats, strike: float) -> float:
    """Return the score at which E[A given G] is the strike. Its log is convex, so Newton's method cannot fail."""
    if strike <= 0:
        return -_FAR
    halves = loadings / 2
    score = float(halves.max())
    for _ in range(100):
        parts = amounts * np.exp(loadings * (score - halves))
        mean, slope = float(parts.sum()), float(parts @ loadings)
        if not slope > 0:
            return -_FAR if mean >= strike else _FAR
        step = max(math.log(mean / strike) * mean / slope, -100 / float(loadings.max()))
        score -= step
        # The price is stationary at the root, so its error is of the order of step ** 4.
        if abs(step) < 1e-4 or score < -_FAR:
            break
    return score
