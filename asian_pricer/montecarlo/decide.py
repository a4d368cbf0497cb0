"""Decides a simulation's settings: its paths, time steps and precision."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from asian_pricer.common.budget import Budget
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.montecarlo.backends import select
from asian_pricer.montecarlo.draft import Draft, check_size
from asian_pricer.montecarlo.grid import MOST_STEPS, default_steps
from asian_pricer.montecarlo.plan import REPLICATES
from asian_pricer.montecarlo.precision import DOUBLE_ROUNDING, at_its_fastest, with_precision
from asian_pricer.montecarlo.sensitivities import Scheme
from asian_pricer.montecarlo.simulation import MOST_SAMPLES, Simulation, whole_rounds
from asian_pricer.montecarlo.step_error import StepError
from asian_pricer.payoffs import Paths
from asian_pricer.problem import Problem
from asian_pricer.problem.exercise import without_idle_exercise
from asian_pricer.schema.method import Method
from asian_pricer.schema.request import Greek

DEFAULT_SEED = 1
DEFAULT_SECONDS = 0.6
_PILOT_SAMPLES = 1024
# `auto` promises futures to 1e-6 of the price level, which is five of these standard errors.
_FUTURES_TOLERANCE = 2e-7
_FUTURES_SECONDS = 4.0


class Decision(NamedTuple):
    """A simulation of the price with every setting resolved, and how its Greeks will be added."""

    draft: Draft
    base: Paths
    scheme: Scheme
    simulation: Simulation


def decide(problem: Problem, method: Method, greeks: Sequence[Greek], budget: Budget) -> Decision:
    """Short pilot runs tell which precision and how many time steps are enough."""
    automatic = method.name == "auto" and not method.paths and not method.tolerance
    problem, method = without_idle_exercise(problem), resolved_basics(method)
    if automatic and problem.strips and not problem.american:
        method = method.having(tolerance=_FUTURES_TOLERANCE * problem.level)
    free_steps, expected = method.steps is None and not problem.american, None
    method = method.having(steps=method.steps or default_steps(problem))
    for last_try in (False, False, True):
        check_size(problem, method.steps, greeks, budget)
        draft = Draft.of(problem, method)
        base = draft.paths(draft.sampling.problem)
        scheme = Scheme.of(draft.sampling.problem, base, greeks)
        simulation = replace(draft.simulation(base), cost=scheme.cost(base))
        if automatic and method.tolerance:
            simulation = _sized(simulation, _FUTURES_SECONDS)
        elif not method.tolerance:
            simulation = _sized(simulation, DEFAULT_SECONDS)
            budget.check(at_its_fastest(simulation).seconds(simulation.most_samples, budget.threads), "method.paths")
        if method.steps is None or (problem.model.exact_steps and not problem.window):
            break
        expected, samples = forecast(simulation)
        error = max(expected, DOUBLE_ROUNDING * problem.level)  # a payoff can be the same on every path
        seconds = samples * simulation.seconds_per_sample
        step_error = StepError.of(problem, simulation.method, error, seconds)
        # With a fixed number of paths, a model's steps stay as they are, so that the cost is the one expected.
        wanted = step_error.steps_for(error / 3, method.steps, refine_model=method.tolerance is not None)
        wanted = min(wanted, MOST_STEPS if method.tolerance else MOST_STEPS // 4)
        if last_try or not free_steps or wanted <= method.steps:
            biases = step_error.of_greeks(problem, simulation.method, greeks, seconds)
            simulation = replace(
                simulation, bias=step_error.evident, error_estimate=step_error.bound, greek_biases=biases
            )
            break
        method = method.having(steps=wanted)
    simulation = with_precision(
        simulation, lambda: forecast(simulation)[0] if expected is None else expected, bumped=bool(scheme.bumped.rows)
    )
    return Decision(draft, base, scheme, simulation)


def resolved_basics(method: Method) -> Method:
    seed = DEFAULT_SEED if method.seed is None else method.seed
    if (method.paths or 0) > MOST_SAMPLES:
        raise InvalidRequestError("method.paths", f"give at most {MOST_SAMPLES:,}")
    return method.having(name="monte_carlo", seed=seed, backend=select(method.backend).name)


def _sized(simulation: Simulation, seconds: float) -> Simulation:
    """With a number of paths, if the request gave none."""
    if simulation.method.paths:
        return simulation
    samples = 2 ** int(math.log2(min(max(seconds / simulation.seconds_per_sample, 2 * REPLICATES), 2**24)))
    return replace(simulation, method=simulation.method.having(paths=samples * simulation.paths_per_sample))


def forecast(simulation: Simulation) -> tuple[float, float]:
    """The standard error that the run will end with, and about how many samples it will take."""
    pilot = replace(simulation, cost=1.0)
    count = min(_PILOT_SAMPLES, whole_rounds(simulation.most_samples / 4), whole_rounds(0.1 / pilot.seconds_per_sample))
    error = pilot.estimate(pilot.run_chunk(0, count), count).std_error
    rate = 0.75 if simulation.method.sampler == "sobol" else 0.5
    samples = float(simulation.most_samples)
    if tolerance := simulation.method.tolerance:
        samples = min(samples, max(count * min(error / tolerance, 1e9) ** (1 / rate), simulation.first_target))
    return error * (count / samples) ** rate, samples
