"""The plan of the price alone, on a given number of steps. Pilot runs try it, and the simulation is built on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from asian_pricer.common.budget import Budget
from asian_pricer.common.limits import check_memory
from asian_pricer.montecarlo import importance, tails, techniques
from asian_pricer.montecarlo.backends import select
from asian_pricer.montecarlo.geometry import Geometry
from asian_pricer.montecarlo.grid import Grid, volatility_bends
from asian_pricer.montecarlo.model_tables import Units
from asian_pricer.montecarlo.plan import Column
from asian_pricer.montecarlo.precision import DOUBLE_ROUNDING
from asian_pricer.montecarlo.simulation import Simulation
from asian_pricer.montecarlo.statistics import Readout
from asian_pricer.payoffs import Paths, Payoff, payoff_of
from asian_pricer.payoffs.arithmetic import call_less_put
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
    width = problem.model.table_width() + payoff_of(problem).table_width
    by_step = problem.reverts_unequally or (volatility_bends(problem) and "theta" in greeks)
    width += len(problem.used) * bool(by_step)  # a correlation for each step
    field = "method.steps" if steps else "option.fixings"
    check_memory(rows * (tables * width + 40), field)
    budget.check(rows * (2e-6 + tables * 2e-7), field)


@dataclass(frozen=True)
class Draft:
    problem: Problem
    grid: Grid
    payoff: Payoff
    sampling: techniques.Sampling  # its problem is the other side, where only that is bounded
    heavy: bool

    @classmethod
    def of(cls, problem: Problem, method: Method) -> "Draft":
        grid, units, heavy = Grid.of(problem, method.steps), Units.of(problem), tails.has_heavy_tail(problem)
        timeline = grid.timeline(problem)
        geometry = Geometry.of(timeline, units)
        flipped = heavy and tails.simulates_other_side(problem, geometry, method)
        simulated = replace(problem, sign=-problem.sign) if flipped else problem
        geometry = replace(geometry, sign=simulated.sign)
        method = techniques.choose(simulated, geometry, method, heavy=heavy)
        payoff = payoff_of(problem).fitted(timeline, units, method.seed or 0)
        return cls(problem, grid, payoff, techniques.Sampling(simulated, geometry, units, method), heavy)

    @property
    def flipped(self) -> bool:
        return self.sampling.problem.sign != self.problem.sign

    def paths(self, variant: Problem) -> Paths:
        """Of the simulated problem, or of a bump of it on the same random numbers."""
        paths = self.payoff.paths(self.grid.timeline(variant), self.sampling.units)
        return replace(
            paths, plan=self.sampling.applied(paths.plan, replace(self.sampling.geometry, table=paths.table))
        )

    def parity(self, variant: Problem) -> float:
        """The option less what is simulated in its place."""
        return self.problem.sign * call_less_put(variant) if self.flipped else 0.0

    def simulation(self, base: Paths) -> Simulation:
        """In double precision."""
        sampling, geometry, backend = self.sampling, self.sampling.geometry, select(self.sampling.method.backend)
        controls: dict[int, float] = {column: control.mean for column, control in sampling.controls.items()}
        if sampling.uses("forward_control") and not self.heavy:
            controls[Column.FORWARD] = base.forward
        mixes = np.zeros((1, base.plan.columns))
        mixes[0, Column.PAYOFF] = base.scale
        return Simulation(
            plans=[base.plan],
            readout=Readout(mixes, np.array([self.parity(self.problem)]), controls),
            method=sampling.method,
            speed=backend.speed,
            threaded=backend.threaded,
            spread=base.scale * geometry.deviation,
            rounding=base.scale * geometry.gross * DOUBLE_ROUNDING,
            remote=importance.remote_regions(geometry, sampling.shift, base.scale) if sampling.shifted else (),
            floor=payoff_today(self.problem),
            warnings=tuple(self._warnings()),
        )

    def _warnings(self) -> Iterator[str]:
        problem, sampling = self.problem, self.sampling
        yield from self.payoff.warnings()
        if self.heavy and tails.is_untamed(sampling):
            yield tails.WARNING
        if sampling.method.steps and not problem.window and problem.model.exact_steps:
            yield "method.steps changes nothing here: this model is stepped exactly from fixing to fixing."
        if sampling.uses("importance_sampling") and sampling.uses("conditional"):
            yield "importance_sampling changes nothing here: conditional integrates its direction out."
