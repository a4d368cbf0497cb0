"""Control variates: options on lognormals of the same draws, whose means are exact under any model and curve."""

import math
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.black import black
from asian_pricer.engines.montecarlo.geometry import Geometry


class Exchange(NamedTuple):
    """An exchange option, which pays (exp(long) - exp(short))+, where each log is an offset plus its slopes times the
    draws.
    """

    slopes: Floats  # by draw: long, short
    offsets: Floats

    @property
    def mean(self) -> float:
        """Return the control variate's exact mean, by Margrabe's formula."""
        long, short = np.exp(self.offsets + (self.slopes**2).sum(axis=0) / 2)
        return black(1.0, float(long), float(short), float(np.sum(np.diff(self.slopes) ** 2)))


def geometric_control(geometry: Geometry) -> Exchange:
    """Return the control variate that has the same payoff on geometric averages (Kemna and Vorst 1990)."""
    return _exchange(geometry, geometry.sum.weights, geometry.constant)


def european_control(geometry: Geometry, strike: float | None) -> Exchange:
    """Return the vanilla on the final price as a control variate.

    With no strike of its own, it is struck at its forward.
    """
    table = geometry.sum.table
    steps = len(table.shares) // table.assets
    weights = table.shares * (np.arange(len(table.shares)) % steps == steps - 1)
    return _exchange(geometry, weights, -float(weights @ table.forwards) if strike is None else -strike)


def _exchange(geometry: Geometry, weights: Floats, constant: float) -> Exchange:
    sides = [_side(geometry, side * weights, side * constant) for side in (geometry.sign, -geometry.sign)]
    return Exchange(np.column_stack([slopes for slopes, _ in sides]), np.array([offset for _, offset in sides]))


def _side(geometry: Geometry, weights: Floats, constant: float) -> tuple[Floats, float]:
    """Return the geometric average of the positive terms. A positive constant joins it and dampens its noise."""
    weights = np.maximum(weights, 0.0)
    total = float(weights.sum())
    mix = weights / (total or 1.0)
    median = total * math.exp(mix @ geometry.sum.means)
    level = max(median + max(constant, 0.0), 1e-30)
    return geometry.sum.gather(mix) * (median / level), math.log(level)
