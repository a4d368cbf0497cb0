"""A volatility that is quoted for a month's average, as that of the daily price."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.curve import TermStructure

_NEWTON_STEPS = 8  # the function is convex and nearly straight, so half as many reach rounding


class AverageVolatility(NamedTuple):
    """Matches the second moment of the open average to that of Black's formula up to its last fixing."""

    quote: float
    years: float  # to the last fixing
    unit_variances: tuple[float, ...]  # by open fixing, at a daily volatility of 1
    normal: bool

    @classmethod
    def of(cls, quoted: TermStructure, times: Floats, *, normal: bool) -> "AverageVolatility":
        """Describe the quote of an average whose open fixings are at these times."""
        unit_variances = replace(quoted, quotes=(1.0,)).variance(times)
        return cls(quoted.quotes[0], float(times[-1]), tuple(unit_variances.tolist()), normal)

    def daily(self, quotes: Floats) -> Floats:
        """Return the daily price's volatility for each of these volatilities of the average."""
        variances, count = np.array(self.unit_variances), len(self.unit_variances)
        if not variances.any():  # only today's fixing is open, and no volatility changes that
            return quotes
        # The share of all pairs of fixings whose earlier one is at each time.
        shares = (2 * np.arange(count, 0, -1) - 1) / count**2
        wanted = quotes**2 * self.years
        squares = wanted / (shares * variances).sum()
        for _ in range(0 if self.normal else _NEWTON_STEPS):
            # Each exponent is taken from the largest, so that none overflows and small ones keep their digits.
            excess = shares * np.expm1(squares[:, None] * (variances - variances[-1]))
            log_moments = squares * variances[-1] + np.log1p(excess.sum(axis=1))
            slopes = ((shares + excess) * variances).sum(axis=1) / (1 + excess.sum(axis=1))
            squares = squares - (log_moments - wanted) / slopes
        daily: Floats = np.sign(quotes) * np.sqrt(squares)
        return daily
