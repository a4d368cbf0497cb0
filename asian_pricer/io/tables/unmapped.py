"""Warnings of carried columns that could hold what a default stands in for."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from asian_pricer.core.columns import distinct_values
from asian_pricer.io.tables.blotter import Blotter
from asian_pricer.io.tables.columns import SIDES
from asian_pricer.io.tables.headers import IGNORE, closest_column, key_of
from asian_pricer.io.tables.notation import AmbiguousError
from asian_pricer.schema.validation import printable

# What is priced with where a file has no such column.
DEFAULTS = {
    "quantity": "1",
    "side": "the sign of the size",
    "start": "today",
    "dividend_yield": "0",
    "payment": "at expiry",
    "payoff": "average_price",
    "average": "arithmetic",
    "exercise": "european",
}
_STAND_INS = {
    "quantity": {"lots"},
    "start": {"period"},
    "dividend_yield": {"forward"},
    "payment": {"payment_lag"},
}
_HARMLESS = re.compile(
    "premium.*|tradeprice|mtm|pv|npv|pnl|pl|value|marketvalue|delta|gamma|vega|theta|rho|fees?|commission|row|no|version"
    "|.*(?:id|ref|number|account|desk|book|trader|portfolio|counterparty|notes?|comments?)"
)
_UNPRICED_HEADER = re.compile(
    "barrier|knock|rebate|digital|quanto|lookback|leverage|^weights?$|^(?:cap|floor)|strike.*2"
)
_UNPRICED_VALUE = re.compile(r"barrier|knock|digital|binary|quanto|lookback|(?:up|down).and.(?:in|out)")
_TERM_COLUMNS = "Terms are read from payoff, average, barrier, barrier_kind, conversion and fixed_rate."
_OTHER_CHOICES = {
    "exercise": re.compile(r"\b(?:american|bermudan)\b"),
    "average": re.compile(r"\bgeometric\b"),
    "payoff": re.compile(r"\b(?:vanilla|(?:average|floating).strike)\b"),
}
_UNCLEAR = {"carry": "dividend_yield", "costofcarry": "dividend_yield", "q": "dividend_yield", "amount": "quantity"}
_UNCLEAR |= {"pastfixings": "past_average", "pastprices": "past_average", "valuedate": "payment"}
_UNCLEAR |= {"settlement": "payment", "dividends": "dividend_yield"}
_HOW_SETTLED = {"cash", "physical", "financial", "quote"}
_FOREIGN_SIDES = {"kauf", "verkauf", "achat", "vente", "compra", "venta", "pay", "receive"}
_WHEN = {
    IGNORE: "is not to be priced with",
    "quantity": "holds the whole size, in units",
    "lots": "holds the size in lots",
    "start": "holds the first day of the average",
    "side": "holds your own side",
}
OTHER_UNIT = re.compile(
    r"\b(?:lots?|kb|kbbl|kt|thousands?|000s|millions?|cents|per (?:day|month))\b|/(?:d|day|mo|month)\b"
)
_NO_OPTION = re.compile(r"swaps?|futures?|forwards?|t ?\+ ?[1-9][0-9]?")
_LOTS = {25, 100, 1000, 2500, 5000, 10_000, 25_000, 42_000}
_SAMPLE = 200


def defaults_used(blotter: Blotter) -> dict[str, str]:
    read = {*blotter.column_indices} | ({"dividend_yield"} if "spot" not in blotter.column_indices else set())
    return {name: value for name, value in DEFAULTS.items() if not read & {name, *_STAND_INS.get(name, ())}}


def advice(header: str, *meanings: str) -> str:
    choices = (f'"{header}:{name}" if it {_WHEN.get(name, "holds the " + name)}' for name in meanings)
    return f"Set columns to {', or '.join(choices)}."


def _numbers(blotter: Blotter, name: str) -> list[float]:
    return [value for value in distinct_values(blotter.written[name]) if type(value) is float]


def unmapped_column_warnings(blotter: Blotter) -> Iterator[str]:
    defaults = defaults_used(blotter)
    for index, suggested in blotter.unread.items():
        header, cells = blotter.table.header[index], blotter.table.labels(index)
        given = [cell for cell in cells.values if cell not in ("", "-", "0", 0)]
        shown, words = printable(header) or f"column {index + 1}", " | ".join(map(str, given[:5000])).lower()
        if {*words.split(" | ")} <= _HOW_SETTLED or not given or suggested in ("id", "underlying"):
            continue
        key = key_of(header)
        if _UNPRICED_HEADER.search(key) or (_UNPRICED_VALUE.search(words) and not _HARMLESS.fullmatch(key)):
            yield f'The column "{shown}" has a term that was not priced. {_TERM_COLUMNS} {advice(shown, IGNORE)}'
        elif not _HARMLESS.fullmatch(key) and (odd := next(filter(_is_odd, words.split(" | ")), None)):
            if not (odd.startswith("lot") and "quantity" not in blotter.column_indices):
                yield f'The column "{shown}" says {printable(odd)}, which was not priced with. {advice(shown, IGNORE)}'
        elif "quantity" in defaults and (OTHER_UNIT.search(header.lower()) or (len(key) > 2 and key in SIDES)):
            yield f'The column "{shown}" was not used, and quantity was taken as 1. Add a column of signed units.'
        elif suggested in blotter.column_indices:
            if cells.tolist() != blotter.table.column(blotter.column_indices[suggested]):
                read = f'"{blotter.header(suggested)}" was read as {suggested}'
                yield f'{read}, and "{shown}" was not used. {advice(shown, suggested, IGNORE)}'
        elif meant := [suggested] if suggested else _could_hold(blotter, header, given[:_SAMPLE], words, defaults):
            used = "".join(f", and {name} was taken as {defaults[name]}" for name in meant[:1] if name in defaults)
            yield f'The column "{shown}" was not used{used}. {advice(shown, *meant, IGNORE)}'


def _is_odd(word: str) -> bool:
    """Return whether a word is a unit that scales the size, another kind of trade, or a lag."""
    return len(word) < 20 and bool(OTHER_UNIT.search(word) or _NO_OPTION.fullmatch(word))


def _could_hold(blotter: Blotter, header: str, cells: list[Any], words: str, defaults: dict[str, str]) -> list[str]:
    """Return the columns that were not read, and that this one's header or cells suggest."""
    notation, key = blotter.notation, key_of(header)
    if all(str(cell).lower() in SIDES or str(cell).lower() in _FOREIGN_SIDES for cell in cells) and re.search(
        "[a-z]|-1", words
    ):
        return ["side"] if "side" in defaults else []
    near = _UNCLEAR.get(key) or closest_column(header)
    meant = [near] if near and near not in (*blotter.column_indices, "id", "underlying") else []
    if _HARMLESS.fullmatch(key):
        return meant
    meant += [name for name, pattern in _OTHER_CHOICES.items() if name in defaults and pattern.search(words)]
    days, numbers = _all_read(notation.day, cells), _all_read(notation.number, cells, as_numbers=True)
    expiries = [day for day in distinct_values(blotter.written["expiry"]) if type(day) is str]
    if days and (expiries or not numbers):
        late = bool(expiries) and min(days) >= min(expiries) and max(days) >= max(expiries)
        meant += [name] if (name := "payment" if late else "start") in defaults and days != expiries else []
    elif _all_read(notation.period, cells) and not numbers:
        meant += ["period"] if "start" in defaults else []
    if numbers:
        spots, sizes = _numbers(blotter, "spot"), _numbers(blotter, "quantity")
        if "dividend_yield" in defaults and max(map(abs, numbers)) <= 0.25:
            meant.append("dividend_yield")
        elif (
            "dividend_yield" in defaults
            and spots
            and 0.7 * min(spots) < min(numbers) <= max(numbers) < 1.3 * max(spots)
        ):
            meant.append("forward")
        if "quantity" in defaults and max(map(abs, numbers)) >= 1:
            meant += ["quantity", "lots"]
        elif sizes and {*numbers} <= _LOTS and max(map(abs, sizes)) < 1000 and "lot_size" not in blotter.column_indices:
            meant.append("lot_size")
    return [*dict.fromkeys(meant)]


def _all_read(read: Callable[[Any], Any], cells: list[Any], *, as_numbers: bool = False) -> list[Any]:
    """Read the cells, and return nothing unless nearly all of them can be read."""
    values = []
    for cell in cells:
        try:
            with suppress(ValueError):
                values.append(read(cell))
        except AmbiguousError as error:
            if (error.option == "decimal") == as_numbers:
                values.append(1000.0 if error.option == "decimal" else "")
    return values if len(values) >= 0.8 * len(cells) else []
