"""What a book's P&L by scenario comes to: its ladder, its named scenarios, and its value at risk."""

import math
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.columns import cells_of
from asian_pricer.core.messages import Message
from asian_pricer.portfolio.book import BookSettings, HistoricalMoves
from asian_pricer.portfolio.risk.scenario_pnl import ScenarioPnl
from asian_pricer.schema.book_reply import BookSummary, GroupRisk, Histogram, Ladder, Risk, ScenarioOutcome
from asian_pricer.schema.book_request import Shifts

_BINS = 24


class _Block(NamedTuple):
    """The P&L in a run of scenarios. One that would leave a priced trade out has NaN."""

    book: Floats  # (scenarios,)
    by_group: Floats  # (groups, scenarios)
    failure: tuple[int, str] | None  # the first such scenario, and the reason


def add_scenario_results(summary: BookSummary, settings: BookSettings, pnl: ScenarioPnl) -> None:
    """Add `ladder`, `scenarios` and `risk` to a book's summary and to its groups, with any warnings."""
    (book, by_group), first = pnl.totals(), 0

    def take(count: int) -> _Block:
        nonlocal first
        start, first = first, first + count
        failures = [(index - start, reason) for index, reason in pnl.failures.items() if start <= index < first]
        return _Block(book[start:first], by_group[:, start:first], min(failures, default=None))

    if shifts := settings.shifts:
        _add_ladder(summary, shifts, take(len(shifts.price) * len(shifts.volatility)))
    if settings.scenarios:
        _add_named_scenarios(summary, settings.scenarios.names, take(len(settings.scenarios.names)))
    if settings.history:
        _add_value_at_risk(summary, settings.history, take(len(settings.history.names)))


def _add_ladder(summary: BookSummary, shifts: Shifts, pnl: _Block) -> None:
    values = np.reshape(summary.totals.value + pnl.book, (len(shifts.price), -1))
    summary.ladder = Ladder(price=shifts.price, volatility=shifts.volatility, values=[*map(cells_of, values)])
    if pnl.failure:
        _, reason = pnl.failure
        summary.ladder.note = note = Message(
            "incomplete_scenarios", "Some rungs of the ladder have no value: {reason}.", reason=reason
        )
        summary.warn(note)


def _add_named_scenarios(summary: BookSummary, names: list[str], pnl: _Block) -> None:
    def outcomes(figures: Floats) -> list[ScenarioOutcome]:
        return [ScenarioOutcome(name=name, pnl=figure) for name, figure in zip(names, cells_of(figures), strict=True)]

    summary.scenarios = outcomes(pnl.book)
    for group, figures in zip(summary.groups or (), pnl.by_group, strict=False):
        group.scenarios = outcomes(figures)
    if pnl.failure:
        index, reason = pnl.failure
        summary.warn(
            Message(
                "incomplete_scenarios",
                "Some scenarios have no P&L. In {scenario}: {reason}.",
                scenario=names[index],
                reason=reason,
            )
        )


def _add_value_at_risk(summary: BookSummary, history: HistoricalMoves, pnl: _Block) -> None:
    risk = summary.risk = Risk(
        confidence=history.confidence, es_confidence=history.es_confidence, dates=history.names, pnl=cells_of(pnl.book)
    )
    if pnl.failure:
        index, reason = pnl.failure
        day = history.names[index]
        risk.note = note = Message(
            "incomplete_scenarios",
            "There is no value at risk, as some moves cannot be applied. On {day}: {reason}.",
            day=day,
            reason=reason,
        )
        summary.warn(note)
        return
    if not summary.totals.priced:
        return
    tail = _worst(pnl.book, history.es_confidence)
    risk.var = _value_at_risk(pnl.book, history.confidence)
    risk.expected_shortfall = _mean_loss(pnl.book[tail])
    risk.histogram = pnl_histogram(pnl.book, risk.var)
    if failed := summary.totals.failed:
        risk.note = f"These figures leave out {failed:,} trades, which failed."
    for group, figures in zip(summary.groups or (), pnl.by_group, strict=False):
        group.risk = GroupRisk(
            var=_value_at_risk(figures, history.confidence),
            expected_shortfall=_mean_loss(figures[_worst(figures, history.es_confidence)]),
            contribution=_mean_loss(figures[tail]),
        )


def pnl_histogram(pnl: Floats, value_at_risk: float) -> Histogram:
    """Count the history's days by their P&L. One edge is at the value at risk."""
    width = float(np.ptp(pnl)) / _BINS or 1.0
    bins = np.ceil((pnl + value_at_risk) / width).astype(int)
    edges = width * np.arange(bins.min() - 1, bins.max() + 1) - value_at_risk
    return Histogram(edges=edges.tolist(), days=np.bincount(bins - bins.min()).tolist())


def _value_at_risk(pnl: Floats, confidence: float) -> float:
    """Return the least of the losses that lie beyond the confidence."""
    return _mean_loss(pnl[_worst(pnl, confidence)[-1:]])


def _worst(pnl: Floats, confidence: float) -> Ints:
    """Return the ceil(n (1 - confidence)) worst scenarios, the worst first."""
    count = math.ceil(round(len(pnl) * (1 - confidence), 9))  # 500 * (1 - 0.99) is a little over 5 in binary
    return pnl.argsort(kind="stable")[: max(count, 1)]


def _mean_loss(pnl: Floats) -> float:
    return 0.0 - math.fsum(pnl.tolist()) / len(pnl)
