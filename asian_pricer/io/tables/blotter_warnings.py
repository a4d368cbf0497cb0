"""Warnings of whatever could make a file's total silently wrong."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Flags
from asian_pricer.core.columns import Labels, as_numbers, distinct_values, is_given
from asian_pricer.io.tables.blotter import Blotter
from asian_pricer.io.tables.columns import SIDES
from asian_pricer.io.tables.headers import IGNORE, key_of
from asian_pricer.io.tables.markets import MarketTables
from asian_pricer.io.tables.unmapped import OTHER_UNIT, advice, unmapped_column_warnings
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


def blotter_warnings(blotter: Blotter, market: MarketTables) -> list[str]:
    checks = _readings, _blanks, _sizes, _prices, _overrides, _strikes, _rows
    return [
        *blotter.warnings,
        *unmapped_column_warnings(blotter),
        *(warning for check in checks for warning in check(blotter, market)),
    ]


def _rows_where(blotter: Blotter, flags: Flags) -> str:
    """Name the flagged rows, as in "rows 2, 5". The text is empty if there are none."""
    numbers = blotter.table.row_numbers[flags].tolist()
    listed = ", ".join(map(str, numbers[:8])) + (f" and {len(numbers) - 8:,} more" if len(numbers) > 8 else "")
    return f"{'rows' if len(numbers) > 1 else 'row'} {listed}" if numbers else ""


def _readings(blotter: Blotter, _: MarketTables) -> Iterator[str]:
    for name, index in blotter.column_indices.items():
        taken, header = _IN_DOUBT.get(key_of(blotter.table.header[index])), blotter.header(name)
        if taken and not blotter.is_mapped(name) and any(distinct_values(blotter.written[name])):
            yield f'"{header}" was taken as {taken}. {advice(header, name, IGNORE)}'


def _blanks(blotter: Blotter, _: MarketTables) -> Iterator[str]:
    for names, taken in _BLANKS.items():
        if given := [is_given(blotter.values[name]) for name in names if name in blotter.values]:
            rows = _rows_where(blotter, ~np.any(given, axis=0))
            if rows and (names[0] != "start" or "calendar" in blotter.values):
                yield f"The {names[0]} is blank in {rows}, so {taken}. Fill it in."


def _sizes(blotter: Blotter, _: MarketTables) -> Iterator[str]:
    terms = blotter.written
    if "quantity" not in terms or not terms.columns.keys() & {"underlying", "lot_size"}:
        return
    header = blotter.header("quantity")
    listed = terms.labels("underlying").map(lambda name: (product := product_named(name or "")) and product.lot)
    lot = np.where(terms.given("lot_size"), terms.numbers("lot_size"), as_numbers(listed))
    known = terms.given("quantity") & (np.abs(lot) > 0)
    size, lots, lot = np.abs(terms.numbers("quantity")[known]), terms.numbers("lots")[known], lot[known]
    if "lots" in terms:
        if (np.abs(size - np.abs(lots * lot)) > 1e-9 * size).any():
            yield f'"{header}" was used, and is not always the lots times their size. {advice(header, IGNORE)}'
    elif not known.any() or blotter.headings["quantity"].in_units or blotter.is_mapped("quantity"):
        return
    elif "lot_size" in terms and ((size % lot == 0) & (lot > 1)).all():
        fix = f'If it is in units already, set columns to "{blotter.header("lot_size")}:ignore"'
        yield f'"{header}" was multiplied by the size of a lot. {fix}; if not, to "{header}:lots".'
    elif "lot_size" not in terms and (size < lot).all():
        yield f'"{header}" was taken as units, each less than one lot. {advice(header, "lots", "quantity")}'


def _prices(blotter: Blotter, _: MarketTables) -> Iterator[str]:
    values = blotter.written
    if "spot" in values and "forward" in values:
        used, other = map(blotter.header, ("spot", "forward") if "dividend_yield" in values else ("forward", "spot"))
        yield f'Where a row has both "{used}" and "{other}", the first was used. {advice(other, IGNORE)}'
    elif "spot" in values and "dividend_yield" not in values and not blotter.is_mapped("spot"):
        header, names = blotter.header("spot"), distinct_values(values["underlying"])
        if key_of(header) == "underlyingprice" or any(product_named(name or "") for name in names):
            taken = f'"{header}" was taken as a spot, which grows at the rate; a futures price is a forward.'
            yield f"{taken} {advice(header, 'forward', 'spot')}"
    if rows := _rows_where(blotter, values.numbers("past_average") == 0):
        yield f"The past_average is 0 in {rows}, and was priced as an average of 0. Give the average so far."
    if len(days := {day for day in distinct_values(values["valuation_date"]) if type(day) is str}) > 1:
        yield f"The total adds values of different days, from {min(days)} to {max(days)}."


def _overrides(blotter: Blotter, market: MarketTables) -> Iterator[str]:
    quoted = {key for quotes in _quotes(market).values() for quote in quotes for key in quote}
    overridden = dict.fromkeys(("spot", "forward"), bool(quoted & {"spot", "price"}))
    overridden["volatility"] = "volatility" in quoted
    for name, given in (("valuation_date", market.valuation_date), ("rate", market.rate)):
        overridden[name] = given is not None and any(value != given for value in distinct_values(blotter.written[name]))
    for name in blotter.column_indices:
        if overridden.get(name) and not blotter.is_mapped(name):
            header = blotter.header(name)
            yield f'"{header}" was used in place of the market\'s {name}. {advice(header, name, IGNORE)}'


def _quotes(market: MarketTables) -> dict[str, list[Any]]:
    """Return the quotes of each underlying: its contracts, or itself."""
    by_name = {name: underlying.get("futures") or [underlying] for name, underlying in market.underlyings.items()}
    return {
        name: quotes for name, quotes in by_name.items() if isinstance(quotes, list) and isinstance(quotes[0], dict)
    }


def _strikes(blotter: Blotter, market: MarketTables) -> Iterator[str]:
    terms = blotter.written
    levels = terms.numbers("forward" if "forward" in terms else "spot")
    if "forward" not in terms and "spot" not in terms:
        first = {name: quotes[0].get("price", quotes[0].get("spot")) for name, quotes in _quotes(market).items()}
        levels = as_numbers(terms.labels("underlying").map(lambda name: first.get(market.find_name(name or "") or "")))
    strikes = terms.numbers("strike")
    if rows := _rows_where(
        blotter, (np.minimum(strikes, levels) > 0) & (np.maximum(strikes, levels) >= 25 * np.minimum(strikes, levels))
    ):
        yield f"The strike and the price are over 25 times apart in {rows}. Give both in one unit."


def _rows(blotter: Blotter, _: MarketTables) -> Iterator[str]:
    table = blotter.table
    for marked, how in ((table.sheet.hidden, "hidden"), (table.sheet.struck, "struck through")):
        if marked and (rows := _rows_where(blotter, np.isin(table.row_numbers, [*marked]))):
            yield f"The total includes what is {how}: {rows}. {_DELETE}"
    for index in blotter.unread:
        if not isinstance(column := table.cells[index], Labels):
            continue
        header, words = printable(table.header[index]), {str(cell).lower() for cell in column.values}
        if dead := {word for word in words if _DEAD.match(word)}:
            rows = _rows_where(blotter, column.map(lambda cell: str(cell).lower()).where(dead.__contains__))
            yield f'The total includes {rows}, where "{header}" says {printable(min(dead))}. {_DELETE}'
        if len(currencies := sorted(filter(_CURRENCY.fullmatch, words))) > 1:
            mixed = ", ".join(currencies).upper()
            yield f'The total adds mixed currencies: {mixed}. Set group_by to "{header}" for a total of each.'
    written = table.cells[blotter.column_indices["strike"]] if "strike" in blotter.column_indices else None
    strikes = "".join(map(str, written.values)) if isinstance(written, Labels) else ""
    if len(signs := [sign for sign in "$€£¥" if sign in strikes]) > 1:
        yield f"The total adds mixed currencies: the strikes are in {' and '.join(signs)}."
    for number, cells in (*table.title, *table.skipped):
        first = str(next(cell for cell in cells if cell != "")).lower().split()[0].strip(":")
        sells = len(first) > 2 and SIDES.get(first.removesuffix("s")) == -1 and "side" not in blotter.column_indices
        unit = OTHER_UNIT.search(" ".join(map(str, cells)).lower())
        if unit and not (unit[0].startswith("lot") and blotter.column_indices.keys() & {"lots", "lot_size"}):
            yield f'Row {number} says "{unit[0]}", but only a header such as Qty (kb) can set a unit.'
        if sells or _DEAD.match(first):
            yield f'Row {number} says "{printable(first)}", but every row under it was priced as it is written.'


def repeated_ids(ids: list[str | int]) -> list[str]:
    if len({*ids}) == len(ids):
        return []
    repeated = [printable(given) for given, count in Counter(ids).items() if count > 1]
    return [
        f"The total counts each row of a repeated id: {', '.join(repeated[:8])}{' and more' if repeated[8:] else ''}."
    ]
