"""The tables in a sheet: their kinds, their headers, and the rows that are neither headers, titles nor totals."""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import zip_longest
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Flags, Ints
from asian_pricer.core.cached import cached
from asian_pricer.core.columns import Column, Labels, expand_ranges
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.io.files.sheet_rows import CellGrid, CellTest, Row, cell_labels
from asian_pricer.io.files.sheets import HEADER_SEARCH_ROWS, MOST_COLUMNS, Sheet
from asian_pricer.io.tables.column_names import TYPES
from asian_pricer.io.tables.headers import Headers
from asian_pricer.io.tables.instrument_words import read_instrument
from asian_pricer.io.tables.pillars import is_wing
from asian_pricer.io.tables.table_kinds import Kind, header_texts, looks_like_number, table_kind
from asian_pricer.io.tables.wide import TIME_AXES, WideColumn, find_wide_columns
from asian_pricer.schema.book_reply import TableReading
from asian_pricer.schema.periods import read_period

_TOTAL = re.compile(r"(?i)(?:grand |sub[- ]?|net )?(?:totals?|sum|summe|gesamt|net)\b.*|.*\b(?:sub-?)?totals?:?")
_MOST_TABLES = 2000
_LONGEST_RUN = 256  # so that one test never runs far past the row where another stops
_MOST_ROWS_NAMED = 8
_USUAL = Headers(None)


@dataclass
class Table:
    sheet: Sheet
    kind: Kind
    number: int  # of the header's row
    header: list[str]
    title: list[Row]
    runs: list[tuple[int, int]] = field(default_factory=list)  # the first of some rows of the sheet, and their count
    skipped: list[Row] = field(default_factory=list)
    read_as: dict[int, str] = field(default_factory=dict)  # by index, once it is read
    notes: dict[int, str] = field(default_factory=dict)
    wide: dict[int, WideColumn] = field(default_factory=dict)
    unneeded: set[int] = field(default_factory=set)  # the columns that are understood, but that no trade reads

    @cached
    def rows(self) -> CellGrid:
        return self.sheet.rows.take(expand_ranges(*np.array(self.runs, np.int64).reshape(-1, 2).T))

    @cached
    def row_numbers(self) -> Ints:
        return self.rows.numbers()

    @cached
    def cells(self) -> list[Column]:
        """Return the table's cells, column by column."""
        return self.rows.columns(len(self.header))

    def labels(self, index: int) -> Labels:
        """Return one column, with each distinct cell held once."""
        return cell_labels(self.cells[index])

    def column(self, index: int) -> list[Any]:
        return self.labels(index).tolist()

    def subset(self, rows: Flags) -> "Table":
        """Return some of the rows, as a table whose reading is noted in this one."""
        if rows.all():
            return self
        indices = expand_ranges(*np.array(self.runs, np.int64).reshape(-1, 2).T)[rows]
        return replace(self, runs=[(index, 1) for index in indices.tolist()])

    @property
    def title_text(self) -> str:
        return " ".join(str(cell) for _, cells in self.title for cell in cells)

    @property
    def caption(self) -> str:
        """Return whatever names the table: its title, or else its sheet's or its file's name."""
        return f"{self.title_text} {self.sheet.name or self.sheet.file}"

    def name_rows(self, flags: Flags) -> str:
        """Name the flagged rows, as in "rows 2 to 5, 9". The text is empty if there are none."""
        numbers = self.row_numbers[flags]
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1)[:_MOST_ROWS_NAMED] + 1) if len(numbers) else []
        named = [
            f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs[:_MOST_ROWS_NAMED]
        ]
        more = f" and {len(runs[-1]):,} more" if len(runs) > _MOST_ROWS_NAMED else ""
        return f"{'rows' if len(numbers) > 1 else 'row'} {', '.join(named)}{more}" if named else ""

    def where(self, number: int) -> str:
        """Name a row by its file, its sheet and its number, for a message."""
        return f"{self.sheet.label}, row {number}".removeprefix(", ")

    def reading(self, *, previous: bool = False) -> TableReading:
        """Describe how the table was read. `previous` is for one of the earlier market."""
        return TableReading(
            file=self.sheet.file or None,
            sheet=self.sheet.name or None,
            kind=self.kind,
            previous=previous or None,
            header_row=self.number,
            rows=len(self.rows),
            columns={self.header[index]: name for index, name in sorted(self.read_as.items())},
            carried=[text for index, text in enumerate(self.header) if text and index not in self.read_as],
            notes={self.header[index]: note for index, note in self.notes.items()},
            skipped_rows=sorted({number for number, _ in self.skipped[:1000]}),
        )


def find_tables(sheet: Sheet, headers: Headers) -> list[Table]:
    tables: list[Table] = []
    rows, loose, index, tests = sheet.rows, list[Row](), 0, list[tuple[int, CellTest]]()
    while index < len(rows) and (tables or index < HEADER_SEARCH_ROWS):
        end = len(rows) if tests else index
        for column, test in tests:
            end = rows.end_of_run(index, column, test, min(end, index + _LONGEST_RUN))
        count = end - index
        if not count and (header := _header_at(rows, index, headers, within=tables[-1] if tables else None)):
            kind, names, header_rows = header
            _start_table(tables, Table(sheet, kind, rows[index][0], names, loose))
            if kind in ("prices", "smiles", "rates"):
                tables[-1].wide = find_wide_columns(tables[-1].header, headers)
            loose, index, tests = [], index + header_rows, _tests_of_plain_rows(tables[-1], headers)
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


def _tests_of_plain_rows(table: Table, headers: Headers) -> list[tuple[int, CellTest]]:
    """Return tests of cells, by column. A row that passes them all is data, and needs no closer look."""
    headings = (headers.heading(text, of_trades=table.kind == "trades") for text in table.header)
    index_of = {
        heading.name: index
        for _, index, heading in sorted(
            ((heading.rank, index, heading) for index, heading in enumerate(headings) if heading), reverse=True
        )
    }
    if table.kind == "trades":
        column = index_of.get("instrument", index_of.get("type"))
        return [] if column is None else [(column, _names_an_instrument)]
    return [(0, _starts_data), (index_of["price"], _is_figure)] if "price" in index_of else []


def _names_an_instrument(cell: Any) -> bool:
    return isinstance(cell, str) and (cell.lower() in TYPES or read_instrument(cell) is not None)


def _is_figure(cell: Any) -> bool:
    return cell != "" and looks_like_number(cell)


@lru_cache(maxsize=4096)
def _starts_data(cell: Any) -> bool:
    return not isinstance(cell, str) or (
        cell != "" and not _TOTAL.fullmatch(cell[:80]) and not _USUAL.heading(cell, of_trades=False)
    )


def _start_table(tables: list[Table], table: Table) -> None:
    if any(table.header[MOST_COLUMNS:]):
        raise InvalidRequestError(
            "body", Message("over_limit", "the file has more than {limit} columns; remove some", limit=MOST_COLUMNS)
        )
    table.header = table.header[:MOST_COLUMNS]
    if tables:
        tables[-1].skipped += table.title
        if table.header == tables[-1].header and table.kind == "trades":
            return  # a printed report repeats its header
    if len(tables) == _MOST_TABLES:
        raise InvalidRequestError(
            "body", Message("over_limit", "one sheet has more than {limit:,} tables; join some", limit=_MOST_TABLES)
        )
    tables.append(table)


def _is_remark(cells: list[Any], table: Table) -> bool:
    """Return whether a row is a total, a footnote or a section's title.

    Anything that might be a broken trade is left to fail.
    """
    given = [cell for cell in cells if cell != ""]
    if table.kind == "trades" and any(
        str(cell).lower() in TYPES or (len(given) > 1 and read_instrument(cell)) for cell in given
    ):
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
    """If a header starts at this row, return its table's kind, its texts and how many rows it takes."""
    cells, below = rows[start][1], rows[start + 1][1] if start + 1 < len(rows) else []
    if (
        within
        and sum(map(looks_like_number, cells[:8])) > 1
        and sum(map(is_wing, cells[:40])) < 2
        and (
            within.kind == "trades"
            or not headers.recognised_columns(cells[:2], of_trades=False) & {"underlying", *TIME_AXES}
        )
    ):
        return None
    if (
        within
        and not within.runs
        and within.wide
        and not headers.recognised_columns(cells[:1], of_trades=False) & {"underlying", *TIME_AXES}
    ):
        return None  # a row of units
    if _is_words(cells) and _is_words(below) and cells != below:
        joined = _join_header_rows(cells, below, headers)
        adds = any(headers.heading(one) != headers.heading(other) for one, other in zip(joined, below, strict=False))
        if (adds or headers.recognised_columns(joined) != headers.recognised_columns(below)) and table_kind(
            joined, [], headers
        ) == "trades":
            return "trades", joined, 2
    first_rows = [rows[index][1] for index in range(start + 1, min(start + 4, len(rows)))]
    header = header_texts(cells, first_rows)
    kind = table_kind(header, first_rows, headers)
    return kind and (kind, header, 1)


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
