"""Single or double precision, and what either costs. docs/performance.md derives the allowance for single."""

import math

import numpy as np

from asian_pricer.core.cached import copy_with
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.engines.montecarlo.simulation import MOST_PILOT_SAMPLES, Simulation
from asian_pricer.schema.method import Technique

_SINGLE_ROUNDING = 5e-7
# Where a bound or the residual leaves the paths little to add, their rounding is of that little.
_SINGLE_ROUNDING_WITH: dict[Technique, float] = {"residual_control": 1e-7, "fourier_control": 2e-8}
_MOST_ROUNDING = 1 / 2  # of the standard error, which it then raises by an eighth
_LEFT_BY_THE_RESIDUAL = 1.3e-3  # measured from 0.4e-3 to 1.6e-3, over volatilities, strikes and fixings


def uses_single_precision(simulation: Simulation) -> Simulation | None:
    """Return whether a simulation in double precision may run in single.

    None if single was not asked for, and cannot be enough.
    """
    asked = simulation.method.precision
    if asked == "double":
        return None
    rounding = single_rounding(simulation)
    if asked == "single" and rounding == math.inf:
        raise InvalidRequestError(
            "method.precision",
            Message(
                "method_not_applicable",
                "this trade's numbers are out of the range of single precision; set precision to double",
            ),
        )
    if asked != "single" and not rounding < _MOST_ROUNDING * (simulation.method.tolerance or _most_error(simulation)):
        return None
    return copy_with(simulation, plans=[copy_with(plan, single=True) for plan in simulation.plans], rounding=rounding)


def _most_error(simulation: Simulation) -> float:
    """Estimate the largest standard error, so that no pilot is wasted.

    What the residual leaves goes as the fourth power of the sum's deviation.
    """
    if not simulation.uses("residual_control"):
        return math.inf
    samples, relative = simulation.most_samples, min(simulation.spread / simulation.gross, 10)
    # A long run can afford the benefit of the doubt. In a short one, the pilot is all the work.
    margin = 1 if samples <= MOST_PILOT_SAMPLES and simulation.method.sampler == "sobol" else 15
    return margin * _LEFT_BY_THE_RESIDUAL * simulation.gross * relative**4 / math.sqrt(samples)


def is_enough(single: Simulation, expected_error: float) -> bool:
    return single.method.precision == "single" or single.rounding < _MOST_ROUNDING * expected_error


def check_tolerance(simulation: Simulation) -> None:
    method = simulation.method
    if method.tolerance and method.tolerance < 2 * simulation.rounding and not method.paths:
        if simulation.plans[0].single:
            raise InvalidRequestError(
                "method.precision",
                Message(
                    "method_not_applicable",
                    "the rounding of single precision is near this tolerance; set precision to double",
                ),
            )
        raise InvalidRequestError(
            "method.tolerance",
            Message(
                "method_not_applicable",
                "this tolerance is near the rounding error; give {least:.2g} or more",
                least=2.1 * simulation.rounding,
            ),
        )


def single_rounding(simulation: Simulation) -> float:
    """Estimate the error in the price from rounding in single precision."""
    plan, gross = simulation.plans[0], simulation.gross
    relative = simulation.spread / (gross or 1.0)
    if relative >= 3 or max(np.abs(plan.model).max(), np.abs(plan.payoff).max(), abs(plan.constant)) >= 1e12:
        return math.inf
    share = next(
        (rounding for name, rounding in _SINGLE_ROUNDING_WITH.items() if simulation.uses(name)), _SINGLE_ROUNDING
    )
    # Terms that are nearly alike round the same way all along a sum.
    drift = 3e-8 * plan.steps if relative < 3e-7 * plan.steps else 0.0
    return gross * (share * (1 + 4 * relative**2) + drift)
