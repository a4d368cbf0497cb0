"""Which directions in the space of draws matter to the payoff. Every variance reduction but mirroring starts here."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from asian_pricer.core.arrays import Floats
from asian_pricer.core.cached import cached
from asian_pricer.engines.montecarlo.weighted_sum import WeightedSum

_DISTANCES = np.append(np.arange(0, 4, 0.2), np.geomspace(4, 55, 56))


class Peak(NamedTuple):
    """A path about which much of the price is earned."""

    direction: Floats
    distance: float
    score: float  # the log of payoff times likelihood, which is about the log of what is earned there

    @property
    def path(self) -> Floats:
        """Return the draws at the peak."""
        return self.direction * self.distance


@dataclass(frozen=True)
class Geometry:
    """A call pays on the sum plus the constant."""

    sum: WeightedSum
    constant: float
    sign: float

    @cached
    def design(self) -> Peak:
        """Return the path with the greatest payoff times likelihood, of those that the gradient leads to.

        Glasserman, Heidelberger and Shahabuddin (1999), "Asymptotically optimal importance sampling and stratification
        for pricing path-dependent options". There the draws are parallel to the gradient, so iterate on that.
        """
        starts: list[Floats] = [np.zeros(len(self.sum.weights))]
        paying = np.maximum(self.sign * self.sum.weights * self.sum.table.forwards, 0.0)
        # At a high variance the median path is far from those that carry the forward, so also start among them.
        if not self.sum.table.model.normal and paying.any():
            starts += [start for start in [self.sum.gather(paying / paying.sum())] if start @ start > 1]
        return max(map(self._climb, starts), key=lambda peak: peak.score)

    @property
    def spread(self) -> float:
        """Return about the sum's deviation, even where its assets' moves cancel to first order."""
        return max(self.sum.deviation, self.sum.convexity)

    @cached
    def peaks(self) -> list[Peak]:
        """Return the design, and whatever pays when one underlying alone rises or falls.

        A sum can pay in several regions.
        """
        if self.sum.table.model.normal:  # the sum is linear in the draws
            return [self.design]
        starts = (side * direction for direction in self.sum.lone_directions() for side in (1, -1))
        paying = [start for start in starts if self._best_along(start)[1] > -math.inf]
        return [self.design, *(self._climb(start) for start in paying)]

    def _climb(self, point: Floats) -> Peak:
        """Return the best path on the way."""
        direction, peaks = point / (np.linalg.norm(point) or 1.0), []
        for _ in range(4):
            if direction.any():
                peaks.append(Peak(direction, *self._best_along(direction)))
                point = peaks[-1].path
            gradient = self.sign * self.sum.gather(self.sum.terms(self.sum.spread(point))[1])
            direction = direction + gradient / (np.linalg.norm(gradient) or 1.0)
            direction = direction / (np.linalg.norm(direction) or 1.0)
        return max(reversed(peaks), key=lambda peak: peak.score, default=Peak(direction, 0.0, -math.inf))

    def _best_along(self, direction: Floats) -> tuple[float, float]:
        """Return the distance along a direction at which payoff times density is greatest, and the log of that."""
        loadings, batches = self.sum.spread(direction), 1 + len(_DISTANCES) * len(direction) // 2**20
        sums = [self.sum.terms(np.outer(part, loadings))[0].sum(axis=1) for part in np.array_split(_DISTANCES, batches)]
        payoffs = self.sign * (np.concatenate(sums) + self.constant)
        scores = np.log(payoffs, out=np.full(len(payoffs), -math.inf), where=payoffs > 0) - _DISTANCES**2 / 2
        return float(_DISTANCES[scores.argmax()]), float(scores.max())

    @property
    def kink_width(self) -> float:
        """Return a width over which the density of the sum is nearly straight, about where the payoff starts."""
        direction, distance, _ = self.design
        near = self.sum.spread(direction) * (distance - 1 / max(distance, 1.0) if distance else 0.0)
        terms, slopes = self.sum.terms(near * (distance > 1))
        return 0.1 * max(min(float(np.linalg.norm(self.sum.gather(slopes))), float(np.abs(terms).sum()) / 2), 1e-12)

    @cached
    def leading_direction(self) -> Floats | None:
        """Return a direction along which the sum crosses zero once, rising, whatever the other draws; if
        there is one.
        """
        direction = self.sign * self.design.direction
        if self._rises_along(direction):
            return direction
        if self.sum.table.mixing is None:
            return None
        mixing = self.sum.table.mixing[0]
        # Make each asset move the way of its weight (Choi 2018, section 3.2).
        sides = np.sign(self.sum.weights.reshape(len(mixing), -1).sum(axis=1, keepdims=True))
        moves = self.sum.mix(direction).reshape(len(mixing), -1)
        moves = sides * np.maximum(sides * moves, 0.02 * np.abs(moves).max(axis=0))
        direction = (np.linalg.pinv(mixing, rcond=1e-6) @ moves).ravel()
        direction /= np.linalg.norm(direction) or 1.0
        return direction if self._rises_along(direction) else None

    def _rises_along(self, direction: Floats) -> bool:
        return self.sum.rises_with(self.sum.spread(direction), self.constant)

    def crossing(self, loadings: Floats) -> float:
        """Return where the sum is zero if all other draws are: a first guess for the kernel."""

        def total(score: float) -> float:
            return float(self.sum.terms(score * loadings)[0].sum()) + self.constant

        return float(brentq(total, -12, 12, xtol=1e-3)) if total(-12) < 0 < total(12) else -math.copysign(12, total(0))
