"""Problems as sums of lognormals, in the flat tables that gpu_kernels/source/loops/series.h reads.

The logs of terms i and j have the covariance correlation * scale[i] * scale[j] * clock, the clock being read at the
earlier of the two. With flat volatilities the scale is the volatility and the clock is time. On curves, or under mean
reversion, each underlying is a `shape` of its own, and each pair of shapes has a clock.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats, Ints, increments
from asian_pricer.core.columns import expand_ranges, starts_of
from asian_pricer.core.curve import TermStructure
from asian_pricer.model.problem import Problem, bumps
from asian_pricer.model.problem.problem import Run

# Curves are straight between their points, so one small bump gives a slope.
BUMP = 1e-7
_ONE = np.ones(1)


class TermRows(NamedTuple):
    amount: Floats  # the term's mean
    time: Floats
    bucket: Floats  # its underlying's place among those that the sum reads
    scale: Floats
    scale_by_volatility: Floats
    log_by_rate: Floats  # this and the next two are slopes of the amount's log
    log_by_yield: Floats
    log_by_age: Floats


class ClockRows(NamedTuple):
    """The clocks, by first shape, second shape and term."""

    clock: Floats
    by_volatility: Floats  # of the first shape alone
    by_age: Floats


class SumRows(NamedTuple):
    first_term: Ints
    terms: Ints
    first_clock: Ints
    shapes: Ints
    first_correlation: Ints
    buckets: Ints


class Sums(NamedTuple):
    """The tables of some sums. `rows` has the columns of SumRows, `terms` of TermRows and `clocks` of ClockRows."""

    rows: Ints
    terms: Floats
    clocks: Floats
    correlations: Floats

    @classmethod
    def of(cls, problems: Sequence[Problem], *, slopes: bool) -> "Sums":
        """Build the tables of discrete problems. With no `slopes`, those that curves make costly are left out."""
        runs: list[Run] = []
        layout: list[tuple[int, ...]] = []
        by_run, correlations, curved = [], [], []
        first_term = first_correlation = 0
        for problem in problems:
            used, rate, origin = problem.used, problem.rate, problem.origin
            problem_runs = [*map(_weighted_part, problem.runs())] or [Run(used[0], problem.times, problem.weights)]
            count, flat_growth, flat_volatility, averaged = 0, True, True, len(problem_runs)
            for index in used:
                dividends = problem.underlyings[index].dividend_yield
                flat_growth = flat_growth and not (dividends and (rate.pillars or dividends.pillars))
                flat_volatility = flat_volatility and problem.underlyings[index].has_steady_volatility
            if problem.terminal_share:
                problem_runs += [Run(index, np.array([problem.expiry]), _ONE) for index in problem.at_expiry]
            for position, (index, times, _) in enumerate(problem_runs):
                underlying = problem.underlyings[index]
                dividends, volatility = underlying.dividend_yield, underlying.volatility
                share = problem.average_share if position < averaged else 1.0
                size = share * underlying.share, underlying.spot if origin is None else 1.0
                drift = rate.quotes[0] - dividends.quotes[0] if dividends and flat_growth else 0.0
                carries = bool(dividends) and not underlying.holds_forwards
                row = len(times), *size, used.index(index), volatility.quotes[0], drift, carries, origin or 0.0
                by_run.append(row)
                count += len(times)
            if not (flat_growth and flat_volatility):
                curved.append((len(layout), problem, problem_runs, flat_growth, flat_volatility))
            runs += problem_runs
            layout.append((first_term, count, first_term, 1, first_correlation, len(used)))
            correlations.append(_ONE if len(used) == 1 else _correlation(problem, used))
            first_term, first_correlation = first_term + count, first_correlation + len(used) ** 2
        table = np.array(by_run)
        _, shares, spots, buckets, volatilities, drifts, drifting, origins = table.repeat(
            table[:, 0].astype(int), axis=0
        ).T
        times, weights = np.concatenate([run.times for run in runs]), np.concatenate([run.weights for run in runs])
        years, ageing = np.maximum(times - origins, 0.0), -1.0 * ((times > 0) & (origins == 0))
        ones, carried = np.ones(len(times)), years * drifting
        forwards = spots * np.exp(drifts * years)
        terms = np.array(
            TermRows(forwards, times, buckets, volatilities, ones, carried, -carried, drifts * ageing)
        ).T.copy()
        clocks, sums = [np.array(ClockRows(years, 0 * ones, ageing)).T], np.array(layout)
        for position, problem, problem_runs, flat_growth, flat_volatility in curved:
            first, count, *_ = layout[position]
            rows = TermRows(*terms[first : first + count].T)
            if not flat_growth:
                _follow_rates(rows, problem, problem_runs, slopes=slopes)
            if not flat_volatility:
                in_clock = np.array([bool(problem.underlyings[index].volatility.pillars) for index in problem.used])
                in_clock = in_clock[rows.bucket.astype(int)]
                rows.scale[in_clock], rows.scale_by_volatility[in_clock] = 1.0, 0.0
                SumRows(*sums.T).first_clock[position], SumRows(*sums.T).shapes[position] = (
                    first_term,
                    len(problem.used),
                )
                clocks.append(_clocks(problem, rows.time, slopes=slopes))
                first_term += len(clocks[-1])
        terms[:, 0] *= shares * weights
        return cls(sums, terms, np.concatenate(clocks).copy(order="C"), np.concatenate(correlations))

    @property
    def layout(self) -> SumRows:
        """Return where each sum's rows are in the other tables."""
        return SumRows(*self.rows.T)

    def largest_variances(self, which: Ints) -> Floats:
        """Return, for each of these sums, the largest variance of a term's log."""
        layout = SumRows(*self.rows[which].T)
        terms = TermRows(*self.terms[expand_ranges(layout.first_term, layout.terms)].T)
        diagonal = np.where(layout.shapes > 1, (layout.shapes + 1) * layout.terms, 0).repeat(layout.terms)
        rows = expand_ranges(layout.first_clock, layout.terms) + terms.bucket.astype(np.int64) * diagonal
        return np.maximum.reduceat(terms.scale**2 * self.clocks[rows, 0], starts_of(layout.terms))

    def take(self, which: Ints) -> "Sums":
        """Return these sums, each with terms and clocks of its own that may then be changed."""
        layout = SumRows(*self.rows[which].T)
        cells = layout.terms * layout.shapes**2
        rows = expand_ranges(layout.first_term, layout.terms)
        aligned = (layout.first_clock == layout.first_term).all() and (layout.shapes == 1).all()
        clock_rows = rows if aligned else expand_ranges(layout.first_clock, cells)
        packed = layout._replace(first_term=starts_of(layout.terms), first_clock=starts_of(cells))
        return Sums(
            np.column_stack(packed), self.terms.take(rows, 0), self.clocks.take(clock_rows, 0), self.correlations
        )

    @classmethod
    def join(cls, parts: Sequence["Sums"]) -> "Sums":
        offsets = np.zeros((len(parts), len(SumRows._fields)), np.int64)
        columns = SumRows(*offsets.T)
        for column, table in ((columns.first_term, 1), (columns.first_clock, 2), (columns.first_correlation, 3)):
            column[:] = starts_of(np.array([len(part[table]) for part in parts]))
        layout = np.concatenate([part.rows + offset for part, offset in zip(parts, offsets, strict=True)])
        return cls(layout, *(np.concatenate([part[table] for part in parts]) for table in (1, 2, 3)))


def _weighted_part(run: Run) -> Run:
    """Leave out a fixing that is known already, or that is only another leg's."""
    return run if run.weights.all() else Run(run.underlying, run.times[run.weights > 0], run.weights[run.weights > 0])


def _correlation(problem: Problem, used: list[int]) -> Floats:
    """Return the correlations between the underlyings that are used, laid flat."""
    matrix = np.ones((len(problem.underlyings),) * 2) if problem.correlation is None else problem.correlation
    return matrix.take(used, axis=0).take(used, axis=1).ravel()


def _follow_rates(rows: TermRows, problem: Problem, runs: list[Run], *, slopes: bool) -> None:
    """Write into the terms the growth that curves of rates and yields give, and with `slopes` its derivatives."""

    def log_growth(variant: Problem, years: float = 0.0) -> Floats:
        return np.concatenate([variant.log_growth(index, np.maximum(times - years, 0.0)) for index, times, _ in runs])

    logs = log_growth(problem)
    rows.amount[:] *= np.exp(logs)
    if slopes:
        rows.log_by_age[:] = (log_growth(bumps.advance_time(problem, BUMP), BUMP) - logs) / BUMP


def _clocks(problem: Problem, times: Floats, *, slopes: bool) -> Floats:
    """Return a problem's variance clocks at these times, in the columns of ClockRows.

    A curve is in the clock; a volatility that is one number stays in the scale.
    """

    def clocks(variant: Problem, read_at: Floats, higher: Problem | None = None) -> Floats:
        """Return the covariance clock of each pair of shapes: (shapes, shapes, times).

        With `higher`, the first shape is that problem's, and both are on the diagonal.
        """
        knots = np.union1d(read_at, [*variant.pillars(), variant.origin or 0.0])
        first, second = (
            np.sqrt(increments(np.array([source.variances(index, knots) for index in problem.used])))
            for source in (higher or variant, variant)
        )
        products = first[:, None] * second * variant.overlaps(knots)
        products[np.diag_indices(len(first))] = (first**2 + second**2) / 2
        return products.cumsum(axis=2)[:, :, knots.searchsorted(read_at)]

    curves = [index for index in problem.used if problem.underlyings[index].volatility.pillars]
    for index in {*problem.used}.difference(curves):
        underlying = problem.underlyings[index]
        problem = problem.with_underlying(
            index, replace(underlying, volatility=replace(underlying.volatility, quotes=(1.0,)))
        )
    now = clocks(problem, times)
    by_volatility = by_age = np.zeros_like(now)
    if slopes:
        shifted = problem
        for index in curves:
            shifted = bumps.bump_volatility(shifted, index, BUMP)
        by_volatility = (clocks(problem, times, shifted) - now) / BUMP if curves else by_volatility
        by_age = (clocks(bumps.advance_time(problem, BUMP), np.maximum(times - BUMP, 0.0)) - now) / BUMP
    return np.array(ClockRows(now, by_volatility, by_age)).reshape(3, -1).T


def discount_by_age(rate: TermStructure, payment: float) -> float:
    """Return the slope of the discount factor's log as time passes."""
    if payment <= 0 or rate.flat:
        return rate.quotes[0] if payment > 0 else 0.0
    step = min(BUMP, payment)
    return (rate.at(payment) - rate.advance_time(step).at(payment - step)) / step
