"""Builds a simulation's plans and readout, for a given number of steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asian_pricer.common.arrays import Floats
from asian_pricer.common.budget import Budget
from asian_pricer.greeks.stencils import BumpSizes, Weights, stencils
from asian_pricer.methods.grids import check_memory
from asian_pricer.methods.settled import forward_value
from asian_pricer.montecarlo import exercise_policy, importance, tails, techniques
from asian_pricer.montecarlo.backends import select
from asian_pricer.montecarlo.geometry import Geometry
from asian_pricer.montecarlo.grid import Grid, volatility_bends
from asian_pricer.montecarlo.model_tables import Units
from asian_pricer.montecarlo.payoff_tables import Paths, plain_paths
from asian_pricer.montecarlo.plan import Column
from asian_pricer.montecarlo.precision import DOUBLE_ROUNDING
from asian_pricer.montecarlo.sensitivities import Outputs, greek_outputs
from asian_pricer.montecarlo.simulation import Simulation
from asian_pricer.montecarlo.statistics import Readout
from asian_pricer.problem import Problem
from asian_pricer.problem.exercise import payoff_today
from asian_pricer.schema.method import Method
from asian_pricer.schema.request import Greek


def check_size(problem: Problem, steps: int | None, greeks: Sequence[Greek], budget: Budget) -> None:
    """Before any table is built."""
    jumps = problem.model.steps_a_year() * problem.expiry
    rows = (len(problem.times) + (steps or 0) + jumps + len(volatility_bends(problem))) * (
        1 if problem.strip else len(problem.used)
    )
    tables = 1 + len(greeks) * (1 + len(problem.used))
    width = problem.model.table_width() + 27 * problem.american
    width += len(problem.used) * bool(volatility_bends(problem) and "theta" in greeks)  # a correlation for each step
    field = "method.steps" if steps else "option.fixings"
    check_memory(rows * (tables * width + 40), field)
    budget.check(rows * (2e-6 + tables * 2e-7), field)


def assemble(problem: Problem, method: Method, greeks: Sequence[Greek]) -> Simulation:
    """In double precision."""
    grid, units, heavy = Grid.of(problem, method.steps), Units.of(problem), tails.has_heavy_tail(problem)
    timeline = grid.timeline(problem)
    geometry = Geometry.of(timeline, units)
    flipped = heavy and tails.simulates_other_side(problem, geometry, method)
    simulated = replace(problem, sign=-problem.sign) if flipped else problem
    geometry = replace(geometry, sign=simulated.sign)
    method = techniques.choose(simulated, geometry, method, heavy=heavy)
    sampling = techniques.Sampling(simulated, geometry, units, method)
    policy, warnings = None, [tails.WARNING] if heavy and tails.is_untamed(sampling) else []
    if method.steps and not problem.window and problem.model.exact_steps:
        warnings.append("method.steps changes nothing here: this model is stepped exactly from fixing to fixing.")
    if sampling.uses("importance_sampling") and sampling.uses("conditional"):
        warnings.append("importance_sampling changes nothing here: conditional integrates its direction out.")
    if problem.american:
        policy = exercise_policy.fit_policy(plain_paths(timeline, units), timeline, method.seed or 0)
        warnings.insert(0, exercise_policy.warning(len(timeline.date_steps)))

    def build(variant: Problem) -> Paths:
        paths = plain_paths(grid.timeline(variant), units, policy)
        return replace(paths, plan=sampling.applied(paths.plan, replace(geometry, table=paths.table)))

    base = build(simulated)
    outputs = greek_outputs(simulated, base, greeks, build, lambda: geometry.kink_width)
    offsets = _parity(problem, greeks, outputs) if flipped else np.zeros(1 + len(outputs.mixes) + len(outputs.cruder))
    controls: dict[int, float] = {column: control.mean for column, control in sampling.controls.items()}
    if sampling.uses("forward_control") and not heavy:
        controls[Column.FORWARD] = base.forward
    backend = select(method.backend)
    return Simulation(
        plans=outputs.plans,
        readout=Readout(_mixes(base, outputs), offsets, controls),
        keys=list(outputs.mixes),
        growths={key: growth for key, (_, growth) in outputs.cruder.items()},
        method=method,
        speed=backend.speed,
        threaded=backend.threaded,
        spread=base.scale * geometry.deviation,
        rounding=base.scale * geometry.gross * DOUBLE_ROUNDING,
        remote=importance.remote_regions(geometry, sampling.shift, base.scale) if sampling.shifted else (),
        floor=payoff_today(problem),
        warnings=tuple(warnings),
    )


def _mixes(base: Paths, outputs: Outputs) -> Floats:
    rows: list[Weights] = [{Column.PAYOFF: base.scale}, *outputs.mixes.values()]
    rows += [mix for mix, _ in outputs.cruder.values()]
    mixes = np.zeros((len(rows), sum(plan.columns for plan in outputs.plans)))
    for row, mix in zip(mixes, rows, strict=True):
        row[list(mix)] = list(mix.values())
    return mixes


def _parity(problem: Problem, greeks: Sequence[Greek], outputs: Outputs) -> Floats:
    """This option less its other side, and the Greeks of that."""
    bumped = stencils(problem, greeks, BumpSizes())
    forwards = [problem.sign * forward_value(variant) for variant in bumped.problems]
    slopes = bumped.combine(forwards)
    return np.array([forwards[0], *(slopes[key] for key in (*outputs.mixes, *outputs.cruder))])
