"""Calls by strike, from one expiry to the next. Dupire (1994), "Pricing with a smile".

Between the two the local volatility does not change, so one contour integral takes the whole step: the parabola of
Weideman and Trefethen (2007), "Parabolic and hyperbolic contours for computing the Bromwich integral".
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import zgttrf, zgttrs

from asian_pricer.core.arrays import Floats
from asian_pricer.core.compiled import compiled_loops
from asian_pricer.model.smile.strike_grid import StrikeGrid, cubics

_ANGLES = np.pi * np.arange(1, 24, 2) / 24
_POLES = 24 * (0.1309 - 0.1194 * _ANGLES**2 + 0.25j * _ANGLES)
_RESIDUES = np.exp(_POLES) * (0.25 + 0.2388j * _ANGLES)
_RESIDUES /= (_RESIDUES / _POLES).sum().real  # so that what does not move stays exactly
_CONTOUR = np.array([_POLES.real, _POLES.imag, _RESIDUES.real, _RESIDUES.imag])


class CallPrices(NamedTuple):
    """The undiscounted calls on a price whose forward is 1."""

    nodes: Floats
    values: Floats

    def at(self, strikes: Floats) -> Floats:
        """Interpolate the calls at these strikes. Beyond the grid they are worth their payoffs."""
        indices, weights = cubics(self.nodes, strikes)
        inside = np.einsum("ij,ij->i", self.values[indices], weights)
        return np.where((self.nodes[0] < strikes) & (strikes < self.nodes[-1]), inside, payoffs(strikes))


def payoffs(strikes: Floats) -> Floats:
    """Return what calls at these strikes pay on a price of 1."""
    return np.maximum(1 - strikes, 0.0)


class DupireTables(NamedTuple):
    """The tables of a step, as gpu_kernels/source/loops/dupire.h reads them."""

    parabolas: Floats
    differences: Floats
    weighted_calls: Floats  # this and the next two are by row and point
    points: Floats
    positions: Floats  # among the knots
    contour: Floats


class DupireLoop(Protocol):
    """The compiled twin of one step's calls and their slopes."""

    def dupire_step(
        self, tables: DupireTables, knots: int, first_call: float
    ) -> Callable[[Floats, bool], tuple[Floats, Floats]]: ...


class DupireStep:
    """A deviation is a local volatility times the root of the step's time: linear between knots, and flat outside."""

    def __init__(self, grid: StrikeGrid, before: Floats, knots: Floats) -> None:
        """`before` are the calls at the grid's points."""
        points = grid.by_row(grid.points)
        loops: DupireLoop | None = compiled_loops()
        positions, weighted_calls = np.interp(points, knots, np.arange(len(knots))), grid.weights * grid.by_row(before)
        self._grid, self._first_call = grid, 1 - float(grid.nodes[0])
        self._tables = DupireTables(grid.parabolas, grid.differences, weighted_calls, points, positions, _CONTOUR)
        self.calls = loops.dupire_step(self._tables, len(knots), self._first_call) if loops else self._calls

    def _calls(self, deviations: Floats, with_slopes: bool) -> tuple[Floats, Floats]:
        """Return the calls by node, and their slopes by node and knot if those are wanted."""
        parabolas, differences, weighted_calls, points, positions, _ = self._tables
        hats = np.maximum(1 - np.abs(positions[..., None] - np.arange(len(deviations))), 0.0)
        local, end = hats @ deviations, self._first_call / _POLES
        slowness = 2 / (local * points) ** 2
        lower, diagonal, upper = _POLES[:, None] * self._grid.masses(slowness)[:, None] - differences[:, None]
        sources = (weighted_calls * slowness).sum(axis=1) + 0 * diagonal
        sources[:, 0] -= lower[:, 0] * end
        lower[:, 0] = upper[:, -1] = 0.0  # the poles' systems are solved as one
        factors = zgttrf(lower.ravel()[1:], diagonal.ravel(), upper.ravel()[:-1])[:-1]
        transforms = np.column_stack([end, zgttrs(*factors, sources.ravel())[0].reshape(sources.shape), 0 * end])
        slopes = np.zeros((transforms.shape[1], len(deviations)))
        if with_slopes:
            near = np.array([transforms[:, :-2], transforms[:, 1:-1], transforms[:, 2:]]) * _POLES[:, None]
            changes = (-2 * slowness / local)[..., None] * hats
            moved = np.einsum("dzr,drk->kzr", near, np.einsum("drp,rpk->drk", parabolas, changes))
            gaps = np.einsum("rp,rpk->kr", weighted_calls, changes)[:, None] - moved
            slopes[1:-1] = (_RESIDUES @ zgttrs(*factors, gaps.reshape(len(gaps), -1).T)[0].T.reshape(gaps.shape)).real.T
        return (_RESIDUES @ transforms).real, slopes
