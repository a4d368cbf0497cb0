"""Business days, from the exchange calendars of the `holidays` package."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable
from datetime import date, timedelta
from difflib import get_close_matches
from functools import cache, lru_cache
from typing import NamedTuple

import holidays

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.schema.validation import printable

WEEKDAYS, EVERY_DAY, NYMEX = "weekdays", "every_day", "NYMEX"
# The package's own CME calendar is open on five holidays when the screens trade but nothing settles.
_ALIASES = {"COMEX": NYMEX, "CME": NYMEX, "XCME": NYMEX, "ICE": "IFEU", "TARGET": "ECB", "LME": "XLON"}
# NYMEX settles when NYSE is open, and did on these days too: a hurricane and two days of mourning.
_NYMEX_ALONE = frozenset({date(2012, 10, 29), date(2012, 10, 30), date(2018, 12, 5), date(2025, 1, 9)})
# Exchange codes are a letter apart from those of other countries, so only these words are suggested by likeness.
_SUGGESTED = (WEEKDAYS, EVERY_DAY, NYMEX, "COMEX", "TARGET")
# Every calendar of the package knows its holidays up to this year.
_LAST_SURE_YEAR = 2026
_DAY = timedelta(days=1)


@cache
def _names() -> dict[str, str]:
    """Return each calendar's name, by that name in lower case."""
    return {
        name.lower(): name for name in (WEEKDAYS, EVERY_DAY, NYMEX, *_ALIASES, *holidays.list_supported_financial())
    }


@lru_cache(maxsize=1024)
def _exchange(name: str, year: int) -> holidays.HolidayBase:
    """Return an exchange's holidays in one year."""
    return holidays.financial_holidays("NYSE" if name == NYMEX else name, years=year, expand=False, language="en_US")


@lru_cache(maxsize=4096)
def _open_days(name: str, year: int) -> list[date]:
    days = [date.fromordinal(n) for n in range(date(year, 1, 1).toordinal(), date(year, 12, 31).toordinal() + 1)]
    if name in (WEEKDAYS, EVERY_DAY):
        return [day for day in days if name == EVERY_DAY or day.weekday() < 5]
    exchange, also = _exchange(name, year), _NYMEX_ALONE if name == NYMEX else ()
    return [day for day in days if exchange.is_working_day(day) or day in also]


def _holiday_names(name: str, first: int, last: int) -> Counter[str]:
    """Return in how many of these years each holiday is listed, without notes such as "(observed)"."""
    listed = (_exchange(name, year) for year in range(first, min(last, date.max.year) + 1))
    return Counter(name for year in listed for name in {n.split(" (")[0] for day in year for n in year.get_list(day)})


@lru_cache(maxsize=4096)
def _calendar_warning(name: str, year: int) -> str | None:
    """Return what the calendar does not know of a year, with a place for the years."""
    if name in (WEEKDAYS, EVERY_DAY):
        return None
    exchange = _exchange(name, year)
    if not (exchange.start_year <= year <= exchange.end_year and len(exchange) > 0):
        return "does not cover {}, so only weekends were left out there"
    if year > _LAST_SURE_YEAR:
        usual, recent = (_holiday_names(name, first, _LAST_SURE_YEAR) for first in (2019, _LAST_SURE_YEAR))
        # A holiday on a weekend may go unlisted, but not four years running.
        coming = _holiday_names(name, year, year + 3)
        if any(usual[holiday] >= 3 and holiday not in coming for holiday in recent):
            return "lacks some of its moving holidays in {}, so those days count as open"
    if any("estimated" in holiday for holiday in exchange.values()):
        return "only estimates its moving holidays in {}"
    return None


class Calendar(NamedTuple):
    name: str
    days_off: frozenset[date] = frozenset()
    extra_days: frozenset[date] = frozenset()

    @classmethod
    def from_name(cls, name: str, days_off: Iterable[date] = (), extra_days: Iterable[date] = ()) -> "Calendar":
        names = _names()
        if name.lower() not in names:
            typed = name.lower()
            undoubled = (
                typed[:index] + typed[index + 1 :] for index in range(1, len(typed)) if typed[index] == typed[index - 1]
            )
            close = [*filter(names.get, undoubled), *get_close_matches(typed, map(str.lower, _SUGGESTED), cutoff=0.8)]
            hint = f"did you mean {names[close[0]]}? " if close else ""
            known = ", ".join(names.values())
            raise InvalidRequestError(
                "option.fixings.calendar",
                Message(
                    "unknown_name",
                    "no calendar {name}; {hint}Use one of {known}",
                    name=printable(name),
                    hint=hint,
                    known=known,
                ),
            )
        calendar = cls(_ALIASES.get(name.upper(), names[name.lower()]), frozenset(days_off), frozenset(extra_days))
        if both := calendar.days_off & calendar.extra_days:
            raise InvalidRequestError(
                "option.fixings.extra_days",
                Message("conflicting_fields", "{day} is in holidays too; keep it in one", day=min(both)),
            )
        return calendar

    def is_open(self, day: date) -> bool:
        return bool(self.fixing_days(day, day, "daily"))

    def after(self, day: date, business_days: int) -> date:
        """Return the day so many business days later, or earlier for a negative number."""
        if business_days > 0 and not (self.days_off or self.extra_days):
            all_year = _open_days(self.name, day.year)
            if (index := bisect_right(all_year, day) + business_days - 1) < len(all_year):
                return all_year[index]
        step = _DAY if business_days > 0 else -_DAY
        for _ in range(abs(business_days)):
            while day != date.max and not self.is_open(day := day + step):
                pass
        if day == date.max and business_days:
            raise InvalidRequestError(
                "option.expiry", Message("invalid_value", "the calendar ends before payment; give an earlier date")
            )
        return day

    def fixing_days(self, start: date, end: date, frequency: str) -> list[date]:
        """Return each business day, or the last one of each week or month, from `start` to `end`."""
        days = []
        for year in range(start.year, end.year + 1):
            all_year = _open_days(self.name, year)
            days += all_year[bisect_left(all_year, start) : bisect_right(all_year, end)]
        if self.days_off or self.extra_days:
            days = sorted({*days, *(day for day in self.extra_days if start <= day <= end)} - self.days_off)
        if frequency == "daily":
            return days
        return list(
            {day.isocalendar()[:2] if frequency == "weekly" else (day.year, day.month): day for day in days}.values()
        )

    def warnings(self, start: date, end: date) -> list[Message]:
        """Warn of the years between two dates for which the calendar's holidays are in doubt."""
        years_in_doubt: dict[str, list[int]] = {}
        for year in range(start.year, end.year + 1):
            if warning := _calendar_warning(self.name, year):
                years_in_doubt.setdefault(warning, []).append(year)
        return [
            Message(
                "calendar_gap",
                "The {calendar} calendar {gap}. List the holidays in {option.fixings.holidays}.",
                calendar=self.name,
                gap=gap.format(years[0] if len(years) == 1 else f"{years[0]} to {years[-1]}"),
            )
            for gap, years in years_in_doubt.items()
        ]
