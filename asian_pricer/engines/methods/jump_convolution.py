"""The convolution recursion for returns known by their characteristic function: `merton` and `nig`."""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft

from asian_pricer.core.arrays import Complexes, Floats, increments, tail_sums
from asian_pricer.engines.greeks.finite_differences import Repricing
from asian_pricer.engines.methods.grids import lagrange_weights
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.continuous import limit_of_schedules
from asian_pricer.model.problem.lognormal_sum import LognormalSum
from asian_pricer.model.problem.scales import Scales

PROMISED_ACCURACY = 1e-6
MOST_CELLS = 64
_AIM = 1e-9
_LOG_TAIL_MASS = -23.0
_ORDER = 8
_FEWEST_NODES = 512
_MOST_NODE_STEPS = 2**22

Exponent = Callable[[Complexes], Complexes]


def seconds(problem: Problem) -> float:
    """Estimate how long a price takes.

    Short `nig` steps, and jumps with little diffusion, have sharp densities that take the finest grid.
    """
    count, width = len(problem.times) or 120, problem.model.smoothing(problem)
    wanted = 4096 + 150 * count / max(width * problem.expiry, 1e-9)
    nodes = min(wanted, max(_MOST_NODE_STEPS / max(count, 8), 4 * _FEWEST_NODES))
    return nodes * count * 3e-7


def discrete_price(problem: Problem) -> tuple[float, float]:
    """Return the price and its error."""
    value, _, error = _converge_on_grids(problem, _AIM)
    return value, error


def repricing(problem: Problem) -> Repricing:
    """Return how to price the bumped problems, each on two grids.

    The sharper the density's peak, the narrower the bumps, and the finer the grid that their differences need.
    """
    aim = min(_AIM, max(3e-9 * Scales.of(problem).relative, 1e-14))

    def on_two_grids(bumped: Problem) -> tuple[float, float]:
        if bumped.window is None:
            return _converge_on_grids(bumped, aim)[:2]
        limit = limit_of_schedules(bumped, lambda discrete: [*on_two_grids(discrete)], 0.0, MOST_CELLS)
        return float(limit.value[0]), float(limit.rougher[1])

    return Repricing(on_two_grids)


def _converge_on_grids(problem: Problem, aim: float) -> tuple[float, float, float]:
    """Return double the grid until the price settles: that price, the one before, and the error that the changes show.

    Fusai and Meucci (2008), "Pricing discretely monitored Asian options under Levy processes".
    """
    total = LognormalSum.of(problem)
    random = (total.times > 0) & (total.amounts > 0)
    amounts, times, variances = total.amounts[random], total.times[random], total.variances[random]
    mean, strike = float(amounts.sum()), total.strike - float(total.amounts[~random].sum())
    if strike <= 0 or mean <= 0:
        return (value := total.from_call(max(mean - strike, 0.0))), value, 0.0
    lowest, highest = problem.model.finite_powers()
    if total.reversed:  # under the share measure, the reciprocal of a return
        lowest, highest = 1 - highest, 1 - lowest

    def exponent(power: Complexes) -> Complexes:
        return problem.model.jump_exponent(1 - power if total.reversed else power)

    span = tuple(
        side * _reach(exponent, times[-1], variances[-1], side, most) for side, most in ((-1, -lowest), (1, highest))
    )
    nodes, puts = _FEWEST_NODES, []
    while True:
        puts.append(_put(amounts, increments(times), increments(variances), strike / mean, exponent, span, nodes))
        if len(puts) >= 3:
            error = max(2 * abs(puts[-1] - puts[-2]), abs(puts[-2] - puts[-3]) / 8)
            if error < aim or 2 * nodes * max(len(times), 8) > _MOST_NODE_STEPS:
                break
        nodes *= 2
    rougher, value = (max(total.from_call(mean * (put + 1) - strike), 0.0) for put in puts[-2:])
    return value, rougher, total.scale * (mean * error + strike * _AIM)


def _reach(exponent: Exponent, time: float, variance: float, side: int, most_power: float) -> float:
    """Return how far the log of a tail can stray to one side, by Chernoff's bound on the highest point of the path."""
    powers = np.geomspace(1e-3, 1, 200) * min(most_power * 0.999, 1e3)
    powers = np.append(powers, np.geomspace(1e3, 1e7, 50) if most_power == math.inf else [])
    signed = side * powers
    growth = time * exponent(signed.astype(np.complex128)).real + variance * signed * (signed - 1) / 2
    return float(min(np.nanmin((np.maximum(growth, 0.0) - _LOG_TAIL_MASS) / powers), 500.0))


def _put(
    amounts: Floats,
    years: Floats,
    variances: Floats,
    strike: float,
    exponent: Exponent,
    span: tuple[float, ...],
    nodes: int,
) -> float:
    """Spread the masses onto a periodic grid, convolve with one return by FFT, add the fixing, and repeat."""
    low, width = span[0], span[1] - span[0]
    grid = low + np.arange(nodes) * (width / nodes)
    powers = -2j * math.pi / width * np.arange(nodes // 2 + 1)
    jumps, diffusion = exponent(powers), powers * (powers - 1) / 2
    tails, returns = tail_sums(amounts), np.exp(grid)
    spectrum, steps = np.exp(-powers * low), np.column_stack([years, variances])
    for index in range(len(amounts) - 1, -1, -1):
        if index == len(amounts) - 1 or not np.allclose(steps[index], steps[index + 1], rtol=1e-12, atol=0):
            one_return = np.exp(years[index] * jumps + variances[index] * diffusion)
        spectrum = spectrum * one_return
        if index:
            masses = fft.irfft(spectrum, nodes)
            logs = np.log((amounts[index - 1] + tails[index] * returns) / tails[index - 1])
            first, weights = lagrange_weights((logs - low) * (nodes / width), _ORDER)
            spread = [np.bincount((first + k) % nodes, masses * weight, nodes) for k, weight in enumerate(weights)]
            spectrum = fft.rfft(np.sum(spread, axis=0, dtype=float))
    # The payoff has a kink, so integrate it against each wave exactly.
    paid = min(max(math.log(strike) - low, 0.0), width)
    waves = -powers[1:]
    of_strike = np.append(paid, np.expm1(waves * paid) / waves)
    of_price = (np.exp(low + (1 - powers) * paid) - math.exp(low)) / (1 - powers)
    parts = (spectrum * (strike * of_strike - of_price)).real
    return float(2 * parts.sum() - parts[0] - parts[-1]) / width
