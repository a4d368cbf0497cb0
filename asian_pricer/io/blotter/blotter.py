"""A table of trades as each row's terms."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from functools import partial
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Flags
from asian_pricer.core.cached import cached
from asian_pricer.core.columns import (
    Column,
    Labels,
    as_labels,
    as_numbers,
    cells_of,
    choose,
    group_rows,
    is_given,
    merge_equal,
)
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.io.blotter.term_table import TermTable
from asian_pricer.io.tables.cell_reader import CellError, CellReader
from asian_pricer.io.tables.column_names import CHOICES, NAMED_STRIKES, SIDES, STRIKES, TYPES
from asian_pricer.io.tables.headers import Headers, Heading, key_of
from asian_pricer.io.tables.instrument_words import read_instrument
from asian_pricer.io.tables.notation import Notation
from asian_pricer.io.tables.row_error import RowError
from asian_pricer.io.tables.size_words import read_size_words
from asian_pricer.io.tables.tables import Table
from asian_pricer.io.tables.vendor_names import canonical_name, product_of, read_contract
from asian_pricer.schema.validation import printable

_LATER = {"rate": 1, "dividend_yield": 2}  # each is read in the light of those before it
_OFTEN_ANOTHER_THING = ("settlement", "conversion", "dividends")  # such as cash or physical, barrels a ton, a yield
_MORE_CELLS = Message(
    "wrong_length", "this row has more cells than the header; put quotes around any that hold the separator"
)


@dataclass
class Blotter:
    table: Table
    notation: Notation
    column_indices: dict[str, int] = field(default_factory=dict)  # by column's name
    headings: dict[str, Heading] = field(default_factory=dict)
    values: dict[str, Column] = field(default_factory=dict)
    unread: dict[int, str | None] = field(default_factory=dict)  # by index: the column that its header suggests
    warnings: list[Message] = field(default_factory=list)

    @classmethod
    def of(cls, table: Table, headers: Headers, notation: Notation) -> "Blotter":
        """Read each column of a table of trades."""
        blotter = cls(table, notation)
        cells, headings = CellReader(table, notation, headers.mapping, blotter.warnings), headings_of(table, headers)
        models = [table.labels(index).values for index, heading in headings if heading.name == "model"]
        cells.volatility_is_a_ratio = not any(str(cell).lower() == "bachelier" for model in models for cell in model)
        for index, heading in sorted(headings, key=lambda pair: (_LATER.get(pair[1].name, 0), pair[1].rank)):
            blotter._take(index, heading, cells)
        table.read_as = {position: name for name, position in blotter.column_indices.items()}
        for index, text in enumerate(table.header):
            if headers.mapped_name(text):
                blotter.unread.pop(index, None)
            elif index not in table.read_as:
                blotter.unread.setdefault(index, None)
        return blotter

    def header(self, name: str) -> str:
        """Return the file's header for a column, made safe to print."""
        return printable(self.table.header[self.column_indices[name]])

    def warn(self, rows: Flags, code: str, template: str) -> None:
        """Add a warning if any row is flagged. Their numbers are the template's parameter `rows`."""
        if rows.any():
            self.warnings.append(Message(code, template, rows=self.table.name_rows(rows)))

    @property
    def strike_names(self) -> list[str]:
        return [name for name in self.headings if name in STRIKES or name in NAMED_STRIKES]

    def is_mapped(self, name: str) -> bool:
        return self.headings[name].rank < 0

    def _take(self, index: int, heading: Heading, cells: CellReader) -> None:
        name, table = heading.name, self.table
        if name in self.column_indices:
            if name != "id" and heading.rank == self.headings[name].rank <= 0:
                message = f'"{self.header(name)}" and "{printable(table.header[index])}" both mean {name}'
                raise InvalidRequestError(
                    name, Message("repeated_value", "{both}; rename or remove one, or set columns", both=message)
                )
            self.unread[index] = name
            return
        values = cells.read(index, heading)
        if heading.rank > 0 and not _cells_fit(name, values, table.cells[index]):
            self.unread[index] = None if name in _OFTEN_ANOTHER_THING else name
        else:
            self.column_indices[name], self.headings[name], self.values[name] = index, heading, values

    @cached
    def written(self) -> TermTable:
        """Return the terms as they were written. A cell that cannot be read is blank, and fails its row."""
        count, width = len(self.table.rows), len(self.table.header)
        faults = [Labels(self.table.rows.overflows(width).astype(np.int64), [None, ("row", _MORE_CELLS)])]
        columns: dict[str, Column] = {}
        for name in sorted(self.column_indices, key=self.column_indices.__getitem__):
            columns[name] = column = self.values[name]
            if isinstance(column, Labels):
                types = {*map(type, column.values)} - {type(None)}
                if CellError in types:
                    faults.append(merge_equal(column.map(partial(_cell_error, self.header(name)))))
                    columns[name] = column.map(lambda value: None if type(value) is CellError else value)
                if types - {CellError} == {float}:
                    columns[name] = as_numbers(columns[name])
        groups, firsts = group_rows([fault.codes for fault in faults], count)
        errors = [tuple(filter(None, (fault.at(row) for fault in faults))) or None for row in firsts.tolist()]
        terms = TermTable(columns, Labels(groups, errors), {name: self.header(name) for name in self.column_indices})
        if "period" in terms:
            self._read_symbols(terms)
        return terms

    def _read_symbols(self, terms: TermTable) -> None:
        """Fill in each row's underlying from its contract's symbol.

        A contract such as CLZ27 names its product too.
        """

        def product_in(cell: Any) -> str | None:
            contract = read_contract(cell, self.notation.today) if isinstance(cell, str) else None
            return product.name if contract and (product := product_of(contract.symbol)) else None

        def settle(row: dict[str, Any]) -> None:
            if canonical_name(row.setdefault("underlying", row["product"])) != row["product"]:
                raise RowError(
                    "period",
                    Message(
                        "conflicting_fields",
                        "this is a contract of {product}; correct it, or the underlying",
                        product=row["product"],
                    ),
                )

        products = self.table.labels(self.column_indices["period"]).map(product_in)
        if any(products.values):
            terms.apply(settle, ["underlying"], {"product": products}, only=is_given(products))

    def ids(self, first_order: int) -> Labels:
        """Return each row's id.

        A row with no id has its position in the book.
        """
        count, given = len(self.table.rows), self.written.given("id")
        if given.all():
            return self.written.labels("id")
        return as_labels(
            choose(given, self.written["id"], Labels(np.arange(count), [*range(first_order, first_order + count)]))
        )

    def tags(self) -> dict[str, Column]:
        """Return every column but those whose meaning is sure."""
        tags: dict[str, Column] = {}
        sure = {index for name, index in self.column_indices.items() if self.headings[name].rank == 0}
        for index, text in enumerate(self.table.header):
            if index not in sure and ((cells := self.table.labels(index)).values != [""] or text):
                name = text if text and text not in tags else f"{text} (column {index + 1})".strip()
                tags[name] = cells if {*map(type, cells.values)} == {str} else cells.map(_as_json_cell)
        return tags


def _cell_error(header: str, value: Any) -> tuple[str, str] | None:
    """Return the header and the reason if a cell could not be read, or else None."""
    return (header, Message.of(value)) if type(value) is CellError else None


def headings_of(table: Table, headers: Headers) -> list[tuple[int, Heading]]:
    """Return the place and the meaning of each column whose header is known."""
    usual = {index: heading for index, text in enumerate(table.header) if (heading := headers.heading(text))}
    headings = [
        (index, meant)
        for index, heading in usual.items()
        if (meant := heading if heading.rank < 0 else _in_context(table, index, usual))
    ]
    return sorted(headings, key=lambda pair: table.header[pair[0]].lower() != "id")


def _in_context(table: Table, index: int, usual: dict[int, Heading]) -> Heading | None:
    """Return the meaning of a header that has several, as its cells and the other columns show it."""
    key, heading = key_of(table.header[index]), usual[index]
    if key not in ("position", "units", "type", "optiontype", "settlement", "swapprice", "structure", "strategy"):
        return heading
    words = [cell.lower() for cell in table.labels(index).values[:200] if isinstance(cell, str) and cell[:1].isalpha()]
    strikes = [column for column, other in usual.items() if other.name in (*STRIKES, *NAMED_STRIKES)]
    if key == "position" and SIDES.keys() & words:
        return Heading("side", 1)
    if key == "units" and any(map(read_size_words, words)):
        return Heading("unit", 1)
    if key == "settlement" and "monthly" in words:
        return Heading("settlement_frequency", 1)
    if heading.name == "type" and sum(other.name == "type" for other in usual.values()) > 1 and not TYPES & {*words}:
        return Heading("instrument", 1) if any(map(read_instrument, words)) else heading
    if key == "swapprice":  # beside a strike it is the forward that an option reads
        given = table.labels(index).where(bool)
        beside_a_strike = any((given & table.labels(column).where(bool)).any() for column in strikes)
        return heading if beside_a_strike else heading._replace(name="fixed_price")
    return (
        None if heading.name == "instrument" and len(strikes) < 2 else heading
    )  # a label of legs that have a row each


def _cells_fit(name: str, column: Column, cells: Column) -> bool:
    """Return whether a column's cells bear out a header that might mean something else."""
    if name == "dividends":  # one that is meant but cannot be read must fail its row
        return any(":" in str(cell) or "=" in str(cell) for cell in as_labels(cells).values)
    given = cells_of(column[np.flatnonzero(is_given(column))[:1000]])
    if name in CHOICES:
        return not given or any(key_of(cell) in CHOICES[name] for cell in as_labels(cells).values)
    if name == "type":
        return any(value in TYPES for value in given)
    if name == "instrument":  # unless it holds names or descriptions
        return any(map(read_instrument, given)) or not any(
            product_of(text) or re.search("[0-9]", text) for text in given
        )
    if name in ("conversion", "fixed_rate", "barrier") and not any(as_labels(column).values):
        return False
    if name == "settlement":
        return "base" in as_labels(column).values
    if name in ("underlying", "conversion"):
        with suppress(ValueError):
            return not [*map(float, given)]
    return not given or any(type(value) is not CellError for value in given)


def _as_json_cell(cell: Any) -> Any:
    """Return a cell as JSON can hold it."""
    if isinstance(cell, float):
        return float(cell) if math.isfinite(cell) else str(cell)
    if isinstance(cell, date | time):
        return cell.isoformat().removesuffix("T00:00:00")
    return str(cell) if isinstance(cell, timedelta) else cell
