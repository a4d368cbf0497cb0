"""Tables of rates, and of correlations."""

from typing import Any

from asian_pricer.core.messages import Message
from asian_pricer.io.market.drafts import When, years_to
from asian_pricer.io.market.fixings import FixingReader
from asian_pricer.io.market.market_reader import MarketReader
from asian_pricer.io.tables.cell_reader import SPOT, CellError, PeriodCell
from asian_pricer.io.tables.headers import Heading
from asian_pricer.io.tables.names import currency_pair
from asian_pricer.io.tables.table_kinds import looks_like_number, names_column
from asian_pricer.io.tables.tables import Table
from asian_pricer.io.tables.wide import WideColumn
from asian_pricer.schema.validation import printable


class RateReader(MarketReader):
    def read(self, table: Table) -> None:
        columns, today = self._find_columns(table, "date tenor rate currency"), self._market.valuation_date
        cells = self._cell_reader(table, columns)
        days = [day for day in cells.values(*columns["date"]) if type(day) is str] if "date" in columns else []
        if "tenor" not in columns and len(days) > 1 and today and max(days) <= today:  # an exchange rate's history
            table.kind = "fixings"
            return FixingReader(self._reading).read(table)
        columns["prompt"] = (columns.pop("tenor", None) or columns.pop("date"))[0], Heading("prompt")
        latest = max((day for day in days if not today or day <= today), default=None)
        wide = {index: column._replace(heading=Heading("rate")) for index, column in table.wide.items()}
        by_currency: dict[str | None, dict[When, float]] = {}
        for row in self._long_rows(cells, columns, wide):
            if latest and row.cells.get("date", latest) != latest:
                continue
            when, rate = row.cells.get("prompt"), row.cells.get("rate")
            if faults := [value for value in (when, rate) if type(value) is CellError]:
                raise self._row_error(table, row.number, faults[0])
            points = by_currency.setdefault(row.cells.get("currency"), {})
            if (
                when in (None, SPOT)
                or type(when) is PeriodCell
                or rate is None
                or points.setdefault(when, rate) != rate
            ):
                raise self._row_error(table, row.number, Message("repeated_value", "give each date or tenor one rate"))
        return self._add_curves(table, {currency: _curve(points, today) for currency, points in by_currency.items()})

    def _add_curves(self, table: Table, curves: dict[str | None, Any]) -> None:
        """The rate is that of the trades' currency, and an exchange rate's yield is that of its base currency."""
        market = self._market
        for name, underlying in market.underlyings.items():
            if (
                (pair := currency_pair(name))
                and pair[0] in curves
                and not underlying.keys() & {"dividend_yield", "forwards", "futures", "swaps"}
            ):
                underlying["dividend_yield"] = curves[pair[0]]
        paid_in = self._demand.paid_in or {
            currency for name in self._demand.written or market.underlyings for currency in market.currencies_of(name)
        }
        fitting = [currency for currency in curves if currency is None or not paid_in or currency in paid_in]
        if not fitting:
            return
        if market.rate is not None:
            self.warnings.append(
                Message(
                    "unread_table",
                    "The rates of {where} were not used to discount, since another rate was given.",
                    where=table.sheet.label,
                )
            )
        elif len(fitting) > 1 or (len(paid_in) > 1 and fitting != [None]):
            listed = " and ".join(sorted(map(printable, paid_in or fitting)))
            raise self._row_error(
                table,
                table.number,
                Message(
                    "not_supported",
                    "a book has one rate, but its trades may be in {listed}; price each currency by itself",
                    listed=listed,
                ),
            )
        else:
            market.rate, market.sources["market.rate"] = curves[fitting[0]], table.where(table.number)


def _curve(points: dict[When, float], today: str | None) -> Any:
    ahead = sorted(
        (when for when in points if not isinstance(when, str) or when > (today or "")),
        key=lambda when: years_to(when, today),
    )
    return (
        {"at": ahead, "values": [points[when] for when in ahead]}
        if len(ahead) > 1
        else points[(ahead or [*points])[-1]]
    )


class CorrelationReader(MarketReader):
    def read(self, table: Table) -> None:
        below = [cells for _, cells in map(table.rows.__getitem__, range(min(len(table.rows), 2)))]
        columns, wide = self._find_columns(table, "correlation"), dict[int, WideColumn]()
        if (names := names_column(table.header, below)) is not None:
            columns = {"underlying": (names, Heading("underlying"))}
            wide = {
                index: WideColumn("contract", text, Heading("correlation"))
                for index, text in enumerate(table.header)
                if text and index != names
            }
        else:
            words = [index for index, cell in enumerate(below[0]) if cell != "" and not looks_like_number(cell)]
            columns |= {
                name: (index, Heading(name)) for name, index in zip(("underlying", "contract"), words, strict=False)
            }
        table.wide = wide
        for row in self._long_rows(self._cell_reader(table, columns), columns, wide):
            pair, value = [row.cells.get(name) for name in ("underlying", "contract")], row.cells.get("correlation")
            between = [self._market.find_name(name) or name for name in pair if name]
            if len({*between}) == 2 and type(value) is float:
                if not -1 <= value <= 1:
                    raise self._row_error(
                        table,
                        row.number,
                        Message(
                            "invalid_value", "{value:g} is not a correlation; give a decimal, or add %", value=value
                        ),
                    )
                self._market.correlations.append({"between": between, "value": value})
