"""Which directions in the space of draws matter to the payoff. Every variance reduction but mirroring starts here."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from asian_pricer.common.arrays import Floats
from asian_pricer.common.cached import cached
from asian_pricer.montecarlo.grid import Timeline
from asian_pricer.montecarlo.model_tables import ModelTable, Units, gaussian_table
from asian_pricer.montecarlo.plan import correlated
from asian_pricer.payoffs.arithmetic import arithmetic_terms

_DISTANCES = np.append(np.arange(0, 4, 0.2), np.geomspace(4, 55, 56))
_MOST_ALONE = 32  # underlyings that are tried alone, of those that add the most variance


class Peak(NamedTuple):
    """A path about which much of the price is earned."""

    direction: Floats
    distance: float
    score: float  # the log of payoff times likelihood, which is about the log of what is earned there

    @property
    def path(self) -> Floats:
        return self.direction * self.distance


@dataclass(frozen=True)
class Geometry:
    """A call pays on `sum(weights * exp(means + spread(z))) + constant`, exactly or as a guide, for normal draws z."""

    table: ModelTable
    weights: Floats
    constant: float
    sign: float

    @classmethod
    def of(cls, timeline: Timeline, units: Units) -> "Geometry":
        table = gaussian_table(timeline, units)
        return cls(table, *arithmetic_terms(timeline, table, units), timeline.problem.sign)

    @property
    def means(self) -> Floats:
        return self.table.chain.mean

    @cached
    def _runs(self) -> list[tuple[int, int]]:
        """Stretches along which the chain is a plain running sum."""
        starts = np.flatnonzero(self.table.chain.decay[1:] != 1) + 1
        return list(pairwise([0, *starts.tolist(), len(self.weights)]))

    def mixed(self, draws: Floats, *, transposed: bool = False) -> Floats:
        mixing = self.table.mixing
        return draws if mixing is None else correlated(mixing.mT if transposed else mixing, draws)

    def spread(self, draws: Floats) -> Floats:
        """Each term's noise. Columns of `draws` are separate paths."""
        decays, deviations, scales, _ = self.table.chain
        noise = (self.mixed(draws).T * deviations).T
        for start, end in self._runs:
            noise[start] += decays[start] * noise[start - 1] * (start > 0)
            noise[start:end] = noise[start:end].cumsum(axis=0)
        return (noise.T * scales).T

    def gather(self, exposures: Floats) -> Floats:
        """The transpose of `spread`: the slope, in each draw, of a mix of the terms' noises."""
        decays, deviations, scales, _ = self.table.chain
        slopes = (exposures.T * scales).T
        for start, end in reversed(self._runs):
            if end < len(decays):
                slopes[end - 1] += decays[end] * slopes[end]
            slopes[start:end] = slopes[start:end][::-1].cumsum(axis=0)[::-1]
        return self.mixed((slopes.T * deviations).T, transposed=True)

    def _terms(self, noise: Floats | float) -> tuple[Floats, Floats]:
        """Each term, and its slope in its noise."""
        if self.table.model.normal:
            return self.weights * (self.means + noise), self.weights
        terms = self.weights * np.exp(np.minimum(self.means + noise, 300.0))
        return terms, terms

    @property
    def gross(self) -> float:
        """The size of what the payoff adds up, which sets its rounding."""
        return float(np.abs(self.weights * self.table.forwards).sum())

    @cached
    def deviation(self) -> float:
        """Of the linearised sum."""
        exposures = self.weights if self.table.model.normal else self.weights * self.table.forwards
        return float(np.linalg.norm(self.gather(exposures)))

    @cached
    def design(self) -> Peak:
        """The path with the greatest payoff times likelihood, of those that the gradient leads to.

        Glasserman, Heidelberger and Shahabuddin (1999), "Asymptotically optimal importance sampling and stratification
        for pricing path-dependent options". There the draws are parallel to the gradient, so iterate on that.
        """
        starts: list[Floats] = [np.zeros(len(self.weights))]
        paying = np.maximum(self.sign * self.weights * self.table.forwards, 0.0)
        # At a high variance the median path is far from those that carry the forward, so also start among them.
        if not self.table.model.normal and paying.any():
            starts += [start for start in [self.gather(paying / paying.sum())] if start @ start > 1]
        return max(map(self._climb, starts), key=lambda found: found.score)

    @cached
    def peaks(self) -> list[Peak]:
        """The design, and whatever pays when one underlying alone rises or falls. A sum can pay in several regions."""
        table, exposures = self.table, self.weights * self.table.forwards
        if table.model.normal:  # the sum is linear in the draws
            return [self.design]
        sizes = np.bincount(table.underlying, exposures**2 * (np.log(table.forwards) - self.means))
        slopes = [self.gather(exposures * (table.underlying == index)) for index in sizes.argsort()[-_MOST_ALONE:]]
        starts = [side * slope / np.linalg.norm(slope) for slope in slopes if slope.any() for side in (1, -1)]
        paying = [start for start in starts if self._best_along(start)[1] > -math.inf]
        return [self.design, *(self._climb(start) for start in paying)]

    def _climb(self, point: Floats) -> Peak:
        """The best path on the way."""
        direction, found = point / (np.linalg.norm(point) or 1.0), []
        for _ in range(4):
            if direction.any():
                found.append(Peak(direction, *self._best_along(direction)))
                point = found[-1].path
            gradient = self.sign * self.gather(self._terms(self.spread(point))[1])
            direction = direction + gradient / (np.linalg.norm(gradient) or 1.0)
            direction = direction / (np.linalg.norm(direction) or 1.0)
        return max(reversed(found), key=lambda each: each.score, default=Peak(direction, 0.0, -math.inf))

    def _best_along(self, direction: Floats) -> tuple[float, float]:
        loadings, batches = self.spread(direction), 1 + len(_DISTANCES) * len(direction) // 2**20
        sums = [self._terms(np.outer(part, loadings))[0].sum(axis=1) for part in np.array_split(_DISTANCES, batches)]
        payoffs = self.sign * (np.concatenate(sums) + self.constant)
        scores = np.log(payoffs, out=np.full(len(payoffs), -math.inf), where=payoffs > 0) - _DISTANCES**2 / 2
        return float(_DISTANCES[scores.argmax()]), float(scores.max())

    @property
    def kink_width(self) -> float:
        """A width over which the density of the sum is nearly straight, about where the payoff starts."""
        direction, distance, _ = self.design
        near = self.spread(direction) * (distance - 1 / max(distance, 1.0) if distance else 0.0)
        terms, slopes = self._terms(near * (distance > 1))
        return 0.1 * max(min(float(np.linalg.norm(self.gather(slopes))), float(np.abs(terms).sum()) / 2), 1e-12)

    @cached
    def leading_direction(self) -> Floats | None:
        """A direction along which the sum crosses zero once, rising, whatever the other draws; if there is one."""
        direction = self.sign * self.design.direction
        if self._rises_along(direction):
            return direction
        if self.table.mixing is None:
            return None
        mixing = self.table.mixing[0]
        # Make each asset move the way of its weight (Choi 2018, section 3.2).
        sides = np.sign(self.weights.reshape(len(mixing), -1).sum(axis=1, keepdims=True))
        moves = self.mixed(direction).reshape(len(mixing), -1)
        moves = sides * np.maximum(sides * moves, 0.02 * np.abs(moves).max(axis=0))
        direction = (np.linalg.pinv(mixing, rcond=1e-6) @ moves).ravel()
        direction /= np.linalg.norm(direction) or 1.0
        return direction if self._rises_along(direction) else None

    def _rises_along(self, direction: Floats) -> bool:
        """By Descartes' rule of signs, it does if no negative term loads more than a positive one."""
        loadings, weights = np.append(self.spread(direction), 0.0), np.append(self.weights, self.constant)
        gains, losses = loadings[weights > 0], loadings[weights < 0]
        if not len(gains) or not len(losses):
            return False
        return bool(gains.min() >= losses.max() - 1e-14 and gains.mean() > losses.mean() + 1e-12)

    def crossing(self, loadings: Floats) -> float:
        """Where the sum is zero if all other draws are: a first guess for the kernel."""

        def total(score: float) -> float:
            return float(self._terms(score * loadings)[0].sum()) + self.constant

        return float(brentq(total, -12, 12, xtol=1e-3)) if total(-12) < 0 < total(12) else -math.copysign(12, total(0))

    def principal_directions(self, first: Floats, count: int) -> Floats:
        """`first`, then the directions across it that move the weighted terms most.

        Acworth, Broadie and Glasserman (1998), "A comparison of some Monte Carlo and quasi Monte Carlo techniques".
        Cosines are the answer for a Brownian motion, so one step of subspace iteration from them is enough.
        """
        size, assets = len(self.weights), self.table.assets
        count, steps = min(count, size), size // assets
        waves = min(steps, max(2, math.ceil(1.25 * count / assets)))
        cosines = np.cos(np.outer(np.arange(steps) + 0.5, np.arange(waves) + 0.5) * (math.pi / steps))
        importance = np.abs(self.weights * np.maximum(np.abs(self.table.forwards), self.table.model.normal))
        importance = (importance + 1e-3 * importance.mean())[:, None]
        trial: Floats = np.kron(np.eye(assets), cosines)
        if waves < steps:
            trial = self.gather(importance * self.spread(trial))
        basis = np.linalg.qr(np.column_stack([first, trial]))[0][:, 1:]
        moved = self.spread(basis)
        rotation = np.linalg.eigh(moved.T @ (importance * moved))[1][:, ::-1]
        directions = basis @ rotation[:, : count - 1]
        # An eigenvector's sign is arbitrary; fix it so that machines agree.
        directions *= np.where(np.linspace(2, 1, size) @ directions < 0, -1.0, 1.0)
        return np.column_stack([first, directions])
