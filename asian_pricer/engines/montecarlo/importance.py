"""Where importance sampling aims, and what it then seldom sees."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from asian_pricer.core.arrays import Floats
from asian_pricer.core.black import normal_cdf
from asian_pricer.engines.montecarlo.geometry import Geometry
from asian_pricer.model.problem import Problem

# Only the spot's own normal is shifted. Jumps or a high variance pay without it, and must still be seen.
_FARTHEST_BY_PROXY = 1.5
_SAME_REGION = 1.5


class Region(NamedTuple):
    worth: float  # about its part of the price
    chance: float  # that a shifted path reaches it


def importance_shift(problem: Problem, geometry: Geometry) -> Floats:
    """Shift the draws to the best path, or to where the variance is least if that would neglect another region that
    pays.
    """
    design = geometry.design
    if not problem.model.gaussian:
        return design.direction * min(design.distance, _FARTHEST_BY_PROXY)
    paths, scores = np.array([peak.path for peak in geometry.peaks]), np.array([peak.score for peak in geometry.peaks])

    def log_second_moments(aim: Floats) -> Floats:
        return 2 * scores + ((paths - aim) ** 2).sum(axis=1) / 2  # type: ignore[no-any-return]

    if not log_second_moments(design.path).max() > 2 * design.score + 2:
        return design.path

    def total(aim: Floats) -> tuple[float, Floats]:
        return float(logsumexp(parts := log_second_moments(aim))), aim - softmax(parts) @ paths

    return minimize(total, paths.mean(axis=0), jac=True, method="L-BFGS-B").x


def remote_regions(geometry: Geometry, aim: Floats, scale: float) -> tuple[Region, ...]:
    """Return the regions that pay and that lie far from where the paths are aimed."""
    distances = ((peak, float(np.linalg.norm(peak.path - aim))) for peak in geometry.peaks)
    return tuple(
        Region(scale * math.exp(peak.score), normal_cdf(-distance))
        for peak, distance in distances
        if distance > _SAME_REGION
    )
