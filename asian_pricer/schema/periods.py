"""Months, quarters and years, as desks write them."""

import calendar
import re
from datetime import date
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from asian_pricer.core.messages import Message

_CODES = "fghjkmnquvxz"  # the exchanges' letters for January to December
_NAMES = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_BY_NAME = {name[:length]: number for number, name in enumerate(_NAMES, start=1) for length in (3, 4, None)}
_YEAR, _GAP = r"(?P<year>(?:19|2[01])?[0-9]{2})", r"[-/ ']{0,2}"
_FORMS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>[0-9]{4})[-/.](?P<number>[0-9]{1,2})",
        r"(?P<number>[0-9]{1,2})[-/.](?P<year>[0-9]{4})",
        rf"(?P<name>{'|'.join(_BY_NAME)})\.?{_GAP}{_YEAR}",
        rf"(?P<year>[0-9]{{4}}){_GAP}q(?P<quarter>[1-4])",
        rf"(?:q(?=[1-4].{{2}})|(?=[1-4]q))(?P<quarter>[1-4])q?{_GAP}{_YEAR}",
        rf"(?P<year>[0-9]{{4}}){_GAP}h(?P<half>[12])",
        rf"(?:h(?=[12][-/ '].{{2}}|[12][0-9]{{2}}$)|(?=[12]h))(?P<half>[12])h?{_GAP}{_YEAR}",
        rf"(?:cal{_GAP}|(?=[0-9]{{4}})){_YEAR}",
        rf"(?P<symbol>[a-z]{{0,6}}) ?(?P<code>[{_CODES}]){_YEAR}",
    )
]


_RANGE_SEPARATOR = re.compile(r" ?(?:[-/\u2013]|to |thru |through ) ?")
MOST_MONTHS = 240


class Month(NamedTuple):
    year: int
    number: int

    def __str__(self) -> str:
        return f"{self.year}-{self.number:02}"

    def plus(self, months: int) -> "Month":
        year, index = divmod(12 * self.year + self.number - 1 + months, 12)
        return Month(year, index + 1)

    def day(self, number: int) -> date:
        return date(self.year, self.number, number)

    @property
    def last_day(self) -> date:
        return self.day(calendar.monthrange(self.year, self.number)[1])


class Period(NamedTuple):
    months: tuple[Month, ...]
    symbol: str = ""  # as in CLM27

    def __str__(self) -> str:
        first, count = self.months[0], len(self.months)
        if count in (3, 6) and (first.number - 1) % count == 0:
            return f"{first.year}-{'Q' if count == 3 else 'H'}{first.number // count + 1}"
        if count == 12 and first.number == 1:
            return str(first.year)
        return str(first) if count == 1 else f"{first}/{self.months[-1]}"


@lru_cache(maxsize=4096)
def read_period(text: str) -> Period | None:
    parts = next((match.groupdict() for form in _FORMS if (match := form.fullmatch(text.strip().lower()))), None)
    if parts is None:
        return _read_range(text.strip().lower())
    year, first, count = int(parts["year"]) + 2000 * (len(parts["year"]) == 2), 1, 12
    if "quarter" in parts:
        first, count = 3 * int(parts["quarter"]) - 2, 3
    elif "half" in parts:
        first, count = 6 * int(parts["half"]) - 5, 6
    elif "code" in parts:
        first, count = _CODES.index(parts["code"]) + 1, 1
    elif parts.keys() & {"name", "number"}:
        first, count = _BY_NAME.get(parts.get("name", "")) or int(parts["number"]), 1
    if not (1 <= first <= 12 and 1900 <= year < 2200):
        return None
    return Period(tuple(Month(year, first + later) for later in range(count)), parts.get("symbol", "").upper())


def _read_range(text: str) -> Period | None:
    """Read a range of months such as 2027-07/2027-12, Nov27-Mar28 or Jul-Dec 2027."""
    for separator in _RANGE_SEPARATOR.finditer(text):
        start, last = text[: separator.start()], _single_month(text[separator.end() :])
        if last and start in _BY_NAME:
            first: Month | None = Month(last.year, _BY_NAME[start])  # across a new year, either year could be meant
        else:
            first = _single_month(start)
        if first and last and 0 <= (later := 12 * (last.year - first.year) + last.number - first.number) < MOST_MONTHS:
            return Period(tuple(map(first.plus, range(later + 1))))
    return None


def _single_month(text: str) -> Month | None:
    period = read_period(text) if any(form.fullmatch(text) for form in _FORMS) else None
    return period.months[0] if period and len(period.months) == 1 else None


def period_of(text: str) -> Period:
    """Read a month, a quarter, a year or a range, or raise ValueError."""
    if (period := read_period(text)) is None:
        raise ValueError(
            Message(
                "invalid_period",
                'give a month such as "2027-06" or "Jun-27", a quarter such as "2027-Q3", a year, or a range '
                'such as "2027-11/2028-03"',
            )
        )
    return period


def _period(text: str) -> str:
    """Check that a text is a period, and return it as it was written."""
    period_of(text)
    return text


def _month(text: str) -> str:
    """Check that a text is one month, and return it as it was written."""
    if (period := read_period(text)) is None or len(period.months) != 1:
        raise ValueError(Message("invalid_period", 'give a month such as "2027-06", "Jun-27" or "CLM27"'))
    return text


def _year_as_text(value: Any) -> Any:
    return str(value) if type(value) is int and abs(value) < 10**4 else value


_Short = Annotated[str, Field(max_length=40)]
MonthText = Annotated[_Short, AfterValidator(_month)]
PeriodText = Annotated[
    _Short, BeforeValidator(_year_as_text, json_schema_input_type=str | int), AfterValidator(_period)
]
