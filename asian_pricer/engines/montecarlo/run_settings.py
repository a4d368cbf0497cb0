"""Decides a simulation's settings: its paths, time steps, precision and back end. None depends on the Greeks."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from asian_pricer.core.budget import Budget
from asian_pricer.core.cached import copy_with
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.stencils import Key
from asian_pricer.engines.montecarlo.draft import Draft, check_memory_and_time
from asian_pricer.engines.montecarlo.lockstep import Simulating
from asian_pricer.engines.montecarlo.pilot import forecast_from_pilot
from asian_pricer.engines.montecarlo.precision import uses_single_precision
from asian_pricer.engines.montecarlo.sensitivities import Scheme
from asian_pricer.engines.montecarlo.simulation import DOUBLE_ROUNDING, Simulation
from asian_pricer.engines.montecarlo.skew import has_skew_part, measure_skew_parts
from asian_pricer.engines.montecarlo.step_error import StepError, SteppedRun
from asian_pricer.engines.paths.backends import BackendChoice, select_backend
from asian_pricer.engines.paths.plan import MOST_SAMPLES, REPLICATES
from asian_pricer.engines.paths.time_grid import MOST_STEPS, default_steps
from asian_pricer.engines.payoffs import Paths, payoff_of
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.exercise import without_idle_exercise
from asian_pricer.schema.method import Method
from asian_pricer.schema.request import Greek

DEFAULT_SEED = 1
DEFAULT_SECONDS = 0.6  # the most that a default run takes, in double precision on one thread of `simd`
# A default run's standard error, over the size of what it simulates. Beyond a bound, time steps would hide less.
_AIM, _AIM_BEYOND_A_BOUND = 1e-10, 1.5e-4
# `auto` promises futures to 1e-6 of the price level, which is five of these standard errors.
_FUTURES_TOLERANCE = 2e-7
_FUTURES_SECONDS = 4.0


class SimulationSettings(NamedTuple):
    """A simulation of the price with every setting resolved, and how its Greeks will be added."""

    draft: Draft
    base: Paths
    simulation: Simulation
    samples: float  # about how many it will take
    scheme: Scheme | None = None
    single_bumps: bool = False
    most_bumped: int = MOST_SAMPLES  # samples of the Greeks that are differences
    greek_biases: dict[Key, float] = {}  # noqa: RUF012
    greek_offsets: dict[Key, float] = {}  # noqa: RUF012

    def seconds(self, threads: int) -> float:
        """Estimate how long the price and its Greeks take on so many threads."""
        simulation, plan = self.simulation, self.simulation.plans[0]
        if self.scheme is None:
            return simulation.seconds_of(plan, max(self.samples - (simulation.head or [0])[0], 0), threads)
        bumped = len(self.scheme.bumped.problems) * min(self.samples, self.most_bumped) * bool(self.scheme.bumped.rows)
        of_bumps = simulation.seconds_of(copy_with(plan, single=self.single_bumps), bumped, threads)
        return of_bumps + simulation.seconds_of(plan, self.samples * self.scheme.cost(self.base), threads)


def decide_settings(
    problem: Problem, method: Method, greeks: Sequence[Greek], budget: Budget, shared: dict[Any, Any], company: int
) -> Simulating[SimulationSettings]:
    """Decide a simulation's back end, precision, time steps and number of paths.

    Short pilot runs tell which precision and how many time steps are enough.

    `shared` is for the trades of one contract. `company` is how many simulations run in step with this one.
    """
    asked, placing = method, BackendChoice(method.backend, company)
    shared, default = {} if problem.american else shared, not asked.paths and not asked.tolerance
    problem, method, seconds = without_idle_exercise(problem), resolve_basic_settings(method), DEFAULT_SECONDS
    if (
        default
        and asked.name == "auto"
        and problem.roll_schedules
        and not problem.american
        and payoff_of(problem).standard
    ):
        method, seconds = method.with_settings(tolerance=_FUTURES_TOLERANCE * problem.level), _FUTURES_SECONDS
    seconds *= placing.least_speed
    method, biases = method.with_settings(steps=method.steps or default_steps(problem)), dict[Key, float]()
    for last_try in (False, False, True):
        check_memory_and_time(problem, method.steps, greeks, budget)
        draft = Draft.of(problem, method, shared)
        base = draft.paths(draft.sampling.problem)
        simulation = draft.simulation(base)
        if default:
            paths = _affordable_samples(base.plan.seconds_per_sample, seconds) * simulation.paths_per_sample
            simulation = copy_with(simulation, method=simulation.method.with_settings(paths=paths))
        elif not asked.tolerance:
            _check_paths(simulation, placing, budget)
        simulation, error, samples = yield from forecast_from_pilot(simulation, placing, default * _target_error(draft))
        if method.steps is None or (problem.model.exact_steps and not problem.window):
            break
        # A payoff can be the same on every path, and a first round can be far better than was asked.
        error = max(error, DOUBLE_ROUNDING * problem.level, (method.tolerance or 0.0) / 2)
        per_unit = 1.0 if problem.pays == "excess" else base.scale / (problem.discount * draft.frame.units.payoff)
        stepped = SteppedRun(draft, method, placing, samples * base.plan.seconds_per_sample, per_unit)
        step_error = yield from StepError.of(stepped, error)
        # With a fixed number of paths, a model's steps stay as they are, so that the cost is the one expected.
        to_an_error = bool(method.tolerance) or (default and simulation.uses("fourier_control"))
        wanted = step_error.steps_for(error / 3, method.steps, refine_model=to_an_error)
        wanted = min(wanted, MOST_STEPS if method.tolerance else MOST_STEPS // 4)
        if last_try or asked.steps or problem.american or wanted <= method.steps:
            biases = yield from step_error.of_greeks(stepped, greeks)
            simulation = copy_with(simulation, bias=step_error.evident, error_estimate=step_error.bound)
            break
        method = method.with_settings(steps=wanted)
    plan = simulation.plans[0]
    simulation = simulation.on(placing.backend(samples * plan.seconds_per_sample))
    simulation = copy_with(
        simulation, method=simulation.method.with_settings(precision="single" if plan.single else "double")
    )
    if has_skew_part(problem):
        (part,), (noise,) = yield from measure_skew_parts([problem], [{0: 1.0}], method, placing)
        simulation = simulation.plus(float(part), float(noise))
    if not greeks:
        return SimulationSettings(draft, base, simulation, samples)
    scheme = Scheme.of(draft.sampling.problem, base, greeks)
    most = (
        _affordable_samples(len(scheme.bumped.problems) * base.plan.seconds_per_sample, seconds)
        if default
        else MOST_SAMPLES
    )
    offsets: dict[Key, float] = {}
    if has_skew_part(problem):
        rows = scheme.bumped.rows
        mixes = [row.weights for row in rows.values()]
        parts, noises = yield from measure_skew_parts(scheme.bumped.problems, mixes, method, placing)
        offsets = dict(zip(rows, parts.tolist(), strict=True))
        biases = {key: biases.get(key, 0.0) + noise for key, noise in zip(rows, noises.tolist(), strict=True)}
    # A difference of two plans magnifies their rounding.
    return SimulationSettings(
        draft, base, simulation, samples, scheme, asked.precision == "single", most, biases, offsets
    )


def resolve_basic_settings(method: Method) -> Method:
    seed = DEFAULT_SEED if method.seed is None else method.seed
    if (method.paths or 0) > MOST_SAMPLES:
        raise InvalidRequestError("method.paths", Message("over_limit", "give at most {limit:,}", limit=MOST_SAMPLES))
    return method.with_settings(name="monte_carlo", seed=seed, backend=select_backend(method.backend, 0.0).name)


def _target_error(draft: Draft) -> float:
    """Return the error that a default run aims at, as a share of a payoff's size."""
    if not draft.sampling.uses("fourier_control"):
        return _AIM
    # The nearer a model is to Black-Scholes, the more is expected of it.
    return _AIM + _AIM_BEYOND_A_BOUND * min(draft.problem.model.variance_spread(draft.problem.expiry), 1.0)


def _affordable_samples(seconds_per_sample: float, seconds: float) -> int:
    return 1 << int(math.log2(min(max(seconds / seconds_per_sample, 2 * REPLICATES), 2**24)))


def _check_paths(simulation: Simulation, placing: BackendChoice, budget: Budget) -> None:
    if (seconds := simulation.most_samples * simulation.plans[0].seconds_per_sample) > budget.seconds / 100:
        fastest = (uses_single_precision(simulation) or simulation).on(placing.backend(seconds))
        budget.check(fastest.seconds(simulation.most_samples, budget.threads), "method.paths")
