"""A trade's gain since it was done, and how a strip's months add up. Tasks and a book's columns share these."""

from typing import TypeVar

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints

_Figure = TypeVar("_Figure", float, Floats)


def plain_payoff(signs: Floats | float, excess: Floats | float) -> Floats:
    """Return what calls (1), puts (-1) and swaps (0) pay, given the excess of the average over the strike."""
    return np.where(signs == 0, excess, np.maximum(signs * excess, 0.0))


def pnl_since_dealt(value: _Figure, paid: _Figure, premium: _Figure, size: _Figure) -> _Figure:
    """Return the value, plus the cash that has been paid, less the premium on the whole size. NaN is not known."""
    return value + paid - premium * size


def month_weights(multiples: Floats, is_unpaid: Flags, strips: Ints) -> Floats:
    """Return each month's weight in its strip's price and Greeks.

    Those are the mean by size of the months that are not yet paid, or else the last month's. The arguments are by
    month, and `strips` numbers the strips from 0, in order.
    """
    is_counted = is_unpaid.copy()
    lasts = np.bincount(strips).cumsum() - 1
    is_counted[lasts[np.bincount(strips, is_unpaid) == 0]] = True
    counted = multiples * is_counted
    weights: Floats = counted / np.bincount(strips, counted)[strips]
    return weights
