"""Size limits of a request, each read from an ASIAN_PRICER_* environment variable."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Annotated

from pydantic import Field, PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict

from asian_pricer.core.errors import InvalidRequestError, TooLargeError
from asian_pricer.core.messages import Message


class Limits(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ASIAN_PRICER_", env_ignore_empty=True)

    max_fixings: PositiveInt = 20_000
    max_assets: PositiveInt = 32
    max_futures: PositiveInt = 240
    max_smile_quotes: PositiveInt = 200
    max_underlyings: PositiveInt = 500
    max_trades: PositiveInt = 100_000
    max_scenarios: PositiveInt = 10_000
    max_volatility: PositiveFloat = 5.0
    max_rate: PositiveFloat = 2.0
    max_expiry: PositiveFloat = 100.0
    max_grid_bytes: PositiveInt = 512 * 2**20
    max_unpacked_bytes: PositiveInt = 128 * 2**20
    max_json_depth: Annotated[int, Field(ge=8, le=200)] = 32


@cache
def limits() -> Limits:
    return Limits()


_trades_are_limited = ContextVar("trades_are_limited", default=True)


def most_trades() -> int:
    return limits().max_trades if _trades_are_limited.get() else sys.maxsize // 64


@contextmanager
def without_trade_limit() -> Iterator[None]:
    """Lift the limit that protects a service from its callers. A program that calls the library needs none."""
    token = _trades_are_limited.set(False)
    try:
        yield
    finally:
        _trades_are_limited.reset(token)


def too_many_trades(field: str) -> InvalidRequestError:
    return InvalidRequestError(
        field,
        Message(
            "over_limit", "the book has more than {limit:,} trades, which is the limit; split it", limit=most_trades()
        ),
    )


def check_unpacked_size(size: int) -> None:
    if size > (most := limits().max_unpacked_bytes) and _trades_are_limited.get():
        raise TooLargeError(
            "body",
            Message(
                "too_large",
                "this unpacks to {size:,} bytes, and the limit is {limit:,}; split it, or use CSV",
                size=size,
                limit=most,
            ),
        )


def check_increasing(values: list[float], field: str) -> None:
    if any(later <= earlier for earlier, later in pairwise(values)):
        raise InvalidRequestError(field, Message("wrong_order", "list each once, in increasing order"))


def check_size(value: float, most: float, field: str) -> None:
    if abs(value) > most:
        message = Message(
            "implausible_value",
            "{value:g} is beyond the limit of {limit:g}; if you meant {value:g}%, send {decimal}",
            value=value,
            limit=most,
            decimal=_decimal(value),
        )
        raise InvalidRequestError(field, message)


def _decimal(percent: float) -> str:
    """Write a percentage as a decimal."""
    return f"{percent / 100:.2f}" if percent == round(percent) else f"{percent / 100:g}"


def check_memory(numbers: float, field: str) -> None:
    """Reject a grid that would hold this many numbers at once, if that is over the limit."""
    if 8 * numbers > (most := limits().max_grid_bytes):
        message = Message(
            "too_much_memory",
            "this needs about {megabytes:,.0f} MB, and the limit is {limit:,} MB; ask for less",
            megabytes=8 * numbers / 2**20,
            limit=most // 2**20,
        )
        raise InvalidRequestError(field, message)
