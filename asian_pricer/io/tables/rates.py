"""Tables of rates, and of correlations."""

from typing import Any

from asian_pricer.io.tables.cell_reader import CellError
from asian_pricer.io.tables.fixings import FixingReader
from asian_pricer.io.tables.headers import Heading
from asian_pricer.io.tables.market_reader import MarketReader
from asian_pricer.io.tables.tables import Table, looks_like_number


class RateReader(MarketReader):
    def read(self, table: Table) -> None:
        today, points = self._market.valuation_date, dict[Any, float]()
        columns = self._columns(table, "date tenor")
        days = [day for day in columns.get("date", ()) if type(day) is str]
        if "tenor" not in columns and len(days) > 1 and today and max(days) <= today:  # an exchange rate's history
            table.kind = "fixings"
            return FixingReader(self._market, self._headers, self._options, self._traded, self.warnings).read(table)
        columns = self._columns(table, "rate " + ("tenor" if "tenor" in columns else "date"))
        for number, row in self._rows(table, columns, "rate", "date"):
            when = self._tenor(table, number, row["tenor"]) if "tenor" in row else row.get("date")
            if when is None or "rate" not in row or points.setdefault(when, row["rate"]) != row["rate"]:
                raise self._row_error(table, number, "give each date or tenor one rate")
        ahead = sorted(
            (point for point in points if not isinstance(point, str) or point > (today or "")),
            key=lambda pillar: (isinstance(pillar, str), pillar),
        )
        curve = (
            {"at": ahead, "values": [points[pillar] for pillar in ahead]}
            if len(ahead) > 1
            else points[(ahead or [*points])[-1]]
        )
        if self._market.rate is None:
            self._market.rate, self._market.sources["market.rate"] = curve, table.where(table.number)
        else:
            self.warnings.append(f"The rates of {table.sheet.label} were not used, since another rate was given.")
        return None


class CorrelationReader(MarketReader):
    def read(self, table: Table) -> None:
        listed = self._headers.names(table.header[1:], of_trades=False) & {"correlation"}
        indices = {
            index: Heading("correlation") for index, text in enumerate(table.header) if index and text and not listed
        }
        columns = self._columns(table, "correlation" if listed else "", indices)
        for (_, cells), (_, row) in zip(table.rows, self._rows(table, columns), strict=True):
            words = [str(cell) for cell in cells if cell != "" and not looks_like_number(cell)]
            for key, value in row.items():
                pair = words[:2] if listed else [str(cells[0]), table.header[key]]
                between = [self._market.find_name(name) or name for name in pair]
                if len({*between}) == 2 and type(value) is not CellError:
                    if not -1 <= value <= 1:
                        raise self._row_error(
                            table, table.number, f"{value:g} is not a correlation; give a decimal, or add %"
                        )
                    self._market.correlations.append({"between": between, "value": value})
