"""What is known today."""

from typing import Annotated, Literal

from pydantic import Discriminator, Field, Tag

from asian_pricer.schema.fields import (
    FIRST_FAULT,
    AnyCase,
    Correlation,
    Date,
    FixingsLong,
    NonNegative,
    Number,
    Strict,
    Time,
    at_most,
    shape_of,
)
from asian_pricer.schema.models import BlackScholes, Model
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
    | Annotated[dict[Date, Number], FixingsLong, Tag("<dated>")],
    Discriminator(shape_of("<dated>", "<list>")),
]


class PastFixings(Strict):
    """The history so far. Give `average` or `prices`."""

    average: Number | None = None
    """The average, of the option's own kind and weights, of all fixings before today."""
    prices: _Prices | None = None
    """The prices in order (one more entry is today's), or by date."""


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
    model: Model = BlackScholes()
