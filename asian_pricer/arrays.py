"""Array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# Always double at run time. NumPy's own annotations lose that in arithmetic, so the alias does not insist.
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]


def increments(cumulative: Floats) -> Floats:
    """Differences along the last axis, the first being taken from zero."""
    steps = cumulative.copy()
    steps[..., 1:] -= cumulative[..., :-1]
    return steps


def tail_sums(values: Floats) -> Floats:
    """For each position on the last axis, the sum from there to the end."""
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]
