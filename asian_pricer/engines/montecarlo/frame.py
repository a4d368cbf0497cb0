"""What the simulations of one contract share, whatever their strikes and types."""

from dataclasses import dataclass
from typing import Any

from asian_pricer.core.cached import cached, copy_with
from asian_pricer.engines.montecarlo import tails
from asian_pricer.engines.montecarlo.geometry import Geometry
from asian_pricer.engines.montecarlo.weighted_sum import WeightedSum
from asian_pricer.engines.paths.model_tables import ModelTable, Units, gaussian_table, model_table
from asian_pricer.engines.paths.time_grid import TimeGrid, Timeline
from asian_pricer.engines.payoffs import Paths, Payoff
from asian_pricer.engines.payoffs.arithmetic import Arithmetic, arithmetic_constant, arithmetic_weights
from asian_pricer.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Frame:
    grid: TimeGrid
    units: Units
    heavy: bool  # its tail

    @classmethod
    def of(cls, problem: Problem, steps: int | None, shared: dict[Any, Any]) -> "Frame":
        """Build a contract's frame. `shared` keeps it for the contract's other trades."""
        if (frame := shared.get((cls, steps))) is None:
            frame = cls(TimeGrid.of(problem, steps), Units.of(problem), tails.has_heavy_tail(problem))
            if not (problem.written or problem).reads_smile and not problem.american:
                shared[cls, steps] = frame
        return frame

    @cached
    def _timeline(self) -> Timeline:
        return self.grid.timeline(self.grid.base)

    @cached
    def table(self) -> ModelTable:
        return self.sum.table if self.grid.base.model.gaussian else model_table(self._timeline, self.units)

    @cached
    def sum(self) -> WeightedSum:
        table = gaussian_table(self._timeline, self.units)
        return WeightedSum(table, arithmetic_weights(self._timeline, table))

    def timeline(self, problem: Problem) -> Timeline:
        """Return a problem's dates on the frame's grid."""
        first = self._timeline
        if problem is self.grid.base:
            return first
        if first.problem is not self.grid.base:  # its average is continuous, or it fixes today
            problem = copy_with(first.problem, sign=problem.sign, strike=problem.strike)
        return Timeline(copy_with(first.dates, problem=problem), first.times, first.date_steps)

    def paths(self, payoff: Payoff, problem: Problem) -> Paths:
        """Return the plan of a problem. Strikes of an arithmetic average share one set of tables."""
        if type(payoff) is not Arithmetic:
            return payoff.paths(self.timeline(problem), self.units, self.table)
        constant = arithmetic_constant(self.timeline(problem).problem, self.units)
        return copy_with(self._summing, plan=copy_with(self._summing.plan, sign=problem.sign, constant=constant))

    @cached
    def _summing(self) -> Paths:
        """Return the plan of the arithmetic average, which every strike shares."""
        return Arithmetic().paths(self._timeline, self.units, self.table)

    def geometry(self, timeline: Timeline) -> Geometry:
        """Return how the payoff at a problem's sign and strike depends on the draws."""
        return Geometry(self.sum, arithmetic_constant(timeline.problem, self.units), timeline.problem.sign)
