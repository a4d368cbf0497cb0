"""The matched lognormal, corrected by an expansion in the volatility."""

import math

import numpy as np

from asian_pricer.core.arrays import Floats, tail_sums
from asian_pricer.core.black import normal_density
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.lognormal_sum import LognormalSum
from asian_pricer.model.problem.terms import nested_covariance
from asian_pricer.schema.method import Method


def price(problem: Problem) -> float:
    """Price by the expansion of Ju (2002), "Pricing Asian and basket options via Taylor expansion".

    The letters are the paper's.
    """
    total = LognormalSum.of(problem)
    variance, f = total.matched_log_variance(), total.amounts / total.mean
    matched = total.lognormal_price(total.mean, variance)
    if total.strike <= 0 or variance <= 0:
        return matched
    pull = total.covariance_with(f)
    u1, u2, u3 = float(f @ pull), total.pair_sum(f, np.square), total.pair_sum(f, lambda c: c**3)
    squared = nested_covariance(total.variances**2, f) if total.matrix is None else total.matrix**2 @ f
    e1, e2, e3, e4 = f @ pull**2, f @ pull**3, (f * pull) @ total.covariance_with(f * pull), (f * pull) @ squared
    a1 = -u1 / 2
    a2 = 2 * a1**2 - u2 / 2
    a3 = 6 * a1 * a2 - 4 * a1**3 - u3 / 2
    b1, b2 = e1 / 2, a1**2 - a2 / 2
    c1, c2, c3 = -a1 * b1, e3 / 2 + u1 * u2 / 8 + e2 / 6, e4 / 2 + _triangles(total, f) / 6
    c4 = a1 * a2 - 2 * a1**3 / 3 - a3 / 6
    d2 = (10 * a1**2 + a2 - 6 * b1 + 2 * b2) / 2
    d2 -= 128 * a1**3 / 3 - a3 / 6 + 2 * a1 * b1 - a1 * b2 + 50 * c1 - 11 * c2 + 3 * c3 - c4
    d3 = 2 * a1**2 - b1 - (88 * a1**3 + 3 * a1 * (5 * b1 - 2 * b2) + 3 * (35 * c1 - 6 * c2 + c3)) / 3
    d4 = -20 * a1**3 / 3 + a1 * (b2 - 4 * b1) - 10 * c1 + c2
    deviation = math.sqrt(variance)
    score = math.log(total.mean / total.strike) / deviation - deviation / 2
    series = d2 - d3 + d4 + (d3 - d4) * score / deviation + d4 * (score**2 - 1) / variance
    return matched + total.scale * total.strike * normal_density(score) / deviation * float(series)


def seconds(problem: Problem, _: Method) -> float:
    """Estimate how long a price takes."""
    terms = problem.term_count(1000)
    return 3e-4 + 4e-7 * terms + (0 if problem.single else 1e-7 * terms**2 + 6e-11 * terms**3)


def _triangles(total: LognormalSum, f: Floats) -> float:
    """Return the sum of f f f C C C around every three terms.

    For one price, i <= j <= k gives C[i, i] ** 2 * C[j, j].
    """
    if total.matrix is not None:
        weighted = total.matrix * f
        return float(((weighted @ weighted) * weighted.T).sum())
    v, squares = total.variances, f * total.variances**2
    before, after = squares.cumsum() - squares, tail_sums(f) - f
    return float((f * v) @ (3 * before * (2 * after + f) + squares * (3 * after + f)))
