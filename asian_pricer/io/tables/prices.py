"""Tables of spots, futures and their volatilities."""

from collections.abc import Iterator
from typing import Any

from asian_pricer.core.limits import limits
from asian_pricer.io.tables.cell_reader import CellError, PeriodCell
from asian_pricer.io.tables.market_reader import MarketReader
from asian_pricer.io.tables.markets import canonical_name
from asian_pricer.io.tables.tables import Table
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.periods import period_of, read_period
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

PRICE_COLUMNS = "underlying contract month price volatility expiry option_expiry dividend_yield mean_reversion date"


class PriceReader(MarketReader):
    def read(self, table: Table) -> None:
        for number, name, row in self._named_rows(table, self._columns(table, PRICE_COLUMNS)):
            self._add_quote(table, number, name, row)

    def _named_rows(self, table: Table, columns: dict[Any, list[Any]]) -> Iterator[tuple[int, str, Json]]:
        """Yield the rows of the valuation date, each with its underlying as it is written."""
        if days := {day for day in columns.get("date", ()) if type(day) is str}:
            self._market.valuation_date = self._market.valuation_date or max(days)
            day = max((day for day in days if day <= self._market.valuation_date), default=min(days))
            if day != self._market.valuation_date:
                self.warnings.append(f"The prices of {table.sheet.label} are of {day}, not the valuation date.")
        for number, row in self._rows(table, columns, "month", "expiry", "option_expiry", "date"):
            if days and row.pop("date", day) != day:
                continue
            name, contract = row.pop("underlying", None), row.pop("contract", None)
            if contract and (code := read_period(contract[:40])):
                row.setdefault("month", contract if len(code.months) > 1 else str(code.months[0]))
                name, contract = name or code.symbol, None
            elif contract and name and "month" not in row and "expiry" not in row and contract.lower() != "spot":
                raise self._row_error(table, number, f"{printable(contract)} is not a contract; give one such as CLN27")
            elif name and not contract and "month" not in row and (code := read_period(name[:40])) and code.symbol:
                name, row["month"] = code.symbol, str(code.months[0])
            if type(row.get("expiry")) is PeriodCell:
                row.setdefault("month", str(row.pop("expiry")))
            if len(period_of(row.get("month", "2000-01")).months) == 1:  # a strip's price is only its months' mean
                yield number, name or contract or self._underlying_of(table, ""), row

    def _add_quote(self, table: Table, number: int, written: str, row: Json) -> None:
        market, product = self._market, product_named(canonical_name(written))
        name = market.find_name(written) or (product.name if product else written or "underlying")
        quote, path = market.underlyings.setdefault(name, {}), f"market.underlyings.{printable(name)}"
        headers = {column: table.header[index] for index, column in table.read_as.items()}
        if label := next((key for key in ("month", "expiry") if key in row), None):
            if table.kind == "prices" and "price" in headers and "price" not in row and product:
                return  # a fixing that reads it is rejected by name
            if (reversion := row.get("mean_reversion")) is not None:
                self._set(table, number, name, quote, "mean_reversion", reversion)
                market.sources[f"{path}.mean_reversion"] = (
                    f"{table.where(number)}, {printable(headers['mean_reversion'])}"
                )
            for spots in ("spot", "volatility", "dividend_yield"):
                quote.pop(spots, None)
            futures = quote.setdefault("futures", [])
            position = next(
                (index for index, future in enumerate(futures) if future.get(label) == row[label]), len(futures)
            )
            if position == limits().max_futures:
                raise self._row_error(
                    table, number, f"{printable(name)} has over {position} futures; remove those not read"
                )
            if position == len(futures):
                futures.append({})
            quote, path = futures[position], f"{path}.futures.{position}"
        elif "futures" in quote:
            return
        elif product and "dividend_yield" not in row and "price" in row and table.kind == "prices":
            self.warnings.append(
                f"{table.where(number)} has no month, so {printable(name)} was taken as a spot that grows at the rate. "
                "For futures, give each its month."
            )
        for column in ("month", "expiry", "price", "volatility", "option_expiry" if label else "dividend_yield"):
            key, value = "spot" if column == "price" and not label else column, row.get(column)
            if column in headers:
                market.sources.setdefault(f"{path}.{key}", f"{table.where(number)}, {printable(headers[column])}")
            if value is not None:
                self._set(table, number, name, quote, key, value)

    def _set(self, table: Table, number: int, name: str, quote: Json, key: str, value: Any) -> None:
        """A cell that cannot be read stays as text, which fails the trades of this underlying alone."""
        if quote.setdefault(key, str(value) if type(value) is CellError else value) != value:
            raise self._row_error(table, number, f"{printable(name)} already has another {key} for this; keep one")
