"""Bounds that an arithmetic option's price cannot cross. They are derived for a call; puts follow by parity."""

import math
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from asian_pricer.core.arrays import Floats
from asian_pricer.core.black import ROOT_TWO_PI, black, black_each, normal_cdf
from asian_pricer.core.compiled import compiled_loops
from asian_pricer.core.messages import Message
from asian_pricer.engines.methods.curran import conditional_price
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.continuous import limit_of_schedules
from asian_pricer.model.problem.lognormal_sum import LognormalSum

LOWER = ("geometric_lower", "rogers_shi_lower")
UPPER = ("geometric_upper", "vanilla_strip_upper", "rogers_shi_upper", "nielsen_sandmann_upper")
_NAMES = (*LOWER, *UPPER)
_CHECK_SECONDS = 0.02
_MOST_COMPILED_FIXINGS = 128
_BLOCK = 2**20
_SPACING = 0.4


def all_bounds(problem: Problem, tolerance: float = 1e-9) -> dict[str, float]:
    """Return every lower and upper bound on a price, by name."""
    if problem.window is None:
        values = _discrete_bounds(problem)
    else:
        values = limit_of_schedules(problem, _discrete_bounds, tolerance * problem.level, 512).value
    return dict(zip(_NAMES, np.maximum(values, 0.0).tolist(), strict=True))


def tightest_bounds(bounds: dict[str, float]) -> tuple[float, float]:
    """Return the highest lower bound and the lowest upper bound."""
    lower = max(bound for name, bound in bounds.items() if name.endswith("lower"))
    return lower, max(lower, min(bound for name, bound in bounds.items() if name.endswith("upper")))


def bound_warnings(problem: Problem, price: float) -> list[Message]:
    """Return a warning, if an approximation's price lies outside the bounds."""
    slack = (1e-6 if problem.window else 1e-9) * problem.level
    if problem.window:
        values = limit_of_schedules(problem, _quick_bounds, slack, 512).value.tolist()
    else:
        values = _quick_bounds(problem)
    lower, upper = tightest_bounds(dict(zip(_NAMES, values, strict=True)))
    if lower - slack <= price <= upper + slack:
        return []
    side, bound = ("below the lower", lower) if price < lower else ("above the upper", upper)
    return [
        Message(
            "outside_bounds",
            "This approximation lies {side} no-arbitrage bound, {bound:.8g}. Use auto for the true price.",
            side=side,
            bound=bound,
        )
    ]


def seconds(problem: Problem) -> float:
    """Estimate how long the bounds take."""
    return 2e-4 + 1.5e-8 * problem.term_count(512) ** 2


class BoundsLoop(Protocol):
    """The compiled twin of the bounds of a call on one price."""

    def call_bounds(self, amounts: Floats, weights: Floats, variances: Floats, strike: float) -> list[float]: ...


def _quick_bounds(problem: Problem) -> list[float]:
    """Return bounds that are quick enough to check each approximation against."""
    core: BoundsLoop | None = compiled_loops()
    if core and problem.single and len(problem.times) <= _MOST_COMPILED_FIXINGS:
        total = LognormalSum.of(problem)
        certain = 0.0 if total.variances[0] else total.amounts[total.variances == 0].sum()
        if total.weights.all() and total.strike > certain and 0 < total.variances[-1] < 100:
            calls = core.call_bounds(total.amounts, total.weights, total.variances, total.strike)
            parity = total.from_call(0.0)
            return [max(total.scale * call + parity, 0.0) for call in calls]
    return [max(bound, 0.0) for bound in _discrete_bounds(problem, cheaply=seconds(problem) > _CHECK_SECONDS).tolist()]


def _discrete_bounds(problem: Problem, *, cheaply: bool = False) -> Floats:
    """Return the bounds of Kemna and Vorst (1990); Rogers and Shi (1995), "The value of an Asian option"; and Nielsen
    and Sandmann (2003), "Pricing bounds on Asian options".

    `cheaply` leaves out those that cost O(n^2).
    """
    total = LognormalSum.of(problem)
    mean, strike = total.mean, total.strike
    if strike <= 0 or mean <= 0 or not total.variances.any():
        return np.full(6, total.from_call(max(mean - strike, 0.0)))
    geometric_mean, log_variance, covariances = total.geometric()
    deviation = math.sqrt(log_variance) or 1e-150
    loadings = covariances / deviation
    geometric = black(1.0, geometric_mean, strike, log_variance)
    conditional = conditional_price(total, loadings)
    live = total.weights > 0
    mix = total.weights[live] / total.weights.sum()
    strip = float(mix @ black_each(1.0, total.amounts[live] / mix, strike, total.variances[live]))
    # Above this score G, and so A, is over the strike, and conditioning loses nothing.
    certain = (math.log(strike) - math.log(geometric_mean or 1e-300) + log_variance / 2) / deviation
    everywhere, below = (math.inf, math.inf) if cheaply else _conditioning_errors(total, loadings, certain)
    # No call is worth more than the average itself; that also stands in where the terms overflow.
    ceiling = total.from_call(mean)
    return np.array(
        [
            total.from_call(geometric),
            conditional,
            total.from_call(geometric + mean - geometric_mean),
            total.from_call(strip),
            np.fmin(conditional + total.scale * everywhere, ceiling),
            np.fmin(conditional + total.scale * below, ceiling),
        ]
    )


def _conditioning_errors(total: LognormalSum, loadings: Floats, certain: float) -> tuple[float, float]:
    """Return half the expected deviation of A given G; and the same only below a score, through Cauchy-Schwarz."""
    scores = np.arange(-7.0, 7.0 + loadings.max(), _SPACING)
    means = total.amounts[:, None] * np.exp(loadings[:, None] * (scores - loadings[:, None] / 2))
    variances, below = np.zeros(len(scores)), 0.0
    height = max(1, _BLOCK // len(loadings))
    for first in range(0, len(loadings), height):
        rows = slice(first, first + height)
        explained = loadings[rows, None] * loadings
        residual = np.expm1(total.covariance_rows(rows) - explained)
        variances += (means[rows] * (residual @ means)).sum(axis=0)
        residual *= np.exp(explained) * ndtr(certain - loadings[rows, None] - loadings)
        below += float(total.amounts[rows] @ residual @ total.amounts)
    everywhere = np.sqrt(np.maximum(variances, 0.0)) @ np.exp(scores * scores / -2) * (_SPACING / ROOT_TWO_PI)
    return float(everywhere) / 2, float(np.sqrt(np.maximum(below, 0.0) * normal_cdf(certain))) / 2
