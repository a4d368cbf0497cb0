"""A table of trades as each row's terms."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, time, timedelta
from itertools import repeat
from typing import Any

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.io.tables.cells import Notation
from asian_pricer.io.tables.columns import SIDES, TYPES
from asian_pricer.io.tables.headers import Headers, Heading, key_of
from asian_pricer.io.tables.readers import Cells, Unread
from asian_pricer.io.tables.tables import Table
from asian_pricer.portfolio.book import Line
from asian_pricer.schema.validation import printable

_LATER = {"rate": 1, "dividend_yield": 2}  # each is read in the light of those before it
_OFTEN_ANOTHER_THING = ("settlement", "conversion", "dividends")  # such as cash or physical, barrels a ton, a yield
_MORE_CELLS = "this row has more cells than the header; put quotes around any that hold the separator"


@dataclass
class Blotter:
    table: Table
    notation: Notation
    places: dict[str, int] = field(default_factory=dict)  # by column's name
    headings: dict[str, Heading] = field(default_factory=dict)
    values: dict[str, list[Any]] = field(default_factory=dict)
    unread: dict[int, str | None] = field(default_factory=dict)  # by place: the column that its header suggests
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, table: Table, headers: Headers, notation: Notation) -> "Blotter":
        blotter = cls(table, notation)
        cells, found = Cells(table, notation, blotter.warnings), headings_of(table, headers)
        models = [table.column(place) for place, heading in found if heading.name == "model"]
        cells.volatility_is_a_ratio = not any(str(cell).lower() == "bachelier" for own in models for cell in own)
        for place, heading in sorted(found, key=lambda pair: (_LATER.get(pair[1].name, 0), pair[1].rank)):
            blotter._take(place, heading, cells)
        table.read_as = {place: name for name, place in blotter.places.items()}
        for place, text in enumerate(table.header):
            if headers.settled(text):
                blotter.unread.pop(place, None)
            elif place not in table.read_as:
                blotter.unread.setdefault(place, None)
        return blotter

    def header(self, name: str) -> str:
        return printable(self.table.header[self.places[name]])

    def is_settled(self, name: str) -> bool:
        return self.headings[name].rank < 0

    def _take(self, place: int, heading: Heading, cells: Cells) -> None:
        name, table = heading.name, self.table
        if name in self.places:
            if name != "id" and heading.rank == self.headings[name].rank <= 0:
                message = f'"{self.header(name)}" and "{printable(table.header[place])}" both mean {name}'
                raise InvalidRequestError(name, f"{message}; rename or remove one, or set columns")
            self.unread[place] = name
            return
        values = cells.values(place, heading)
        if heading.rank > 0 and not _fits(name, values, table.column(place)):
            self.unread[place] = None if name in _OFTEN_ANOTHER_THING else name
        else:
            self.places[name], self.headings[name], self.values[name] = place, heading, values

    def lines(self, first_order: int) -> list[Line]:
        """Each with its terms as they were written, and no request yet."""
        names, table = [name for name in sorted(self.places, key=self.places.__getitem__) if name != "id"], self.table
        rows: Iterable[Any] = zip(
            table.rows, self.values.get("id") or repeat(None), *map(self.values.get, names), strict=False
        )
        lines: list[Line] = [
            {"id": given or order, "row": row[0], "request": {}, "terms": dict(zip(names, values, strict=True))}
            for order, (row, given, *values) in enumerate(rows, start=first_order)
        ]
        for name in names:
            if {*map(type, self.values[name])} & {type(None), Unread}:
                for line, value in zip(lines, self.values[name], strict=True):
                    if type(value) is Unread:
                        line.setdefault("errors", []).append((self.header(name), str(value)))
                    if value is None or type(value) is Unread:
                        del line["terms"][name]
        width = len(table.header)
        for line, (_, cells) in zip(lines, table.rows, strict=True):
            if len(cells) > width and any(cell != "" for cell in cells[width:]):
                line["errors"] = [("row", _MORE_CELLS), *line.get("errors", ())]
        if carried := self._carried():
            for line, own in zip(lines, zip(*carried.values(), strict=True), strict=True):
                line["columns"] = dict(zip(carried, own, strict=True))
        return lines

    def _carried(self) -> dict[str, list[Any]]:
        carried: dict[str, list[Any]] = {}
        sure = {place for name, place in self.places.items() if self.headings[name].rank == 0}
        for place, text in enumerate(self.table.header):
            if place not in sure and ((cells := self.table.column(place)).count("") < len(cells) or text):
                name = text if text and text not in carried else f"{text} (column {place + 1})".strip()
                carried[name] = cells if {*map(type, cells)} == {str} else [*map(_plain, cells)]
        return carried


def headings_of(table: Table, headers: Headers) -> list[tuple[int, Heading]]:
    found = []
    for place, text in enumerate(table.header):
        if heading := headers.heading(text):
            if key_of(text) == "position" and heading.rank == 0 and _holds_sides(table.column(place)):
                heading = Heading("side", 1)
            found.append((place, heading))
    return sorted(found, key=lambda pair: table.header[pair[0]].lower() != "id")


def _holds_sides(cells: list[Any]) -> bool:
    return any(isinstance(cell, str) and cell.isalpha() and cell.lower() in SIDES for cell in cells[:50])


def _fits(name: str, values: list[Any], cells: list[Any]) -> bool:
    if name == "dividends":  # one that is meant but cannot be read must fail its row
        return any(":" in str(cell) or "=" in str(cell) for cell in cells)
    given = [value for value in values[:1000] if value is not None]
    if name == "type":
        return any(value in TYPES for value in given)
    if name in ("conversion", "fixed_rate", "barrier") and not any(values):
        return False
    if name == "settlement":
        return "base" in values
    if name in ("underlying", "conversion"):
        with suppress(ValueError):
            return not [*map(float, given)]
    return not given or any(type(value) is not Unread for value in given)


def _plain(cell: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(cell, float):
        return float(cell) if math.isfinite(cell) else str(cell)
    if isinstance(cell, date | time):
        return cell.isoformat().removesuffix("T00:00:00")
    return str(cell) if isinstance(cell, timedelta) else cell
