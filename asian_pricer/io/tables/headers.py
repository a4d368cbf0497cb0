"""What a header means: its column, and the unit that it states."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, NamedTuple

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.io.tables.columns import COLUMNS, MARKET_COLUMNS, ColumnSpec
from asian_pricer.schema.validation import printable

IGNORE = "ignore"
_PLAIN_UNITS = re.compile(r"\((?:%|pct|percent|years?|yrs?|y|usd|eur|gbp|\$|€|£)\)|\b(?:pct|percent)$")
_GOODS = "bbls?|barrels?|gal(?:lon)?s?|mt|t|tonnes?|tons?|mmbtu|mwh|oz|lbs?|bu|units?|shares?"
_MONEY = r"(?:us)?\$|€|£|usd|eur|gbp|dollars?"
_STATED_UNIT = re.compile(
    rf"(.+?) ?(?:\((.+)\)|(?:,| in) (.+)| ((?:{_MONEY}|c|¢)(?: ?/ ?\w+)?|{_GOODS}|lots|kb|bps?|days|months))"
)
# By kind of column: a unit, and what it multiplies the cells by. A header with any other unit is not read.
_SCALES = {
    "size": ((_GOODS, 1.0), (rf"(?:k|'?000s?|thousands?) ?(?:b|{_GOODS})?", 1e3), (rf"millions? ?(?:{_GOODS})?", 1e6)),
    "price": (
        (rf"(?:{_MONEY})? ?(?:(?:/|per) ?(?:{_GOODS}))?", 1.0),
        (r"cpg|(?:us ?)?(?:c|¢|cents?)(?: ?(?:/|per) ?\w+)?", 0.01),
    ),
    "ratio": ((r"%? ?(?:p\.?a\.?|ann\w*\.?|decimal|cont\w*)?", 1.0), ("bps?", 1e-4)),
    "time": (("days?", 1 / 365), ("months?", 1 / 12), ("[dmy/. -]{6,}|date|years?", 1.0)),
}
_SETTLED = re.compile(r"(.+?):([^:,]+)(?:,|$)", re.DOTALL)


class Heading(NamedTuple):
    name: str
    rank: int = 0  # among the headers of one column; 0 for one whose meaning is sure
    scale: float = 1.0
    in_units: bool = False  # a size that is not in lots


def _normalise(header: Any) -> str:
    text = unicodedata.normalize("NFKC", str(header)[:100]).lower()
    return " ".join(text.replace("_", " ").replace("[", "(").replace("]", ")").split())


def key_of(header: Any) -> str:
    return "".join(filter(str.isalnum, _PLAIN_UNITS.sub("", _normalise(header))))


def in_percent(header: str) -> bool:
    return bool(re.search(r"%|pct|percent", header, re.IGNORECASE))


def _by_key(columns: dict[str, ColumnSpec], *, ranked: bool) -> dict[str, Heading]:
    return {
        key: Heading(name, rank if ranked or key in column.likely.split() else 0)
        for name, column in columns.items()
        for rank, key in enumerate(f"{column.synonyms} {column.likely}".split(), start=1)
    }


_OF_TRADES, _OF_MARKETS = _by_key(COLUMNS, ranked=False), _by_key(MARKET_COLUMNS, ranked=True)


@lru_cache(maxsize=4096)
def _look_up_heading(header: str, of_trades: bool) -> Heading | None:
    known, columns = (_OF_TRADES, COLUMNS) if of_trades else (_OF_MARKETS, MARKET_COLUMNS)
    if known_heading := known.get(key := key_of(header)):
        return known_heading._replace(in_units=bool(re.fullmatch(f"{_GOODS}|ounces|(?:total)?volume|notional.*", key)))
    if not (parts := _STATED_UNIT.fullmatch(_normalise(header))) or not (known_heading := known.get(key_of(parts[1]))):
        return None
    name, unit, rank = known_heading.name, next(filter(None, parts.groups()[1:])).strip(), known_heading.rank + 1
    if of_trades and name in ("quantity", "volatility"):  # "Vol" may be a volume
        if unit in ("lots", "contracts"):
            return Heading("lots", rank)
        name = "quantity" if any(re.fullmatch(pattern, unit) for pattern, _ in _SCALES["size"]) else name
    for pattern, scale in _SCALES.get(columns[name].kind, ((".*", 1.0),)):
        if re.fullmatch(pattern, unit):
            return Heading(name, rank, scale, in_units=True)
    return None


def closest_column(header: str) -> str | None:
    """Return the column that a header is a slip away from."""
    key, keys = key_of(header), [known for known in _OF_TRADES if len(known) > 2]
    close = [known for known in keys if sorted(known) == sorted(key) or known == key_of(header.split("(")[0])]
    close = close or get_close_matches(key, keys, n=1, cutoff=0.8)
    return _OF_TRADES[close[0]].name if close else None


class Headers:
    """The usual meanings, but for those that the option `columns` settles."""

    def __init__(self, columns: str | None) -> None:
        pairs = _SETTLED.findall(columns or "")
        if columns and (not pairs or _SETTLED.sub("", columns).strip()):
            raise InvalidRequestError("columns", "give pairs such as Barrels:quantity,Trade Date:ignore")
        self._settled = {_normalise(header): name.strip() for header, name in pairs}
        self._unseen = {_normalise(header): header for header, _ in pairs}

    def mapped_name(self, header: Any) -> str | None:
        """Return a column's name, IGNORE, or for a history the name of an underlying."""
        name = self._settled.get(_normalise(header)) if self._settled else None
        known = name and name.lower().replace(" ", "_")
        return known if known in (*COLUMNS, *MARKET_COLUMNS, IGNORE) else name

    def heading(self, header: Any, *, of_trades: bool = True) -> Heading | None:
        if not isinstance(header, str):
            return None
        usual = None if header[:1] in "-0123456789" else _look_up_heading(header, of_trades)
        if (name := self.mapped_name(header)) is None:
            return usual
        if name not in (COLUMNS if of_trades else MARKET_COLUMNS):
            return None if of_trades or name not in COLUMNS else usual
        return usual._replace(rank=-1) if usual and usual.name == name else Heading(name, -1)

    def names(self, cells: Iterable[Any], *, of_trades: bool = True) -> set[str]:
        return {heading.name for cell in list(cells)[:300] if (heading := self.heading(cell, of_trades=of_trades))}

    def known(self, cells: list[Any]) -> int:
        return max(len(self.names(cells)), len(self.names(cells, of_trades=False)))

    def check(self, headers: Iterable[tuple[str, bool]]) -> None:
        """Check that each pair of the option `columns` matches one of these headers, each given with whether it is of
        trades.
        """
        for header, of_trades in headers:
            self._unseen.pop(_normalise(header), None)
            if of_trades and (name := self.mapped_name(header)) and name not in (*COLUMNS, *MARKET_COLUMNS, IGNORE):
                raise InvalidRequestError(
                    "columns", f"there is no column {printable(name)}; use {IGNORE} or one of {', '.join(COLUMNS)}"
                )
        for header in self._unseen.values():
            raise InvalidRequestError("columns", f'no table has the header "{printable(header)}"; correct or remove it')
