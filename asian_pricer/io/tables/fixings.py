"""Histories of prices, as their publishers give them."""

import re
from typing import Any

from asian_pricer.io.tables.headers import IGNORE, Heading, key_of
from asian_pricer.io.tables.market_reader import SERIES, MarketReader, mentioned
from asian_pricer.io.tables.markets import ONLY, identity
from asian_pricer.io.tables.readers import Unread
from asian_pricer.io.tables.tables import Table, is_figure
from asian_pricer.schema.validation import printable

_GAPS = {".", "-", "n/a", "na", "#n/a", "nan", "null", "nd", "--", "holiday", "closed"}
_NOT_PRICES = re.compile("open|high|low|change|chg|volume|openinterest|oi|weekday|source|notes?|comments?")


class FixingReader(MarketReader):
    def read(self, table: Table) -> None:
        headers, known = self._headers, {*map(identity, (*self._market.underlyings, *self._traded))}
        names = headers.names(table.header, of_trades=False)
        series = {
            place: headers.settled(text) or text
            for place, text in enumerate(table.header)
            if text
            and "underlying" not in names
            and (not (heading := headers.heading(text, of_trades=False)) or heading.name == "rate")
            and not _NOT_PRICES.fullmatch(key_of(text))
            and any(cell != "" and is_figure(cell) for cell in table.column(place))
        }
        series = {place: name for place, name in series.items() if name != IGNORE and "price" not in names}
        owners = {place: identity(name) for place, name in series.items()}
        for place, name in series.items():
            if owners[place] not in known:
                named = mentioned(name, known) | ({f"EUR{name.upper()}"} & known)  # as the ECB writes them
                if len(named) == 1 and known:
                    owners[place] = identity(named.pop())
                elif len(series) == 1 and not headers.settled(table.header[place]):
                    owners[place] = identity(self._owner(table, name))
        wanted = {place: Heading("price") for place, owner in owners.items() if owner in (known or {ONLY})}
        columns = self._columns(
            table, "date underlying price" + " rate" * ("underlying" in names and "price" not in names), wanted
        )
        if "underlying" not in columns and "price" in columns:
            place = next(place for place, name in table.read_as.items() if name == "price")
            owners[place], columns[place] = identity(self._owner(table, table.header[place])), columns.pop("price")
        for place in owners.keys() & columns.keys():
            table.read_as[place] = f"price of {owners[place]}".removesuffix(" of ")
            self._check_series(table.header[place], owners[place])
        for number, row in self._rows(table, columns):
            if type(day := row.pop("date", None)) is not str:
                self.warnings.append(f"{table.where(number)} has no date that can be read, and was left out.")
            elif "underlying" in row:
                name = SERIES.get(row["underlying"], row["underlying"])
                self._fix(table, number, identity(name), day, row.get("price", row.get("rate")))
            elif "underlying" not in columns:
                for place, price in row.items():
                    self._fix(table, number, owners[place], day, price)

    def _check_series(self, header: str, owner: str) -> None:
        is_spot = header in list(SERIES)[:-2] or "spot" in header.lower()
        if is_spot and "futures" in self._market.underlyings.get(self._market.spelling(owner) or "", ()):
            self.warnings.append(f'"{printable(header)}" is a spot price, but {owner} fixes on its front future.')

    def _fix(self, table: Table, number: int, owner: str, day: str, price: Any) -> None:
        """What cannot be trusted is a gap, which fails the trades that need it."""
        history = self._market.histories.setdefault(owner, {})
        if price is None or type(price) is Unread or price == 0:
            if price is not None and not any(f'"{gap}"' in str(price).lower() for gap in _GAPS):
                self.warnings.append(f"{table.where(number)} was taken as a day with no price: {price or 'it is 0'}.")
        elif history.setdefault(day, price) != price:
            history[day] = None
            self.warnings.append(f"{table.where(number)} gives a second price for {day}, so neither was used.")
