"""What a header or a cell says of a size: its unit, its multiple, and the time that it is for."""

import re
from typing import NamedTuple

from asian_pricer.resolve.units import unit_named

LOTS = "lots"
_NOUNS = {"volume", "volumes", "quantity", "qty", "size", "notional", "position"}
_FILLER = {"in", "of", "per", "a", "no", "number", "num", "units", "unit", "shares", "share", "hedged", "hedge", "us"}
_PER = {"d": "day", "day": "day", "daily": "day", "mo": "month", "mth": "month", "month": "month", "monthly": "month"}
_PER |= dict.fromkeys(("total", "term"), "total")
_MULTIPLES = dict.fromkeys(("k", "000", "000s", "thousand", "thousands"), 1e3)
_MULTIPLES |= dict.fromkeys(("mm", "million", "millions"), 1e6)
# In the oil trade M is a thousand and MM a million. "mb" is either, by country, so it is not read.
_SPELLED_OUT = {
    r"\b(?:kb|kbbls?|mbbls?)\b": "k bbl",
    r"\bmmbbls?\b": "mm bbl",
    r"\b(?:bpd|bopd)\b": "bbl day",
    r"\b(?:kbd|kbpd)\b": "k bbl day",
    r"\b(?:kt|kmt)\b": "k t",
    r"\b(?:metric )?ton(?:ne)?s?\b": "t",
    r"\b(?:per ?)?calendar ?day\b|\bperday\b": "day",
    r"\b(?:per ?)?calendar ?month\b|\bpermonth\b": "month",
    r"\b(?:lot|contracts)\b": LOTS,
}


class SizeWords(NamedTuple):
    unit: str | None = None  # a name of resolve.units, or LOTS
    multiple: float = 1.0
    per: str | None = None
    names_a_size: bool = False  # with a word such as volume


def read_size_words(text: str, *, skip_unknown: bool = False) -> SizeWords | None:
    """Read words such as "Total Volume (MBbls)" or "mt/month". Return None unless each is understood."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text[:100]).lower().replace("_", " ")
    for pattern, words in _SPELLED_OUT.items():
        text = re.sub(pattern, words, text)
    size = SizeWords()
    for word in re.findall(r"\w+|[%$€£]", text):
        unit = LOTS if word == LOTS else unit_named(word)
        if word in _NOUNS:
            size = size._replace(names_a_size=True)
        elif word in _PER and size.per in (None, _PER[word]):
            size = size._replace(per=_PER[word])
        elif word in _MULTIPLES and size.multiple == 1:
            size = size._replace(multiple=_MULTIPLES[word])
        elif unit and size.unit in (None, unit):
            size = size._replace(unit=unit)
        elif word not in _FILLER and not skip_unknown:
            return None
    return size
