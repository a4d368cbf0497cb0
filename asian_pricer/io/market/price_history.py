"""Histories for value at risk: by date and contract month, or by date and nearby column."""

import re
from collections import defaultdict
from datetime import date
from functools import lru_cache
from typing import Any

from asian_pricer.core.messages import Message
from asian_pricer.io.market.fixings import is_gap
from asian_pricer.io.market.market_reader import SERIES, LongRow, MarketReader, MarketReading
from asian_pricer.io.tables.cell_reader import CellError
from asian_pricer.io.tables.headers import IGNORE, Heading
from asian_pricer.io.tables.table_kinds import looks_like_number
from asian_pricer.io.tables.tables import Table
from asian_pricer.io.tables.unmapped import is_market_label
from asian_pricer.io.tables.vendor_names import canonical_name, product_of, read_contract
from asian_pricer.io.tables.wide import NAMES_VOLATILITY, WideColumn, underlying_column
from asian_pricer.portfolio.risk.historical_scenarios import front_month
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

_NEARBY = re.compile(r"(.*?[a-z])(?:[ _]?[cm]|[ _])?([0-9]{1,2})(?: comdty)?")
_FIELDS = {"price": "prices", "volatility": "volatilities"}


class HistoryReader(MarketReader):
    def __init__(self, reading: MarketReading) -> None:
        super().__init__(reading)
        self.history: dict[str, dict[str, Json]] = {field: defaultdict(dict) for field in _FIELDS.values()}
        self._only = ""  # the underlying of a table that has no column for it

    def read(self, table: Table) -> None:
        table.kind, table.wide = "history", {}
        columns = self._find_columns(table, "date underlying contract month price volatility")
        if "date" not in columns:
            raise self._row_error(
                table,
                table.number,
                Message("missing_column", "a history needs a column date; add it, or name it with the setting columns"),
            )
        if not columns.keys() & _FIELDS.keys():
            table.wide = self._series_columns(table, "underlying" in columns)
        elif not columns.keys() & {"underlying", "contract"}:
            self._only = self._underlying_of(table, "")
        cells = self._cell_reader(table, columns)
        cells.volatility_is_a_ratio = not self._demand.normal or bool(self._demand.lognormal)
        for row in self._long_rows(cells, columns, table.wide):
            if type(row.cells.get("date")) is not str:
                self.warnings.append(
                    Message(
                        "unread_cell",
                        "{where} has no date that can be read, and was left out.",
                        where=table.where(row.number),
                    )
                )
            elif (located := self._locate(row)) and self._demand.wants(located[0]):
                for name in row.cells.keys() & _FIELDS.keys():
                    self._add(row, name, *located)

    def _series_columns(self, table: Table, has_names: bool) -> dict[int, WideColumn]:
        """Return the columns that each hold a nearby, a contract or a spot."""
        quoted, wide = Heading("volatility" if NAMES_VOLATILITY.search(table.caption) else "price"), {}
        for index, text in enumerate(table.header):
            name = self._headers.mapped_name(text) or text
            has_figures = any(cell != "" and looks_like_number(cell) for cell in table.labels(index).values)
            if (
                name not in ("", IGNORE)
                and has_figures
                and not (self._headers.heading(text, of_trades=False) or is_market_label(text))
            ):
                _, value, heading = underlying_column(name, self._headers)
                wide[index] = WideColumn("contract" if has_names else "underlying", value, heading or quoted)
        return wide

    def _locate(self, row: LongRow) -> tuple[str, str | None] | None:
        """Return the underlying and the month of a row's quotes. A spot has no month."""
        name, month, day = row.cells.get("underlying"), row.cells.get("month"), row.cells["date"]
        for text in filter(None, (row.cells.get("contract"), name)):
            symbol, rank, code = _read_series(text, day[:4])
            name = symbol if text is name or not name else name
            if rank and month is None:
                if (product := product_of(name)) is None:
                    raise self._row_error(
                        row.table,
                        row.number,
                        Message(
                            "missing_column",
                            "{name} has no rule for its rolls; give each price its month",
                            name=printable(name),
                        ),
                    )
                month = str(front_month(product, date.fromisoformat(day)).plus(rank - 1))
            month = month or code
        if type(month) is CellError:
            self.warnings.append(
                Message("unread_cell", "{where} was left out: {reason}.", where=row.source("month"), reason=month)
            )
            return None
        return name or self._only, month

    def _add(self, row: LongRow, quantity: str, name: str, month: str | None) -> None:
        value, day = row.cells[quantity], row.cells["date"]
        if type(value) is CellError:
            if not is_gap(value):
                self.warnings.append(
                    Message(
                        "unread_cell",
                        "{where} was taken as a day with no quote: {reason}.",
                        where=row.source(quantity),
                        reason=value,
                    )
                )
            return
        by_day = self.history[_FIELDS[quantity]][canonical_name(name)]
        holder: Any = by_day.setdefault(day, {}) if month else by_day
        if not isinstance(holder, dict) or holder.setdefault(month or day, value) != value:
            raise self._row_error(
                row.table,
                row.number,
                Message(
                    "repeated_value",
                    "{name} already has another {quantity} for this; keep one",
                    name=printable(name),
                    quantity=quantity,
                ),
            )


@lru_cache(maxsize=4096)
def _read_series(text: str, year: str) -> tuple[str, int, str | None]:
    """Return the underlying that a name such as CL01, CLc2 or CLN27 is of, its nearby's number or 0, and its month."""
    if (
        (parts := _NEARBY.fullmatch(text.lower()))
        and int(parts[2])
        and (product_of(parts[1]) or parts[1] in ("m", "c"))
    ):
        return parts[1], int(parts[2]), None
    if (
        (contract := read_contract(text, year))
        and len(contract.months) == 1
        and (product_of(contract.symbol) or not contract.symbol)
    ):
        return contract.symbol, 0, str(contract.months[0])
    return SERIES.get(text, text), 0, None
