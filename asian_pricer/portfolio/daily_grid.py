"""The fixings of one long daily average, and where shorter windows lie among them.

The long average, or span, is resolved in the usual way. That gives a row for each business day, with its time,
contract, forward and volatility, or its past fixing. A window is then a range of those rows for each of the components
of the average. A run is a stretch of one component's open fixings that read one contract.
"""

import math
from dataclasses import replace
from datetime import date
from typing import NamedTuple, cast

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import Column, Labels, group_rows, starts_of
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.engines.methods.lognormal_sum.applicability import MOST_TERMS, beats_convolution
from asian_pricer.engines.methods.lognormal_sum.sum_tables import Sums, TermRows, discount_by_age
from asian_pricer.model.problem import Problem
from asian_pricer.pricing.task import ResolvedPeriod
from asian_pricer.resolve.dates import resolve_payment

_NUMPY_EPOCH = date(1970, 1, 1).toordinal()


class Windows(NamedTuple):
    """Averaging windows, with days as ordinals. Each array has the shape (windows,)."""

    start: Ints
    end: Ints
    expiry: Ints  # 0 for a month, which expires on its last fixing
    payment: Ints  # 0 unless a date is given

    def take(self, which: Ints | Flags) -> "Windows":
        return Windows._make(column[which] for column in self)


class Discounting(NamedTuple):
    """The fields of a Settlement that the payment sets, each of the shape (windows,). NaN where it has a warning."""

    discount: Floats
    discount_by_age: Floats
    payment: Floats
    discounted_years: Floats


class Cuts(NamedTuple):
    """Where the windows that the series takes lie in the grid."""

    window: Ints  # (windows,): its place among those that were asked for
    first_fixing: Ints  # (windows, components): among that component's fixings
    end_fixing: Ints  # (windows, components): one past the last
    first_run: Ints  # (windows, components)
    run_count: Ints  # (windows, components)
    discounting: Discounting
    is_short: Flags  # (windows,): it is too short for the convolution to be quicker
    summary: dict[str, Column]  # by window: the reply's `fixings` and `period`


class DailyGrid:
    """The fixings of a span, component after component.

    Attributes:
        sums: The span as one sum of lognormals, in which every fixing and every component has a weight of 1.
        shares: (components,) Each one's weight in the average.
        term_rows: (open fixings,) The row in `sums.terms` of each fixing from today on.
        offsets: (components,) What turns a place among a component's own fixings into a place among those.
        runs: (open fixings,) The run of each.
        run_buckets: (runs,) The contract that each reads, as a place in the problem's `used`.
    """

    def __init__(self, span: ResolvedPeriod) -> None:
        self.span, problem, schedules = span, span.problem, span.resolved.dates.schedules
        self.sums = Sums.of([_with_unit_weights(problem)], slopes=bool(span.greeks))
        self.shares = np.array([problem.underlyings[component.first].share for component in span.resolved.components])
        self._days = [np.array([cast("date", day).toordinal() for day in schedule.labels]) for schedule in schedules]
        self._before_today = np.array([schedule.before_today for schedule in schedules])
        rows_by_component = [
            index * len(problem.times) + problem.times.searchsorted(schedule.times[schedule.before_today :])
            for index, schedule in enumerate(schedules)
        ]
        self.term_rows = np.concatenate(rows_by_component)
        self.offsets = starts_of(np.array([*map(len, rows_by_component)])) - self._before_today
        buckets = TermRows(*self.sums.terms.T).bucket[self.term_rows].astype(np.int64)
        begins_run = np.diff(buckets, prepend=-1) != 0
        self.runs = begins_run.cumsum() - 1
        self.run_buckets = buckets[begins_run]

    def cut(self, windows: Windows) -> Cuts | None:
        """Find the windows that are still open and that the series takes. Return None if there are none."""
        firsts = np.column_stack([days.searchsorted(windows.start) for days in self._days])
        ends = np.column_stack([days.searchsorted(windows.end, "right") for days in self._days])
        through_today = [schedule.through_today for schedule in self.span.resolved.dates.schedules]
        is_open = (ends > np.maximum(firsts, through_today)).all(axis=1)
        expires_in_order = (windows.expiry == 0) | (windows.expiry >= windows.end)
        kept = np.flatnonzero(is_open & expires_in_order)
        windows, firsts, ends = windows.take(kept), firsts[kept], ends[kept]

        first_runs = self.runs[np.maximum(firsts, self._before_today) + self.offsets]
        run_counts = self.runs[ends - 1 + self.offsets] - first_runs + 1
        summary, open_days, last_days = self._summarise(windows)
        discounting = self._discount(np.where(windows.expiry, windows.expiry, last_days), windows.payment)

        is_short = beats_convolution(open_days)
        suits_the_series = is_short | (run_counts.sum(axis=1) > 1)
        fits = suits_the_series & (open_days * len(self._days) <= MOST_TERMS) & ~np.isnan(discounting.discount)
        if not fits.any():
            return None
        return Cuts(
            window=kept[fits],
            first_fixing=firsts[fits],
            end_fixing=ends[fits],
            first_run=first_runs[fits],
            run_count=run_counts[fits],
            discounting=Discounting._make(column[fits] for column in discounting),
            is_short=is_short[fits],
            summary={name: column[fits] for name, column in summary.items()},
        )

    def _summarise(self, windows: Windows) -> tuple[dict[str, Column], Ints, Ints]:
        """Return each window's summary for the reply, its number of days that are not past, and its last day.

        A day counts if any component fixes on it.
        """
        resolved, days = self.span.resolved, np.unique(np.concatenate(self._days))
        with_prices = [own[: history.count] for own, history in zip(self._days, resolved.histories, strict=True)]
        known = np.unique(np.concatenate(with_prices))
        firsts, ends = days.searchsorted(windows.start), days.searchsorted(windows.end, "right")
        past = known.searchsorted(windows.end, "right") - known.searchsorted(windows.start)
        names = (days - _NUMPY_EPOCH).astype("M8[D]").astype(str).tolist()
        months, no_month = [*(name[:7] for name in names), None], len(names)
        summary: dict[str, Column] = {
            "count": (ends - firsts) * 1.0,
            "past": past * 1.0,
            "first": Labels(firsts, names),
            "last": Labels(ends - 1, names),
            "period": Labels(np.where(windows.expiry, no_month, firsts), months),
        }
        today = days.searchsorted(resolved.clock.require_today("").toordinal())
        return summary, ends - np.maximum(firsts, today), days[ends - 1]

    def _discount(self, expiries: Ints, payments: Ints) -> Discounting:
        """Resolve each distinct pair of an expiry and a payment date once."""
        groups, firsts = group_rows([expiries, payments], len(expiries))
        figures = np.full((len(firsts), len(Discounting._fields)), np.nan)
        problem = self.span.problem
        for group, first in enumerate(firsts.tolist()):
            if (years := self._years_to_payment(expiries.item(first), payments.item(first))) is not None:
                discounted = 0.0 if problem.margined else years
                discount = math.exp(-problem.rate.at(discounted))
                figures[group] = discount, discount_by_age(problem.rate, discounted), years, discounted
        return Discounting(*figures[groups].T)

    def _years_to_payment(self, expiry: int, payment: int) -> float | None:
        """Return None if the payment has an error or a warning, which the row must then be resolved alone to get."""
        resolved = self.span.resolved
        option = resolved.option
        if payment:
            option = option.model_copy(update={"payment": date.fromordinal(payment)})
        try:
            years, warnings = resolve_payment(
                option, date.fromordinal(expiry), resolved.dates.calendars, resolved.clock
            )
        except InvalidRequestError:
            return None
        return None if warnings else years


def _with_unit_weights(problem: Problem) -> Problem:
    return replace(
        problem,
        weights=np.ones(len(problem.times)),
        roll_schedules=tuple(replace(schedule, weights=None) for schedule in problem.roll_schedules),
        underlyings=tuple(replace(underlying, share=1.0) for underlying in problem.underlyings),
    )
