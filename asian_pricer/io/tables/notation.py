"""Numbers and dates as people write them. What one cell leaves open, the rest of the file or an option must settle."""

import math
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import filterfalse
from typing import Any

from asian_pricer.core.messages import Message
from asian_pricer.io.tables.vendor_names import read_contract
from asian_pricer.schema.book_request import FileOptions
from asian_pricer.schema.periods import Month
from asian_pricer.schema.validation import printable

_PLAIN = re.compile(r"-?(?:[0-9]{1,15}|(?:0|[0-9]{4,15})\.[0-9]+|[0-9]{1,3}\.(?:[0-9]{1,2}|[0-9]{4,}))")
_THREE_DECIMALS = re.compile(r"-?[0-9]{1,3}\.[0-9]{3}")
_NUMBER = {
    # Indian grouping, as in 1,25,000, ends in a group of three too.
    mark: re.compile(
        rf"[+-]?(?:[1-9][0-9]{{0,2}}(?:[{group} ][0-9]{{2,3}})*[{group} ][0-9]{{3}}|[0-9]+|(?=[{mark}][0-9]))"
        rf"(?:[{mark}][0-9]*)?(?:[eE][+-]?[0-9]{{1,3}})?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_CURRENCY = re.compile(r"^([+-]?) ?[$€£¥] ?| ?[$€£¥]$")
_TIME_OF_DAY = re.compile(r"[T ]\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)?(?: ?[AP]M)?(?:Z|[+-]\d{2}:?\d{2})?$", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d{1,2})[-/.月] ?(\d{1,2})[日.]?")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})")
_MONTH_NAMED = [
    f"{order} {year}" for month in ("%b", "%B") for order in (f"%d {month}", f"{month} %d") for year in ("%Y", "%y")
]
_WEEKDAY_OR_ORDINAL = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b", re.IGNORECASE)
_EXCEL_EPOCH = date(1899, 12, 30)


class AmbiguousError(Exception):
    """A cell with two readings, and the option that chooses between them."""

    def __init__(self, option: str, message: Message) -> None:
        super().__init__(message)
        self.option, self.message = option, message


def _strip_number(text: str) -> tuple[str, bool]:
    """Remove a currency, percent sign or accountant's brackets, and also return whether it was a percentage."""
    text = unicodedata.normalize("NFKC", text[:80]).replace("\u2212", "-").lstrip("'")
    text = text.replace("\u2019", " ").replace("'", " ")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return _CURRENCY.sub(r"\1", text.removesuffix("%").strip()), text.endswith("%")


def _number_readings(text: str) -> dict[str, Decimal]:
    """Return the number that the text would be under each decimal mark."""
    return {
        mark: Decimal(text.replace(" ", "").replace(",."[mark == ","], "").replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


@dataclass(frozen=True)
class Notation:
    """A file's conventions; None where it does not show them."""

    mark: str | None
    mark_is_sure: bool
    day_first: bool | None
    warnings: list[Message]
    plain: dict[str, float]  # the texts that can be read in one way only
    today: str | None = None  # which settles a contract's year of one digit
    mark_is_given: bool = False  # by the option `decimal`

    @classmethod
    def of(cls, texts: set[str], delimiter: str, options: FileOptions) -> "Notation":
        """Work out the decimal mark and the order of dates that these cells show."""
        marks: Counter[str] = Counter()
        orders, warnings = set(), []
        unusual = set(filterfalse(_PLAIN.fullmatch, texts))
        marks["."] = "".join(usual := texts - unusual).count(".")
        for text in filterfalse(_THREE_DECIMALS.fullmatch, unusual):  # those fit either mark
            if parts := _YEAR_LAST.fullmatch(_TIME_OF_DAY.sub("", text)):
                if len(parts[3]) == 2:
                    warnings = [
                        Message(
                            "assumed_notation", "Dates with two-digit years were read with the year last, from 2000 on."
                        )
                    ]
                if (int(parts[1]) > 12) != (int(parts[2]) > 12):
                    orders.add(int(parts[1]) > 12)
            elif len(readings := _number_readings(_strip_number(text)[0])) == 1:
                marks.update(readings.keys())
        day_first = options.date_order == "dmy" if options.date_order else orders.pop() if len(orders) == 1 else None
        marks = +marks
        if options.decimal:
            mark, sure = "." if options.decimal == "point" else ",", True
        elif marks:
            mark, sure = marks.most_common(1)[0][0], len(marks) == 1
        else:  # a plain CSV's 1.250 has a decimal point; its 1,250 could still be either
            mark, sure = "." if delimiter == "," else "", False
        if mark == ".":
            usual.update(filter(_THREE_DECIMALS.fullmatch, unusual))
        plain = dict(zip(usual, map(float, usual), strict=True)) | {"": math.nan} if mark != "," else {}
        today = str(options.valuation_date or "") or None
        return cls(mark or None, sure, day_first, warnings, plain, today, bool(options.decimal))

    def number(self, cell: Any) -> float:
        """Read a cell as a number. A percent sign divides it by 100."""
        if not isinstance(cell, str):
            if isinstance(cell, bool) or not isinstance(cell, int | float):
                raise ValueError(Message("invalid_number", "{cell} is not a number; give one", cell=printable(cell)))
            return float(cell)
        if self.mark != "," and _PLAIN.fullmatch(cell):
            return float(cell)
        text, percent = _strip_number(cell)
        readings = _number_readings(text)
        if not readings or len(cell) > 80:
            fix = "open and save the workbook so that it has a value" if cell.startswith("=") else "give one"
            raise ValueError(
                Message("invalid_number", '"{cell}" is not a number; {fix}', cell=printable(cell), fix=fix)
            )
        if len(set(readings.values())) > 1 and not self.mark_is_sure and (self.mark != "." or "," in text):
            either = " or ".join(f"{value:f}" for value in readings.values())
            raise AmbiguousError(
                "decimal",
                Message(
                    "ambiguous_notation",
                    '"{cell}" could be {either}; set decimal to point or comma',
                    cell=printable(cell),
                    either=either,
                ),
            )
        if self.mark and self.mark not in readings:
            mark = "point" if self.mark == "." else "comma"
            raise ValueError(
                Message(
                    "invalid_number",
                    '"{cell}" does not fit the file\'s decimal {mark}; write it like the other numbers',
                    cell=printable(cell),
                    mark=mark,
                )
            )
        return float(readings[self.mark or "."] / (100 if percent else 1))

    def time(self, cell: Any) -> float | str:
        """Return years, or an ISO date."""
        if isinstance(cell, date):
            return (cell.date() if isinstance(cell, datetime) else cell).isoformat()
        if isinstance(cell, str) and not _PLAIN.fullmatch(cell) and (day := self._date(cell[:80])):
            return day.isoformat()
        try:
            number = self.number(cell)
        except ValueError:
            raise ValueError(
                Message(
                    "invalid_date",
                    '"{cell}" is not a time; give years from today, or a date such as 2027-06-30',
                    cell=printable(cell),
                )
            ) from None
        if 20_000 <= number < 110_000:  # far beyond any expiry in years: a spreadsheet's day number
            return (_EXCEL_EPOCH + timedelta(days=int(number))).isoformat()
        if 19_000_000 < number < 23_000_000 and number.is_integer():
            return _make_date(str(cell), int(number) // 10_000, int(number) // 100 % 100, int(number) % 100).isoformat()
        return number

    def day(self, cell: Any) -> str:
        """Read a cell as a date, and return it in ISO form."""
        if not isinstance(day := self.time(cell), str):
            raise ValueError(
                Message("invalid_date", '"{cell}" is not a date; give one such as 2027-06-30', cell=printable(cell))
            )
        return day

    def period(self, cell: Any) -> str:
        """Return a month, quarter or year. A date at either end of a month stands for it."""
        if type(cell) is int and cell < 10**4:
            cell = str(cell)
        if isinstance(cell, str) and (period := read_contract(cell, self.today)):
            return str(period)
        with suppress(ValueError):
            day = date.fromisoformat(self.day(cell))
            if day in ((month := Month(day.year, day.month)).day(1), month.last_day):
                return str(month)
        raise ValueError(
            Message(
                "invalid_period",
                '"{cell}" is not a period; give a month such as Jun-27, or Q3-27, Cal27, or a range such as '
                "Nov27-Mar28",
                cell=printable(cell),
            )
        )

    def _date(self, cell: str) -> date | None:
        """Return the date that a text writes, or None if it is not one."""
        text = _TIME_OF_DAY.sub("", unicodedata.normalize("NFKC", cell).lstrip("'"))
        if parts := _YEAR_FIRST.fullmatch(text):
            return _make_date(cell, *map(int, parts.groups()))
        if parts := _YEAR_LAST.fullmatch(text):
            first, second, year = map(int, parts.groups())
            if self.day_first is None and first != second and max(first, second) <= 12:
                raise AmbiguousError(
                    "date_order",
                    Message(
                        "ambiguous_notation",
                        '"{cell}" could have the day or the month first; set date_order to dmy or mdy',
                        cell=cell,
                    ),
                )
            day, month = (
                (first, second) if (first > 12 if self.day_first is None else self.day_first) else (second, first)
            )
            return _make_date(cell, year + 2000 * (year < 100), month, day)
        words = " ".join(re.findall(r"[a-z]+|\d+", _WEEKDAY_OR_ORDINAL.sub("", text).lower())).replace("sept ", "sep ")
        for pattern in _MONTH_NAMED if re.search(r"[a-z]{3}", words) else ():
            with suppress(ValueError):
                return datetime.strptime(words, pattern).date()
        return None


def _make_date(cell: str, year: int, month: int, day: int) -> date:
    try:
        return date(year, month, day)
    except ValueError:
        raise ValueError(
            Message(
                "invalid_date",
                '"{cell}" is not a day of the calendar; correct it, or check date_order',
                cell=printable(cell),
            )
        ) from None
