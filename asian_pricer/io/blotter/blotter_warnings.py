"""Warnings of whatever could make a file's total silently wrong."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.columns import Labels, as_labels, as_numbers, distinct_values, group_rows, is_given
from asian_pricer.core.messages import Message
from asian_pricer.io.blotter.blotter import Blotter
from asian_pricer.io.blotter.term_table import TermTable
from asian_pricer.io.blotter.unread_columns import advice
from asian_pricer.io.market.markets import MarketTables, quotes_in
from asian_pricer.io.tables.column_names import SIDES
from asian_pricer.io.tables.headers import IGNORE, key_of
from asian_pricer.io.tables.vendor_names import currency_pair
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.validation import printable

_DEAD = re.compile(r"(?:cancell?ed|canc|cxl|void(?:ed)?|deleted|dead|terminated|novated|rejected|unwound|inactive)\b")
_ROUND_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}[.,]000")
_DELETE = "Delete any that should not count."
# How a column is taken, where desks differ.
_AMBIGUOUS = {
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
_OTHER_UNIT = re.compile(
    r"\b(?:lots?|kb|kbbl|kt|thousands?|000s|millions?|cents|per (?:day|month))\b|/(?:d|day|mo|month)\b"
)
_LEAST_NORMAL_VOLATILITY = 0.02  # as a share of the price


def blotter_warnings(blotter: Blotter, terms: TermTable, market: MarketTables) -> list[Message]:
    """Return the warnings about a blotter's rows.

    `terms` are the rows as they are to be priced.
    """
    checks = (
        _ambiguous_headers,
        _blank_cells,
        _doubtful_sizes,
        _doubtful_thousands,
        _doubtful_prices,
        _overridden_quotes,
        _doubtful_rows,
    )
    return [*(warning for check in checks for warning in check(blotter, market)), *_levels(blotter, terms, market)]


def _ambiguous_headers(blotter: Blotter, _: MarketTables) -> Iterator[Message]:
    """Warn of headers that desks use in more than one sense."""
    for name, index in blotter.column_indices.items():
        key = (
            "notional"
            if name == "quantity" and blotter.headings[name].currency
            else key_of(blotter.table.header[index])
        )
        taken, header = _AMBIGUOUS.get(key), blotter.header(name)
        if taken and not blotter.is_mapped(name) and any(distinct_values(blotter.written[name])):
            yield Message(
                "assumed_column",
                '"{header}" was taken as {taken}. {advice}',
                header=header,
                taken=taken,
                advice=advice(header, name, IGNORE),
            )


def _blank_cells(blotter: Blotter, _: MarketTables) -> Iterator[Message]:
    """Warn of blank cells that took a default."""
    for names, taken in _BLANKS.items():
        if given := [is_given(blotter.values[name]) for name in names if name in blotter.values]:
            rows = blotter.table.name_rows(~np.any(given, axis=0))
            if rows and (names[0] != "start" or "calendar" in blotter.values):
                yield Message(
                    "assumed_value",
                    "The {column} is blank in {rows}, so {taken}. Fill it in.",
                    column=names[0],
                    rows=rows,
                    taken=taken,
                )


def _doubtful_sizes(blotter: Blotter, _: MarketTables) -> Iterator[Message]:
    """Warn of sizes that may be in lots where they were read as units, or the other way round."""
    terms = blotter.written
    if (
        "quantity" not in terms
        or (terms.columns.keys() & {"unit", "per"} and "lot_size" not in terms)
        or not terms.columns.keys() & {"underlying", "lot_size"}
    ):
        return
    header = blotter.header("quantity")
    listed = terms.labels("underlying").map(lambda name: (product := product_named(name or "")) and product.lot)
    lot = np.where(terms.given("lot_size"), terms.numbers("lot_size"), as_numbers(listed))
    known = terms.given("quantity") & (np.abs(lot) > 0)
    size, lots, lot = np.abs(terms.numbers("quantity")[known]), terms.numbers("lots")[known], lot[known]
    if "lots" in terms:
        if (np.abs(size - np.abs(lots * lot)) > 1e-9 * size).any():
            yield Message(
                "assumed_column",
                '"{header}" was used, and is not always the lots times their size. {advice}',
                header=header,
                advice=advice(header, IGNORE),
            )
    elif not known.any() or blotter.headings["quantity"].in_units or blotter.is_mapped("quantity"):
        return
    elif "lot_size" in terms and ((size % lot == 0) & (lot > 1)).all():
        fix = f'If it is in units already, set columns to "{blotter.header("lot_size")}:ignore"'
        yield Message(
            "assumed_column",
            '"{header}" was multiplied by the size of a lot. {fix}; if not, to "{header}:lots".',
            header=header,
            fix=fix,
        )
    elif "lot_size" not in terms and (size < lot).all():
        yield Message(
            "assumed_column",
            '"{header}" was taken as units, each less than one lot. {advice}',
            header=header,
            advice=advice(header, "lots", "quantity"),
        )


def _doubtful_thousands(blotter: Blotter, _: MarketTables) -> Iterator[Message]:
    """Warn of sizes that may have a separator of thousands where the file has its decimal mark.

    Where 2,35 is a price, 10,000 is ten.

    But if other sizes have no decimals, it was more likely meant as thousands.
    """
    mark = blotter.notation.mark or "."
    for name in blotter.column_indices.keys() & {"quantity", "lots"} if not blotter.notation.mark_is_given else ():
        cells = blotter.table.labels(blotter.column_indices[name])
        texts = [cell for cell in cells.values if type(cell) is str]
        suspects = {text for text in texts if text.endswith(f"{mark}000") and _ROUND_THOUSANDS.fullmatch(text)}
        if suspects and any(text.lstrip("-").isdecimal() for text in texts):
            rows, word = blotter.table.name_rows(cells.where(suspects.__contains__)), {".": "point", ",": "comma"}[mark]
            yield (
                Message(
                    "assumed_notation",
                    'In {rows}, a size such as "{example}" was read with a decimal {mark}, like the file\'s other '
                    "numbers. If it means thousands, remove the {mark}; if not, set decimal to {mark}.",
                    rows=rows,
                    example=min(suspects),
                    mark=word,
                )
            )


def _doubtful_prices(blotter: Blotter, _: MarketTables) -> Iterator[Message]:
    """Warn of doubts about the rows' own prices, past averages and valuation dates."""
    values = blotter.written
    if "spot" in values and "forward" in values:
        used, other = map(blotter.header, ("spot", "forward") if "dividend_yield" in values else ("forward", "spot"))
        yield Message(
            "assumed_column",
            'Where a row has both "{used}" and "{other}", the first was used. {advice}',
            used=used,
            other=other,
            advice=advice(other, IGNORE),
        )
    elif "spot" in values and "dividend_yield" not in values and not blotter.is_mapped("spot"):
        header, names = blotter.header("spot"), distinct_values(values["underlying"])
        if key_of(header) == "underlyingprice" or any(product_named(name or "") for name in names):
            taken = Message(
                "assumed_column",
                '"{header}" was taken as a spot, which grows at the rate; a futures price is a forward.',
                header=header,
            )
            yield taken.followed_by(" {advice}", advice=advice(header, "forward", "spot"))
    has_no_yield = values.given("spot") & ~values.given("dividend_yield", "forward")
    if rows := blotter.table.name_rows(has_no_yield & values.labels("underlying").where(currency_pair)):
        yield Message(
            "assumed_value",
            "The exchange rate in {rows} has no foreign rate, so that was taken as 0. Add a column dividend_yield.",
            rows=rows,
        )
    if rows := blotter.table.name_rows(values.numbers("past_average") == 0):
        yield Message(
            "assumed_value",
            "The past_average is 0 in {rows}, and was priced as an average of 0. Give the average so far.",
            rows=rows,
        )
    if len(days := {day for day in distinct_values(values["valuation_date"]) if type(day) is str}) > 1:
        yield Message(
            "mixed_dates",
            "The total adds values of different days, from {first} to {last}.",
            first=min(days),
            last=max(days),
        )


def _overridden_quotes(blotter: Blotter, market: MarketTables) -> Iterator[Message]:
    """Warn of columns that take the place of the market's quotes."""
    quoted = {key for underlying in market.underlyings.values() for quote in quotes_in(underlying) for key in quote}
    overridden = dict.fromkeys(("spot", "forward"), bool(quoted & {"spot", "price"}))
    overridden["volatility"] = "volatility" in quoted
    for name, given in (("valuation_date", market.valuation_date), ("rate", market.rate)):
        overridden[name] = given is not None and any(value != given for value in distinct_values(blotter.written[name]))
    for name in blotter.column_indices:
        if overridden.get(name) and not blotter.is_mapped(name):
            header = blotter.header(name)
            yield Message(
                "assumed_column",
                '"{header}" was used in place of the market\'s {name}. {advice}',
                header=header,
                name=name,
                advice=advice(header, name, IGNORE),
            )


def _levels(blotter: Blotter, terms: TermTable, market: MarketTables) -> Iterator[Message]:
    """Compare each row's strike, premium and volatility with its price."""

    def quoted(*names: str) -> Floats:
        firsts = terms.labels("underlying").map(lambda name: quotes_in(market.quotes_of(name))[0])
        return as_numbers(firsts.map(lambda quote: next((quote[name] for name in names if name in quote), None)))

    levels = np.where(
        terms.given("forward"),
        terms.numbers("forward"),
        np.where(terms.given("spot"), terms.numbers("spot"), quoted("price", "spot")),
    )
    low, high = np.minimum(terms.numbers("strike"), levels), np.maximum(terms.numbers("strike"), levels)
    if rows := blotter.table.name_rows((low > 0) & (high >= 25 * low)):
        yield Message(
            "assumed_unit",
            "The strike and the price are over 25 times apart in {rows}. Give both in one unit.",
            rows=rows,
        )
    if rows := blotter.table.name_rows((low > 0) & (np.abs(terms.numbers("premium")) > 2 * high)):
        yield (
            Message(
                "assumed_unit",
                "The premium in {rows} was taken as per unit, and is over twice the price. Divide a total by the "
                "whole size.",
                rows=rows,
            )
        )
    if "model" in terms:
        volatilities = np.where(terms.given("volatility"), terms.numbers("volatility"), quoted("volatility"))
        is_normal = terms.labels("model").where(lambda model: model == "bachelier")
        if rows := blotter.table.name_rows(
            is_normal & (volatilities > 0) & (volatilities < _LEAST_NORMAL_VOLATILITY * levels)
        ):
            yield (
                Message(
                    "assumed_unit",
                    "Under bachelier a volatility is in units of the price, and that of {rows} is tiny. Multiply a "
                    "percentage by the price.",
                    rows=rows,
                )
            )


def mixed_currencies(trades: TradeTable, market: MarketTables) -> list[Message]:
    """Return a warning if the trades are in more than one currency.

    A row's currency is the one that it states, or else its underlying's.
    """
    stated, names, conversions = (
        as_labels(trades.terms.column(name, len(trades))) for name in ("currency", "underlying", "conversion")
    )
    currencies: set[str] = set()
    for row in group_rows([stated.codes, names.codes, conversions.codes], len(trades))[1].tolist():
        if not conversions.at(row) and not trades.errors.at(row):
            currencies |= market.currencies_of(names.at(row) or market.only_name) or {stated.at(row)} - {None}
    listed = ", ".join(sorted(map(printable, currencies))[:20])
    return (
        [
            Message(
                "mixed_currencies",
                "The total adds mixed currencies: {listed}. Set group_by for a total of each.",
                listed=listed,
            )
        ]
        if len(currencies) > 1
        else []
    )


def _doubtful_rows(blotter: Blotter, _: MarketTables) -> Iterator[Message]:
    """Warn of rows that may not be meant to count, and of notes among them that were not followed."""
    table = blotter.table
    for marked, how in ((table.sheet.hidden, "hidden"), (table.sheet.struck, "struck through")):
        if marked and (rows := blotter.table.name_rows(np.isin(table.row_numbers, [*marked]))):
            yield Message(
                "doubtful_rows",
                "The total includes what is {how}: {rows}. {advice}",
                how=how,
                rows=rows,
                advice=_DELETE,
            )
    for index in blotter.unread:
        if not isinstance(column := table.cells[index], Labels):
            continue
        header, words = printable(table.header[index]), {str(cell).lower() for cell in column.values}
        if dead := {word for word in words if _DEAD.match(word)}:
            rows = blotter.table.name_rows(column.map(lambda cell: str(cell).lower()).where(dead.__contains__))
            yield Message(
                "doubtful_rows",
                'The total includes {rows}, where "{header}" says {status}. {advice}',
                rows=rows,
                header=header,
                status=printable(min(dead)),
                advice=_DELETE,
            )

    written = table.cells[blotter.column_indices["strike"]] if "strike" in blotter.column_indices else None
    strikes = "".join(map(str, written.values)) if isinstance(written, Labels) else ""
    if len(signs := [sign for sign in "$€£¥" if sign in strikes]) > 1:
        yield Message(
            "mixed_currencies",
            "The total adds mixed currencies: the strikes are in {signs}.",
            signs=" and ".join(signs),
        )
    for number, cells in (*table.title, *table.skipped):
        first = str(next(cell for cell in cells if cell != "")).lower().split()[0].strip(":")
        sells = len(first) > 2 and SIDES.get(first.removesuffix("s")) == -1 and "side" not in blotter.column_indices
        unit = _OTHER_UNIT.search(" ".join(map(str, cells)).lower())
        if unit and not (unit[0].startswith("lot") and blotter.column_indices.keys() & {"lots", "lot_size"}):
            yield Message(
                "assumed_unit",
                'Row {row} says "{unit}", but only a header such as Qty (kb) can set a unit.',
                row=number,
                unit=unit[0],
            )
        if sells or _DEAD.match(first):
            yield Message(
                "assumed_unit",
                'Row {row} says "{text}", but every row under it was priced as it is written.',
                row=number,
                text=printable(first),
            )


def repeated_ids(trades: TradeTable) -> list[Message]:
    """Return a warning if several rows have one id."""
    if len({*(ids := trades.ids.tolist())}) == len(ids):
        return []
    repeated = [given for given, count in Counter(ids).items() if count > 1]
    rows = (trades.file_rows[trades.ids.where(lambda other, given=given: other == given)][:8] for given in repeated[:8])  # type: ignore[misc]
    repeated[:8] = [
        f"{printable(given)} in rows {', '.join(map(str, numbers))}"
        for given, numbers in zip(repeated, rows, strict=False)
    ]
    return [
        Message(
            "repeated_id",
            "The total counts each row of a repeated id: {ids}{more}.",
            ids="; ".join(repeated[:8]),
            more=" and more" if repeated[8:] else "",
        )
    ]
