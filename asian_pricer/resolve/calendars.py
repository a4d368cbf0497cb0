"""Business days, from the exchange calendars of the `holidays` package."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from difflib import get_close_matches
from functools import cache, lru_cache

import holidays

from asian_pricer.errors import InvalidRequestError
from asian_pricer.schema.validation import printable

WEEKDAYS = "weekdays"
_DAY = timedelta(days=1)


@cache
def _names() -> dict[str, str]:
    return {name.lower(): name for name in (WEEKDAYS, *holidays.list_supported_financial())}


@lru_cache(maxsize=4096)
def _open_days(name: str, year: int) -> tuple[frozenset[date], bool]:
    """The business days of one year, and whether the calendar knows that year's holidays."""
    days = [date.fromordinal(n) for n in range(date(year, 1, 1).toordinal(), date(year, 12, 31).toordinal() + 1)]
    if name == WEEKDAYS:
        return frozenset(day for day in days if day.weekday() < 5), True
    exchange = holidays.financial_holidays(name, years=year)
    covered = exchange.start_year <= year <= exchange.end_year and len(exchange) > 0
    return frozenset(day for day in days if exchange.is_working_day(day)), covered


@dataclass(frozen=True, slots=True)
class Calendar:
    name: str
    days_off: frozenset[date] = frozenset()

    @classmethod
    def named(cls, name: str, days_off: Iterable[date] = ()) -> "Calendar":
        names = _names()
        if name.lower() not in names:
            close = get_close_matches(name.lower(), names, n=1)
            hint = f"did you mean {names[close[0]]}? " if close else ""
            known = ", ".join(names.values())
            raise InvalidRequestError(
                "option.fixings.calendar", f"no calendar {printable(name)}; {hint}Use one of {known}"
            )
        return cls(names[name.lower()], frozenset(days_off))

    def is_open(self, day: date) -> bool:
        return day in _open_days(self.name, day.year)[0] and day not in self.days_off

    def after(self, day: date, business_days: int) -> date:
        while business_days:
            if day == date.max:
                raise InvalidRequestError("option.expiry", "the calendar ends before payment; give an earlier date")
            day += _DAY
            business_days -= self.is_open(day)
        return day

    def fixing_days(self, start: date, end: date, frequency: str) -> list[date]:
        """Each business day, or the last one of each week or month, from `start` to `end`."""
        days = [day for n in range(start.toordinal(), end.toordinal() + 1) if self.is_open(day := date.fromordinal(n))]
        if frequency == "daily":
            return days
        return list(
            {day.isocalendar()[:2] if frequency == "weekly" else (day.year, day.month): day for day in days}.values()
        )

    def warnings(self, start: date, end: date) -> list[str]:
        missing = [year for year in range(start.year, end.year + 1) if not _open_days(self.name, year)[1]]
        if not missing:
            return []
        years = str(missing[0]) if len(missing) == 1 else f"{missing[0]} to {missing[-1]}"
        return [
            f"The {self.name} calendar does not cover {years}, so only weekends were left out there. "
            "List the holidays in option.fixings.holidays."
        ]
