"""The Greeks of many rows. Those that have a figure for each underlying or contract are in long form."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import to_json

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import (
    Labels,
    expand_ranges,
    group_rows,
    join_labels,
    merge_equal,
    starts_of,
    sum_by_group,
)
from asian_pricer.core.json_columns import Members, Texts, fill_forms
from asian_pricer.engines.greeks.stencils import PER_UNDERLYING
from asian_pricer.model.problem import Problem
from asian_pricer.schema.reply import GreekValue, GreekValues
from asian_pricer.schema.request import GREEKS

_FIGURE = re.compile(rb'("(?:[^"\\]|\\.)*")|null')  # a null that is not inside a name


class Bucket(NamedTuple):
    """The underlying or contract that one delta, gamma or vega belongs to.

    In a market with one unnamed price every field is blank.
    """

    name: str = ""
    month: str = ""
    position: int = 0  # in a list of `size` assets or futures with no names
    size: int = 0

    @classmethod
    def of(cls, problem: Problem, index: int) -> "Bucket":
        """Return the bucket of one underlying of a problem."""
        if label := problem.underlyings[index].label:
            return cls(label[0], "".join(label[1:]))
        return cls(position=index, size=len(problem.underlyings)) if problem.listed else cls()

    @property
    def label(self) -> tuple[str, ...]:
        """Return the name and the month, as a scenario targets them."""
        return tuple(filter(None, (self.name, self.month)))


def nest(buckets: Sequence[Bucket], figures: Sequence[Any]) -> Any:
    """Give one figure for each of these sorted buckets the shape of the market: a number, a list or an object."""
    if buckets[0].name:
        nested: dict[str, Any] = {}
        for name, pairs in groupby(zip(buckets, figures, strict=True), lambda pair: pair[0].name):
            by_month = {bucket.month: figure for bucket, figure in pairs}
            nested[name] = by_month.get("", by_month)
        return nested
    by_position = {bucket.position: figure for bucket, figure in zip(buckets, figures, strict=True)}
    return [by_position.get(index, 0.0) for index in range(buckets[0].size)] if buckets[0].size else figures[0]


def unnest(greek: GreekValue) -> Iterator[tuple[Bucket, float]]:
    """Yield each figure of a Greek, whatever its shape, with its bucket."""
    if isinstance(greek, dict):
        for name, figures in greek.items():
            for month, figure in figures.items() if isinstance(figures, dict) else [("", figures)]:
                yield Bucket(name, month), figure
    elif isinstance(greek, list):
        yield from ((Bucket(position=index, size=len(greek)), figure) for index, figure in enumerate(greek))
    else:
        yield Bucket(), greek


@dataclass(frozen=True)
class GreekColumns:
    """A figure that a row does not have is NaN. Entries are in order of row, and then of bucket."""

    count: int
    figures: dict[str, Floats]  # by entry for delta, gamma and vega; by row for the others
    rows: Ints  # of each entry
    buckets: Labels  # of each entry; its values are distinct and sorted

    @classmethod
    def of(cls, count: int, figures: dict[str, Floats], rows: Ints, buckets: Labels) -> "GreekColumns":
        """Sort entries that are in any order, and add up those of one row and bucket."""
        merged = merge_equal(buckets)
        order = sorted(range(len(merged.values)), key=merged.values.__getitem__)
        codes, values = np.argsort(order).astype(np.int64)[merged.codes], [merged.values[code] for code in order]
        if (np.diff(rows * len(values) + codes) <= 0).any():
            entries, firsts = group_rows([rows, codes], len(rows))
            figures = figures | {
                name: sum_by_group(figures[name], entries) for name in figures if name in PER_UNDERLYING
            }
            rows, codes = rows[firsts], codes[firsts]
        return cls(count, {name: figures[name] for name in GREEKS if name in figures}, rows, Labels(codes, values))

    @classmethod
    def of_replies(cls, greeks: Sequence[GreekValues | None]) -> "GreekColumns":
        """Gather the Greeks of trades that were priced one by one."""
        entries: dict[tuple[int, Bucket], dict[str, float]] = {}
        whole: dict[str, Any] = defaultdict(lambda: np.full(len(greeks), np.nan))
        for row, by_name in enumerate(greeks):
            for name, greek in (by_name or {}).items():
                if name in PER_UNDERLYING:
                    for bucket, figure in unnest(greek):
                        entries.setdefault((row, bucket), {})[name] = figure
                else:
                    whole[name][row] = greek
        names = set[str]().union(*entries.values())
        by_entry = {name: np.array([entry.get(name, np.nan) for entry in entries.values()]) for name in names}
        rows = np.array([row for row, _ in entries], np.int64)
        return cls.of(len(greeks), by_entry | dict(whole), rows, Labels.of([bucket for _, bucket in entries]))

    @classmethod
    def place(cls, parts: Sequence[tuple[Ints, "GreekColumns"]], count: int) -> "GreekColumns":
        """Put each part's rows at its indices in a table of `count` rows."""
        parts = [(rows, part) for rows, part in parts if part.figures]
        if not parts:
            return cls(count, {}, np.zeros(0, np.int64), Labels.of([]))
        figures = {}
        for name in {name for _, part in parts for name in part.figures}:
            if name in PER_UNDERLYING:
                figures[name] = np.concatenate(
                    [part.figures.get(name, np.full(len(part.rows), np.nan)) for _, part in parts]
                )
            else:
                figures[name] = np.full(count, np.nan)
                for rows, part in parts:
                    figures[name][rows] = part.figures.get(name, np.nan)
        entry_rows = np.concatenate([rows[part.rows] for rows, part in parts])
        return cls.of(count, figures, entry_rows, join_labels([part.buckets for _, part in parts]))

    @property
    def entry_counts(self) -> Ints:
        """Return how many spots or contracts each row has Greeks for."""
        return np.bincount(self.rows, minlength=self.count)

    def has(self, name: str) -> Flags:
        """Return which rows have this Greek."""
        given = ~np.isnan(self.figures[name])
        return np.bincount(self.rows[given], minlength=self.count) > 0 if name in PER_UNDERLYING else given

    def __getitem__(self, rows: Ints) -> "GreekColumns":
        counts = self.entry_counts
        entries = expand_ranges(starts_of(counts)[rows], counts[rows])
        figures = {name: column[entries if name in PER_UNDERLYING else rows] for name, column in self.figures.items()}
        buckets = Labels(self.buckets.codes[entries], self.buckets.values)
        return GreekColumns(len(rows), figures, np.arange(len(rows)).repeat(counts[rows]), buckets)

    def combine(self, parents: Ints, weights: Floats, count: int) -> "GreekColumns":
        """Return each parent's weighted sum of its rows. A row with no weight adds no bucket."""
        kept = weights[self.rows] != 0
        figures = {
            name: (column * weights[self.rows])[kept] + 0.0
            if name in PER_UNDERLYING
            else sum_by_group(column * weights, parents, count)
            for name, column in self.figures.items()
        }
        return GreekColumns.of(count, figures, parents[self.rows[kept]], self.buckets[kept])

    def shapes(self) -> Labels:
        """Return each row's buckets as a tuple."""
        counts, codes = self.entry_counts, self.buckets.codes
        starts, shapes = starts_of(counts), np.zeros(self.count, np.int64)
        for position in range(counts.max(initial=0)):
            rows = np.flatnonzero(counts > position)
            shapes[rows] = shapes.max() + 1 + group_rows([shapes[rows], codes[starts[rows] + position]], len(rows))[0]
        shapes, firsts = group_rows([shapes], self.count)
        ranges = zip(starts[firsts].tolist(), counts[firsts].tolist(), strict=True)
        values = self.buckets.values
        return Labels(
            shapes, [tuple(map(values.__getitem__, codes[start : start + n].tolist())) for start, n in ranges]
        )

    def members(self) -> Members:
        """Write each row's Greeks as JSON."""
        members, forms = Members(self.count), self.shapes().map(json_form)
        for name, column in self.figures.items():
            if name in PER_UNDERLYING:
                members.add_texts(name, fill_forms(forms[given := self.has(name)], column[~np.isnan(column)]), given)
            else:
                members.add(name, column)
        return members

    def texts(self, by_entry: Floats, rows: Flags) -> Texts:
        """Write other figures in the shape of these rows' deltas."""
        return fill_forms(self.shapes().map(json_form)[rows], by_entry[rows[self.rows]])


def json_form(buckets: tuple[Bucket, ...]) -> bytes:
    """Return the JSON of one Greek with these buckets, with %b for each figure."""
    if not buckets:
        return b""
    text = to_json(nest(buckets, [None] * len(buckets))).replace(b"%", b"%%")
    return _FIGURE.sub(lambda match: match[1] or b"%b", text)
