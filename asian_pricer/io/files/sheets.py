"""Rows of cells, whatever they came from."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import most_trades, too_many_trades
from asian_pricer.core.messages import Message
from asian_pricer.io.files.sheet_rows import CellGrid, Row, RowGrid
from asian_pricer.schema.validation import printable

Merge = tuple[int, int, int]  # the first and last row's numbers, and the column from 0
MOST_COLUMNS = 256
HEADER_SEARCH_ROWS = 50
_LITERAL = re.compile(r'"[^"]*"|\\.|\[[^]]*]')


class InputFile(NamedTuple):
    name: str
    content: Any  # a file's bytes, a sheet, or JSON that is already loaded
    is_market: bool = False  # it was sent as a market, so it never supplies trades


class Percent(float):
    """A number that its cell shows as a percentage."""


class ShownMonth(datetime):
    """The first of a month, which its cell shows with no day."""


@dataclass
class Sheet:
    file: str
    name: str  # empty unless it is a workbook's
    rows: CellGrid  # those that hold anything
    delimiter: str = ""
    warnings: list[Message] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)
    struck: set[int] = field(default_factory=set)
    visible: bool = True

    @property
    def label(self) -> str:
        """Name the file and the sheet, for a message."""
        return ", ".join(filter(None, (printable(self.file), self.name and f"sheet {printable(self.name)}")))


def apply_number_format(value: Any, number_format: str) -> Any:
    """Return a value as a Percent, a ShownMonth or a whole number, where its cell's format shows it so."""
    if type(value) in (int, float) and "%" in number_format:
        # A quoted sign is only a suffix: 1.5 shows as 1.5%.
        return Percent(value if "%" in _format_without_literals(number_format) else value / 100)
    if (
        isinstance(value, datetime)
        and value.day == 1
        and "d" not in (codes := _format_without_literals(number_format))
        and "y" in codes
    ):
        return ShownMonth(value.year, value.month, 1)
    return int(value) if type(value) is float and value.is_integer() and abs(value) < 1e18 else value


@lru_cache(maxsize=256)
def _format_without_literals(number_format: str) -> str:
    return _LITERAL.sub("", number_format).lower()


def build_grid(rows: Iterable[Row], merges: Iterable[Merge] = (), *, all_text: bool = False) -> CellGrid:
    """Trim the cells, drop empty rows, and repeat a cell that is merged downwards in each of its rows."""
    most = most_trades()
    if all_text:
        with_cells = ((number, [*map(str.strip, cells)]) for number, cells in rows if "".join(cells).strip())
    else:
        trimmed = ((number, [cell.strip() if type(cell) is str else cell for cell in cells]) for number, cells in rows)
        with_cells = (row for row in trimmed if row[1].count("") < len(row[1]))
    kept = list(islice(with_cells, 2 * most + HEADER_SEARCH_ROWS + 1))
    if len(kept) > 2 * most + HEADER_SEARCH_ROWS:  # titles, totals and repeated headers are rows too
        raise too_many_trades("body")
    if merges := [merge for merge in merges if merge[2] < MOST_COLUMNS]:
        _fill_down(kept, merges)
    return RowGrid(kept)


def _fill_down(rows: list[Row], merges: list[Merge]) -> None:
    by_number, last, reached = dict(rows), rows[-1][0] if rows else 0, [0] * MOST_COLUMNS
    # A row with one cell of its own is a note under a tall trade, not another trade.
    filled_rows = {number for number, cells in rows if len(cells) - cells.count("") > 1}
    for first, end, column in sorted(merges):
        if first > reached[column] and column < len(top := by_number.get(first, [])):
            for number in filled_rows.intersection(range(first + 1, min(end, last) + 1)):
                cells = by_number[number]
                cells += [""] * (column + 1 - len(cells))
                cells[column] = top[column]
            reached[column] = end


def empty_file_error(field: str, file: str) -> InvalidRequestError:
    """Return the error for a file that holds nothing."""
    return InvalidRequestError(field, Message("empty_file", "{file} is empty; save it again", file=printable(file)))
