"""What of a trade is known already: its components' histories, their part of the average, and the price at expiry."""

import math
from contextlib import suppress
from dataclasses import replace
from datetime import date

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.model.problem import Problem, Underlying
from asian_pricer.resolve import exotic_terms
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.dates import Dates
from asian_pricer.resolve.past_fixings import NO_HISTORY, History, resolve_history
from asian_pricer.resolve.price_sources import PriceSource
from asian_pricer.resolve.resolved_market import BasketComponent
from asian_pricer.resolve.schedule import SAME_TIME, Schedule
from asian_pricer.schema.option import Option

AMBIGUOUS_HISTORY = Message(
    "ambiguous_history", "trades with different past fixings share this undated history; give its prices by date"
)


def resolve_histories(
    option: Option,
    components: list[BasketComponent],
    dates: Dates,
    clock: Clock,
    exchange: PriceSource | None,
    *,
    geometric: bool,
) -> list[History]:
    """Return the past fixings by component, in the currency of payment."""
    pairs, none = list(zip(components, dates.schedules, strict=True)), [NO_HISTORY] * len(components)
    if dates.payment < 0:  # its value needs no history; what there is, is only shown
        with suppress(InvalidRequestError):
            return [
                resolve_history(component.source.past, own_schedule, None, "", positive=geometric)
                for component, own_schedule in pairs
            ]
        return none
    open_vanilla = option.payoff == "vanilla" and clock.years(dates.expiry, "option.expiry") > 0
    if open_vanilla and (not option.barrier or _only_says_if_hit(components, option)):
        return none
    histories = [
        _history(component.source, own_schedule, clock, geometric, option) for component, own_schedule in pairs
    ]
    if not exchange or (option.conversion and option.conversion.fixed_rate):  # a fixed rate is in the shares
        return histories
    return [
        exotic_terms.convert_history(history, own_schedule, component.source, exchange)
        for history, (component, own_schedule) in zip(histories, pairs, strict=True)
    ]


def _only_says_if_hit(components: list[BasketComponent], option: Option) -> bool:
    """Return whether the past says only whether the barrier was hit.

    That is all that a vanilla needs of its past, if its barrier is on the price.
    """
    pasts = [component.source.past for component in components if component.source.past]
    on_price = option.barrier is not None and option.barrier.on == "price"
    return on_price and bool(pasts) and all(past.average is None and past.prices is None for past in pasts)


def undated_history_span(source: PriceSource, schedule: Schedule, option: Option) -> object:
    """Return the fixings that a named underlying's history stands for, if it has no dates and this option reads it."""
    past = source.past
    if (
        not (source.name and past)
        or isinstance(past.prices, dict)
        or (option.payoff == "vanilla" and not option.barrier)
    ):
        return None
    if not (schedule.begun or (schedule.through_today and (past.includes_today or past.prices))):
        return None
    return (
        *schedule.labels[: schedule.through_today or 1],
        option.average,
        past.barrier_hit is not None and str(option.barrier),
    )


def _history(source: PriceSource, schedule: Schedule, clock: Clock, geometric: bool, option: Option) -> History:
    """Return one component's past fixings, matched to its schedule."""
    past, field = source.past, f"{source.field}.past_fixings"
    if past and past.barrier_hit is False and past.average is None and past.prices is None and not schedule.begun:
        return NO_HISTORY
    if source.name and past and not isinstance(past.prices, dict):  # a named market serves many trades
        if not schedule.through_today and schedule.start >= 0:
            return NO_HISTORY
        if not schedule.begun and past.average is not None and not past.includes_today:
            return NO_HISTORY
    return resolve_history(past, schedule, clock.today, field, positive=geometric)


def accrued_amount(share: float, weights: Floats, prices: Floats) -> float:
    """Return what one component's known fixings add to an arithmetic average.

    It is linear in the prices, so a book's rows can scale the amount that an average of 1 gives by their own.
    """
    return share * float(weights @ prices)


def accrued_amounts(
    option: Option,
    components: list[BasketComponent],
    underlyings: tuple[Underlying, ...],
    histories: list[History],
    *,
    geometric: bool,
) -> tuple[float, ...]:
    """Return what past fixings add to the average. A relative or geometric option may have a figure for each asset."""
    relative = option.payoff == "relative"
    if not any(len(history.prices) for history in histories):
        return (0.0,) * (len(underlyings) if relative else 1)
    pairs = [(underlyings[component.first], history) for component, history in zip(components, histories, strict=True)]
    if relative and option.initial_prices is None:  # only today can be known, and returns count from the spot
        pairs = [(u, replace(history, prices=history.prices / u.spot)) for u, history in pairs]
    if not geometric:
        parts = tuple(accrued_amount(u.share, history.weights, history.prices) for u, history in pairs)
        return parts if relative else (math.fsum(parts),)
    if relative:
        return tuple(float(history.weights @ np.log(history.prices)) for _, history in pairs)
    for component, history in zip(components, histories, strict=True):
        if len(components) > 1 and not history.itemised:
            message = Message("invalid_value", "a basket's geometric average depends on each day's prices; give prices")
            raise InvalidRequestError(f"{component.source.field}.past_fixings", message)
    if len({len(history.prices) for history in histories}) > 1:
        raise InvalidRequestError(
            "option.fixings",
            Message("not_supported", "a geometric average needs its legs to fix together; give one calendar"),
        )
    levels: Floats = np.sum([u.share * history.prices for u, history in pairs], axis=0)
    return (float(histories[0].weights @ np.log(levels)),)


def with_final_price(
    problem: Problem, components: list[BasketComponent], dates: Dates, histories: list[History], clock: Clock
) -> Problem:
    """Return the problem of an option that has expired but is not yet paid.

    Once the price at expiry is known it is a constant of the payoff, like a strike.
    """
    expiry, final = clock.position(dates.expiry, "option.expiry"), 0.0
    converted = problem.conversion is not None and problem.conversion.daily  # as only the fixings' prices are
    for (source, weight, _), schedule, history in zip(components, dates.schedules, histories, strict=True):
        dated = source.past.prices if source.past and isinstance(source.past.prices, dict) else {}
        last_is_expiry = not schedule.continuous and schedule.positions[-1] >= expiry - SAME_TIME
        if last_is_expiry and history.itemised and history.count == len(schedule.times):
            price = float(history.prices[-1])
        elif isinstance(dates.expiry, date) and (given := dated.get(dates.expiry)) is not None and not converted:
            price = given
        elif expiry >= 0 or problem.payment < 0:
            return problem
        else:
            message = Message(
                "missing_fixing",
                "the payoff needs the price at expiry, {expiry}; give it in prices",
                expiry=dates.expiry,
            )
            raise InvalidRequestError(f"{source.field}.past_fixings", message)
        final += weight * price
    if problem.payoff == "vanilla":
        roll_schedules = tuple(replace(roll_schedule, weights=None) for roll_schedule in problem.roll_schedules)
        known = replace(
            problem, accrued=(final,), accrued_weight=1.0, weights=problem.weights * 0, roll_schedules=roll_schedules
        )
        return replace(known, payoff="average_price")
    return replace(problem, payoff="average_price", sign=-problem.sign, strike=final - problem.strike)
