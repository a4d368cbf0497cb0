"""The table of periods: what legs share that differ only in their sign, strike and size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.columns import Column, Labels, as_numbers, join_labels, join_tables, rows_by_group, starts_of
from asian_pricer.core.curve import ZERO, TermStructure
from asian_pricer.core.messages import Message
from asian_pricer.engines.methods.lognormal_sum.sum_prices import SumTable
from asian_pricer.engines.methods.lognormal_sum.sum_tables import TermRows
from asian_pricer.engines.methods.support import one_process_obstacle
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.average_volatility import AverageVolatility
from asian_pricer.model.problem.smile_reading import ALL_BUT_FIXED, known_and_open_parts
from asian_pricer.model.smile.quotes import Smile
from asian_pricer.portfolio.greek_columns import Bucket
from asian_pricer.pricing.series_task import is_black_scholes, takes_series
from asian_pricer.pricing.smile_report import report_smile_reading
from asian_pricer.pricing.task import ResolvedPeriod
from asian_pricer.schema.reply import Json

FIXINGS = ("count", "past", "first", "last")


class RiskFactor(NamedTuple):
    """One spot or futures contract."""

    bucket: Bucket
    volatility: TermStructure  # if it has no smile
    smiles: tuple[Smile, ...] = ()
    smile_forward: float = np.nan  # at its smile's expiry
    price: float = np.nan  # if a move by an amount scales every forward alike
    is_linear: bool = False  # it is read by a swap, which has no volatility and allows any price
    average_volatility: AverageVolatility | None = None

    @classmethod
    def of(cls, problem: Problem, index: int) -> "RiskFactor":
        """Describe one underlying of a problem."""
        underlying = problem.underlyings[index]
        return cls(
            bucket=Bucket.of(problem, index),
            volatility=ZERO if underlying.smiles else underlying.volatility,
            smiles=underlying.smiles,
            smile_forward=problem.smile_forwards(index).item(0) if underlying.smiles else np.nan,
            price=underlying.spot if underlying.spot and not underlying.holds_forwards else np.nan,
            is_linear=problem.linear,
            average_volatility=underlying.average_volatility,
        )


class ReplyFields(NamedTuple):
    """The fields that a period's replies have in common."""

    greeks: Sequence[str]
    warnings: Sequence[Message]
    lot_sizes: Json | None
    method: str  # the one that was asked for, or black_scholes where the sum has one term
    smile: Json | None = None  # for a period that was resolved at its own strike

    @classmethod
    def of(cls, period: ResolvedPeriod) -> "ReplyFields":
        """Return what the replies of a period have in common."""
        method = "black_scholes" if is_black_scholes(period) else period.asked.name
        smile, warnings = report_smile_reading(period.problem) if needs_its_strike(period.problem) else (None, [])
        return cls(period.greeks, period.warnings + warnings, period.about.get("lot_sizes"), method, smile)


def can_be_batched(period: ResolvedPeriod) -> bool:
    """Return whether the series gives all that is wanted of a month, of a trade that the columns have claimed."""
    resolved = period.resolved
    if isinstance(resolved.settled, Problem) and math.isnan(resolved.final_average):  # it paid on more than an average
        return False
    return (takes_series(period) or is_black_scholes(period)) and not period.defined_greeks


def has_volatility_curve(problem: Problem) -> bool:
    return any(problem.underlyings[index].volatility.pillars for index in problem.used)


def needs_its_strike(problem: Problem) -> bool:
    """Return whether a change of strike does more than rescale each underlying's volatility."""
    if not problem.reads_smile:
        return False
    nearly_fixed = ((problem.times > 0) & (problem.times < ALL_BUT_FIXED)).any()
    return has_volatility_curve(problem) or bool(nearly_fixed) or problem.payoff == "relative"


@dataclass(frozen=True)
class PeriodTable:
    """`columns` are by period, and `factors` and `volatilities` by period and underlying.

    reply: its ReplyFields.
    period, count, past, first, last: its month, and the summary of its fixings.
    clock: its market's valuation date and day count.
    final_average: what set its payoff, if it has been paid and that is known.
    error_bars: 1 if its reply has the error bars of a simulation, which are zero.
    movable: 1 if a scenario can move it in these tables.
    reads_smile: 1 if each leg reads its smiles at (strike - smile_offset) / smile_weight; if NaN, at the forward.
    """

    sums: SumTable
    columns: dict[str, Column]
    factors: Labels
    volatilities: Floats

    def __len__(self) -> int:
        return len(self.sums.tables.rows)

    def numbers(self, name: str) -> Floats:
        return as_numbers(self.columns[name])

    @property
    def replies(self) -> Labels:
        replies = self.columns["reply"]
        assert isinstance(replies, Labels)
        return replies

    @classmethod
    def of(cls, periods: Sequence[ResolvedPeriod]) -> "PeriodTable":
        """Build the table of periods that were resolved one by one."""
        problems, fixings = (
            [period.problem for period in periods],
            [period.about.get("fixings", {}) for period in periods],
        )
        rows = [(bool(one_process_obstacle(p)), *_smile_terms(p)) for p in problems]
        names = "error_bars", "movable", "reads_smile", "smile_offset", "smile_weight"
        columns: dict[str, Column] = dict(zip(names, np.array(rows, float).T, strict=True))
        columns |= {name: Labels.of([summary.get(name) for summary in fixings]) for name in FIXINGS}
        columns["period"] = Labels.of([period.about.get("period") for period in periods])
        columns["clock"] = Labels.of([period.resolved.clock for period in periods])
        columns["final_average"] = np.array(
            [period.resolved.final_average if period.problem.payment < 0 else np.nan for period in periods]
        )
        columns["reply"] = Labels(np.arange(len(periods)), [*map(ReplyFields.of, periods)])
        read = [(problem, index) for problem in problems for index in problem.used]
        return cls(
            SumTable.of(problems, slopes=any(period.greeks for period in periods)),
            columns,
            Labels.of([RiskFactor.of(problem, index) for problem, index in read]),
            np.array([problem.underlyings[index].volatility.quotes[0] for problem, index in read]),
        )

    def take(self, which: Ints) -> "PeriodTable":
        """Return a copy of these periods, whose tables may be changed."""
        buckets = self.sums.bucket_rows(which)
        columns = {name: column[which] for name, column in self.columns.items()}
        return PeriodTable(self.sums.take(which), columns, self.factors[buckets], self.volatilities[buckets])

    @classmethod
    def join(cls, parts: Sequence["PeriodTable"]) -> "PeriodTable":
        if len(parts) == 1:
            return parts[0]
        return cls(
            SumTable.join([part.sums for part in parts]),
            join_tables([part.columns for part in parts], [*map(len, parts)]),
            join_labels([part.factors for part in parts]),
            np.concatenate([part.volatilities for part in parts]),
        )

    @property
    def terms(self) -> TermRows:
        """Return the columns of every period's terms, as views that may be written to."""
        return TermRows(*self.sums.tables.terms.T)

    def term_buckets(self) -> Ints:
        """Return each term's row in `factors`, for a table that `take` gave."""
        layout = self.sums.tables.layout
        return starts_of(layout.buckets).repeat(layout.terms) + self.terms.bucket.astype(np.int64)

    def with_volatilities(self, volatilities: Floats) -> "PeriodTable":
        """Write one flat volatility for each period and underlying into a table that `take` gave."""
        terms = self.terms
        np.copyto(terms.scale, volatilities[self.term_buckets()], where=terms.scale_by_volatility > 0)
        return replace(self, volatilities=volatilities)

    def read_smiles(self, smile_strikes: Floats, growth: Floats | None = None) -> Floats:
        """Return the volatilities of one leg for each period. `growth` moves the forwards, one by one."""
        buckets, volatilities = self.sums.tables.layout.buckets, self.volatilities.copy()
        points, entries = smile_strikes.repeat(buckets), np.flatnonzero(self.numbers("reads_smile").repeat(buckets))
        for code, chosen in enumerate(rows_by_group(self.factors.codes[entries])):
            if len(chosen) and (factor := self.factors.values[code]).smiles:
                forward = factor.smile_forward * (1.0 if growth is None else growth[entries[chosen]])
                volatilities[entries[chosen]] = factor.smiles[0].at(
                    np.where(np.isnan(at := points[entries[chosen]]), forward, at)
                )
        return volatilities


def _smile_terms(problem: Problem) -> tuple[bool, bool, float, float]:
    """Return the last four columns of PeriodTable."""
    movable = not has_volatility_curve(problem) and not needs_its_strike(problem)
    if not problem.reads_smile or needs_its_strike(problem):
        return movable, False, np.nan, np.nan
    if (parts := known_and_open_parts(problem)) is None:
        return movable, True, np.nan, np.nan
    return movable, True, parts[0], parts[1] * problem.underlyings[problem.used[0]].share
