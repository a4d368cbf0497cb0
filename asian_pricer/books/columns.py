"""The columns of a book file, under the names that people give them."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any, Literal, NamedTuple

from asian_pricer.schema.validation import printable

HEADER_SEARCH_ROWS = 50
Kind = Literal["id", "word", "number", "ratio", "time", "fixings", "flag"]


class Column(NamedTuple):
    path: str  # in a price request
    kind: Kind
    synonyms: str = ""


COLUMNS = {
    "id": Column("id", "id", "tradeid tradeno tradenumber traderef dealid ref reference"),
    "type": Column("option.type", "word", "cp pc callput putcall optiontype calloroput callorput putorcall"),
    "strike": Column("option.strike", "number", "k strikeprice exerciseprice"),
    "expiry": Column("option.expiry", "time", "expiration maturity expirydate expirationdate maturitydate"),
    "spot": Column("market.spot", "number", "s s0 spotprice underlyingprice"),
    "rate": Column("market.rate", "ratio", "r interestrate riskfreerate riskfree"),
    "volatility": Column("market.volatility", "ratio", "vol sigma iv impliedvol impliedvolatility"),
    "fixings": Column(
        "option.fixings.count", "fixings", "fixingcount numfixings nfixings numberoffixings observations"
    ),
    "calendar": Column("option.fixings.calendar", "word", "fixingcalendar"),
    "quantity": Column("option.quantity", "number", "qty size units volume position"),
    "dividend_yield": Column("market.dividend_yield", "ratio", "div dividend divyield yield foreignrate"),
    "payoff": Column("option.payoff", "word", "payofftype"),
    "average": Column("option.average", "word", "averaging averagetype avgtype"),
    "exercise": Column("option.exercise", "word", "exercisestyle exercisetype"),
    "valuation_date": Column("market.valuation_date", "time", "valdate asof asofdate pricingdate"),
    "start": Column("option.fixings.start", "time", "startdate averagingstart avgstart"),
    "end": Column("option.fixings.end", "time", "enddate averagingend avgend"),
    "payment": Column("option.payment", "time", "paymentdate paydate settlementdate"),
    "past_average": Column("market.past_fixings.average", "number", "pastavg averagesofar runningaverage"),
    "method": Column("method.name", "word", "pricingmethod"),
    "payment_lag": Column("option.payment_lag", "number"),
    "day_count": Column("market.day_count", "word"),
    "frequency": Column("option.fixings.frequency", "word"),
    "include_start": Column("option.fixings.include_start", "flag"),
    "model": Column("market.model.name", "word"),
}
WORDS = {
    "type": {"c": "call", "p": "put"},
    "average": {"a": "arithmetic", "arith": "arithmetic", "g": "geometric", "geo": "geometric", "geom": "geometric"},
    "exercise": {"e": "european", "euro": "european", "a": "american", "amer": "american"},
    "payoff": {"fixed_strike": "average_price", "floating_strike": "average_strike"},
}
_BY_KEY = {key: name for name, column in COLUMNS.items() for key in (name.replace("_", ""), *column.synonyms.split())}
# Columns that would change a trade's value if they were read, but whose meaning differs from desk to desk.
_UNCLEAR = {
    "quantity": "side buysell bs direction longshort notional lots amount contracts q",
    "dividend_yield": "carry costofcarry q",
    "exercise": "style",
    "fixings": "weights holidays n",
    "past_average": "pastfixings pastprices",
    "valuation_date": "valuedate",
    "payment": "settlement",
}
_UNITS = re.compile(r"\((?:%|pct|percent|years?|yrs?|y|usd|eur|gbp|\$|€|£)\)|\b(?:pct|percent)$")


def _key(header: Any) -> str:
    text = (
        unicodedata.normalize("NFKC", str(header)[:100]).lower().replace("_", " ").replace("[", "(").replace("]", ")")
    )
    return "".join(filter(str.isalnum, _UNITS.sub("", text.strip())))


def column_name(header: Any) -> str | None:
    return _BY_KEY.get(_key(header))


def recognised(cells: Iterable[Any]) -> int:
    return len({column_name(cell) for cell in list(cells)[:300]} - {None})


def in_percent(header: str) -> bool:
    return bool(re.search(r"%|pct|percent", header, re.IGNORECASE))


def doubt_about(header: str) -> str | None:
    """A warning, if a column that is only carried through looks as if it were meant to be priced with."""
    key = _key(header)
    long_keys = [known for known in _BY_KEY if len(known) > 2]
    close = get_close_matches(key, long_keys, n=1, cutoff=0.78) or [k for k in long_keys if sorted(k) == sorted(key)]
    close = close or [known for known in long_keys if known == _key(header.split("(")[0])]
    meant = _BY_KEY[close[0]] if close else next((name for name, keys in _UNCLEAR.items() if key in keys.split()), None)
    if meant in (None, "id"):
        return None
    return f'The column "{printable(header)}" was carried through, not priced with. If it holds {meant}, rename it.'
