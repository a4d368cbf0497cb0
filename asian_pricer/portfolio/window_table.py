"""Builds the periods of many windows from the rows of their span, with no loop over the windows' fixings.

A window's terms are its open fixings, and its buckets are the contracts that those read.
"""

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.columns import Column, Labels, expand_ranges, group_rows, starts_of
from asian_pricer.core.messages import Message
from asian_pricer.engines.methods.lognormal_sum.sum_prices import Settlement, SumTable
from asian_pricer.engines.methods.lognormal_sum.sum_tables import SumRows, Sums, TermRows
from asian_pricer.portfolio.daily_grid import Cuts, DailyGrid
from asian_pricer.portfolio.period_table import PeriodTable, ReplyFields, RiskFactor
from asian_pricer.pricing.task import ResolvedPeriod
from asian_pricer.resolve.seasoning import accrued_amount


def build_period_table(grid: DailyGrid, cuts: Cuts) -> PeriodTable:
    """Return a period for each window, as if it had been resolved by itself."""
    return _Builder(grid, cuts).build()


def smile_warnings_of(span: ResolvedPeriod) -> dict[int, list[Message]]:
    """Return the warnings about each underlying's smile, by its place in the problem."""
    return {
        component.first + index: warnings
        for component in span.resolved.components
        for index, warnings in component.source.smile_warnings.items()
    }


class _Builder:
    def __init__(self, grid: DailyGrid, cuts: Cuts) -> None:
        self._grid, self._cuts, self._problem = grid, cuts, grid.span.problem
        self._histories, self._count = grid.span.resolved.histories, len(cuts.window)
        self._used = [self._problem.underlyings[index] for index in self._problem.used]
        # These are of the shape (windows, components).
        first_open = np.maximum(cuts.first_fixing, [history.count for history in self._histories])
        self._open_counts = cuts.end_fixing - first_open
        self._weights = 1 / (cuts.end_fixing - cuts.first_fixing)
        # These are of the shape (windows,).
        self._term_counts, self._bucket_counts = self._open_counts.sum(axis=1), cuts.run_count.sum(axis=1)
        self._first_terms = starts_of(self._term_counts)
        # These have each window's in turn: its terms as open fixings of the grid, and its buckets as the span's.
        self._fixings = expand_ranges((first_open + grid.offsets).ravel(), self._open_counts.ravel())
        self._span_buckets = grid.run_buckets[expand_ranges(cuts.first_run.ravel(), cuts.run_count.ravel())]
        # Windows that read the same contracts are of one kind, and share their correlations and warnings.
        self._kinds, samples = group_rows([*cuts.first_run.T, *cuts.run_count.T], self._count)
        starts, counts = starts_of(self._bucket_counts)[samples], self._bucket_counts[samples]
        self._buckets_by_kind = [self._span_buckets[start : start + n] for start, n in zip(starts, counts, strict=True)]

    def build(self) -> PeriodTable:
        terms, accrued = self._terms(), self._accrued()
        spots = self._by_bucket([underlying.spot for underlying in self._used])
        price_slopes = self._by_bucket([underlying.price_slope for underlying in self._used])
        sums = SumTable(
            tables=self._sums(terms),
            settlement=np.array(self._settlement(accrued, spots)),
            per_spot=price_slopes / np.where(spots, spots, 1.0),
            per_volatility=self._by_bucket([underlying.volatility_slope for underlying in self._used]),
        )
        factors = [RiskFactor.of(self._problem, index) for index in self._problem.used]
        return PeriodTable(
            sums=sums,
            columns=self._columns() | self._smile_columns(TermRows(*terms.T), accrued) | self._cuts.summary,
            factors=Labels(self._span_buckets, factors),
            volatilities=self._by_bucket([underlying.volatility.quotes[0] for underlying in self._used]),
        )

    def _by_bucket(self, of_the_span: list[float]) -> Floats:
        """Spread a figure of each of the span's contracts over the buckets of all the windows."""
        figures: Floats = np.array(of_the_span, float)[self._span_buckets]
        return figures

    def _terms(self) -> Floats:
        """Return the span's terms with each window's weights and its own numbering of buckets: (terms, TermRows)."""
        grid, cuts, counts = self._grid, self._cuts, self._open_counts.ravel()
        table: Floats = grid.sums.terms.take(grid.term_rows[self._fixings], 0)
        terms = TermRows(*table.T)
        terms.amount[:] *= (grid.shares * self._weights).ravel().repeat(counts)
        first_buckets = cuts.run_count.cumsum(axis=1) - cuts.run_count  # of each component, within its window
        terms.bucket[:] = grid.runs[self._fixings] + (first_buckets - cuts.first_run).ravel().repeat(counts)
        return table

    def _sums(self, terms: Floats) -> Sums:
        """Return the windows as sums of lognormals."""
        span = self._grid.sums
        shapes = self._bucket_counts if span.layout.shapes[0] > 1 else np.ones_like(self._bucket_counts)
        matrix = span.correlations.reshape(len(self._used), -1)
        correlations = [matrix[buckets][:, buckets].ravel() for buckets in self._buckets_by_kind]
        layout = SumRows(
            first_term=self._first_terms,
            terms=self._term_counts,
            first_clock=starts_of(self._term_counts * shapes**2),
            shapes=shapes,
            first_correlation=starts_of(np.array([*map(len, correlations)]))[self._kinds],
            buckets=self._bucket_counts,
        )
        return Sums(np.column_stack(layout), terms, self._clocks(shapes), np.concatenate(correlations))

    def _clocks(self, shapes: Ints) -> Floats:
        """Return each window's clocks in turn, each of the shape (shapes, shapes, terms) laid flat.

        A shape is a curve of variance in time. Contracts with flat volatilities share one.
        """
        sums, term_rows = self._grid.sums, self._grid.term_rows[self._fixings]
        span = SumRows(*sums.rows[0])
        rows = term_rows if span.shapes == 1 else self._rows_of_pairs(span, shapes, term_rows)
        clocks: Floats = sums.clocks.take(span.first_clock + rows, 0)
        return clocks

    def _rows_of_pairs(self, span: SumRows, shapes: Ints, term_rows: Ints) -> Ints:
        """Return the row of the span's clocks for each window, each pair of its shapes and each of its terms."""
        sizes = self._term_counts * shapes**2
        window = np.arange(self._count).repeat(sizes)
        pair, term = np.divmod(np.arange(sizes.sum()) - starts_of(sizes)[window], self._term_counts[window])
        first_buckets = starts_of(shapes)[window]
        one, other = (self._span_buckets[first_buckets + shape] for shape in np.divmod(pair, shapes[window]))
        rows: Ints = (one * span.shapes + other) * span.terms + term_rows[self._first_terms[window] + term]
        return rows

    def _accrued(self) -> Floats:
        """Return what past fixings add to each window's average."""
        accrued = np.zeros(self._count)
        for component, history in enumerate(self._histories):
            firsts = self._cuts.first_fixing[:, component]
            for window in np.flatnonzero(firsts < history.count).tolist():
                prices = history.prices[firsts[window] :]
                weights = np.full(len(prices), self._weights[window, component])
                accrued[window] += accrued_amount(self._grid.shares[component], weights, prices)
        return accrued

    def _settlement(self, accrued: Floats, spots: Floats) -> Settlement:
        """Return what turns each window's payoff into a price. Its level adds up each component's largest price."""
        run_counts, discounting = self._cuts.run_count, self._cuts.discounting
        sizes = np.abs(self._by_bucket([underlying.share for underlying in self._used]) * spots)
        largest = np.maximum.reduceat(sizes, starts_of(run_counts.ravel())).reshape(run_counts.shape)
        nests = self._cuts.is_short * 1.0
        return Settlement(constant=accrued, level=largest.sum(axis=1), nests=nests, **discounting._asdict())

    def _columns(self) -> dict[str, Column]:
        """Return the columns of a PeriodTable that are not about smiles or the summary."""
        span = self._grid.span
        fields, of_smiles = ReplyFields.of(span), smile_warnings_of(span)
        replies = []
        for buckets in self._buckets_by_kind:
            read = [self._problem.used[bucket] for bucket in buckets.tolist()]
            replies.append(fields._replace(warnings=[text for index in read for text in of_smiles.get(index, ())]))
        is_movable = not any(underlying.volatility.pillars for underlying in self._used)
        return {
            "reply": Labels(self._kinds, replies),
            "clock": Labels.constant(span.resolved.clock, self._count),
            "final_average": np.full(self._count, np.nan),
            "error_bars": ((self._bucket_counts > 1) | (self._grid.shares[0] < 0)) * 1.0,
            "movable": np.full(self._count, float(is_movable)),
        }

    def _smile_columns(self, terms: TermRows, accrued: Floats) -> dict[str, Column]:
        """Return where each window reads its smiles. Today's open fixing counts as known."""
        has_smile = self._by_bucket([bool(underlying.smiles) for underlying in self._used])
        fixes_today = terms.time[self._first_terms] == 0
        is_one_price = len(self._histories) == 1
        return {
            "reads_smile": np.maximum.reduceat(has_smile, starts_of(self._bucket_counts)),
            "smile_offset": accrued + fixes_today * terms.amount[self._first_terms],
            "smile_weight": self._open_weights(fixes_today * 1.0) if is_one_price else np.full(self._count, np.nan),
        }

    def _open_weights(self, fixes_today: Floats) -> Floats:
        """Return the weight of each window's later fixings. They are added one by one, to round as a single trade's."""
        weights, lengths = self._weights[:, 0], (self._cuts.end_fixing - self._cuts.first_fixing)[:, 0]
        kinds, samples = group_rows([self._term_counts, lengths], self._count)
        totals = np.array([np.full(self._term_counts[window], weights[window]).sum() for window in samples.tolist()])
        open_weights: Floats = (totals[kinds] - fixes_today * weights) * self._grid.shares[0]
        return open_weights
