"""What the grid methods share."""

import numpy as np

from asian_pricer.common.arrays import Floats, Ints
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.common.limits import limits


def check_memory(numbers: float, field: str) -> None:
    """Refuse a grid that would hold this many numbers at once, if that is over the limit."""
    if 8 * numbers > (most := limits().max_grid_bytes):
        message = f"this needs about {8 * numbers / 2**20:,.0f} MB, and the limit is {most // 2**20:,} MB; ask for less"
        raise InvalidRequestError(field, message)


def lagrange_weights(positions: Floats, order: int, size: int | None = None) -> tuple[Ints, list[Floats]]:
    """Interpolation on the nodes 0, 1, 2 ...: each position's first node, and the weights of the `order` from there."""
    first = np.floor(positions).astype(np.int64) - (order // 2 - 1)
    if size is not None:
        first = first.clip(0, size - order)
    return first, weights_at(positions - first, np.arange(order, dtype=float))


def weights_at(points: Floats, nodes: Floats) -> list[Floats]:
    """The weight of each node in the polynomial through all of them."""
    gaps = [points - node for node in nodes]
    before, after = [np.ones_like(points)], [np.ones_like(points)]
    for index in range(len(nodes) - 1):
        before.append(before[-1] * gaps[index])
        after.append(after[-1] * gaps[-1 - index])
    scales = [1 / np.prod(node - np.delete(nodes, index)) for index, node in enumerate(nodes)]
    return [left * right * scale for left, right, scale in zip(before, after[::-1], scales, strict=True)]
