"""Spreads as a blotter writes them, such as WTI - Brent, 42*ULSD - WTI or GASOIL/7.45 - BRENT."""

import re
from functools import lru_cache

_NUMBER = r"[0-9]+(?:\.[0-9]+)?|\.[0-9]+"
_NAME = r"[^\s*+/-]+(?:(?: |/(?![\s0-9.]))[^\s*+/-]+)*"
_LEG = re.compile(rf"\s*([+-]?)\s*(?:({_NUMBER})\s*[*x]\s*)?({_NAME})\s*(?:([*/])\s*({_NUMBER}))?\s*")


@lru_cache(maxsize=4096)
def read_spread(text: str) -> tuple[tuple[str, float], ...]:
    """Return each leg's name and weight, or nothing if the text is not a spread."""
    text = text[:200].replace("\u2212", "-").replace("\u2013", "-").replace("\u00d7", "*")
    legs: list[tuple[str, float]] = []
    for sign, before, name, operator, after in _LEG.findall(text):
        factor = float(after or 1)
        if factor == 0 or (legs and not sign):
            return ()
        legs.append((name, float(f"{sign}{before or 1}") * (1 / factor if operator == "/" else factor)))
    return tuple(legs) if len(legs) > 1 and not _LEG.sub("", text) else ()


def names_in(text: str) -> set[str]:
    """Return every name that a cell for an underlying may refer to."""
    return {text, *(name for name, _ in read_spread(text))}
