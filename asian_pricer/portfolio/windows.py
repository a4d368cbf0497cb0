"""Resolves many daily averaging windows at once.

One option that spans all the windows is resolved in the usual way. That gives a row for each business day, with its
time, contract, forward and volatility, or its past fixing. Each window is then a range of those rows for each leg.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import Column, Labels, expand_ranges, group_rows, starts_of
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.engines.methods.lognormal_sum.applicability import MOST_CLOCKS, MOST_TERMS, beats_convolution
from asian_pricer.engines.methods.lognormal_sum.batch import Settlement, SumTable
from asian_pricer.engines.methods.lognormal_sum.tables import SumRows, Sums, TermRows, discount_by_age
from asian_pricer.portfolio.contracts import ContractTable, ReplyFields, RiskFactor, needs_its_strike
from asian_pricer.pricing.task import ResolvedContract
from asian_pricer.resolve.dates import resolve_payment
from asian_pricer.resolve.seasoning import accrued_amount


class Windows(NamedTuple):
    """The averaging windows, with days as ordinals."""

    start: Ints
    end: Ints
    expiry: Ints  # 0 for a month, which expires on its last fixing
    payment: Ints  # 0 unless a date is given

    def take(self, which: Ints | Flags) -> "Windows":
        return Windows._make(column[which] for column in self)


# Given the first day, the last day and the expiry of a span.
ResolveSpan = Callable[[date, date, date], ResolvedContract]


def resolve_windows(windows: Windows, which: Ints, resolve_span: ResolveSpan) -> Iterator[tuple[Ints, ContractTable]]:
    """Yield some of the windows with their contracts. The caller resolves any others one by one.

    A span that has an error or a warning is halved until that is traced to the windows that it belongs to.
    """
    start, end = windows.start[which].min(), windows.end[which].max()
    try:
        span = resolve_span(*map(date.fromordinal, (start, end, max(end, windows.expiry[which].max()))))
        if span.defined_greeks or not all(leg.weight for leg in span.resolved.legs):
            return
    except InvalidRequestError:
        span = None
    if span and _is_clean(span):
        kept, contracts = _DailyGrid(span).contracts(windows.take(which))
        if contracts is not None:
            yield which[kept], contracts
    elif len(which) > 1:
        for half in np.array_split(which[(windows.start + windows.end)[which].argsort()], 2):
            yield from resolve_windows(windows, half, resolve_span)


def _smile_warnings(span: ResolvedContract) -> dict[int, list[Message]]:
    return {
        leg.first + index: warnings
        for leg in span.resolved.legs
        for index, warnings in leg.source.smile_warnings.items()
    }


def _is_clean(span: ResolvedContract) -> bool:
    problem, of_smiles = span.problem, {text for warnings in _smile_warnings(span).values() for text in warnings}
    flat = all(problem.underlyings[index].has_steady_volatility for index in problem.used)
    small = flat or problem.term_count(0) * len(problem.used) ** 2 <= MOST_CLOCKS
    return small and of_smiles.issuperset(span.warnings) and not needs_its_strike(problem)


class _DailyGrid:
    """The fixings of a span, leg after leg. A run is a stretch of one leg's open fixings that read one contract."""

    def __init__(self, span: ResolvedContract) -> None:
        self._span, problem, resolved = span, span.problem, span.resolved
        unit_weights = replace(
            problem,
            weights=np.ones(len(problem.times)),
            strips=tuple(replace(strip, weights=None) for strip in problem.strips),
            underlyings=tuple(replace(underlying, share=1.0) for underlying in problem.underlyings),
        )
        self._sums = Sums.of([unit_weights], slopes=bool(span.greeks))
        self._days = [np.array([*map(date.toordinal, schedule.labels)]) for schedule in resolved.dates.schedules]  # type: ignore[arg-type]
        self._shares = np.array([problem.underlyings[leg.first].share for leg in resolved.legs])
        rows_by_leg = [
            leg * len(problem.times) + problem.times.searchsorted(schedule.times[schedule.before_today :])
            for leg, schedule in enumerate(resolved.dates.schedules)
        ]
        self._term_rows = np.concatenate(rows_by_leg)  # of each fixing from today on
        before_today = np.array([schedule.before_today for schedule in resolved.dates.schedules])
        self._offsets = starts_of(np.array([*map(len, rows_by_leg)])) - before_today  # from a leg's fixing to that
        buckets = TermRows(*self._sums.terms.T).bucket[self._term_rows].astype(np.int64)
        begins_run = np.diff(buckets, prepend=-1) != 0
        self._runs, self._run_buckets = begins_run.cumsum() - 1, buckets[begins_run]

    def contracts(self, windows: Windows) -> tuple[Ints, ContractTable | None]:
        """Return the windows that the series takes, and their contracts."""
        schedules = self._span.resolved.dates.schedules
        lows = np.column_stack([days.searchsorted(windows.start) for days in self._days])
        highs = np.column_stack([days.searchsorted(windows.end, "right") for days in self._days])
        still_open = (highs > np.maximum(lows, [schedule.through_today for schedule in schedules])).all(axis=1)
        kept = np.flatnonzero(still_open & ((windows.expiry == 0) | (windows.expiry >= windows.end)))
        first_runs, run_counts = self._runs_of(lows[kept], highs[kept])
        summary, open_days, last_days = self._summarise(windows.take(kept))
        discounting = self._discount(
            np.where(windows.expiry[kept], windows.expiry[kept], last_days), windows.payment[kept]
        )
        short = beats_convolution(open_days)
        fits = (
            (short | (run_counts.sum(axis=1) > 1))
            & (open_days * len(schedules) <= MOST_TERMS)
            & ~np.isnan(discounting[0])
        )
        if not len(kept := kept[fits]):
            return kept, None
        table = self._table(
            lows[kept], highs[kept], first_runs[fits], run_counts[fits], discounting[:, fits], short[fits]
        )
        return kept, replace(table, columns=table.columns | {name: column[fits] for name, column in summary.items()})

    def _runs_of(self, lows: Ints, highs: Ints) -> tuple[Ints, Ints]:
        before_today = [schedule.before_today for schedule in self._span.resolved.dates.schedules]
        first_runs = self._runs[np.maximum(lows, before_today) + self._offsets]
        return first_runs, self._runs[highs - 1 + self._offsets] - first_runs + 1

    def _summarise(self, windows: Windows) -> tuple[dict[str, Column], Ints, Ints]:
        """Return the summary of the days on which any leg fixes, how many of them are not past, and the last."""
        resolved, days = self._span.resolved, np.unique(np.concatenate(self._days))
        known = np.unique(
            np.concatenate(
                [by_leg[: history.count] for by_leg, history in zip(self._days, resolved.histories, strict=True)]
            )
        )
        lows, highs = days.searchsorted(windows.start), days.searchsorted(windows.end, "right")
        past = known.searchsorted(windows.end, "right") - known.searchsorted(windows.start)
        names = (days - date(1970, 1, 1).toordinal()).astype("M8[D]").astype(str).tolist()
        summary: dict[str, Column] = {
            "count": (highs - lows) * 1.0,
            "past": past * 1.0,
            "first": Labels(lows, names),
            "last": Labels(highs - 1, names),
            "period": Labels(np.where(windows.expiry, len(names), lows), [*(name[:7] for name in names), None]),
        }
        today = resolved.clock.require_today("").toordinal()
        return summary, highs - np.maximum(lows, days.searchsorted(today)), days[highs - 1]

    def _discount(self, expiries: Ints, payments: Ints) -> Floats:
        """Return the discount factor, its slope in time, and the years to payment and of discounting; NaN
        where there is a warning.
        """
        resolved, rate = self._span.resolved, self._span.problem.rate
        groups, firsts = group_rows([expiries, payments], len(expiries))
        figures = np.full((len(firsts), 4), np.nan)
        for group, (expiry, payment) in enumerate(
            zip(expiries[firsts].tolist(), payments[firsts].tolist(), strict=True)
        ):
            option = (
                resolved.option.model_copy(update={"payment": date.fromordinal(payment)})
                if payment
                else resolved.option
            )
            try:
                years, warnings = resolve_payment(
                    option, date.fromordinal(expiry), resolved.dates.calendars, resolved.clock
                )
            except InvalidRequestError:
                continue
            if not warnings:
                discounted = 0.0 if self._span.problem.margined else years
                figures[group] = math.exp(-rate.at(discounted)), discount_by_age(rate, discounted), years, discounted
        return figures[groups].T

    def _table(
        self, lows: Ints, highs: Ints, first_runs: Ints, run_counts: Ints, discounting: Floats, short: Flags
    ) -> ContractTable:
        """The first four arguments are by window and leg."""
        problem, histories = self._span.problem, self._span.resolved.histories
        known, weights = np.array([history.count for history in histories]), 1 / (highs - lows)
        first_open = np.maximum(lows, known)
        counts, buckets = (highs - first_open).ravel(), run_counts.sum(axis=1)
        fixings = expand_ranges((first_open + self._offsets).ravel(), counts)
        term_rows, term_counts = self._term_rows[fixings], (highs - first_open).sum(axis=1)
        term_table = self._sums.terms.take(term_rows, 0)
        terms = TermRows(*term_table.T)
        terms.amount[:] *= (self._shares * weights).ravel().repeat(counts)
        terms.bucket[:] = self._runs[fixings] - (first_runs - (run_counts.cumsum(axis=1) - run_counts)).ravel().repeat(
            counts
        )
        span_buckets = self._run_buckets[expand_ranges(first_runs.ravel(), run_counts.ravel())]

        shapes = buckets if self._sums.layout.shapes[0] > 1 else np.ones_like(buckets)
        clocks = self._clocks(term_rows, term_counts, span_buckets, shapes)
        groups, firsts = group_rows([*first_runs.T, *run_counts.T], len(lows))
        read = [
            span_buckets[start : start + n]
            for start, n in zip(starts_of(buckets)[firsts], buckets[firsts], strict=True)
        ]
        matrix = self._sums.correlations.reshape(len(problem.used), -1)
        correlations = np.concatenate([matrix[chosen][:, chosen].ravel() for chosen in read])
        first_terms, first_correlations = starts_of(term_counts), starts_of(buckets[firsts] ** 2)[groups]
        layout = SumRows(
            first_terms, term_counts, starts_of(term_counts * shapes**2), shapes, first_correlations, buckets
        )

        accrued = np.zeros(len(lows))
        for leg, history in enumerate(histories):
            for window in np.flatnonzero(lows[:, leg] < history.count).tolist():
                past = history.prices[lows[window, leg] :]
                accrued[window] += accrued_amount(self._shares[leg], np.full(len(past), weights[window, leg]), past)
        used = [problem.underlyings[index] for index in problem.used]
        spots, shares, volatilities = np.array([(u.spot, u.share, u.volatility.quotes[0]) for u in used])[
            span_buckets
        ].T
        levels = (
            np.maximum.reduceat(np.abs(shares * spots), starts_of(run_counts.ravel())).reshape(lows.shape).sum(axis=1)
        )
        settlement = Settlement(
            accrued, discounting[0], discounting[1], discounting[2], discounting[3], levels, short * 1.0
        )

        fields, of_smiles = ReplyFields.of(self._span), _smile_warnings(self._span)
        warnings = [
            [text for bucket in chosen.tolist() for text in of_smiles.get(problem.used[bucket], ())] for chosen in read
        ]
        fixes_today = terms.time[first_terms] == 0
        kinds, samples = group_rows([term_counts, (highs - lows)[:, 0]], len(lows))
        totals = np.array([np.full(term_counts[window], weights[window, 0]).sum() for window in samples.tolist()])
        open_weights = (totals[kinds] - fixes_today * weights[:, 0]) * self._shares[0]
        has_smile = np.array([bool(underlying.smiles) for underlying in used])[span_buckets]
        columns: dict[str, Column] = {
            "reply": Labels(groups, [fields._replace(warnings=texts) for texts in warnings]),
            "clock": Labels.constant(self._span.resolved.clock, len(lows)),
            "final_average": np.full(len(lows), np.nan),
            "error_bars": ((buckets > 1) | (self._shares[0] < 0)) * 1.0,
            "movable": np.full(len(lows), float(not any(underlying.volatility.pillars for underlying in used))),
            "reads_smile": np.maximum.reduceat(has_smile, starts_of(buckets)) * 1.0,
            "smile_offset": accrued + fixes_today * terms.amount[first_terms],
            "smile_weight": open_weights if len(histories) == 1 else np.full(len(lows), np.nan),
        }
        price_slopes, volatility_slopes = np.array([(u.price_slope, u.volatility_slope) for u in used])[span_buckets].T
        sums = SumTable(
            Sums(np.column_stack(layout), term_table, clocks, correlations),
            np.array(settlement),
            price_slopes / np.where(spots, spots, 1.0),
            volatility_slopes,
        )
        return ContractTable(
            sums, columns, Labels(span_buckets, [RiskFactor.of(problem, i) for i in problem.used]), volatilities
        )

    def _clocks(self, term_rows: Ints, term_counts: Ints, span_buckets: Ints, shapes: Ints) -> Floats:
        span = SumRows(*self._sums.sums[0])
        if span.shapes == 1:
            return self._sums.clocks.take(span.first_clock + term_rows, 0)
        cells = term_counts * shapes**2
        window = np.arange(len(cells)).repeat(cells)
        pair, term = np.divmod(np.arange(cells.sum()) - starts_of(cells)[window], term_counts[window])
        first, second = (span_buckets[starts_of(shapes)[window] + shape] for shape in np.divmod(pair, shapes[window]))
        rows = (first * span.shapes + second) * span.terms + term_rows[starts_of(term_counts)[window] + term]
        return self._sums.clocks.take(span.first_clock + rows, 0)
