"""The rows of a sheet. A file's are held as they were read, and a data frame's stay in its columns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Flags, Ints
from asian_pricer.core.columns import Column, Labels, as_labels

Row = tuple[int, list[Any]]  # with its number, counted as a spreadsheet does
CellTest = Callable[[Any], bool]


class CellGrid(ABC):
    """An empty cell is "" among labels, and NaN among numbers."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, index: int) -> Row: ...

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    @abstractmethod
    def take(self, indices: Ints) -> "CellGrid": ...

    @abstractmethod
    def numbers(self) -> Ints: ...

    @abstractmethod
    def columns(self, count: int) -> list[Column]:
        """Return the first columns."""

    @abstractmethod
    def overflows(self, count: int) -> Flags:
        """Return which rows have a cell beyond the first columns."""

    @abstractmethod
    def end_of_run(self, start: int, column: int, test: CellTest, stop: int) -> int:
        """Return the first row from `start` on whose cell in this column fails the test, or else `stop`."""


@dataclass
class RowGrid(CellGrid):
    rows: list[Row]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> Row:
        return self.rows[index]

    def take(self, indices: Ints) -> CellGrid:
        return RowGrid([*map(self.rows.__getitem__, indices.tolist())])

    def numbers(self) -> Ints:
        """Return each row's number in its sheet."""
        return np.array([number for number, _ in self.rows], np.int64)

    def columns(self, count: int) -> list[Column]:
        filled = islice(zip_longest(*(cells for _, cells in self.rows), fillvalue=""), count)
        columns: list[Column] = [*map(Labels.of, filled)]
        return columns + [Labels.constant("", len(self))] * (count - len(columns))

    def overflows(self, count: int) -> Flags:
        return np.array([len(cells) > count and {*cells[count:]} != {""} for _, cells in self.rows], bool)

    def end_of_run(self, start: int, column: int, test: CellTest, stop: int) -> int:
        for index in range(start, stop):
            cells = self.rows[index][1]
            if column >= len(cells) or not test(cells[column]):
                return index
        return stop


@dataclass
class ColumnGrid(CellGrid):
    """The header, if there is one, is the first row."""

    header: list[str] | None
    cells: list[Column]
    row_numbers: Ints
    _run_ends: dict[tuple[int, CellTest], Ints] = field(default_factory=dict)

    @property
    def _offset(self) -> int:
        return int(self.header is not None)

    def __len__(self) -> int:
        return len(self.row_numbers) + self._offset

    def __getitem__(self, index: int) -> Row:
        if self.header is not None and index == 0:
            return 1, self.header
        row = index - self._offset
        cells = [column.at(row) if isinstance(column, Labels) else _as_cell(column.item(row)) for column in self.cells]
        return self.row_numbers.item(row), cells

    def take(self, indices: Ints) -> CellGrid:
        rows = indices[indices >= self._offset] - self._offset
        whole = len(rows) == len(self.row_numbers)
        return ColumnGrid(
            None, self.cells if whole else [column[rows] for column in self.cells], self.row_numbers[rows]
        )

    def numbers(self) -> Ints:
        """Return each row's number in its sheet."""
        return self.row_numbers

    def columns(self, count: int) -> list[Column]:
        return self.cells[:count]

    def overflows(self, count: int) -> Flags:
        return np.zeros(len(self), bool)

    def end_of_run(self, start: int, column: int, test: CellTest, stop: int) -> int:
        if (column, test) not in self._run_ends:
            others = ~cell_labels(self.cells[column]).where(test)
            self._run_ends[column, test] = np.append(np.flatnonzero(others) + self._offset, len(self))
        ends = self._run_ends[column, test]
        return min(int(ends[ends.searchsorted(start)]), stop)


def cell_labels(cells: Column) -> Labels:
    """Return a column of cells as a spreadsheet would give them."""
    return cells if isinstance(cells, Labels) else as_labels(cells).map(_as_cell)


def _as_cell(number: float | None) -> Any:
    if number is None or number != number:
        return ""
    return int(number) if number.is_integer() and abs(number) < 1e18 else number
