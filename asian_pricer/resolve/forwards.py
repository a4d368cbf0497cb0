"""Forwards that are quoted by delivery date, as the yield that gives each day's fixing its forward."""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.curve import ZERO, TermStructure
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import check_increasing
from asian_pricer.core.messages import Message
from asian_pricer.resolve.calendars import WEEKDAYS, Calendar
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.quote_checks import check_lengths
from asian_pricer.schema.market import Curve

_DAY = 1 / 365


class Carry(NamedTuple):
    """What stands for a curve of forwards."""

    dividend_yield: TermStructure
    forward_drifts: tuple[float, ...]  # by its point: how the forward's log moves by tomorrow, a year
    last_forward: float  # the latest time at which a fixing has a forward


def implied_yield(
    forwards: Curve, spot: float, lag: int, calendar: Calendar | None, rate: TermStructure, clock: Clock, field: str
) -> Carry:
    """Return the yield that gives each day's fixing its forward. `lag` is the business days to its delivery."""
    check_lengths(forwards, field)
    if min(spot, *forwards.values) <= 0:
        raise InvalidRequestError(
            f"{field}.values", Message("invalid_value", "the spot and its forwards must be above zero; correct them")
        )
    points = np.array([clock.years(time, f"{field}.at") for time in forwards.at])
    check_increasing(points.tolist(), f"{field}.at")
    count = int(max(points[-1], 0.0) * 366) + 1
    if clock.today is None and not lag:
        fixings = deliveries = np.union1d(np.arange(0.0, points[-1], _DAY), [0.0, *points[points > 0]])
    else:
        days = [clock.require_today(field) + timedelta(later) for later in range(count)]
        fixings = clock.positions(days, field)[1]
        deliveries = clock.positions(_deliveries(days, lag, calendar or Calendar(WEEKDAYS)), field)[1]
    quoted = np.flatnonzero((deliveries <= points[-1] + 1e-12) & (np.diff(fixings, prepend=0.0) > 0))
    if not len(quoted):
        return Carry(ZERO, (), 0.0)
    times, tomorrow = fixings[quoted], quoted[0]
    prices = _interpolate(deliveries[quoted], deliveries[0], spot, points, forwards.values)
    yields = (rate.accrual(times) - np.log(prices / spot)) / times
    # Tomorrow the spot delivers later, and so does each point that is a tenor.
    later_points = points + times[0] * np.array([not isinstance(time, date) for time in forwards.at])
    later_prices = _interpolate(deliveries[quoted], deliveries[tomorrow], spot, later_points, forwards.values)
    drifts = np.log(later_prices / prices) / times[0]
    curve = TermStructure(tuple(yields.tolist()), tuple(times.tolist()), (True,) * len(times))
    return Carry(curve, tuple(drifts.tolist()), float(times[-1]))


def _interpolate(deliveries: Floats, spot_delivery: float, spot: float, points: Floats, values: list[float]) -> Floats:
    """Return the forwards for these deliveries, which are linear between the spot and the points after it."""
    ahead = points > spot_delivery
    forwards: Floats = np.interp(deliveries, [spot_delivery, *points[ahead]], [spot, *np.array(values)[ahead]])
    return forwards


def _deliveries(days: list[date], lag: int, calendar: Calendar) -> list[date]:
    """Return the day on which each day's spot is delivered."""
    return [calendar.after(day, lag) for day in days] if lag else days
