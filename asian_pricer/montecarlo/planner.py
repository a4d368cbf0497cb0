"""Turns a problem and a request's settings into a simulation."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asian_pricer.backends import select
from asian_pricer.budget import Budget
from asian_pricer.dynamics import has_heavy_tail
from asian_pricer.errors import InvalidRequestError
from asian_pricer.greeks import BumpSizes, stencils
from asian_pricer.methods.exercise import payoff_today
from asian_pricer.methods.grids import check_memory
from asian_pricer.methods.settled import forward_value
from asian_pricer.montecarlo import techniques
from asian_pricer.montecarlo.exercise_policy import MOST_DATES, fit_policy
from asian_pricer.montecarlo.geometry import Geometry
from asian_pricer.montecarlo.grid import MOST_STEPS, Grid, default_steps, has_step_bias
from asian_pricer.montecarlo.model_tables import Units
from asian_pricer.montecarlo.payoff_tables import Paths, plain_paths
from asian_pricer.montecarlo.plan import REPLICATES, Column
from asian_pricer.montecarlo.sensitivities import greek_outputs
from asian_pricer.montecarlo.simulation import MOST_SAMPLES, Simulation, whole_rounds
from asian_pricer.montecarlo.statistics import Readout
from asian_pricer.montecarlo.step_error import StepError, averaging_error, stepping_error
from asian_pricer.problem import Problem
from asian_pricer.schema.method import Method
from asian_pricer.schema.models import Merton
from asian_pricer.schema.request import Greek

DEFAULT_SEED = 1
_DEFAULT_SECONDS = 0.6
_PILOT_SAMPLES = 1024
_SINGLE_ROUNDING = 5e-7
_DOUBLE_ROUNDING = 1e-13
# `auto` promises futures to 1e-6 of the price level, which is five of these standard errors.
_FUTURES_TOLERANCE = 2e-7
_FUTURES_SECONDS = 4.0


def prepare(problem: Problem, method: Method, greeks: Sequence[Greek], budget: Budget) -> Simulation:
    """Resolve every setting. Short pilot runs tell which precision and how many time steps are enough."""
    automatic = method.name == "auto" and not method.paths and not method.tolerance
    method = resolved_basics(method)
    if automatic and problem.strip and not problem.american:
        method = method.having(tolerance=_FUTURES_TOLERANCE * problem.level)
    free_steps = method.steps is None
    method = method.having(steps=method.steps or default_steps(problem))
    for last_try in (False, False, True):
        simulation = _assemble(problem, method, greeks, budget)
        if automatic and method.tolerance:
            simulation = _sized(simulation, _FUTURES_SECONDS)
        elif not method.tolerance:
            simulation = _sized(simulation, _DEFAULT_SECONDS)
            budget.check(_in_single(simulation).seconds(simulation.most_samples, budget.threads), "method.paths")
        if method.steps is None:
            return _with_precision(simulation, problem, None)
        error, samples = forecast(simulation)
        step_error = _step_error(problem, simulation, samples)
        # With a fixed number of paths, a model's steps stay as they are, so that the cost is the one expected.
        wanted = step_error.steps_for(error / 3, method.steps, refine_model=method.tolerance is not None)
        wanted = min(wanted, MOST_STEPS if method.tolerance else MOST_STEPS // 4)
        if last_try or not free_steps or problem.american or wanted <= method.steps:
            break
        method = method.having(steps=wanted)
    if problem.window or has_step_bias(problem):
        simulation = replace(simulation, bias=step_error.evident, error_estimate=step_error.bound)
    return _with_precision(simulation, problem, error)


def resolved_basics(method: Method) -> Method:
    seed = DEFAULT_SEED if method.seed is None else method.seed
    if (method.paths or 0) > MOST_SAMPLES:
        raise InvalidRequestError("method.paths", f"give at most {MOST_SAMPLES:,}")
    return method.having(name="monte_carlo", seed=seed, backend=select(method.backend).name)


def check_size(problem: Problem, method: Method, greeks: Sequence[Greek], budget: Budget) -> None:
    """Before any table is built."""
    jumps = problem.model.intensity * problem.expiry if isinstance(problem.model, Merton) else 0
    rows = (len(problem.times) + (method.steps or 0) + jumps) * (1 if problem.strip else len(problem.used))
    tables = 1 + len(greeks) * (1 + len(problem.used))
    width = 8 + 3 * len(getattr(problem.model, "spots", ())) + 14 * bool(jumps) + 27 * problem.american
    field = "method.steps" if method.steps else "option.fixings"
    check_memory(rows * (tables * width + 40), field)
    budget.check(rows * (2e-6 + tables * 2e-7), field)


def _assemble(problem: Problem, method: Method, greeks: Sequence[Greek], budget: Budget) -> Simulation:
    """In double precision."""
    check_size(problem, method, greeks, budget)
    grid, units, heavy = Grid.of(problem, method.steps), Units.of(problem), has_heavy_tail(problem)
    timeline = grid.timeline(problem)
    geometry = Geometry.of(timeline, units)
    # Where the tail is heavy the forward is no regressor: simulate the bounded side and add the forward by parity.
    listed = method.variance_reduction
    by_parity = (
        heavy
        and not (problem.american or problem.geometric)
        and (not isinstance(listed, list) or "forward_control" in listed)
    )
    flipped = by_parity and (
        problem.sign * geometry.weights[-1] < 0 if problem.terminal_share else _unbounded(geometry, one_sided=True)
    )
    simulated = replace(problem, sign=-problem.sign) if flipped else problem
    geometry = replace(geometry, sign=simulated.sign)
    method = techniques.choose(simulated, geometry, method, heavy=heavy)
    sampling = techniques.Sampling(simulated, geometry, units, method)
    policy = None
    if problem.american:
        policy = fit_policy(replace(plain_paths(timeline, units).plan, seed=method.seed or 0), timeline.date_steps)

    def build(variant: Problem) -> Paths:
        own = grid.timeline(variant)
        paths = plain_paths(own, units, policy)
        return replace(paths, plan=sampling.applied(paths.plan, replace(geometry, table=paths.table)))

    base = build(simulated)
    outputs = greek_outputs(simulated, base, greeks, build, lambda: geometry.kink_width)
    mixes = np.zeros((1 + len(outputs.mixes), sum(plan.columns for plan in outputs.plans)))
    mixes[0, Column.PAYOFF] = base.scale
    for row, mix in zip(mixes[1:], outputs.mixes.values(), strict=True):
        row[list(mix)] = list(mix.values())
    offsets = np.zeros(len(mixes))
    if flipped:
        bumped = stencils(problem, greeks, BumpSizes())
        forwards = [problem.sign * forward_value(variant) for variant in bumped.problems]
        slopes = bumped.combine(forwards)
        offsets[:] = forwards[0], *(slopes[key] for key in outputs.mixes)
    controls: dict[int, float] = {column: control.mean for column, control in sampling.controls.items()}
    if sampling.uses("forward_control") and not heavy:
        controls[Column.FORWARD] = base.forward
    # One direction can follow one large price. Beyond a variance of about 16 even the bounded side is a rare event.
    variance = float(geometry.spread(geometry.design[0]).max()) ** 2 if heavy else 0.0
    aimed = problem.gaussian and (sampling.uses("conditional") or sampling.uses("importance_sampling"))
    tamed = aimed and (problem.single or variance < 2)
    extreme = heavy and float(-2 * (geometry.means - np.log(geometry.table.forwards)).min()) > 16
    wild = extreme or (heavy and not tamed and _unbounded(geometry, one_sided=False))
    backend = select(method.backend)
    return Simulation(
        plans=outputs.plans,
        readout=Readout(mixes, offsets, controls),
        keys=list(outputs.mixes),
        method=method,
        speed=backend.speed,
        threaded=backend.threaded,
        spread=base.scale * geometry.deviation,
        rounding=base.scale * geometry.gross * _DOUBLE_ROUNDING,
        floor=payoff_today(problem),
        warnings=_warnings(problem, len(timeline.date_steps), wild=wild),
    )


def _unbounded(geometry: Geometry, *, one_sided: bool) -> bool:
    """Whether the payoff grows with some price; or with every price, so that the other side is bounded."""
    slopes = geometry.sign * geometry.weights
    return bool((slopes >= 0).all() if one_sided else (slopes > 0).any())


def _warnings(problem: Problem, dates: int, *, wild: bool) -> tuple[str, ...]:
    warnings = []
    if problem.american:
        thinned = f", which uses at most {MOST_DATES} of the dates" if dates > MOST_DATES else ""
        warnings.append(
            f"This is a lower estimate: it values a fitted exercise policy{thinned}, and the interval leaves out "
            "what a better policy would add."
        )
    if wild:
        warnings.append(
            "Rare paths carry much of this price, so the standard error may be too small. "
            "Compare with variance_reduction auto, or with another method."
        )
    return tuple(warnings)


def _sized(simulation: Simulation, seconds: float) -> Simulation:
    """With a number of paths, if the request gave none."""
    if simulation.method.paths:
        return simulation
    samples = 2 ** int(math.log2(min(max(seconds / simulation.seconds_per_sample, 2 * REPLICATES), 2**24)))
    return replace(simulation, method=simulation.method.having(paths=samples * simulation.paths_per_sample))


def forecast(simulation: Simulation) -> tuple[float, float]:
    """The standard error that the run will end with, and about how many samples it will take."""
    pilot = replace(simulation, plans=simulation.plans[:1], keys=[], readout=_price_alone(simulation))
    count = min(_PILOT_SAMPLES, whole_rounds(simulation.most_samples / 4), whole_rounds(0.1 / pilot.seconds_per_sample))
    error = pilot.estimate(pilot.run_chunk(0, count), count).std_error
    rate = 0.75 if simulation.method.sampler == "sobol" else 0.5
    samples = float(simulation.most_samples)
    if tolerance := simulation.method.tolerance:
        samples = min(samples, max(count * min(error / tolerance, 1e9) ** (1 / rate), simulation.first_target))
    return error * (count / samples) ** rate, samples


def _price_alone(simulation: Simulation) -> Readout:
    readout = simulation.readout
    return Readout(readout.mixes[:1, : simulation.plans[0].columns], readout.offsets[:1], readout.control_means)


def _step_error(problem: Problem, simulation: Simulation, samples: float) -> StepError:
    method = simulation.method
    averaging = averaging_error(problem, method.steps or 1)
    if not has_step_bias(problem):
        return StepError(averaging)
    return StepError(
        averaging, *stepping_error(problem, method, samples, min(samples * simulation.seconds_per_sample, 10.0))
    )


def _in_single(simulation: Simulation) -> Simulation:
    if simulation.method.precision == "double":
        return simulation
    return replace(simulation, plans=[replace(plan, single=True) for plan in simulation.plans])


def _with_precision(simulation: Simulation, problem: Problem, error: float | None) -> Simulation:
    """Single, where its rounding stays under a tenth of the standard error."""
    method, plan = simulation.method, simulation.plans[0]
    gross = simulation.rounding / _DOUBLE_ROUNDING
    relative = simulation.spread / (gross or 1.0)
    rounding = gross * _SINGLE_ROUNDING * (1 + 4 * relative**2)
    if relative < 3e-7 * plan.steps:  # terms too alike to round both ways in a long sum
        rounding += gross * 3e-8 * plan.steps
    in_range = relative < 3 and all(np.abs(table).max() < 1e12 for table in (plan.model, plan.payoff, [plan.constant]))
    single = method.precision == "single"
    if single and not in_range:
        raise InvalidRequestError(
            "method.precision", "this trade's numbers are out of single precision's range; use double"
        )
    # A difference of two plans, as in a bumped Greek, magnifies their rounding.
    if (
        method.precision in (None, "auto")
        and in_range
        and len(simulation.plans) == 1
        and simulation.most_samples > 4 * _PILOT_SAMPLES
    ):
        single = 10 * rounding <= (method.tolerance or math.inf) and 10 * rounding <= (error or forecast(simulation)[0])
    if single:
        simulation = replace(_in_single(simulation), rounding=rounding)
    if method.tolerance and method.tolerance < 2 * simulation.rounding and not method.paths:
        field, mend = (
            ("precision", "use double") if single else ("tolerance", f"give at least {2.1 * simulation.rounding:.2g}")
        )
        raise InvalidRequestError(f"method.{field}", f"rounding alone is near this tolerance; {mend}")
    return replace(simulation, method=method.having(precision="single" if single else "double"))
