"""Reports the columns that were not read. Only known labels, which cannot change a price, pass in silence."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from asian_pricer.core.arrays import Flags
from asian_pricer.core.columns import Labels
from asian_pricer.core.messages import Message
from asian_pricer.io.tables.headers import Headers, key_of
from asian_pricer.io.tables.tables import Table
from asian_pricer.schema.validation import printable

REMARKS = "comments?|notes?|remarks?|memo|(?:product|trade)?description|tags?|labels?|source|status|row|line|no|version"
GREEKS = "delta|gamma|vega|theta|rho"
_MARKET_LABELS = re.compile(
    rf"{REMARKS}|{GREEKS}|exchange|weekday|time|timestamp|updated|open|high|low|last|close|(?:high|low|last)abindicator"
    "|(?:net|pt|pct)?(?:change|chg)|(?:est|total)?volume|estvol|openint(?:erest)?|oi|contractday|(?:prior|prev(?:ious)?).*"
)
MOST_NAMED = 30


def unread_market_columns(table: Table, headers: Headers) -> Iterator[Message]:
    """Warn of the columns of a market's table that hold something and were not read."""
    unread = (
        index
        for index, text in enumerate(table.header)
        if index not in table.read_as and index not in table.unneeded and not headers.mapped_name(text)
    )
    if unknown := with_content(table, unread, _MARKET_LABELS):
        yield describe_unread(table, unknown, "", "Kurs:price").located(table.sheet.label)


def is_market_label(header: str) -> bool:
    return bool(_MARKET_LABELS.fullmatch(key_of(header)))


def with_content(table: Table, indices: Iterable[int], labels: re.Pattern[str]) -> list[int]:
    return [
        index for index in indices if not labels.fullmatch(key_of(table.header[index])) and _filled(table, index).any()
    ]


def _filled(table: Table, index: int) -> Flags:
    """Return the rows in which a column holds something."""
    cells = table.cells[index]
    return cells.where(lambda cell: cell not in ("", "-")) if isinstance(cells, Labels) else ~np.isnan(cells)


def describe_unread(table: Table, indices: list[int], more: str, example: str) -> Message:
    names = [
        f'"{printable(table.header[index])}"' if table.header[index] else f"column {index + 1}" for index in indices
    ]
    listed = ", ".join(names[:MOST_NAMED]) + (f" and {len(names) - MOST_NAMED} more" if names[MOST_NAMED:] else "")
    rows = table.name_rows(np.any([_filled(table, index) for index in indices], axis=0))
    label = printable(table.header[indices[0]]) or "Header"
    return Message(
        "unread_column",
        "These columns were not read, so what they say in {rows} is not in the total: {listed}.{more} "
        'Set columns to "{label}:ignore" for a label, or to a header\'s whole meaning, as in "{example}".',
        rows=rows,
        listed=listed,
        more=more,
        label=label,
        example=example,
    )
