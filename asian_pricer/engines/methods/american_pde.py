"""American exercise, on a grid of spot and average."""

import math
from dataclasses import dataclass, replace

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import check_memory
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.finite_differences import Repricing
from asian_pricer.engines.greeks.stencils import BumpSizes
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.engines.methods.grids import lagrange_weights
from asian_pricer.model.problem import Problem, bumps
from asian_pricer.model.problem.exercise import (
    ExerciseDates,
    fixing_contribution,
    gain_today,
    payoff_today,
    unfloored_payoff,
)
from asian_pricer.model.problem.scales import Scales
from asian_pricer.schema.method import Method

PROMISED_ACCURACY = 2e-5
_REACH = 5.5
_NARROWEST = 1e-7
_BUMPS = BumpSizes(spot=0.1, other=5e-3)
_FEW_DATES = 26
_FOCUS = 0.03
_HERMITE_NODES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


def settings(problem: Problem, method: Method) -> Method:
    """Return the method with its grid's size filled in, or reject a size that does not fit."""
    if problem.window is None and method.steps is not None:
        raise InvalidRequestError(
            "method.steps",
            Message("unused_field", "this grid steps exactly from fixing to fixing; remove this, or set points"),
        )
    vanilla, steps = problem.payoff == "vanilla", problem.window and (method.steps or 96)
    variance = float(problem.variances(problem.used[0], np.array([problem.expiry]))[0])
    wanted = max(240 + 120 * min(math.sqrt(variance), 3), 22 * math.sqrt(min(steps or len(problem.times), 256)))
    points = method.points or 32 * math.ceil(wanted * (1.5 if vanilla else 1) / 32)
    check_memory(30 * points**2, "method.points")
    check_memory(20 * (steps or 0), "method.steps")
    return method.with_settings(points=points, steps=steps)


def seconds(problem: Problem, method: Method) -> float:
    """Estimate how long a price takes."""
    dates, points = 1.75 * (method.steps or 0) or len(problem.times), method.points or 0
    return dates * (6e-4 + points**2 * (4e-9 if problem.payoff == "vanilla" else 5e-8 + 3e-11 * points))


def price(problem: Problem, method: Method) -> Estimate:
    points = method.points or 0
    if problem.window is None:  # the order in the spacing is about 3
        held = holding_value(problem, points)
        error = 0.7 * abs(held - holding_value(problem, points * 5 // 8))
    else:
        held, _, error = _extrapolate(problem, method, None)
    value, error = max(held, payoff_today(problem)), error + 2e-7 * problem.level
    if error > PROMISED_ACCURACY * problem.level:
        fix = "method.points" if problem.window is None else "method.steps"
        warning = Message(
            "inaccurate_price",
            "The price may be off by {error:.2g}. For more accuracy use pde and raise {fix}.",
            error=error,
            fix=fix,
        )
        return Estimate(value, error, (warning,))
    return Estimate(value, error)


def repricing(problem: Problem, method: Method, value: float) -> Repricing:
    """Return how to price the bumped problems of an American.

    The Greeks are those of the holder's choice today, so no bump straddles it. Holding on is valued on the base
    problem's grid, so that what the grid misses cancels in each difference.
    """
    if value == gain_today(problem) > 0:
        return Repricing.smooth(gain_today)
    if problem.window is not None:
        return Repricing(lambda bumped: _extrapolate(bumped, method, problem)[:2], _BUMPS, 1e-2, noise=None)
    # The next choice leaves a kink, which only the variance until then has smoothed.
    until_next = math.sqrt(_log_spots(ExerciseDates.of(bumps.advance_time(problem, 0.0)))[1][1])
    sizes = replace(_BUMPS, spot=_BUMPS.spot * min(max(2 * until_next / Scales.of(problem).relative, 1e-3), 1))
    return Repricing.as_it_is(lambda bumped: holding_value(bumped, method.points or 0, problem), sizes)


def _extrapolate(problem: Problem, method: Method, base: Problem | None) -> tuple[float, float, float]:
    """Extrapolate exercise on more and more dates to exercise at any time (Geske and Johnson 1984).

    Return that limit, a rougher one, and the error.
    """
    points, cells = method.points or 0, math.ceil((method.steps or 0) / 4)
    coarse, middle, fine = (
        holding_value(problem.discretise(cells, refinement), points, base and base.discretise(cells, refinement))
        for refinement in (1, 2, 4)
    )
    value, rougher = 2 * fine - middle, 2 * middle - coarse
    return value + (value - rougher) / 3, rougher, abs(value - rougher) + abs(fine - middle) / 10


@dataclass(frozen=True, slots=True)
class _Axis:
    """An axis of logs that are evenly spaced, or crowded about a centre as centre + focus * sinh."""

    low: float = 0.0
    spacing: float = 1.0
    size: int = 1
    centre: float = 0.0
    focus: float = 0.0

    @classmethod
    def between(cls, low: float, high: float, size: int, centre: float | None = None) -> "_Axis":
        """Build an axis of so many nodes. They crowd about the centre, if there is one."""
        if high - low < _NARROWEST or size == 1:
            return cls((low + high) / 2)
        if centre is None:
            return cls(low, (high - low) / (size - 1), size)
        # A strike far from the middle is seldom reached, so it draws fewer nodes.
        remoteness = min(abs(2 * centre - low - high) / (high - low), 2.0)
        centre, focus = min(max(centre, low), high), (high - low) * (_FOCUS + remoteness**4)
        low, high = math.asinh((low - centre) / focus), math.asinh((high - centre) / focus)
        return cls(low, (high - low) / (size - 1), size, centre, focus)

    @property
    def nodes(self) -> Floats:
        even = self.low + self.spacing * np.arange(self.size)
        return self.centre + self.focus * np.sinh(even) if self.focus else even

    def positions(self, logs: Floats) -> Floats:
        """Return where these logs lie on the axis, counted in nodes."""
        if self.focus:
            scaled = (logs - self.centre) / self.focus
            logs = np.copysign(np.log(np.abs(scaled) + np.sqrt(scaled * scaled + 1)), scaled)  # a quicker arcsinh
        return (logs - self.low) / self.spacing


def _log_spots(dates: ExerciseDates) -> tuple[Floats, Floats]:
    """Return the medians and variances of the log spot, today and on each date."""
    problem, times = dates.problem, np.append(0.0, dates.times)
    index = problem.used[0]
    variances = problem.variances(index, times)
    return np.log(problem.underlyings[index].share * problem.forwards(index, times)) - variances / 2, variances


def holding_value(problem: Problem, points: int, base: Problem | None = None) -> float:
    """Return the value of not exercising today, by stepping back through the fixings on a grid.

    Between fixings the average stands still and the value obeys the heat equation in the log spot, which is stepped
    exactly. At a fixing the average jumps, and the holder chooses.

    Zvan, Forsyth and Vetzal (1999), "Discrete Asian barrier options", give the jump condition. Each date has its own
    grid, as wide as prices can be by then: those of `base`, if given, with room for its bumps. Values are discounted to
    today.
    """
    problem = bumps.advance_time(problem, 0.0)
    dates = shape = ExerciseDates.of(problem)
    if base and len((aged_dates := ExerciseDates.of(bumps.advance_time(base, 0.0))).times) == len(dates.times):
        shape = aged_dates
    medians, variances = _log_spots(shape)
    reach = _REACH * np.sqrt(variances[1:]) + bool(base) * 2 * _BUMPS.spot * math.sqrt(variances[-1])
    lows, highs = medians[1:] - reach, medians[1:] + reach + variances[1:]
    medians, variances = _log_spots(dates)
    spots = [_Axis(medians[0]), *(_Axis.between(low, high, points) for low, high in zip(lows, highs, strict=True))]
    # Differences magnify the noise of kinks along the average, so Greeks take more nodes there while that is cheap.
    size = points if base and len(dates.times) <= _FEW_DATES else points // 2
    averages = [_Axis(), *_average_axes(shape, lows, highs, size)]
    drifts, steps, fixed = np.diff(medians), np.diff(variances), dates.weights.cumsum()
    discounts, allowed, so_far = dates.discounts, dates.allowed, dates.weights_so_far
    held: Floats = np.zeros((spots[-1].size, 1))
    for date in within_deadline(range(len(dates.times) - 1, -1, -1), "method"):
        levels = np.exp(spots[date + 1].nodes)[:, None]
        earlier = (fixed[date - 1] if date else 0.0) * fixing_contribution(problem, np.exp(averages[date].nodes))
        sums = earlier + dates.weights[date] * fixing_contribution(problem, levels)
        if held.shape[1] == 1:
            values = np.broadcast_to(held, sums.shape).copy()
        else:
            values = _interpolate(held, averages[date + 1].positions(_log_means(problem, sums, fixed[date])))
        if allowed[date]:
            gains = discounts[date] * unfloored_payoff(problem, levels, sums, so_far[date]) - values
            values += _floor_for_quadrature(gains)
        held = _heat_step(values, spots[date], spots[date + 1], drifts[date], math.sqrt(steps[date]))
    return max(float(held[0, 0]), 0.0)


def _average_axes(dates: ExerciseDates, lowest: Floats, highest: Floats, size: int) -> list[_Axis]:
    """Return the axes of the open fixings' average, which lies between its values along the lowest and the highest log
    path.

    Nothing diffuses along the average, so the kink where the average so far meets the strike stays sharp.
    """
    problem, fixed = dates.problem, dates.weights.cumsum()
    if problem.payoff == "vanilla":
        return [_Axis()] * len(fixed)
    lows, highs = (
        _log_means(problem, (dates.weights * fixing_contribution(problem, np.exp(path))).cumsum(), fixed)
        for path in (lowest, highest)
    )
    centres = [None] * len(fixed)
    if problem.strike > 0:
        at_strike = dates.weights_so_far * fixing_contribution(problem, np.array(problem.strike)) - problem.accrued[0]
        centres = _log_means(problem, at_strike if problem.geometric else at_strike.clip(0), fixed).tolist()
    return [_Axis.between(low, high, size, centre) for low, high, centre in zip(lows, highs, centres, strict=True)]


def _log_means(problem: Problem, sums: Floats, weight: Floats | float) -> Floats:
    """Return the log of the average so far, from its weighted sums."""
    means = sums / np.maximum(weight, 1e-100)
    return means if problem.geometric else np.log(means + 1e-300)


def _floor_for_quadrature(gains: Floats) -> Floats:
    """Return max(gains, 0), plus the Euler-Maclaurin terms of each kink between two spots.

    With them a sum over the spots does not depend on where the nodes fall, so Greeks do not jitter.
    """
    floored, positive = np.maximum(gains, 0.0), gains > 0
    rows, columns = np.nonzero(positive[2:-1] != positive[1:-2])
    before, below, above, after = (gains[rows + offset, columns] for offset in range(4))
    slope, bend = above - below, (before - below - above + after) / 2
    bend = bend.clip(-np.abs(slope), np.abs(slope))
    index = below / (below - above)
    index += bend * index * (1 - index) / (2 * slope + bend * (2 * index - 1))
    second, third = (index * index - index + 1 / 6) / 2, index * (index - 0.5) * (index - 1) / 6
    jump = np.abs(slope + bend * (index - 0.5))
    whole, tilt = jump * second - np.sign(slope) * bend * third, -2 * jump * third
    floored[rows + 1, columns] += whole * (1 - index) - tilt
    floored[rows + 2, columns] += whole * index + tilt
    return floored


def _interpolate(values: Floats, positions: Floats) -> Floats:
    """Interpolate each row of `values` at that row of `positions`, by cubics."""
    size = values.shape[1]
    first: Ints = (positions.astype(np.int64) - 1).clip(0, size - 4)
    t = positions - first
    first += size * np.arange(len(values))[:, None]
    # Newton's form. The differences run across row ends, but no cubic reads those.
    flat = values.ravel()
    slopes = np.diff(flat)
    bends = np.diff(slopes) / 2
    result: Floats = (np.diff(bends) / 3).take(first) * (t - 2) + bends.take(first)
    return (result * (t - 1) + slopes.take(first)) * t + flat.take(first)


def _heat_step(values: Floats, earlier: _Axis, later: _Axis, drift: float, deviation: float) -> Floats:
    """Return the expectations on `earlier` of values on `later`."""
    if later.size == 1:
        return values.repeat(earlier.size, axis=0)
    centres = (earlier.nodes + drift - later.low) / later.spacing
    width = deviation / later.spacing
    if width >= 1:
        centres, band = centres.clip(0, later.size - 1), min(math.ceil(15 * width), later.size)
        nodes = (centres.astype(np.int64) - band // 2).clip(0, later.size - band)[:, None] + np.arange(band)
        # The floor keeps subnormal numbers, which are slow, out of the product.
        shares = np.exp(np.maximum(((nodes - centres[:, None]) / width) ** 2 / -2, -200.0))
    else:  # a step narrower than a cell falls between the nodes
        positions = (centres[:, None] + width * _HERMITE_NODES).clip(0, later.size - 1)
        first, weights = lagrange_weights(positions, 6, later.size)
        nodes = np.hstack([first + offset for offset in range(6)])
        shares = np.hstack([weight * _HERMITE_WEIGHTS for weight in weights])
    shares /= shares.sum(axis=1, keepdims=True)
    if values.shape[1] == 1:
        return np.einsum("ij,ij->i", shares, values[:, 0].take(nodes))[:, None]  # type: ignore[no-any-return]
    cells = nodes + later.size * np.arange(earlier.size)[:, None]
    return np.bincount(cells.ravel(), shares.ravel(), earlier.size * later.size).reshape(earlier.size, -1) @ values
