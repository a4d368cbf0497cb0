"""Builds the simulation that was decided on: the price's plan, and what its Greeks add."""

from dataclasses import replace

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.engines.greeks.stencils import BumpSizes, Key, Weights, build_stencils, weighted_difference
from asian_pricer.engines.montecarlo.draft import Draft
from asian_pricer.engines.montecarlo.precision import single_rounding
from asian_pricer.engines.montecarlo.run_settings import SimulationSettings
from asian_pricer.engines.montecarlo.sensitivities import Scheme
from asian_pricer.engines.montecarlo.simulation import Simulation
from asian_pricer.engines.montecarlo.slopes import Slopes
from asian_pricer.engines.montecarlo.statistics import Readout
from asian_pricer.engines.paths.plan import Plan, SumColumn


def build_simulation(decision: SimulationSettings) -> Simulation:
    simulation, scheme, draft = decision.simulation, decision.scheme, decision.draft
    if scheme is None:
        return simulation
    plans, slopes = simulation.plans, []
    if scheme.pathwise:
        plan, mixes = scheme.differentiate(decision.base, draft.paths, draft.sampling.geometry)
        plans, keys = [replace(plan, single=plans[0].single)], tuple(mixes)
        readout = Readout(_table([*mixes.values()], plan.columns), _parity(draft, keys), draft.controls(decision.base))
        slopes.append(Slopes(readout, keys, biases=decision.greek_biases))
    if scheme.bumped.rows:
        plans, bumped = _bump_simulation(decision, scheme, plans[0])
        slopes.append(bumped)
    return replace(simulation, plans=plans, slopes=tuple(slopes), head=None)


def _bump_simulation(decision: SimulationSettings, scheme: Scheme, of_price: Plan) -> tuple[list[Plan], Slopes]:
    """Add the bumped plans, for finite differences on common random numbers.

    They need the unbumped paths again, unless the price's will do.
    """
    base, simulation, rows = decision.base, decision.simulation, scheme.bumped.rows
    variants = [base, *map(decision.draft.paths, scheme.bumped.problems[1:])]
    plans = [of_price, *(replace(variant.plan, single=decision.single_bumps) for variant in variants)]
    if of_price.single == decision.single_bumps and decision.most_bumped >= simulation.most_samples:
        del plans[1]
    *firsts, columns = np.cumsum([0, *(plan.columns for plan in plans)]).tolist()[-len(variants) - 1 :]
    rules = [*(row.weights for row in rows.values()), *(row.cruder for row in rows.values())]
    mixes = [
        {firsts[move] + SumColumn.PAYOFF: weight * variants[move].scale for move, weight in rule.items()}
        for rule in rules
    ]
    known = [variant.known for variant in variants]
    offsets = _parity(decision.draft, (*rows, *rows)) + [weighted_difference(rule, known) for rule in rules]
    offsets += [decision.greek_offsets.get(key, 0.0) for key in (*rows, *rows)]
    controls = {firsts[0] + column: mean for column, mean in decision.draft.controls(base).items()}
    return plans, Slopes(
        Readout(_table(mixes, columns), offsets, controls),
        tuple(rows),
        tuple(row.growth for row in rows.values()),
        decision.greek_biases,
        single_rounding(simulation) / base.scale if decision.single_bumps else 0.0,
        decision.most_bumped,
        decision.draft.payoff.jumps(decision.draft.problem) * 2 * simulation.spread / base.scale,
    )


def _table(mixes: list[Weights], columns: int) -> Floats:
    """Return weights by column as a matrix, with a row for each mix."""
    table = np.zeros((len(mixes), columns))
    for row, mix in zip(table, mixes, strict=True):
        row[list(mix)] = list(mix.values())
    return table


def _parity(draft: Draft, keys: tuple[Key, ...]) -> Floats:
    """Return the Greeks of the option less those of what is simulated in its place."""
    if not draft.simulates_other_side:
        return np.zeros(len(keys))
    bumped = build_stencils(draft.problem, [*dict.fromkeys(greek for greek, _ in keys)], BumpSizes())
    slopes = bumped.combine([*map(draft.parity, bumped.problems)])
    return np.array([slopes[key] for key in keys])
