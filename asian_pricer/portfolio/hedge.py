"""The trades that take a book's delta to zero. Every report shows these."""

from collections.abc import Collection
from typing import Literal

from asian_pricer.engines.greeks.sums import flatten_figures
from asian_pricer.portfolio.own_prices import OWN_FORWARD
from asian_pricer.schema.book_reply import HedgeTrade, Lots
from asian_pricer.schema.reply import GreekValue

_WHOLE_UNITS_FROM = 100


def hedge_trades(
    unit_delta: GreekValue, lots: Lots, own_forwards: Collection[tuple[str, str]] = ()
) -> list[HedgeTrade]:
    """Return the reply's `hedge`: whole lots, or units where the size of a lot is not known.

    `unit_delta` is the book's delta as an amount of each underlying, and `lots` the same in lots where that is known.
    `own_forwards` are the underlyings and months that are not contracts.
    """
    trades = []
    for name, delta in (unit_delta if isinstance(unit_delta, dict) else {"": unit_delta}).items():
        unit: Literal["lots", "units"] = "lots" if name in lots else "units"
        for month, held in flatten_figures(lots.get(name, delta)):
            contract = month + OWN_FORWARD if (name, month) in own_forwards else month
            is_whole = unit == "lots" or abs(held) >= _WHOLE_UNITS_FROM
            if size := round(-held) if is_whole else round(-held, 2):
                trades.append(HedgeTrade(underlying=name or None, contract=contract or None, size=size, unit=unit))
    return trades
