"""Forwards that are quoted by delivery date, as the yield that gives each day's fixing its forward."""

from datetime import date, timedelta

import numpy as np

from asian_pricer.core.curve import ZERO, TermStructure
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import check_increasing
from asian_pricer.resolve.calendars import WEEKDAYS, Calendar
from asian_pricer.resolve.clock import Clock
from asian_pricer.schema.market import Curve

_DAY = 1 / 365


def implied_yield(
    forwards: Curve, spot: float, lag: int, calendar: Calendar | None, rate: TermStructure, clock: Clock, field: str
) -> tuple[TermStructure, float]:
    """Return the yield, and the last time at which a fixing has a forward."""
    if len(forwards.at) != len(forwards.values):
        raise InvalidRequestError(
            f"{field}.values", f"there are {len(forwards.values)} for {len(forwards.at)} times; give one each"
        )
    if min(spot, *forwards.values) <= 0:
        raise InvalidRequestError(f"{field}.values", "the spot and its forwards must be above zero; correct them")
    points = np.array([clock.years(time, f"{field}.at") for time in forwards.at])
    check_increasing(points.tolist(), f"{field}.at")
    count = int(max(points[-1], 0.0) * 366) + 1
    if clock.today is None and not lag:
        fixings = deliveries = np.union1d(np.arange(0.0, points[-1], _DAY), [0.0, *points[points > 0]])
    else:
        days = [clock.require_today(field) + timedelta(later) for later in range(count)]
        fixings = clock.positions(days, field)[1]
        deliveries = clock.positions(_deliveries(days, lag, calendar or Calendar(WEEKDAYS)), field)[1]
    ahead = points > deliveries[0]
    quoted = (deliveries <= points[-1] + 1e-12) & (np.diff(fixings, prepend=0.0) > 0)
    if not quoted.any():
        return ZERO, 0.0
    prices = np.interp(deliveries[quoted], [deliveries[0], *points[ahead]], [spot, *np.array(forwards.values)[ahead]])
    times = fixings[quoted]
    yields = (rate.accrual(times) - np.log(prices / spot)) / times
    return TermStructure(tuple(yields.tolist()), tuple(times.tolist()), (True,) * len(times)), float(times[-1])


def _deliveries(days: list[date], lag: int, calendar: Calendar) -> list[date]:
    return [calendar.after(day, lag) for day in days] if lag else days
