"""Quotes that can be traded against each other at no risk. Carr and Madan (2005), "A note on sufficient conditions for
no arbitrage".
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.messages import Message
from asian_pricer.model.smile.quotes import Smile
from asian_pricer.model.smile.vanillas import normal_time_values, time_values

_ROUNDING = 1e-9
_MOST_NAMED = 8


def arbitrage_warnings(smiles: Sequence[Smile], forwards: Sequence[float], *, normal: bool) -> list[Message]:
    """Return a warning if one price's smiles hold any arbitrage."""
    quoted = [(smile, forward) for smile, forward in zip(smiles, forwards, strict=True) if smile.years > 0]
    faults = [fault for smile, forward in quoted for fault in _across_strikes(smile, forward, normal)]
    for (earlier, before), (later, after) in pairwise(quoted):
        strikes = np.array(earlier.strikes)
        alike = strikes * (after / before if before and not normal else 1.0) + (after - before) * normal
        quoted_too = (later.strikes[0] <= alike) & (alike <= later.strikes[-1])
        falls = later.at(alike) ** 2 * later.years < np.square(earlier.values) * earlier.years * (1 - _ROUNDING)
        faults += _name_smile(f"a calendar spread from {earlier.name} to {later.name}", strikes[falls & quoted_too])
    if not faults:
        return []
    more = f"; and {len(faults) - _MOST_NAMED} more" if len(faults) > _MOST_NAMED else ""
    return [
        Message(
            "smile_arbitrage",
            "These quotes hold an arbitrage, as each has a negative price: {faults}{more}.",
            faults="; ".join(faults[:_MOST_NAMED]),
            more=more,
        )
    ]


def _across_strikes(smile: Smile, forward: float, normal: bool) -> Iterator[str]:
    """Yield the butterflies and spreads of one smile that have a negative price."""
    strikes, deviations = np.array(smile.strikes), np.multiply(smile.values, math.sqrt(smile.years))
    if normal:
        calls = normal_time_values(strikes - forward, deviations)
    else:
        calls = forward * time_values(strikes / forward, deviations)[0]
    slopes = np.diff(calls + np.maximum(forward - strikes, 0.0)) / np.diff(strikes)
    yield from _name_smile(f"a butterfly of {smile.name}", strikes[1:-1][np.diff(slopes) < -_ROUNDING])
    yield from _name_smile(f"a call spread of {smile.name}", strikes[1:][slopes > _ROUNDING])
    yield from _name_smile(f"a put spread of {smile.name}", strikes[:-1][slopes < -1 - _ROUNDING])


def _name_smile(what: str, strikes: Floats) -> list[str]:
    """Name an arbitrage with its strikes, in a list that is empty if there are none."""
    return [f"{what} at {listed_strikes(strikes)}"] if len(strikes) else []


def listed_strikes(strikes: Floats) -> str:
    more = f" and {len(strikes) - _MOST_NAMED} more" if len(strikes) > _MOST_NAMED else ""
    return f"strike{'s' * (len(strikes) > 1)} {', '.join(f'{strike:.6g}' for strike in strikes[:_MOST_NAMED])}{more}"
