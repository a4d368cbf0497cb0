"""The Greeks of a deterministic method: differences of its prices, with bumps that narrow where the price bends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.stencils import BumpSizes, Key, build_stencils, truncation_error, weighted_difference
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
    shared: dict[Any, Any] | None = None  # keeps the bumped problems, for the same contract at other strikes
    prices: Callable[[Sequence[Problem]], list[tuple[float, float]]] | None = None  # where many at once are quicker

    @classmethod
    def smooth(cls, price: Callable[[Problem], float], known: float | None = None) -> "Repricing":
        """Reprice with a function that is accurate to rounding."""
        return cls(lambda problem: (value := price(problem), value), known=known)

    @classmethod
    def as_it_is(cls, price: Callable[[Problem], float], sizes: BumpSizes) -> "Repricing":
        """Reprice on a grid that cannot estimate its own error."""
        return replace(cls.smooth(price), sizes=sizes, accuracy=None, noise=None)


def bump_and_reprice(
    problem: Problem, greeks: Sequence[Greek], repricing: Repricing
) -> tuple[dict[Key, float], list[Message]]:
    """Return the Greeks by finite differences, and a warning for each that may be inaccurate."""

    def price(variant: Problem) -> tuple[float, float]:
        settled = intrinsic_price(variant) if repricing.shared is None else None
        return repricing.price(variant) if settled is None else (settled, settled)

    base = price(problem) if repricing.known is None else (repricing.known, repricing.known)
    noise = (repricing.noise or 0.0) * max(problem.level, abs(problem.strike), base[0])
    values: dict[Key, float] = {}
    errors: dict[Key, float] = {}
    allowed: dict[Key, float] = {}
    sizes, kept = repricing.sizes, {} if repricing.shared is None else repricing.shared
    for _ in range(_MOST_ROUNDS if noise else 1):
        if (made := (*greeks, sizes)) not in kept:
            kept[made] = build_stencils(problem, greeks, sizes)
        bumped, bent = kept[made], set()
        together = intrinsic_price(problem) is None
        others = (
            repricing.prices(bumped.problems[1:])
            if repricing.prices and together
            else map(price, within_deadline(bumped.problems[1:], "greeks"))
        )
        prices, rougher = zip(base, *others, strict=True)
        for key, row in bumped.rows.items():
            value = weighted_difference(row.weights, prices)
            width = truncation_error(value, weighted_difference(row.cruder, prices), row.growth)
            rest = abs(value - weighted_difference(row.weights, rougher)) + noise * sum(map(abs, row.weights.values()))
            if key not in errors or width + rest < errors[key] or abs(value - values[key]) > 4 * errors[key] > rest:
                values[key], errors[key] = value, width + rest
                size = max(abs(value), repricing.small * bumped.time_value * row.per_price)
                allowed[key] = (repricing.accuracy or float("inf")) * size
            if errors[key] > allowed[key] / 4 and width > rest:
                bent.add(key[0])
        if not (greeks := [greek for greek in greeks if greek in bent]):
            break
        sizes = BumpSizes(sizes.spot / _NARROWING, sizes.other / _NARROWING)
    warnings = {key[0]: errors[key] for key in sorted(errors, key=errors.__getitem__) if errors[key] > 2 * allowed[key]}
    return values, [
        Message(
            "inaccurate_greek",
            "The price bends too sharply here for an accurate {greek}: it may be off by {error:.2g} or more.",
            greek=greek,
            error=error,
        )
        for greek, error in warnings.items()
    ]
