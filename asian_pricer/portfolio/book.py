"""A book that has been read, and what is asked of it."""

from dataclasses import dataclass, field, replace

from asian_pricer.core.arrays import Floats
from asian_pricer.core.messages import Message
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.pricing.scenario import Target
from asian_pricer.schema.book_reply import Reading
from asian_pricer.schema.book_request import Shifts
from asian_pricer.schema.reply import Json
from asian_pricer.schema.request import Greeks


@dataclass(frozen=True)
class Defaults:
    """What a trade takes from its book, unless it has its own.

    They are validated with each trade, so that a faulty underlying fails only the trades that read it.
    """

    market: Json | None = None
    method: Json | None = None
    greeks: Greeks | None = None

    def without_greeks(self) -> "Defaults":
        return replace(self, greeks=None)


@dataclass(frozen=True)
class ScenarioMoves:
    """Scenarios, as the moves of the prices that a book reads."""

    names: list[str]
    moves: dict[Target, Floats]  # each (scenarios, fields of a Move); the last fields may be left out


@dataclass(frozen=True)
class HistoricalMoves(ScenarioMoves):
    """The moves of a history, each named by the later of its two dates, and the confidence of its two measures."""

    confidence: float
    es_confidence: float


@dataclass
class BookSettings:
    """The whole of a book but its trades."""

    defaults: Defaults = field(default_factory=Defaults)
    headers: dict[str, str] = field(default_factory=dict)  # for files: the column or cell behind a request's field
    warnings: list[Message] = field(default_factory=list)
    reading: Reading | None = None
    group_by: list[str] = field(default_factory=list)
    shifts: Shifts | None = None
    previous_market: Json | None = None
    closed: TradeTable | None = None  # the trades that only an earlier blotter has
    scenarios: ScenarioMoves | None = None
    history: HistoricalMoves | None = None

    @property
    def market(self) -> Json:
        """Return the book's market as it was written. It is empty if the book has none."""
        return self.defaults.market or {}


@dataclass
class Book:
    trades: TradeTable
    settings: BookSettings
