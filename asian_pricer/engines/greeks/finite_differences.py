"""The Greeks of a deterministic method: differences of its prices, with bumps that narrow where the price bends."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.stencils import (
    BumpSizes,
    Key,
    Stencils,
    build_stencils,
    truncation_error,
    weighted_difference,
)
from asian_pricer.engines.payoffs.intrinsic import intrinsic_price
from asian_pricer.model.problem import Problem
from asian_pricer.schema.request import Greek

# A Greek's accuracy is relative, until it is smaller than this share of its size at the money.
SMALL_GREEK = 1e-2
_MOST_ROUNDS = 5
_NARROWING = 4


@dataclass(frozen=True, slots=True)
class Repricing:
    """A method's way to price the bumped problems of one base problem."""

    price: Callable[[Problem], tuple[float, float]]  # and the same on a rougher grid, which shows the error
    sizes: BumpSizes = field(default_factory=BumpSizes)
    accuracy: float | None = 1e-4  # a Greek that misses this gets a warning
    noise: float | None = 1e-15  # of its prices, as a share of the level; None where narrower bumps would not help
    known: float | None = None  # the base problem's price
    small: float = SMALL_GREEK
    shared: dict[Any, Any] | None = None  # keeps the bumped problems, for the same period at other strikes
    prices: Callable[[Sequence[Problem]], list[tuple[float, float]]] | None = None  # where many at once are quicker

    @classmethod
    def smooth(cls, price: Callable[[Problem], float], known: float | None = None) -> "Repricing":
        """Reprice with a function that is accurate to rounding."""
        return cls(lambda problem: (value := price(problem), value), known=known)

    @classmethod
    def as_it_is(cls, price: Callable[[Problem], float], sizes: BumpSizes) -> "Repricing":
        """Reprice on a grid that cannot estimate its own error."""
        return replace(cls.smooth(price), sizes=sizes, accuracy=None, noise=None)


class _Estimate(NamedTuple):
    """One Greek, from bumps of one size."""

    value: float
    truncation: float  # its error from the width of the bumps
    noise: float  # its error from that of the prices, which narrower bumps make worse
    allowed: float

    @property
    def error(self) -> float:
        return self.truncation + self.noise

    def replaces(self, wider: "_Estimate") -> bool:
        """Return whether this has the smaller error, or shows that the wider bumps understated theirs."""
        return self.error < wider.error or abs(self.value - wider.value) > 4 * wider.error > self.noise


def bump_and_reprice(
    problem: Problem, greeks: Sequence[Greek], repricing: Repricing
) -> tuple[dict[Key, float], list[Message]]:
    """Return the Greeks by finite differences, and a warning for each that may be inaccurate.

    A Greek whose error comes mostly from the width of its bumps is taken again with narrower ones.
    """
    base = _price(problem, repricing) if repricing.known is None else (repricing.known, repricing.known)
    price_noise = (repricing.noise or 0.0) * max(problem.level, abs(problem.strike), base[0])
    best: dict[Key, _Estimate] = {}
    sizes = repricing.sizes
    for _ in range(_MOST_ROUNDS if price_noise else 1):
        stencils = _stencils(problem, greeks, sizes, repricing)
        prices = [base, *_price_bumped(problem, stencils.problems[1:], repricing)]
        too_wide = set()
        for key, estimate in _estimates(stencils, prices, price_noise, repricing):
            if key not in best or estimate.replaces(best[key]):
                best[key] = estimate
            if best[key].error > best[key].allowed / 4 and estimate.truncation > estimate.noise:
                too_wide.add(key[0])
        if not (greeks := [greek for greek in greeks if greek in too_wide]):
            break
        sizes = BumpSizes(sizes.spot / _NARROWING, sizes.other / _NARROWING)
    return {key: estimate.value for key, estimate in best.items()}, _warnings_of(best)


def _price(problem: Problem, repricing: Repricing) -> tuple[float, float]:
    """Return a problem's price, and the same on a rougher grid. One with nothing left to chance needs no method."""
    settled = intrinsic_price(problem) if repricing.shared is None else None
    return repricing.price(problem) if settled is None else (settled, settled)


def _stencils(problem: Problem, greeks: Sequence[Greek], sizes: BumpSizes, repricing: Repricing) -> Stencils:
    """Return the bumped problems and their weights, which other strikes may have built already."""
    kept = {} if repricing.shared is None else repricing.shared
    if (key := (*greeks, sizes)) not in kept:
        kept[key] = build_stencils(problem, greeks, sizes)
    stencils: Stencils = kept[key]
    return stencils


def _price_bumped(base: Problem, bumped: Sequence[Problem], repricing: Repricing) -> list[tuple[float, float]]:
    if repricing.prices and intrinsic_price(base) is None:
        return repricing.prices(bumped)
    return [_price(problem, repricing) for problem in within_deadline(bumped, "greeks")]


def _estimates(
    stencils: Stencils, pairs: list[tuple[float, float]], price_noise: float, repricing: Repricing
) -> Iterator[tuple[Key, _Estimate]]:
    """Yield each Greek, given each of the stencils' problems' price and its price on a rougher grid."""
    prices, rougher = zip(*pairs, strict=True)
    for key, row in stencils.rows.items():
        value = weighted_difference(row.weights, prices)
        truncation = truncation_error(value, weighted_difference(row.cruder, prices), row.growth)
        from_the_grid = abs(value - weighted_difference(row.weights, rougher))
        from_rounding = price_noise * sum(map(abs, row.weights.values()))
        size = max(abs(value), repricing.small * stencils.time_value * row.per_price)
        allowed = (repricing.accuracy or math.inf) * size
        yield key, _Estimate(value, truncation, from_the_grid + from_rounding, allowed)


def _warnings_of(estimates: dict[Key, _Estimate]) -> list[Message]:
    """Return one warning for each Greek that misses its accuracy, with the worst error over its underlyings."""
    by_error = sorted(estimates.items(), key=lambda pair: pair[1].error)
    worst = {key[0]: estimate.error for key, estimate in by_error if estimate.error > 2 * estimate.allowed}
    template = "The price bends too sharply here for an accurate {greek}: it may be off by {error:.2g} or more."
    return [Message("inaccurate_greek", template, greek=greek, error=error) for greek, error in worst.items()]
