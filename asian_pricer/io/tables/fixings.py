"""Histories of prices, as their publishers give them."""

import re
from typing import Any

from asian_pricer.io.tables.cell_reader import CellError
from asian_pricer.io.tables.headers import IGNORE, Heading, key_of
from asian_pricer.io.tables.market_reader import SERIES, MarketReader, find_underlyings_in
from asian_pricer.io.tables.markets import ONLY, canonical_name
from asian_pricer.io.tables.tables import Table, looks_like_number
from asian_pricer.schema.validation import printable

_GAPS = {".", "-", "n/a", "na", "#n/a", "nan", "null", "nd", "--", "holiday", "closed"}
_NOT_PRICES = re.compile("open|high|low|change|chg|volume|openinterest|oi|weekday|source|notes?|comments?")


class FixingReader(MarketReader):
    def read(self, table: Table) -> None:
        headers, known = self._headers, {*map(canonical_name, (*self._market.underlyings, *self._traded))}
        names = headers.names(table.header, of_trades=False)
        series = {
            index: headers.mapped_name(text) or text
            for index, text in enumerate(table.header)
            if text
            and "underlying" not in names
            and (not (heading := headers.heading(text, of_trades=False)) or heading.name == "rate")
            and not _NOT_PRICES.fullmatch(key_of(text))
            and any(cell != "" and looks_like_number(cell) for cell in table.column(index))
        }
        series = {index: name for index, name in series.items() if name != IGNORE and "price" not in names}
        owners = {index: canonical_name(name) for index, name in series.items()}
        for index, name in series.items():
            if owners[index] not in known:
                named = find_underlyings_in(name, known) | ({f"EUR{name.upper()}"} & known)  # as the ECB writes them
                if len(named) == 1 and known:
                    owners[index] = canonical_name(named.pop())
                elif len(series) == 1 and not headers.mapped_name(table.header[index]):
                    owners[index] = canonical_name(self._underlying_of(table, name))
        wanted = {position: Heading("price") for position, owner in owners.items() if owner in (known or {ONLY})}
        columns = self._columns(
            table, "date underlying price" + (" rate" if "underlying" in names and "price" not in names else ""), wanted
        )
        if "underlying" not in columns and "price" in columns:
            index = next(position for position, name in table.read_as.items() if name == "price")
            owners[index], columns[index] = (
                canonical_name(self._underlying_of(table, table.header[index])),
                columns.pop("price"),
            )
        for index in owners.keys() & columns.keys():
            table.read_as[index] = f"price of {owners[index]}".removesuffix(" of ")
            self._check_series(table.header[index], owners[index])
        for number, row in self._rows(table, columns):
            if type(day := row.pop("date", None)) is not str:
                self.warnings.append(f"{table.where(number)} has no date that can be read, and was left out.")
            elif "underlying" in row:
                name = SERIES.get(row["underlying"], row["underlying"])
                self._add_fixing(table, number, canonical_name(name), day, row.get("price", row.get("rate")))
            elif "underlying" not in columns:
                for index, price in row.items():
                    self._add_fixing(table, number, owners[index], day, price)

    def _check_series(self, header: str, owner: str) -> None:
        is_spot = header in list(SERIES)[:-2] or "spot" in header.lower()
        if is_spot and "futures" in self._market.underlyings.get(self._market.find_name(owner) or "", ()):
            self.warnings.append(f'"{printable(header)}" is a spot price, but {owner} fixes on its front future.')

    def _add_fixing(self, table: Table, number: int, owner: str, day: str, price: Any) -> None:
        """What cannot be trusted is a gap, which fails the trades that need it."""
        history = self._market.histories.setdefault(owner, {})
        if price is None or type(price) is CellError or price == 0:
            if price is not None and not any(f'"{gap}"' in str(price).lower() for gap in _GAPS):
                self.warnings.append(f"{table.where(number)} was taken as a day with no price: {price or 'it is 0'}.")
        elif history.setdefault(day, price) != price:
            history[day] = None
            self.warnings.append(f"{table.where(number)} gives a second price for {day}, so neither was used.")
