"""The trades that take a book's delta to zero. Every report shows these."""

from asian_pricer.engines.greeks.totals import flatten_figures
from asian_pricer.schema.reply import GreekValue, Json

_WHOLE_UNITS_FROM = 100


def hedge_trades(unit_delta: GreekValue, lots: Json) -> list[Json]:
    """Return the reply's `hedge`: whole lots, or units where the size of a lot is not known.

    `unit_delta` is the book's delta as an amount of each underlying, and `lots` the same in lots where that is known.
    """
    trades = []
    for name, delta in (unit_delta if isinstance(unit_delta, dict) else {"": unit_delta}).items():
        unit = "lots" if name in lots else "units"
        for contract, held in flatten_figures(lots.get(name, delta)):
            is_whole = unit == "lots" or abs(held) >= _WHOLE_UNITS_FROM
            if size := round(-held) if is_whole else round(-held, 2):
                trade = {"underlying": name, "contract": contract, "size": size, "unit": unit}
                trades.append({field: value for field, value in trade.items() if value})
    return trades
