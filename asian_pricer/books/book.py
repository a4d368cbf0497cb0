"""A book as it was read, and as it is answered."""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NotRequired, TypedDict

from pydantic import Field

from asian_pricer.schema.fields import AnyCase, Strict, at_most
from asian_pricer.schema.method import Method
from asian_pricer.schema.reply import GreekValues, Json, ProblemDetails, Reply, Result
from asian_pricer.schema.request import Greeks


class Line(TypedDict):
    """One trade, in plain JSON so that a job can store it."""

    id: str | int
    request: Any
    row: NotRequired[int]
    columns: NotRequired[dict[str, Any]]  # a file's other columns
    errors: NotRequired[list[tuple[str, str]]]  # found while reading: a field and a message


@dataclass
class Book:
    lines: list[Line]
    defaults: Json = field(default_factory=dict)  # `market`, `method` and `greeks`
    headers: dict[str, str] = field(default_factory=dict)  # for a file: the column behind each field of a request
    warnings: list[str] = field(default_factory=list)


class BookRequest(Strict):
    """Trades, each `{"id", "option", "market", "method", "greeks"}`. The outer fields are their defaults."""

    trades: Annotated[list[Any], Field(min_length=1), at_most("max_trades", "trades")]
    market: Json | None = None
    """A trade's own market adds to this, field by field."""
    method: Method | None = None
    greeks: Greeks | None = None


class FileOptions(Strict):
    """What settles an ambiguous file, and what a file cannot say."""

    date_order: Annotated[Literal["dmy", "mdy"], AnyCase] | None = None
    """Whether 03/04/2027 is in April (`dmy`) or March (`mdy`)."""
    decimal: Annotated[Literal["point", "comma"], AnyCase] | None = None
    """Whether 1,250 is a thousand and more (`point`) or one and a quarter (`comma`)."""
    encoding: str | None = None
    """Of a CSV that is not Unicode, such as `cp1251`."""
    sheet: str | None = None
    """The name of the sheet to read."""
    greeks: str | None = None
    """`all`, or names separated by commas."""


class Identified(Reply):
    """Which trade a result is for."""

    id: str | int
    """The trade's own, or its place in the book from 1."""
    row: int | None = None
    columns: Json | None = None
    """A file's other columns."""


class PricedTrade(Result, Identified):
    """A trade's reply."""


class FailedTrade(Identified):
    """A trade that could not be priced. The others are not affected."""

    error: ProblemDetails


class Totals(Reply):
    """Over the trades that were priced."""

    value: float
    std_error: float | None = None
    """The sum of the simulated trades' errors, which may share random numbers."""
    greeks: GreekValues | None = None
    """Each Greek times the position, summed."""
    lots: dict[str, float | dict[str, float]] | None = None
    """Delta in lots, for each product."""
    trades: int
    priced: int
    failed: int
    note: str | None = None
    """What these leave out."""


class BookReply(Reply):
    """The results, in the book's order."""

    results: list[PricedTrade | FailedTrade]
    totals: Totals
    warnings: list[str]
