"""Each Greek as a weighted sum of the prices of bumped problems.

A deterministic method prices them one by one; a simulation prices them on common random numbers, or uses them to
differentiate its tables.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from asian_pricer.core.cached import copy_with
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.model.problem import Problem, bumps
from asian_pricer.model.problem.adjustments import apply_adjustments
from asian_pricer.model.problem.scales import Scales
from asian_pricer.schema.reply import GreekValue, GreekValues
from asian_pricer.schema.request import GREEKS, Greek

PER_UNDERLYING = ("delta", "gamma", "vega")
Key = tuple[Greek, int]  # a Greek and its underlying
Weights = dict[int, float]


class Stencil(NamedTuple):
    """A finite difference's weights, by multiple of the step.

    A cruder rule on the same points tells how much the price bends.
    """

    weights: Weights
    cruder: Weights
    growth: float  # a smooth price's error is about this times the squared gap between the rules, over the Greek
    order: int = 1


CENTRAL = Stencil({-1: -0.5, 0: 0.0, 1: 0.5}, {0: -1.0, 1: 1.0}, 2.0)
FORWARD = Stencil({0: -1.5, 1: 2.0, 2: -0.5}, {0: -1.0, 1: 1.0}, 4.0)
SLOPE = Stencil({-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}, {-1: -0.5, 1: 0.5}, 16.0)
CURVATURE = Stencil({-2: -1 / 12, -1: 16 / 12, 0: -2.5, 1: 16 / 12, 2: -1 / 12}, {-1: 1.0, 0: -2.0, 1: 1.0}, 16.0, 2)
_ONE_SIDED_SLOPE = Stencil({0: -11 / 6, 1: 3.0, 2: -1.5, 3: 1 / 3}, FORWARD.weights, 16.0)
_ONE_SIDED_CURVATURE = Stencil(
    {0: 35 / 12, 1: -26 / 3, 2: 9.5, 3: -14 / 3, 4: 11 / 12}, {0: 2.0, 1: -5.0, 2: 4.0, 3: -1.0}, 16.0, 2
)


@dataclass(frozen=True, slots=True)
class BumpSizes:
    """The sizes of bumps, as shares of the scale on which the price bends. A noisier method needs wider bumps."""

    spot: float = 0.02
    other: float = 3e-4
    years: float | None = None  # theta's step itself, where it must be a lattice's


class Difference(NamedTuple):
    """One Greek, as weights by place in `Stencils.problems`."""

    weights: Weights
    cruder: Weights
    growth: float
    per_price: float  # the size of the Greek that goes with a price of 1


def weighted_difference(weights: Weights, prices: Sequence[float]) -> float:
    """Return a weighted sum of the prices' differences from the first."""
    return math.fsum(weight * (prices[move] - prices[0]) for move, weight in weights.items())


def truncation_error(value: float, cruder: float, growth: float) -> float:
    """Return about what the width of the bumps costs a Greek.

    Across a kink it is the whole gap between the two rules.
    """
    gap = abs(value - cruder)
    return gap if growth * gap >= abs(value) else growth * gap * gap / abs(value)


@dataclass(frozen=True, slots=True)
class Stencils:
    problems: list[Problem]  # the first is the problem itself
    rows: dict[Key, Difference]
    time_value: float = 0.0  # about that of the option at the money

    def combine(self, prices: Sequence[float]) -> dict[Key, float]:
        """Return each Greek, given the prices of the bumped problems."""
        return {key: weighted_difference(row.weights, prices) for key, row in self.rows.items()}


def wanted_greeks(problem: Problem, asked: Iterable[Greek] | str | None) -> list[Greek]:
    """Return the Greeks that were asked for and apply, in the usual order and once each."""
    if not asked:
        return []
    absent = {} if problem.model.has_vega else {"vega": f"the {problem.model.name} model has no volatility to shift"}
    converted = (problem.written or problem).conversion
    if (
        not converted
        and problem.roll_schedules
        and all(
            problem.underlyings[roll_schedule.at_expiry].dividend_yield is None
            for roll_schedule in problem.roll_schedules
        )
    ):
        absent["dividend_rho"] = "futures have no dividend yield"
    on_a_forward = not problem.roll_schedules and (problem.written or problem).underlyings[0].dividend_yield is None
    offered = [greek for greek in GREEKS if not (on_a_forward and greek == "dividend_rho")]
    if isinstance(asked, str):
        return [greek for greek in offered if greek not in absent]
    for greek in asked:
        if greek in absent:
            raise InvalidRequestError(
                "greeks",
                Message(
                    "greek_not_available",
                    "{reason}; leave out {greek}, or ask for all",
                    reason=absent[greek],
                    greek=greek,
                ),
            )
    return [greek for greek in offered if greek in asked]


def as_reply(problem: Problem, greeks: Sequence[Greek], values: dict[Key, float]) -> GreekValues:
    used = [*problem.buckets] if greeks else []
    return {
        greek: by_underlying(problem, used)(
            [values.get((greek, index), 0.0) * _per_quote(problem, greek, index) + 0.0 for index in used]
        )
        if greek in PER_UNDERLYING
        else values.get((greek, 0), 0.0) + 0.0
        for greek in greeks
    }


def _per_quote(problem: Problem, greek: Greek, index: int) -> float:
    """Return the factor that turns a Greek to an underlying's own price or volatility into one to its quote."""
    underlying = (problem.written or problem).underlyings[index]
    return underlying.volatility_slope if greek == "vega" else underlying.price_slope ** (2 if greek == "gamma" else 1)


def by_underlying(problem: Problem, used: list[int]) -> Callable[[list[float]], GreekValue]:
    """Return a function that gives one figure for each used underlying the market's shape: a number, a list or an
    object.
    """
    labels = [problem.underlyings[index].label for index in used]
    if not labels[0]:
        if not problem.listed:
            return itemgetter(0)
        indices = [used.index(index) if index in used else -1 for index in range(len(problem.underlyings))]
        return lambda figures: [figures[index] if index >= 0 else 0.0 for index in indices]
    legs = [
        (name, [label[1] for label in same_name if label[1:]]) for name, same_name in groupby(labels, itemgetter(0))
    ]
    if len(legs) == 1 and legs[0][1]:
        ((name, months),) = legs
        return lambda figures: {name: dict(zip(months, figures, strict=False))}

    def labelled(figures: list[float]) -> GreekValue:
        remaining_figures = iter(figures)
        return {
            name: dict(zip(months, remaining_figures, strict=False)) if months else next(remaining_figures)
            for name, months in legs
        }

    return labelled


def price_count(problem: Problem, greeks: Sequence[Greek]) -> int:
    """Return about how many prices these Greeks take, the problem's own included."""
    per_underlying = 4 * ("delta" in greeks or "gamma" in greeks) + 2 * ("vega" in greeks)
    return (
        1
        + per_underlying * len(problem.buckets)
        + 3 * ("theta" in greeks)
        + 2 * ("rho" in greeks)
        + 2 * ("dividend_rho" in greeks)
    )


def build_stencils(problem: Problem, greeks: Sequence[Greek], sizes: BumpSizes) -> Stencils:
    if not greeks:
        return Stencils([problem], {})
    scales, written = Scales.of(problem), problem
    if problem.written:
        written = copy_with(problem.written, sign=problem.sign, strike=problem.strike)
    result = Stencils([problem], {}, 0.4 * scales.relative * scales.gross)
    made: dict[tuple[str, int, int], int] = {}
    for greek in greeks:
        family = "delta" if greek == "gamma" else greek
        for index in problem.buckets if greek in PER_UNDERLYING else (0,):
            bump, stencil, scale, step = _bump(written, greek, index, scales, sizes)
            for multiple in stencil.weights:
                # Theta starts from just after today's fixing, so even its unbumped problem is a new one.
                if (multiple or greek == "theta") and (family, index, multiple) not in made:
                    made[family, index, multiple] = len(result.problems)
                    result.problems.append(
                        apply_adjustments(bump(multiple * step)) if problem.written else bump(multiple * step)
                    )
            weights, cruder = (
                {made.get((family, index, move), 0): weight / step**stencil.order for move, weight in rule.items()}
                for rule in (stencil.weights, stencil.cruder)
            )
            share = (
                (abs(problem.underlyings[index].share) or 1.0) if problem.model.normal and family == "delta" else 1.0
            )
            result.rows[greek, index] = Difference(weights, cruder, stencil.growth, (share / scale) ** stencil.order)
    return result


def _bump(
    problem: Problem, greek: Greek, index: int, scales: Scales, sizes: BumpSizes
) -> tuple[Callable[[float], Problem], Stencil, float, float]:
    """Return the bump of one input, its stencil, how far the input can move before the price bends, and the step."""
    if greek == "theta":
        return partial(bumps.advance_time, problem), FORWARD, scales.years, _time_step(problem, sizes, scales)
    if greek == "vega":
        shifted, step = partial(bumps.bump_volatility, problem, index), sizes.other * scales.volatility
        if problem.model.volatility_can_fall(problem.underlyings[index].volatility, step):
            return shifted, CENTRAL, scales.volatility, step
        return shifted, FORWARD, scales.volatility, step / 10
    if greek in ("rho", "dividend_rho"):
        shift, scale = bumps.bump_rate if greek == "rho" else bumps.bump_yields, scales.rate
        return partial(shift, problem), CENTRAL, scale, sizes.other * scale
    scale = scales.relative * (scales.gross if problem.model.normal else problem.underlyings[index].spot)
    held, step = bumps.hold_todays_outcome(problem), sizes.spot * scale
    move = partial(bumps.bump_spot, held, index)
    if away := _away_from_the_strike(move, step):
        return move, _ONE_SIDED_SLOPE if greek == "delta" else _ONE_SIDED_CURVATURE, scale, away * step
    return move, SLOPE if greek == "delta" else CURVATURE, scale, step


def _away_from_the_strike(move: Callable[[float], Problem], step: float) -> float:
    """Return the direction in which to bump, or 0 if both will do.

    Where today's open fixing is a lookback's extreme, the price has a kink as that fixing crosses the strike.
    """
    problem = move(0.0)
    if not (problem.lookback and problem.lookback.watches_today) or problem.terminal_share:
        return 0.0
    fixings = [bumps.todays_fixing(move(multiple * step)) for multiple in (-2, 0, 2)]
    below, here, above = (todays.level - problem.strike if todays else 0.0 for todays in fixings)
    if below * above > 0 or below == above:
        return 0.0
    return math.copysign(1.0, (above - below) * (here or problem.lookback.side))


def _time_step(problem: Problem, sizes: BumpSizes, scales: Scales) -> float:
    """Choose theta's step: forwards, short of the next event, or backwards if that is so near that rounding would swamp
    the difference.
    """
    wanted, room = sizes.years or sizes.other * scales.years, bumps.next_event(problem) / 2.5
    accruing = (problem.window is not None and problem.window[0] == 0) or problem.origin == 0
    return min(wanted, room) if accruing or room >= (wanted if sizes.years else wanted / 100) else -wanted
