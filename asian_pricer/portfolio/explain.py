"""P&L explain: the change in each trade's value since an earlier market, one kind of input at a time."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.budget import Budget
from asian_pricer.core.columns import (
    Labels,
    as_labels,
    as_numbers,
    exact_sums,
    group_rows,
    join_labels,
    merge_equal,
    rows_by_group,
)
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.fields import day_of
from asian_pricer.portfolio.book import BookSettings
from asian_pricer.portfolio.cash_flows import CashFlows
from asian_pricer.portfolio.market_blend import blend_markets
from asian_pricer.portfolio.resolver import TradeResolver, merge_markets
from asian_pricer.portfolio.results import ResultTable
from asian_pricer.portfolio.valuation import value_trades
from asian_pricer.pricing.scenario import Scenario
from asian_pricer.resolve.pinned_quotes import pin_json_quotes
from asian_pricer.schema.option import LINEAR_TYPES
from asian_pricer.schema.reply import Json
from asian_pricer.trades.table import TradeTable
from asian_pricer.trades.templates import Template

MARKET_STEPS = ("previous", "paid", "time", "prices", "volatilities", "rates", "other")
STEPS = (*MARKET_STEPS, "new_trades", "amended", "premiums", "closed")
STATUS = "status"  # among the terms of the earlier trades: new or amended, if a row is not held as it was
_OF_THE_DAY = ("time", "prices", "volatilities", "rates", "other", "new_trades", "amended")
_OTHER = {"correlation", "correlations", "futures_decorrelation", "mean_reversion", "model"}
# For each step after time: the fields that are still as they were.
_HELD = ({"volatility", "rate", "dividend_yield", *_OTHER}, {"rate", "dividend_yield", *_OTHER}, _OTHER)
_EARLIER = "earlier "


@dataclass(frozen=True)
class ExplainTable:
    steps: Floats  # by row, and each of STEPS
    failures: Labels  # why a trade could not be revalued
    lacks_premium: Flags  # a new or amended option that was taken as dealt at today's value

    @classmethod
    def zeros(cls, count: int) -> "ExplainTable":
        return cls(np.zeros((count, len(STEPS))), Labels.constant(None, count), np.zeros(count, bool))

    @classmethod
    def of_replies(cls, explains: list[Json | None]) -> "ExplainTable":
        steps = [[(explain or {}).get(name, 0.0) for name in STEPS] for explain in explains]
        return replace(cls.zeros(len(steps)), steps=np.array(steps, float))

    def step(self, name: str) -> Floats:
        return self.steps[:, STEPS.index(name)]

    def columns(self) -> dict[str, Floats]:
        return {name: self.step(name) for name in STEPS} | {"pnl": np.sum([*map(self.step, _OF_THE_DAY)], axis=0)}

    @classmethod
    def place(cls, parts: list[tuple[Ints, "ExplainTable"]]) -> "ExplainTable":
        order = np.concatenate([rows for rows, _ in parts]).argsort()
        failures = join_labels([part.failures for _, part in parts])
        lacks_premium = np.concatenate([part.lacks_premium for _, part in parts])
        return cls(np.concatenate([part.steps for _, part in parts])[order], failures[order], lacks_premium[order])


def explain_trades(trades: TradeTable, results: ResultTable, settings: BookSettings, budget: Budget) -> ExplainTable:
    """Explain the value of each trade that was priced. Each market step is a full revaluation on the earlier terms."""
    today, priced = settings.defaults.get("market") or {}, results.priced
    earlier = trades if trades.earlier is None else trades.earlier
    status = as_labels(earlier.terms.column(STATUS, len(trades)))
    is_new = priced & (status.where(lambda word: word == "new") | _traded_since(trades, earlier, settings))
    is_amended, held = priced & ~is_new & status.where(lambda word: word == "amended"), priced & ~is_new
    days = merge_equal(
        trades.templates.map(lambda template: _valuation_day(merge_markets(today, template.request.get("market"))))
    )
    parts = [(np.flatnonzero(~held), ExplainTable.zeros(int((~held).sum())))]
    for day, rows in zip(days.values, rows_by_group(days.codes), strict=False):
        if len(chosen := rows[held[rows]]):
            parts.append((chosen, _explain_day(trades[chosen], day, settings, budget)))
    table = ExplainTable.place(parts)

    values, premiums = np.nan_to_num(results.values), _premiums(trades, results.numbers["whole_size"])
    on_earlier_terms, earlier_premiums = np.where(is_new, 0.0, values), np.where(is_new, 0.0, premiums)
    if len(amended := np.flatnonzero(is_amended)):
        unchanged = _blend_own_markets(trades[amended], earlier[amended], settings.previous_market or {}, set(), None)
        revalued = value_trades(unchanged, TradeResolver(settings.defaults | {"greeks": None}), budget)
        on_earlier_terms[amended] = np.where(revalued.priced, revalued.values, values[amended])
        earlier_premiums[amended] = np.where(
            revalued.priced, _premiums(unchanged, revalued.numbers["whole_size"]), premiums[amended]
        )
    dealt, change = is_new | is_amended, values - on_earlier_terms
    lacks_premium = dealt & np.isnan(premiums - earlier_premiums)
    table.step("other")[:] = on_earlier_terms - table.steps.sum(axis=1)
    table.step("premiums")[dealt] = np.where(lacks_premium, change, premiums - earlier_premiums)[dealt]
    for name, marked in (("new_trades", is_new), ("amended", is_amended)):
        table.step(name)[marked] = (change - table.step("premiums"))[marked]
    return replace(table, lacks_premium=lacks_premium)


def explain_closed(closed: TradeTable, settings: BookSettings, budget: Budget) -> ExplainTable:
    earlier = Scenario(settings.previous_market)
    results = value_trades(closed, TradeResolver({"method": settings.defaults.get("method")}, earlier), budget)
    table, values = ExplainTable.zeros(len(closed)), np.nan_to_num(results.values)
    table.step("previous")[:], table.step("closed")[:] = values, -values
    return replace(table, failures=results.labels["error"].map(lambda error: error and error["detail"]))


def _traded_since(trades: TradeTable, earlier: TradeTable, settings: BookSettings) -> Flags:
    def ordinals(days: Labels) -> Floats:
        return as_numbers(days.map(lambda day: day and day.toordinal()))

    market = settings.previous_market or {}
    then = earlier.templates.map(lambda template: _valuation_day(merge_markets(market, template.request.get("market"))))
    return ordinals(
        as_labels(trades.option_field("trade_date")).map(lambda day: _valuation_day({"valuation_date": day}))
    ) > ordinals(then)


def _premiums(trades: TradeTable, whole_sizes: Floats) -> Floats:
    """Return what was paid for each trade, or NaN for an option with no premium."""

    def is_linear(template: Template) -> bool:
        option = template.request.get("option")
        legs = (option.get("structure") or [option]) if isinstance(option, dict) else None
        return isinstance(legs, list) and all(
            isinstance(leg, dict) and str(leg.get("type")).lower() in LINEAR_TYPES for leg in legs
        )

    premiums = as_numbers(trades.option_field("premium"))
    return np.where(trades.templates.where(is_linear), np.nan_to_num(premiums), premiums) * whole_sizes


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
    sticky_market = pin_json_quotes(earlier_market)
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
    table, steps = ExplainTable.zeros(len(trades)), np.column_stack([valued[0].values, paid, np.diff(values)])
    table.steps[revalued, : steps.shape[1]] = steps[revalued]
    return replace(table, failures=failures)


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
            held_market = pin_json_quotes(merge_markets(earlier_market, before.get("market") or {}))
            market = blend_markets(market, held_market, held, day, whole=False)
        templates.append(Template(before | {"market": market}))
    slots = trades.slots | {_EARLIER + name: column for name, column in earlier.slots.items()}
    return replace(earlier, templates=Labels(pairs, templates), slots=slots)


def add_up_explain(explain: ExplainTable, groups: Ints, count: int) -> list[Json]:
    """Return the fields of Explain for each group."""
    sums = {name: exact_sums(column, groups, count).tolist() for name, column in explain.columns().items()}
    return [dict(zip(sums, figures, strict=True)) for figures in zip(*sums.values(), strict=True)]


def explain_note(explain: ExplainTable, ids: Labels) -> Json:
    notes = []
    if len(failed := np.flatnonzero(explain.failures.where(bool))):
        first = f"{ids.at(failed[0])}: {explain.failures.at(failed[0])}"
        notes.append(
            f'Of the trades, {len(failed):,} could not be revalued and went whole into "other". The first is {first}'
        )
    if len(unpaid := np.flatnonzero(explain.lacks_premium)):
        notes.insert(
            0,
            f"Of the new or amended options, {len(unpaid):,} have no premium and were taken as dealt at "
            f"today's value. The first is {ids.at(unpaid[0])}.",
        )
    return {"note": " ".join(notes)} if notes else {}
