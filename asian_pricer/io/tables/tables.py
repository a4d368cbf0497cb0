"""The tables in a sheet: their kinds, their headers, and the rows that are neither headers, titles nor totals."""

import re
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, Literal

import numpy as np

from asian_pricer.core.arrays import Ints
from asian_pricer.core.cached import cached
from asian_pricer.core.columns import Column, Labels, expand_ranges
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.io.tables.columns import TYPES
from asian_pricer.io.tables.grids import CellGrid, Row, cell_labels
from asian_pricer.io.tables.headers import Headers, key_of
from asian_pricer.io.tables.pillars import is_wing
from asian_pricer.io.tables.sheets import HEADER_SEARCH_ROWS, MOST_COLUMNS, Sheet
from asian_pricer.schema.periods import read_period
from asian_pricer.schema.reply import Json

Kind = Literal["trades", "prices", "smiles", "fixings", "rates", "correlations"]
_FIGURE = re.compile(r"[-+(]?[$€£¥]? ?[.,]?[0-9]")
_TOTAL = re.compile(r"(?i)(?:grand |sub[- ]?|net )?(?:totals?|sum|summe|gesamt|net)\b.*|.*\b(?:sub-?)?totals?:?")
_MOST_TABLES = 2000


@dataclass
class Table:
    sheet: Sheet
    kind: Kind
    number: int  # of the header's row
    header: list[str]
    title: list[Row]
    runs: list[tuple[int, int]] = field(default_factory=list)  # the first of some rows of the sheet, and their count
    skipped: list[Row] = field(default_factory=list)
    read_as: dict[int, str] = field(default_factory=dict)  # by place, once it is read
    notes: dict[int, str] = field(default_factory=dict)

    @cached
    def rows(self) -> CellGrid:
        return self.sheet.rows.take(expand_ranges(*np.array(self.runs, np.int64).reshape(-1, 2).T))

    @cached
    def row_numbers(self) -> Ints:
        return self.rows.numbers()

    @cached
    def cells(self) -> list[Column]:
        return self.rows.columns(len(self.header))

    def labels(self, index: int) -> Labels:
        return cell_labels(self.cells[index])

    def column(self, index: int) -> list[Any]:
        return self.labels(index).tolist()

    def where(self, number: int) -> str:
        return f"{self.sheet.label}, row {number}".removeprefix(", ")

    def reading(self) -> Json:
        """Return the fields of TableReading."""
        names = {"file": self.sheet.file, "sheet": self.sheet.name}
        return {name: value for name, value in names.items() if value} | {
            "kind": self.kind,
            "header_row": self.number,
            "rows": len(self.rows),
            "columns": {self.header[index]: name for index, name in sorted(self.read_as.items())},
            "carried": [text for index, text in enumerate(self.header) if text and index not in self.read_as],
            "notes": {self.header[index]: note for index, note in self.notes.items()},
            "skipped_rows": [number for number, _ in self.skipped[:1000]],
        }


def find_tables(sheet: Sheet, headers: Headers) -> list[Table]:
    tables: list[Table] = []
    rows, loose, index, type_column = sheet.rows, list[Row](), 0, None
    while index < len(rows) and (tables or index < HEADER_SEARCH_ROWS):
        # Rows that say call or put are trades, and need no closer look.
        count = 0 if type_column is None else rows.end_of_run(index, type_column, TYPES) - index
        if not count and (header := _header_at(rows, index, headers, within=tables[-1] if tables else None)):
            kind, names, header_rows = header
            _start_table(tables, Table(sheet, kind, rows[index][0], names, loose))
            types = (column for column, text in enumerate(names) if "type" in headers.names([text]))
            loose, index, type_column = [], index + header_rows, next(types, None) if kind == "trades" else None
        elif count or (tables and not _is_remark(rows[index][1], tables[-1])):
            tables[-1].runs.append((index, count or 1))
            tables[-1].skipped += loose
            loose, index = [], index + (count or 1)
        else:
            loose.append(rows[index])
            index += 1
    if tables:
        tables[-1].skipped += loose
    return tables


def _start_table(tables: list[Table], table: Table) -> None:
    if any(table.header[MOST_COLUMNS:]):
        raise InvalidRequestError("body", f"the file has more than {MOST_COLUMNS} columns; remove some")
    table.header = table.header[:MOST_COLUMNS]
    if tables:
        tables[-1].skipped += table.title
        if table.header == tables[-1].header and table.kind == "trades":
            return  # a printed report repeats its header
    if len(tables) == _MOST_TABLES:
        raise InvalidRequestError("body", f"one sheet has more than {_MOST_TABLES:,} tables; join some")
    tables.append(table)


def looks_like_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_FIGURE.match(cell))


def _is_remark(cells: list[Any], table: Table) -> bool:
    """Return whether a row is a total, a footnote or a section's title.

    Anything that might be a broken trade is left to fail.
    """
    given = [cell for cell in cells if cell != ""]
    if any(str(cell).lower() in TYPES for cell in given) and table.kind == "trades":
        return False
    if any(isinstance(cell, str) and _TOTAL.fullmatch(cell[:80]) for cell in given[:2]):
        return len(given) < len(table.header)
    if table.kind != "trades":
        if any(map(looks_like_number, given)):
            return False
        return len(given) == 1 or " " in given[0] or not (table.runs or any(map(read_period, given)))  # or units
    if len(given) > max(2, len(table.header) // 3):
        return False
    if looks_like_number(given[0]):
        return cells[0] == "" and all(map(looks_like_number, given))  # sums with no label
    is_sentence = (
        " " in given[0] and cells[: len(given)] == given and not looks_like_number(given[-1])
    )  # cut at its commas
    return len(given) == 1 or is_sentence or given[0][0] in "*(" or ":" in given[0]


def _header_at(
    rows: CellGrid, start: int, headers: Headers, within: Table | None
) -> tuple[Kind, list[str], int] | None:
    cells, below = rows[start][1], rows[start + 1][1] if start + 1 < len(rows) else []
    if within and sum(map(looks_like_number, cells[:8])) > 1 and sum(map(is_wing, cells[:40])) < 2:
        return None
    if _is_words(cells) and _is_words(below) and cells != below:
        joined = _join_header_rows(cells, below, headers)
        adds = any(headers.heading(one) != headers.heading(other) for one, other in zip(joined, below, strict=False))
        if (adds or headers.names(joined) != headers.names(below)) and _table_kind(joined, [], headers) == "trades":
            return "trades", joined, 2
    kind = _table_kind(cells, [rows[index][1][0] for index in range(start + 1, min(start + 3, len(rows)))], headers)
    return kind and (kind, [str(cell) for cell in cells], 1)


def _is_words(cells: list[Any]) -> bool:
    return len(cells) - cells.count("") > 1 and not any(
        looks_like_number(cell) or cell.lower() in TYPES for cell in cells
    )


def _join_header_rows(upper: list[str], lower: list[str], headers: Headers) -> list[str]:
    """Join a header of two rows: names under the names of groups, or units under names."""
    joined, group = [], ""
    for top, bottom in zip_longest(upper, lower, fillvalue=""):
        group, unit = top or group, bottom.strip("()")
        readings = [f"{top} ({unit})"] if top and bottom and top != bottom else []
        readings += [f"{group} {bottom}", bottom] if bottom and group != bottom else [bottom or top]
        if headers.heading(bottom) and readings[0] != bottom and not _states_unit(readings[0], headers):
            readings = readings[-2:]
        unread = bottom if not top or top == bottom else f"{top} ({unit})" if bottom else top
        joined.append(next(filter(headers.heading, readings), unread))
    return joined


def _states_unit(header: str, headers: Headers) -> bool:
    return (heading := headers.heading(header)) is not None and heading.name in ("quantity", "lots")


def _table_kind(cells: list[Any], first_column: list[Any], headers: Headers) -> Kind | None:
    trade, market = headers.names(cells), headers.names(cells, of_trades=False)
    sized = trade & {"quantity", "lots", "side", "fixings", "payoff"}
    if len(trade) >= 3 and (("type" in trade and ("strike" in trade or sized)) or ("strike" in trade and sized)):
        return "trades"
    if sum(map(is_wing, cells[:300])) > ("volatility" not in market):
        return "smiles"
    if "volatility" in market and market & {"strike", "delta"}:
        if trade & {"spot", "forward", "rate"} and "strike" in trade and not market & {"delta", "contract"}:
            return "trades"
        if "price" not in market or "strike" in trade or "forward" in trade:
            return "smiles"
    given = [cell for cell in cells if cell != ""]
    if len(given) < 2 or any(map(looks_like_number, given)):
        return None
    if "correlation" in market and len(given) == 3 and not headers.names(given[:1], of_trades=False) & {"correlation"}:
        return "correlations"
    named = {*map(key_of, first_column)} - {""}
    if len(named) == 2 and named <= {*map(key_of, cells[1:])}:
        return "correlations"
    if "rate" in market and market & {"date", "tenor"} and not market & {"price", "underlying"}:
        return "rates"
    contracts = market & {"month", "contract", "expiry"}
    if market & {"price", "volatility"} and (contracts or ("underlying" in market and "date" not in market)):
        return "prices"
    return "fixings" if "date" in market else None
