"""Reports the columns of a blotter that were not read, and what stood in for those that it lacks."""

import re
from collections.abc import Collection, Iterator

from asian_pricer.core.messages import Message
from asian_pricer.io.blotter.blotter import Blotter
from asian_pricer.io.tables.headers import IGNORE, closest_column
from asian_pricer.io.tables.unmapped import GREEKS, MOST_NAMED, REMARKS, describe_unread, with_content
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
_REFERENCES = (
    "(?:trade|deal|order|ticket|external|internal|parent|package|confirm|link|client|broker)(?:id|ref|no|number)"
)
_TRADE_LABELS = re.compile(
    rf"(?:sub|trading)?(?:{_PARTIES})(?:name|id|code|ref|no|number)?|(?:trader?|deal)?(?:{REMARKS})|{_REFERENCES}"
    rf"|uti|usi|lei|tradetime|timestamp|(?:entered|created|booked|updated)(?:by|on|at)?|mtm|n?pv|pnl|pl|(?:market|fair)?value"
    rf"|{GREEKS}|fees?|commission|brokerage"
)
_HOW_SETTLED = {"cash", "physical", "financial", "quote"}
_WHEN = {
    IGNORE: "is not to be priced with",
    "quantity": "holds each month's size, in the unit of the price",
    "lots": "holds each month's size in lots",
    "start": "holds the first day of the average",
    "side": "holds your own side",
}


def defaults_used(blotter: Blotter) -> dict[str, str]:
    """Return what stands in for each column that a blotter lacks."""
    read = {*blotter.column_indices} | ({"dividend_yield"} if "spot" not in blotter.column_indices else set())
    return {name: value for name, value in DEFAULTS.items() if not read & {name, *_STAND_INS.get(name, ())}}


def advice(header: str, *meanings: str) -> str:
    """Say how to map a header to each of these meanings."""
    choices = (f'"{header}:{name}" if it {_WHEN.get(name, "holds the " + name)}' for name in meanings)
    return f"Set columns to {', or '.join(choices)}."


def unread_blotter_columns(blotter: Blotter, grouped_by: Collection[str]) -> Iterator[Message]:
    """Yield one warning for all the columns that are not known, and one for each that repeats another's meaning."""
    table, unknown = blotter.table, []
    for index in with_content(table, blotter.unread, _TRADE_LABELS):
        header, meaning = printable(table.header[index]), blotter.unread[index]
        if header.lower() in grouped_by or {str(cell).lower() for cell in table.labels(index).values} <= {
            *_HOW_SETTLED,
            "",
        }:
            continue
        if meaning not in blotter.column_indices:
            unknown.append(index)
        elif meaning != "id" and table.column(index) != table.column(blotter.column_indices[meaning]):
            yield Message(
                "assumed_column",
                '"{used}" was read as {meaning}, and "{header}" was not. {advice}',
                used=blotter.header(meaning),
                meaning=meaning,
                header=header,
                advice=advice(header, IGNORE),
            )
    if unknown:
        no_size = " Each size was taken as 1." if "quantity" in defaults_used(blotter) else ""
        slips = (
            (printable(table.header[index]), closest_column(table.header[index])) for index in unknown[:MOST_NAMED]
        )
        hints = "".join(
            f' Is "{header}" the {name}?'
            for header, name in slips
            if name and name not in (*blotter.headings, header.lower())
        )
        yield describe_unread(table, unknown, f"{no_size}{hints}", "Barrels a day:quantity (bbl/d)")
