"""Array types, and the few operations on arrays that many files need."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log1p

# Always double at run time. NumPy's own annotations lose that in arithmetic, so the alias does not insist.
Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]
Complexes = NDArray[np.inexact[Any]]


def increments(cumulative: Floats) -> Floats:
    """Return differences along the last axis, the first being taken from zero."""
    steps = cumulative.copy()
    steps[..., 1:] -= cumulative[..., :-1]
    return steps


def tail_sums(values: Floats) -> Floats:
    """Return, for each position on the last axis, the sum from there to the end."""
    return values[..., ::-1].cumsum(axis=-1)[..., ::-1]


def steps_over(lengths: Floats, steps: int) -> Ints:
    """Share about `steps` steps among intervals by their length, with at least one each."""
    # The odd offset keeps rounding, or a tiny bump, from changing a count that comes out whole.
    counts: Ints = np.ceil(steps * lengths / (lengths.sum() or 1.0) - 0.0137).clip(1).astype(np.int64)
    return counts


def complex_log1p(values: Complexes) -> Complexes:
    """Return log(1 + x) for complex x. NumPy's own function loses the digits of a small value."""
    logs: Complexes = log1p(values)  # type: ignore[type-var]
    return logs
