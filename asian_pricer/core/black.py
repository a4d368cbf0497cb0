"""The two formulas that the others end in. `sign` is 1 for a call and -1 for a put; nothing is discounted."""

import math

import numpy as np
from scipy.special import ndtr

from asian_pricer.core.arrays import Floats

ROOT_TWO_PI = math.sqrt(2 * math.pi)


def normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2))


def normal_density(x: float) -> float:
    return math.exp(-x * x / 2) / ROOT_TWO_PI


def black(sign: float, forward: float, strike: float, variance: float) -> float:
    """Price an option on a lognormal (Black 1976, "The pricing of commodity contracts")."""
    if strike <= 0 or forward <= 0 or variance <= 0:
        return max(sign * (forward - strike), 0.0)
    deviation = math.sqrt(variance)
    d1 = (math.log(forward) - math.log(strike)) / deviation + deviation / 2
    return max(sign * (forward * normal_cdf(sign * d1) - strike * normal_cdf(sign * (d1 - deviation))), 0.0)


def black_each(sign: float, forwards: Floats, strike: float, variances: Floats | float) -> Floats:
    """Apply `black` to arrays, for a strike above zero."""
    deviations = np.sqrt(np.maximum(variances, 1e-300))
    d1 = np.log(forwards / strike) / deviations + deviations / 2
    prices: Floats = sign * (forwards * ndtr(sign * d1) - strike * ndtr(sign * (d1 - deviations)))
    return prices


def positive_part(mean: float, variance: float) -> float:
    """Return E[max(X, 0)] for a normal X (Bachelier 1900, "Theorie de la speculation")."""
    if variance <= 0:
        return max(mean, 0.0)
    deviation = math.sqrt(variance)
    return max(mean * normal_cdf(mean / deviation) + deviation * normal_density(mean / deviation), 0.0)
