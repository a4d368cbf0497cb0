"""How far time steps move a simulated price from the model's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats, increments
from asian_pricer.engines.greeks.stencils import BumpSizes, Key, Weights, build_stencils
from asian_pricer.engines.montecarlo.draft import Draft
from asian_pricer.engines.montecarlo.lockstep import Simulating, SumsRequest
from asian_pricer.engines.montecarlo.simulation import whole_rounds
from asian_pricer.engines.montecarlo.statistics import Readout, Statistics, summarise
from asian_pricer.engines.paths.backends import BackendChoice, Chunk
from asian_pricer.engines.paths.model_tables import Units
from asian_pricer.engines.paths.plan import Plan, SumColumn
from asian_pricer.engines.paths.time_grid import TimeGrid
from asian_pricer.engines.payoffs import payoff_of
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.terms import SumTerms
from asian_pricer.schema.method import Method
from asian_pricer.schema.request import Greek

_FIRST_SAMPLES = 4096
_BLOCK_SECONDS = 0.01
_FEW_FIXINGS = 12
_WIDE = BumpSizes(spot=0.35, other=0.05)


class SteppedRun(NamedTuple):
    """The run whose steps are in question."""

    draft: Draft
    method: Method
    placing: BackendChoice
    seconds: float  # on one thread of `simd`
    per_unit: float  # about how much the payoff moves with the average


@dataclass(frozen=True)
class StepError:
    averaging: float  # from sampling a continuous average; of second order
    stepping: float = 0.0  # from the model's scheme; of first order, and measured
    noise: float = 0.0  # the standard error of that measurement

    @classmethod
    def of(cls, run: SteppedRun, std_error: float) -> Simulating["StepError"]:
        """Measure the error of the time steps, for a run that is expected to reach this standard error."""
        averaging = _averaging_error(run.draft.problem, run.method.steps or 1)
        averaging *= run.per_unit
        if run.draft.problem.model.exact_steps:
            return cls(averaging)
        return cls(averaging, *(yield from _stepping_error(run, std_error / 2)))

    @property
    def evident(self) -> float:
        """Return the part of the error that stands clear of the pilot's noise."""
        return self.averaging + max(self.stepping - 2 * self.noise, 0.0)

    @property
    def bound(self) -> float:
        """Return a cautious size for the error, which allows for the pilot's noise."""
        # Doubled, because with few steps, or near a boundary, the error falls more slowly than its order says.
        return self.averaging + self.evident + self.stepping + 2 * self.noise

    def steps_for(self, error: float, steps: int, *, refine_model: bool) -> int:
        """Return how many time steps would bring the error down to this."""
        factor = max(math.sqrt(self.averaging / error), refine_model * (self.evident - self.averaging) / error)
        return steps if factor <= 1 else math.ceil(steps * min(1.1 * factor, 64))

    def of_greeks(self, run: SteppedRun, greeks: Sequence[Greek]) -> Simulating[dict[Key, float]]:
        """Return the bias of each Greek. It is smooth, so wide bumps measure it best."""
        problem, method = run.draft.problem, run.method
        if not greeks:
            return {}
        twin, run, share = _stand_in(run)
        bumped = build_stencils(twin, greeks, _WIDE)
        biases = {key: 2 * self.averaging * row.per_price for key, row in bumped.rows.items()}
        if "theta" in greeks and problem.window and problem.pillars():
            biases["theta", 0] += _passing_cells_error(problem, method.steps or 1)
        if biases and not problem.model.exact_steps:
            halving = _Halving.of(bumped.problems, [row.cruder for row in bumped.rows.values()], run, single=False)
            seconds = min(max(run.seconds * len(bumped.problems), 0.1), 0.6 + run.seconds, 5.0) / 2
            change = yield from halving.measure(whole_rounds(halving.affordable(seconds)))
            for key, value, noise in zip(biases, change.values, change.std_errors, strict=True):
                biases[key] += share * math.hypot(value, noise / 2)
        return biases


def _averaging_error(problem: Problem, cells: int) -> float:
    """Estimate the error from how the mean and the deviation of the average change when the cells are halved."""
    if problem.window is None:
        return 0.0
    (coarse, _), (fine, variance) = (_moments(problem, cells, split, problem) for split in (1, 2))
    mean, deviation = np.abs(fine - coarse) * 4 / 3
    # At a high variance the first few cells decide the payoff, which the linearised deviation does not see.
    skew = 1.0 if problem.model.normal else 1 + math.sqrt(variance)
    # Exercise on the cells alone costs a first-order share of the payoff's spread.
    waiting = problem.american * 0.5 * coarse[1] / cells
    return problem.discount * float(mean + 0.4 * deviation * skew + waiting)


def _moments(
    problem: Problem, cells: int, split: int, base: Problem, *, at_pillars: bool = False
) -> tuple[Floats, float]:
    """Return the mean and the deviation of the sampled average, and the greatest variance of a price in it."""
    terms = SumTerms.of(
        problem.gaussian_proxy().discretise(cells, split, at_pillars=at_pillars, like=None if at_pillars else base)
    )
    moments = [float(terms.weights @ terms.forwards), math.sqrt(terms.variance_of(terms.exposures))]
    return np.array(moments), float(terms.variances.max())


def _passing_cells_error(problem: Problem, cells: int) -> float:
    """Estimate theta's error as the cells of a continuous average slide past a curve's point, which is of first order
    in their width.
    """
    errors = []
    for sizes in (BumpSizes(), _WIDE):
        aged = build_stencils(problem, ["theta"], sizes)
        gaps = [_moments(p, cells, 1, problem)[0] - _moments(p, cells, 8, p, at_pillars=True)[0] for p in aged.problems]
        mean, deviation = (abs(aged.combine(gap)["theta", 0]) for gap in np.transpose(gaps).tolist())
        errors.append(problem.discount * (mean + 0.4 * deviation))
    return max(errors)


def _stepping_error(run: SteppedRun, noise: float) -> Simulating[tuple[float, float]]:
    """Return the price's bias and the standard error of that.

    The pilot aims for this much noise, in a share of the time.
    """
    twin, run, share = _stand_in(run)
    halving, noise = _Halving.of([twin], [{0: 1.0}], run, single=True), noise / share
    affordable = halving.affordable(min(max(run.seconds / 4, min(run.seconds, 0.25)), 2.5))
    change = yield from halving.measure(count := whole_rounds(min(_FIRST_SAMPLES, affordable)))
    if (wanted := min(count * (change.std_errors[0] / noise) ** 2, affordable)) > 1.5 * count:
        change = yield from halving.measure(whole_rounds(wanted))
    return share * abs(float(change.values[0])), share * float(change.std_errors[0])


def _stand_in(run: SteppedRun) -> tuple[Problem, SteppedRun, float]:
    """Return a problem and a run to measure on, and the share of their bias that this run has.

    Beyond a bound the bias is lost in the noise of the few paths that pay. On longer steps it stands out.
    """
    problem, steps = _bounded_twin(run.draft.problem), run.method.steps or 1
    if not run.draft.sampling.uses("fourier_control"):
        return problem, run, 1.0
    if (count := len(problem.times)) > _FEW_FIXINGS:
        ends = np.arange(1, _FEW_FIXINGS + 1) * count // _FEW_FIXINGS
        weights, last = increments(problem.weights.cumsum()[ends - 1]), ends - 1
        roll_schedules = tuple(
            replace(roll_schedule, at_fixings=roll_schedule.at_fixings[last])
            for roll_schedule in problem.roll_schedules
        )
        problem = replace(problem, times=problem.times[last], weights=weights, roll_schedules=roll_schedules)
    fewer = min(math.ceil(problem.model.default_steps(problem.expiry) / 4), steps)
    usual_grid, longer = run.draft.frame.grid, TimeGrid.of(problem, fewer)
    lengths = [float(increments(grid.timeline(grid.base).times).max()) for grid in (usual_grid, longer)]
    return problem, run._replace(method=run.method.with_settings(steps=fewer)), min(lengths[0] / lengths[1], 1.0)


def _bounded_twin(problem: Problem) -> Problem:
    """Return the problem on which the error from time steps is measured.

    The European put or call that is bounded stands in for the option: by parity both have the same error.
    """
    european = replace(problem, american=False, written=None)
    if not payoff_of(european).floored_sum or problem.payoff == "average_strike":
        return european
    return replace(european, sign=-math.copysign(1.0, problem.underlyings[0].share))


@dataclass
class _Halving:
    """A measure of twice the change in mixes of prices on halving every step, along the same Brownian paths."""

    placing: BackendChoice
    plans: list[Plan]  # coarse then fine, for each problem
    readout: Readout
    samples: int = 0
    sums: Floats | float = 0.0

    @classmethod
    def of(cls, problems: list[Problem], rows: list[Weights], run: SteppedRun, *, single: bool) -> "_Halving":
        base, read = problems[0], sorted({0, *(move for row in rows for move in row)})
        grids, units = [TimeGrid.of(base, run.method.steps, split) for split in (1, 2)], Units.of(base)
        beyond_bound = run.draft.sampling.uses("fourier_control")
        payoff = run.draft.payoff if beyond_bound else payoff_of(base)
        paths = [payoff.paths(grid.timeline(problems[move]), units) for move in read for grid in grids]
        single &= bool(np.abs(paths[1].plan.model).max() < 1e6)  # its rounding is far below the noise of a price
        plans = [
            replace(path.plan, seed=run.method.seed or 0, single=single, coarsened=not index % 2)
            for index, path in enumerate(paths)
        ]
        mixes = np.zeros((len(rows), len(plans), plans[0].columns))
        for mix, row in zip(mixes, rows, strict=True):
            for bump, weight in row.items():
                index = 2 * read.index(bump)
                mix[index : index + 2, SumColumn.PAYOFF] = np.array([2, -2]) * weight * paths[index].scale
        # Both schemes have the exact forward, so the gap between their forwards is a control variate.
        controls: dict[int, float] = {} if beyond_bound or run.draft.frame.heavy else {SumColumn.FORWARD: 0.0}
        return cls(run.placing, plans, Readout(mixes.reshape(len(rows), -1), np.zeros(len(rows)), controls))

    @property
    def _seconds_per_sample(self) -> float:
        return sum(plan.seconds_per_sample for plan in self.plans)

    def affordable(self, seconds: float) -> float:
        """Return how many samples fit in so many seconds."""
        return max(seconds * self.placing.least_speed / self._seconds_per_sample, 256)

    def measure(self, samples: int) -> Simulating[Statistics]:
        """Measure on so many samples, counting those that have run."""
        count, seconds_per_sample = samples - self.samples, self._seconds_per_sample
        chunk = Chunk(
            self.plans, self.samples, [count] * len(self.plans), whole_rounds(_BLOCK_SECONDS / seconds_per_sample)
        )
        sums = yield SumsRequest(self.placing.backend(count * seconds_per_sample).name, chunk)
        sums[SumColumn.FORWARD] -= sums[self.plans[0].columns + SumColumn.FORWARD]
        self.samples, self.sums = samples, (sums := sums + self.sums)
        return summarise(self.readout, sums, samples)
