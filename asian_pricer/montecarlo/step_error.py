"""How far time steps move a simulated price from the model's."""

import math
from dataclasses import dataclass, replace

import numpy as np

from asian_pricer.backends import select
from asian_pricer.dynamics import gaussian_proxy, has_heavy_tail
from asian_pricer.montecarlo.grid import Grid, has_step_bias
from asian_pricer.montecarlo.model_tables import Units
from asian_pricer.montecarlo.payoff_tables import plain_paths
from asian_pricer.montecarlo.plan import Column
from asian_pricer.montecarlo.simulation import whole_rounds
from asian_pricer.montecarlo.statistics import Readout, summarise
from asian_pricer.problem import Problem
from asian_pricer.schema.method import Method
from asian_pricer.terms import Terms

_FIRST_SAMPLES = 4096


@dataclass(frozen=True)
class StepError:
    averaging: float  # from sampling a continuous average; of second order
    stepping: float = 0.0  # from the model's scheme; of first order, and measured
    noise: float = 0.0  # the standard error of that measurement

    @classmethod
    def of(cls, problem: Problem, method: Method, std_error: float, seconds: float) -> "StepError":
        """For a run that is expected to reach this standard error in this time."""
        averaging = _averaging_error(problem, method.steps or 1)
        if not has_step_bias(problem):
            return cls(averaging)
        return cls(averaging, *_stepping_error(problem, method, std_error / 2, min(max(seconds / 4, 0.25), 2.5)))

    @property
    def evident(self) -> float:
        return self.averaging + max(self.stepping - 2 * self.noise, 0.0)

    @property
    def bound(self) -> float:
        # Doubled, because with few steps, or near a boundary, the error falls more slowly than its order says.
        return self.averaging + self.evident + self.stepping + 2 * self.noise

    def steps_for(self, error: float, steps: int, *, refine_model: bool) -> int:
        factor = max(math.sqrt(self.averaging / error), refine_model * (self.evident - self.averaging) / error)
        return steps if factor <= 1 else math.ceil(steps * min(1.1 * factor, 64))


def _averaging_error(problem: Problem, cells: int) -> float:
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


def _stepping_error(problem: Problem, method: Method, noise: float, seconds: float) -> tuple[float, float]:
    """Twice the change on halving every step, along the same Brownian paths; and its standard error.

    The European put or call that is bounded stands in for the option: by parity both have the same error.
    The pilot aims for this much noise, within this time.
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
    width = plans[0].columns
    mixes = np.zeros((1, 2 * width))
    mixes[0, [Column.PAYOFF, width + Column.PAYOFF]] = 2 * coarse.scale, -2 * fine.scale
    # Both schemes have the exact forward, so the gap between their forwards is a control.
    readout = Readout(mixes, np.zeros(1), {} if has_heavy_tail(problem) else {Column.FORWARD: 0.0})

    def measure(count: int) -> tuple[float, float]:
        sums = np.concatenate([backend.sums(plan, 0, count) for plan in plans])
        sums[Column.FORWARD] -= sums[width + Column.FORWARD]
        change = summarise(readout, sums, count)
        return abs(float(change.values[0])), float(change.std_errors[0])

    affordable = max(seconds * backend.speed / sum(plan.seconds_per_sample for plan in plans), 256)
    first = measure(count := whole_rounds(min(_FIRST_SAMPLES, affordable)))
    wanted = min(count * (first[1] / noise) ** 2, affordable)
    return measure(whole_rounds(wanted)) if wanted > 1.5 * count else first
