"""A book's results as the columns of one table, under the names that CSV, workbooks, Arrow and data frames share."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic_core import to_json

from asian_pricer.core.arrays import Floats
from asian_pricer.core.columns import (
    Column,
    Labels,
    Records,
    cells_of,
    choose,
    distinct_values,
    expand_ranges,
    is_given,
    merge_equal,
    starts_of,
)
from asian_pricer.core.deadline import within_deadline
from asian_pricer.engines.greeks.stencils import PER_UNDERLYING
from asian_pricer.portfolio.driver import PricedBook
from asian_pricer.portfolio.greek_columns import Bucket, GreekColumns

_NUMBERS = ("price", "value", "std_error", "error_estimate")
_MOST_BUCKET_COLUMNS, _MOST_TAG_COLUMNS = 2000, 512
_ROWS_AT_A_TIME = 512
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,10})(?:\.[0-9]{1,15})?")


def bucket_name(bucket: Bucket) -> str:
    return " ".join(bucket.label) or (str(bucket.position + 1) if bucket.size else "")


class ResultColumns:
    """The columns of a book's results, whose Greeks are per unit.

    One that is by contract also has a column for each contract.
    """

    def __init__(self, book: PricedBook, *, book_warnings: bool = False, numeric_tags: bool = False) -> None:
        """With `book_warnings`, the first row also has what was said of the whole book.

        With `numeric_tags`, a file's unread column that holds only numbers is given as numbers.
        """
        self._numeric_tags = numeric_tags and bool(book.trades.file_rows.any())
        self._book, self.greeks = book, _with_unread_zeros(book.results.greeks)
        buckets = self.greeks.buckets
        self._contracts = contracts = merge_equal(buckets.map(bucket_name))
        self._buckets = {
            f"{greek} {contracts.values[code]}": (greek, code)
            for greek, figures in self.greeks.figures.items()
            if greek in PER_UNDERLYING
            for code in sorted(
                np.unique(contracts.codes[~np.isnan(figures)]).tolist(), key=contracts.values.__getitem__
            )
            if contracts.values[code]
        }
        self._packed = len(self._buckets) > _MOST_BUCKET_COLUMNS
        self._warnings = book.results.labels["warnings"].map(lambda warnings: " ".join(warnings or ()) or None)
        if book_warnings and book.summary.warnings:
            first = " ".join(filter(None, [self._warnings.at(0), *book.summary.warnings]))
            self._warnings = self._warnings.put(np.arange(1), first)

    def plain(self, greeks: dict[str, Any] | None = None) -> dict[str, Any]:
        """Return every column but those of single contracts. `greeks` may replace the columns of the Greeks."""
        trades, results = self._book.trades, self._book.results
        rows = Labels(trades.file_rows, [None, *range(1, trades.file_rows.max() + 1)])
        columns: dict[str, Any] = {"id": trades.ids, "row": rows} | {name: results.numbers[name] for name in _NUMBERS}
        columns |= self._plain_greeks() if greeks is None else greeks
        errors = results.labels["error"].map(lambda error: error and error["detail"])
        columns |= {"method": results.labels["method"], "warnings": self._warnings, "error": errors}
        tags, terms = (_columns_of(records, len(trades)) for records in (trades.tags, trades.terms))
        fixed = {*columns, *self.greeks.figures}
        taken = {*fixed, *map(str.lower, tags)}
        for name, column in tags.items():
            columns[self._unused(f"{name} (input)" if name.lower() in fixed else name, columns)] = (
                _as_numbers_if_all_are(column) if self._numeric_tags else column
            )
        for name, column in terms.items():
            listed = column.map(_as_one_cell) if isinstance(column, Labels) else column
            columns[self._unused(f"{name} (as read)" if name in taken else name, columns)] = listed
        if is_given(results.numbers["pnl"]).any():
            columns["pnl (since dealt)" if "pnl" in columns else "pnl"] = results.numbers["pnl"]
        columns["description (as read)" if "description" in columns else "description"] = self._book.descriptions
        return columns

    def _unused(self, name: str, columns: dict[str, Any]) -> str:
        """Return a name that no column of the results has, by marking this one as an input."""
        while name in columns or name in self._buckets:
            name += " (input)"
        return name

    def by_contract(self, rows: slice = slice(None)) -> dict[str, Floats]:
        """Return, for these rows, a column for each Greek of each contract."""
        if self._packed:
            return {}
        start, stop, _ = rows.indices(self.greeks.count)
        entries = slice(*self.greeks.rows.searchsorted([start, stop]))
        tables = {}
        for greek in {greek for greek, _ in self._buckets.values()}:
            tables[greek] = np.full((len(self._contracts.values), stop - start), np.nan)
            tables[greek][self._contracts.codes[entries], self.greeks.rows[entries] - start] = self.greeks.figures[
                greek
            ][entries]
        return {name: tables[greek][code] for name, (greek, code) in self._buckets.items()}

    def rows(self) -> Iterator[list[Any]]:
        """Yield the header, and then each row."""
        plain = self.plain()
        yield [*plain, *self.by_contract(slice(0))]
        for start in within_deadline(range(0, self.greeks.count, _ROWS_AT_A_TIME), "trades"):
            rows = slice(start, start + _ROWS_AT_A_TIME)
            columns = [*(column[rows] for column in plain.values()), *self.by_contract(rows).values()]
            yield from map(list, zip(*map(cells_of, columns), strict=True))

    def _plain_greeks(self) -> dict[str, Column]:
        """Return a column for each Greek.

        A list of figures is one cell of text, and so are those by contract if there are too many contracts.
        """
        greeks, columns = self.greeks, dict[str, Column]()
        is_single = greeks.buckets.where(lambda bucket: bucket == Bucket())
        in_text = greeks.buckets.where(lambda bucket: bucket.size or (bucket.name and self._packed))
        for name, figures in greeks.figures.items():
            column: Column = figures
            if name in PER_UNDERLYING:
                numbers, texts = np.full(greeks.count, np.nan), dict[int, list[str]]()
                numbers[greeks.rows[is_single]] = figures[is_single]
                entries = np.flatnonzero(in_text & ~np.isnan(figures))
                for row, bucket, figure in zip(
                    greeks.rows[entries].tolist(),
                    greeks.buckets[entries].tolist(),
                    figures[entries].tolist(),
                    strict=True,
                ):
                    texts.setdefault(row, []).append(
                        f"{bucket_name(bucket)}: {figure!r};" if bucket.name else repr(figure)
                    )
                column = numbers
                if texts:
                    cells = Labels.of(
                        [" ".join(texts.get(row, ())).removesuffix(";") or None for row in range(greeks.count)]
                    )
                    column = choose(is_given(cells), cells, numbers)
            if is_given(column).any():
                columns[name] = column
        return columns


def _with_unread_zeros(greeks: GreekColumns) -> GreekColumns:
    """Return the Greeks with a zero for each entry of a list that a trade does not read.

    In a market that is a list, a Greek has a figure for each entry, even one that the trade does not read.
    """
    sizes = np.zeros(greeks.count, np.int64)
    sizes[greeks.rows] = np.array([bucket.size for bucket in greeks.buckets.values], np.int64)[greeks.buckets.codes]
    if not sizes.any():
        return greeks
    rows, distinct = np.arange(greeks.count).repeat(sizes), np.unique(sizes)
    added = [Bucket(position=position, size=size) for size in distinct.tolist() for position in range(size)]
    codes = len(greeks.buckets.values) + expand_ranges(starts_of(distinct)[distinct.searchsorted(sizes)], sizes)
    figures = {
        name: np.append(column, np.where(greeks.has(name)[rows], 0.0, np.nan)) if name in PER_UNDERLYING else column
        for name, column in greeks.figures.items()
    }
    buckets = Labels(np.append(greeks.buckets.codes, codes), greeks.buckets.values + added)
    return GreekColumns.of(greeks.count, figures, np.append(greeks.rows, rows), buckets)


def _columns_of(records: Records, count: int) -> dict[str, Column]:
    """Return the first tags as columns, and the rest together in one.

    If each trade had a tag of its own, a column for each would grow as the square of the book.
    """
    names = records.names()
    columns = {name: records.column(name, count) for name in names[:_MOST_TAG_COLUMNS]}
    if others := {*names[_MOST_TAG_COLUMNS:]}:
        rest = records.as_objects(count).map(
            lambda record: {name: cell for name, cell in (record or {}).items() if name in others}
        )
        columns["other tags"] = rest.map(lambda record: to_json(record).decode() if record else None)
    return columns


def _as_numbers_if_all_are(column: Column) -> Column:
    """Return a column of text as numbers, if every cell is plainly one.

    A code such as 007 would lose its zeros, so it stays text.
    """
    if isinstance(column, Labels) and all(
        _PLAIN_NUMBER.fullmatch(str(cell)) for cell in distinct_values(column) if cell != ""
    ):
        return column.map(lambda cell: float(cell) if _PLAIN_NUMBER.fullmatch(str(cell)) else None)
    return column


def _as_one_cell(term: Any) -> Any:
    """Write a list of days, or of dividends, as a file would."""
    if type(term) is not list:
        return term
    return " ".join(part if isinstance(part, str) else f"{part['at']}: {part['amount']};" for part in term)
