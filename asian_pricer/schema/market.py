"""What is known today."""

from collections.abc import Mapping
from numbers import Integral
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from asian_pricer.models import AnyModel, BlackScholes
from asian_pricer.schema.fields import (
    FIRST_FAULT,
    AnyCase,
    Correlation,
    Date,
    FixingsLong,
    Flag,
    NonNegative,
    Number,
    Strict,
    Time,
    at_most,
    day_of,
    shape_of,
)
from asian_pricer.schema.option import AssetsLong

DayCount = Literal["act/365", "act/360", "act/act", "30/360"]


class Curve(Strict):
    """Zero rates or implied volatilities by time. The quote is flat outside the points."""

    at: Annotated[list[Time], FIRST_FAULT, Field(min_length=1), FixingsLong]
    values: Annotated[list[Number], FIRST_FAULT, Field(min_length=1), FixingsLong]


Quote = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[Curve, Tag("<curve>")],
    Discriminator(shape_of("<curve>", "<number>")),
]
_Prices = Annotated[
    Annotated[list[Number], FIRST_FAULT, FixingsLong, Tag("<list>")]
    | Annotated[dict[Date, Number | None], FixingsLong, Tag("<dated>")],
    Discriminator(shape_of("<dated>", "<list>")),
]


def _from_series(value: Any) -> Any:
    """A pandas Series iterates over its values alone, which would lose their dates."""
    if isinstance(value, dict) or not hasattr(value, "items"):
        return value
    pairs = list(value.items())
    if not isinstance(value, Mapping) and all(isinstance(key, Integral) and int(key) < 10**6 for key, _ in pairs):
        return [price for _, price in pairs]
    prices = {day_of(key): None if str(price) in ("nan", "<NA>") else price for key, price in pairs}
    if len(prices) < len(pairs):
        raise ValueError("a day has more than one price; keep one for each")
    return prices


class PastFixings(Strict):
    """The history so far. Give `average` or `prices`."""

    average: Number | None = None
    """The average, of the option's own kind and weights, of all fixings before today."""
    includes_today: Flag = False
    """With `average`: today's fixing is in it too."""
    prices: Annotated[_Prices, BeforeValidator(_from_series)] | None = None
    """The prices in order (one more entry is today's), or by date, where null is a day with no price."""


class Asset(Strict):
    """One of several underlyings."""

    spot: Number
    volatility: Quote
    dividend_yield: Quote = 0.0
    past_fixings: PastFixings | None = None


class Future(Strict):
    """A futures contract, which has no drift."""

    expiry: Time
    price: Number
    volatility: NonNegative


class Market(Strict):
    """Prices, curves and history. Rates, yields and volatilities are annual decimals."""

    spot: Number | None = None
    """Give `spot`, `assets` or `futures`."""
    rate: Quote
    """Continuously compounded."""
    volatility: Quote | None = None
    dividend_yield: Quote | None = None
    """Continuously compounded; 0 by default."""
    valuation_date: Date | None = None
    """Today. Required where any time is a date."""
    day_count: Annotated[DayCount, AnyCase] = "act/365"
    past_fixings: PastFixings | None = None
    assets: Annotated[list[Asset], FIRST_FAULT, Field(min_length=1), AssetsLong] | None = None
    correlation: Annotated[list[Annotated[list[Correlation], AssetsLong]], AssetsLong] | None = None
    """One row per asset. It may be singular."""
    futures: Annotated[list[Future], FIRST_FAULT, Field(min_length=1), at_most("max_futures", "futures")] | None = None
    """Each fixing reads the front contract."""
    futures_decorrelation: Annotated[NonNegative, Field(le=1000)] | None = None
    """Two contracts have correlation exp(-this * years between their expiries); 0 by default."""
    model: AnyModel = BlackScholes()
