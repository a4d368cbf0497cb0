"""Single or double precision, and what either costs. docs/performance.md derives the allowance for single."""

import math

import numpy as np

from asian_pricer.common.cached import changed
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.montecarlo.simulation import Simulation
from asian_pricer.schema.method import Technique

_SINGLE_ROUNDING = 5e-7
# Where a bound or the residual leaves the paths little to add, their rounding is of that little.
_SINGLE_ROUNDING_WITH: dict[Technique, float] = {"residual_control": 1e-7, "fourier_control": 2e-8}
_MOST_ROUNDING = 1 / 2  # of the standard error, which it then raises by an eighth


def in_single(simulation: Simulation) -> Simulation | None:
    """For a simulation in double. None if single was not asked for, and cannot be enough."""
    asked = simulation.method.precision
    if asked == "double":
        return None
    rounding = single_rounding(simulation)
    if asked == "single" and rounding == math.inf:
        raise InvalidRequestError("method.precision", "this trade's numbers are out of single's range; use double")
    if asked != "single" and not rounding < _MOST_ROUNDING * (simulation.method.tolerance or _most_error(simulation)):
        return None
    return changed(simulation, plans=[changed(plan, single=True) for plan in simulation.plans], rounding=rounding)


def _most_error(simulation: Simulation) -> float:
    """About, so that no pilot is wasted. What the residual leaves goes as the fourth power of the sum's deviation."""
    if not simulation.uses("residual_control"):
        return math.inf
    return (
        0.02
        * simulation.gross
        * min(simulation.spread / simulation.gross, 10) ** 4
        / math.sqrt(simulation.most_samples)
    )


def is_enough(single: Simulation, expected_error: float) -> bool:
    return single.method.precision == "single" or single.rounding < _MOST_ROUNDING * expected_error


def check_tolerance(simulation: Simulation) -> None:
    method = simulation.method
    if method.tolerance and method.tolerance < 2 * simulation.rounding and not method.paths:
        if simulation.plans[0].single:
            raise InvalidRequestError("method.precision", "single's rounding is near this tolerance; use double")
        raise InvalidRequestError(
            "method.tolerance", f"this is near rounding; give {2.1 * simulation.rounding:.2g} or more"
        )


def single_rounding(simulation: Simulation) -> float:
    plan, gross = simulation.plans[0], simulation.gross
    relative = simulation.spread / (gross or 1.0)
    if relative >= 3 or max(np.abs(plan.model).max(), np.abs(plan.payoff).max(), abs(plan.constant)) >= 1e12:
        return math.inf
    share = next((own for name, own in _SINGLE_ROUNDING_WITH.items() if simulation.uses(name)), _SINGLE_ROUNDING)
    # Terms that are nearly alike round the same way all along a sum.
    drift = 3e-8 * plan.steps if relative < 3e-7 * plan.steps else 0.0
    return gross * (share * (1 + 4 * relative**2) + drift)
