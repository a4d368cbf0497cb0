"""Builds the simulation that was decided on: the draft's plan, and those of the Greeks."""

from dataclasses import replace

import numpy as np

from asian_pricer.greeks.stencils import BumpSizes, stencils
from asian_pricer.montecarlo.decide import Decision
from asian_pricer.montecarlo.simulation import Simulation


def build(decision: Decision) -> Simulation:
    draft, base, scheme, simulation = decision
    outputs = scheme.outputs(base, draft.paths, draft.sampling.geometry)
    keys, readout = [*outputs.mixes, *outputs.cruder], simulation.readout
    mixes = np.pad(
        readout.mixes, ((0, len(keys)), (0, sum(plan.columns for plan in outputs.plans) - base.plan.columns))
    )
    for row, mix in zip(
        mixes[1:], [*outputs.mixes.values(), *(mix for mix, _ in outputs.cruder.values())], strict=True
    ):
        row[list(mix)] = list(mix.values())
    offsets = np.pad(readout.offsets, (0, len(keys)))
    if keys and draft.flipped:
        bumped = stencils(draft.problem, [*dict.fromkeys(greek for greek, _ in keys)], BumpSizes())
        slopes = bumped.combine([*map(draft.parity, bumped.problems)])
        offsets[1:] = [slopes[key] for key in keys]
    return replace(
        simulation,
        plans=[replace(plan, single=simulation.plans[0].single) for plan in outputs.plans],
        readout=replace(readout, mixes=mixes, offsets=offsets),
        keys=tuple(outputs.mixes),
        growths={key: growth for key, (_, growth) in outputs.cruder.items()},
        cost=1.0,
    )
