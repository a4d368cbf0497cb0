"""The true price of a European arithmetic option, by recursion on the density of the average."""

import math
from typing import Protocol

import numpy as np

from asian_pricer.core.arrays import Floats, Ints, increments, tail_sums
from asian_pricer.core.black import ROOT_TWO_PI, black_each
from asian_pricer.core.compiled import compiled_loops
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.finite_differences import Repricing
from asian_pricer.engines.methods import jump_convolution
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.continuous import limit_of_schedules
from asian_pricer.model.problem.lognormal_sum import LognormalSum
from asian_pricer.schema.method import Method

PROMISED_ACCURACY = 1e-8
# Nodes per deviation of a Gaussian; the trapezoid rule's error on it is 2 exp(-2 (pi * this) ** 2).
RESOLUTION = 1.2
EVEN_ENOUGH = 1e-3  # the least step over the largest, for fixings to need no merging
_REACH = 7.6
_WIDEST_SPACING = 0.45  # log(1 + exp(z)) has poles at a distance of pi from the real axis
_NEGLIGIBLE_MASS = 1e-16
_MOST_PAIRS = 2e9
_MOST_NODES = 4e6
_MOST_CELLS = 4096


def price(problem: Problem, _: Method) -> Estimate:
    """Price an average of one price by convolving its returns, with an estimate of the error.

    With independent returns the average nests as R1 (w1 + R2 (w2 + ...)), so each tail's density is an integral of the
    next.

    Carverhill and Clewlow (1990), "Flexible convolution"; Cerny and Kyriakou (2011), "An improved convolution algorithm
    for discretely sampled Asian options".
    """
    jumps = not problem.model.gaussian
    discrete = jump_convolution.discrete_price if jumps else discrete_price
    if problem.window is None:
        value, error = discrete(problem)
    else:
        errors = []

        def level(schedule: Problem) -> float:
            level_value, level_error = discrete(schedule)
            errors.append(level_error)
            return level_value

        tolerance, most_cells = (1e-7, jump_convolution.MOST_CELLS) if jumps else (2e-10, _MOST_CELLS)
        limit = limit_of_schedules(problem, level, tolerance * problem.level, most_cells)
        value, error = max(float(limit.value[0]), 0.0), limit.error + 2 * errors[-1]
    promised = jump_convolution.PROMISED_ACCURACY if jumps else PROMISED_ACCURACY
    if error > promised * problem.level:
        warning = Message(
            "inaccurate_price",
            "An accuracy of {promised:g} of spot is out of reach here: the price may be off by {error:.2g}.",
            promised=promised,
            error=error,
        )
        return Estimate(value, error, (warning,))
    return Estimate(value, error)


def repricing(problem: Problem, method: Method, value: float) -> Repricing:
    """Return how to price the bumped problems."""
    if problem.model.gaussian:
        return Repricing.smooth(lambda bumped: price(bumped, method).price, value)
    return jump_convolution.repricing(problem)


def seconds(problem: Problem, _: Method) -> float:
    """Estimate how long a price takes."""
    count = len(problem.times) or 128
    if not problem.model.gaussian:
        return jump_convolution.seconds(problem)
    even, slowness = count * math.sqrt(count) * 3e-7, 1 if compiled_loops() else 25
    steps = [step for step in increments(problem.variances(problem.used[0], problem.times)).tolist() if step > 0]
    unevenness = math.sqrt(max(steps) / min(steps)) if steps else 1.0
    return 1e-4 + slowness * max(even, min(even * unevenness, 2.0 / slowness))


def discrete_price(problem: Problem, resolution: float = RESOLUTION) -> tuple[float, float]:
    """Return the price and a bound on its error."""
    total = LognormalSum.of(problem)
    amounts, steps, strike, merging_error = total.amounts, increments(total.variances), total.strike, 0.0
    listed = steps.tolist()  # for a few numbers Python's own min and max are the quicker
    if not min(listed) > EVEN_ENOUGH * max(listed):
        amounts, steps, strike, merging_error = _merge_close_fixings(total)
    mean = float(amounts.sum())
    if strike <= 0 or mean <= 0:
        return total.scale * max(total.sign * (mean - strike), 0.0), total.scale * merging_error
    (outcome,) = run_recursions(np.array([len(steps)]), amounts, steps, np.array([strike / mean]), resolution).tolist()
    value, error = price_from_recursion(total.sign, mean, strike, outcome)
    return total.scale * value, total.scale * (error + merging_error)


class ConvolutionLoop(Protocol):
    """The compiled twin of `run_recursions`."""

    def density_recursions(
        self, ends: Ints, amounts: Floats, steps: Floats, strikes: Floats, resolution: float
    ) -> Floats: ...


def run_recursions(
    ends: Ints, amounts: Floats, steps: Floats, strikes: Floats, resolution: float = RESOLUTION
) -> Floats:
    """Return a row of density_recursion for each sum. Each sum's terms stop at its entry in `ends`."""
    core: ConvolutionLoop | None = compiled_loops()
    if core:
        return core.density_recursions(ends, amounts, steps, strikes, resolution)
    sums = zip(np.split(amounts, ends[:-1]), np.split(steps, ends[:-1]), strikes.tolist(), strict=True)
    return np.array([density_recursion(*terms, resolution) for terms in sums])


def price_from_recursion(sign: float, mean: float, strike: float, outcome: list[float]) -> tuple[float, float]:
    """Return the undiscounted price and its error. `mean` is the sum of the amounts."""
    put, call, mass, found_mean = outcome
    # The put is bounded, so it is safe whatever the right tail holds. Where the grid has kept that tail, a call
    # out of the money is more exact when summed itself.
    put, call, parity = mean * put / mass, mean * call / mass, mean - strike
    if parity < 0 and abs(found_mean / mass - 1) < 1e-11:
        put, size = call - parity, mean if sign > 0 else strike
    else:
        call, size = put + parity, strike + 1e-4 * mean
    return max(call if sign > 0 else put, 0.0), size * (1e-11 + 4 * abs(mass - 1))


def _spacings(steps: Floats, resolution: float) -> Floats:
    """Return, for each return but the first, a grid that resolves both it and the return before it."""
    return 1 / np.sqrt(resolution**2 * (1 / steps[1:] + 1 / steps[:-1] + 1 / _WIDEST_SPACING**2))


def density_recursion(amounts: Floats, steps: Floats, strike: float, resolution: float) -> list[float]:
    """Return the put, the call, the total mass and the mean, for a sum scaled to have mean 1. `steps` are variances.

    gpu_kernels/source/loops/recursion.h is the same, compiled.
    """
    tails, spacings = tail_sums(amounts), _spacings(steps, resolution)
    logs, masses = np.zeros(1), np.ones(1)
    for index in range(len(steps) - 1, 0, -1):
        deviation, spacing = math.sqrt(steps[index]), spacings[index - 1]
        centres = (logs - steps[index] / 2) / spacing
        reach = math.ceil(_REACH * deviation / spacing)
        start = int(np.rint(centres[0])) - reach
        density = np.zeros(int(np.rint(centres[-1])) + reach + 1 - start)
        height = max(1, 2**19 // reach)
        for first in range(0, len(masses), height):
            rows = slice(first, first + height)
            nodes = np.rint(centres[rows, None]).astype(np.int64) + np.arange(-reach, reach + 1)
            scores = (nodes - centres[rows, None]) * (spacing / deviation)
            shares = masses[rows, None] * np.exp(scores * scores / -2)
            density += np.bincount((nodes - start).ravel(), shares.ravel(), len(density))
        density *= spacing / (deviation * ROOT_TWO_PI)
        (kept,) = np.nonzero(density > _NEGLIGIBLE_MASS)
        masses = density[kept[0] : kept[-1] + 1]
        returns = np.exp((start + np.arange(kept[0], kept[-1] + 1)) * spacing)
        logs = np.log((amounts[index - 1] + tails[index] * returns + 1e-300) / tails[index - 1])
    forwards = np.exp(logs)
    put, call = (float(masses @ black_each(sign, forwards, strike, float(steps[0]))) for sign in (-1.0, 1.0))
    return [put, call, float(masses.sum()), float(masses @ forwards)]


def _merge_close_fixings(total: LognormalSum) -> tuple[Floats, Floats, float, float]:
    """Join fixings that are too close for any affordable grid: amounts, steps, strike, and the error that it adds.

    A small step only makes its neighbour's grid finer, so the work grows with the ratio of their deviations, and
    fixings a second apart are still priced as they are.
    """
    live = total.amounts > 0
    amounts, variances = total.amounts[live], total.variances[live]
    if not variances.any():
        return amounts[:0], variances[:0], total.strike - total.mean, 0.0
    for floor in variances[-1] * np.logspace(-13, -3, 11):
        starts, last = [], 0.0
        for index, variance in enumerate(variances.tolist()):
            if variance - last >= floor:
                starts.append(index)
                last = variance
        joined, steps = _with_halved_leaps(np.add.reduceat(amounts, starts), increments(variances[starts]))
        if _is_affordable(joined, steps):
            break
    # The price moves by half the density at the strike times the variance that the sum has lost.
    had = float(increments(variances) @ tail_sums(amounts) ** 2)
    lost = max(had - float(steps @ tail_sums(joined) ** 2), 0.0)
    error = 0.6 * lost / min(math.sqrt(had), float(amounts.sum()))
    return joined, steps, total.strike - float(amounts[: starts[0]].sum()), float(error)


def _with_halved_leaps(amounts: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Return the amounts and the steps with each very long step cut in two.

    A long step between two short ones would join two fine grids. Its halves meet on a coarse one.
    """
    leaps = 1 + np.flatnonzero(steps[1:-1] > 100 * np.maximum(steps[:-2], steps[2:]))
    steps[leaps] /= 2
    return np.insert(amounts, leaps, 0.0), np.insert(steps, leaps, steps[leaps])


def _is_affordable(amounts: Floats, steps: Floats) -> bool:
    if len(steps) == 1:
        return True
    spacings, tails = _spacings(steps, RESOLUTION), tail_sums(amounts)
    deviations = np.sqrt(tail_sums(steps * tails**2)) / tails
    nodes = 2 * _REACH * deviations[1:] * (1 + deviations[1:] / 8) / spacings
    pairs = np.append(nodes[1:], 1.0) @ (2 * _REACH * np.sqrt(steps[1:]) / spacings)
    return bool(pairs <= _MOST_PAIRS / (1 if compiled_loops() else 8) and nodes.max() <= _MOST_NODES)
