"""A sheet's rows as trades."""

import math
import re
import unicodedata
from collections.abc import Callable
from datetime import date, time, timedelta
from functools import lru_cache
from typing import Any

from asian_pricer.books.book import Book, FileOptions, Line
from asian_pricer.books.cells import AmbiguousError, Notation
from asian_pricer.books.columns import (
    COLUMNS,
    HEADER_SEARCH_ROWS,
    WORDS,
    column_name,
    doubt_about,
    in_percent,
    recognised,
)
from asian_pricer.books.sheets import MOST_COLUMNS, Percent, Row, Sheet
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.common.limits import limits
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

_REQUIRED = ("type", "expiry", "spot", "rate", "volatility")
_CONTINUOUS = ("continuous", "cont")
_FLAGS = {"true": True, "yes": True, "y": True, "1": True, "false": False, "no": False, "n": False, "0": False}
Reader = Callable[[Any], Any]


def book_from_sheet(sheet: Sheet, options: FileOptions) -> Book:
    header, rows = _split_at_header(sheet.rows)
    places, carried = _columns(header)
    numeric = [place for name, place in places.items() if COLUMNS[name].kind in ("number", "ratio", "time")]
    texts = {
        cell for _, cells in rows for place in numeric if place < len(cells) and isinstance(cell := cells[place], str)
    }
    notation = Notation.of(texts, sheet.delimiter, options)
    readers = []
    for name, place in places.items():
        if name != "id":
            *parents, last = COLUMNS[name].path.split(".")
            column = [cells[place] for _, cells in rows if place < len(cells)] if in_percent(header[place]) else None
            readers.append((place, parents, last, _reader(name, notation, column)))
    lines = [_line(row, order, header, readers, places.get("id"), carried) for order, row in enumerate(rows, start=1)]
    doubts = [doubt for name in carried if (doubt := doubt_about(name))]
    headers = {COLUMNS[name].path: printable(header[place]) for name, place in places.items()}
    return Book(lines, {}, headers, sheet.warnings + doubts + notation.warnings)


def _split_at_header(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """A title may stand above the header, and a printed report may repeat the header."""
    scores = [recognised(cells) for _, cells in rows[:HEADER_SEARCH_ROWS]]
    if max(scores, default=0) < 3:
        columns = ", ".join((*_REQUIRED, "strike", "fixings"))
        message = f"no header row was found; send a JSON object, or a CSV or xlsx file with the columns {columns}"
        raise InvalidRequestError("body", message)
    at = scores.index(max(scores))
    header, trades = rows[at][1], [row for row in rows[at + 1 :] if row[1] != rows[at][1]]
    if len(header) > MOST_COLUMNS and any(header[MOST_COLUMNS:]):
        raise InvalidRequestError("body", f"the file has more than {MOST_COLUMNS} columns; remove some")
    if not 0 < len(trades) <= limits().max_trades:
        raise InvalidRequestError(
            "body", f"the file has {len(trades):,} trades; give from 1 to {limits().max_trades:,}"
        )
    return [str(cell) for cell in header[:MOST_COLUMNS]], trades


def _columns(header: list[str]) -> tuple[dict[str, int], dict[str, int]]:
    """The places of the pricing columns by their names, and of the others by their headers."""
    places: dict[str, int] = {}
    carried: dict[str, int] = {}
    own_id = next((place for place, text in enumerate(header) if text.lower() == "id"), None)
    for place, text in enumerate(header):
        name = column_name(text)
        if name is None or (name == "id" and ("id" in places or own_id not in (None, place))):
            carried[text if text and text not in carried else f"{text} (column {place + 1})".strip()] = place
        elif name in places:
            message = (
                f'"{printable(header[places[name]])}" and "{printable(text)}" both mean {name}; rename or remove one'
            )
            raise InvalidRequestError(name, message)
        else:
            places[name] = place
    needed = [name for name in _REQUIRED if name not in places]
    if "payoff" not in places:  # some payoffs have no strike, or no fixings
        needed += ["strike"] * ("strike" not in places) + ["fixings"] * (not {"fixings", "calendar"} & places.keys())
    if needed:
        hints = " ".join(doubt for name in carried if (doubt := doubt_about(name)))
        raise InvalidRequestError(needed[0], f"the file has no column for {', '.join(needed)}; add it. {hints}".strip())
    return places, carried


def _reader(name: str, notation: Notation, percent_column: list[Any] | None) -> Reader:
    kind = COLUMNS[name].kind
    if kind == "time":
        return _remembering(notation.time)
    if kind == "word":
        return _remembering(lambda cell: _word(name, cell))
    if kind == "flag":
        return lambda cell: _FLAGS.get(str(cell).lower(), str(cell))
    if kind == "fixings":
        return _remembering(lambda cell: "continuous" if str(cell).lower() in _CONTINUOUS else notation.number(cell))
    if kind == "ratio" and percent_column:
        return _percent_reader(notation, percent_column)
    return _remembering(notation.number)


def _remembering(read: Reader) -> Reader:
    """Books repeat their cells. Typed, because True equals 1 and a percentage equals its number."""
    return lru_cache(maxsize=2**16, typed=True)(read)


def _word(name: str, cell: Any) -> str:
    word = unicodedata.normalize("NFKC", str(cell)).lower()
    if name == "day_count":
        return word.replace(" ", "").replace("actual", "act")
    word = word if name == "calendar" else re.sub(r"[\s-]+", "_", word)
    return WORDS.get(name, {}).get(word, word)


def _percent_reader(notation: Notation, column: list[Any]) -> Reader:
    """Under a header such as "Vol %", 30 is 30%. But 0.3 may be 30% or 0.3%, unless the column has larger numbers."""

    def bare(cell: Any) -> bool:
        return not isinstance(cell, Percent) and not str(cell).endswith("%")

    def size(cell: Any) -> float:
        try:
            return abs(notation.number(cell))
        except (ValueError, AmbiguousError):
            return 0.0

    proven = any(bare(cell) and size(cell) > 1.5 for cell in column)

    def read(cell: Any) -> float:
        number = notation.number(cell)
        if number and bare(cell) and not proven:
            raise ValueError(
                f"{number:g} could be {number:g}% or {100 * number:g}%; add % to the cell, or take it out of the header"
            )
        return number / 100 if bare(cell) else number

    return read


def _line(
    row: Row,
    order: int,
    header: list[str],
    readers: list[tuple[int, list[str], str, Reader]],
    id_place: int | None,
    carried: dict[str, int],
) -> Line:
    number, cells = row
    errors = []
    request: Json = {"option": {}, "market": {}}
    if len(cells) > len(header) and any(cell != "" for cell in cells[len(header) :]):
        errors.append(("row", "this row has more cells than the header; put quotes around any that hold the separator"))
    cells = cells + [""] * (len(header) - len(cells))
    for place, parents, last, read in readers:
        if (cell := cells[place]) == "":
            continue
        try:
            value = read(cell)
        except ValueError as error:
            errors.append((printable(header[place]), str(error)))
        except AmbiguousError as error:
            raise InvalidRequestError(
                error.option, f"row {number}, column {printable(header[place])}: {error}"
            ) from None
        else:
            owner = request
            for parent in parents:
                owner = owner.setdefault(parent, {})
            if value == "continuous" and last == "count":
                owner["continuous"] = True
            else:
                owner[last] = value
    given = "" if id_place is None else cells[id_place]
    line: Line = {"id": order if given == "" else str(given), "request": request, "row": number}
    if carried:
        line["columns"] = {name: _plain(cells[at]) for name, at in carried.items() if header[at] or cells[at] != ""}
    if errors:
        line["errors"] = errors
    return line


def _plain(cell: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(cell, float):
        return float(cell) if math.isfinite(cell) else str(cell)
    if isinstance(cell, date | time):
        return cell.isoformat().removesuffix("T00:00:00")
    return str(cell) if isinstance(cell, timedelta) else cell
