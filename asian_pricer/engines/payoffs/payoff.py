"""What the library may ask of a payoff. A technique, a Greek or a shortcut is off unless the payoff declares it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.messages import Message
from asian_pricer.engines.paths.model_tables import ModelTable, Units, model_table
from asian_pricer.engines.paths.plan import Plan
from asian_pricer.engines.paths.time_grid import Timeline
from asian_pricer.model.problem import Problem

_LOG_OF_NOTHING = -80.0


@dataclass(frozen=True)
class Paths:
    """A plan of plain paths, and how to read its sums."""

    plan: Plan
    table: ModelTable
    scale: float  # from the payoff column to the price
    forward: float  # the exact mean of the forward column
    known: float = 0.0  # the part of the price that is not simulated


class Payoff(ABC):
    # The problem's average, exercise and shares describe it in full, so deterministic methods may take it.
    standard: ClassVar[bool] = False
    # It pays max(x, 0) of a weighted sum of prices. That gives parity, conditioning and pathwise Greeks.
    floored_sum: ClassVar[bool] = False
    # It pays once, about where that sum does, so importance sampling can be aimed by the sum.
    follows_the_sum: ClassVar[bool] = False
    table_width: ClassVar[int] = 0

    @abstractmethod
    def applies(self, problem: Problem) -> bool:
        """Return whether this payoff is the problem's."""

    @abstractmethod
    def on_forwards(self, problem: Problem) -> float:
        """Return the price if every fixing came out at its forward."""

    @abstractmethod
    def build_plan(self, paths: Paths, timeline: Timeline, units: Units) -> Paths:
        """Return the model's paths, with this payoff's kernel and rows."""

    def jumps(self, problem: Problem) -> bool:
        """Return whether what a path pays can jump as an input moves."""
        return False

    def describe(self, problem: Problem) -> str | None:
        """Return what is not standard in it, in words that follow "cannot price"."""
        return None if self.standard else f"a {type(self).__name__.lower()} option"

    def fit(self, timeline: Timeline, units: Units, seed: int) -> "Payoff":
        """Return the payoff with whatever it must learn from paths of its own. Bumped problems share that."""
        return self

    def warnings(self) -> list[Message]:
        """Return the warnings that go with a simulated price."""
        return []

    def paths(self, timeline: Timeline, units: Units, table: ModelTable | None = None) -> Paths:
        """Build the plan that simulates this payoff under the model."""
        problem, model, table = timeline.problem, timeline.problem.model, table or model_table(timeline, units)
        plan = Plan(
            model_name=model.kernel,
            payoff_name=type(self).__name__,
            model=table.rows,
            payoff=np.empty(0),
            sign=problem.sign,
            constant=-problem.strike / units.payoff,
            logarithmic=not model.normal,
            normals_per_step=model.normals_per_step,
            model_nanoseconds=model.step_nanoseconds(),
            start=table.start,
            start_variance=model.start_variance(),
            mixing=table.mixing,
        )
        bare = Paths(plan, table, problem.discount * units.payoff, float(table.forwards[-1]))
        return self.build_plan(bare, timeline, units)


def build_level_plan(paths: Paths, timeline: Timeline, units: Units) -> tuple[Paths, Floats, float]:
    """Return the plan of a payoff that watches the underlying's level step by step, which for several assets is their
    basket's.

    Also each step's weight in the running sum, and what that sum starts from; both in logs if the average is geometric.
    """
    problem, plan, table, steps = timeline.problem, paths.plan, paths.table, len(timeline.times)
    share, forward, weights = float(table.shares[-1]), paths.forward, timeline.spread(timeline.dates.weights)
    if table.mixing is not None:
        shares = table.shares[::steps]
        plan = replace(plan, model_name=plan.model_name + "Basket", shares=shares)
        share, forward = 1.0, float(timeline.dates.forward_levels()[-1]) / units.payoff
    if len(problem.roll_schedules) > 1:
        factors, chain = timeline.level_factors().ravel(), table.chain
        if plan.logarithmic:
            means = np.where(factors > 0, chain.mean + np.log(np.where(factors > 0, factors, 1.0)), _LOG_OF_NOTHING)
            chain = chain._replace(scale=chain.scale * (factors > 0), mean=means)
        else:
            chain = chain._replace(scale=chain.scale * factors, mean=chain.mean * factors)
        plan = replace(plan, model=np.column_stack(chain))
    paths = replace(paths, plan=replace(plan, terminal=problem.terminal_share * share), forward=forward)
    if problem.geometric:  # the share is 1 here, so the model's log price is the log of the level over the unit
        return paths, weights, problem.accrued[0] - problem.accrued_weight * float(np.log(units.payoff))
    return paths, weights * share, sum(problem.accrued) / units.payoff
