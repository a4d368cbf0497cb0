"""Term structures of rates and volatilities."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel

from asian_pricer.core.arrays import Floats


@dataclass(frozen=True, slots=True)
class TermStructure:
    """A curve of quotes by time. The accrual (rate * time, or total variance) is linear between them."""

    quotes: tuple[float, ...]
    pillars: tuple[float, ...] = ()
    # As time passes, a pillar given as a date comes nearer; one given as a tenor does not.
    dated: tuple[bool, ...] = ()
    # A future's one volatility may arrive late: it grows as exp(reversion * time), and the quote is its mean square up
    # to `quoted_to`. Clewlow and Strickland (1999), "Valuing energy options in a one factor model".
    reversion: float = 0.0
    quoted_to: float = 0.0

    @property
    def flat(self) -> bool:
        """Return whether the curve is one number at all times."""
        return not (self.pillars or self.reversion)

    def accrual(self, times: Floats, power: int = 1) -> Floats:
        """Return quote ** power * time, at each time."""
        if self.reversion:
            lateness = exprel(2 * self.reversion * times) / exprel(2 * self.reversion * self.quoted_to)
            return times * self.quotes[0] ** power * lateness
        if not self.pillars:
            return times * self.quotes[0] ** power
        pillars = np.array([0.0, *self.pillars])
        levels = np.array([0.0, *self.quotes]) ** power
        inside = np.interp(times, pillars, levels * pillars)
        return np.where(times > pillars[-1], float(levels[-1]) * times, inside)

    def variance(self, times: Floats) -> Floats:
        """Return the total variance up to each time, for a curve of volatilities."""
        return self.accrual(times, 2)

    def at(self, time: float, power: int = 1) -> float:
        """Return the accrual at one time."""
        return time * self.quotes[0] ** power if self.flat else float(self.accrual(np.array([time]), power)[0])

    def shift_by(self, shift: float) -> "TermStructure":
        return replace(self, quotes=tuple(quote + shift for quote in self.quotes))

    def advance_time(self, years: float) -> "TermStructure":
        if self.reversion:
            return replace(self, quoted_to=self.quoted_to - years)
        if not any(self.dated):
            return self
        return replace(self, pillars=tuple(p - years * d for p, d in zip(self.pillars, self.dated, strict=True)))

    def first_fall(self) -> int | None:
        """Read as volatilities: the first point that is negative, or whose total variance is below the last."""
        variances = [quote * quote * pillar for quote, pillar in zip(self.quotes, self.pillars or (1.0,), strict=True)]
        for point, variance in enumerate(variances):
            if self.quotes[point] < 0 or (point and variance < variances[point - 1] * (1 - 1e-12)):
                return point
        return None


ZERO = TermStructure((0.0,))
