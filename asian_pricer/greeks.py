"""Each Greek as a weighted sum of the prices of bumped problems.

A deterministic method prices them one by one; a simulation prices them on common random numbers, or uses them to
differentiate its tables.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from asian_pricer import bumps
from asian_pricer.dynamics import gaussian_proxy
from asian_pricer.errors import InvalidRequestError
from asian_pricer.problem import Problem
from asian_pricer.schema.reply import GreekValues
from asian_pricer.schema.request import GREEKS, Greek
from asian_pricer.terms import Terms

PER_UNDERLYING = ("delta", "gamma", "vega")
_CENTRAL = {-1: -0.5, 1: 0.5}
_FORWARD = {0: -1.5, 1: 2.0, 2: -0.5}
_SLOPE = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}
_CURVATURE = {-2: -1 / 12, -1: 16 / 12, 0: -30 / 12, 1: 16 / 12, 2: -1 / 12}


@dataclass(frozen=True, slots=True)
class BumpSizes:
    """As shares of the scale on which the price bends. A noisier method needs wider bumps."""

    spot: float = 0.02
    other: float = 3e-4
    years: float | None = None  # theta's step itself, where it must be a lattice's


@dataclass(frozen=True, slots=True)
class Repricing:
    """How a method prices the bumped problems of one base problem."""

    price: Callable[[Problem], float]
    sizes: BumpSizes = field(default_factory=BumpSizes)


@dataclass(frozen=True, slots=True)
class Stencils:
    problems: list[Problem]  # the first is the problem itself
    rows: dict[tuple[Greek, int], dict[int, float]]  # by Greek and underlying: the weight of each problem's price

    def combine(self, prices: Sequence[float]) -> dict[tuple[Greek, int], float]:
        return {
            key: math.fsum(weight * (prices[at] - prices[0]) for at, weight in row.items())
            for key, row in self.rows.items()
        }


def wanted_greeks(problem: Problem, asked: Iterable[Greek] | str | None) -> list[Greek]:
    """In the usual order, once each."""
    if not asked:
        return []
    absent = {"vega": "the nig model has no volatility to shift"} if problem.model.name == "nig" else {}
    if problem.strip:
        absent["dividend_rho"] = "futures have no dividend yield"
    if isinstance(asked, str):
        return [greek for greek in GREEKS if greek not in absent]
    for greek in asked:
        if greek in absent:
            raise InvalidRequestError("greeks", f"{absent[greek]}; leave out {greek}, or ask for all")
    return [greek for greek in GREEKS if greek in asked]


def as_reply(problem: Problem, greeks: Sequence[Greek], values: dict[tuple[Greek, int], float]) -> GreekValues:
    """An underlying that the payoff does not read has Greeks of zero."""
    return {
        greek: [values.get((greek, index), 0.0) + 0.0 for index in range(len(problem.underlyings))]
        if problem.listed and greek in PER_UNDERLYING
        else values.get((greek, 0), 0.0) + 0.0
        for greek in greeks
    }


def price_count(problem: Problem, greeks: Sequence[Greek]) -> int:
    """About how many prices these Greeks take, the problem's own included."""
    each = 4 * ("delta" in greeks or "gamma" in greeks) + 2 * ("vega" in greeks)
    return (
        1 + each * len(problem.used) + 3 * ("theta" in greeks) + 2 * ("rho" in greeks) + 2 * ("dividend_rho" in greeks)
    )


def stencils(problem: Problem, greeks: Sequence[Greek], sizes: BumpSizes) -> Stencils:
    result = Stencils([problem], {})
    if not greeks:
        return result
    made: dict[tuple[str, int, int], int] = {}

    def add(greek: Greek, index: int, bump: Callable[[float], Problem], step: float, stencil: dict[int, float]) -> None:
        family, order = ("delta", 2) if greek == "gamma" else (greek, 1)
        row = result.rows[greek, index] = {}
        for multiple, weight in stencil.items():
            # Theta starts from just after today's fixing, so even its unbumped problem is a new one.
            if (multiple or greek == "theta") and (family, index, multiple) not in made:
                made[family, index, multiple] = len(result.problems)
                result.problems.append(bump(multiple * step))
            row[made.get((family, index, multiple), 0)] = weight / step**order

    scales = _Scales.of(problem)
    for greek in greeks:
        for index in problem.used if greek in PER_UNDERLYING else (0,):
            if greek == "vega":
                step = sizes.other * scales.volatility
                stencil = _CENTRAL if bumps.volatility_can_fall(problem, index, step) else _FORWARD
                step *= 1 if stencil is _CENTRAL else 0.1
                add(greek, index, partial(bumps.volatility_shifted, problem, index), step, stencil)
            elif greek == "theta":
                add(greek, 0, partial(bumps.aged, problem), _time_step(problem, sizes, scales), _FORWARD)
            elif greek in ("rho", "dividend_rho"):
                shift = bumps.rate_shifted if greek == "rho" else bumps.yields_shifted
                add(
                    greek,
                    0,
                    partial(shift, problem),
                    sizes.other * scales.relative / max(problem.payment, 1e-4),
                    _CENTRAL,
                )
            else:
                step = (
                    sizes.spot * scales.relative * (scales.gross if problem.normal else problem.underlyings[index].spot)
                )
                add(
                    greek,
                    index,
                    partial(bumps.spot_moved, problem, index),
                    step,
                    _SLOPE if greek == "delta" else _CURVATURE,
                )
    return result


def _time_step(problem: Problem, sizes: BumpSizes, scales: "_Scales") -> float:
    """Forwards, short of the next event; backwards if that is so near that rounding would swamp the difference."""
    wanted, room = sizes.years or sizes.other * scales.years, bumps.next_event(problem) / 2.5
    accruing = (problem.window is not None and problem.window[0] == 0) or problem.origin == 0
    return min(wanted, room) if accruing or room >= (wanted if sizes.years else wanted / 100) else -wanted


@dataclass(frozen=True, slots=True)
class _Scales:
    """How far each input can move before the price bends."""

    relative: float
    gross: float
    volatility: float
    years: float

    @classmethod
    def of(cls, problem: Problem) -> "_Scales":
        terms = Terms.of(gaussian_proxy(problem.discretised(16)))
        horizon = float(terms.times.max(initial=0.0))
        sizes = np.abs(terms.weights * terms.forwards)
        variance = terms.variance_of(terms.exposures)
        gross = float(sizes.sum()) + (math.sqrt(variance) if problem.normal else 0.0)
        if variance <= 0 or gross <= 0:
            return cls(0.01, problem.level, 0.01, max(problem.payment, 0.01))
        typical = float(np.average(terms.times, weights=np.abs(terms.exposures)))
        relative = min(max(math.sqrt(variance) / gross, 1e-6), 0.5)
        return cls(relative, gross, math.sqrt(terms.variances.max() / horizon), min(typical, 4.0))
