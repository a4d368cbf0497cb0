"""Barriers, lookbacks, conversion, dividends and the base currency: which go together, and what the history says."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.model.problem import BarrierTerms, Lookback, Problem
from asian_pricer.model.problem.adjustments import escrow
from asian_pricer.resolve.past_fixings import History, resolve_history
from asian_pricer.resolve.price_sources import PriceSource
from asian_pricer.resolve.resolved_market import BasketComponent
from asian_pricer.resolve.schedule import Schedule
from asian_pricer.schema.option import Option

_EXTREMES = {"maximum": 1.0, "minimum": -1.0}


class _Term(NamedTuple):
    field: str
    not_with: str  # the features that it is not priced with


_TERMS = {
    "a digital": _Term("option.payoff", "American exercise; settlement in the base currency"),
    "a lookback": _Term(
        "option.average", "American exercise; a relative option; a continuous schedule; a barrier on the average"
    ),
    "a barrier": _Term(
        "option.barrier",
        "American exercise; a relative option; a continuous schedule; a vanilla that names another average",
    ),
    "conversion": _Term("option.conversion", "a relative option; a smile; cash dividends"),
    "settlement in the base currency": _Term(
        "option.settlement",
        "American exercise; a relative option; an average strike; futures; several underlyings; gearing or a spread; "
        "another model than black_scholes; conversion; cash dividends",
    ),
    "cash dividends": _Term(
        "dividends",
        "American exercise; a relative option; a geometric average; a lookback; a barrier; a smile; "
        "the uncertain model",
    ),
}


def has_terms(option: Option, components: list[BasketComponent]) -> bool:
    written = option.barrier or option.conversion or option.payoff == "digital" or option.settlement == "base"
    return bool(
        written
        or option.average in _EXTREMES
        or any(component.source.underlyings[0].dividends for component in components)
    )


def check_terms(option: Option, components: list[BasketComponent], exchange: PriceSource | None, expiry: float) -> None:
    sources, model, vanilla = (
        [component.source for component in components],
        components[0].source.model,
        option.payoff == "vanilla",
    )
    paying = [
        source
        for source in sources
        if any(0 < ex_date <= expiry and amount for ex_date, amount in source.underlyings[0].dividends)
    ]
    has = {
        "a digital": option.payoff == "digital",
        "a lookback": option.average in _EXTREMES and not vanilla,
        "a barrier": option.barrier,
        "a barrier on the average": option.barrier and option.barrier.on == "average",
        "a vanilla that names another average": vanilla and option.average != "arithmetic",
        "conversion": option.conversion,
        "settlement in the base currency": option.settlement == "base",
        "cash dividends": paying,
        "American exercise": option.exercise == "american",
        "a relative option": option.payoff == "relative",
        "an average strike": option.payoff == "average_strike",
        "a geometric average": option.average == "geometric" and not vanilla,
        "a continuous schedule": option.fixings and option.fixings.continuous,
        "gearing or a spread": option.gearing != 1 or option.spread,
        "futures": any(source.curve for source in sources),
        "several underlyings": len(components) > 1 or components[0].weight != 1,
        "a smile": any(u.smiles for source in (*sources, *filter(None, [exchange])) for u in source.underlyings),
        "another model than black_scholes": not model.lognormal,
        "the uncertain model": not model.risk_neutral,
    }
    for name, (field, not_with) in _TERMS.items():
        if has[name] and (other := next(filter(has.get, not_with.split("; ")), None)):
            where = f"{paying[0].field}.{field}" if name == "cash dividends" else field
            raise InvalidRequestError(
                where,
                Message(
                    "not_supported", "no method prices {name} with {other}; remove one of them", name=name, other=other
                ),
            )
    if option.barrier and option.fixings is None and option.period is None:
        raise InvalidRequestError(
            "option.fixings",
            Message(
                "missing_field", 'a barrier is watched at the fixings; add them, such as {{"count": 12}}'
            ).with_file_wording("a barrier is watched at the fixings; add them"),
        )
    if option.settlement == "base" and not (option.strike or 0.0) > 0:
        raise InvalidRequestError(
            "option.strike",
            Message("invalid_value", "settlement in the base currency divides by this; give a value above zero"),
        )


def check_resolved(problem: Problem, components: list[BasketComponent]) -> None:
    for source, _, first in components:
        if source.underlyings[0].dividends and escrow(problem, first, np.zeros(1))[0] >= max(
            source.underlyings[0].spot, 1e-300
        ):
            raise InvalidRequestError(
                f"{source.field}.dividends",
                Message("invalid_value", "up to expiry they are worth more than the spot; correct them"),
            )
    several_daily = problem.conversion and problem.conversion.daily and not problem.single
    if several_daily and not all(problem.underlyings[index].volatility.flat for index in problem.buckets):
        message = "no method prices daily conversion of several prices with volatility curves or mean reversion"
        raise InvalidRequestError(
            "option.conversion", Message("not_supported", "{reason}; give one volatility for each", reason=message)
        )


def convert_history(history: History, schedule: Schedule, asset: PriceSource, exchange: PriceSource) -> History:
    """Convert each past fixing at its own day's rate."""
    if not len(history.prices):
        return history
    field = f"{exchange.field}.past_fixings"
    if not history.itemised:
        raise InvalidRequestError(
            f"{asset.field}.past_fixings",
            Message("invalid_value", "each fixing has its own rate, so give prices, not their average"),
        )
    rates = resolve_history(exchange.past, schedule, None, field, positive=False)
    if not rates.itemised or rates.count < history.count or (rates.prices <= 0).any():
        raise InvalidRequestError(
            field, Message("invalid_value", "give prices: a rate above zero for each fixing that is known, today's too")
        )
    return replace(history, prices=history.prices * rates.prices[: history.count])


def add_path_terms(
    problem: Problem, option: Option, components: list[BasketComponent], histories: list[History], begun: bool
) -> Problem:
    """Add the barrier and the lookback, as the known fixings have left them."""
    side, given = _EXTREMES.get(option.average) if option.payoff != "vanilla" else None, option.barrier
    if problem.payment < 0 or not (side or given):
        return problem
    itemised = all(history.itemised for history in histories)
    if len({len(history.prices) for history in histories}) > 1 or (side and len(components) > 1 and not itemised):
        raise InvalidRequestError(
            f"{components[0].source.field}.past_fixings",
            Message("invalid_value", "this depends on each day's level; give prices for every leg"),
        )
    levels: Floats = np.sum(
        [
            problem.underlyings[component.first].share * history.prices
            for component, history in zip(components, histories, strict=True)
        ],
        axis=0,
    )
    weights = histories[0].weights[: len(levels)]
    if side:
        if components[0].weight < 0 and not itemised:
            raise InvalidRequestError(
                f"{components[0].source.field}.past_fixings",
                Message("invalid_value", "with a negative weight, give prices"),
            )
        problem = replace(problem, lookback=Lookback(side, None).after(levels[weights > 0]))
    if given is None:
        return problem
    barrier = BarrierTerms(
        1.0 if given.kind.startswith("up") else -1.0, given.level, given.kind.endswith("in"), given.on == "average"
    )
    if barrier.on_average:
        so_far = weights.cumsum()
        means = (weights * (np.log(levels) if problem.geometric else levels)).cumsum()[so_far > 0] / so_far[so_far > 0]
        levels = np.exp(means) if problem.geometric else means
    # An average that is beyond the barrier tells that some fixing was, and the right extreme tells either way.
    hit = barrier.is_touched(levels)
    tells = len(levels) and (itemised or side == barrier.side)
    if not hit and (begun or len(levels)) and not tells:
        hit = _barrier_state_as_given(components)
    elif any(
        component.source.past and component.source.past.barrier_hit == (not hit) and not component.source.name
        for component in components
    ):
        message = Message(
            "conflicting_fields",
            "the history shows that the barrier was {state}; correct one of them",
            state="touched" if hit else "not touched",
        )
        raise InvalidRequestError(f"{components[0].source.field}.past_fixings.barrier_hit", message)
    return problem if hit and barrier.knocks_in else replace(problem, barrier=barrier._replace(hit=hit))


def _barrier_state_as_given(components: list[BasketComponent]) -> bool:
    """Return whether the barrier was hit, as the history says, where its prices cannot tell."""
    told = {component.source.past.barrier_hit for component in components if component.source.past} - {None}
    if len(told) != 1:
        message = Message(
            "missing_field",
            "this history cannot tell whether the barrier was touched; give true or false here, or give prices",
        )
        raise InvalidRequestError(f"{components[0].source.field}.past_fixings.barrier_hit", message)
    return bool(told.pop())
