"""Vanillas from a model's moments.

Lewis (2001), "A simple option formula for general jump-diffusion and other exponential Levy processes". Black's formula
is the control variate, which takes away the poles, so the trapezoid rule serves.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from asian_pricer.core.arrays import Complexes, Floats
from asian_pricer.core.limits import check_memory
from asian_pricer.model.smile.vanillas import time_values

LogMoments = Callable[[Complexes, Floats], Complexes]  # ln E[(price / forward) ** power], by power and years
_NODES = 64


class FourierRule:
    """A quadrature rule for given quotes, whatever the model.

    Each refinement doubles both its range and its fineness.
    """

    def __init__(self, years: Floats, strikes: Sequence[Floats], deviations: Sequence[Floats], refinement: int) -> None:
        """The arguments are by expiry, and strikes are over the forward."""
        count, typical = _NODES * 4**refinement, np.array([deviation.mean() for deviation in deviations])
        ends = np.cumsum([0, *map(len, strikes)])
        check_memory(4 * count * ends[-1], "market.volatility")
        periods = (2 * np.array([np.abs(np.log(strike)).max() for strike in strikes]) + 18 * typical) * 2**refinement
        frequencies = np.outer(2 * math.pi / periods, np.arange(count))
        weights = np.where(frequencies, 2.0, 1.0) / (periods[:, None] * (frequencies**2 + 0.25))
        self._years, self._powers = years[:, None], 0.5 + 1j * frequencies
        self._control = np.exp(-(frequencies**2 + 0.25) * typical[:, None] ** 2 / 2)
        self._waves = [
            (np.sqrt(strike)[:, None] * np.exp(1j * np.outer(np.log(strike), u)) * weight).view(float)
            for strike, u, weight in zip(strikes, frequencies, weights, strict=True)
        ]
        self._black = time_values(np.concatenate(strikes), typical.repeat(np.diff(ends)))[0]

    def time_values(self, log_moments: LogMoments) -> Floats:
        gaps = (self._control - np.exp(log_moments(self._powers, self._years))).view(float)
        values: Floats = self._black + np.concatenate([*map(np.matmul, self._waves, gaps)])
        return values
