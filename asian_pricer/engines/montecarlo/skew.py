"""The part of a simulated digital's price that comes from the slope of its smile.

A digital is the slope of the plain option's price in the strike. Its paths give that slope at a fixed volatility. The
rest is the plain option's vega times the skew, which a short run measures on common random numbers.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.cached import copy_with
from asian_pricer.engines.greeks.stencils import Weights
from asian_pricer.engines.montecarlo.draft import Draft
from asian_pricer.engines.montecarlo.lockstep import Simulating, SumsRequest
from asian_pricer.engines.montecarlo.statistics import Readout, summarise
from asian_pricer.engines.paths.backends import BackendChoice, Chunk
from asian_pricer.engines.paths.plan import SumColumn
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.scales import Scales
from asian_pricer.model.problem.smile_reading import move_along_skew, skew_reach
from asian_pricer.schema.method import Method

_SAMPLES, _BLOCK = 8192, 1024
_STEP = 0.01  # of the change in strike over which the price or a variance bends


class SkewParts(NamedTuple):
    values: Floats
    std_errors: Floats


def has_skew_part(problem: Problem) -> bool:
    """Return False for a digital with a barrier or on a lookback, whose price depends on more of the smile."""
    return not (problem.barrier or problem.lookback) and any(problem.underlyings[i].skew for i in problem.used)


def measure_skew_parts(
    problems: Sequence[Problem], mixes: Sequence[Weights], method: Method, placing: BackendChoice
) -> Simulating[SkewParts]:
    """Measure the skew's part of each mix of the problems' prices. The first problem is the unbumped digital."""
    base, scales = problems[0], Scales.of(problems[0])
    step = _STEP * min(scales.relative * scales.gross, skew_reach(base))
    settings = Method(name="monte_carlo", seed=method.seed, steps=method.steps)
    draft = Draft.of(copy_with(move_along_skew(base, 0.0), pays="excess"), settings, {})
    sign = draft.sampling.problem.sign  # a call and a put have the same vega
    paths = [
        draft.paths(copy_with(move_along_skew(problem, side * step), pays="excess", sign=sign))
        for problem in problems
        for side in (-1, 1)
    ]
    plans = [replace(variant.plan, single=False) for variant in paths]
    table = np.zeros((len(mixes), len(problems), 2, plans[0].columns))
    for row, mix in zip(table, mixes, strict=True):
        for index, weight in mix.items():
            row[index, :, SumColumn.PAYOFF] = (
                np.array([1, -1]) * base.sign * weight * paths[2 * index].scale / (2 * step)
            )
    chunk = Chunk(plans, 0, [_SAMPLES] * len(plans), _BLOCK)
    sums = yield SumsRequest(placing.backend(chunk.seconds).name, chunk)
    statistics = summarise(Readout(table.reshape(len(mixes), -1), np.zeros(len(mixes)), {}), sums, _SAMPLES)
    return SkewParts(statistics.values, statistics.std_errors)
