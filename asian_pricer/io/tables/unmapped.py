"""Reports the columns that were not read. Only known labels, which cannot change a price, pass in silence."""

import re
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from asian_pricer.core.arrays import Flags
from asian_pricer.core.columns import Labels
from asian_pricer.io.tables.blotter import Blotter
from asian_pricer.io.tables.headers import IGNORE, Headers, closest_column, key_of
from asian_pricer.io.tables.tables import Table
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
_STAND_INS = {"quantity": {"lots"}, "start": {"period"}, "dividend_yield": {"forward"}, "payment": {"payment_lag"}}
_PARTIES = (
    "trader|book|desk|portfolio|folio|account|acct|counterparty|cpty|cparty|client|customer|broker|clearer|bank|dealer"
    "|(?:legal)?entity|company|strategy|exchange|venue|region|group|team|owner|user|sales(?:person)?|fund|project"
)
_REMARKS = (
    "comments?|notes?|remarks?|memo|(?:product|trade)?description|tags?|labels?|source|status|row|line|no|version"
)
_REFERENCES = (
    "(?:trade|deal|order|ticket|external|internal|parent|package|confirm|link|client|broker)(?:id|ref|no|number)"
)
_GREEKS = "delta|gamma|vega|theta|rho"
_TRADE_LABELS = re.compile(
    rf"(?:sub|trading)?(?:{_PARTIES})(?:name|id|code|ref|no|number)?|(?:trader?|deal)?(?:{_REMARKS})|{_REFERENCES}"
    rf"|uti|usi|lei|tradetime|timestamp|(?:entered|created|booked|updated)(?:by|on|at)?|mtm|n?pv|pnl|pl|(?:market|fair)?value"
    rf"|{_GREEKS}|fees?|commission|brokerage"
)
_MARKET_LABELS = re.compile(
    rf"{_REMARKS}|{_GREEKS}|exchange|weekday|time|timestamp|updated|open|high|low|last|close|(?:high|low|last)abindicator"
    "|(?:net|pt|pct)?(?:change|chg)|(?:est|total)?volume|estvol|openint(?:erest)?|oi|contractday|(?:prior|prev(?:ious)?).*"
)
_HOW_SETTLED = {"cash", "physical", "financial", "quote"}
_WHEN = {
    IGNORE: "is not to be priced with",
    "quantity": "holds each month's size, in the unit of the price",
    "lots": "holds each month's size in lots",
    "start": "holds the first day of the average",
    "side": "holds your own side",
}
_MOST_NAMED = 30


def defaults_used(blotter: Blotter) -> dict[str, str]:
    read = {*blotter.column_indices} | ({"dividend_yield"} if "spot" not in blotter.column_indices else set())
    return {name: value for name, value in DEFAULTS.items() if not read & {name, *_STAND_INS.get(name, ())}}


def advice(header: str, *meanings: str) -> str:
    choices = (f'"{header}:{name}" if it {_WHEN.get(name, "holds the " + name)}' for name in meanings)
    return f"Set columns to {', or '.join(choices)}."


def unread_blotter_columns(blotter: Blotter, grouped_by: Collection[str]) -> Iterator[str]:
    """Yield one warning for all the columns that are not known, and one for each that repeats another's meaning."""
    table, unknown = blotter.table, []
    for index in _with_content(table, blotter.unread, _TRADE_LABELS):
        header, meaning = printable(table.header[index]), blotter.unread[index]
        if header.lower() in grouped_by or {str(cell).lower() for cell in table.labels(index).values} <= {
            *_HOW_SETTLED,
            "",
        }:
            continue
        if meaning not in blotter.column_indices:
            unknown.append(index)
        elif meaning != "id" and table.column(index) != table.column(blotter.column_indices[meaning]):
            yield f'"{blotter.header(meaning)}" was read as {meaning}, and "{header}" was not. {advice(header, IGNORE)}'
    if unknown:
        no_size = " Each size was taken as 1." if "quantity" in defaults_used(blotter) else ""
        slips = (
            (printable(table.header[index]), closest_column(table.header[index])) for index in unknown[:_MOST_NAMED]
        )
        hints = "".join(
            f' Is "{header}" the {name}?'
            for header, name in slips
            if name and name not in (*blotter.headings, header.lower())
        )
        yield _report(table, unknown, f"{no_size}{hints}", "Barrels a day:quantity (bbl/d)")


def unread_market_columns(table: Table, headers: Headers) -> Iterator[str]:
    unread = (
        index
        for index, text in enumerate(table.header)
        if index not in table.read_as and index not in table.unneeded and not headers.mapped_name(text)
    )
    if unknown := _with_content(table, unread, _MARKET_LABELS):
        yield f"{table.sheet.label}: {_report(table, unknown, '', 'Kurs:price')}".removeprefix(": ")


def is_market_label(header: str) -> bool:
    return bool(_MARKET_LABELS.fullmatch(key_of(header)))


def _with_content(table: Table, indices: Iterable[int], labels: re.Pattern[str]) -> list[int]:
    return [
        index for index in indices if not labels.fullmatch(key_of(table.header[index])) and _filled(table, index).any()
    ]


def _filled(table: Table, index: int) -> Flags:
    cells = table.cells[index]
    return cells.where(lambda cell: cell not in ("", "-")) if isinstance(cells, Labels) else ~np.isnan(cells)


def _report(table: Table, indices: list[int], more: str, example: str) -> str:
    names = [
        f'"{printable(table.header[index])}"' if table.header[index] else f"column {index + 1}" for index in indices
    ]
    listed = ", ".join(names[:_MOST_NAMED]) + (f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else "")
    rows = table.name_rows(np.any([_filled(table, index) for index in indices], axis=0))
    label = printable(table.header[indices[0]]) or "Header"
    return (
        f"These columns were not read, so what they say in {rows} is not in the total: {listed}.{more} "
        f'Set columns to "{label}:ignore" for a label, or to a header\'s whole meaning, as in "{example}".'
    )
