"""Histories of prices, as their publishers give them."""

import re
from typing import Any

from asian_pricer.core.messages import Message
from asian_pricer.io.market.market_reader import SERIES, MarketReader, find_underlyings_in
from asian_pricer.io.market.markets import ONLY
from asian_pricer.io.tables.cell_reader import CellError
from asian_pricer.io.tables.headers import IGNORE, Heading, key_of
from asian_pricer.io.tables.table_kinds import looks_like_number
from asian_pricer.io.tables.tables import Table
from asian_pricer.io.tables.vendor_names import canonical_name
from asian_pricer.io.tables.wide import WideColumn
from asian_pricer.schema.validation import printable

_GAPS = {".", "-", "n/a", "na", "#n/a", "nan", "null", "nd", "--", "holiday", "closed"}
_NOT_PRICES = re.compile("open|high|low|change|chg|volume|openinterest|oi|weekday|source|notes?|comments?")


def is_gap(fault: object) -> bool:
    """Return whether a cell that is no number only says that the day had no price."""
    return any(f'"{gap}"' in str(fault).lower() for gap in _GAPS)


class FixingReader(MarketReader):
    def read(self, table: Table) -> None:
        headers, known = self._headers, {*map(canonical_name, (*self._market.underlyings, *self._demand.written))}
        names = headers.recognised_columns(table.header, of_trades=False)
        series = {
            index: headers.mapped_name(text) or headers.mapping.rename(text)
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
        gaps = (
            index
            for index in range(len(table.header))
            if {str(cell).lower() for cell in table.labels(index).values} <= {*_GAPS, ""}
        )
        table.unneeded |= {*series, *gaps}
        table.wide = {
            index: WideColumn("underlying", owner, Heading("price"))
            for index, owner in owners.items()
            if owner in (known or {ONLY})
        }
        columns = self._find_columns(
            table, "date underlying price" + (" rate" if "underlying" in names and "price" not in names else "")
        )
        if "underlying" not in columns and "price" in columns:
            index, heading = columns.pop("price")
            table.wide[index] = WideColumn(
                "underlying", canonical_name(self._underlying_of(table, table.header[index])), heading
            )
        for index, column in table.wide.items():
            self._check_series(table.header[index], column.value)
        for row in self._long_rows(self._cell_reader(table, columns), columns, table.wide):
            if type(day := row.cells.get("date")) is not str:
                self.warnings.append(
                    Message(
                        "unread_cell",
                        "{where} has no date that can be read, and was left out.",
                        where=table.where(row.number),
                    )
                )
            elif (owner := row.cells.get("underlying")) is not None:
                price = row.cells.get("price", row.cells.get("rate"))
                self._add_fixing(table, row.number, canonical_name(SERIES.get(owner, owner)), day, price)

    def _check_series(self, header: str, owner: str) -> None:
        """Warn if a column holds spot prices, but its underlying fixes on futures."""
        is_spot = header in list(SERIES)[:-2] or "spot" in header.lower()
        if is_spot and "futures" in self._market.underlyings.get(self._market.find_name(owner) or "", ()):
            self.warnings.append(
                Message(
                    "assumed_column",
                    '"{header}" is a spot price, but {owner} fixes on its front future.',
                    header=printable(header),
                    owner=owner,
                )
            )

    def _add_fixing(self, table: Table, number: int, owner: str, day: str, price: Any) -> None:
        """Add one day's price to an underlying's history.

        What cannot be trusted is a gap, which fails the trades that need it.
        """
        history = self._market.histories.setdefault(owner, {})
        if price is None or type(price) is CellError or price == 0:
            if price is not None and not is_gap(price):
                self.warnings.append(
                    Message(
                        "unread_cell",
                        "{where} was taken as a day with no price: {reason}.",
                        where=table.where(number),
                        reason=price or "it is 0",
                    )
                )
        elif history.setdefault(day, price) != price:
            history[day] = None
            self.warnings.append(
                Message(
                    "unread_cell",
                    "{where} gives a second price for {day}, so neither was used.",
                    where=table.where(number),
                    day=day,
                )
            )
