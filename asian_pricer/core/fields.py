"""Field types that the request models share."""

import re
from collections.abc import Callable
from datetime import date, datetime, time
from numbers import Real
from typing import Annotated, Any, cast

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, PlainValidator, WithJsonSchema

from asian_pricer.core.limits import limits
from asian_pricer.core.messages import Message

# Far beyond any price, and small enough that products of prices stay finite.
LARGEST_NUMBER = 1e15
_ISO_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


class Strict(BaseModel):
    """An immutable model that rejects unknown fields."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


def _fold_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _as_whole_number(value: Any) -> Any:
    """Let 1e6 stand for a million."""
    if isinstance(value, Real) and not isinstance(value, bool | int) and float(value).is_integer():
        return int(float(value))
    return value


def day_of(stamp: Any) -> date:
    """Return the day of a timestamp, in any of the forms that index a history."""
    return read_date(str(stamp)[:10])


def read_date(value: Any) -> date:
    if isinstance(value, datetime | np.datetime64):  # a time of day would be dropped without a word
        day = day_of(value)
        if not (value.time() == time() if isinstance(value, datetime) else value == np.datetime64(day)):
            raise ValueError(Message("invalid_date", "{value} has a time of day; give the date alone", value=value))
        return day
    if isinstance(value, date):
        return value
    if isinstance(value, str) and _ISO_DATE.fullmatch(value):
        try:
            return date.fromisoformat(value)
        except ValueError:
            raise ValueError(
                Message(
                    "invalid_date", "{value} is not a day of the calendar; write dates as year-month-day", value=value
                )
            ) from None
    raise ValueError(Message("wrong_type", 'give a date such as "2027-06-30"'))


def _read_time(value: Any) -> float | date:
    if type(value) is float or (isinstance(value, Real) and not isinstance(value, bool)):
        if not abs(cast("float", value)) <= LARGEST_NUMBER:
            raise ValueError(Message("wrong_type", "give a finite number of years"))
        return float(value)
    if isinstance(value, date | np.datetime64) or (isinstance(value, str) and _ISO_DATE.fullmatch(value)):
        return read_date(value)
    raise ValueError(Message("wrong_type", 'give a number of years from today, or a date such as "2027-06-30"'))


def _write_time(value: float | date) -> float | str:
    return value.isoformat() if isinstance(value, date) else value


def at_most(limit: str, things: str) -> BeforeValidator:
    """Reject a collection longer than a limit, before its entries cost any time."""

    def check(value: Any) -> Any:
        most = getattr(limits(), limit)
        if isinstance(value, list | tuple | dict) and len(value) > most:
            raise ValueError(
                Message(
                    "over_limit",
                    "{count:,} {things} are more than the limit; give at most {limit:,}",
                    count=len(value),
                    things=things,
                    limit=most,
                )
            )
        return value

    return BeforeValidator(check)


def shape_of(when_object: str, otherwise: str) -> Callable[[Any], str]:
    """Choose a union's branch by the JSON type, so that only that branch reports errors."""
    return lambda value: when_object if isinstance(value, dict | BaseModel) else otherwise


def word_or_value(value: Any) -> str:
    return "<word>" if isinstance(value, str) else "<value>"


# A long list stops at its first bad entry: millions of errors would take seconds to build.
FIRST_FAULT = Field(fail_fast=True)
AnyCase = BeforeValidator(_fold_case)
FixingsLong = at_most("max_fixings", "entries")
_AS_ISO = PlainSerializer(_write_time, when_used="json")
_DATE_SCHEMA = {"type": "string", "format": "date"}

Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
NonNegative = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=LARGEST_NUMBER)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=LARGEST_NUMBER)]
Correlation = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-1, le=1)]
Natural = Annotated[int, Field(strict=True, ge=0, le=2**64 - 1), BeforeValidator(_as_whole_number)]
Count = Annotated[int, Field(strict=True, ge=1, le=10**15), BeforeValidator(_as_whole_number)]
Flag = Annotated[bool, Field(strict=True)]
Date = Annotated[date, PlainValidator(read_date), _AS_ISO, WithJsonSchema(_DATE_SCHEMA)]
Time = Annotated[
    float | date, PlainValidator(_read_time), _AS_ISO, WithJsonSchema({"anyOf": [{"type": "number"}, _DATE_SCHEMA]})
]
