"""The least and the greatest price over all laws that have the average's first moments.

Lasserre, Prieto-Rumeau and Zervos (2006), "Pricing a class of exotic options via moments and SDP relaxations". Their
programme is solved here on a grid, and its dual polynomial is then checked between the points, so the bounds hold.
"""

import math
from decimal import Decimal, localcontext

import numpy as np
from numpy.polynomial import HermiteE
from numpy.polynomial.hermite_e import herme2poly, hermevander
from scipy.optimize import linprog
from scipy.special import factorial

from asian_pricer.core.arrays import Floats, increments
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.continuous import limit_of_schedules
from asian_pricer.model.problem.lognormal_sum import LognormalSum

NAMES = ("moments_lower", "moments_upper")
_POINTS = 1200


def seconds(problem: Problem, count: int) -> float:
    """Estimate how long the bounds take."""
    return count * (0.02 + 1e-6 * count * problem.term_count(1000))


def bounds(problem: Problem, count: int) -> tuple[float, float]:
    """Return the bounds for an average of one price.

    Fewer moments give bounds too, and may be all that rounding leaves of a heavy tail.
    """
    if problem.window is None:
        summary = _summarise_moments(problem, count)
    else:
        summary = limit_of_schedules(
            problem, lambda schedule: _summarise_moments(schedule, count), 1e-11, 256, slice(5, 8)
        ).value
    (mean, deviation, strike, scale, sign), moments = summary[:5].tolist(), summary[5:]
    edge = (strike - mean) / deviation
    lower, upper = max(edge, 0.0), strike / deviation
    for order in range(2, count + 1, 2):
        if np.isfinite(moments[: order + 1]).all():
            upper = min(upper, _largest_expectation(moments[: order + 1], -mean / deviation, edge, 1.0))
            lower = max(lower, -_largest_expectation(moments[: order + 1], -mean / deviation, edge, -1.0))
    parity = (sign > 0) * (mean - strike)
    return scale * max(deviation * lower + parity, 0.0), scale * max(deviation * max(upper, lower) + parity, 0.0)


def _summarise_moments(problem: Problem, count: int) -> Floats:
    """Return the sum's mean and deviation, its strike, scale and sign, and then its standardised moments from the
    zeroth.
    """
    total = LognormalSum.of(problem)
    with localcontext(prec=30 + 8 * count):  # the central moments are small differences of these
        raw = [Decimal(1), *[Decimal(0)] * count]
        for amount, variance in zip(
            total.amounts[::-1].tolist(), increments(total.variances)[::-1].tolist(), strict=True
        ):
            growth = Decimal(variance).exp()
            raw = [
                moment * growth ** (k * (k - 1) // 2) for k, moment in enumerate(_shift_moments(raw, Decimal(amount)))
            ]
        central = _shift_moments(raw, -raw[1])
        deviation = central[2].sqrt()
        moments = [float(moment / deviation**k) for k, moment in enumerate(central)]
    return np.array([total.mean, float(deviation), total.strike, total.scale, total.sign, *moments])


def _shift_moments(moments: list[Decimal], by: Decimal) -> list[Decimal]:
    """Return the moments of the same variable plus a constant."""
    powers = [Decimal(1), *(by**k for k in range(1, len(moments)))]
    return [
        sum((math.comb(k, j) * powers[k - j] * moments[j] for j in range(k + 1)), Decimal(0))
        for k in range(len(moments))
    ]


def _largest_expectation(moments: Floats, floor: float, edge: float, side: float) -> float:
    """Return a bound on E[side * (edge - X)+], for X above `floor` with these moments; infinity if none is found."""
    order = len(moments) - 1
    norms = np.sqrt(factorial(np.arange(order + 1)))
    means = np.array([herme2poly(np.eye(k + 1)[k]) @ moments[: k + 1] for k in range(order + 1)]) / norms
    far = 40 * max(moments[-1] ** (1 / order), abs(edge))
    points = np.append(2 * np.sinh(np.linspace(math.asinh(max(floor, -far) / 2), math.asinh(far / 2), _POINTS)), edge)
    basis = hermevander(points, order) / norms
    sizes = np.abs(basis).max(axis=1)
    columns, payoffs = (basis / sizes[:, None]).T, side * np.maximum(edge - points, 0.0) / sizes
    # Mass that escapes to infinity can supply any part of the last moment.
    solved = linprog(-payoffs, columns[-1:], means[-1:], columns[:-1], means[:-1], method="highs-ds")
    if not solved.success:
        return math.inf
    dual = -np.append(solved.eqlin.marginals, solved.ineqlin.marginals)
    dual[-1] = max(dual[-1], 1e-12 / max(abs(means[-1]), 1.0))
    ceiling, short = HermiteE(dual / norms), 0.0
    for low, high, room in ((floor, edge, ceiling - HermiteE([side * edge, -side])), (edge, math.inf, ceiling)):
        turns = room.deriv().roots().real.clip(low, high)
        short = max(short, -float(room(np.append(turns, [low, edge])).min()))
    return float(dual @ means) + short + 1e-12 * float(np.abs(dual) @ np.abs(means))
