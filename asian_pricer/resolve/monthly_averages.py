"""A curve of monthly average quotes, as a curve of futures that each expire on their month's last day."""

import math
from dataclasses import replace
from datetime import date

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.curve import TermStructure
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.model.dynamics import Model
from asian_pricer.model.problem import Underlying
from asian_pricer.model.problem.average_volatility import AverageVolatility
from asian_pricer.resolve.calendars import Calendar
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.futures import FuturesCurve
from asian_pricer.schema.market import Future, NamedUnderlying
from asian_pricer.schema.periods import Month, period_of

_DAY, _MOMENT = 1 / 365, 1e-7  # in years


def monthly_average_curve(
    given: NamedUnderlying, field: str, name: str, calendar: Calendar | None, model: Model, clock: Clock
) -> FuturesCurve:
    """Resolve a curve of monthly averages, as contracts that each expire at the end of their month."""
    today, swaps = clock.require_today(f"{field}.swaps"), given.swaps or []
    months = [period_of(swap.month).months[0] for swap in swaps]
    futures = [
        Future.model_construct(expiry=month.last_day, **dict(swap)) for swap, month in zip(swaps, months, strict=True)
    ]
    curve = FuturesCurve.of(given.model_copy(update={"futures": futures}), field, name, None, model, clock, "swaps")
    underlyings, faults = list(curve.underlyings), dict(curve.faults)
    for index, month in enumerate(months):
        if (
            index not in faults
            and month.last_day >= today
            and (month.day(1) <= today or given.volatility_of == "average")
        ):
            try:
                underlyings[index] = _open_part(underlyings[index], month, given, field, calendar, model, clock)
            except InvalidRequestError as error:
                faults[index] = error.errors[0]
    gaps = ((index, month.plus(-1)) for index, month in enumerate(months) if month.plus(-1) not in months)
    after_gap = {index: (before, clock.position(before.last_day, field)) for index, before in gaps}
    return replace(
        curve,
        underlyings=tuple(underlyings),
        faults=faults,
        after_gap=after_gap,
        of_averages=True,
        as_quoted=curve.underlyings,
    )


def _open_part(
    underlying: Underlying,
    month: Month,
    given: NamedUnderlying,
    field: str,
    calendar: Calendar | None,
    model: Model,
    clock: Clock,
) -> Underlying:
    """Return the forward and the volatility of the daily price on a month's open days."""
    today, past = clock.require_today(field), given.past_fixings
    prices = past.prices if past and isinstance(past.prices, dict) else {}
    days = calendar.fixing_days(month.day(1), month.last_day, "daily") if calendar else [month.day(1), month.last_day]
    fixed = [day for day in days if day < today or (day == today and prices.get(day) is not None)]
    if fixed and given.current_month is None:
        message = Message(
            "missing_field",
            "{month} has begun; give whole if its quote includes the fixings so far, or balance if it does not",
            month=month,
        )
        raise InvalidRequestError(f"{field}.current_month", message)
    is_whole, is_average = bool(fixed) and given.current_month == "whole", given.volatility_of == "average"
    if calendar is None and (is_whole or is_average):
        raise InvalidRequestError(
            f"{field}.calendar",
            Message("missing_field", "the days that {month} averages are not known; add this", month=month),
        )
    if not (open_days := days[len(fixed) :]):
        return underlying
    if is_whole:
        underlying = _balance_of_month(underlying, [prices.get(day) for day in fixed], days, field, model)
    if is_average and open_days[-1] > today:
        underlying = _with_daily_volatility(underlying, clock.positions(list(open_days), field)[1], model)
    return underlying


def _balance_of_month(
    underlying: Underlying, fixings: list[float | None], days: list[date], field: str, model: Model
) -> Underlying:
    """Return a month that is quoted whole, with the price that its quote and its fixings leave for the open days."""
    if None in fixings:
        message = Message(
            "missing_fixing",
            "a whole month's quote needs each fixing so far by date; add that of {day}",
            day=days[fixings.index(None)],
        )
        raise InvalidRequestError(f"{field}.past_fixings", message)
    count = len(days) - len(fixings)
    balance = (len(days) * underlying.spot - math.fsum(filter(None, fixings))) / count
    if balance <= 0 and not model.normal:
        message = Message(
            "conflicting_fields",
            "the quote and the fixings leave {balance:g} for the open days; check them, or give balance",
            balance=balance,
        )
        raise InvalidRequestError(f"{field}.current_month", message)
    return replace(underlying, spot=balance, price_slope=len(days) / count)


def _with_daily_volatility(underlying: Underlying, times: Floats, model: Model) -> Underlying:
    """Return a month with the volatility of its daily price, given the times of its open days."""
    curve, step = underlying.volatility, 1e-5
    average = AverageVolatility.of(curve, times, normal=model.normal)
    below, daily, above = average.daily(average.quote + np.array([-step, 0.0, step])).tolist()
    smiles = (
        replace(smile, values=tuple(average.daily(np.array(smile.values)).tolist())) for smile in underlying.smiles
    )
    return replace(
        underlying,
        volatility=replace(curve, quotes=(daily,)),
        smiles=tuple(smiles),
        volatility_slope=(above - below) / (2 * step),
        average_volatility=average,
        volatility_drift=_daily_drift(curve, times, daily, normal=model.normal),
    )


def _daily_drift(curve: TermStructure, times: Floats, daily: float, *, normal: bool) -> float:
    """Return the slope in time of the log of the daily volatility, with the average's quote held.

    Today's fixing leaves the open average at once. The step that this makes is spread over a day.
    """
    if not daily or times[-1] < 1.5 * _DAY:
        return 0.0

    def after(years: float) -> float:
        average = AverageVolatility.of(curve.advance_time(years), times[times > 0] - years, normal=normal)
        return average.daily(np.array([average.quote])).item()

    return math.log(after(0.0) / daily) / _DAY + math.log(after(_MOMENT) / after(0.0)) / _MOMENT
