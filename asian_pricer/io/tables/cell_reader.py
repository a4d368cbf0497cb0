"""A table's columns as values."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.columns import Column, Labels, cells_of
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import LARGEST_NUMBER
from asian_pricer.core.limits import limits
from asian_pricer.core.messages import Message
from asian_pricer.io.files.sheets import Percent, ShownMonth
from asian_pricer.io.tables.column_names import CHOICES, COLUMNS, MARKET_COLUMNS, SIDES, WORDS
from asian_pricer.io.tables.headers import Heading, in_percent, key_of
from asian_pricer.io.tables.mapping import Mapping
from asian_pricer.io.tables.notation import AmbiguousError, Notation
from asian_pricer.io.tables.table_kinds import SPOT_WORDS
from asian_pricer.io.tables.tables import Table
from asian_pricer.io.tables.vendor_names import standard_name
from asian_pricer.schema.book_request import FileOptions
from asian_pricer.schema.periods import read_period
from asian_pricer.schema.validation import printable

Reader = Callable[[Any], Any]
BALANCE_OF_MONTH = "balmo"
_BALANCE_SPELLINGS = (BALANCE_OF_MONTH, "bom", "balmonth", "balanceofmonth")
SPOT = "spot"
_TENOR = re.compile(r"(?i)([0-9.]+) ?(d|w|m|y)[a-z]*")
_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_CONTINUOUS = ("continuous", "cont")
_FLAGS = {"true": True, "yes": True, "y": True, "1": True, "false": False, "no": False, "n": False, "0": False}
_NUMERIC = ("number", "price", "size", "ratio", "time", "period", "prompt")
# Above these, a bare number is more likely a percentage.
_USUAL_VOLATILITY, _USUAL_RATE = 1.5, 0.25
_DOUBTFUL_VOLATILITY, _DOUBTFUL_RATE = 3.0, 0.1  # the second, beside columns that are typed in percent


class CellError(Message):
    """The reason why a cell could not be read, which stands in place of its value."""


class PeriodCell(str):
    """A month or a strip, where a date was expected."""


class CellReader:
    """A reader of one table's columns, in the notation that its sheet shows."""

    def __init__(self, table: Table, notation: Notation, mapping: Mapping, warnings: list[Message]) -> None:
        self.table, self.notation, self._mapping, self._warnings = table, notation, mapping, warnings
        self._kinds = COLUMNS if table.kind == "trades" else MARKET_COLUMNS
        self.volatility_is_a_ratio, self._typed_in_percent = True, set[str]()
        self.alike: list[int] = []  # the columns of a grid, which are all in one unit

    @staticmethod
    def notation_of(columns: Iterable[tuple[Table, int, str]], options: FileOptions) -> Notation:
        """Work out a sheet's decimal mark and order of dates from the cells of these columns."""
        texts, delimiter = set[str](), ""
        for table, index, name in columns:
            kind = (COLUMNS if table.kind == "trades" else MARKET_COLUMNS)[name].kind
            if kind in _NUMERIC or name == "tenor":
                texts.update(cell for cell in _distinct_cells(table.cells[index]) if type(cell) is str)
            elif kind == "dividends":
                texts.update(
                    part.strip() for cell in table.labels(index).values for part in re.split(r"[;|\n:=]", str(cell))
                )
            delimiter = table.sheet.delimiter
        return Notation.of(texts, delimiter, options)

    def values(self, index: int, heading: Heading) -> list[Any]:
        """Return a value for each row, with None for an empty cell."""
        return cells_of(self.read(index, heading))

    def read_header(self, name: str, text: str) -> Any:
        """Return the value that a wide table's header has, as a cell of this column."""
        try:
            return self._reader(-1, Heading(name), [])(self._mapping.respell(name, text))
        except ValueError as error:
            return CellError.of(error, "invalid_value")
        except AmbiguousError as error:
            raise InvalidRequestError(
                error.option, error.message.located(self.table.where(self.table.number))
            ) from None

    def read(self, index: int, heading: Heading) -> Column:
        """Read each distinct cell once. One that cannot be read gives a CellError."""
        if (numbers := self._plain_numbers(index, heading)) is not None:
            return numbers
        cells = self.table.labels(index)
        if heading.name == "id" and {*map(type, cells.values)} == {str} and all(cells.values):
            return cells
        if self._mapping.values or self._mapping.names:
            cells = cells.map(partial(self._mapping.respell, heading.name))
        read = self._reader(index, heading, cells.values)

        def value_of(cell: Any) -> Any:
            try:
                value = None if cell == "" else read(cell)
            except ValueError as error:
                return CellError.of(error, "invalid_value")
            except AmbiguousError as error:
                where = self.table.where(self.table.row_numbers[cells.tolist().index(cell)])
                message = error.message.located(f"{where}, column {printable(self.table.header[index])}")
                raise InvalidRequestError(error.option, message) from None
            if type(value) is float and not abs(value) <= LARGEST_NUMBER:
                return CellError(
                    "invalid_number",
                    "{value:g} is too large; give a finite number of at most {limit:g}",
                    value=value,
                    limit=LARGEST_NUMBER,
                )
            return value

        return cells.map(value_of)

    def _plain_numbers(self, index: int, heading: Heading) -> Floats | None:
        """Return the whole column at once, if each of its cells is a number that needs no thought."""
        ratio = _USUAL_VOLATILITY if heading.name == "volatility" else _USUAL_RATE
        limits_by_kind = dict.fromkeys(("number", "price", "size", "fixings"), LARGEST_NUMBER) | {
            "time": 1000,
            "ratio": ratio,
        }
        most, cells = limits_by_kind.get(self._kinds[heading.name].kind), self.table.cells[index]
        if most is None or heading.scale != 1 or in_percent(self.table.header[index]) or self._typed_in_percent:
            return None
        if index in self.alike:
            return None
        if isinstance(cells, Labels):
            if None in (numbers := [*map(self.notation.plain.get, cells.values)]):
                return None
            cells = np.array(numbers, float)[cells.codes]
        return None if (np.abs(cells) > most).any() else cells

    def _reader(self, index: int, heading: Heading, cells: list[Any]) -> Reader:
        """Return the function that reads a cell of this column."""
        name, notation, scale = heading.name, self.notation, heading.scale
        kind = self._kinds[name].kind
        readers: dict[str, Reader] = {
            "id": str,
            "name": _NAME_READERS.get(name, str),
            "choice": partial(_read_choice, name),
            "word": lambda cell: _read_word(name, cell),
            "flag": lambda cell: _FLAGS.get(str(cell).lower(), str(cell)),
            "fixings": self._fixings,
            "side": _read_side,
            "period": self._period,
            "prompt": self._prompt,
            "days": self._days,
            "time": self._time,
            "dividends": self._dividends,
        }
        read: Reader = readers.get(kind, notation.number)
        if scale != 1:
            self.table.notes[index] = f"times {scale:.6g}"
            return lambda cell: value * scale if type(value := read(cell)) is float else value
        return self._ratio_reader(index, name, cells) if kind == "ratio" else read

    def _fixings(self, cell: Any) -> float | str:
        """Read a number of fixings, or a word for a continuous average."""
        if str(cell).lower() in _CONTINUOUS:
            return "continuous"
        if str(cell).lower() in ("daily", "weekly", "monthly"):
            template = '"{cell}" is not a number of fixings; move it to a column frequency, beside a calendar'
            raise ValueError(Message("invalid_number", template, cell=printable(cell)))
        return self.notation.number(cell)

    def _period(self, cell: Any) -> str:
        """Read a month, a strip, or the words for the balance of a month."""
        is_balance = self.table.kind == "trades" and key_of(cell) in _BALANCE_SPELLINGS
        return BALANCE_OF_MONTH if is_balance else self.notation.period(cell)

    def _prompt(self, cell: Any) -> Any:
        """Return SPOT, a tenor in years, a date or a month."""
        if (key := key_of(cell)) in SPOT_WORDS:
            return SPOT
        if key in ("on", "overnight"):
            return _YEARS["d"]
        try:
            if isinstance(cell, str) and (parts := _TENOR.fullmatch(cell)):
                return float(parts[1]) * _YEARS[parts[2].lower()]
            return self._time(cell)
        except ValueError:
            raise ValueError(
                Message(
                    "invalid_date",
                    "{cell} is not a tenor or a date; give one such as 3M or 2027-06-16",
                    cell=printable(cell),
                )
            ) from None

    def _time(self, cell: Any) -> Any:
        """Read a time in years, a date, or a period where a date was expected."""
        if isinstance(cell, ShownMonth):
            return PeriodCell(self.notation.period(cell))
        try:
            return self.notation.time(cell)
        except ValueError:
            if isinstance(cell, str) and read_period(cell[:40]):
                return PeriodCell(self.notation.period(cell))
            raise

    def _days(self, cell: Any) -> list[str]:
        """Read a list of dates."""
        with suppress(ValueError):
            return [self.notation.day(cell)]
        parts = re.split(r" *[;|,\n] *" if re.search("[a-z]", str(cell)) else r"[;|,\s]+", str(cell))
        return [self.notation.day(part) for part in parts if part]

    def _dividends(self, cell: Any) -> list[dict[str, Any]]:
        """Read cash dividends, each as a time and an amount."""
        pairs = [re.split(r"\s*[:=]\s*", part) for part in re.split(r"\s*[;|\n]\s*", str(cell).strip()) if part]
        if any(len(pair) != 2 for pair in pairs):
            raise ValueError(
                Message("wrong_type", "give each as its time and amount, such as 2027-06-15: 1.2; 2027-09-15: 1.2")
            )
        return [{"at": self.notation.time(when), "amount": self.notation.number(amount)} for when, amount in pairs]

    def _ratio_reader(self, index: int, name: str, cells: list[Any]) -> Reader:
        """Return a reader of a column of rates or volatilities, which gives decimals.

        30 is 30% under a header such as "Vol %", or if no number of the column could be a decimal.
        """
        header, number = self.table.header[index], self.notation.number
        sizes: list[float] = []
        if index in self.alike:
            cells = [cell for column in self.alike for cell in self.table.labels(column).values]
        for cell in {cell for cell in cells if lacks_percent_sign(cell)}:
            with suppress(ValueError, AmbiguousError):
                sizes += filter(None, [abs(number(cell))])
        is_volatility, largest = name == "volatility", max(sizes, default=0.0)
        usual, most = (
            (_USUAL_VOLATILITY, limits().max_volatility) if is_volatility else (_USUAL_RATE, limits().max_rate)
        )
        if is_volatility and not self.volatility_is_a_ratio:
            return number if self.table.kind == "trades" else partial(self._normal_volatility, header)
        if not sizes:
            return number
        typed_so = (largest > most and min(sizes) > usual) or (
            name == "dividend_yield" and "rate" in self._typed_in_percent
        )
        if not in_percent(header) and not typed_so:
            doubtful = _DOUBTFUL_VOLATILITY if is_volatility else _DOUBTFUL_RATE if self._typed_in_percent else usual
            if doubtful < largest <= most:
                rows = self.table.name_rows(self.table.labels(index).where(partial(self._is_above, doubtful)))
                self._warnings.append(
                    Message(
                        "assumed_notation",
                        '"{header}" has a {name} of up to {largest:g} in {rows}, which was taken as {largest:.0%}. '
                        "If it is {largest:g}%, add % to the cells.",
                        header=printable(header),
                        name=name,
                        largest=largest,
                        rows=rows or "its table",
                    )
                )
            return number
        if largest <= _USUAL_RATE and not in_percent(header):
            self._warnings.append(
                Message(
                    "assumed_notation",
                    '"{header}" was read as percentages, as the rates were. Add % to its cells.',
                    header=printable(header),
                )
            )
        proven = typed_so or largest > _USUAL_VOLATILITY
        self._typed_in_percent |= set() if in_percent(header) else {name}
        self.table.notes[index] = "in percent"

        def read(cell: Any) -> float:
            value = number(cell)
            if value and lacks_percent_sign(cell) and not proven:
                raise ValueError(
                    Message(
                        "ambiguous_notation",
                        "{value:g} could be {value:g}% or {percent:g}%; "
                        "add % to the cell, or take it out of the header",
                        value=value,
                        percent=100 * value,
                    )
                )
            return value / 100 if lacks_percent_sign(cell) else value

        return read

    def _normal_volatility(self, header: str, cell: Any) -> float:
        """Read a volatility that is in units of the price."""
        if in_percent(header) or not lacks_percent_sign(cell):
            raise ValueError(
                Message(
                    "invalid_value",
                    "this is a percentage, but under bachelier a volatility is in units of the price; give that",
                )
            )
        return self.notation.number(cell)

    def _is_above(self, size: float, cell: Any) -> bool:
        with suppress(ValueError, AmbiguousError):
            return lacks_percent_sign(cell) and abs(self.notation.number(cell)) > size
        return False


_NAME_READERS: dict[str, Reader] = {
    "underlying": lambda cell: standard_name(str(cell)),
    "currency": lambda cell: {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP"}.get(str(cell), str(cell).upper()),
}


def _read_choice(name: str, cell: Any) -> Any:
    if (key := key_of(cell)) not in CHOICES[name]:
        known = "Average or Last Day" if name == "pricing" else "Monthly or Once"
        raise ValueError(
            Message("unknown_name", '"{cell}" is not known; give {known}', cell=printable(cell), known=known)
        )
    return CHOICES[name][key]


def _distinct_cells(cells: Column) -> list[Any]:
    return cells.values if isinstance(cells, Labels) else []


def lacks_percent_sign(cell: Any) -> bool:
    return not (cell.endswith("%") if isinstance(cell, str) else isinstance(cell, Percent))


def _read_word(name: str, cell: Any) -> str:
    word = unicodedata.normalize("NFKC", str(cell)).lower()
    if name == "day_count":
        return word.replace(" ", "").replace("actual", "act")
    word = word if name == "calendar" else re.sub(r"[\s-]+", "_", word)
    return WORDS.get(name, {}).get(word, word)


def _read_side(cell: Any) -> int:
    if (side := SIDES.get(unicodedata.normalize("NFKC", str(cell)).lower())) is None:
        raise ValueError(Message("unknown_name", '"{cell}" is not a side; give buy or sell', cell=printable(cell)))
    return side
