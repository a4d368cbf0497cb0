"""The one driver of books. The library, the command line, HTTP and jobs all price slices, and then assemble them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from itertools import chain

import numpy as np

from asian_pricer.core.arrays import Ints
from asian_pricer.core.budget import Budget
from asian_pricer.core.cached import cached
from asian_pricer.core.columns import Labels, as_labels, distinct_values
from asian_pricer.core.forks import forked_map
from asian_pricer.core.versions import versions
from asian_pricer.portfolio.book import Book, BookSettings
from asian_pricer.portfolio.descriptions import describe_trades
from asian_pricer.portfolio.hedge import hedge_trades
from asian_pricer.portfolio.own_prices import unmarked_forwards
from asian_pricer.portfolio.resolver import TradeResolver
from asian_pricer.portfolio.results import ResultTable
from asian_pricer.portfolio.risk.explain import (
    ExplainTable,
    add_up_explain,
    explain_closed,
    explain_trades,
    explain_warnings,
)
from asian_pricer.portfolio.risk.measures import add_scenario_results
from asian_pricer.portfolio.risk.revaluation import Revaluation, scenario_groups
from asian_pricer.portfolio.risk.scenario_pnl import ScenarioPnl
from asian_pricer.portfolio.risk.scenario_sets import count_scenarios
from asian_pricer.portfolio.totals import add_up, group_trades
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.portfolio.valuation import value_trades
from asian_pricer.pricing import pending_tasks
from asian_pricer.schema.book_reply import BookSummary, Group, Versions

_FEW_TRADES = 256
_SECONDS_WORTH_A_FORK = 0.03
_SCENARIOS_AS_LONG_AS_A_PRICE = 50
_BLOCKS = 8  # for each process


@dataclass(frozen=True)
class PricedSlice:
    results: ResultTable
    explain: ExplainTable | None


@dataclass(frozen=True)
class PricedBook:
    trades: TradeTable
    results: ResultTable
    summary: BookSummary
    explain: ExplainTable | None = None
    stored_descriptions: Labels | None = None  # of a book that was read back from its reply

    @cached
    def descriptions(self) -> Labels:
        return describe_trades(self.trades) if self.stored_descriptions is None else self.stored_descriptions


def price_book(
    book: Book, budget: Budget, advance: Callable[[float], None] = lambda _: None, *, json: bool = False
) -> PricedBook:
    """Price a book, on every core if the budget allows forks. With `json`, each core also writes its replies.

    `advance` is told each share of the work that is done.
    """
    settings, scenarios = book.settings, count_scenarios(book.settings)
    shares = _share_out(book.trades, _count_processes(book, budget) if budget.may_fork else 1)
    budget = replace(budget, threads=max(budget.threads // len(shares), 1))
    of_pricing = pricing_share(scenarios)

    def run_share(rows: Ints) -> tuple[PricedSlice, list[ScenarioPnl]]:
        trades, count = book.trades if len(shares) == 1 else book.trades[rows], len(book.trades)
        priced = price_slice(trades, settings, budget, lambda done: advance(of_pricing * done / count))
        results = priced.results
        if len(shares) > 1:
            priced = replace(priced, results=results.with_json_written() if json else replace(results, replies=[]))
        if not scenarios:
            return priced, []
        revaluation = Revaluation(trades, results.priced, settings)
        return priced, [revaluation.run(slice(0, None), budget, lambda done: advance((1 - of_pricing) * done / count))]

    slices, revalued = zip(*forked_map(run_share, shares), strict=True)
    return assemble_book(book, [*zip(shares, slices, strict=True)], budget, [*chain(*revalued)])


def pricing_share(scenarios: int) -> float:
    """Estimate the share of a book's work that today's prices take."""
    return 1 / (1 + scenarios / _SCENARIOS_AS_LONG_AS_A_PRICE)


def price_slice(
    trades: TradeTable, settings: BookSettings, budget: Budget, advance: Callable[[float], None] = lambda _: None
) -> PricedSlice:
    """Price some of a book's trades. A row's figures do not depend on which other rows are in the slice."""
    results = value_trades(trades, TradeResolver(settings.defaults), budget, settings.headers, advance)
    explain = None if settings.previous_market is None else explain_trades(trades, results, settings, budget)
    return PricedSlice(results, explain)


def assemble_book(
    book: Book, slices: Sequence[tuple[Ints, PricedSlice]], budget: Budget, revalued: Sequence[ScenarioPnl] = ()
) -> PricedBook:
    """Put slices together, each with its rows, and add up the totals and the scenarios."""
    trades, settings = book.trades, book.settings
    results = ResultTable.place([(rows, part.results) for rows, part in slices])
    summary = _summarise(book, results)
    # A row that has left the blotter still counts in its group's explain.
    with_closed = TradeTable.join([replace(trades, earlier=None), settings.closed]) if settings.closed else trades
    groups = group_trades(with_closed, settings.group_by) if settings.group_by else None
    if groups is not None:
        sums = add_up(trades, results, groups.codes[: len(trades)], len(groups.values))
        summary.groups = [Group(by=by, **vars(totals)) for by, (totals, _) in zip(groups.values, sums, strict=True)]
    if revalued:
        pnl = ScenarioPnl.join(revalued, scenario_groups(with_closed, settings).values, count_scenarios(settings))
        add_scenario_results(summary, settings, pnl)
    if settings.previous_market is None:
        return PricedBook(trades, results, summary)
    explain = ExplainTable.place([(rows, part.explain) for rows, part in slices if part.explain])
    _add_explain(summary, _with_closed_trades(explain, settings, budget), with_closed.ids, groups)
    return PricedBook(trades, results, summary, explain)


def _summarise(book: Book, results: ResultTable) -> BookSummary:
    """Return the totals of the whole book, with its hedge and its cash flows."""
    ((totals, unit_delta),) = add_up(book.trades, results, np.zeros(len(book.trades), np.int64), 1)
    summary = BookSummary(
        totals=totals,
        valuation_date=_valuation_date(book),
        cash_flows=results.cash_flows.by_day(),
        reading=book.settings.reading,
        warnings=book.settings.warnings,
        versions=Versions(**versions()),
    )
    if unit_delta is not None:
        summary.hedge = hedge_trades(unit_delta, totals.lots or {}, unmarked_forwards(results.greeks, book.trades))
    return summary


def _with_closed_trades(explain: ExplainTable, settings: BookSettings, budget: Budget) -> ExplainTable:
    """Return the explain of today's rows, and then of those that only the earlier blotter has."""
    if not settings.closed:
        return explain
    count, closed = len(explain.steps), explain_closed(settings.closed, settings, budget)
    return ExplainTable.place([(np.arange(count), explain), (count + np.arange(len(settings.closed)), closed)])


def _add_explain(summary: BookSummary, explain: ExplainTable, ids: Labels, groups: Labels | None) -> None:
    """Add the explain to a book's summary and to its groups, with a warning of whatever had to be assumed."""
    (summary.explain,) = add_up_explain(explain, np.zeros(len(ids), np.int64), 1)
    warnings = explain_warnings(explain, ids)
    summary.explain.note = " ".join(warnings) or None
    for warning in warnings:
        summary.warn(warning)
    if groups is not None and summary.groups:
        by_group = add_up_explain(explain, groups.codes, len(groups.values))
        for group, of_group in zip(summary.groups, by_group, strict=True):
            group.explain = of_group


def _valuation_date(book: Book) -> str | None:
    """Return the date that a file's rows give, or else that of the book's market; None if there are several."""
    of_rows = distinct_values(as_labels(book.trades.terms.column("valuation_date", len(book.trades))))
    of_market = book.settings.market.get("valuation_date")
    days = {str(day)[:10] for day in of_rows or [of_market] if day}
    with suppress(ValueError):  # the trades that read it have failed, and say why
        return str(date.fromisoformat(days.pop())) if len(days) == 1 else None
    return None


def _count_processes(book: Book, budget: Budget) -> int:
    trades, settings = book.trades, book.settings
    if len(trades) > _FEW_TRADES or budget.threads == 1:
        return min(budget.threads, len(trades) // _FEW_TRADES + 3)
    repeats = 1 + count_scenarios(settings) + 5 * (settings.previous_market is not None)
    resolver, seconds, many = TradeResolver(settings.defaults), 0.0, len(trades) >= 4 * budget.threads
    for row in range(len(trades)):
        months = pending_tasks(resolver.task(trades, row))
        if any(month.simulates for month in months) and not many:
            return 1  # a simulation uses every core by itself
        seconds += repeats * sum(0.01 if month.simulates else month.seconds(budget) for month in months)
        if seconds > _SECONDS_WORTH_A_FORK * budget.threads and many:
            break
    return max(min(budget.threads, len(trades), int(seconds / _SECONDS_WORTH_A_FORK)), 1)


def _share_out(trades: TradeTable, processes: int) -> list[Ints]:
    """Deal out blocks of rows that end together, since those may share a contract and its costly tables."""
    if processes == 1:
        return [np.arange(len(trades))]
    ends = [as_labels(trades.slots[name]).codes for name in ("period", "expiry") if name in trades.slots]
    blocks = np.array_split(np.lexsort([trades.templates.codes, *ends]), min(len(trades), _BLOCKS * processes))
    return [np.sort(np.concatenate(blocks[first::processes])) for first in range(processes)]
