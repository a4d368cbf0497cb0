"""Warnings of whatever could make a file's total silently wrong."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from asian_pricer.io.tables.blotter import Blotter
from asian_pricer.io.tables.carried import OTHER_UNIT, advice, carried_doubts
from asian_pricer.io.tables.columns import SIDES
from asian_pricer.io.tables.headers import IGNORE, key_of
from asian_pricer.io.tables.markets import TabledMarket
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.validation import printable

_DEAD = re.compile(r"(?:cancell?ed|canc|cxl|void(?:ed)?|deleted|dead|terminated|novated|rejected|unwound|inactive)\b")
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


def doubts_about(blotter: Blotter, market: TabledMarket) -> list[str]:
    checks = _readings, _blanks, _sizes, _prices, _overrides, _strikes, _rows
    return [
        *blotter.warnings,
        *carried_doubts(blotter),
        *(doubt for check in checks for doubt in check(blotter, market)),
    ]


def _rows_where(blotter: Blotter, flags: Iterable[Any]) -> str:
    """Such as "rows 2, 5"; empty if there are none."""
    numbers = [row[0] for row, flag in zip(blotter.table.rows, flags, strict=True) if flag]
    listed = ", ".join(map(str, numbers[:8])) + f" and {len(numbers) - 8:,} more" * (len(numbers) > 8)
    return f"row{'s' * (len(numbers) > 1)} {listed}" if numbers else ""


def _readings(blotter: Blotter, _: TabledMarket) -> Iterator[str]:
    for name, place in blotter.places.items():
        taken, header = _IN_DOUBT.get(key_of(blotter.table.header[place])), blotter.header(name)
        if taken and not blotter.is_settled(name) and any(blotter.values[name]):
            yield f'"{header}" was taken as {taken}. {advice(header, name, IGNORE)}'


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
            yield f'"{header}" was used, and is not always the lots times their size. {advice(header, IGNORE)}'
    elif not known or blotter.headings["quantity"].in_units or blotter.is_settled("quantity"):
        return
    elif "lot_size" in values and all(size % lot == 0 and lot > 1 for size, _, lot in known):
        mend = f'If it is in units already, set columns to "{blotter.header("lot_size")}:ignore"'
        yield f'"{header}" was multiplied by the size of a lot. {mend}; if not, to "{header}:lots".'
    elif "lot_size" not in values and all(abs(size) < lot for size, _, lot in known):
        yield f'"{header}" was taken as units, each less than one lot. {advice(header, "lots", "quantity")}'


def _prices(blotter: Blotter, _: TabledMarket) -> Iterator[str]:
    values = blotter.values
    if "spot" in values and "forward" in values:
        used, other = map(blotter.header, ("spot", "forward") if "dividend_yield" in values else ("forward", "spot"))
        yield f'Where a row has both "{used}" and "{other}", the first was used. {advice(other, IGNORE)}'
    elif "spot" in values and "dividend_yield" not in values and not blotter.is_settled("spot"):
        header, names = blotter.header("spot"), {*values.get("underlying", ())}
        if key_of(header) == "underlyingprice" or any(product_named(name or "") for name in names):
            taken = f'"{header}" was taken as a spot, which grows at the rate; a futures price is a forward.'
            yield f"{taken} {advice(header, 'forward', 'spot')}"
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
            yield f'"{header}" was used in place of the market\'s {name}. {advice(header, name, IGNORE)}'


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
        unit = OTHER_UNIT.search(" ".join(map(str, cells)).lower())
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
