"""Dates as years from today."""

import calendar
from datetime import date
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import limits
from asian_pricer.core.messages import Message
from asian_pricer.schema.market import DayCount

_DAYS_A_YEAR = {"act/365": 365, "act/360": 360}
_LAST_DAY = date.max.toordinal()


def year_fraction(start: date, end: date, day_count: DayCount) -> float:
    """Count years as the 2006 ISDA Definitions do in section 4.16; 30/360 is the bond basis."""
    if end < start:
        return -year_fraction(end, start, day_count)
    if day_count == "act/act":
        return end.year - start.year + _part_of_year(end) - _part_of_year(start)
    if day_count == "30/360":
        first = min(start.day, 30)
        last = min(end.day, 30) if first == 30 else end.day
        return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360
    return (end - start).days / _DAYS_A_YEAR[day_count]


def _part_of_year(day: date) -> float:
    return (day - date(day.year, 1, 1)).days / (365 + calendar.isleap(day.year))


class Clock(NamedTuple):
    today: date | None
    day_count: DayCount

    def require_today(self, field: str) -> date:
        if self.today is None:
            raise InvalidRequestError(
                "market.valuation_date",
                Message(
                    "missing_field", "{dated_field} uses dates; add the date to value the trade on", dated_field=field
                ),
            )
        return self.today

    def years(self, time: float | date, field: str) -> float:
        """Return a time or a date as years from today. An error names the field."""
        years = year_fraction(self.require_today(field), time, self.day_count) if isinstance(time, date) else time
        if years and abs(years) > (most := limits().max_expiry):
            raise InvalidRequestError(
                field,
                Message(
                    "invalid_value",
                    "{time} is over {limit:g} years from today; times are in years, or dates",
                    time=time,
                    limit=most,
                ),
            )
        return years

    def position(self, time: float | date, field: str) -> float:
        """Return the time in years, but in strict order of dates: 30/360 gives some pairs of days the same time."""
        years = self.years(time, field)
        if self.day_count == "30/360" and isinstance(time, date) and self.today is not None:
            return years + (time - self.today).days * 1e-13
        return years

    def day_at(self, years: float) -> date | None:
        """Return the date whose position is nearest to a time; or None if there is no valuation date."""
        if (today := self.today) is None:
            return None
        guess = today.toordinal() + round(years * (360 if self.day_count == "act/360" else 365))
        reach = 0 if self.day_count in _DAYS_A_YEAR else 4 + round(abs(years) / 3)  # leap days, and 30-day months
        nearby = (date.fromordinal(min(max(guess + n, 1), _LAST_DAY)) for n in range(-reach, reach + 1))
        return min(
            nearby, key=lambda day: abs(year_fraction(today, day, self.day_count) + (day - today).days * 1e-13 - years)
        )

    def positions(self, days: list[date], field: str) -> tuple[Floats, Floats]:
        """Return the positions of ascending days, and their times in years."""
        today, per_year = self.require_today(field), _DAYS_A_YEAR.get(self.day_count)
        self.years(days[0], field), self.years(days[-1], field)  # checks the limit
        if per_year is None:
            return np.array([self.position(day, field) for day in days]), np.array(
                [self.years(day, field) for day in days]
            )
        times = (np.array([*map(date.toordinal, days)]) - today.toordinal()) / per_year
        return times, times
