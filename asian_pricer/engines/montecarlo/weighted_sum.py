"""A weighted sum of prices as a function of normal draws. It is the same for every strike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.cached import cached
from asian_pricer.engines.paths.model_tables import ModelTable
from asian_pricer.engines.paths.plan import DIRECTION_GROUP, ChainRows, correlate
from asian_pricer.model.dynamics import BlackScholes

MOST_FACTORS = 32
_MOST_ALONE = 32  # underlyings that are tried alone, of those that add the most variance
_MOST_DIRECTION_NUMBERS = 4_000_000
_MOST_TRIAL_NUMBERS = 8_400_000  # six copies of them are held at once


@dataclass(frozen=True, eq=False)
class WeightedSum:
    """The sum `sum(weights * exp(means + spread(z)))`, exactly or as a guide, for normal draws z."""

    table: ModelTable
    weights: Floats
    _rising: dict[int, bool] = field(default_factory=dict)

    @property
    def means(self) -> Floats:
        """Return the mean of each term's log."""
        return self.table.chain.mean

    @cached
    def _runs(self) -> list[tuple[int, int]]:
        """Return the stretches along which the chain is a plain running sum."""
        starts = np.flatnonzero(self.table.chain.decay[1:] != 1) + 1
        return list(pairwise([0, *starts.tolist(), len(self.weights)]))

    def mix(self, draws: Floats, *, transposed: bool = False) -> Floats:
        """Return the draws with the assets' correlations applied, or the transpose of those."""
        mixing = self.table.mixing
        return draws if mixing is None else correlate(mixing.mT if transposed else mixing, draws)

    def spread(self, draws: Floats) -> Floats:
        """Return each term's noise. Columns of `draws` are separate paths."""
        decays, deviations, scales, _ = self.table.chain
        noise = (self.mix(draws).T * deviations).T
        for start, end in self._runs:
            noise[start] += decays[start] * noise[start - 1] * (start > 0)
            noise[start:end] = noise[start:end].cumsum(axis=0)
        return (noise.T * scales).T

    def gather(self, exposures: Floats) -> Floats:
        """Return the transpose of `spread`: the slope, in each draw, of a mix of the terms' noises."""
        decays, deviations, scales, _ = self.table.chain
        slopes = (exposures.T * scales).T
        for start, end in reversed(self._runs):
            if end < len(decays):
                slopes[end - 1] += decays[end] * slopes[end]
            slopes[start:end] = slopes[start:end][::-1].cumsum(axis=0)[::-1]
        return self.mix((slopes.T * deviations).T, transposed=True)

    def covariance(self) -> Floats:
        """Return the covariance of the terms' noises."""
        decays, deviations, scales, _ = self.table.chain
        if self.table.mixing is not None or (decays[1:] != 1).any():
            return self.spread(self.gather(np.eye(len(scales))))
        variances = (deviations**2).cumsum()
        covariances: Floats = np.minimum.outer(variances, variances)
        return covariances if (scales == 1).all() else covariances * np.outer(scales, scales)

    def terms(self, noise: Floats | float) -> tuple[Floats, Floats]:
        """Return each term, and its slope in its noise."""
        if self.table.model.normal:
            return self.weights * (self.means + noise), self.weights
        terms = self.weights * np.exp(np.minimum(self.means + noise, 300.0))
        return terms, terms

    @cached
    def mean(self) -> float:
        return float(self.weights @ self.table.forwards)

    @cached
    def gross(self) -> float:
        """Return the size of what the payoff adds up, which sets its rounding."""
        return float(np.abs(self.weights * self.table.forwards).sum())

    @cached
    def deviation(self) -> float:
        """Return the standard deviation of the linearised sum."""
        exposures = self.weights if self.table.model.normal else self.weights * self.table.forwards
        return float(np.linalg.norm(self.gather(exposures)))

    def lone_directions(self) -> Iterator[Floats]:
        """Yield, for each underlying of a lognormal sum, the direction of the draws that moves its terms most."""
        table, exposures = self.table, self.weights * self.table.forwards
        sizes = np.bincount(table.underlying, exposures**2 * (np.log(table.forwards) - self.means))
        slopes = (self.gather(exposures * (table.underlying == index)) for index in sizes.argsort()[-_MOST_ALONE:])
        return (slope / np.linalg.norm(slope) for slope in slopes if slope.any())

    @cached
    def convexity(self) -> float:
        """Return about the deviation of the second-order part of a sum over several assets."""
        if self.table.mixing is None or self.table.model.normal:
            return 0.0
        exposures = self.weights * self.table.forwards
        curvatures = (abs(float(exposures @ self.spread(direction) ** 2)) for direction in self.lone_directions())
        return max(curvatures, default=0.0) / math.sqrt(2)

    @cached
    def shape(self) -> "WeightedSum":
        """Return the sum without its level and its volatility's, on which its directions do not depend.

        Trades that differ only in those have the same one, whose directions are found once.
        """
        if self.table.mixing is not None:
            return self
        decays, deviations, scales, _ = self.table.chain
        rows = np.array([deviations, scales, self.weights * self.table.forwards])
        rows /= np.abs(rows).max(axis=1, keepdims=True).clip(1e-300)
        return _shape(np.vstack([decays, rows]).astype(np.float32).tobytes())

    @cached
    def central_direction(self) -> Floats:
        """Return the direction of the linearised sum."""
        slopes = self.gather(self.weights * self.table.forwards)
        return slopes / (np.linalg.norm(slopes) or 1.0)

    @cached
    def central_loadings(self) -> Floats:
        """Return each term's loading on the central factor."""
        return self.spread(self.shape.central_direction)

    def rises_centrally(self, constant: float) -> bool:
        """Return whether the payoff moves one way along the central factor."""
        side = int(constant > 0) - int(constant < 0)
        if side not in self._rising:
            self._rising[side] = self.rises_with(self.central_loadings, side)
        return self._rising[side]

    def rises_with(self, loadings: Floats, constant: float) -> bool:
        """Return whether the sum plus the constant crosses zero once, rising, along a direction with these loadings.

        By Descartes' rule of signs, it does if no negative term loads more than a positive one.
        """
        loadings, weights = np.append(loadings, 0.0), np.append(self.weights, constant)
        gains, losses = loadings[weights > 0], loadings[weights < 0]
        if not len(gains) or not len(losses):
            return False
        return bool(gains.min() >= losses.max() - 1e-14 and gains.mean() > losses.mean() + 1e-12)

    @cached
    def central_directions(self) -> Floats:
        return self.principal_directions(self.central_direction, affordable_factors(len(self.weights)))

    def principal_directions(self, first: Floats, count: int) -> Floats:
        """Return `first`, then the directions across it that move the weighted terms most.

        Acworth, Broadie and Glasserman (1998), "A comparison of some Monte Carlo and quasi Monte Carlo techniques".
        Cosines are the answer for a Brownian motion, so one step of subspace iteration from them is enough.
        """
        size, assets = len(self.weights), self.table.assets
        count, steps = min(count, size), size // assets
        waves = min(steps, max(2, math.ceil(1.25 * count / assets)))
        apart = size * assets * waves <= _MOST_TRIAL_NUMBERS  # else the assets' waves are tried together
        waves = waves if apart else min(steps, count - 1)
        cosines = np.cos(np.outer(np.arange(steps) + 0.5, np.arange(waves) + 0.5) * (math.pi / steps))
        importance = np.abs(self.weights * np.maximum(np.abs(self.table.forwards), self.table.model.normal))
        importance = (importance + 1e-3 * importance.mean())[:, None]
        trial: Floats = np.kron(np.eye(assets) if apart else np.ones((assets, 1)), cosines)
        if waves < steps:
            trial = self.gather(importance * self.spread(trial))
        basis = np.linalg.qr(np.column_stack([first, trial]))[0][:, 1:]
        moved = self.spread(basis)
        rotation = np.linalg.eigh(moved.T @ (importance * moved))[1][:, ::-1]
        directions = basis @ rotation[:, : count - 1]
        # An eigenvector's sign is arbitrary; fix it so that machines agree.
        directions *= np.where(np.linspace(2, 1, size) @ directions < 0, -1.0, 1.0)
        return np.column_stack([first, directions])


def affordable_factors(draws: int) -> int:
    """Return how many directions take Sobol coordinates."""
    return min(MOST_FACTORS, max(_MOST_DIRECTION_NUMBERS // draws // DIRECTION_GROUP, 1) * DIRECTION_GROUP)


@lru_cache(maxsize=64)
def _shape(packed: bytes) -> WeightedSum:
    decays, deviations, scales, amounts = np.frombuffer(packed, np.float32).astype(float).reshape(4, -1)
    rows, ones = np.column_stack(ChainRows(decays, deviations, scales, 0 * scales)), np.ones(len(amounts))
    return WeightedSum(ModelTable(BlackScholes(), rows, np.zeros(len(ones), np.int64), ones, ones), amounts)
