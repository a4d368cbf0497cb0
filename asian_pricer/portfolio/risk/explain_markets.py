"""The markets that P&L explain steps through. Each brings some fields of today's, and holds the rest."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
from pydantic_core import to_jsonable_python

from asian_pricer.core.columns import Labels, group_rows
from asian_pricer.portfolio.book import Defaults
from asian_pricer.portfolio.resolver import TradeResolver, merge_markets
from asian_pricer.portfolio.trades.templates import Slot, Template, with_value
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.pricing.shortcuts import EXPLAIN_STEPS
from asian_pricer.resolve.names import find_name
from asian_pricer.resolve.pinned_quotes import pin_json_quotes
from asian_pricer.resolve.roll_forward import drop_passed_pillars
from asian_pricer.schema.market import Market
from asian_pricer.schema.periods import read_period
from asian_pricer.schema.reply import Json

# The fields of a market, an underlying or a contract that each step brings. Any other field comes last, in `other`.
# What a price means, and which contracts there are, come with the prices.
FIELDS_BY_STEP = {
    "prices": {"spot", "forward", "price", "forwards", "past_fixings", "dividends", "valuation_date", "day_count"}
    | {"underlyings", "assets", "futures", "swaps", "month", "expiry", "product", "calendar", "current_month"}
    | {"spot_lag", "lot_size", "unit", "currency"},
    "volatilities": {"volatility", "volatility_of", "option_expiry"},
    "rates": {"rate", "dividend_yield"},
}
_REQUIRED = {"volatility", "rate"}  # so one that is new has nothing to be held at
_HOLD_SMILES = {"volatility", "underlyings", "assets", "futures"}
_EARLIER = "earlier "
_DEFAULTS = Market.model_construct().model_dump(exclude_none=True)


class ExplainMarkets:
    """The book's market at each step from the earlier one to today's, and the rows' own markets with it."""

    def __init__(self, trades: TradeTable, today: Json, earlier_market: Json, day: date | None) -> None:
        """`day` is today's date for these trades. Each is revalued on its earlier terms."""
        self._today, self._day = today, day
        self._pinned = pin_json_quotes(earlier_market)
        self._earlier = earlier = trades if trades.earlier is None else trades.earlier
        self._slots = trades.slots | {_EARLIER + name: column for name, column in earlier.slots.items()}
        resolver = TradeResolver(Defaults(market=earlier_market))
        by_row = earlier.templates.where(lambda template: _needs_its_own_numbers(template, resolver))
        keys = [trades.templates.codes, earlier.templates.codes, np.arange(len(trades)) * by_row]
        self._groups, firsts = group_rows(keys, len(trades))
        self._own = [
            _OwnMarkets(trades.templates.at(row), earlier, row, earlier_market, is_whole=bool(by_row[row]))
            for row in firsts.tolist()
        ]

    def after(self, step: str) -> tuple[TradeTable, Json]:
        """Return the trades and the book's market once a step has been taken. After `other` it is today's."""
        steps = [*FIELDS_BY_STEP]
        brought = None
        if step in FIELDS_BY_STEP:
            brought = set[str]().union(*(FIELDS_BY_STEP[taken] for taken in steps[: steps.index(step) + 1]))
        templates = [own.template_with(self._today, brought, self._day) for own in self._own]
        trades = replace(self._earlier, templates=Labels(self._groups, templates), slots=self._slots)
        return trades, blend_markets(self._today, self._pinned, brought, self._day)


def _needs_its_own_numbers(template: Template, resolver: TradeResolver) -> bool:
    """Return whether a template's rows cannot share their earlier market, once its quotes are pinned."""
    if not template.market:
        return False
    sample = resolver.sample(template)
    return sample is not None and not EXPLAIN_STEPS.claims(sample.trade_uses)


class _OwnMarkets:
    """What some rows add to the book's market, today and earlier."""

    def __init__(self, today: Template, earlier: TradeTable, row: int, shared: Json, *, is_whole: bool) -> None:
        """`shared` is the book's earlier market. If `is_whole`, every field of that may depend on the row's numbers."""
        template: Template = earlier.templates.at(row).with_prefix(_EARLIER)
        self._template, self._now = template.without_greeks(), today.market
        own = template.market
        self._fields = None if is_whole else {*self._now, *own}
        self._then = merge_markets(shared, own)
        if is_whole or _HOLD_SMILES & {name for name, value in own.items() if not isinstance(value, Slot)}:
            self._then = pin_json_quotes(merge_markets(shared, earlier.request(row).get("market")))
            for path, column in template.slots.items():
                if path[0] == "market":
                    self._then = with_value(self._then, path[1:], Slot(column))

    def template_with(self, shared: Json, brought: set[str] | None, day: date | None) -> Template:
        """Return the earlier terms, with their own market at a step. `shared` is the book's market of today."""
        if brought is None or self._fields == set():
            return self._template.with_market(self._now or None)
        blend = blend_markets(merge_markets(shared, self._now), self._then, brought, day)
        # A field that the blend lacks is written as its default, so that the book's does not take its place.
        market = {name: blend.get(name, _DEFAULTS.get(name)) for name in self._fields or blend}
        return self._template.with_market(market)


def blend_markets(now: Any, then: Any, brought: set[str] | None, day: date | None) -> Any:
    """Return a market, an underlying or a contract with these fields as they are today, and the rest as they were."""
    now, then = (
        part if isinstance(part, dict) else to_jsonable_python(part, exclude_none=True) for part in (now, then)
    )
    if brought is None or not isinstance(now, dict) or not isinstance(then, dict):
        return now
    blend = {name: value for name, value in now.items() if name in brought or name in _REQUIRED}
    for name, value in then.items():
        if name not in brought and value is not None:
            blend[name] = drop_passed_pillars(value, day)
    if isinstance(named := now.get("underlyings"), dict) and isinstance(before := then.get("underlyings"), dict):
        blend["underlyings"] = {
            name: blend_markets(underlying, before.get(find_name(name, before)), brought, day)
            for name, underlying in named.items()
        }
    for name in ("futures", "swaps", "assets"):
        if isinstance(now.get(name), list) and isinstance(then.get(name), list):
            by_label = {_label(entry, index): entry for index, entry in enumerate(then[name])}
            blend[name] = [
                blend_markets(entry, by_label.get(_label(entry, index)), brought, day)
                for index, entry in enumerate(now[name])
            ]
    return blend


def _label(entry: Any, index: int) -> Any:
    """Return what a future keeps from day to day: its month, or the date of its expiry."""
    month, expiry = (entry.get(name) if isinstance(entry, dict) else None for name in ("month", "expiry"))
    if isinstance(month, str) and (period := read_period(month)):
        return period.months
    return index if isinstance(expiry, int | float | None) else str(expiry)[:10]
