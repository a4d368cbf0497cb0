"""Tables of rates, and of correlations."""

from typing import Any

from asian_pricer.io.tables.fixings import FixingReader
from asian_pricer.io.tables.headers import Heading
from asian_pricer.io.tables.market_reader import MarketReader
from asian_pricer.io.tables.readers import Unread
from asian_pricer.io.tables.tables import Table, is_figure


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
            at = self._tenor(table, number, row["tenor"]) if "tenor" in row else row.get("date")
            if at is None or "rate" not in row or points.setdefault(at, row["rate"]) != row["rate"]:
                raise self._refusal(table, number, "give each date or tenor one rate")
        ahead = sorted(
            (at for at in points if not isinstance(at, str) or at > (today or "")),
            key=lambda at: (isinstance(at, str), at),
        )
        curve = (
            {"at": ahead, "values": [points[at] for at in ahead]}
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
        places = {
            place: Heading("correlation") for place, text in enumerate(table.header) if place and text and not listed
        }
        columns = self._columns(table, "correlation" * bool(listed), places)
        for (_, cells), (_, row) in zip(table.rows, self._rows(table, columns), strict=True):
            words = [str(cell) for cell in cells if cell != "" and not is_figure(cell)]
            for key, value in row.items():
                pair = words[:2] if listed else [str(cells[0]), table.header[key]]
                between = [self._market.spelling(name) or name for name in pair]
                if len({*between}) == 2 and type(value) is not Unread:
                    if not -1 <= value <= 1:
                        raise self._refusal(
                            table, table.number, f"{value:g} is no correlation; give a decimal, or add %"
                        )
                    self._market.correlations.append({"between": between, "value": value})
