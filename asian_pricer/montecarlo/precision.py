"""Single or double precision, and what either costs. docs/performance.md derives the allowance for single."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.montecarlo.simulation import Simulation

DOUBLE_ROUNDING = 1e-13
_SINGLE_ROUNDING = 5e-7
# A run this short would gain less from single precision than its pilot costs.
_FEW_SAMPLES = 4096


def at_its_fastest(simulation: Simulation) -> Simulation:
    """In single precision, unless double was asked for."""
    if simulation.method.precision == "double":
        return simulation
    return replace(simulation, plans=[replace(plan, single=True) for plan in simulation.plans])


def with_precision(simulation: Simulation, expected_error: Callable[[], float], *, bumped: bool) -> Simulation:
    """For a simulation in double. `auto` is single where its rounding stays under a tenth of the standard error."""
    method, rounding = simulation.method, _single_rounding(simulation)
    single = method.precision == "single"
    if single and rounding == math.inf:
        raise InvalidRequestError("method.precision", "this trade's numbers are out of single's range; use double")
    # A difference of two plans, as in a bumped Greek, magnifies their rounding.
    if method.precision in (None, "auto") and not bumped and simulation.most_samples > _FEW_SAMPLES:
        single = 10 * rounding < (method.tolerance or math.inf) and 10 * rounding < expected_error()
    if single:
        simulation = replace(at_its_fastest(simulation), rounding=rounding)
    if method.tolerance and method.tolerance < 2 * simulation.rounding and not method.paths:
        if single:
            raise InvalidRequestError("method.precision", "single's rounding is near this tolerance; use double")
        raise InvalidRequestError(
            "method.tolerance", f"this is near rounding; give {2.1 * simulation.rounding:.2g} or more"
        )
    return replace(simulation, method=method.having(precision="single" if single else "double"))


def _single_rounding(simulation: Simulation) -> float:
    plan, gross = simulation.plans[0], simulation.rounding / DOUBLE_ROUNDING
    relative = simulation.spread / (gross or 1.0)
    if relative >= 3 or max(np.abs(plan.model).max(), np.abs(plan.payoff).max(), abs(plan.constant)) >= 1e12:
        return math.inf
    # Terms that are nearly alike round the same way all along a sum.
    drift = 3e-8 * plan.steps if relative < 3e-7 * plan.steps else 0.0
    return gross * (_SINGLE_ROUNDING * (1 + 4 * relative**2) + drift)
