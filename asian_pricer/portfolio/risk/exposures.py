"""The underlyings that a book's resolved legs read, for the scenarios that are to move them."""

from dataclasses import dataclass, field
from datetime import date

from asian_pricer.core.columns import rows_by_group
from asian_pricer.core.deadline import within_deadline
from asian_pricer.portfolio.book import Book
from asian_pricer.portfolio.resolver import TradeResolver
from asian_pricer.pricing import Task, tasks_in
from asian_pricer.resolve import Resolved
from asian_pricer.resolve.price_sources import PriceSource
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

_PRICES = {"spot", "forward", "futures", "assets"}


@dataclass
class Exposures:
    """What the trades that still have open prices read. A trade that fails reads nothing, and its result says so."""

    sources: dict[str, list[PriceSource]] = field(default_factory=dict)  # by name; several if trades have their own
    names: set[str] = field(default_factory=set)  # those, and the names that only fixed or paid trades read
    today: date | None = None
    shared_price: PriceSource | None = None  # the one price of a book's market that has no names
    unnamed: str | None = None  # a trade that reads any other price with no name

    @classmethod
    def of(cls, book: Book) -> "Exposures":
        """Resolve the rows of each template until one has open prices, since they all read the same underlyings."""
        exposures, trades = cls(), book.trades
        resolver = TradeResolver(book.settings.defaults.without_greeks())
        for rows in within_deadline(rows_by_group(trades.templates.codes), "trades"):
            for row in within_deadline(rows.tolist(), "trades"):
                task = resolver.task(trades, row)
                months = [part.period.resolved for part in tasks_in(task)] if isinstance(task, Task) else []
                for month in months[:1]:
                    exposures._note(month)
                if still_open := next((month for month in months if not month.problem.is_fixed), None):
                    exposures._add(still_open, trades.templates.at(row).market, trades.ids.at(row))
                    break
        return exposures

    def _note(self, month: Resolved) -> None:
        """Record the names and the valuation date that a month reads."""
        self.names.update(source.name for source in month.sources if source.name)
        self.today = max(filter(None, (self.today, month.clock.today)), default=None)

    def _add(self, month: Resolved, own_market: Json, trade_id: str | int) -> None:
        has_own_price = any(own_market.get(name) is not None for name in _PRICES)
        for source in month.sources:
            if source.name:
                known = self.sources.setdefault(source.name, [])
                if not any(source is other for other in known[-8:]):
                    known.append(source)
            elif has_own_price or month.problem.listed:
                self.unnamed = self.unnamed or printable(trade_id)
            else:
                self.shared_price = source
