"""What the readers of a market's tables share."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from asian_pricer.core.arrays import Flags
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.io.market.builders import UnderlyingDraft
from asian_pricer.io.market.markets import ONLY, MarketTables
from asian_pricer.io.market.requirements import Demand
from asian_pricer.io.tables.cell_reader import CellError, CellReader
from asian_pricer.io.tables.headers import Headers, Heading
from asian_pricer.io.tables.tables import Table
from asian_pricer.io.tables.vendor_names import canonical_name
from asian_pricer.io.tables.wide import TIME_AXES, WideColumn
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.book_request import FileOptions
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

# The codes of FRED and the EIA. All but the last two are spot prices.
SERIES = {"DCOILWTICO": "WTI", "RWTC": "WTI", "DCOILBRENTEU": "BRENT", "RBRTE": "BRENT", "DHHNGSP": "NG"}
SERIES |= {"RNGWHHD": "NG", "DEXUSEU": "EURUSD", "RCLC1": "WTI"}
_QUOTES = ("price", "volatility", "bid", "ask", "rate", "correlation")
Columns = dict[str, tuple[int, Heading]]  # by meaning: a column's place, and its heading
_MORE_CELLS = CellError("wrong_length", "this row has more cells than the header; put quotes around numbers")


@dataclass
class MarketReading:
    """The state that the readers of one market's tables share."""

    market: MarketTables
    headers: Headers
    options: FileOptions
    demand: Demand
    warnings: list[Message] = field(default_factory=list)
    drafts: dict[str, UnderlyingDraft] = field(default_factory=dict)  # by canonical name


class LongRow(NamedTuple):
    """A row of a table, or one cell of a wide table with the rest of its row."""

    table: Table
    number: int
    cells: Json  # by column's name, without the blanks
    columns: Columns

    def source(self, name: str = "") -> str:
        """Return the file, the row and the header of a cell."""
        header = printable(self.table.header[self.columns[name][0]]) if name in self.columns else ""
        return f"{self.table.where(self.number)}, {header}".removesuffix(", ")


class MarketReader(ABC):
    """A reader that adds one kind of table to a market."""

    def __init__(self, reading: MarketReading) -> None:
        self._reading, self._market, self._headers = reading, reading.market, reading.headers
        self._demand, self.warnings = reading.demand, reading.warnings

    @abstractmethod
    def read(self, table: Table) -> None: ...

    def _row_error(self, table: Table, number: int, message: Message) -> InvalidRequestError:
        return InvalidRequestError("files", message.located(table.where(number)))

    def _find_columns(self, table: Table, wanted: str) -> Columns:
        """Return the index and heading of each wanted column that the table has. Of several, the best is taken."""
        headings = (
            (heading.rank, index, heading)
            for index, text in enumerate(table.header)
            if index not in table.wide and (heading := self._headers.heading(text, of_trades=False))
        )
        chosen: Columns = {}
        for _, index, heading in sorted(headings):
            if heading.name in chosen:
                table.unneeded.add(index)
            elif heading.name in wanted.split():
                chosen[heading.name] = index, heading
        return chosen

    def _cell_reader(self, table: Table, columns: Columns, rows: Flags | None = None) -> CellReader:
        """Return a reader of the chosen rows, in the notation that the whole table shows."""
        named = [(index, heading.name) for index, heading in columns.values()] + [
            (index, "price") for index in table.wide
        ]
        options = self._reading.options.model_copy(update={"valuation_date": self._market.valuation_date})
        notation = CellReader.notation_of([(table, index, name) for index, name in named], options)
        self.warnings += notation.warnings
        table.read_as |= {index: heading.name for index, heading in columns.values()}
        return CellReader(table if rows is None else table.subset(rows), notation, self._headers.mapping, self.warnings)

    def _long_rows(
        self, cells: CellReader, columns: Columns, wide: dict[int, WideColumn] | None = None
    ) -> Iterator[LongRow]:
        """Yield the table's rows in long form. Each wide column must have its heading by now."""
        table, headings = (
            cells.table,
            {index: column.heading for index, column in (wide or {}).items() if column.heading},
        )
        cells.alike = [index for index, heading in headings.items() if heading.name in ("volatility", "rate")]
        plain = {name: cells.values(index, heading) for name, (index, heading) in columns.items()}
        spread = []
        for index, heading in headings.items():
            axis, text, _ = (wide or {})[index]
            table.read_as[index] = f"{heading.name} of {text}".removesuffix(" of ")
            located = columns | {heading.name: (index, heading)}
            spread.append((axis, cells.read_header(axis, text), heading.name, cells.values(index, heading), located))
        overflows = table.rows.overflows(len(table.header)).tolist()
        for position, number in enumerate(table.row_numbers.tolist()):
            row = {name: value for name, values in plain.items() if (value := values[position]) is not None}
            if overflows[position]:
                row |= dict.fromkeys(row.keys() & _QUOTES, _MORE_CELLS)
            if not spread or (spread[0][0] in TIME_AXES and row.keys() & _QUOTES):
                yield LongRow(table, number, row, columns)
                row = {name: value for name, value in row.items() if name not in _QUOTES}
            for axis, value, name, values, located in spread:
                if (quote := values[position]) is not None:
                    yield LongRow(
                        table, number, row | {axis: value, name: _MORE_CELLS if overflows[position] else quote}, located
                    )

    def _underlying_of(self, table: Table, header: str) -> str:
        """Return the underlying of a table that has no column for it."""
        known = {
            *self._market.underlyings,
            *(draft.name for draft in self._reading.drafts.values()),
            *self._demand.written,
        }
        for text in (
            header,
            table.sheet.name,
            table.title_text,
            table.sheet.file.rpartition(".")[0] or table.sheet.file,
        ):
            if len(named := find_underlyings_in(text, known)) == 1:
                return ONLY if not known and table.kind == "fixings" else named.pop()
        if len({*map(canonical_name, known)}) > 1:
            fix = f"set columns to {printable(header)}:NAME" if header else "add a column underlying"
            raise self._row_error(
                table,
                table.number,
                Message("missing_column", "these prices have no name; name the file after theirs, or {fix}", fix=fix),
            )
        if header and not self._headers.heading(header, of_trades=False) and known:
            self.warnings.append(
                Message(
                    "assumed_column",
                    '"{header}" was taken as the history of {name}.',
                    header=printable(header),
                    name=printable(min(known)),
                )
            )
        return min(known, default=ONLY)


def find_underlyings_in(text: str, known: set[str]) -> set[str]:
    """Return the identities of the underlyings, known or listed, that a text names."""
    words = re.findall(r"[A-Z0-9]+", text[:300].upper())
    words += [one + other for one, other in pairwise(words)]
    identities = {*map(canonical_name, known)}
    named = {canonical_name(SERIES.get(word, word)) for word in words if len(word) > 1 and word != "CO"}
    named |= {"EURUSD"} if "EXRD" in words and "USDEUR" in words else set()
    return {name for name in named if name in identities or product_named(name)}
