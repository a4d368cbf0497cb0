"""Tables of rates, and of correlations."""

from itertools import islice
from typing import Any

from asian_pricer.core.messages import Message
from asian_pricer.io.market.builders import When, years_to
from asian_pricer.io.market.fixings import FixingReader
from asian_pricer.io.market.market_reader import Columns, LongRow, MarketReader
from asian_pricer.io.tables.cell_reader import SPOT, CellError, PeriodCell
from asian_pricer.io.tables.headers import Heading
from asian_pricer.io.tables.table_kinds import looks_like_number, names_column
from asian_pricer.io.tables.tables import Table
from asian_pricer.io.tables.vendor_names import currency_pair
from asian_pricer.io.tables.wide import WideColumn
from asian_pricer.schema.validation import printable

_RatePoints = dict[When, float]  # by date, or by years from today
_PAIR = ("underlying", "contract")  # the columns that the two names of a correlation are read as
_NO_YIELD_BESIDE = {"dividend_yield", "forwards", "futures", "swaps"}


class RateReader(MarketReader):
    """Reads interest rates by tenor or date, for one currency or for several."""

    def read(self, table: Table) -> None:
        """Give the market its rate, and each exchange rate its yield."""
        columns, today = self._find_columns(table, "date tenor rate currency"), self._market.valuation_date
        cells = self._cell_reader(table, columns)
        days = [day for day in cells.values(*columns["date"]) if type(day) is str] if "date" in columns else []
        if "tenor" not in columns and len(days) > 1 and today and max(days) <= today:  # an exchange rate's history
            table.kind = "fixings"
            FixingReader(self._reading).read(table)
            return
        # Beside a tenor, a date says when the rates were quoted. Alone, it says when each is to.
        maturity_index, _ = columns.pop("tenor" if "tenor" in columns else "date")
        columns["prompt"] = maturity_index, Heading("prompt")
        latest = max((day for day in days if not today or day <= today), default=None)
        wide = {index: column._replace(heading=Heading("rate")) for index, column in table.wide.items()}
        by_currency: dict[str | None, _RatePoints] = {}
        for row in self._long_rows(cells, columns, wide):
            if not latest or row.cells.get("date", latest) == latest:
                self._add_point(by_currency.setdefault(row.cells.get("currency"), {}), row)
        curves = {currency: _curve_of(points, today) for currency, points in by_currency.items()}
        self._set_yields(curves)
        self._set_rate(table, curves)

    def _add_point(self, points: _RatePoints, row: LongRow) -> None:
        """Add a row's rate. Every trade is discounted, so a fault in it rejects the table."""
        when, rate = row.cells.get("prompt"), row.cells.get("rate")
        for cell in (when, rate):
            if type(cell) is CellError:
                raise self._row_error(row.table, row.number, cell)
        if when is None or when == SPOT or type(when) is PeriodCell or rate is None:
            raise self._row_error(row.table, row.number, Message("missing_field", "give each date or tenor one rate"))
        if points.setdefault(when, rate) != rate:
            raise self._row_error(row.table, row.number, Message("repeated_value", "give each date or tenor one rate"))

    def _set_yields(self, curves: dict[str | None, Any]) -> None:
        """Give each exchange rate that has no forwards the rate of its base currency as its yield."""
        for name, underlying in self._market.underlyings.items():
            pair = currency_pair(name)
            if pair and pair[0] in curves and not underlying.keys() & _NO_YIELD_BESIDE:
                underlying["dividend_yield"] = curves[pair[0]]

    def _set_rate(self, table: Table, curves: dict[str | None, Any]) -> None:
        """Discount by the curve of the currency that the trades pay in, or by one that names no currency."""
        market, paid_in = self._market, self._currencies_paid()
        fitting = [currency for currency in curves if currency is None or not paid_in or currency in paid_in]
        if not fitting:
            return
        if market.rate is not None:
            template = "The rates of {where} were not used to discount, since another rate was given."
            self.warnings.append(Message("unread_table", template, where=table.sheet.label))
            return
        if len(fitting) > 1 or (len(paid_in) > 1 and fitting != [None]):
            template = "a book has one rate, but its trades may be in {currencies}; price each currency by itself"
            currencies = " and ".join(sorted(map(printable, paid_in or fitting)))
            raise self._row_error(table, table.number, Message("not_supported", template, currencies=currencies))
        market.rate = curves[fitting[0]]
        market.sources["market.rate"] = table.where(table.number)

    def _currencies_paid(self) -> set[str]:
        """Return the currencies that the trades are converted to, or else those of their underlyings."""
        names = self._demand.written or self._market.underlyings
        return self._demand.paid_in or {currency for name in names for currency in self._market.currencies_of(name)}


def _curve_of(points: _RatePoints, today: str | None) -> Any:
    """Return the rates that are still ahead as a curve. With fewer than two, return the last rate as a number."""
    ahead = [when for when in points if not isinstance(when, str) or when > (today or "")]
    ahead.sort(key=lambda when: years_to(when, today))
    if len(ahead) > 1:
        return {"at": ahead, "values": [points[when] for when in ahead]}
    return points[(ahead or [*points])[-1]]


class CorrelationReader(MarketReader):
    """Reads correlations, as a matrix or as a row for each pair."""

    def read(self, table: Table) -> None:
        """Add the correlation of each pair of different underlyings to the market."""
        columns, table.wide = self._find_layout(table)
        for row in self._long_rows(self._cell_reader(table, columns), columns, table.wide):
            names = filter(None, (row.cells.get(column) for column in _PAIR))
            between = [self._market.find_name(name) or name for name in names]
            value = row.cells.get("correlation")
            if len({*between}) < 2 or type(value) is not float:
                continue
            if not -1 <= value <= 1:
                template = "{value:g} is not a correlation; give a decimal, or add %"
                raise self._row_error(table, row.number, Message("invalid_correlation", template, value=value))
            self._market.correlations.append({"between": between, "value": value})

    def _find_layout(self, table: Table) -> tuple[Columns, dict[int, WideColumn]]:
        """Return the table's plain columns, and those of a matrix, which each name an underlying."""
        first_rows = [cells for _, cells in islice(table.rows, 2)]
        columns = self._find_columns(table, "correlation")
        if (of_names := names_column(table.header, first_rows)) is None:
            of_words = [index for index, cell in enumerate(first_rows[0]) if cell != "" and not looks_like_number(cell)]
            return columns | {name: (index, Heading(name)) for name, index in zip(_PAIR, of_words, strict=False)}, {}
        matrix = {
            index: WideColumn(_PAIR[1], text, Heading("correlation"))
            for index, text in enumerate(table.header)
            if text and index != of_names
        }
        return {_PAIR[0]: (of_names, Heading(_PAIR[0]))}, matrix
