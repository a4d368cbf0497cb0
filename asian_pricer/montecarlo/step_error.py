"""How far time steps move a simulated price from the model's."""

import math
from dataclasses import dataclass, replace

import numpy as np

from asian_pricer.backends import select
from asian_pricer.dynamics import gaussian_proxy, has_heavy_tail
from asian_pricer.montecarlo.grid import Grid
from asian_pricer.montecarlo.model_tables import Units
from asian_pricer.montecarlo.payoff_tables import plain_paths
from asian_pricer.montecarlo.plan import Column
from asian_pricer.montecarlo.simulation import whole_rounds
from asian_pricer.montecarlo.statistics import Readout, summarise
from asian_pricer.problem import Problem
from asian_pricer.schema.method import Method
from asian_pricer.terms import Terms

_PILOT_SECONDS = 0.25


@dataclass(frozen=True)
class StepError:
    averaging: float  # from sampling a continuous average; of second order
    stepping: float = 0.0  # from the model's scheme; of first order, and measured
    noise: float = 0.0  # the standard error of that measurement

    @property
    def evident(self) -> float:
        return self.averaging + max(self.stepping - 2 * self.noise, 0.0)

    @property
    def bound(self) -> float:
        return 2 * self.averaging + self.stepping + 2 * self.noise

    def steps_for(self, error: float, steps: int, *, refine_model: bool) -> int:
        factor = max(math.sqrt(self.averaging / error), refine_model * (self.evident - self.averaging) / error)
        return steps if factor <= 1 else math.ceil(steps * min(1.1 * factor, 64))


def averaging_error(problem: Problem, cells: int) -> float:
    """From how the mean and the deviation of the average change when the cells are halved."""
    if problem.window is None:
        return 0.0
    proxy, moments = gaussian_proxy(problem), []
    for refinement in (1, 2):
        terms = Terms.of(proxy.discretised(cells, refinement, at_pillars=False))
        moments.append([float(terms.weights @ terms.forwards), math.sqrt(terms.variance_of(terms.exposures))])
    mean, deviation = np.abs(np.diff(moments, axis=0)[0]) * 4 / 3
    # At a high variance the first few cells decide the payoff, which the linearised deviation does not see.
    skew = 1.0 if problem.normal else 1 + math.sqrt(terms.variances.max())
    # Exercise on the cells alone costs a first-order share of the payoff's spread.
    waiting = problem.american * 0.5 * moments[0][1] / cells
    return problem.discount * float(mean + 0.4 * deviation * skew + waiting)


def stepping_error(problem: Problem, method: Method, samples: float, seconds: float) -> tuple[float, float]:
    """Twice the change on halving every step, along the same Brownian paths; and its standard error.

    The European put or call that is bounded stands in for the option: by parity both have the same error.
    `samples` and `seconds` are those of the run itself.
    """
    backend, units = select(method.backend), Units.of(problem)
    european = replace(problem, american=False)
    if not problem.geometric and not problem.terminal_share:
        european = replace(european, sign=-math.copysign(1.0, problem.underlyings[0].share))
    coarse, fine = (plain_paths(Grid.of(european, method.steps, split).timeline(european), units) for split in (1, 2))
    single = bool(np.abs(fine.plan.model).max() < 1e6)  # its rounding is far below the noise here
    plans = [
        replace(paths.plan, seed=method.seed or 0, single=single, coarsened=paths is coarse) for paths in (coarse, fine)
    ]
    affordable = max(_PILOT_SECONDS, seconds / 4) * backend.speed / sum(plan.seconds_per_sample for plan in plans)
    count = whole_rounds(max(min(max(4 * samples, 4096), affordable), 256))
    sums = np.concatenate([backend.sums(plan, 0, count) for plan in plans])
    width = plans[0].columns
    mixes = np.zeros((1, len(sums)))
    mixes[0, [Column.PAYOFF, width + Column.PAYOFF]] = 2 * coarse.scale, -2 * fine.scale
    # Both schemes have the exact forward, so the gap between their forwards is a control.
    sums[Column.FORWARD] -= sums[width + Column.FORWARD]
    controls: dict[int, float] = {} if has_heavy_tail(problem) else {Column.FORWARD: 0.0}
    change = summarise(Readout(mixes, np.zeros(1), controls), sums, count)
    return abs(float(change.values[0])), float(change.std_errors[0])
