"""P&L explain: the change in each trade's value since an earlier market, one kind of input at a time."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.budget import Budget
from asian_pricer.core.columns import Labels, exact_sums, group_rows, join_labels, merge_equal, rows_by_group
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.fields import day_of
from asian_pricer.portfolio.book import BookSettings
from asian_pricer.portfolio.market_blend import blend_markets
from asian_pricer.portfolio.resolver import TradeResolver, merge_markets
from asian_pricer.portfolio.results import CashFlows, ResultTable
from asian_pricer.portfolio.valuation import value_trades
from asian_pricer.pricing.scenario import Scenario
from asian_pricer.resolve.sticky_strike import json_to_sticky_strike
from asian_pricer.schema.reply import Json
from asian_pricer.trades.table import TradeTable
from asian_pricer.trades.templates import Template

STEPS = ("previous", "paid", "time", "prices", "volatilities", "rates", "other")
_OTHER = {"correlation", "correlations", "futures_decorrelation", "mean_reversion", "model"}
# For each step after time: the fields that are still as they were.
_HELD = ({"volatility", "rate", "dividend_yield", *_OTHER}, {"rate", "dividend_yield", *_OTHER}, _OTHER)
_EARLIER = "earlier "


@dataclass(frozen=True)
class ExplainTable:
    steps: Floats  # by row, and each of STEPS but the last
    failures: Labels  # why a trade could not be revalued

    @classmethod
    def place(cls, parts: list[tuple[Ints, "ExplainTable"]]) -> "ExplainTable":
        order = np.concatenate([rows for rows, _ in parts]).argsort()
        failures = join_labels([part.failures for _, part in parts])
        return cls(np.concatenate([part.steps for _, part in parts])[order], failures[order])


def explain_trades(trades: TradeTable, results: ResultTable, settings: BookSettings, budget: Budget) -> ExplainTable:
    """Revalue the trades that were priced. Each step is a full revaluation."""
    today = settings.defaults.get("market") or {}
    days = trades.templates.map(lambda template: _valuation_day(merge_markets(today, template.request.get("market"))))
    days, priced = merge_equal(days), results.priced
    failed = np.flatnonzero(~priced)
    parts = [(failed, ExplainTable(np.zeros((len(failed), len(STEPS) - 1)), Labels.constant(None, len(failed))))]
    for day, rows in zip(days.values, rows_by_group(days.codes), strict=False):
        if priced[rows].any():
            parts.append((rows[priced[rows]], _explain_day(trades[rows[priced[rows]]], day, settings, budget)))
    return ExplainTable.place(parts)


def _valuation_day(market: object) -> date | None:
    with suppress(ValueError):
        return day_of(
            market.get("valuation_date") if isinstance(market, dict) else getattr(market, "valuation_date", None)
        )
    return None


def _explain_day(trades: TradeTable, day: date | None, settings: BookSettings, budget: Budget) -> ExplainTable:
    today, earlier_market = settings.defaults.get("market") or {}, settings.previous_market or {}
    earlier = trades if trades.earlier is None else trades.earlier
    earlier = replace(earlier, templates=earlier.templates.map(lambda t: Template(t.request | {"greeks": None})))
    stages = [(earlier, Scenario(earlier_market)), (earlier, Scenario(earlier_market, day, fixes_at_forwards=True))]
    sticky_market = json_to_sticky_strike(earlier_market)
    for held in _HELD:
        blended = _blend_own_markets(trades, earlier, earlier_market, held, day)
        stages.append((blended, Scenario(blend_markets(today, sticky_market, held, day))))
    defaults = {"method": settings.defaults.get("method")}
    valued = [
        value_trades(table, TradeResolver(defaults, scenario), budget)
        for table, scenario in within_deadline(stages, "previous_market")
    ]

    failures = Labels.constant(None, len(trades))
    for stage in reversed(valued):
        details = stage.labels["error"].map(lambda error: error and error["detail"])
        failures = Labels(
            np.where(stage.priced, failures.codes, len(failures.values) + details.codes),
            failures.values + details.values,
        )
    revalued = ~failures.where(bool)
    before, aged = (
        CashFlows._make(column[revalued[flows.rows]] for column in flows)
        for flows in (valued[0].cash_flows, valued[1].cash_flows)
    )
    paid = -np.bincount(before.rows, before.values * (aged.payments < 0), len(trades))
    values = np.column_stack([valued[0].values + paid, *(stage.values for stage in valued[1:])])
    return ExplainTable(
        np.where(revalued[:, None], np.column_stack([valued[0].values, paid, np.diff(values)]), 0.0), failures
    )


def _blend_own_markets(
    trades: TradeTable, earlier: TradeTable, earlier_market: Json, held: set[str], day: date | None
) -> TradeTable:
    """Return the earlier terms, each in its own market of today but for the fields that are held."""
    pairs, firsts = group_rows([trades.templates.codes, earlier.templates.codes], len(trades))
    templates = []
    for row in firsts.tolist():
        market, before = (
            trades.templates.at(row).request.get("market"),
            earlier.templates.at(row).with_prefix(_EARLIER).request,
        )
        if market:
            held_market = json_to_sticky_strike(merge_markets(earlier_market, before.get("market") or {}))
            market = blend_markets(market, held_market, held, day, whole=False)
        templates.append(Template(before | {"market": market}))
    slots = trades.slots | {_EARLIER + name: column for name, column in earlier.slots.items()}
    return replace(earlier, templates=Labels(pairs, templates), slots=slots)


def explain_reply(explain: ExplainTable, ids: Labels, value: float) -> Json:
    """Return the fields of Explain."""
    whole = np.zeros(len(ids), np.int64)
    steps = {step: exact_sums(column, whole, 1).item() for step, column in zip(STEPS, explain.steps.T, strict=False)}
    reply: Json = steps | {"other": math.fsum([value, *(-change for change in steps.values())])}
    if len(failed := np.flatnonzero(explain.failures.where(bool))):
        first = f"{ids.at(failed[0])}: {explain.failures.at(failed[0])}"
        reply["note"] = (
            f'Of the trades, {len(failed):,} could not be revalued and went whole into "other". The first is {first}'
        )
    return reply
