"""The residual control variate: what the leading factor leaves of a sum of lognormals, and its square.

Once that factor is integrated out, the payoff is nearly a straight line in the terms plus a parabola in the sum's value
where it crosses the strike. Both have exact means. Rogers and Shi (1995), "The value of an Asian option", bound the
gap to their lower bound by the same second moment.

The coefficients are those of that expansion. What is left has heavy tails, so fitted ones would give too short a bar.
It is mostly the expansion's next two terms: the square times the noise in the sum's slope, and the cube. Their sizes
set the least error of a sample, which may have missed those tails.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from asian_pricer.core.arrays import Floats
from asian_pricer.core.black import normal_cdf, normal_density
from asian_pricer.engines.montecarlo.weighted_sum import WeightedSum
from asian_pricer.engines.paths.plan import SumColumn

MOST_TERMS = 1500
_FARTHEST = 12.0
_LEFTOVER = 1.6  # it is about 3 at the money, and 1 a deviation away
_REMAINDER = 4.0  # its deviation over the size of those two terms; measured at 4 to 9 over strikes and schedules


def at_guess(loadings: Floats, root: float) -> Floats:
    """Return each term's growth if the factor is at this root, and its lean, which is how much more of it the option
    pays than of the strike.
    """
    table = np.empty((len(loadings), 2))
    table[:, 0] = np.exp(np.minimum((root - loadings / 2) * loadings, 60))
    table[:, 1] = ndtr(loadings - root) - ndtr(-root)
    return table


class Crossing(NamedTuple):
    root: float  # the kernel's first guess
    at_guess: Floats
    controls: dict[int, tuple[float, float]]  # by column: its coefficient in the payoff, and its mean
    leftover: float = 0.0  # the least noise that they leave, as a share of the square's
    remainder: float = 0.0  # the deviation of what they leave, as the expansion predicts it


@dataclass(frozen=True)
class Residual:
    """The control variates of the residual, which serve every strike."""

    loadings: Floats
    means: Floats  # of the terms
    amounts: Floats  # each term's mean, where the leading factor is zero
    parts: Floats  # the positive amounts and the negative, then each times its loadings
    tangent: tuple[float, float]  # the sum of the amounts, and its slope in that factor
    covariances: Floats  # of the terms over their means, given that factor

    def at(self, constant: float, sign: float) -> Crossing:
        """Return where the sum's mean crosses zero, and the control variates' means there.

        Any other place would be as exact.
        """
        mean, slope = self.tangent
        root = min(max(-(mean + constant) / slope, -1.0), 1.0) if slope > 0 else 0.0
        for last in (*[False] * 20, True):
            growth = np.exp(root * self.loadings)
            gains, losses, gain_slope, loss_slope = (self.parts @ growth).tolist()
            gains, losses = gains + max(constant, 1e-300), losses + max(-constant, 1e-300)
            step = math.log(gains / losses) / max(gain_slope / gains - loss_slope / losses, 1e-300)
            if abs((after := min(max(root - step, -_FARTHEST), _FARTHEST)) - root) < 1e-2 or last:
                break
            root = after
        terms = self.amounts * growth
        mean = float(terms.sum()) + constant
        table, slope = at_guess(self.loadings, root), max(float(terms @ self.loadings), 1e-100)
        both = np.array([terms, terms * self.loadings])
        variance, slope_variance = ((both @ self.covariances) * both).sum(axis=1).tolist()
        controls: dict[int, tuple[float, float]] = {
            SumColumn.FORWARD: (sign * normal_cdf(-sign * root), float(self.means.sum())),
            SumColumn.LEAN: (1.0, float(self.means @ table[:, 1])),
            SumColumn.SQUARED_RESIDUAL: (normal_density(root) / (2 * slope), variance + mean**2),
        }
        slope_noise, bend = math.sqrt(max(slope_variance, 0.0)) / slope, float(terms @ self.loadings**2) / slope
        cube = abs(root + bend) * math.sqrt(max(variance, 0.0)) / (3 * slope)
        remainder = (
            _REMAINDER * controls[SumColumn.SQUARED_RESIDUAL][0] * max(variance, 0.0) * math.hypot(slope_noise, cube)
        )
        return Crossing(root, table, controls, _LEFTOVER * slope_noise, remainder)


@lru_cache(maxsize=4)  # few, as a book's contracts are many and each has a square table
def residual_of(total: WeightedSum) -> Residual:
    """Return what is left of a sum of lognormals once its central factor is known."""
    loadings, logs = total.central_loadings, total.covariance()
    logs -= np.outer(loadings, loadings)
    means = total.weights * total.table.forwards
    amounts = means * np.exp(-(loadings**2) / 2)
    tangent = float(amounts.sum()), float(amounts @ loadings)
    sides = np.maximum([amounts, -amounts], 0.0)
    return Residual(loadings, means, amounts, np.vstack([sides, sides * loadings]), tangent, np.expm1(logs, out=logs))
