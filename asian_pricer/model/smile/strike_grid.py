"""The equation v_t = variance(x) v_xx / 2 of a price x that starts at 1 and has no drift, on a grid.

Weighed by a node's hat function, v_xx is exactly the second difference of the nodes' values. Taking v_t as a parabola
through three nodes then gives Numerov's (1924) scheme, of fourth order. The variance is integrated, not sampled, so its
kinks need not lie on nodes. Both ends absorb.
"""

import math
from dataclasses import dataclass

import numpy as np

from asian_pricer.core.arrays import Floats, Ints

_GAUSS, _GAUSS_WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(3))
_SHARES = _GAUSS + 0.5
_HATS = np.concatenate([_SHARES, _SHARES[::-1]]) * np.tile(_GAUSS_WEIGHTS, 2)
_MOST_OFF_DIAGONAL = 0.4
_FOUR = np.arange(4)[:, None]


@dataclass(frozen=True)
class StrikeGrid:
    """Rows are those of the inner nodes. The middle node is 1."""

    nodes: Floats
    points: Floats  # of the quadrature, by cell
    weights: Floats  # of a row's integral: by row, and point of its two cells
    parabolas: Floats  # the same, times the share of the node before, its own and the next; by those, row and point
    differences: Floats  # the three diagonals of the second difference

    @classmethod
    def of(cls, lowest: float, core: float, highest: float, cells: int) -> "StrikeGrid":
        """Build a grid of so many cells, from the lowest to the highest strike.

        All three are logs. Nodes are about even within `core` of zero, and then spread.
        """
        down, up = math.asinh(-lowest / core), math.asinh(highest / core)
        down, up, even = max(down, up / 2), max(up, down / 2), np.arange(-cells // 2, cells // 2 + 1) * (2 / cells)
        nodes = np.exp(core * np.sinh(even * ((up + down) / 2 + even * (up - down) / 2)))
        gaps = nodes[1:] - nodes[:-1]
        before, after = gaps[:-1, None], gaps[1:, None]
        offsets = np.concatenate([before * (_SHARES - 1), after * _SHARES], axis=1)
        weights = np.concatenate([before * _HATS[:3], after * _HATS[3:]], axis=1)
        bend = offsets * weights / (before + after)
        lower, upper = bend * (offsets - after) / before, bend * (offsets + before) / after
        return cls(
            nodes,
            nodes[:-1, None] + gaps[:, None] * _SHARES,
            weights,
            np.array([lower, weights - lower - upper, upper]),
            np.array([1 / gaps[:-1], -1 / gaps[:-1] - 1 / gaps[1:], 1 / gaps[1:]]),
        )

    @staticmethod
    def by_row(at_points: Floats) -> Floats:
        """Sum values that are by cell and point, on the last two axes, into rows."""
        return np.concatenate([at_points[..., :-1, :], at_points[..., 1:, :]], axis=-1)

    def masses(self, slowness: Floats) -> Floats:
        """Return the three diagonals of M in M v_t = second difference, given 2 / variance by row and point.

        Where the variance changes abruptly a parabola could make M singular, so weight moves back to the diagonal.
        """
        masses: Floats = np.einsum("drp,...rp->...dr", self.parabolas, slowness)
        total, off = masses.sum(axis=-2), np.abs(masses[..., ::2, :]).sum(axis=-2)
        if (off > _MOST_OFF_DIAGONAL * total).any():
            masses[..., ::2, :] *= np.minimum(_MOST_OFF_DIAGONAL * total / off, 1.0)[..., None, :]
            masses[..., 1, :] = total - masses[..., ::2, :].sum(axis=-2)
        return masses


def cubics(nodes: Floats, points: Floats) -> tuple[Ints, Floats]:
    """Return the four nodes that interpolate at each of these places, and their weights."""
    indices = np.minimum(np.maximum(nodes.searchsorted(points) - 2, 0), len(nodes) - 4) + _FOUR
    (a, b, c, d), (p, q, r, s) = (near := nodes[indices]), points - near
    weights = (
        q * r * s / ((a - b) * (a - c) * (a - d)),
        p * r * s / ((b - a) * (b - c) * (b - d)),
        p * q * s / ((c - a) * (c - b) * (c - d)),
        p * q * r / ((d - a) * (d - b) * (d - c)),
    )
    return indices.T, np.array(weights).T
