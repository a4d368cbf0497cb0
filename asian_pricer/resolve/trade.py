"""Puts the schedule, the underlyings and their history together."""

import math
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from asian_pricer.common.arrays import Floats
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.problem import Problem, Underlying
from asian_pricer.resolve.calendars import WEEKDAYS, Calendar
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.history import NO_HISTORY, History, resolve_history
from asian_pricer.resolve.quotes import resolve_rate
from asian_pricer.resolve.remarks import remarks
from asian_pricer.resolve.schedule import SAME_TIME, Schedule, listed, resolve_schedule
from asian_pricer.resolve.underlyings import SMALLEST_PRICE, Underlyings, resolve_strip, resolve_underlyings
from asian_pricer.schema.market import Market
from asian_pricer.schema.option import Fixings, Option
from asian_pricer.schema.reply import ScheduleSummary

_ANY_TIME = Fixings(continuous=True)


class Resolved(NamedTuple):
    """The problem, and what a reply says of how the request was understood."""

    problem: Problem
    schedule: Schedule
    histories: list[History]
    summary: ScheduleSummary | None
    warnings: list[str]


def resolve(option: Option, market: Market) -> Resolved:
    _check_contract(option, market)
    clock = Clock(market.valuation_date, market.day_count)
    expiry = clock.years(option.expiry, "option.expiry")
    vanilla, american = option.payoff == "vanilla", option.exercise == "american"
    schedule = resolve_schedule(option.fixings, option.expiry, clock) if option.fixings else None
    payment, warnings = _payment(option, expiry, schedule, clock)
    if schedule is None or (vanilla and not american):
        anytime = american and expiry > SAME_TIME
        schedule = resolve_schedule(_ANY_TIME, option.expiry, clock) if anytime else listed([option.expiry], clock)
    horizon = max(payment, 0.0)
    underlyings = resolve_underlyings(option, market, clock, horizon)
    geometric = option.average == "geometric" and not vanilla
    # A live vanilla's payoff does not rest on its history.
    histories = [
        NO_HISTORY
        if vanilla and expiry > 0
        else resolve_history(past, schedule, clock.today, field, positive=geometric)
        for past, field in underlyings.histories
    ]
    known = _known_count(histories, underlyings)
    # Today's fixing stays on the schedule with no weight once it is known: it is still a day to exercise on.
    first_open = schedule.before_today
    weights = schedule.weights[first_open:]
    if known > first_open:
        weights = np.where(np.arange(first_open, len(schedule.times)) < known, 0.0, weights)
    each, origin = _rebased(option, underlyings.each, schedule)
    open_window = schedule.continuous and schedule.end > 0
    problem = Problem(
        sign=1.0 if option.type == "call" else -1.0,
        payoff=option.payoff,
        written_payoff=option.payoff,
        strike=option.strike or 0.0,
        geometric=geometric,
        american=american,
        expiry=max(expiry, schedule.end, 0.0),
        payment=payment,
        times=schedule.times[first_open:],
        weights=weights,
        window=(max(schedule.start, 0.0), schedule.end) if open_window else None,
        accrued=_accrued(option, each, histories, underlyings, geometric=geometric),
        accrued_weight=float(histories[0].weights.sum()) if histories[0] is not NO_HISTORY else 0.0,
        underlyings=each,
        rate=resolve_rate(market.rate, "market.rate", clock, horizon),
        model=market.model.resolved(clock.years, each[0].volatility, horizon),
        correlation=underlyings.correlation,
        strip=resolve_strip(option, market.futures, schedule, first_open, clock) if market.futures else None,
        origin=origin,
        listed=market.spot is None,
    )
    if problem.terminal_share and expiry <= 0:
        problem = _with_final_price(problem, option, schedule, histories, underlyings, clock)
    summary = None if vanilla else _summary(schedule, known)
    warnings += [warning for history in histories for warning in history.warnings]
    return Resolved(
        problem, schedule, histories, summary, [*schedule.warnings, *warnings, *remarks(option, market, problem)]
    )


def _check_contract(option: Option, market: Market) -> None:
    payoff = option.payoff
    if payoff == "average_strike" and option.strike is not None:
        raise InvalidRequestError("option.strike", "the average is the strike of an average_strike option; remove this")
    if option.strike is None and payoff not in ("average_strike", "relative"):
        raise InvalidRequestError("option.strike", f"this field is required for {payoff}; add it")
    if option.fixings is None and payoff != "vanilla":
        raise InvalidRequestError("option.fixings", 'add the schedule, such as {"count": 12} or {"continuous": true}')
    if option.initial_prices is not None and payoff != "relative":
        raise InvalidRequestError("option.initial_prices", "only a relative option has them; remove this")
    if payoff == "relative" and not market.model.lognormal:
        raise InvalidRequestError("market.model", "a relative option is priced under black_scholes; use that model")
    if option.average == "geometric" and payoff != "vanilla":
        if market.model.normal:
            message = f"{market.model.name} prices may be negative; use an arithmetic average"
            raise InvalidRequestError("option.average", message)
        if payoff != "relative" and option.basket and (min(option.basket) < 0 or max(option.basket) == 0):
            raise InvalidRequestError(
                "option.average", "this basket may be zero or negative; use an arithmetic average"
            )


def _payment(option: Option, expiry: float, schedule: Schedule | None, clock: Clock) -> tuple[float, list[str]]:
    if option.payment is None and option.payment_lag is None and expiry > 0:
        return expiry, []
    when, field, warnings = option.expiry, "option.payment", []
    if option.payment_lag is not None:
        field = "option.payment_lag"
        if option.payment is not None:
            raise InvalidRequestError(field, "give payment or payment_lag, not both")
        if not isinstance(option.expiry, date):
            raise InvalidRequestError(field, "business days count from a date; give expiry as one, or use payment")
        calendar = schedule.calendar if schedule else Calendar(WEEKDAYS)
        when = calendar.after(option.expiry, option.payment_lag)
        warnings = [] if schedule and schedule.warnings else calendar.warnings(option.expiry, when)
    elif option.payment is not None:
        when = option.payment
    position, expiry = clock.position(when, field), clock.position(option.expiry, "option.expiry")
    if position < expiry:
        raise InvalidRequestError(field, f"{when} is before the expiry, {option.expiry}; give a later time")
    if option.exercise == "american" and position > expiry:
        raise InvalidRequestError(field, "an American option pays at once on exercise; remove this")
    if position < 0:
        return position, [*warnings, f"This trade was paid at {when}, so nothing is left of its value."]
    return clock.years(when, field), warnings


def _known_count(histories: list[History], underlyings: Underlyings) -> int:
    known = histories[0].count
    for history, (_, field) in zip(histories, underlyings.histories, strict=True):
        if history.count != known:
            raise InvalidRequestError(field, "give today's fixing for every asset or for none")
    return known


def _rebased(
    option: Option, each: tuple[Underlying, ...], schedule: Schedule
) -> tuple[tuple[Underlying, ...], float | None]:
    """A relative option's assets count over their initial prices, which may be yet to be set."""
    if option.payoff != "relative":
        return each, None
    field, initial = "option.initial_prices", option.initial_prices
    if initial is None:
        if schedule.start < 0:
            raise InvalidRequestError(field, "this relative option has begun; give each asset's price at its start")
        return each, schedule.start
    if len(initial) != len(each) or min(initial) < SMALLEST_PRICE:
        raise InvalidRequestError(field, f"give a price above zero for each of the {len(each)} assets")
    return tuple(replace(u, share=u.share / price) for u, price in zip(each, initial, strict=True)), None


def _accrued(
    option: Option, each: tuple[Underlying, ...], histories: list[History], underlyings: Underlyings, *, geometric: bool
) -> tuple[float, ...]:
    relative = option.payoff == "relative"
    if not len(histories[0].prices):
        return (0.0,) * (len(each) if relative else 1)
    pairs = list(zip(each, histories, strict=False))
    if relative and option.initial_prices is None:  # only today can be known, and returns count from the spot
        pairs = [(u, replace(history, prices=history.prices / u.spot)) for u, history in pairs]
    if not geometric:
        parts = tuple(u.share * float(history.weights @ history.prices) for u, history in pairs)
        return parts if relative else (math.fsum(parts),)
    if relative:
        return tuple(float(history.weights @ np.log(history.prices)) for _, history in pairs)
    for history, (_, field) in zip(histories, underlyings.histories, strict=True):
        if len(histories) > 1 and not history.itemised:
            raise InvalidRequestError(field, "a basket's geometric average rests on each day's prices; give prices")
    levels: Floats = np.sum([u.share * history.prices for u, history in pairs], axis=0)
    return (float(histories[0].weights @ np.log(levels)),)


def _with_final_price(
    problem: Problem,
    option: Option,
    schedule: Schedule,
    histories: list[History],
    underlyings: Underlyings,
    clock: Clock,
) -> Problem:
    """Once the price at expiry is known it is a constant of the payoff, like a strike."""
    expiry = clock.position(option.expiry, "option.expiry")
    last_is_expiry = (
        not schedule.continuous and clock.position(schedule.labels[-1], "option.fixings") >= expiry - SAME_TIME
    )
    final = 0.0
    for underlying, history, (past, field) in zip(problem.underlyings, histories, underlyings.histories, strict=False):
        dated = past.prices if past and isinstance(past.prices, dict) else {}
        if last_is_expiry and history.itemised and history.count == len(schedule.times):
            price = float(history.prices[-1])
        elif isinstance(option.expiry, date) and (given := dated.get(option.expiry)) is not None:
            price = given
        elif expiry >= 0 or problem.payment < 0:
            return problem
        else:
            raise InvalidRequestError(
                field, f"the payoff needs the price at expiry, {option.expiry}; give it in prices"
            )
        final += underlying.share * price
    if problem.payoff == "vanilla":
        return replace(
            problem, payoff="average_price", accrued=(final,), accrued_weight=1.0, weights=problem.weights * 0
        )
    return replace(problem, payoff="average_price", sign=-problem.sign, strike=final)


def _summary(schedule: Schedule, known: int) -> ScheduleSummary:
    if schedule.continuous:
        return ScheduleSummary(first=schedule.labels[0], last=schedule.labels[-1])
    return ScheduleSummary(count=len(schedule.times), past=known, first=schedule.labels[0], last=schedule.labels[-1])
