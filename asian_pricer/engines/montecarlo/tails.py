"""What to do where rare, very large prices would make an error bar untrue."""

import numpy as np

from asian_pricer.core.messages import Message
from asian_pricer.engines.montecarlo.geometry import Geometry
from asian_pricer.engines.montecarlo.techniques import Sampling
from asian_pricer.engines.payoffs import payoff_of
from asian_pricer.model.problem import Problem
from asian_pricer.schema.method import Method

WARNING = Message("uncertain_error", "Rare paths carry much of this price, so the standard error may be too small.")
# Beyond this total variance even the bounded side of an option is a rare event.
_EXTREME_VARIANCE = 16.0


def has_heavy_tail(problem: Problem) -> bool:
    """Return whether the final price's fourth moment is so large that a sample cannot be trusted to show its
    variance.
    """
    if problem.model.normal:
        return False
    horizon, proxy = np.array([problem.expiry]), problem.gaussian_proxy()
    variance = max(float(proxy.variances(index, horizon)[0]) for index in proxy.used)
    return variance > 1 or problem.model.has_heavy_tail(problem.expiry)


def simulates_other_side(problem: Problem, geometry: Geometry, method: Method) -> bool:
    """Return whether to simulate the bounded side of the option, and take the other by parity.

    Under a heavy tail the forward is no regressor.

    Its control variate then simulates the bounded side, and adds parity.
    """
    listed = method.variance_reduction
    if not payoff_of(problem).floored_sum or (isinstance(listed, list) and "forward_control" not in listed):
        return False
    slopes = geometry.sign * geometry.sum.weights
    # An average strike call is bounded in units of the final price, which is where its samples are aimed.
    return bool(slopes[-1] < 0 if problem.payoff == "average_strike" else (slopes >= 0).all())


def is_untamed(sampling: Sampling) -> bool:
    """Return whether a problem's heavy tail still makes its error bar unreliable."""
    problem, geometry = sampling.problem, sampling.geometry
    if 2 * (np.log(geometry.sum.table.forwards) - geometry.sum.means).max() > _EXTREME_VARIANCE:
        return True
    if not (geometry.sign * geometry.sum.weights > 0).any():  # the payoff is bounded
        return False
    aimed = problem.model.gaussian and (sampling.uses("conditional") or sampling.uses("importance_sampling"))
    # One direction can follow one large price, but not several that are large at different times.
    return not (aimed and (problem.single or geometry.sum.spread(geometry.design.direction).max() ** 2 < 2))
