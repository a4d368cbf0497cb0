"""Warnings of quotes that are valid, but that a desk may well have meant otherwise."""

from collections.abc import Iterator
from datetime import date

from asian_pricer.core.messages import Message
from asian_pricer.io.market.markets import MarketTables
from asian_pricer.io.tables.vendor_names import currency_pair, product_of
from asian_pricer.schema.periods import Month
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

_MONTH_END_DAYS = 4  # a long weekend may end a month


def market_warnings(market: MarketTables) -> Iterator[Message]:
    """Warn of quotes that are valid, but that a desk may have meant otherwise."""
    for name, fields in market.underlyings.items():
        path, shown = f"market.underlyings.{printable(name)}", printable(name)
        if (
            (source := market.sources.get(f"{path}.spot"))
            and "spot" in fields
            and not fields.keys() & {"dividend_yield", "forwards"}
        ):
            if pair := currency_pair(name):
                yield (
                    Message(
                        "assumed_value",
                        "{source}: {shown} has no foreign rate, so that of {currency} was taken as 0. Add a column "
                        "dividend_yield, or forwards.",
                        source=source,
                        shown=shown,
                        currency=pair[0],
                    )
                )
            elif product_of(name):
                yield (
                    Message(
                        "assumed_column",
                        "{source}: {shown} has no month, so it was taken as a spot that grows at the rate. For "
                        "futures, give each its month.",
                        source=source,
                        shown=shown,
                    )
                )
        for index, future in enumerate(() if product_of(name) else fields.get("futures", ())):
            if (source := market.sources.get(f"{path}.futures.{index}.price")) and _is_a_begun_average(future, market):
                yield (
                    Message(
                        "assumed_column",
                        "{source}: {shown} {month} expires at the end of its own month, which has begun, and its price "
                        "was used for the days that are left. If it is the month's average, add a column "
                        "current_month: whole if it includes the fixings so far, or else balance.",
                        source=source,
                        shown=shown,
                        month=future["month"],
                    )
                )


def _is_a_begun_average(future: Json, market: MarketTables) -> bool:
    month, expiry, today = future.get("month"), future.get("expiry"), market.valuation_date
    if not (today and month == today[:7] and isinstance(expiry, str) and expiry[:7] == month):
        return False
    day = date.fromisoformat(expiry)
    return (Month(day.year, day.month).last_day - day).days < _MONTH_END_DAYS
