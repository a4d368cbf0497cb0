"""What the grid methods share."""

import numpy as np
from scipy.special import ndtr

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.black import ROOT_TWO_PI


def lagrange_weights(positions: Floats, order: int, size: int | None = None) -> tuple[Ints, list[Floats]]:
    """Return interpolation on the nodes 0, 1, 2 ...: each position's first node, and the weights of the `order` from
    there.
    """
    first = np.floor(positions).astype(np.int64) - (order // 2 - 1)
    if size is not None:
        first = first.clip(0, size - order)
    return first, weights_at(positions - first, np.arange(order, dtype=float))


def weights_at(points: Floats, nodes: Floats) -> list[Floats]:
    """Return the weight of each node in the polynomial through all of them."""
    gaps = [points - node for node in nodes]
    before, after = [np.ones_like(points)], [np.ones_like(points)]
    for index in range(len(nodes) - 1):
        before.append(before[-1] * gaps[index])
        after.append(after[-1] * gaps[-1 - index])
    scales = [1 / np.prod(node - np.delete(nodes, index)) for index, node in enumerate(nodes)]
    return [left * right * scale for left, right, scale in zip(before, after[::-1], scales, strict=True)]


def smooth_floor(values: Floats, widths: Floats | float) -> Floats:
    """Return max(values, 0), rounded over `widths` by a fourth-order kernel, so that it does not matter where a grid's
    nodes fall (Kreiss, Thomee and Widlund 1970, "Smoothing of initial data and rates of convergence").
    """
    floored = np.maximum(values, 0.0)
    near = np.abs(values) < 6 * widths
    width = np.broadcast_to(widths, values.shape)[near]
    scores = values[near] / width
    floored[near] = width * (scores * ndtr(scores) + np.exp(scores * scores / -2) / (2 * ROOT_TWO_PI))
    return floored
