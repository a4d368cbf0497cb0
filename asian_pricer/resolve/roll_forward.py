"""The same trade on another valuation date, with the market held. What fixes meanwhile fixes as it does in theta."""

from collections.abc import Iterable
from datetime import date, timedelta
from functools import partial
from typing import Any, TypeVar

import numpy as np
from pydantic import TypeAdapter

from asian_pricer.core.arrays import Floats
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.model.problem import BarrierTerms, Problem
from asian_pricer.model.problem.adjustments import forwards_with_dividends
from asian_pricer.model.problem.exercise import average_so_far, fixing_contribution
from asian_pricer.resolve.ageing import age_option, age_source
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.dates import resolve_dates
from asian_pricer.resolve.instruments import standardise
from asian_pricer.resolve.past_fixings import History
from asian_pricer.resolve.pinned_quotes import Quoted, change_sources, pin_quotes
from asian_pricer.resolve.price_sources import PriceSource
from asian_pricer.resolve.resolved_market import ResolvedMarket
from asian_pricer.resolve.schedule import Schedule
from asian_pricer.resolve.trade import Resolved, resolve
from asian_pricer.schema.market import Asset, Curve, Market, NamedUnderlying, PastFixings, Volatility
from asian_pricer.schema.option import Option
from asian_pricer.schema.periods import Month
from asian_pricer.schema.smile import Smiles

_Quoted = TypeVar("_Quoted", Market, Asset, NamedUnderlying)
_QUOTES = TypeAdapter[Any](Volatility)


def roll_forward(
    option: Option, market: ResolvedMarket, day: date, *, at_forwards: bool = False, years: float = 0.0
) -> tuple[Option, ResolvedMarket]:
    """Return one month of a trade, and its market, on another day.

    `at_forwards` lets a spot fix at its forward. Prices that the history holds for the days between are kept.
    Times that are given in years come nearer by `years`.
    """
    today = market.clock.today or day
    if day == today:
        rolled = market.market.model_copy(update={"valuation_date": day})
    else:
        option = _with_start(standardise(option, market), today)
        sources = market.sources_of(option)
        option, rolled = _roll_trade(option, age_option(option, years), market, day, at_forwards)
        rolled = change_sources(rolled, sources, partial(_roll_current_month, today=today, day=day))
        rolled = change_sources(rolled, sources, partial(age_source, years=years))
    return option, ResolvedMarket(rolled, linear=market.is_linear, is_moved=market.is_moved)


def _with_start(option: Option, today: date) -> Option:
    """Write out the start of a schedule that begins today, so that it does not move with the day."""
    fixings = option.fixings
    if fixings and fixings.start is None and not fixings.at and not option.period and isinstance(option.expiry, date):
        return option.model_copy(update={"fixings": fixings.model_copy(update={"start": today})})
    return option


def _roll_current_month(given: Quoted, source: PriceSource, *, today: date, day: date) -> Quoted:
    """Keep a curve of monthly averages valid on a later day, whichever of its days the trade itself fixes on."""
    if not (isinstance(given, NamedUnderlying) and given.swaps and source.curve):
        return given
    if given.current_month != "whole":  # the quote of a month that had not begun is that of its balance too
        return given.model_copy(update={"current_month": "balance"})
    month, past = Month(day.year, day.month), given.past_fixings or PastFixings(prices={})
    index = source.curve.index_of(month)
    if index is None:
        return given
    price, first = source.underlyings[index].spot, max(today, month.day(1))
    if source.calendar is None or not isinstance(past.prices, dict):  # the quote cannot be split again, so split it now
        swaps = [*given.swaps]
        swaps[index] = swaps[index].model_copy(update={"price": price})
        return given.model_copy(update={"swaps": swaps, "current_month": "balance"})
    passed = dict.fromkeys(source.calendar.fixing_days(first, day - timedelta(days=1), "daily"), price)
    known = {fixing_day: fixing for fixing_day, fixing in past.prices.items() if fixing is not None}
    earlier = source.past.prices if source.past and isinstance(source.past.prices, dict) else {}
    return given.model_copy(update={"past_fixings": past.model_copy(update={"prices": earlier | passed | known})})


def _roll_contract(before: Resolved, market: ResolvedMarket, day: date) -> Market:
    """Roll the market of a trade on one contract. If the trade expires meanwhile, it fixes at the contract's price."""
    problem, expiry = before.problem, before.dates.expiry
    prices = {
        component.source.key: problem.underlyings[index].spot
        for component, index in zip(before.components, problem.at_expiry, strict=True)
    }

    def add_fixing(given: Quoted, source: PriceSource) -> Quoted:
        history = given.past_fixings.prices if given.past_fixings else {}
        if not (problem.terminal_share and isinstance(expiry, date) and expiry < day and isinstance(history, dict)):
            return given
        fixing = prices[source.key] if history.get(expiry) is None else history[expiry]
        return given.model_copy(update={"past_fixings": PastFixings.model_construct(prices=history | {expiry: fixing})})

    sources = market.sources_of(before.option)
    return _roll_underlying(
        change_sources(pin_quotes(market.market, sources), sources, add_fixing), day, valuation_date=day
    )


def _roll_trade(
    option: Option, later: Option, resolved_market: ResolvedMarket, day: date, at_forwards: bool
) -> tuple[Option, Market]:
    """Return the `later` terms and their market, with a history of what fixes meanwhile."""
    market, conversion = resolved_market.market, option.conversion
    clock = Clock(day, market.day_count)
    before = resolve(option, resolved_market)
    if option.contract and not option.fixings:
        return later, _roll_contract(before, resolved_market, day)
    barrier = before.problem.barrier
    if conversion:  # a history holds prices as they were quoted
        before = resolve(option.model_copy(update={"conversion": None, "barrier": None}), resolved_market)
    before = before._replace(problem=before.problem.written or before.problem)
    market = pin_quotes(market, resolved_market.sources_of(option))
    schedules = resolve_dates(later, before.components, clock).schedules
    pasts = [_history(option, before, after, clock, index, at_forwards) for index, after in enumerate(schedules)]
    if option.barrier and not all(isinstance(past and past.prices, dict | list) for past in pasts):
        hit = barrier is None or barrier.hit or _touches(before, schedules, barrier, at_forwards, bool(conversion))
        pasts = [(past or PastFixings()).model_copy(update={"barrier_hit": hit}) for past in pasts]
    elif option.barrier:
        pasts = [past and past.model_copy(update={"barrier_hit": None}) for past in pasts]
    if before.problem.origin is not None and (schedules[0].start < 0 or schedules[0].before_today):
        later = later.model_copy(update={"initial_prices": [u.spot for u in before.problem.underlyings]})
    changes: dict[str, Any] = {"past_fixings": pasts[0]}
    if market.assets:
        changes = {
            "assets": [
                _roll_underlying(asset, day, past_fixings=past)
                for asset, past in zip(market.assets, pasts, strict=True)
            ]
        }
    elif named := market.underlyings:
        names = [component.source.name or "" for component in before.components]
        read = {
            name: _roll_underlying(named[name], day, past_fixings=past) for name, past in zip(names, pasts, strict=True)
        }
        if conversion:
            name, rate = _exchange_rate(option, market, schedules[0], day)
            read[name] = rate
        changes = {"underlyings": named | read}
    return later, _roll_underlying(market, day, valuation_date=day, **changes)


def _touches(
    before: Resolved, after: list[Schedule], barrier: BarrierTerms, at_forwards: bool, converted: bool
) -> bool:
    """Return whether a fixing in the interval touches the barrier."""
    problem = before.problem
    passing = [_fixings_in_interval(before, later_leg, index, at_forwards) for index, later_leg in enumerate(after)]
    if converted and len(passing[0][0]):
        raise InvalidRequestError(
            "market.valuation_date",
            Message("not_supported", "a converted barrier needs the prices by date for this; give them"),
        )
    levels = sum(
        problem.underlyings[component.first].share * levels_passed
        for component, (levels_passed, _) in zip(before.components, passing, strict=True)
    )
    levels, weights = np.asarray(levels), passing[0][1]
    if barrier.on_average:
        levels = average_so_far(
            problem,
            (weights * fixing_contribution(problem, levels)).cumsum(),
            problem.accrued_weight + weights.cumsum(),
        )
    return barrier.is_touched(levels)


def _exchange_rate(option: Option, market: Market, after: Schedule, day: date) -> tuple[str, NamedUnderlying]:
    """Return the exchange rate, with today's rate for each fixing in the interval."""
    assert option.conversion
    name = ResolvedMarket(market).with_exchange_rate(option, option.conversion)[0].name or ""
    given = (market.underlyings or {})[name]
    known, passed = given.past_fixings and given.past_fixings.prices, after.labels[: after.before_today]
    if isinstance(known, list) or not all(isinstance(label, date) for label in passed):
        prices: Any = [*(known or ()), *[given.spot] * len(passed)][: max(len(passed), len(known or ()))]
    else:
        prices = dict.fromkeys(passed, given.spot) | {day: price for day, price in (known or {}).items() if price}
    return name, _roll_underlying(given, day, past_fixings=PastFixings(prices=prices) if prices else None)


def _roll_underlying(quoted: _Quoted, day: date, **changes: Any) -> _Quoted:
    """Return the underlying with these changes, and without the points of its curves that have passed."""
    for name, quote in quoted:
        if isinstance(quote, Curve | Smiles) and name != "forwards":
            changes[name] = _QUOTES.validate_python(
                drop_passed_pillars(quote.model_dump(mode="json", exclude_none=True), day)
            )
    return quoted.model_copy(update=changes)


def drop_passed_pillars(quote: Any, day: date | None) -> Any:
    """Return a field of a market, in JSON, without the points of a curve or the smiles that have passed."""

    def to_come(when: Any, *, or_today: bool) -> bool:
        return isinstance(when, int | float) or str(when)[:10] > str(day) or (or_today and str(when)[:10] == str(day))

    if not (day and isinstance(quote, dict)):
        return quote
    if isinstance(smiles := quote.get("smiles"), list) and smiles and all(isinstance(smile, dict) for smile in smiles):
        left = [smile for smile in smiles if to_come(smile.get("at"), or_today=False)]
        return quote | {"smiles": left or [smiles[-1] | {"at": 1 / 365}]}
    if not (isinstance(pillars := quote.get("at"), list) and isinstance(values := quote.get("values"), list)):
        return quote
    if not values or len(pillars) != len(values):
        return quote
    kept = [index for index, time in enumerate(pillars) if to_come(time, or_today=True)]
    return (
        {"at": [pillars[index] for index in kept], "values": [values[index] for index in kept]} if kept else values[-1]
    )


def _history(
    option: Option, before: Resolved, after: Schedule, clock: Clock, index: int, at_forwards: bool
) -> PastFixings | None:
    """Return one component's past fixings on the later day, with the days between filled in."""
    problem, known, component, expiry = (
        before.problem,
        before.histories[index],
        before.components[index],
        before.dates.expiry,
    )
    given = component.source.past
    dated = given.prices if given and isinstance(given.prices, dict) else {}
    dated = {day: price for day, price in dated.items() if price is not None}
    if problem.terminal_share and isinstance(expiry, date) and clock.position(expiry, "") < 0:
        read = problem.roll_schedules[index].at_expiry if problem.roll_schedules else component.first
        final = float(_levels(problem, [read], [problem.expiry * at_forwards])[0])
        dated.setdefault(expiry, final)
        if option.payoff == "vanilla" and not option.barrier:  # its other dates are only days to exercise on
            return PastFixings(prices={**{day: final for day in after.labels if isinstance(day, date)}, **dated})
    unknown = after.begun and not known.count and before.dates.schedules[index].begun
    if problem.payment < 0 or (option.payoff == "vanilla" and (unknown or not option.barrier)):
        return given
    levels, weights = _fixings_in_interval(before, after, index, at_forwards)
    if after.continuous or not known.itemised:
        return _updated_average(known, levels, weights, after, option.average)
    prices = [*known.prices.tolist(), *levels.tolist()][: after.through_today]
    if all(isinstance(label, date) for label in after.labels):
        return PastFixings.model_validate({"prices": dict(zip(after.labels, prices, strict=False)) | dated})
    return PastFixings(prices=prices)


def _fixings_in_interval(before: Resolved, after: Schedule, index: int, at_forwards: bool) -> tuple[Floats, Floats]:
    """Return the price and the weight of each fixing that passes; for a continuous average, of each future's
    stretch.
    """
    problem, schedule, component = before.problem, before.dates.schedules[index], before.components[index]
    if schedule.continuous:
        first, roll_schedule = (
            max(schedule.start, 0.0),
            problem.roll_schedules[index] if problem.roll_schedules else None,
        )
        last = max(min(schedule.end, schedule.start - after.start), first)
        ends = roll_schedule.rolls.clip(first, last) if roll_schedule else [last]
        levels = _levels(
            problem,
            roll_schedule.order if roll_schedule else [component.first],
            [at_forwards * (first + last) / 2] * len(ends),
        )
        return levels, np.diff([first, *ends]) / (schedule.end - schedule.start)
    passing = np.arange(before.histories[index].count, after.before_today)
    reads = before.reads(index)[passing - schedule.before_today]
    return _levels(problem, reads, schedule.times[passing] * at_forwards), schedule.weights[passing]


def _levels(problem: Problem, reads: Iterable[int], times: Iterable[float]) -> Floats:
    """Return the forward of each underlying that is read, at its time."""
    return np.array(
        [forwards_with_dividends(problem, read, np.array([time]))[0] for read, time in zip(reads, times, strict=True)]
    )


def _updated_average(known: History, levels: Floats, weights: Floats, after: Schedule, kind: str) -> PastFixings | None:
    """Return the average so far, once these later fixings are added to it."""
    if after.start >= 0 if after.continuous else not after.before_today and known.count != after.through_today:
        return None
    weights = np.append(known.weights, weights)
    if after.continuous:
        too_much = weights.sum() > (min(after.end, 0.0) - after.start) / (after.end - after.start) + 1e-9
    else:
        too_much = known.count > after.through_today
    if too_much:
        message = Message(
            "not_supported",
            "the average so far holds later fixings than this day; give a later day, or the prices by date",
        )
        raise InvalidRequestError("market.valuation_date", message)
    if not after.continuous and not after.through_today:
        return None
    levels = np.append(known.prices, levels)
    if kind in ("maximum", "minimum"):
        counted = levels[weights > 0] if weights.any() else levels
        mean = counted.max() if kind == "maximum" else counted.min()
    else:
        mean = np.average(np.log(levels) if kind == "geometric" else levels, weights=weights if weights.any() else None)
    average = float(np.exp(mean) if kind == "geometric" else mean)
    return PastFixings(average=average, includes_today=known.count > after.before_today)
