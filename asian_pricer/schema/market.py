"""What is known today."""

import re
from collections.abc import Mapping
from numbers import Integral
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    Discriminator,
    Field,
    SerializerFunctionWrapHandler,
    Tag,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapSerializer,
    WrapValidator,
)

from asian_pricer.core.errors import FieldError
from asian_pricer.core.fields import (
    FIRST_FAULT,
    AnyCase,
    Correlation,
    Date,
    FixingsLong,
    Flag,
    Natural,
    NonNegative,
    Number,
    Positive,
    Strict,
    Time,
    at_most,
    day_of,
    shape_of,
)
from asian_pricer.core.messages import Message
from asian_pricer.model.dynamics import AnyModel, BlackScholes
from asian_pricer.schema.option import AssetsLong, Name
from asian_pricer.schema.periods import MonthText
from asian_pricer.schema.smile import SmileQuotes, Smiles
from asian_pricer.schema.validation import explain_errors

DayCount = Literal["act/365", "act/360", "act/act", "30/360"]


class Curve(Strict):
    """Zero rates or implied volatilities by time. The quote is flat outside the points."""

    at: Annotated[list[Time], FIRST_FAULT, Field(min_length=1), FixingsLong]
    values: Annotated[list[Number], FIRST_FAULT, Field(min_length=1), FixingsLong]


Quote = Annotated[
    Annotated[Number, Tag("<quote>")] | Annotated[Curve, Tag("<curve>")],
    Discriminator(shape_of("<curve>", "<quote>")),
]


def _kind_of_volatility(value: Any) -> str:
    """Tell pydantic whether a volatility is a number, a curve or smiles."""
    if not isinstance(value, dict | BaseModel):
        return "<volatility>"
    names = value.keys() if isinstance(value, dict) else type(value).model_fields.keys()
    return "<curve>" if names.isdisjoint(_OF_SMILES) else "<smiles>"


_OF_SMILES = {*Smiles.model_fields, *SmileQuotes.model_fields} - {"values"}
Volatility = Annotated[
    Annotated[Number, Tag("<volatility>")] | Annotated[Curve, Tag("<curve>")] | Annotated[Smiles, Tag("<smiles>")],
    Discriminator(_kind_of_volatility),
]
_FutureVolatility = Annotated[
    Annotated[NonNegative, Tag("<future volatility>")] | Annotated[SmileQuotes, Tag("<smile>")],
    Discriminator(shape_of("<smile>", "<future volatility>")),
]
_Prices = Annotated[
    Annotated[list[Number], FIRST_FAULT, FixingsLong, Tag("<list>")]
    | Annotated[dict[Date, Number | None], FixingsLong, Tag("<dated>")],
    Discriminator(shape_of("<dated>", "<list>")),
]


def _from_series(value: Any) -> Any:
    """Turn a pandas Series into prices by date, or into a list.

    A pandas Series iterates over its values alone, which would lose their dates.
    """
    if isinstance(value, dict) or not hasattr(value, "items"):
        return value
    pairs = list(value.items())
    if not isinstance(value, Mapping) and all(isinstance(key, Integral) and int(key) < 10**6 for key, _ in pairs):
        return [price for _, price in pairs]
    prices = {day_of(key): None if str(price) in ("nan", "<NA>") else price for key, price in pairs}
    if len(prices) < len(pairs):
        raise ValueError(Message("repeated_value", "a day has more than one price; keep one for each"))
    return prices


class PastFixings(Strict):
    """The history so far. Give `average` or `prices`."""

    average: Number | None = None
    """The average, of the option's own kind and weights, of all fixings before today."""
    includes_today: Flag = False
    """With `average`: today's fixing is in it too."""
    prices: Annotated[_Prices, BeforeValidator(_from_series)] | None = None
    """The prices in order (one more entry is today's), or by date, where null is a day with no price."""
    barrier_hit: Flag | None = None
    """Whether the option's barrier has been touched, where the rest cannot tell."""


class Dividend(Strict):
    """In cash. A fixing at its time is without it."""

    at: Time
    amount: NonNegative


_Dividends = Annotated[list[Dividend], FIRST_FAULT, at_most("max_futures", "dividends")]


class Asset(Strict):
    """One of several underlyings."""

    spot: Number
    volatility: Volatility
    dividend_yield: Quote = 0.0
    dividends: _Dividends | None = None
    past_fixings: PastFixings | None = None


class Future(Strict):
    """A futures contract, which has no drift."""

    month: MonthText | None = None
    """Its delivery month, and its name in replies."""
    expiry: Time | None = None
    """Required, unless a product's rule gives it from `month`."""
    price: Number
    volatility: _FutureVolatility | None = None
    """By default, interpolated in total variance between the contracts that have one."""
    option_expiry: Time | None = None
    """What its volatility is quoted to. By default the product's rule, else `expiry`."""


_Futures = Annotated[list[Future], FIRST_FAULT, Field(min_length=1), at_most("max_futures", "futures")]

_MeanReversion = Annotated[NonNegative, Field(le=50)]


class MonthlyAverage(Strict):
    """The quote of one month's average price."""

    month: MonthText
    price: Number
    volatility: _FutureVolatility | None = None


class NamedUnderlying(Strict):
    """A spot, a curve of futures, or a curve of monthly averages."""

    product: Name | None = None
    """`WTI`, `BRENT`, `ULSD`, `RBOB`, `NG`, `GASOIL` or its symbol; by default the underlying's own name."""
    spot: Number | None = None
    volatility: Volatility | None = None
    dividend_yield: Quote | None = None
    dividends: _Dividends | None = None
    futures: _Futures | None = None
    mean_reversion: _MeanReversion | None = None
    """Of futures: a contract's volatility grows at this rate as it nears expiry, and its quote still holds."""
    past_fixings: PastFixings | None = None
    model: AnyModel | None = None
    """In place of the market's."""
    swaps: (
        Annotated[list[MonthlyAverage], FIRST_FAULT, Field(min_length=1), at_most("max_futures", "months")] | None
    ) = None
    """In place of `futures`: every open fixing of a month has that month's forward."""
    current_month: Annotated[Literal["whole", "balance"], AnyCase] | None = None
    """Whether the quote of a month that has begun includes its fixings so far, or covers only its open days."""
    volatility_of: Annotated[Literal["price", "average"], AnyCase] | None = None
    """Whether a month's volatility is of the daily price, as by default, or Black's of its open average."""
    forwards: Curve | None = None
    """Beside `spot`, in place of `dividend_yield`: prices by delivery date, which are linear in between."""
    spot_lag: Annotated[Natural, Field(le=10)] | None = None
    """With `forwards`: the business days from a fixing, or from today, to its delivery."""
    calendar: Annotated[str, Field(max_length=40)] | None = None
    """This and the next three are what a listed product would supply."""
    lot_size: Positive | None = None
    unit: Annotated[str, Field(min_length=1, max_length=20)] | None = None
    currency: Annotated[str, Field(min_length=1, max_length=20)] | None = None


class FaultyUnderlying(NamedUnderlying):
    """One that is not valid. It is kept as it was sent, to fail only the trades that read it."""

    written_as: ClassVar[type[NamedUnderlying]] = NamedUnderlying
    sent: Any = None
    errors: tuple[FieldError, ...] = ()


class FaultyContracts(NamedUnderlying):
    """One with some quotes that are not valid. Each has a stand-in, and fails only the trades that read it."""

    written_as: ClassVar[type[NamedUnderlying]] = NamedUnderlying
    sent: Any = None
    errors: dict[int, FieldError] = {}  # noqa: RUF012  # by contract


_QUOTE_OF_A_CONTRACT = re.compile(r"(futures|swaps)\.([0-9]+)\.(price|volatility|option_expiry)\b")


def _keeping_faults(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    """Validate an underlying. Its faults are kept, to fail only the trades that read it or its faulty contract."""
    given, by_contract = value, dict[int, FieldError]()
    while True:  # validation stops at a list's first fault
        try:
            valid = validate(given)
            return (
                FaultyContracts.model_construct(sent=value, errors=by_contract, **dict(valid)) if by_contract else valid
            )
        except ValidationError as error:
            errors = explain_errors(NamedUnderlying, error)
        quotes = [_QUOTE_OF_A_CONTRACT.match(fault.field) for fault in errors]
        if not all(quotes) or not isinstance(given, dict):
            return FaultyUnderlying(sent=value, errors=errors)
        for fault, quote in zip(errors, filter(None, quotes), strict=True):
            key, index, name = quote[1], int(quote[2]), quote[3]
            by_contract.setdefault(index, fault)
            contracts = list(given[key])
            contracts[index] = dict(contracts[index]) | {name: 1.0 if name == "price" else None}
            given = given | {key: contracts}


def _as_sent(value: NamedUnderlying, serialize: SerializerFunctionWrapHandler) -> Any:
    return value.sent if isinstance(value, FaultyUnderlying | FaultyContracts) else serialize(value)


Underlyings = Annotated[
    dict[Name, Annotated[NamedUnderlying, WrapValidator(_keeping_faults), WrapSerializer(_as_sent)]],
    Field(min_length=1),
    at_most("max_underlyings", "underlyings"),
]


class Correlated(Strict):
    """The correlation of two named underlyings."""

    between: Annotated[list[Name], Field(min_length=2, max_length=2)]
    value: Correlation


class Market(Strict):
    """Prices, curves and history. Rates, yields and volatilities are annual decimals."""

    spot: Number | None = None
    """Give `spot`, `forward`, `assets`, `futures` or `underlyings`."""
    forward: Number | None = None
    """One price with no drift, which every fixing reads."""
    rate: Quote
    """Continuously compounded."""
    volatility: Volatility | None = None
    dividend_yield: Quote | None = None
    """Continuously compounded; 0 by default."""
    dividends: _Dividends | None = None
    """Those up to expiry are held in escrow, and the volatility applies to the rest of the price."""
    valuation_date: Date | None = None
    """Today. Required where any time is a date."""
    day_count: Annotated[DayCount, AnyCase] = "act/365"
    past_fixings: PastFixings | None = None
    assets: Annotated[list[Asset], FIRST_FAULT, Field(min_length=1), AssetsLong] | None = None
    correlation: Annotated[list[Annotated[list[Correlation], AssetsLong]], AssetsLong] | None = None
    """One row per asset. It may be singular."""
    futures: _Futures | None = None
    """Each fixing reads the front contract."""
    futures_decorrelation: Annotated[NonNegative, Field(le=1000)] | None = None
    """Two contracts have correlation exp(-this * years between their expiries); 0 by default."""
    mean_reversion: _MeanReversion | None = None
    """Of `futures`: a contract's volatility grows at this rate as it nears expiry, and its quote still holds."""
    underlyings: Underlyings | None = None
    """By name. A trade says which it reads."""
    correlations: Annotated[list[Correlated], FIRST_FAULT, FixingsLong] | None = None
    """Of named underlyings, by pair."""
    model: AnyModel = BlackScholes()
