"""A run's first samples, which tell how it will end and which precision it needs. The run keeps them if it can."""

import math
from typing import NamedTuple

from asian_pricer.core.cached import copy_with
from asian_pricer.engines.montecarlo.lockstep import Simulating
from asian_pricer.engines.montecarlo.precision import check_tolerance, is_enough, uses_single_precision
from asian_pricer.engines.montecarlo.simulation import (
    DOUBLE_ROUNDING,
    MOST_PILOT_SAMPLES,
    PilotSums,
    Simulation,
    whole_rounds,
)
from asian_pricer.engines.montecarlo.statistics import summarise
from asian_pricer.engines.paths.backends import BackendChoice

_MOST_SECONDS = 0.1
_LOW_PRICES = 15  # an option that is worth less than a payoff's size over this aims lower


class Forecast(NamedTuple):
    simulation: Simulation  # in its precision
    error: float  # the standard error that it will end with
    samples: float


def forecast_from_pilot(double: Simulation, placing: BackendChoice, aim: float) -> Simulating[Forecast]:
    """Run a short pilot, and forecast the error from it. Single precision is used if it is enough.

    A default run has an `aim`: it takes no more paths than bring its error to that share of a payoff's size.
    """
    if single := uses_single_precision(double):
        decision_made = yield from _run_pilot(single, placing, aim)
        if is_enough(single, decision_made.error):
            return decision_made
    return (yield from _run_pilot(double, placing, aim))


def _run_pilot(simulation: Simulation, placing: BackendChoice, aim: float) -> Simulating[Forecast]:
    check_tolerance(simulation)
    seconds_per_sample = simulation.plans[0].seconds_per_sample
    count = min(
        MOST_PILOT_SAMPLES,
        simulation.first_target,
        whole_rounds(_MOST_SECONDS * placing.least_speed / seconds_per_sample),
    )
    simulation = simulation.on(placing.backend(count * seconds_per_sample))
    sums = yield simulation.ask(0, count)
    simulation = copy_with(simulation, head=PilotSums(count, sums, summarise(simulation.readout, sums, count)))
    estimate = simulation.estimate(sums, count)
    error = math.sqrt(max(estimate.std_error**2 - simulation.rounding**2, 0.0))
    rate, samples = 0.75 if simulation.method.sampler == "sobol" else 0.5, float(simulation.most_samples)
    size = min(simulation.spread, _LOW_PRICES * estimate.price)
    if goal := simulation.method.tolerance or (aim and max(aim * size, DOUBLE_ROUNDING * simulation.gross, 1e-300)):
        least = simulation.first_target if simulation.method.tolerance else count
        samples = min(samples, max(count * min(error / goal, 1e9) ** (1 / rate), least))
    if aim and not simulation.method.tolerance:
        samples = min(1 << math.ceil(math.log2(samples)), simulation.most_samples)
        simulation = copy_with(
            simulation, method=simulation.method.with_settings(paths=samples * simulation.paths_per_sample)
        )
    return Forecast(simulation, error * (count / samples) ** rate, samples)
