"""Warnings of whatever could make a file's total silently wrong."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

from asian_pricer.books.files.blotter import Blotter
from asian_pricer.books.files.cells import AmbiguousError
from asian_pricer.books.files.columns import SIDES
from asian_pricer.books.files.headers import IGNORE, key_of, nearly
from asian_pricer.books.files.markets import TabledMarket
from asian_pricer.resolve.products import product_named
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
_OTHER_CHOICES = {
    "exercise": re.compile(r"\b(?:american|bermudan)\b"),
    "average": re.compile(r"\bgeometric\b"),
    "payoff": re.compile(r"\b(?:vanilla|(?:average|floating).strike)\b"),
}
_UNCLEAR = {"carry": "dividend_yield", "costofcarry": "dividend_yield", "q": "dividend_yield", "amount": "quantity"}
_UNCLEAR |= {"pastfixings": "past_average", "pastprices": "past_average", "valuedate": "payment"}
_FOREIGN_SIDES = {"kauf", "verkauf", "achat", "vente", "compra", "venta", "pay", "receive"}
_DEAD = re.compile(r"(?:cancell?ed|canc|cxl|void(?:ed)?|deleted|dead|terminated|novated|rejected|unwound|inactive)\b")
_WHEN = {
    IGNORE: "is not to be priced with",
    "quantity": "holds the whole size, in units",
    "lots": "holds the size in lots",
    "start": "holds the first day of the average",
    "side": "holds your own side",
}
_OTHER_UNIT = re.compile(
    r"\b(?:lots?|kb|kbbl|kt|thousands?|000s|millions?|cents|per (?:day|month))\b|/(?:d|day|mo|month)\b"
)
_NO_OPTION = re.compile(r"swaps?|futures?|forwards?|t ?\+ ?[1-9][0-9]?")
_DELETE = "Delete any that should not count."
# How a column is taken, where desks differ.
_IN_DOUBT = {
    "notional": "the quantity, in units and not in money",
    "spread": "an amount that is added to the average",
    "multiplier": "the units in a lot",
}
_BLANKS = {
    ("quantity", "lots"): "it was taken as 1",
    ("side",): "the size keeps its sign",
    ("lot_size",): "the size stands as written",
    ("start", "period"): "averaging starts today",
}
_CURRENCY = re.compile("usd|eur|gbp|jpy|chf|cad|aud|nzd|cny|cnh|hkd|sgd|nok|sek|dkk|inr|krw|brl|mxn|zar|try|pln")
_LOTS = {25, 100, 1000, 2500, 5000, 10_000, 25_000, 42_000}
_SAMPLE = 200


def defaults_used(blotter: Blotter) -> dict[str, str]:
    read = {*blotter.places} | ({"dividend_yield"} if "spot" not in blotter.places else set())
    return {name: value for name, value in DEFAULTS.items() if not read & {name, *_STAND_INS.get(name, ())}}


def _settle(header: str, *meanings: str) -> str:
    choices = (f'"{header}:{name}" if it {_WHEN.get(name, "holds the " + name)}' for name in meanings)
    return f"Set columns to {', or '.join(choices)}."


def doubts_about(blotter: Blotter, market: TabledMarket) -> list[str]:
    checks = _unread_columns, _readings, _blanks, _sizes, _prices, _overrides, _strikes, _rows
    return [*blotter.warnings, *(doubt for check in checks for doubt in check(blotter, market))]


def _rows_where(blotter: Blotter, flags: Iterable[Any]) -> str:
    """Such as "rows 2, 5"; empty if there are none."""
    numbers = [row[0] for row, flag in zip(blotter.table.rows, flags, strict=True) if flag]
    listed = ", ".join(map(str, numbers[:8])) + f" and {len(numbers) - 8:,} more" * (len(numbers) > 8)
    return f"row{'s' * (len(numbers) > 1)} {listed}" if numbers else ""


def _numbers(blotter: Blotter, name: str) -> list[float]:
    return [value for value in blotter.values.get(name, ()) if type(value) is float]


def _unread_columns(blotter: Blotter, _: TabledMarket) -> Iterator[str]:
    defaults = defaults_used(blotter)
    for place, suggested in blotter.unread.items():
        header, cells = blotter.table.header[place], blotter.table.column(place)
        given = [cell for cell in dict.fromkeys(cells) if cell not in ("", "-", "0", 0)]
        shown, words = printable(header) or f"column {place + 1}", " | ".join(map(str, given[:5000])).lower()
        if not given or suggested in ("id", "underlying"):
            continue
        key = key_of(header)
        if _UNPRICED_HEADER.search(key) or (_UNPRICED_VALUE.search(words) and not _HARMLESS.fullmatch(key)):
            yield f'The column "{shown}" has a term that is not priced. {_settle(shown, IGNORE)}'
        elif not _HARMLESS.fullmatch(key) and (odd := next(filter(_is_odd, words.split(" | ")), None)):
            if not (odd.startswith("lot") and "quantity" not in blotter.places):
                yield f'The column "{shown}" says {printable(odd)}, which was not priced with. {_settle(shown, IGNORE)}'
        elif "quantity" in defaults and (_OTHER_UNIT.search(header.lower()) or (len(key) > 2 and key in SIDES)):
            yield f'The column "{shown}" was only carried, and quantity was taken as 1. Add a column of signed units.'
        elif suggested in blotter.places:
            if cells != blotter.table.column(blotter.places[suggested]):
                read = f'"{blotter.header(suggested)}" was read as {suggested}'
                yield f'{read}, and "{shown}" only carried. {_settle(shown, suggested, IGNORE)}'
        elif meant := [suggested] if suggested else _could_hold(blotter, header, given[:_SAMPLE], words, defaults):
            used = "".join(f", and {name} was taken as {defaults[name]}" for name in meant[:1] if name in defaults)
            yield f'The column "{shown}" was only carried{used}. {_settle(shown, *meant, IGNORE)}'


def _is_odd(word: str) -> bool:
    """A unit that scales the size, another kind of trade, or a lag."""
    return len(word) < 20 and bool(_OTHER_UNIT.search(word) or _NO_OPTION.fullmatch(word))


def _could_hold(blotter: Blotter, header: str, cells: list[Any], words: str, defaults: dict[str, str]) -> list[str]:
    """The columns that were not read, and that this one's header or cells suggest."""
    notation, key = blotter.notation, key_of(header)
    if all(str(cell).lower() in SIDES or str(cell).lower() in _FOREIGN_SIDES for cell in cells) and re.search(
        "[a-z]|-1", words
    ):
        return ["side"] * ("side" in defaults)
    near = _UNCLEAR.get(key) or nearly(header)
    meant = [near] if near and near not in (*blotter.places, "id", "underlying") else []
    if _HARMLESS.fullmatch(key):
        return meant
    meant += [name for name, pattern in _OTHER_CHOICES.items() if name in defaults and pattern.search(words)]
    days, numbers = _all_read(notation.day, cells), _all_read(notation.number, cells)
    expiries = [day for day in blotter.values.get("expiry", ()) if type(day) is str]
    if days and (expiries or not numbers):
        late = bool(expiries) and min(days) >= min(expiries) and max(days) >= max(expiries)
        meant += [name] if (name := "payment" if late else "start") in defaults and days != expiries else []
    elif _all_read(notation.period, cells) and not numbers:
        meant += ["period"] * ("start" in defaults)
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
        elif sizes and {*numbers} <= _LOTS and max(map(abs, sizes)) < 1000 and "lot_size" not in blotter.places:
            meant.append("lot_size")
    return [*dict.fromkeys(meant)]


def _all_read(read: Callable[[Any], Any], cells: list[Any]) -> list[Any]:
    """Empty unless nearly all can be read."""
    values = []
    for cell in cells:
        try:
            with suppress(ValueError):
                values.append(read(cell))
        except AmbiguousError as error:
            if (error.option == "decimal") == (read.__name__ == "number"):
                values.append(1000.0 if error.option == "decimal" else "")
    return values if len(values) >= 0.8 * len(cells) else []


def _readings(blotter: Blotter, _: TabledMarket) -> Iterator[str]:
    for name, place in blotter.places.items():
        taken, header = _IN_DOUBT.get(key_of(blotter.table.header[place])), blotter.header(name)
        if taken and not blotter.is_settled(name) and any(blotter.values[name]):
            yield f'"{header}" was taken as {taken}. {_settle(header, name, IGNORE)}'


def _blanks(blotter: Blotter, _: TabledMarket) -> Iterator[str]:
    values = blotter.values
    for names, taken in _BLANKS.items():
        columns = [values[name] for name in names if name in values]
        if columns and all(None in column for column in columns):
            rows = _rows_where(blotter, (not any(own is not None for own in row) for row in zip(*columns, strict=True)))
            if rows and (names[0] != "start" or "calendar" in values):
                yield f"The {names[0]} is blank in {rows}, so {taken}. Fill it in."


def _sizes(blotter: Blotter, _: TabledMarket) -> Iterator[str]:
    """Lots or units."""
    values, blank = blotter.values, [None] * len(blotter.table.rows)
    if "quantity" not in values or not values.keys() & {"underlying", "lot_size"}:
        return
    header = blotter.header("quantity")
    listed = {name: own.lot for name in {*values.get("underlying", ())} if name and (own := product_named(name))}
    rows = zip(*(values.get(name, blank) for name in ("quantity", "lots", "lot_size", "underlying")), strict=True)
    known: list[tuple[float, Any, float]] = [
        (size, lots, lot)
        for size, lots, given, name in rows
        if type(size) is float and (lot := given if type(given) is float else listed.get(name or ""))
    ]
    if "lots" in values:
        if any(type(lots) is float and not math.isclose(abs(size), abs(lots * lot)) for size, lots, lot in known):
            yield f'"{header}" was used, and is not always the lots times their size. {_settle(header, IGNORE)}'
    elif not known or blotter.headings["quantity"].in_units or blotter.is_settled("quantity"):
        return
    elif "lot_size" in values and all(size % lot == 0 and lot > 1 for size, _, lot in known):
        mend = f'If it is in units already, set columns to "{blotter.header("lot_size")}:ignore"'
        yield f'"{header}" was multiplied by the size of a lot. {mend}; if not, to "{header}:lots".'
    elif "lot_size" not in values and all(abs(size) < lot for size, _, lot in known):
        yield f'"{header}" was taken as units, each less than one lot. {_settle(header, "lots", "quantity")}'


def _prices(blotter: Blotter, _: TabledMarket) -> Iterator[str]:
    values = blotter.values
    if "spot" in values and "forward" in values:
        used, other = map(blotter.header, ("spot", "forward") if "dividend_yield" in values else ("forward", "spot"))
        yield f'Where a row has both "{used}" and "{other}", the first was used. {_settle(other, IGNORE)}'
    elif "spot" in values and "dividend_yield" not in values and not blotter.is_settled("spot"):
        header, names = blotter.header("spot"), {*values.get("underlying", ())}
        if key_of(header) == "underlyingprice" or any(product_named(name or "") for name in names):
            taken = f'"{header}" was taken as a spot, which grows at the rate; a futures price is a forward.'
            yield f"{taken} {_settle(header, 'forward', 'spot')}"
    if 0 in values.get("past_average", ()):
        rows = _rows_where(blotter, (own == 0 for own in values["past_average"]))
        yield f"The past_average is 0 in {rows}, and was priced as an average of 0. Give the average so far."
    if len(days := {day for day in values.get("valuation_date", ()) if type(day) is str}) > 1:
        yield f"The total adds values of different days, from {min(days)} to {max(days)}."


def _overrides(blotter: Blotter, market: TabledMarket) -> Iterator[str]:
    quoted = {key for own in _quotes(market).values() for each in own for key in each}
    overridden = dict.fromkeys(("spot", "forward"), bool(quoted & {"spot", "price"}))
    overridden["volatility"] = "volatility" in quoted
    for name, given in (("valuation_date", market.valuation_date), ("rate", market.rate)):
        overridden[name] = given is not None and any(own not in (None, given) for own in blotter.values.get(name, ()))
    for name in blotter.places:
        if overridden.get(name) and not blotter.is_settled(name):
            header = blotter.header(name)
            yield f'"{header}" was used in place of the market\'s {name}. {_settle(header, name, IGNORE)}'


def _quotes(market: TabledMarket) -> dict[str, list[Any]]:
    """By underlying: its contracts, or itself."""
    each = {name: own.get("futures") or [own] for name, own in market.underlyings.items()}
    return {name: own for name, own in each.items() if isinstance(own, list) and isinstance(own[0], dict)}


def _strikes(blotter: Blotter, market: TabledMarket) -> Iterator[str]:
    """Cents against dollars, or gallons against barrels."""
    values = blotter.values
    levels = values.get("forward") or values.get("spot")
    if levels is None and "underlying" in values:
        first = {name: own[0].get("price", own[0].get("spot")) for name, own in _quotes(market).items()}
        by_name = {name: first.get(market.spelling(name or "") or "") for name in {*values["underlying"]}}
        levels = [*map(by_name.get, values["underlying"])]
    if levels and "strike" in values:
        pairs = zip(values["strike"], levels, strict=True)
        far = (
            type(one) is type(other) is float and one > 0 < other and not 0.04 < one / other < 25
            for one, other in pairs
        )
        if rows := _rows_where(blotter, far):
            yield f"The strike and the price are over 25 times apart in {rows}. Give both in one unit."


def _rows(blotter: Blotter, _: TabledMarket) -> Iterator[str]:
    table = blotter.table
    for marked, how in ((table.sheet.hidden, "hidden"), (table.sheet.struck, "struck through")):
        if marked and (rows := _rows_where(blotter, (number in marked for number, _ in table.rows))):
            yield f"The total includes what is {how}: {rows}. {_DELETE}"
    for place in blotter.unread:
        cells, header = table.column(place), printable(table.header[place])
        words = {str(cell).lower() for cell in {*cells}}
        if dead := {word for word in words if _DEAD.match(word)}:
            rows = _rows_where(blotter, (str(cell).lower() in dead for cell in cells))
            yield f'The total includes {rows}, where "{header}" says {printable(min(dead))}. {_DELETE}'
        if len(currencies := sorted(filter(_CURRENCY.fullmatch, words))) > 1:
            mixed = ", ".join(currencies).upper()
            yield f'The total adds mixed currencies: {mixed}. Set group_by to "{header}" for a total of each.'
    strikes = "".join(map(str, table.column(blotter.places["strike"]))) if "strike" in blotter.places else ""
    if len(signs := [sign for sign in "$€£¥" if sign in strikes]) > 1:
        yield f"The total adds mixed currencies: the strikes are in {' and '.join(signs)}."
    for number, cells in (*table.title, *table.skipped):
        first = str(next(cell for cell in cells if cell != "")).lower().split()[0].strip(":")
        sells = len(first) > 2 and SIDES.get(first.removesuffix("s")) == -1 and "side" not in blotter.places
        unit = _OTHER_UNIT.search(" ".join(map(str, cells)).lower())
        if unit and not (unit[0].startswith("lot") and blotter.places.keys() & {"lots", "lot_size"}):
            yield f'Row {number} says "{unit[0]}", but only a header such as Qty (kb) can set a unit.'
        if sells or _DEAD.match(first):
            yield f'Row {number} says "{printable(first)}", but every row under it was priced as it is written.'


def repeated_ids(ids: list[str | int]) -> list[str]:
    if len({*ids}) == len(ids):
        return []
    repeated = [printable(given) for given, count in Counter(ids).items() if count > 1]
    return [
        f"The total counts each row of a repeated id: {', '.join(repeated[:8])}{' and more' * (len(repeated) > 8)}."
    ]
