"""The underlyings that a book's trades read, for the scenarios that are to move them."""

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from asian_pricer.core.columns import group_rows
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.portfolio.book import Book
from asian_pricer.portfolio.resolver import TradeResolver
from asian_pricer.resolve.market import PriceSource
from asian_pricer.schema.validation import printable

_PRICES = {"spot", "forward", "futures", "assets"}


@dataclass
class Exposures:
    sources: dict[str, list[PriceSource]] = field(default_factory=dict)  # by name; several if trades have their own
    today: date | None = None
    shared_price: PriceSource | None = None  # the one price of a book's market that has no names
    unnamed: str | None = None  # a trade that reads any other price with no name

    @classmethod
    def of(cls, book: Book) -> "Exposures":
        """A trade whose market is not valid is passed over here, and fails when it is priced."""
        exposures, trades, resolver = cls(), book.trades, TradeResolver(book.settings.defaults)
        sound = np.flatnonzero(~trades.errors.where(bool))
        firsts = sound[group_rows([trades.templates.codes[sound]], len(sound))[1]]
        for row in within_deadline(firsts.tolist(), "trades"):
            request = trades.request(row)
            with suppress(InvalidRequestError):
                parsed, context = resolver.validate(request)
                option, market = parsed.option, context.market.linear
                sources = [leg.source for leg in market.legs(option).legs]
                sources += [market.with_exchange_rate(option, option.conversion)[0]] if option.conversion else []
                exposures.today = exposures.today or market.clock.today
                has_own_price = isinstance(request.get("market"), dict) and request["market"].keys() & _PRICES
                for source in sources:
                    if source.name:
                        known = exposures.sources.setdefault(source.name, [])
                        known += [] if any(source is other for other in known[-8:]) else [source]
                    elif has_own_price or source.curve or parsed.market.assets:
                        exposures.unnamed = exposures.unnamed or printable(trades.ids.at(row))
                    else:
                        exposures.shared_price = source
        return exposures
