"""The earlier markets of JSON trades that have a market of their own, for a P&L explain."""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import Annotated, Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from asian_pricer.core.messages import Message
from asian_pricer.portfolio.book import Book
from asian_pricer.portfolio.trades.from_json import table_of_trades
from asian_pricer.portfolio.trades.storage import NO_EARLIER_PRICE
from asian_pricer.schema.market import Market
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

_PRICE_FIELDS = {"spot", "forward", "futures", "assets", "underlyings"}


def add_earlier_json_trades(book: Book, trades: list[Any]) -> None:
    """Give each trade that has a market of its own the earlier one, and warn of what had to be assumed."""
    settings = book.settings
    if settings.previous_market is None:
        if not any(isinstance(trade, dict) and trade.get("previous_market") for trade in trades):
            return
        settings.previous_market = {}
    shared, earlier = settings.market, list(trades)
    with_own_price, held_still = [], []
    for row, trade in enumerate(trades):
        if not isinstance(trade, dict):
            continue
        if trade.get("previous_market") is not None:
            earlier[row] = trade | {"market": trade["previous_market"]}
        elif isinstance(market := trade.get("market"), dict):
            # What only repeats the book's market moves with it, and so does the date.
            differing = {name: value for name, value in market.items() if not _repeats(name, value, shared)}
            differing.pop("valuation_date", None)
            earlier[row] = trade | {"market": differing}
            if differing.keys() & _PRICE_FIELDS:
                with_own_price.append(row)
            elif differing.keys() - {"day_count"}:
                held_still.append(row)
    if any(then is not now for then, now in zip(earlier, trades, strict=True)):
        table = table_of_trades(earlier).with_error(np.array(with_own_price, np.int64), "", NO_EARLIER_PRICE)
        book.trades = replace(book.trades, earlier=table)
    if held_still:
        first = printable(book.trades.ids.at(held_still[0]))
        settings.warnings.append(
            Message(
                "incomplete_explain",
                "{count:,} of the trades, such as {first}, have market fields of their own, and were revalued as "
                "if those had not changed. Give each a previous_market.",
                count=len(held_still),
                first=first,
            )
        )


def _repeats(name: str, value: Any, shared: Json) -> bool:
    """Return whether a field of a trade's market means what the book's does, however either is written."""
    if name not in Market.model_fields:
        return False
    of_the_book = shared.get(name, Market.model_fields[name].get_default(call_default_factory=True))
    if value == of_the_book:
        return True
    if value is None or of_the_book is None or isinstance(value, int | float):
        return False
    with suppress(ValidationError):  # the trade fails when it is priced, and says why
        own, common = (_validator(name).validate_python(given) for given in (value, of_the_book))
        if name == "underlyings":
            return all(underlying == common.get(key) for key, underlying in own.items())
        return bool(own == common)
    return False


@cache
def _validator(name: str) -> TypeAdapter[Any]:
    field = Market.model_fields[name]
    annotation: Any = Annotated[field.annotation, None, *field.metadata]
    return TypeAdapter(annotation)
