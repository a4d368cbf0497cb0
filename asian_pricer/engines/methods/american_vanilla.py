"""A vanilla that can be exercised at any time, on a grid of the spot alone."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from asian_pricer.core.arrays import Floats, steps_over
from asian_pricer.core.black import black, black_each
from asian_pricer.core.limits import check_memory
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.finite_differences import Repricing
from asian_pricer.engines.greeks.stencils import BumpSizes
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.engines.methods.grids import weights_at
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.exercise import gain_today, payoff_today
from asian_pricer.schema.method import Method

PROMISED_ACCURACY = 2e-5
_REACH = 5.5
_FOCUS = 0.1
_BUMPS = BumpSizes(spot=0.004, other=4e-3)


def settings(problem: Problem, method: Method) -> Method:
    """Return the method with its grid's size filled in."""
    method = method.with_settings(points=method.points or 800, steps=method.steps or 320)
    check_memory(30 * (method.points or 0), "method.points")
    check_memory(20 * (method.steps or 0), "method.steps")
    return method


def seconds(problem: Problem, method: Method) -> float:
    """Estimate how long a price takes."""
    return 1.5 * ((method.steps or 0) + len(problem.pillars())) * (5e-5 + 7e-8 * (method.points or 0))


def price(problem: Problem, method: Method) -> Estimate:
    value, rougher = _price_on_two_grids(problem, method, problem)(problem)
    value, error = max(value, payoff_today(problem)), abs(value - rougher) + 5e-7 * problem.level
    if error > PROMISED_ACCURACY * problem.level:
        warning = Message(
            "inaccurate_price",
            "The price may be off by {error:.2g}. For more accuracy use pde and raise {method.steps} and points.",
            error=error,
        )
        return Estimate(value, error, (warning,))
    return Estimate(value, error)


def repricing(problem: Problem, method: Method, value: float) -> Repricing:
    """Return how to price the bumped problems. An option that is exercised today is worth its gain."""
    if 0 < value <= gain_today(problem) + 1e-10 * problem.level:
        return Repricing.smooth(gain_today)
    at_any_spot, index = _price_on_two_grids(problem, method, problem), problem.used[0]

    def reprice(bumped: Problem) -> tuple[float, float]:
        same_grid = bumped is problem or bumped.underlyings[index].spot != problem.underlyings[index].spot
        return (at_any_spot if same_grid else _price_on_two_grids(bumped, method, problem))(bumped)

    return Repricing(reprice, _BUMPS, 1e-3, noise=None)


def _price_on_two_grids(problem: Problem, method: Method, base: Problem) -> Callable[[Problem], tuple[float, float]]:
    """Return a function of any nearby spot that gives the extrapolated price, and that of the finer grid alone."""
    index = problem.used[0]
    points, steps = (math.ceil((setting or 0) / 2) for setting in (method.points, method.steps))
    grids = [_moneyness(base, points, level) for level in (1, 2)]
    premiums = [
        _early_exercise_premium(problem, grid, _times(problem, steps, level))
        for level, grid in enumerate(grids, start=1)
    ]

    def prices(moved: Problem) -> tuple[float, float]:
        underlying, expiry = moved.underlyings[index], np.array([moved.expiry])
        ratio = np.array([underlying.spot / problem.underlyings[index].spot])
        forward, variance = underlying.share * moved.forwards(index, expiry)[0], moved.variances(index, expiry)[0]
        european = moved.discount * black(moved.sign, forward, moved.strike, variance)
        coarse, fine = (_read_grid(grid, premium, ratio) for grid, premium in zip(grids, premiums, strict=True))
        return european + max(fine + (fine - coarse) / 3, 0.0), european + fine

    return prices


def _read_grid(grid: Floats, values: Floats, point: Floats) -> float:
    first = int(np.clip(np.abs(grid - point).argmin() - 2, 0, len(grid) - 5))
    return float(values[first : first + 5] @ np.ravel(weights_at(point, grid[first : first + 5])))


def _moneyness(problem: Problem, points: int, refinement: int) -> Floats:
    """Return the grid of prices over their forwards. Nodes crowd about today's, which is one of them."""
    index, ends = problem.used[0], np.array([0.0, problem.expiry])
    variance = float(problem.variances(index, ends)[1])
    deviation, drift = math.sqrt(variance), abs(float(np.diff(np.log(problem.forwards(index, ends)))[0]))
    # Against a strong drift, the boundary of exercise matters only within a thin layer.
    focus, reach = (
        _FOCUS * min(deviation, 1.0, variance / (drift or 1e-300)),
        min(_REACH * deviation + variance / 2, 100.0),
    )
    half = math.ceil(points / 2) * refinement
    grid: Floats = np.exp(focus * np.sinh(np.arange(-half, half + 1) * (math.asinh(reach / focus) / half)))
    return grid


def _times(problem: Problem, steps: int, refinement: int) -> Floats:
    """Return times whose steps are short near expiry, where the exercise boundary moves fastest, and near today, where
    it matters most.
    """
    bends = sorted(
        {0.0, problem.expiry, *(t for t in (*problem.pillars(), *(problem.window or ())) if t < problem.expiry)}
    )
    angles = np.arccos(1 - 2 * np.array(bends) / problem.expiry)
    counts = steps_over(np.diff(angles), steps) * refinement
    pieces = [np.linspace(*ends, count + 1)[1:] for ends, count in zip(pairwise(angles), counts, strict=True)]
    times: Floats = problem.expiry * np.sin(np.concatenate([[0.0], *pieces]) / 2) ** 2
    times[np.append(0, counts.cumsum())] = bends
    return times


def _early_exercise_premium(problem: Problem, grid: Floats, times: Floats) -> Floats:
    """Return what early exercise adds to the European price, discounted to today. It is smooth where the payoff is not.

    A price over its forward has no drift, and with variance for a clock the premium solves u_v + m^2 u_mm / 2 = 0.
    Steps are BDF2.
    """
    index, (opens, closes) = problem.used[0], problem.window or (0.0, 0.0)
    forwards = problem.underlyings[index].share * problem.forwards(index, times)
    variances, discounts = problem.variances(index, times), np.exp(-problem.rate.accrual(times))
    finals, strike, discount = forwards[-1] * grid, max(problem.strike, 1e-300), problem.discount
    owed = max(-problem.strike, 0.0) * (problem.sign > 0)  # what a negative strike adds to a call
    # Each row is scaled so that the matrix is symmetric. The two ends are so heavy that they do not move.
    couplings = 1 / np.diff(grid)
    masses = np.gradient(grid) * 2 / grid**2
    masses[[0, -1]] *= 1e20
    stiffness = np.append(couplings, 0.0) + np.append(0.0, couplings)
    premium, later = np.zeros((2, len(grid)))
    last_step = 0.0
    for position in range(len(times) - 2, -1, -1):
        step = variances[position + 1] - variances[position]
        ratio = (
            step / last_step if step < 4 * last_step and times[position + 1] != closes else 0.0
        )  # else of first order
        known = premium + ratio**2 / (1 + 2 * ratio) * (premium - later)
        step, last_step, later = step * (1 + ratio) / (1 + 2 * ratio), step, premium
        diagonal, beside = masses + step * stiffness, -step * couplings
        pivots, factors, _ = dpttrf(diagonal, beside)
        premium = dpttrs(pivots, factors, masses * known)[0]
        if opens <= times[position] <= closes:
            gains = discounts[position] * problem.sign * (forwards[position] * grid - problem.strike)
            gains -= discount * (black_each(problem.sign, finals, strike, variances[-1] - variances[position]) + owed)
            excess = gains - premium
            if times[position] < closes and excess.max() > 0:
                upward = _lift(excess[::-1], dpttrf(diagonal[::-1], beside[::-1])[1])[::-1]
                premium += np.maximum(_lift(excess, factors), upward)
            premium = np.maximum(premium, gains)
    return premium


def _lift(excess: Floats, factors: Floats) -> Floats:
    """Return what exercise adds below the nodes where it is best, exactly, within an implicit step.

    Holding the value up at one node lifts those below it by the elimination's factors, so the boundary is the node that
    lifts them most. This is Brennan and Schwartz (1977), "The valuation of American put options", with no loop.
    """
    decays = np.append(0.0, np.log(np.maximum(-factors, 1e-300)).cumsum())
    boundary = int((np.log(np.maximum(excess, 1e-300)) + decays - 1e9 * (excess <= 0)).argmax())
    lift = np.zeros(len(excess))
    lift[:boundary] = excess[boundary] * np.exp(np.maximum(decays[boundary] - decays[:boundary], -200.0))
    return lift
