"""American exercise, on a grid of spot and average."""

import math
from dataclasses import dataclass

import numpy as np

from asian_pricer.arrays import Floats
from asian_pricer.errors import InvalidRequestError
from asian_pricer.methods.estimate import Estimate
from asian_pricer.methods.exercise import ExerciseDates, payoff_today, reading, smooth_floor, unfloored_payoff
from asian_pricer.methods.grids import check_memory, lagrange_weights, weights_at
from asian_pricer.problem import Problem
from asian_pricer.schema.method import Method

PROMISED_ACCURACY = 2e-5
_REACH = 5.5
_NARROWEST = 1e-7
_KINK_CELLS = 0.7
_HERMITE_NODES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


def settings(problem: Problem, method: Method) -> Method:
    if problem.window is None and method.steps is not None:
        raise InvalidRequestError(
            "method.steps", "this grid steps exactly from fixing to fixing; remove this, or set points"
        )
    vanilla = problem.payoff == "vanilla"
    steps = problem.window and (method.steps or (256 if vanilla else 96))
    variance = float(problem.variances(problem.used[0], np.array([problem.expiry]))[0])
    wanted = max(200 + 100 * min(math.sqrt(variance), 3), 14 * math.sqrt(min(steps or len(problem.times), 600)))
    points = method.points or 32 * math.ceil(wanted * (1.5 if vanilla else 1) / 32)
    check_memory(30 * points**2, "method.points")
    check_memory(20 * (steps or 0), "method.steps")
    return method.having(points=points, steps=steps)


def seconds(problem: Problem, method: Method) -> float:
    dates, points = 1.75 * (method.steps or 0) or len(problem.times), method.points or 0
    return dates * (6e-4 + points**2 * (2e-8 if problem.payoff == "vanilla" else 7e-8 + 4e-11 * points))


def price(problem: Problem, method: Method) -> Estimate:
    """Exercise at any time is the limit of exercise on more and more dates (Geske and Johnson 1984)."""
    points = method.points or 0
    if problem.window is None:
        value = bermudan_price(problem, points)
        error = abs(value - bermudan_price(problem, points * 5 // 8))
    else:
        schedules = [problem.discretised(math.ceil((method.steps or 0) / 4), refinement) for refinement in (1, 2, 4)]
        coarse, middle, fine = (bermudan_price(schedule, points) for schedule in schedules)
        value, rougher = 2 * fine - middle, 2 * middle - coarse
        error = abs(value - rougher) + abs(fine - middle) / 10
        value += (value - rougher) / 3
    error += 2e-7 * problem.level
    value = max(value, payoff_today(problem))
    if error > PROMISED_ACCURACY * problem.level:
        mend = "method.points" if problem.window is None else "method.steps"
        return Estimate(
            value, error, (f"The price may be off by {error:.2g}. For more accuracy use pde and raise {mend}.",)
        )
    return Estimate(value, error)


@dataclass(frozen=True, slots=True)
class _Axis:
    """Evenly spaced logs."""

    low: float
    spacing: float
    size: int

    @classmethod
    def between(cls, low: float, high: float, size: int) -> "_Axis":
        if high - low < _NARROWEST or size == 1:
            return cls((low + high) / 2, 1.0, 1)
        return cls(low, (high - low) / (size - 1), size)

    @property
    def nodes(self) -> Floats:
        return self.low + self.spacing * np.arange(self.size)


def bermudan_price(problem: Problem, points: int) -> float:
    """Between fixings the average stands still and the value obeys the heat equation in the log spot, which is
    stepped exactly. At a fixing the average jumps, and the holder chooses.

    Zvan, Forsyth and Vetzal (1999), "Discrete Asian barrier options", give the jump condition. Each date has its own
    grid, as wide as prices can be by then. Values are discounted to today.
    """
    dates, index = ExerciseDates.of(problem), problem.used[0]
    share = problem.underlyings[index].share
    variances = problem.variances(index, dates.times)
    medians = np.log(share * problem.forwards(index, dates.times)) - variances / 2
    lows, highs = -_REACH * np.sqrt(variances), _REACH * np.sqrt(variances) + variances
    fixed = dates.weights.cumsum()
    # The average of the open fixings lies between its values along the lowest and the highest path.
    bottom, top = (
        _log_means(problem, (dates.weights * reading(problem, np.exp(medians + edge))).cumsum(), fixed)
        for edge in (lows, highs)
    )
    size = 1 if problem.payoff == "vanilla" else points * 5 // 8
    averages = [_Axis(0.0, 1.0, 1), *(_Axis.between(low, high, size) for low, high in zip(bottom, top, strict=True))]
    spots = [_Axis(0.0, 1.0, 1), *(_Axis.between(low, high, points) for low, high in zip(lows, highs, strict=True))]
    steps = np.diff(variances, prepend=0.0)
    discounts, allowed, so_far = dates.discounts, dates.allowed, dates.weights_so_far
    held: Floats | None = None
    for date in range(len(dates.times) - 1, -1, -1):
        levels = np.exp(medians[date] + spots[date + 1].nodes)[:, None]
        earlier = (fixed[date] - dates.weights[date]) * reading(problem, np.exp(averages[date].nodes))
        sums = earlier + dates.weights[date] * reading(problem, levels)
        values = np.zeros_like(sums)
        if held is not None:
            values = _along_average(held, averages[date + 1], _log_means(problem, sums, fixed[date]))
        if allowed[date]:
            gains = discounts[date] * unfloored_payoff(problem, levels, sums, so_far[date]) - values
            values += smooth_floor(gains, _KINK_CELLS * _change_per_cell(gains))
        held = _heat_step(spots[date], spots[date + 1], math.sqrt(steps[date])) @ values
    return max(float(np.ravel(held if held is not None else 0.0)[0]), 0.0)


def _log_means(problem: Problem, sums: Floats, weight: Floats | float) -> Floats:
    means = sums / np.maximum(weight, 1e-300)
    return means if problem.geometric else np.log(means + 1e-300)


def _change_per_cell(values: Floats) -> Floats:
    squares = np.zeros_like(values)
    for axis in (0, 1):
        if values.shape[axis] > 1:
            squares += np.gradient(values, axis=axis) ** 2
    return np.sqrt(squares)


def _along_average(values: Floats, axis: _Axis, logs: Floats) -> Floats:
    """Each row of `values` at that row of `logs`, by cubics in the average itself, so a straight line stays exact."""
    if axis.size == 1:
        return np.broadcast_to(values, logs.shape).copy()
    positions = (logs - axis.low) / axis.spacing
    first = (positions.astype(np.int64) - 1).clip(0, axis.size - 4)
    weights = weights_at(np.expm1((positions - first) * axis.spacing), np.expm1(np.arange(4) * axis.spacing))
    first += axis.size * np.arange(len(values))[:, None]
    flat = values.ravel()
    result = weights[0] * flat.take(first)
    for offset in (1, 2, 3):
        result += weights[offset] * flat[offset:].take(first)
    return result


def _heat_step(earlier: _Axis, later: _Axis, deviation: float) -> Floats:
    """The matrix that takes expectations on `earlier` of values on `later`."""
    if later.size == 1:
        return np.ones((earlier.size, 1))
    centres = (earlier.nodes - later.low) / later.spacing
    width = deviation / later.spacing
    if width >= 1:
        scores = (np.arange(later.size) - centres[:, None]) / width
        # The floor keeps subnormal numbers, which are slow, out of the product.
        matrix: Floats = np.exp(np.maximum(scores * scores / -2, -200.0))
    else:  # a step narrower than a cell falls between the nodes
        positions = (centres[:, None] + width * _HERMITE_NODES).clip(0, later.size - 1)
        first, weights = lagrange_weights(positions, 6, later.size)
        first += later.size * np.arange(earlier.size)[:, None]
        cells = np.concatenate([first + offset for offset in range(6)]).ravel()
        shares = np.concatenate([weight * _HERMITE_WEIGHTS for weight in weights]).ravel()
        matrix = np.bincount(cells, shares, earlier.size * later.size).reshape(earlier.size, -1).astype(float)
    matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix
