"""The points of a smile, as headers and cells name them: 25P, ATM, 10D Call, RR25."""

import re
from functools import lru_cache
from typing import Any, Literal, NamedTuple

_KINDS = {
    "put": "p|puts?",
    "call": "c|calls?",
    "risk_reversals": "rr|riskreversals?",
    "butterflies": "bf|fly|bfly|butterfly|smilestrangle",
    "strangles": "ms|str|(?:market|brokers?)?strangle|brokers?fly",
}
_SIZE = "0?([1-9][0-9]?)(?:d|δ|delta)?"
_AT_THE_MONEY = re.compile("atm|atmf|atmdns|dns|atthemoney")


class Pillar(NamedTuple):
    field: str  # of a smile: `values`, or one of FX quotes
    delta: float | Literal["atm"]


def pillar_of(text: Any) -> Pillar | None:
    """Read a label such as 25P as a point of a smile, or return None."""
    return _pillar(text[:40]) if isinstance(text, str) else None


@lru_cache(maxsize=1024)
def _pillar(text: str) -> Pillar | None:
    """Read a label such as ATM, 25P or 10D RR as a point of a smile, or return None."""
    key = re.sub(r"volatility|vol|pct|iv\b|[\s_()%'-]", "", text.lower())
    if _AT_THE_MONEY.fullmatch(key):
        return Pillar("values", "atm")
    if match := re.fullmatch("([1-9]?[05])(?:d|δ|delta)", key):  # with no word, it is a call's
        return Pillar("values", int(match[1]) / 100)
    for kind, words in _KINDS.items():
        if match := re.fullmatch(f"(?:d|δ|delta)?{_SIZE}(?:{words})|(?:{words}){_SIZE}", key):
            size = int(match[1] or match[2]) / 100
            return Pillar("values" if kind in ("put", "call") else kind, -size if kind == "put" else size)
    return None


def is_wing(text: Any) -> bool:
    return (pillar := pillar_of(text)) is not None and pillar.delta != "atm"
