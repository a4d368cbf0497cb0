"""Tables of smiles: a row for each quote, or a row for each expiry and a column for each delta."""

import re
from datetime import date
from typing import Any

from asian_pricer.io.tables.cell_reader import CellError, lacks_percent_sign
from asian_pricer.io.tables.columns import WORDS
from asian_pricer.io.tables.headers import Heading, in_percent, key_of
from asian_pricer.io.tables.markets import canonical_name
from asian_pricer.io.tables.notation import Notation
from asian_pricer.io.tables.pillars import Pillar, is_wing, pillar_of
from asian_pricer.io.tables.prices import PRICE_COLUMNS, PriceReader
from asian_pricer.io.tables.tables import Table
from asian_pricer.resolve.products import FIRST_RULED_MONTH, product_named
from asian_pricer.schema.periods import read_period
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

_COLUMNS = "tenor delta_type premium_adjusted"
_BY_ROW = "strike delta type volatility"
# Beside one strike, any other price is more likely the option's.
_UNDERLYINGS_PRICE = re.compile("(?:forward|fwd|futures?|spot)(?:price)?")
_STEEPEST = 4.0  # a smile's highest volatility over its lowest
_ANY_NUMBER = Notation(".", True, None, [], {})  # a delta has no thousands, so either mark is decimal

Quotes = dict[Pillar | float, float | str]  # by delta or strike


class SmileReader(PriceReader):
    def read(self, table: Table) -> None:
        wide = any(map(is_wing, table.header))
        pillars = {
            index: header_pillar
            for index, text in enumerate(table.header)
            if wide and (header_pillar := pillar_of(text))
        }
        named = {
            index: Heading("volatility" if pillar.field == "values" else "skew") for index, pillar in pillars.items()
        }
        wanted = f"{PRICE_COLUMNS.replace('volatility', '')} {_COLUMNS} {'' if wide else _BY_ROW}"
        if not wide and not any(_UNDERLYINGS_PRICE.fullmatch(key_of(text)) for text in table.header):
            wanted = wanted.replace(" price ", " ")
        columns = self._columns(table, wanted, named)
        self._scale_skews(table, pillars, columns)
        smiles: dict[tuple[str, Any], tuple[int, Json, Quotes]] = {}
        for number, written, row in self._named_rows(table, columns):
            quotes = self._quotes(table, number, row, pillars)
            if quotes and (index := self._locate_smile(table, number, written, row)):
                known = smiles.setdefault(index, (number, row, {}))[2]
                if any(known.setdefault(point, value) != value for point, value in quotes.items()):
                    raise self._row_error(
                        table, number, f"{printable(written)} already has another volatility here; keep one"
                    )
        for (name, where), (number, row, quotes) in smiles.items():
            self._add(table, number, name, where, row, self._smile(table, number, quotes))

    def _scale_skews(self, table: Table, pillars: dict[int, Pillar], columns: dict[Any, list[Any]]) -> None:
        """A risk reversal of 0.5 shows no unit, so it has that of the volatility at the money."""
        middle = next((index for index, pillar in pillars.items() if pillar.delta == "atm"), None)
        for index in (column for column, pillar in pillars.items() if pillar.field != "values"):
            if middle is None:
                raise self._row_error(table, table.number, "risk reversals and butterflies need a column ATM; add it")
            percent = in_percent(table.header[index]) or middle in table.notes
            rows = zip(table.rows, table.column(index), table.column(middle), strict=True)
            for position, ((number, _), cell, its_middle) in enumerate(rows):
                if type(value := columns[index][position]) is float and value and lacks_percent_sign(cell):
                    if not percent and not lacks_percent_sign(its_middle):
                        raise self._row_error(table, number, f"{value:g} could be {value:g}%; add % to it, as ATM has")
                    columns[index][position] = value / 100 if percent else value

    def _quotes(self, table: Table, number: int, row: Json, pillars: dict[Any, Pillar]) -> Quotes:
        """Take the smile's quotes out of the row.

        One that cannot be read stays as text, to fail this underlying's trades alone.
        """
        if pillars:
            return {pillar: _plain(row.pop(index)) for index, pillar in pillars.items() if index in row}
        strike, delta, kind, value = (row.pop(name, None) for name in _BY_ROW.split())
        if value is None:
            return {}
        if type(strike) is float:
            return {strike: _plain(value)}
        if (pillar := self._delta(delta, kind)) is None:
            raise self._row_error(
                table, number, strike or "give this quote a strike, or a delta such as 25P, ATM or -0.25"
            )
        return {pillar: _plain(value)}

    def _delta(self, text: str | None, kind: str | None) -> Pillar | None:
        """Read a delta such as 25P or -0.25, or 25 beside the type put."""
        if (pillar := pillar_of(text) or pillar_of(kind)) or text is None:
            return pillar
        try:
            number = _ANY_NUMBER.number(text.rstrip("dD ").replace(",", "."))
        except ValueError:
            return None
        number /= 100 if abs(number) >= 1 else 1
        return Pillar("values", -abs(number) if WORDS["type"].get(kind or "", kind) == "put" else number)

    def _locate_smile(self, table: Table, number: int, written: str, row: Json) -> tuple[str, Any] | None:
        """Return the underlying's name, with the index of its future or the expiry of a spot's smile."""
        if "tenor" in row and "month" not in row and "expiry" not in row:
            code = read_period(row["tenor"][:40])
            row |= {"month": str(code.months[0])} if code else {"expiry": self._tenor(table, number, row["tenor"])}
        name = self._market.find_name(written)
        underlying = self._market.underlyings.get(name or "", {})
        if "futures" in underlying and (future_index := _future_of(underlying["futures"], row, name or "")) is not None:
            future = underlying["futures"][future_index]
            if "expiry" in row and row["expiry"] != _expiries(future, name or "")[0]:
                row.setdefault("option_expiry", row.pop("expiry"))
            row = {key: value for key, value in row.items() if key not in ("month", "expiry")}
            self._add_quote(
                table, number, written, row | {key: future[key] for key in future.keys() & {"month", "expiry"}}
            )
            return name or "", future_index
        if (
            "month" in row
            or "futures" in underlying
            or (product_named(canonical_name(written)) and "spot" not in underlying)
        ):
            if "price" in row and row.keys() & {"month", "expiry"}:
                self._add_quote(table, number, written, row)
                return self._locate_smile(table, number, written, row)
            if "spot" in underlying or "month" not in row:
                fix = (
                    "a spot's smile needs an expiry"
                    if "spot" in underlying
                    else "no future expires then; give its month"
                )
                raise self._row_error(table, number, fix)
        elif (expiry := row.pop("option_expiry", row.pop("expiry", None))) is None:
            raise self._row_error(table, number, "this quote has no month, expiry or tenor; add one")
        elif name or "price" in row:
            self._add_quote(
                table, number, written, {key: row[key] for key in row.keys() & {"price"} if "spot" not in underlying}
            )
            return self._market.find_name(written) or "", expiry
        self.warnings.append(f"Some smiles of {printable(written)} have no price to go with them, and were not used.")
        return None

    def _smile(self, table: Table, number: int, quotes: Quotes) -> Json:
        deltas = {point: value for point, value in quotes.items() if isinstance(point, Pillar)}
        if 0 < len(deltas) < len(quotes):
            raise self._row_error(table, number, "this smile has both strikes and deltas; give every quote the same")
        values = [value for point, value in quotes.items() if not isinstance(point, Pillar) or point.field == "values"]
        if len(values) < len(quotes):
            return self._from_skews(table, number, deltas)
        if len(sizes := [value for value in values if isinstance(value, float)]) and max(sizes) > _STEEPEST * min(
            sizes
        ):
            self.warnings.append(
                f"{table.where(number)}: this smile runs from {min(sizes):g} to {max(sizes):g}. Each was taken as a "
                "whole volatility, not as a spread over ATM."
            )
        return (
            {"deltas": [point.delta for point in deltas], "values": values}
            if deltas
            else {"strikes": [*quotes], "values": values}
        )

    def _from_skews(self, table: Table, number: int, quotes: dict[Pillar, float | str]) -> Json:
        atm, sizes = quotes.pop(Pillar("values", "atm"), None), sorted({point.delta for point in quotes} - {"atm"})
        fields = sorted({point.field for point in quotes})
        if (
            atm is None
            or len(quotes) != 2 * len(sizes)
            or len(fields) != 2
            or "risk_reversals" not in fields
            or "values" in fields
        ):
            raise self._row_error(
                table, number, "give ATM, and at each delta a risk reversal and a butterfly or strangle"
            )
        return {"atm": atm, "deltas": sizes} | {name: [quotes[Pillar(name, size)] for size in sizes] for name in fields}

    def _add(self, table: Table, number: int, name: str, where: Any, row: Json, smile: Json) -> None:
        holder, path = self._market.underlyings[name], f"market.underlyings.{printable(name)}"
        if "futures" in holder:
            holder, path = holder["futures"][where], f"{path}.futures.{where}"
        else:
            surface = holder["volatility"] if "smiles" in _as_object(holder.get("volatility")) else {"smiles": []}
            conventions = {field: row[column] for field, column in _CONVENTIONS if column in row}
            if any(surface.setdefault(field, value) != value for field, value in conventions.items()):
                raise self._row_error(
                    table, number, f"the smiles of {printable(name)} have one kind of delta; keep one"
                )
            smiles = [*surface["smiles"], smile | {"at": where}]
            smile = surface | {"smiles": sorted(smiles, key=lambda dated_smile: self._years(dated_smile["at"]))}
            holder.pop("volatility", None)
        if "values" in _as_object(holder.get("volatility")) and holder["volatility"] != smile:
            raise self._row_error(table, number, f"{printable(name)} already has another smile for this; keep one")
        holder["volatility"] = smile
        self._market.sources[f"{path}.volatility"] = table.where(number if "futures" in path else table.number)

    def _years(self, when: float | str) -> float:
        today = self._market.valuation_date
        if isinstance(when, str):
            return (date.fromisoformat(when) - (date.fromisoformat(today) if today else date.min)).days / 365
        return when


_CONVENTIONS = (("delta", "delta_type"), ("premium_adjusted", "premium_adjusted"))


def _as_object(value: Any) -> Json:
    return value if isinstance(value, dict) else {}


def _plain(value: Any) -> Any:
    return str(value) if type(value) is CellError else value


def _future_of(futures: list[Json], row: Json, name: str) -> int | None:
    """Find a future by its month, by its own expiry, or by that of its options."""
    if "month" in row:
        wanted = read_period(row["month"])
        same = ((index, read_period(str(future.get("month")))) for index, future in enumerate(futures))
        return next((index for index, month in same if month and wanted and month.months == wanted.months), None)
    days = {row.get("expiry"), row.get("option_expiry")} - {None}
    return next((index for index, future in enumerate(futures) if days.intersection(_expiries(future, name))), None)


def _expiries(future: Json, name: str) -> list[Any]:
    """Return a future's expiry, and that of its options."""
    future_expiry, product = future.get("expiry"), product_named(canonical_name(name))
    if future_expiry is None and product and (period := read_period(str(future.get("month")))):
        future_expiry = str(product.expiry(period.months[0])) if period.months[0] >= FIRST_RULED_MONTH else None
    ruled = product and isinstance(future_expiry, str) and re.fullmatch(r"2[01]\d\d-\d\d-\d\d", future_expiry)
    return [
        future_expiry,
        future.get(
            "option_expiry",
            str(product.option_expiry(date.fromisoformat(str(future_expiry)))) if product and ruled else None,
        ),
    ]
