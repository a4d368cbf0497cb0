"""The contract: what stays the same all of a trade's life."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag, model_validator

from asian_pricer.core.fields import (
    FIRST_FAULT,
    AnyCase,
    Count,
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
    shape_of,
)
from asian_pricer.model.problem.payoff_names import Payoff
from asian_pricer.schema.periods import MonthText, PeriodText

MOST_STRUCTURE_LEGS = 16
LINEAR_TYPES = ("swap", "future")
AssetsLong = at_most("max_assets", "assets")
Name = Annotated[str, Field(min_length=1, max_length=80)]
_Underlying = Annotated[
    Annotated[Name, Tag("<name>")] | Annotated[dict[Name, Number], Field(min_length=1), AssetsLong, Tag("<weights>")],
    Discriminator(shape_of("<weights>", "<name>")),
]


class Fixings(Strict):
    """The whole schedule, past fixings included. Give one of `count`, `at`, `calendar` and `continuous`."""

    count: Count | None = None
    """This many evenly spaced fixings, the last at `end`."""
    include_start: Flag = False
    """With `count`: the first of them is at `start`."""
    at: Annotated[list[Time], FIRST_FAULT, Field(min_length=1), FixingsLong] | None = None
    """The fixing times, strictly increasing."""
    calendar: Annotated[str, Field(max_length=40)] | None = None
    """An exchange calendar such as `NYMEX`, `weekdays` or `every_day`: a fixing on each open day, ends included."""
    holidays: Annotated[list[Date], FIRST_FAULT, FixingsLong] | None = None
    """With `calendar`: further days off."""
    extra_days: Annotated[list[Date], FIRST_FAULT, FixingsLong] | None = None
    """With `calendar`: further days that are open."""
    frequency: Annotated[Literal["daily", "weekly", "monthly"], AnyCase] | None = None
    """With `calendar`: `daily` by default, or the last business day of each week or month."""
    continuous: Flag = False
    """The time average from `start` to `end`."""
    start: Time | None = None
    """Today by default."""
    end: Time | None = None
    """The expiry by default."""
    weights: Annotated[list[NonNegative], FIRST_FAULT, FixingsLong] | None = None
    """One per fixing. They are scaled to sum to 1."""
    last_days: Annotated[Count, Field(le=15)] | None = None
    """With `period`: month M averages contract M over its last so many trading days, and expires on the last."""


class Barrier(Strict):
    """It is watched at each fixing, past ones included. Touching counts."""

    kind: Annotated[Literal["up_and_out", "up_and_in", "down_and_out", "down_and_in"], AnyCase]
    level: Number
    on: Annotated[Literal["price", "average"], AnyCase] = "price"
    """`average` is the average so far."""


class Conversion(Strict):
    """Into the currency of payment, which is that of the strike and of `market.rate`."""

    underlying: Name
    """A spot in `market.underlyings`: units of that currency for one of the asset's, whose rate is its yield."""
    fixed_rate: Positive | None = None
    """For a quanto. Without it, each fixing is converted at that day's rate."""


class StructureLeg(Strict):
    """One part of a structure such as a collar."""

    type: Annotated[Literal["call", "put", "swap"], AnyCase]
    strike: Number | None = None
    ratio: Annotated[Number, Field(ge=-1e6, le=1e6)] = 1.0
    """Its signed size, as a multiple of the trade's."""


def _leave_out_default(schema: dict[str, Any]) -> None:
    """Keep a default that depends on another field out of the schema, from which a client would send it."""
    schema.pop("default", None)


class Option(Strict):
    """An option, a swap, a future or a structure. A time is a number of years from today, or an ISO date."""

    type: Annotated[Literal["call", "put", "swap", "future"], AnyCase] | None = None
    """Required, except with `structure`. A swap pays A - K to its buyer, and a future is worth F - K."""
    payoff: Annotated[Payoff, AnyCase] = Field("average_price", json_schema_extra=_leave_out_default)
    """A call pays (A - K)+, (S - A)+, (S - K)+ (sum of basket * A / S(start) - K)+, or 1 if A > K, in that order.
    The default is `average_price`, or `vanilla` with `contract`."""
    strike: Number | None = None
    """It is not allowed for `average_strike`; 0 by default for `relative`."""
    average: Annotated[Literal["arithmetic", "geometric", "maximum", "minimum"], AnyCase] = "arithmetic"
    """`maximum` and `minimum` take the highest or the lowest fixing, as a lookback does."""
    exercise: Annotated[Literal["european", "american"], AnyCase] = "european"
    """`american`: on any fixing from today on, for the payoff on the average so far, paid at once."""
    underlying: _Underlying | None = None
    """A name in `market.underlyings`; or weights by name, for a spread such as {"ULSD": 42, "WTI": -1}."""
    period: PeriodText | None = None
    """In place of `fixings` and `expiry`: every settlement day of a month. A longer period is a strip of months."""
    expiry: Time | None = None
    """Required, except with `period`."""
    payment: Time | None = None
    """The expiry by default."""
    payment_lag: Annotated[Natural, Field(le=1000)] | None = None
    """Business days from expiry to payment, on the fixings' calendar."""
    fixings: Fixings | None = None
    """Required, except for `vanilla`."""
    basket: Annotated[list[Number], FIRST_FAULT, Field(min_length=1), AssetsLong] | None = None
    """One weight per asset, of any sign."""
    initial_prices: Annotated[list[Positive], AssetsLong] | None = None
    """Each asset's price at the start of a `relative` option that has begun."""
    roll: Annotated[Literal["after_expiry", "on_expiry"], AnyCase] | None = None
    """On a future's expiry day a fixing reads that contract (`after_expiry`) or the next (`on_expiry`).
    By default it is the product's own, or else `after_expiry`."""
    gearing: Annotated[Positive, Field(ge=1e-6, le=1e6)] = 1.0
    """The option is on gearing * A + spread, in place of A."""
    spread: Number = 0.0
    barrier: Barrier | None = None
    conversion: Conversion | None = None
    settlement: Annotated[Literal["quote", "base"], AnyCase] = "quote"
    """`base`: an FX call pays (1/K - 1/A)+ and a put (1/A - 1/K)+, in the base currency, which the price is in too."""
    quantity: Number = 1.0
    lots: Number | None = None
    """In place of `quantity`, with a product. A spread's lot is that of its leg whose weight is 1 or -1."""
    structure: Annotated[list[StructureLeg], Field(min_length=1, max_length=MOST_STRUCTURE_LEGS)] | None = None
    """In place of `type` and `strike`: legs that share every other term."""
    contract: MonthText | None = None
    """The month of a future; or, for a call or a put, of the future that it is a vanilla option on."""
    margining: Annotated[Literal["premium", "futures"], AnyCase] | None = None
    """With `futures` the value is not discounted. It is the default for a future, and for an American on Brent."""
    per: Annotated[Literal["month", "day", "total"], AnyCase] = "month"
    """What the size is for: each month, each calendar day, or the whole period in equal months."""
    unit: Annotated[str, Field(min_length=1, max_length=20)] | None = None
    """Of `quantity`, such as `bbl`, `gal`, `t` or `MMBtu`. By default, the unit that the price is quoted for."""
    trade_date: Date | None = None
    premium: Number | None = None
    """What the buyer paid per unit of the price, for `pnl`."""

    @model_validator(mode="before")
    @classmethod
    def _default_to_a_vanilla_on_a_contract(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("contract") is not None and "payoff" not in given:
            return given | {"payoff": "vanilla"}
        return given


def legs_of(option: Option) -> Sequence[Option | StructureLeg]:
    """Return whatever has a type and a strike: the legs of a structure, or else the option itself."""
    return option.structure if option.structure else [option]


def has_linear_leg(option: Option) -> bool:
    return any(leg.type in LINEAR_TYPES for leg in legs_of(option))


def is_linear(option: Option) -> bool:
    return all(leg.type in LINEAR_TYPES for leg in legs_of(option))
