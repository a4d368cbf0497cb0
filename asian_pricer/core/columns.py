"""The columns that a book is held in, and the operations that replace loops over its rows."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints

_MOST_RECORD_COLUMNS = 512


@dataclass(frozen=True, slots=True)
class Labels:
    """A dictionary-encoded column: row i holds `values[codes[i]]`. A blank cell holds None."""

    codes: Ints
    values: list[Any]

    @classmethod
    def of(cls, cells: Sequence[Any], keys: Sequence[Any] | None = None) -> "Labels":
        """Encode cells. Those with equal `keys` are one value; by default 1, 1.0 and True stay apart."""
        if keys is None:
            types = {*map(type, cells)} - {type(None)}
            keys = cells if len(types) < 2 else [*zip(map(type, cells), cells, strict=True)]
        distinct = dict(zip(keys, cells, strict=True))
        if len(distinct) == len(cells):
            return cls(np.arange(len(cells)), list(cells))
        code_of = dict(zip(distinct, range(len(distinct)), strict=True))
        return cls(np.fromiter(map(code_of.__getitem__, keys), np.int64, len(cells)), [*distinct.values()])

    @classmethod
    def constant(cls, value: Any, count: int) -> "Labels":
        """Return a column that has one value in every row."""
        return cls(np.zeros(count, np.int64), [value])

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Ints | Flags | slice) -> "Labels":
        codes = self.codes[rows]
        if len(self.values) <= max(len(codes), 8):
            return Labels(codes, self.values)
        used, codes = np.unique(codes, return_inverse=True)
        return Labels(codes, [*map(self.values.__getitem__, used.tolist())])

    def at(self, row: int) -> Any:
        """Return one row's value."""
        return self.values[self.codes[row]]

    def tolist(self) -> list[Any]:
        return [*map(self.values.__getitem__, self.codes.tolist())]

    def map(self, function: Callable[[Any], Any]) -> "Labels":
        """Apply a function once to each distinct value."""
        return Labels(self.codes, [*map(function, self.values)])

    def where(self, test: Callable[[Any], Any]) -> Flags:
        """Return whether each row's value passes a test."""
        return np.fromiter(map(bool, map(test, self.values)), bool, len(self.values))[self.codes]

    def put(self, rows: Ints | Flags, value: Any) -> "Labels":
        """Return a copy in which these rows hold one new value."""
        codes = self.codes.copy()
        codes[rows] = len(self.values)
        return Labels(codes, [*self.values, value])


Column = Floats | Labels  # a blank number is NaN


def as_labels(column: Column) -> Labels:
    if isinstance(column, Labels):
        return column
    values, codes = np.unique(column, return_inverse=True)
    return Labels(codes, cells_of(values))


def as_numbers(column: Column) -> Floats:
    """Return a column as floats, with NaN for a cell that is not a number."""
    if not isinstance(column, Labels):
        return column
    return np.array([value if type(value) in (float, int) else math.nan for value in column.values], float)[
        column.codes
    ]


def cells_of(column: Column) -> list[Any]:
    """Return a column as a list, with None for a blank."""
    cells: list[Any] = column.tolist()
    if isinstance(column, Labels) or not np.isnan(column).any():
        return cells
    return [None if math.isnan(cell) else cell for cell in cells]


def is_given(column: Column) -> Flags:
    if not isinstance(column, Labels):
        return ~np.isnan(column)
    return column.where(lambda value: value is not None) if None in column.values else np.ones(len(column), bool)


def distinct_values(column: Column) -> list[Any]:
    """Return the values that some row holds, without the blank."""
    labels = as_labels(column)
    values = map(labels.values.__getitem__, np.flatnonzero(np.bincount(labels.codes)).tolist())
    return [value for value in values if value is not None]


def blank_unless(column: Column, kept: Flags) -> Column:
    """Return a column with every row blank but the kept ones."""
    if kept.all():
        return column
    return column.put(~kept, None) if isinstance(column, Labels) else np.where(kept, column, np.nan)


def choose(chosen: Flags, column: Column, otherwise: Column) -> Column:
    """Return the first column's cell in the chosen rows, and the second's in the others."""
    if chosen.all() or not chosen.any():
        return column if chosen.all() else otherwise
    if not isinstance(column, Labels) and not isinstance(otherwise, Labels):
        return np.where(chosen, column, otherwise)
    first, second = as_labels(column), as_labels(otherwise)
    return Labels(np.where(chosen, first.codes, len(first.values) + second.codes), first.values + second.values)


def join_labels(parts: Sequence[Labels]) -> Labels:
    if len(parts) == 1:
        return parts[0]
    offsets = np.cumsum([0, *(len(part.values) for part in parts)]).tolist()
    codes = np.concatenate([part.codes + offset for part, offset in zip(parts, offsets, strict=False)])
    return Labels(codes, [value for part in parts for value in part.values])


def join_tables(tables: Sequence[dict[str, Column]], lengths: Sequence[int]) -> dict[str, Column]:
    """Stack tables of columns. A column that a table lacks is blank in its rows."""
    if len(tables) == 1:
        return tables[0]
    joined: dict[str, Column] = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        parts = [table[name] if name in table else np.full(n, np.nan) for table, n in zip(tables, lengths, strict=True)]
        numbers = [part for part in parts if not isinstance(part, Labels)]
        joined[name] = np.concatenate(numbers) if len(numbers) == len(parts) else join_labels([*map(as_labels, parts)])
    return joined


def merge_equal(labels: Labels) -> Labels:
    """Give equal values one code, as they may not have after a join."""
    merged = Labels.of(labels.values)
    return Labels(merged.codes[labels.codes], merged.values)


def group_rows(keys: Iterable[Ints | Flags], count: int) -> tuple[Ints, Ints]:
    """Return each row's group, and each group's first row. Rows of a group agree in every key, which is from 0 up."""
    combined, size = np.zeros(count, np.int64), 1
    for key in keys:
        if (radix := int(key.max(initial=0)) + 1) == 1:
            continue
        if size * radix >= 2**62:
            combined, size = np.unique(combined, return_inverse=True)[1], count
        combined, size = combined * radix + key, size * radix
    if size > 4 * count:
        _, firsts, groups = np.unique(combined, return_index=True, return_inverse=True)
        return groups, firsts
    firsts = np.full(size, -1)
    firsts[combined[::-1]] = np.arange(count)[::-1]
    return ((firsts >= 0).cumsum() - 1)[combined], firsts[firsts >= 0]


def rows_by_group(groups: Ints) -> list[Ints]:
    """Return the rows of each group, for groups that are numbered from 0."""
    return np.split(groups.argsort(kind="stable"), np.bincount(groups).cumsum()[:-1]) if len(groups) else []


def starts_of(counts: Ints) -> Ints:
    """Return where each run starts, given the runs' lengths."""
    return counts.cumsum() - counts


def expand_ranges(starts: Ints, counts: Ints) -> Ints:
    """Return the indices of each range in turn."""
    indices: Ints = np.arange(counts.sum()) + (starts - starts_of(counts)).repeat(counts)
    return indices


def sum_by_group(values: Floats, groups: Ints, count: int = 0) -> Floats:
    return np.bincount(groups, values, count).astype(float, copy=False)


def exact_sums(values: Floats, groups: Ints, count: int) -> Floats:
    """Sum by group without rounding on the way, so that the order of the rows cannot change a total."""
    terms = (values if count == 1 else values[groups.argsort(kind="stable")]).tolist()
    ends = np.bincount(groups, minlength=count).cumsum().tolist()
    return np.array([math.fsum(terms[start:end]) for start, end in pairwise([0, *ends])]) + 0.0


def split_exactly(values: Floats) -> Floats:
    """Return whole units and the rest, to 2^-32, on a last axis. Such parts add up to the same bits in any order."""
    units = np.rint(values)
    return np.stack([units, np.rint((values - units) * 2.0**32) / 2.0**32], axis=-1)


@dataclass(frozen=True, slots=True)
class Records:
    """An object of fields for each row: a file's as columns, or whole objects where rows have different fields."""

    columns: dict[str, Column] = field(default_factory=dict)
    objects: Labels | None = None

    def __getitem__(self, rows: Ints | slice) -> "Records":
        columns = {name: column[rows] for name, column in self.columns.items()}
        return Records(columns, None if self.objects is None else self.objects[rows])

    def names(self) -> list[str]:
        """Return the names of the fields that any row has."""
        if self.objects is None:
            return [name for name, column in self.columns.items() if is_given(column).any()]
        return [*dict.fromkeys(name for record in distinct_values(self.objects) for name in record)]

    def column(self, name: str, count: int) -> Column:
        """Return one field of every row. It is blank where a row lacks it."""
        if self.objects is not None:
            return self.objects.map(lambda record: (record or {}).get(name))
        return self.columns[name] if name in self.columns else np.full(count, np.nan)

    def as_objects(self, count: int) -> Labels:
        if self.objects is not None or not self.columns:
            return Labels.constant(None, count) if self.objects is None else self.objects
        rows = (zip(self.columns, row, strict=True) for row in zip(*map(cells_of, self.columns.values()), strict=True))
        return Labels(np.arange(count), [{name: cell for name, cell in row if cell is not None} for row in rows])

    @classmethod
    def join(cls, parts: Sequence["Records"], lengths: Sequence[int]) -> "Records":
        names = {name for part in parts for name in part.columns}
        if len(names) <= _MOST_RECORD_COLUMNS and all(part.objects is None for part in parts):
            return cls(join_tables([part.columns for part in parts], lengths))
        return cls(objects=join_labels([part.as_objects(n) for part, n in zip(parts, lengths, strict=True)]))
