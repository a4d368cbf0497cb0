"""Undiscounted vanillas that are out of the money. A deviation is a volatility times the root of its time."""

import numpy as np
from scipy.special import ndtr

from asian_pricer.core.arrays import Floats
from asian_pricer.core.black import ROOT_TWO_PI

_SMALLEST_PRICE = 1e-300


def time_values(strikes: Floats, deviations: Floats) -> tuple[Floats, Floats]:
    """Return Black's time values on a forward of 1, and their slopes in the deviation."""
    sides, d1 = np.where(strikes < 1, -1.0, 1.0), deviations / 2 - np.log(strikes) / deviations
    values = sides * (ndtr(sides * d1) - strikes * ndtr(sides * (d1 - deviations)))
    return values, np.exp(-d1 * d1 / 2) / ROOT_TWO_PI


def normal_time_values(distances: Floats, deviations: Floats) -> Floats:
    """Return Bachelier's time values at these distances from the forward."""
    scores = np.abs(distances) / deviations
    values: Floats = deviations * (np.exp(-scores * scores / 2) / ROOT_TWO_PI - scores * ndtr(-scores))
    return values


def implied_deviations(strikes: Floats, values: Floats, guesses: Floats) -> Floats:
    """Invert Black's formula by Newton's method on the log of the value, which is concave.

    A value that has none gets a tenth of its guess, or ten times.
    """
    logs, deviations = np.log(np.maximum(values, _SMALLEST_PRICE)), guesses
    for _ in range(40):
        model_values, slopes = time_values(strikes, deviations)
        model_values = np.maximum(model_values, _SMALLEST_PRICE)
        steps = (logs - np.log(model_values)) * model_values / np.maximum(slopes, _SMALLEST_PRICE)
        before = deviations
        deviations = np.minimum(np.maximum(before + steps, np.maximum(before / 2, guesses / 10)), 10 * guesses)
        if (np.abs(deviations - before) <= 1e-6 * before).all():  # the next step is the square of this
            break
    return deviations
