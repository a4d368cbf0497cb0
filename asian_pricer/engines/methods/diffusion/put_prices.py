"""Puts from the transform, on finer grids until two agree. One transform serves every strike.

The inversion is that of Abate and Whitt (1995), "Numerical inversion of Laplace transforms of probability
distributions", with an exponential filter in place of Euler's sum.
"""

import hashlib
import math
import pickle
from functools import lru_cache
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Complexes, Floats
from asian_pricer.core.compiled import compiled_loops
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.finite_differences import Repricing
from asian_pricer.engines.greeks.stencils import BumpSizes
from asian_pricer.engines.methods.diffusion.transform import Extent, TransformSteps, transform
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.terms import SumTerms
from asian_pricer.model.smile.curves import reversion_of
from asian_pricer.model.smile.strike_grid import StrikeGrid
from asian_pricer.schema.method import Method

ACCURACY = 1e-5  # of the level
# Each level doubles the cells, the frequencies and the steps.
_CELLS, _FREQUENCIES, _STEPS, _MIDPOINTS = 64, 32, 8, 6
_FIRST_LEVEL, _LAST_LEVEL = 2, 5
_MOST_WORK = 1e9  # cells times frequencies times steps
_DAMPING = 14.0  # times the period. The call one period away is misread by exp(-this)
_NEAR = np.array([0.0, -0.5, -0.2, 0.2, 0.5])  # deviations. At one strike two grids can agree by chance
_MOST_FIXINGS_OF_AUTO, _MOST_REVERSION_OF_AUTO = 3000, 4.0


class _Sum:
    """A discrete problem's average, as Z: a rising sum of the diffusion's readings that has mean zero."""

    def __init__(self, problem: Problem) -> None:
        terms = SumTerms.of(problem)
        amounts, random = terms.weights * terms.forwards, (terms.times > 0) & (terms.weights != 0)
        self._diffusion, shares = problem.model.diffusion(problem)
        loadings = (amounts * shares[terms.underlying])[random]
        self._side, self._discount = math.copysign(1.0, loadings.sum()), problem.discount
        self._times, self._loadings = terms.times[random], self._side * loadings
        self._mean = terms.constant + problem.strike + float(amounts.sum())
        described = self._diffusion, self._times.tobytes(), self._loadings.tobytes()
        self._known = _known_of(hashlib.blake2b(pickle.dumps(described), digest_size=20).digest())
        if "extent" not in self._known:
            self._known["extent"] = Extent.of(self._diffusion, self._times, self._loadings)
        self._extent: Extent = self._known["extent"]
        self._ends = [
            math.expm1(log) * float(self._loadings.sum()) for log in (self._extent.lowest, self._extent.highest)
        ]
        self.width = min(self._extent.deviation, -4 * self._ends[0])

    def prices(self, level: int, trade: Problem, near: Floats) -> Floats:
        """Price options of this trade's type, at these distances from its strike."""
        extent, (least, most), is_call = self._extent, self._ends, self._side * trade.sign > 0
        strikes = self._side * (trade.strike - self._mean) + near * min(extent.deviation, -least / 4)
        inside = np.minimum(np.maximum(strikes, least), most)
        period = -2 * least * 2 ** math.ceil(math.log2(max(2 * inside[0] / -least, 1.0)))
        if (level, period) not in self._known:
            self._known[level, period] = self._coefficients(extent, level, period)
        powers, coefficients = self._known[level, period]
        # The periodic images above are deep in the money, so they are known. Those below are worth nothing.
        images = (inside + period / -math.expm1(-_DAMPING)) / math.expm1(_DAMPING)
        puts = (np.exp(np.outer(inside, powers)) @ coefficients).real - images
        time_values = np.where(inside == strikes, np.maximum(puts - np.maximum(strikes, 0.0), 0.0), 0.0)
        prices: Floats = self._discount * (time_values + np.maximum(-strikes if is_call else strikes, 0.0))
        return prices

    def _coefficients(self, extent: Extent, level: int, period: float) -> tuple[Complexes, Complexes]:
        """Return the powers at which the transform is taken, and its coefficients there, at one level of refinement."""
        grid, count = StrikeGrid.of(*extent[:3], _CELLS << level), _FREQUENCIES << level
        least = _STEPS << level + (not self._diffusion.steady)
        steps = TransformSteps.of(self._diffusion, grid, self._times, self._loadings, least)
        orders = np.arange(count)
        powers = (_DAMPING + 2j * math.pi * orders) / period
        filtered = np.exp(-30 * (orders / count) ** 12) * np.where(orders, 2.0, 1.0) / (period * powers**2)
        return powers, transform(steps, _DAMPING / period, 2 * math.pi / period, count) * filtered


@lru_cache(maxsize=8192)
def _known_of(_digest: bytes) -> dict[Any, Any]:
    """Return what has been worked out of one sum.

    Trades that differ in their strike share it, and so do their bumps.
    """
    return {}


class _Levels:
    """A contract's prices by level. A continuous average is extrapolated from two schedules of midpoints."""

    def __init__(self, problem: Problem, like: Problem | None = None) -> None:
        self._problem, self._like = problem, like
        self._sums: dict[int, _Sum] = {}

    def at(self, level: int, trade: Problem, near: Floats = _NEAR) -> Floats:
        """Return the prices at one level of refinement. A continuous average's are extrapolated from two schedules."""
        if self._problem.window is None:
            return self._sum(0).prices(level, trade, near)
        fine, rough = (self._sum(halves << level).prices(level, trade, near) for halves in (2, 1))
        return (4 * fine - rough) / 3

    def _sum(self, refinement: int) -> _Sum:
        if refinement not in self._sums:
            discrete = self._problem.discretise(_MIDPOINTS, refinement, at_pillars=False, like=self._like)
            self._sums[refinement] = _Sum(discrete)
        return self._sums[refinement]

    def converge(self) -> tuple[int, float, float]:
        """Return the first level that is accurate, or the last that can be afforded; with its price and error."""
        problem, level = self._problem, _FIRST_LEVEL
        rougher, allowed = self.at(level - 1, problem), ACCURACY * problem.level
        while True:
            prices = self.at(level, problem)
            # Steps that the fixings already make short are the same on both levels, and so is the period.
            unseen = 0.02 * allowed * (1 + 2 * self._sum(bool(problem.window) << level).width / problem.level)
            error = float(np.abs(prices - rougher).max()) + unseen
            if error <= allowed or level == _LAST_LEVEL or _work(problem, level + 1) > _MOST_WORK:
                return level, max(float(prices[0]), 0.0), error
            rougher, level = prices, level + 1


def price(problem: Problem, _: Method) -> Estimate:
    price_found, error = _Levels(problem).converge()[1:]
    if error <= ACCURACY * problem.level:
        return Estimate(price_found, error)
    return Estimate(
        price_found,
        error,
        (
            Message(
                "inaccurate_price",
                "The grid has not settled: the price may be off by {error:.2g}. Try monte_carlo.",
                error=error,
            ),
        ),
    )


def repricing(problem: Problem, shared: dict[Any, Any]) -> Repricing:
    """Return how to price the bumped problems, on the grid at which the base problem settles.

    The bumped problems may be those of another strike and type, so only this problem's own are read.
    """
    level = (grid_levels := _Levels(problem)).converge()[0]

    def reprice(bumped: Problem) -> tuple[float, float]:
        levels = (
            grid_levels
            if bumped is problem
            else shared.get(id(bumped)) or shared.setdefault(id(bumped), _Levels(bumped, problem))
        )
        fine, rough = (levels.at(grid_level, problem, _NEAR[:1]).item() for grid_level in (level, level - 1))
        return fine, fine + (rough - fine) / 3  # the error falls at least fourfold with each level

    return Repricing(reprice, BumpSizes(spot=0.1, other=0.005), accuracy=5e-3, noise=1e-9, small=0.5, shared=shared)


def _work(problem: Problem, level: int) -> float:
    """Count the cells, frequencies and steps of one level of refinement, multiplied together."""
    readings = 3 * (_MIDPOINTS << level) if problem.window else len(problem.times)
    steps = readings + (2 * _STEPS << level) * (readings > 1)
    return (_CELLS << level) * (_FREQUENCIES << level) * steps


def is_quick(problem: Problem) -> bool:
    """Return whether this is quicker than a simulation.

    One grid cannot hold fixings whose loadings differ by much, as under fast reversion.
    """
    if reversion_of(problem) * (problem.last_reading - problem.first_reading) > _MOST_REVERSION_OF_AUTO:
        return False
    return len(problem.times) <= _MOST_FIXINGS_OF_AUTO // (1 if compiled_loops() else 10)


def seconds(problem: Problem, _: Method) -> float:
    """Estimate how long a price takes."""
    return 2e-3 + _work(problem, _FIRST_LEVEL) * (4e-9 if compiled_loops() else 1e-7)
