"""What the readers of a market's tables share."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.io.tables.cell_reader import CellError, CellReader
from asian_pricer.io.tables.headers import Headers, Heading, key_of
from asian_pricer.io.tables.markets import ONLY, MarketTables, canonical_name
from asian_pricer.io.tables.notation import AmbiguousError
from asian_pricer.io.tables.tables import Table
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.book import FileOptions
from asian_pricer.schema.validation import printable

# The codes of FRED and the EIA. All but the last two are spot prices.
SERIES = {"DCOILWTICO": "WTI", "RWTC": "WTI", "DCOILBRENTEU": "BRENT", "RBRTE": "BRENT", "DHHNGSP": "NG"}
SERIES |= {"RNGWHHD": "NG", "DEXUSEU": "EURUSD", "RCLC1": "WTI"}
_TENOR = re.compile(r"(?i)([0-9.]+) ?(d|w|m|y)[a-z]*")
_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}


class MarketReader(ABC):
    """A reader that adds one kind of table to a market.

    `traded` are the names that the trades give to their underlyings.
    """

    def __init__(
        self, market: MarketTables, headers: Headers, options: FileOptions, traded: set[str], warnings: list[str]
    ) -> None:
        self._market, self._headers, self._options, self._traded = market, headers, options, traded
        self.warnings = warnings

    @abstractmethod
    def read(self, table: Table) -> None: ...

    def _row_error(self, table: Table, number: int, message: str) -> InvalidRequestError:
        return InvalidRequestError("files", f"{table.where(number)}: {message}")

    def _columns(self, table: Table, wanted: str, more: dict[int, Heading] | None = None) -> dict[Any, list[Any]]:
        """Read the wanted columns by name, and those of `more` by index."""
        headings = [(self._headers.heading(text, of_trades=False), index) for index, text in enumerate(table.header)]
        chosen: dict[Any, tuple[int, Heading]] = {index: (index, heading) for index, heading in (more or {}).items()}
        for heading, index in sorted(
            (pair for pair in headings if pair[0]), key=lambda pair: (pair[0] and pair[0].rank) or 0
        ):
            if heading and heading.name in wanted.split():
                chosen.setdefault(heading.name, (index, heading))
        notation = self._notation = CellReader.notation_of(
            [(table, position, heading.name.replace("tenor", "date")) for position, heading in chosen.values()],
            self._options,
        )
        self.warnings += notation.warnings
        cells, table.read_as = (
            CellReader(table, notation, self.warnings),
            {column_index: chosen_heading.name for column_index, chosen_heading in chosen.values()},
        )
        return {key: cells.values(position, heading) for key, (position, heading) in chosen.items()}

    def _rows(self, table: Table, columns: dict[Any, list[Any]], *needed: str) -> Iterator[tuple[int, dict[Any, Any]]]:
        for (number, cells), *values in zip(table.rows, *columns.values(), strict=True):
            row = {name: value for name, value in zip(columns, values, strict=True) if value is not None}
            if any(cell != "" for cell in cells[len(table.header) :]):
                raise self._row_error(
                    table, number, "this row has more cells than the header; put quotes around numbers"
                )
            for name in needed:
                if type(row.get(name)) is CellError:
                    raise self._row_error(table, number, row[name])
            yield number, row

    def _tenor(self, table: Table, number: int, text: str) -> float | str:
        if key_of(text) in ("on", "overnight"):
            return _YEARS["d"]
        try:
            if parts := _TENOR.fullmatch(text):
                return float(parts[1]) * _YEARS[parts[2].lower()]
            when = self._notation.time(text)
        except (ValueError, AmbiguousError):
            raise self._row_error(
                table, number, f"{printable(text)} is not a tenor; give one such as 3M or 2Y"
            ) from None
        return when

    def _underlying_of(self, table: Table, header: str) -> str:
        """Return the underlying of a table that has no column for it."""
        known = {*self._market.underlyings, *self._traded}
        title = " ".join(str(cell) for _, cells in table.title for cell in cells)
        for text in (header, table.sheet.name, title, table.sheet.file.rpartition(".")[0] or table.sheet.file):
            if len(named := find_underlyings_in(text, known)) == 1:
                return ONLY if not known and table.kind == "fixings" else named.pop()
        if len({*map(canonical_name, known)}) > 1:
            fix = f"set columns to {printable(header)}:NAME" if header else "add a column underlying"
            raise self._row_error(
                table, table.number, f"these prices have no name; name the file after theirs, or {fix}"
            )
        if header and not self._headers.heading(header, of_trades=False) and known:
            self.warnings.append(f'"{printable(header)}" was taken as the history of {printable(min(known))}.')
        return min(known, default=ONLY)


def find_underlyings_in(text: str, known: set[str]) -> set[str]:
    """Return the identities of the underlyings, known or listed, that a text names."""
    words = re.findall(r"[A-Z0-9]+", text[:300].upper())
    words += [one + other for one, other in pairwise(words)]
    identities = {*map(canonical_name, known)}
    named = {canonical_name(SERIES.get(word, word)) for word in words if len(word) > 1 and word != "CO"}
    named |= {"EURUSD"} if "EXRD" in words and "USDEUR" in words else set()
    return {name for name in named if name in identities or product_named(name)}
