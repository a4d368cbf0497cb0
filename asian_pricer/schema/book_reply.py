"""A book as it is answered."""

from typing import Literal

from pydantic import Field, model_serializer

from asian_pricer.core.messages import Message
from asian_pricer.schema.reply import GreekValues, Json, Notice, ProblemDetails, Reply, Result, Warned

Lots = dict[str, float | dict[str, float]]  # by underlying, and then by contract


class Explain(Reply):
    """The P&L explain. `previous` and every later field but `pnl` add up to today's value."""

    previous: float
    """The earlier value of the trades that were held then. One that cannot be revalued counts at today's value."""
    paid: float
    """Minus the cash that was paid in between. What a trade gained up to its payment is in `time` and `prices`."""
    time: float
    prices: float
    volatilities: float
    rates: float
    other: float
    new_trades: float = 0.0
    """Today's value of the trades done since, less their premiums."""
    amended: float = 0.0
    """What changes of terms added to today's value, less the change in premium."""
    premiums: float = 0.0
    """The premiums that were subtracted in those two."""
    closed: float = 0.0
    """Minus the earlier value of the trades that have left the book."""
    pnl: float | None = None
    """The day's P&L: `time`, `prices`, `volatilities`, `rates`, `other`, `new_trades` and `amended`."""
    note: str | None = None


class Identified(Reply):
    """Which trade a result is for."""

    id: str | int
    """The trade's own, or its place in the book from 1."""
    row: int | None = None
    description: str | None = None
    """The trade in one line, as it was understood."""
    terms: Json | None = None
    """A row as it was understood, under the names of the columns."""
    columns: Json | None = None
    """A file's other columns, or the trade's tags."""


class PricedTrade(Result, Identified):
    """A trade's reply."""

    explain: Explain | None = None


class FailedTrade(Identified):
    """A trade that could not be priced. The others are not affected."""

    error: ProblemDetails


class Totals(Reply):
    """Over the trades that were priced."""

    value: float
    pnl: float | None = None
    """Since the trades were done. It is left out unless every priced trade has one."""
    std_error: float | None = None
    """The sum of the simulated trades' errors, which may share random numbers."""
    greeks: GreekValues | None = None
    """Each Greek times the position, summed."""
    greek_std_errors: GreekValues | None = None
    """The sums of the simulated trades' errors, each times the size of its position."""
    lots: Lots | None = None
    """Delta in lots, for each product. That of a converted trade is taken back at today's exchange rate."""
    trades: int
    priced: int
    failed: int
    note: str | None = None
    """What these leave out."""


class HedgeTrade(Reply):
    """One trade that takes the book's delta to zero."""

    underlying: str | None = None
    contract: str | None = None
    """A future's or a swap's month; or a place in a list of prices with no names, from 1. A spot has none."""
    size: int | float
    """To buy, or below zero to sell. Lots are whole, and so are 100 units or more."""
    unit: Literal["lots", "units"]


class ScenarioOutcome(Reply):
    """The P&L of one named scenario."""

    name: str
    pnl: float | None
    """Null if some trade has no value in it."""

    @model_serializer(mode="wrap")
    def _keep_null(self, handler, info):  # type: ignore[no-untyped-def]  # a return type would replace the schema
        fields = handler(self)
        return fields | {"pnl": None} if self.pnl is None and info.exclude_none else fields


class GroupRisk(Reply):
    """A group's own value at risk and expected shortfall. Losses are positive."""

    var: float
    expected_shortfall: float
    contribution: float
    """Its mean loss on the dates that make the book's expected shortfall. The groups' add up to that."""


class Histogram(Reply):
    """The history's days by their P&L. One edge is minus the value at risk, so no bar lies on both sides of it."""

    edges: list[float]
    days: list[int]
    """How many have a P&L above one edge and up to the next."""


class Risk(Reply):
    """Value at risk by historical simulation. Losses are positive in `var` and `expected_shortfall`."""

    var: float | None = None
    expected_shortfall: float | None = None
    confidence: float
    es_confidence: float
    dates: list[str]
    """The later date of each move, oldest first."""
    pnl: list[float | None]
    histogram: Histogram | None = None
    note: str | None = None


class Group(Totals):
    """The totals of the trades that share these labels."""

    by: Json
    explain: Explain | None = None
    scenarios: list[ScenarioOutcome] | None = None
    risk: GroupRisk | None = None


class Ladder(Reply):
    """The book's value as prices and volatilities move."""

    price: list[float]
    volatility: list[float]
    values: list[list[float | None]]
    """By price, then by volatility. Null where some trade has no value."""
    note: str | None = None


class CashFlow(Reply):
    """What the book is expected to receive on one day.

    A future, a listed option or an American counts at its expiry.
    """

    date: str | None = None
    time: float | None = None
    """In years, to the nearest day, for trades with no valuation date."""
    amount: float
    value: float
    """Of the amount, today."""


class TableReading(Reply):
    """How one table was read."""

    file: str | None = None
    sheet: str | None = None
    kind: str
    previous: bool | None = None
    """Whether it is of the earlier market."""
    header_row: int
    rows: int
    columns: dict[str, str]
    """By header, what it was read as."""
    carried: list[str]
    notes: dict[str, str]
    """By header, the unit that was applied."""
    skipped_rows: list[int]
    """Totals, footnotes and the titles of sections."""


class Reading(Reply):
    """How the files were read."""

    valuation_date: str | None = None
    tables: list[TableReading]
    defaults: dict[str, str]
    """What stood in for each column that the trades lack."""


class Versions(Reply):
    """What the figures depend on, besides the request."""

    build: str
    """The release, and a digest of its source."""
    calendars: str
    """The source of holidays, and its version."""


class BookSummary(Warned):
    """What is said of a book as a whole."""

    totals: Totals
    valuation_date: str | None = None
    hedge: list[HedgeTrade] | None = None
    """With delta. It is empty if the book is flat already."""
    cash_flows: list[CashFlow] | None = None
    groups: list[Group] | None = None
    ladder: Ladder | None = None
    explain: Explain | None = None
    scenarios: list[ScenarioOutcome] | None = None
    risk: Risk | None = None
    reading: Reading | None = None
    warnings: list[Message]
    notices: list[Notice] = Field(default_factory=list)
    versions: Versions | None = None


class _Results(Reply):
    results: list[PricedTrade | FailedTrade]


class BookReply(BookSummary, _Results):
    """The results, in the book's order."""
