"""What a header means: its column, and the unit that it states."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, NamedTuple

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.io.tables.column_names import COLUMNS, MARKET_COLUMNS, ColumnSpec
from asian_pricer.io.tables.mapping import Mapping
from asian_pricer.io.tables.size_words import LOTS, SizeWords, read_size_words
from asian_pricer.io.tables.vendor_names import CURRENCIES
from asian_pricer.schema.validation import printable

IGNORE = "ignore"
_PLAIN_UNITS = re.compile(r"\((?:%|pct|percent|years?|yrs?|y|usd|eur|gbp|\$|€|£)\)|\b(?:pct|percent)$")
_MONEY = {"$": "USD", "us$": "USD", "dollar": "USD", "dollars": "USD", "€": "EUR", "£": "GBP"}
_MONEY |= {currency.lower(): currency for currency in CURRENCIES}
_CENTS = re.compile(r"(?:us ?)?(?:c|¢|cents?)")
_LAST_WORD = rf"(?:{'|'.join(map(re.escape, _MONEY))}|c|¢)(?: ?/ ?\w+)?|cpg|bps?|days|months"
_STATED_UNIT = re.compile(rf"(.+?) ?(?:\((.+)\)|(?:,| in) (.+)| ({_LAST_WORD}))")
# By kind of column: a unit, and what it multiplies the cells by. A header with any other unit is not read.
_SCALES = {
    "ratio": ((r"%? ?(?:p\.?a\.?|ann\w*\.?|decimal|cont\w*)?", 1.0), ("bps?", 1e-4)),
    "time": (("days?", 1 / 365), ("months?", 1 / 12), ("[dmy/. -]{6,}|date|years?", 1.0)),
    "period": (("[my/. -]{5,}", 1.0),),
    "number": (("(?:business )?days", 1.0),),
    "fixings": (("count|number|no|#", 1.0),),
    "flag": (("y/n|yes/no", 1.0),),
    "id": ((".*", 1.0),),
}
_SETTLED = re.compile(r"(.+?):([^:,]+)(?:,|$)", re.DOTALL)


class Heading(NamedTuple):
    name: str
    rank: int = 0  # among the headers of one column; 0 for one whose meaning is sure, and -1 for one that is mapped
    scale: float = 1.0
    in_units: bool = False  # a size that is not in lots
    unit: str | None = None  # of a size, or what a price is for
    per: str | None = None
    currency: str | None = None


def _normalise(header: Any) -> str:
    """Return a header in lower case, with its spaces and brackets in one form."""
    text = unicodedata.normalize("NFKC", str(header)[:100]).lower()
    return " ".join(text.replace("_", " ").replace("[", "(").replace("]", ")").split())


def key_of(header: Any) -> str:
    """Return a header's letters and digits in lower case, without any plain unit."""
    return "".join(filter(str.isalnum, _PLAIN_UNITS.sub("", _normalise(header))))


def in_percent(header: str) -> bool:
    return bool(re.search(r"%|pct|percent", header, re.IGNORECASE))


def _headings_by_spelling(columns: dict[str, ColumnSpec], *, ranked: bool) -> dict[str, Heading]:
    """Return the heading that each spelling of a header means."""
    return {
        key: Heading(name, rank if ranked or key in column.likely.split() else 0)
        for name, column in columns.items()
        for rank, key in enumerate(f"{column.synonyms} {column.likely}".split(), start=1)
    }


_OF_TRADES, _OF_MARKETS = (
    _headings_by_spelling(COLUMNS, ranked=False),
    _headings_by_spelling(MARKET_COLUMNS, ranked=True),
)


@lru_cache(maxsize=4096)
def _look_up_heading(header: str, of_trades: bool) -> Heading | None:
    """Return the column that a header means, with its unit, or None.

    Every word of a header counts: it is read with its whole meaning, or not at all.
    """
    known, columns = (_OF_TRADES, COLUMNS) if of_trades else (_OF_MARKETS, MARKET_COLUMNS)
    parts = _STATED_UNIT.fullmatch(_normalise(header))
    stem, unit = (parts[1], next(filter(None, parts.groups()[1:])).strip()) if parts else (header, "")
    whole, of_stem = known.get(key_of(header)), known.get(key_of(stem))
    if of_trades and (size := _size_heading(header, unit, whole, of_stem)):
        return size
    if (heading := whole or (of_stem and of_stem._replace(rank=of_stem.rank + 1))) is None:
        return None
    kind = columns[heading.name].kind
    if kind in ("price", "size") and in_percent(header):
        return None
    if kind == "price" and unit and of_stem:
        return _with_price_unit(heading, unit)
    if whole:
        return whole._replace(currency=_MONEY.get(unit))
    if kind == "size":
        words = read_size_words(unit)
        return heading._replace(scale=words.multiple, unit=words.unit) if words and not words.per else None
    scales = (scale for pattern, scale in _SCALES.get(kind, ()) if re.fullmatch(pattern, unit))
    repeats_name = (same := known.get(key_of(unit))) is not None and same.name == heading.name
    scale = next(scales, 1.0 if repeats_name else None)
    return None if scale is None else heading._replace(scale=scale)


def _size_heading(header: str, unit: str, whole: Heading | None, of_stem: Heading | None) -> Heading | None:
    """Read a header as a quantity or lots, with its unit and period, or return None."""
    if (usual := whole or of_stem) and usual.name not in ("quantity", "lots", "volatility"):
        return None
    is_volume = not whole and of_stem is not None and of_stem.name == "volatility"  # "Vol (kb)" is a volume
    words = read_size_words(unit if is_volume else header)
    if words is None or not (words.unit or (words.names_a_size and not is_volume)):
        return None
    if not whole and not words.names_a_size and not is_volume and re.search(r"\b(?:[bt]|lot)\b", header.lower()):
        return None  # T is more often a time than tonnes, and Lot a number than a size
    rank = whole.rank if whole else 1 + len(_OF_TRADES) * (words.per == "total")
    heading = _with_size_words(Heading("quantity", rank), words)
    return heading._replace(in_units=heading.in_units or bool(re.search("volume|notional", key_of(header))))


def _with_size_words(heading: Heading, words: SizeWords) -> Heading:
    """Return a heading with the scale, unit and period that the words of its header state."""
    if words.unit == LOTS or heading.name == "lots":
        return heading._replace(name="lots", scale=words.multiple, per=words.per)
    in_units = bool(words.unit) or words.multiple != 1
    return heading._replace(scale=words.multiple, in_units=in_units, unit=words.unit, per=words.per)


def _with_price_unit(heading: Heading, text: str) -> Heading | None:
    """Read a unit such as $/bbl, EUR per tonne or c/gal."""
    money, _, goods = (part.strip() for part in re.sub(r"\bper\b", "/", text.replace("cpg", "c/gal")).partition("/"))
    words, in_cents = read_size_words(goods), bool(_CENTS.fullmatch(money))
    if (
        words is None
        or words.per
        or words.multiple != 1
        or words.unit == LOTS
        or (money and not in_cents and money not in _MONEY)
    ):
        return None
    return heading._replace(scale=0.01 if in_cents else 1.0, unit=words.unit, currency=_MONEY.get(money))


def closest_column(header: str) -> str | None:
    """Return the column that a header is a slip away from."""
    key, keys = key_of(header), [known for known in _OF_TRADES if len(known) > 2]
    close = [known for known in keys if sorted(known) == sorted(key) or known == key_of(header.split("(")[0])]
    close = close or get_close_matches(key, keys, n=1, cutoff=0.8)
    return _OF_TRADES[close[0]].name if close else None


class Headers:
    """The usual meanings, but for those that the option `columns` or a mapping settles."""

    def __init__(self, columns: str | None, mapping: Mapping | None = None) -> None:
        pairs, self.mapping = _SETTLED.findall(columns or ""), mapping or Mapping()
        if columns and (not pairs or _SETTLED.sub("", columns).strip()):
            raise InvalidRequestError(
                "columns", Message("wrong_type", "give pairs such as Barrels:quantity,Trade Date:ignore")
            )
        self._settled = {_normalise(header): name.strip() for header, name in (*self.mapping.columns.items(), *pairs)}
        self._unseen = {_normalise(header): header for header, _ in pairs}  # a mapping may serve other files too

    def mapped_name(self, header: Any) -> str | None:
        """Return a column's name, IGNORE, or the name of the underlying whose prices the column holds."""
        name = self._settled.get(_normalise(header)) if self._settled else None
        known = name and name.partition("(")[0].strip().lower().replace(" ", "_")
        return known if known in (*COLUMNS, *MARKET_COLUMNS, IGNORE) else name

    def heading(self, header: Any, *, of_trades: bool = True) -> Heading | None:
        """Return what a header means, by the user's mapping or else by its words, or None."""
        if not isinstance(header, str):
            return None
        usual = None if header[:1] in "-0123456789" else _look_up_heading(header, of_trades)
        if (name := self.mapped_name(header)) is None:
            return usual
        if name not in (COLUMNS if of_trades else MARKET_COLUMNS):
            return None if of_trades or name not in COLUMNS else usual
        if "(" in (meaning := self._settled[_normalise(header)]):
            if (stated := _look_up_heading(meaning, of_trades)) is None:
                message = Message(
                    "unknown_unit",
                    'the unit of "{meaning}" is not known; give one such as quantity (bbl/d)',
                    meaning=printable(meaning),
                )
                raise InvalidRequestError("columns", message)
            return stated._replace(rank=-1)
        if usual and usual.name == name:
            return usual._replace(rank=-1)
        if name in ("quantity", "lots") and (words := read_size_words(header, skip_unknown=True)):
            return _with_size_words(Heading(name, -1), words)  # the words that are understood still count
        return Heading(name, -1)

    def recognised_columns(self, cells: Iterable[Any], *, of_trades: bool = True) -> set[str]:
        return {heading.name for cell in list(cells)[:300] if (heading := self.heading(cell, of_trades=of_trades))}

    def count_recognised(self, cells: list[Any]) -> int:
        """Count the columns that these cells name, as headers of trades or of a market, whichever gives more."""
        return max(len(self.recognised_columns(cells)), len(self.recognised_columns(cells, of_trades=False)))

    def check(self, headers: Iterable[tuple[str, bool]]) -> None:
        """Check that each pair of the option `columns` matches one of these headers, each given with whether it is of
        trades.
        """
        for header, of_trades in headers:
            self._unseen.pop(_normalise(header), None)
            if of_trades and (name := self.mapped_name(header)) and name not in (*COLUMNS, *MARKET_COLUMNS, IGNORE):
                raise InvalidRequestError(
                    "columns",
                    Message(
                        "unknown_name",
                        "there is no column {name}; use {ignore} or one of {known}",
                        name=printable(name),
                        ignore=IGNORE,
                        known=", ".join(COLUMNS),
                    ),
                )
        for header in self._unseen.values():
            raise InvalidRequestError(
                "columns",
                Message(
                    "unknown_name", 'no table has the header "{header}"; correct or remove it', header=printable(header)
                ),
            )
