"""A book that has been read, and what is asked of it."""

from dataclasses import dataclass, field

from asian_pricer.portfolio.trades.table import TradeTable
from asian_pricer.schema.reply import Json


@dataclass
class BookSettings:
    """The whole of a book but its trades, in plain JSON so that a job can store it."""

    defaults: Json = field(default_factory=dict)  # `market`, `method` and `greeks`
    headers: dict[str, str] = field(default_factory=dict)  # for files: the column or cell behind a request's field
    warnings: list[str] = field(default_factory=list)
    reading: Json | None = None
    group_by: list[str] = field(default_factory=list)
    shifts: dict[str, list[float]] | None = None
    previous_market: Json | None = None
    closed: Json | None = None  # the trades that are only in an earlier blotter, as dump_table gives them
    scenarios: Json | None = None  # this and the next are as store_moves gives them
    history: Json | None = None


@dataclass
class Book:
    trades: TradeTable
    settings: BookSettings
