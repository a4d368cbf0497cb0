"""The same trade on another valuation date, with the market held. What fixes meanwhile fixes as it does in theta."""

from datetime import date
from typing import Any, TypeVar

import numpy as np

from asian_pricer.common.arrays import Floats
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.history import History
from asian_pricer.resolve.schedule import Schedule, resolve_schedule
from asian_pricer.resolve.trade import Resolved, resolve
from asian_pricer.schema.market import Asset, Curve, Market, PastFixings
from asian_pricer.schema.option import Option

_Quoted = TypeVar("_Quoted", Market, Asset)


def on_day(option: Option, market: Market, day: date) -> tuple[Option, Market]:
    """Prices that the history already holds for the days between are kept."""
    today = market.valuation_date or day
    if day == today:
        return option, market.model_copy(update={"valuation_date": day})
    if option.fixings and option.fixings.start is None and not option.fixings.at and isinstance(option.expiry, date):
        option = option.model_copy(update={"fixings": option.fixings.model_copy(update={"start": today})})
    before, clock = resolve(option, market), Clock(day, market.day_count)
    after = resolve_schedule(option.fixings, option.expiry, clock) if option.fixings else before.schedule
    given = [asset.past_fixings for asset in market.assets] if market.assets else [market.past_fixings]
    pasts = [_history(option, before, after, clock, index, past) for index, past in enumerate(given)]
    if before.problem.origin is not None and (after.start < 0 or after.before_today):
        option = option.model_copy(update={"initial_prices": [u.spot for u in before.problem.underlyings]})
    if market.assets:
        assets = [_rolled(asset, day, past_fixings=past) for asset, past in zip(market.assets, pasts, strict=True)]
        return option, _rolled(market, day, valuation_date=day, assets=assets)
    return option, _rolled(market, day, valuation_date=day, past_fixings=pasts[0])


def _rolled(quoted: _Quoted, day: date, **changes: Any) -> _Quoted:
    """With these changes, and without the points of its curves that have passed."""
    for name, curve in quoted:
        if isinstance(curve, Curve) and len(curve.at) == len(curve.values):
            kept = [
                (at, v) for at, v in zip(curve.at, curve.values, strict=True) if not isinstance(at, date) or at >= day
            ]
            changes[name] = Curve(at=[at for at, _ in kept], values=[v for _, v in kept]) if kept else curve.values[-1]
    return quoted.model_copy(update=changes)


def _history(
    option: Option, before: Resolved, after: Schedule, clock: Clock, index: int, given: PastFixings | None
) -> PastFixings | None:
    problem, known = before.problem, before.histories[index]
    dated = (
        {day: price for day, price in given.prices.items() if price is not None}
        if given and isinstance(given.prices, dict)
        else {}
    )
    if problem.terminal_share and isinstance(option.expiry, date) and clock.position(option.expiry, "") < 0:
        final = problem.underlyings[problem.strip.at_expiry if problem.strip else index].spot
        dated.setdefault(option.expiry, final)
        if option.payoff == "vanilla":  # its other dates are only days to exercise on
            return PastFixings(prices={**{day: final for day in after.labels if isinstance(day, date)}, **dated})
    if option.payoff == "vanilla":
        return given
    levels, weights = _passing(before, after, index)
    if after.continuous or not known.itemised:
        return _averaged(known, levels, weights, after, geometric=option.average == "geometric")
    prices = [*known.prices.tolist(), *levels.tolist()][: after.through_today]
    if all(isinstance(label, date) for label in after.labels):
        return PastFixings.model_validate({"prices": dict(zip(after.labels, prices, strict=False)) | dated})
    return PastFixings(prices=prices)


def _passing(before: Resolved, after: Schedule, index: int) -> tuple[Floats, Floats]:
    """The price and the weight of each fixing that passes; for a continuous average, of each future's stretch."""
    problem, schedule, strip = before.problem, before.schedule, before.problem.strip
    spots = np.array([underlying.spot for underlying in problem.underlyings])
    if schedule.continuous:
        first = max(schedule.start, 0.0)
        last = max(min(schedule.end, schedule.start - after.start), first)
        ends = strip.rolls.clip(first, last) if strip else [last]
        return spots[strip.order if strip else [index]], np.diff([first, *ends]) / (schedule.end - schedule.start)
    passing = np.arange(before.histories[index].count, after.before_today)
    read = strip.at_fixings[passing - schedule.before_today] if strip else np.full(len(passing), index)
    return spots[read], schedule.weights[passing]


def _averaged(
    known: History, levels: Floats, weights: Floats, after: Schedule, *, geometric: bool
) -> PastFixings | None:
    if after.start >= 0 if after.continuous else not after.before_today and known.count != after.through_today:
        return None
    weights = np.append(known.weights, weights)
    if after.continuous:
        too_much = weights.sum() > (min(after.end, 0.0) - after.start) / (after.end - after.start) + 1e-9
    else:
        too_much = known.count > after.through_today
    if too_much:
        message = "the average so far holds later fixings than this day; give a later day, or the prices by date"
        raise InvalidRequestError("market.valuation_date", message)
    if not after.continuous and not after.through_today:
        return None
    levels = np.append(known.prices, levels)
    mean = np.average(np.log(levels) if geometric else levels, weights=weights if weights.any() else None)
    return PastFixings(
        average=float(np.exp(mean) if geometric else mean), includes_today=known.count > after.before_today
    )
