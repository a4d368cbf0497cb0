"""P&L explain: the change in each trade's value since an earlier market, one kind of input at a time."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.budget import Budget
from asian_pricer.core.columns import (
    Labels,
    as_labels,
    as_numbers,
    choose,
    exact_sums,
    is_given,
    join_labels,
    merge_equal,
    rows_by_group,
    sum_by_group,
)
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.fields import day_of
from asian_pricer.core.messages import Message
from asian_pricer.portfolio.book import BookSettings, Defaults
from asian_pricer.portfolio.cash_flows import CashFlows, PaidSince
from asian_pricer.portfolio.resolver import TradeResolver, merge_markets
from asian_pricer.portfolio.results import ResultTable
from asian_pricer.portfolio.risk.explain_markets import FIELDS_BY_STEP, ExplainMarkets
from asian_pricer.portfolio.trades.templates import Template
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.portfolio.valuation import value_trades
from asian_pricer.pricing.scenario import Scenario
from asian_pricer.schema.book_reply import Explain
from asian_pricer.schema.option import LINEAR_TYPES
from asian_pricer.schema.reply import Json

MARKET_STEPS = ("previous", "paid", "time", "prices", "volatilities", "rates", "other")
STEPS = (*MARKET_STEPS, "new_trades", "amended", "premiums", "closed")
STATUS = "status"  # among the terms of the earlier trades: new or amended, if a row is not held as it was
_OF_THE_DAY = ("time", "prices", "volatilities", "rates", "other", "new_trades", "amended")


# By code, what a warning says of the trades that each doubt applies to.
_DOUBTS = {
    "no_premium": "Of the new or amended options, {count:,} have no premium and were taken as dealt at today's value.",
    "no_earlier_value": "Of the trades, {count:,} could not be revalued on the earlier date. They were taken as "
    "unchanged, so the day's P&L leaves them out.",
    "no_step": 'Of the trades, {count:,} could not be revalued at every step, so some of their change is in "other".',
    "no_payment": "Of the trades, {count:,} have been paid an amount that their history does not show, so the day's "
    "P&L leaves out its last move.",
    "dated_later": "Of the trades, {count:,} have a trade date after today. They were taken as held on both dates.",
    "failed_today": "Of the trades, {count:,} failed today, so the earlier value and the day's P&L leave them out.",
    "left_the_blotter": "Of the earlier trades, {count:,} are no longer in the blotter. Their value is in "
    '"closed", and what they were closed at is in no P&L.',
}


@dataclass(frozen=True)
class ExplainTable:
    steps: Floats  # by row, and each of STEPS
    doubts: dict[str, Labels]  # for each of _DOUBTS, by row: why it applies, or None

    @classmethod
    def zeros(cls, count: int) -> "ExplainTable":
        return cls(np.zeros((count, len(STEPS))), dict.fromkeys(_DOUBTS, Labels.constant(None, count)))

    @classmethod
    def of_replies(cls, explains: list[Json | None]) -> "ExplainTable":
        steps = [[(explain or {}).get(name, 0.0) for name in STEPS] for explain in explains]
        return replace(cls.zeros(len(steps)), steps=np.array(steps, float))

    def step(self, name: str) -> Floats:
        """Return one step's figure for each row, as a view that may be written to."""
        return self.steps[:, STEPS.index(name)]

    def with_doubt(self, name: str, rows: Flags) -> "ExplainTable":
        return replace(self, doubts=self.doubts | {name: self.doubts[name].put(rows, "")})

    def columns(self) -> dict[str, Floats]:
        """Return the fields of Explain, each with a figure for each row."""
        return {name: self.step(name) for name in STEPS} | {"pnl": np.sum([*map(self.step, _OF_THE_DAY)], axis=0)}

    @classmethod
    def place(cls, parts: list[tuple[Ints, "ExplainTable"]]) -> "ExplainTable":
        """Put each part's rows at its indices."""
        order = np.concatenate([rows for rows, _ in parts]).argsort()
        doubts = {name: join_labels([part.doubts[name] for _, part in parts])[order] for name in _DOUBTS}
        return cls(np.concatenate([part.steps for _, part in parts])[order], doubts)


def explain_trades(trades: TradeTable, results: ResultTable, settings: BookSettings, budget: Budget) -> ExplainTable:
    """Explain each priced trade's value: by the market's moves if it was held, and then by its dealing."""
    today, count = settings.market, len(trades)
    earlier = trades if trades.earlier is None else trades.earlier
    status = as_labels(earlier.terms.column(STATUS, count))
    is_dated_later = _traded_after(trades, trades, today)
    is_new = status.where(lambda word: word == "new") | (_traded_since(trades, earlier, settings) & ~is_dated_later)
    is_new &= results.priced
    is_held = results.priced & ~is_new
    is_amended = is_held & status.where(lambda word: word == "amended")
    days = merge_equal(trades.templates.map(lambda template: _valuation_day(merge_markets(today, template.market))))
    now = _Position.of(trades, results)
    held = _Position(*np.where(is_held, now, 0.0))  # today, on the earlier terms
    parts = [(np.flatnonzero(~is_held), ExplainTable.zeros(int((~is_held).sum())))]
    for day, of_day in zip(days.values, rows_by_group(days.codes), strict=False):
        if not len(rows := of_day[is_held[of_day]]):
            continue
        steps = _MarketSteps(trades[rows], day, settings, budget)
        flows = results.cash_flows.of_rows(rows)
        if is_amended[rows].any():
            unchanged, revalued = steps.today_on_earlier_terms()
            flows = revalued.cash_flows
            found = is_amended[rows] & revalued.priced
            for column, on_earlier_terms in zip(held, _Position.of(unchanged, revalued), strict=True):
                column[rows[found]] = on_earlier_terms[found]
        parts.append((rows, steps.explain(held.value[rows], flows)))
    table = _add_dealing(ExplainTable.place(parts), now, held, is_new, is_amended)
    return table.with_doubt("dated_later", is_held & is_dated_later).with_doubt("failed_today", ~results.priced)


class _Position(NamedTuple):
    """By row, what a trade's P&L since it was done is made of."""

    value: Floats
    paid: Floats  # NaN if the history does not show it
    premium: Floats  # NaN for an option with none

    @classmethod
    def of(cls, trades: TradeTable, results: ResultTable) -> "_Position":
        paid = sum_by_group(results.cash_flows.paid, results.cash_flows.rows, len(trades))
        return cls(np.nan_to_num(results.values), paid, _premiums(trades, results.numbers["whole_size"]))


def _add_dealing(
    table: ExplainTable, now: _Position, held: _Position, is_new: Flags, is_amended: Flags
) -> ExplainTable:
    """Add what new trades and changes of terms brought, beyond the position that was held."""
    is_dealt = is_new | is_amended
    paid, premiums = now.paid - held.paid, now.premium - held.premium
    gain = now.value - held.value + np.nan_to_num(paid)
    lacks_premium = is_dealt & np.isnan(premiums)
    table.step("paid")[is_dealt] -= np.nan_to_num(paid)[is_dealt]
    table.step("premiums")[is_dealt] = np.where(lacks_premium, gain, premiums)[is_dealt]
    for name, marked in (("new_trades", is_new), ("amended", is_amended)):
        table.step(name)[marked] = (gain - table.step("premiums"))[marked]
    return table.with_doubt("no_premium", lacks_premium).with_doubt("no_payment", is_dealt & np.isnan(paid))


class _MarketSteps:
    """Revalues trades that were held, on their earlier terms, in each market from the earlier one to today's."""

    def __init__(self, trades: TradeTable, day: date | None, settings: BookSettings, budget: Budget) -> None:
        self._earlier_market = settings.previous_market or {}
        self._markets = ExplainMarkets(trades, settings.market, self._earlier_market, day)
        earlier = trades if trades.earlier is None else trades.earlier
        without_greeks = earlier.templates.map(Template.without_greeks)
        self._earlier = replace(earlier, templates=without_greeks)
        self._day, self._method, self._budget = day, settings.defaults.method, budget

    def today_on_earlier_terms(self) -> tuple[TradeTable, ResultTable]:
        trades, market = self._markets.after("other")
        return trades, self._value(trades, Scenario(market))

    def explain(self, values: Floats, flows: CashFlows) -> ExplainTable:
        """Return the market's steps, given today's value of each trade and its months.

        A step is the change in the value and in the cash that has been paid. So what a month gains between its earlier
        mark and its payment stays in the steps, and `paid` takes out only the cash.
        """
        table, before = ExplainTable.zeros(len(values)), self._value(self._earlier, Scenario(self._earlier_market))
        table.step("previous")[:] = np.where(before.priced, before.values, values)
        cash = PaidSince(before.cash_flows, len(values))
        worth, is_going, failures = before.values, before.priced, Labels.constant(None, len(values))
        for step in within_deadline(("time", *FIELDS_BY_STEP), "previous_market"):
            after = self._value_after(step)
            failures = as_labels(choose(is_going & ~after.priced, _failures(after), failures))
            is_going = is_going & after.priced
            worth_after = np.where(is_going, after.values + cash.update(after.cash_flows), worth)
            table.step(step)[before.priced] = (worth_after - worth)[before.priced]
            worth = worth_after
        paid = cash.update(flows)
        table.step("other")[before.priced] = (values + paid - worth)[before.priced]
        table.step("paid")[:] = -paid
        doubts = {"no_earlier_value": _failures(before), "no_step": failures}
        return replace(table, doubts=table.doubts | doubts).with_doubt("no_payment", cash.is_estimated)

    def _value_after(self, step: str) -> ResultTable:
        """Revalue the trades in the market that a step leads to."""
        if step == "time":
            return self._value(self._earlier, Scenario(self._earlier_market, self._day, fixes_at_forwards=True))
        trades, market = self._markets.after(step)
        return self._value(trades, Scenario(market))

    def _value(self, trades: TradeTable, scenario: Scenario) -> ResultTable:
        return value_trades(trades, TradeResolver(Defaults(method=self._method), scenario), self._budget)


def _failures(results: ResultTable) -> Labels:
    """Return why each row failed, or None."""
    return results.labels["error"].map(lambda error: error and error["detail"])


def explain_closed(closed: TradeTable, settings: BookSettings, budget: Budget) -> ExplainTable:
    """Explain the trades that only the earlier blotter has. Their earlier value leaves the book."""
    earlier = Scenario(settings.previous_market)
    results = value_trades(closed, TradeResolver(Defaults(method=settings.defaults.method), earlier), budget)
    table, values = ExplainTable.zeros(len(closed)), np.nan_to_num(results.values)
    table.step("previous")[:], table.step("closed")[:] = values, -values
    table = replace(table, doubts=table.doubts | {"no_earlier_value": _failures(results)})
    return table.with_doubt("left_the_blotter", values != 0)


def _traded_since(trades: TradeTable, earlier: TradeTable, settings: BookSettings) -> Flags:
    """Return the rows that were dealt after the earlier date, by today's blotter and by any earlier one."""
    market = settings.previous_market or {}
    had_no_date = ~is_given(earlier.option_field("trade_date"))
    return _traded_after(trades, earlier, market) & (had_no_date | _traded_after(earlier, earlier, market))


def _traded_after(trades: TradeTable, valued: TradeTable, market: Json) -> Flags:
    """Return the rows whose trade date is after the day on which the same row of `valued` is valued in this market."""

    def ordinals(days: Labels) -> Floats:
        return as_numbers(days.map(lambda day: day and day.toordinal()))

    dealt_on = as_labels(trades.option_field("trade_date")).map(lambda day: _valuation_day({"valuation_date": day}))
    markets = valued.templates.map(lambda template: merge_markets(market, template.market))
    return ordinals(dealt_on) > ordinals(markets.map(_valuation_day))


def _premiums(trades: TradeTable, whole_sizes: Floats) -> Floats:
    """Return what was paid for each trade, or NaN for an option with no premium."""

    def is_linear(template: Template) -> bool:
        return all(str(leg.get("type")).lower() in LINEAR_TYPES for leg in template.legs or [template.option])

    premiums = as_numbers(trades.option_field("premium"))
    return np.where(trades.templates.where(is_linear), np.nan_to_num(premiums), premiums) * whole_sizes


def _valuation_day(market: object) -> date | None:
    """Return a market's valuation date, or None if it has none that can be read."""
    with suppress(ValueError):
        return day_of(
            market.get("valuation_date") if isinstance(market, dict) else getattr(market, "valuation_date", None)
        )
    return None


def add_up_explain(explain: ExplainTable, groups: Ints, count: int) -> list[Explain]:
    """Return the explain of each group."""
    sums = {name: exact_sums(column, groups, count).tolist() for name, column in explain.columns().items()}
    return [
        Explain.model_validate(dict(zip(sums, figures, strict=True))) for figures in zip(*sums.values(), strict=True)
    ]


def explain_warnings(explain: ExplainTable, ids: Labels) -> list[Message]:
    """Return a warning for each thing that had to be assumed."""
    warnings = []
    for name, sentence in _DOUBTS.items():
        if len(rows := np.flatnonzero(is_given(explain.doubts[name]))):
            reason = explain.doubts[name].at(rows[0])
            template = sentence + (" The first is {first}: {reason}." if reason else " The first is {first}.")
            about = {"count": len(rows), "first": ids.at(rows[0]), "reason": reason or None}
            warnings.append(Message(name, template, **about))
    return warnings
