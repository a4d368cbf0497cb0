"""A book as it is sent, and the options that go with its files."""

from decimal import Decimal
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from asian_pricer.core.fields import AnyCase, Date, Number, Strict
from asian_pricer.core.messages import Message
from asian_pricer.schema.method import Method
from asian_pricer.schema.reply import Json
from asian_pricer.schema.request import Greeks
from asian_pricer.schema.risk import History, NamedScenarios, RiskSettings

MOST_MAPPING_CHARACTERS = 2**16


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _names(value: Any) -> Any:
    """Split a text of names at its commas."""
    return [name.strip() for name in value.split(",")] if isinstance(value, str) else value


def _typed_number(value: Any) -> Any:
    """Read a number as a query or a flag gives it, such as 0.04 or 4%."""
    try:
        return (
            float(Decimal(value.removesuffix("%")) / (100 if value.endswith("%") else 1))
            if isinstance(value, str)
            else value
        )
    except ArithmeticError:
        raise ValueError(Message("wrong_type", "give a number, such as 0.04 or 4%")) from None


def _typed_numbers(value: Any) -> Any:
    """Read a text of numbers with commas between them."""
    return [_typed_number(part.strip()) for part in value.split(",")] if isinstance(value, str) else value


_Typed = Annotated[Number, BeforeValidator(_typed_number)]
_TypedList = Annotated[list[Number], BeforeValidator(_typed_numbers, json_schema_input_type=str)]
_Rungs = Field(min_length=1, max_length=41)


class Shifts(Strict):
    """The rungs of a ladder. Past fixings stay."""

    price: Annotated[list[Annotated[Number, Field(gt=-1, le=10)]], _Rungs] = Field([0.0])
    """In proportion: -0.1 is a fall of 10%."""
    volatility: Annotated[list[Number], _Rungs] = Field([0.0])
    """Added: 0.05 takes 30% to 35%."""


class BookRequest(Strict):
    """Trades, each `{"id", "option", "market", "method", "greeks", "tags", "previous_market"}`.

    The outer fields are their defaults.
    """

    trades: Annotated[list[Any], Field(min_length=1)]
    market: Json | None = None
    """A trade's own market adds to this, field by field."""
    method: Method | None = None
    greeks: Greeks | None = None
    group_by: (
        Annotated[list[str], Field(max_length=8), BeforeValidator(_as_list, json_schema_input_type=list[str] | str)]
        | None
    ) = None
    """Names of tags, for totals by each of their values."""
    shifts: Shifts | None = None
    previous_market: Json | None = None
    """An earlier `market`, for the change since then."""
    scenarios: NamedScenarios | None = None
    history: History | None = None
    """Past prices, for value at risk."""
    risk: RiskSettings | None = None


class FileOptions(Strict):
    """What settles an ambiguous file, and what a file cannot say."""

    date_order: Annotated[Literal["dmy", "mdy"], AnyCase] | None = None
    """Whether 03/04/2027 is in April (`dmy`) or March (`mdy`)."""
    decimal: Annotated[Literal["point", "comma"], AnyCase] | None = None
    """Whether 1,250 is a thousand and more (`point`) or one and a quarter (`comma`)."""
    encoding: str | None = None
    """Of a CSV that is not Unicode, such as `cp1251`."""
    sheet: str | None = None
    """The name of the sheet whose trades to read."""
    greeks: str | None = None
    """`all`, or names separated by commas."""
    columns: Annotated[str, Field(max_length=4000)] | None = None
    """What headers mean, such as `Barrels:quantity,Trade Date:ignore`."""
    valuation_date: Date | None = None
    """For rows that give none."""
    rate: _Typed | None = None
    """For rows that give none."""
    futures_decorrelation: _Typed | None = None
    group_by: Annotated[str, Field(max_length=400)] | None = None
    """Columns to total by, separated by commas."""
    price_shifts: _TypedList | None = None
    """A ladder's rungs, such as `-10%,0,10%`."""
    volatility_shifts: _TypedList | None = None
    """A ladder's rungs, such as `-0.05,0,0.05`."""
    previous_date: Date | None = None
    """Of the earlier market, if its files do not say."""
    previous_rate: _Typed | None = None
    """Of the earlier market. By default, that of its files or else today's."""
    confidence: _Typed | None = None
    """Of the value at risk; 0.99 by default."""
    es_confidence: _Typed | None = None
    """Of the expected shortfall; 0.975 by default."""
    window: Annotated[int, Field(ge=1)] | None = None
    """The latest so many moves of the history."""
    absolute: Annotated[list[str], BeforeValidator(_names, json_schema_input_type=str)] | None = None
    """The underlyings whose prices move by differences, separated by commas."""
    hedger: Annotated[Literal["producer", "consumer"], AnyCase] | None = None
    """The direction of collars with no type, and of swaps with no side."""
    strict: Annotated[bool, Field(strict=False)] | None = None
    """Whether any warning about reading the files is an error."""
    mapping: Annotated[str, Field(max_length=MOST_MAPPING_CHARACTERS)] | None = None
    """A desk's headers, spellings and options, as TOML. Send it as a part of this name."""
