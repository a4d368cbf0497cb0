"""Finite differences: one dimension for a European option, two for an American."""

import math

import numpy as np
from scipy.linalg.lapack import dgtsv

from asian_pricer.core.arrays import Floats, increments, steps_over, tail_sums
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import check_memory
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.finite_differences import Repricing
from asian_pricer.engines.greeks.stencils import BumpSizes
from asian_pricer.engines.methods import american_pde, american_vanilla, convolution
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.engines.methods.grids import weights_at
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.lognormal_sum import LognormalSum
from asian_pricer.schema.method import Method

_LEVELS = (1, 2, 4)
_STAGE = 1 - math.sqrt(0.5)
_FEWEST_POINTS = 48
_LAYER_VARIANCE = 2.0


def _exercises_at_any_time(problem: Problem) -> bool:
    return problem.american and problem.payoff == "vanilla" and problem.window is not None


def settings(problem: Problem, method: Method) -> Method:
    """Return the method with its grid's size filled in, or reject a size that does not fit."""
    if method.points is not None and method.points < _FEWEST_POINTS:
        raise InvalidRequestError(
            "method.points", Message("invalid_value", "give at least {least}", least=_FEWEST_POINTS)
        )
    if _exercises_at_any_time(problem):
        return american_vanilla.settings(problem, method)
    if problem.american:
        return american_pde.settings(problem, method)
    method = method.with_settings(points=method.points or 1200, steps=method.steps or 320)
    check_memory(20 * (method.points or 0), "method.points")
    check_memory(20 * (method.steps or 0), "method.steps")
    return method


def seconds(problem: Problem, method: Method) -> float:
    """Estimate how long a price takes."""
    if _exercises_at_any_time(problem):
        return american_vanilla.seconds(problem, method)
    if problem.american:
        return american_pde.seconds(problem, method)
    return ((method.steps or 0) + 4 * len(problem.times)) * (7e-5 + 8e-8 * (method.points or 0))


def price(problem: Problem, method: Method) -> Estimate:
    """Solve on three grids, each twice as fine as the last, and extrapolate."""
    if _exercises_at_any_time(problem):
        return american_vanilla.price(problem, method)
    if problem.american:
        return american_pde.price(problem, method)
    points, steps = (math.ceil((setting or 0) / _LEVELS[-1]) for setting in (method.points, method.steps))
    coarse, middle, fine = (european_price(problem, points, steps, level) for level in _LEVELS)
    value = fine + (fine - middle) / 3
    error = abs(value - middle - (middle - coarse) / 3) + abs(fine - middle) / 30 + 1e-10 * problem.level
    # At a high variance thin layers form where z meets q. Every grid misses them alike, so their changes mislead.
    if problem.variances(problem.used[0], np.array([problem.expiry]))[0] > _LAYER_VARIANCE:
        error += abs(value - convolution.price(problem, method).price)
    if error > 1e-4 * problem.level:
        warning = Message(
            "inaccurate_price",
            "The grid is too coarse for this trade: the price may be off by {error:.2g}. Use convolution.",
            error=error,
        )
        return Estimate(max(value, 0.0), error, (warning,))
    return Estimate(max(value, 0.0), error)


def repricing(problem: Problem, method: Method, value: float) -> Repricing:
    """Return how to price the bumped problems."""
    if _exercises_at_any_time(problem):
        return american_vanilla.repricing(problem, method, value)
    if problem.american:
        return american_pde.repricing(problem, method, value)
    return Repricing.as_it_is(lambda bumped: price(bumped, method).price, BumpSizes(spot=0.08, other=2e-3))


def european_price(problem: Problem, points: int, steps: int, refinement: int) -> float:
    """Solve the equation of Vecer (2001), "A new PDE approach for pricing arithmetic average Asian options". z is the
    value of the portfolio that will pay A - K, in units of the asset.

    With q the share of the average still to fix, and variance for a clock, the call solves u_v + (q - z)^2 u_zz / 2 =
    0. There is no drift term, so a low volatility does no harm. Time steps are TR-BDF2, which damps the payoff's kink.
    """
    total = LognormalSum.of(problem.discretise(steps, refinement))
    mean, intervals = total.mean, increments(total.variances)
    holdings = tail_sums(total.amounts) / mean
    start = 1 - total.strike / mean
    deviation = math.sqrt(intervals @ holdings**2)
    if start >= 1 or deviation == 0:
        return total.from_call(max(mean - total.strike, 0.0))
    z = _stretched_grid(start, deviation, float(total.variances[-1]), points, refinement)
    left, right = np.diff(z)[:-1], np.diff(z)[1:]
    below, above = 1 / (left * (left + right)), 1 / (right * (left + right))
    values = np.maximum(z, 0.0)
    counts = steps_over(intervals, steps) * refinement
    if problem.window:  # the cells are the time steps, but for the wait before the first
        counts[1:], counts[0] = 1, steps * refinement
    for interval, holding, count in zip(intervals[::-1], holdings[::-1], counts[::-1], strict=True):
        if interval > 0:
            rates = _STAGE * interval / count * (holding - z[1:-1]) ** 2
            values = _diffuse(values, rates * below, rates * above, count)
    first = int(np.clip(z.searchsorted(start) - 3, 0, len(z) - 6))
    near = slice(first, first + 6)
    return total.from_call(mean * float(values[near] @ np.ravel(weights_at(np.array([start]), z[near]))))


def _stretched_grid(start: float, deviation: float, variance: float, points: int, refinement: int) -> Floats:
    """Return the nodes of the grid in space.

    Nodes crowd about the kink at 0, which is one of them, and thin out logarithmically.
    """
    focus = min(deviation, 1.0) / 4
    highest = min(1.0, max(start, 0.0) + 8 * deviation)
    lowest = (1 - min(start, 0.0)) * math.exp(min(7 * math.sqrt(variance), 25.0)) - 1
    low, high = -math.asinh(lowest / focus), math.asinh(highest / focus)
    spacing = (high - low) / points
    nodes = np.arange(math.floor(low / spacing) * refinement, math.ceil(high / spacing) * refinement + 1)
    grid: Floats = focus * np.sinh(nodes * (spacing / refinement))
    return grid


def _diffuse(values: Floats, below: Floats, above: Floats, count: int) -> Floats:
    """Take `count` time steps with the two ends held. Both stages of TR-BDF2 solve with the same matrix."""
    lower, upper = np.append(-below, 0.0), np.append(0.0, -above)
    diagonal = np.concatenate(([1.0], 1 + below + above, [1.0]))
    for _ in range(count):
        half = dgtsv(lower, diagonal, upper, values)[3]
        values = dgtsv(lower, diagonal, upper, (1 + math.sqrt(2)) * half - math.sqrt(2) * values)[3]
    return values
