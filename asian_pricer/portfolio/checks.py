"""Checks that span a whole book. They run once, before the book is cut, so that no order or cut can change them."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from asian_pricer.core.columns import distinct_values
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.messages import Message
from asian_pricer.model.problem import Problem
from asian_pricer.portfolio.book import Book, Defaults
from asian_pricer.portfolio.resolver import TradeResolver
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.resolve.seasoning import AMBIGUOUS_HISTORY
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable


def check_book(book: Book) -> None:
    """Fail the trades that contradict each other, and warn of a total that mixes currencies."""
    book.trades = _check_undated_histories(book.trades, book.settings.market, book.settings.warnings)
    if book.trades.earlier is not None:
        book.trades = replace(
            book.trades, earlier=_check_undated_histories(book.trades.earlier, book.settings.previous_market, [])
        )
    options = [template.option for template in distinct_values(book.trades.templates)]
    if len({_currency_of(option) for option in options if option}) > 1:
        book.settings.warnings.append(
            Message(
                "mixed_currencies",
                "The total may add mixed currencies: the trades differ in their conversion, or in settling in a "
                "base currency. Set group_by for a total of each.",
            )
        )


def _check_undated_histories(trades: TradeTable, market: Json | None, warnings: list[Message]) -> TradeTable:
    """Fail the trades that read one undated history for different fixings, and warn of those that have been paid.

    One average, or one list of prices, cannot be the history of two different schedules.
    """
    named = (market or {}).get("underlyings")
    if not isinstance(named, dict) or not any(map(_has_undated_history, named.values())):
        return trades
    resolver = TradeResolver(Defaults(market=market))
    readers: dict[str, dict[object, list[int]]] = defaultdict(lambda: defaultdict(list))
    of_paid_trades: dict[str, dict[object, int]] = defaultdict(dict)
    shares_market = trades.templates.where(lambda template: "underlyings" not in template.market)
    for row in within_deadline(np.flatnonzero(shares_market & ~trades.errors.where(bool)).tolist(), "trades"):
        trade = resolver.resolve_shared(trades.templates.at(row), trades.values_at(row))
        for period in trade.periods if trade else ():
            for field, cover in period.resolved.undated_reads.items():
                readers[field][cover].append(row)
            if isinstance(period.resolved.settled, Problem):
                for field, cover in period.resolved.undated_covers.items():
                    of_paid_trades[field].setdefault(cover, row)
    for field, paid in of_paid_trades.items():
        if len(paid.keys() | readers[field].keys()) > 1:
            warnings.append(
                Message(
                    "doubtful_pnl",
                    "{field} has no dates, and trades with different past fixings share it. So the pnl of those that "
                    "have been paid, such as {first}, may be wrong. Give prices by date.",
                    field=field,
                    first=printable(trades.ids.at(min(paid.values()))),
                )
            )
    for field, by_cover in readers.items():
        if len(by_cover) > 1:
            trades = trades.with_error(np.concatenate([*by_cover.values()]), field, AMBIGUOUS_HISTORY)
    return trades


def _has_undated_history(underlying: Any) -> bool:
    past = underlying.get("past_fixings") if isinstance(underlying, dict) else None
    return isinstance(past, dict) and not isinstance(past.get("prices"), dict)


def _currency_of(option: Json) -> str:
    """Return a label for what a trade pays in, which is blank for its underlying's own currency.

    No trade names its currency, but its terms can show that two differ.
    """
    if isinstance(conversion := option.get("conversion"), dict):
        return f"converted by {conversion.get('underlying')}".lower()
    return f"the base of {option.get('underlying')}".lower() if str(option.get("settlement")).lower() == "base" else ""
