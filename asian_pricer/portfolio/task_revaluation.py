"""Revalues legs one by one, each by its own method, where no table can take them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.budget import Budget
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.errors import InvalidRequestError, TooMuchWorkError
from asian_pricer.methods.table import METHODS
from asian_pricer.montecarlo.lockstep import or_raise
from asian_pricer.portfolio.scenario_pnl import ScenarioPnl
from asian_pricer.portfolio.scenario_sets import ScenarioSet
from asian_pricer.pricing import Task, WorkEstimator
from asian_pricer.pricing.context import move_task
from asian_pricer.pricing.runner import run_tasks
from asian_pricer.pricing.scenario import Scenario
from asian_pricer.pricing.series import select_engine
from asian_pricer.schema.method import Method
from asian_pricer.schema.reply import Json


class TaskRevaluation:
    def __init__(self, scenarios: ScenarioSet, pnl: ScenarioPnl, budget: Budget) -> None:
        self._scenarios, self._pnl, self._budget = scenarios, pnl, budget
        self._tasks: list[Task] = []
        self._groups: list[int] = []
        self._always: list[int] = []
        self._by_scenario: dict[int, list[int]] = {}

    def add(self, task: Task, group: int, scenarios: Iterable[int] | None = None) -> None:
        """Add one leg, to be revalued in these scenarios or else in all."""
        if task.contract.problem.payment < 0:
            return
        for indices in (
            [self._always] if scenarios is None else (self._by_scenario.setdefault(index, []) for index in scenarios)
        ):
            indices.append(len(self._tasks))
        self._tasks.append(_with_settings(task, greeks=[]))
        self._groups.append(group)

    def run(self, advance: Callable[[float], None]) -> None:
        """`advance` is told each share of the work that is done."""
        if not self._tasks:
            return advance(1.0)
        field, groups, values = self._scenarios.fields[-1], np.array(self._groups), self._price_today()
        if self._budget.seconds < math.inf:
            estimator = WorkEstimator(self._budget)
            self._budget.check(
                len(self._scenarios) * sum(estimator.seconds(self._tasks[index]) for index in self._always), field
            )
        labels = [{underlying.label for underlying in _underlyings_read(task)} for task in self._tasks]
        for index in within_deadline(range(len(self._scenarios)), field):
            scenario = self._scenarios.scenario(index)
            moving = {label for label in set().union(*labels) if any(scenario.move_of(label))}
            legs = [leg for leg in (*self._always, *self._by_scenario.get(index, ())) if labels[leg] & moving]
            try:
                if legs and index not in self._pnl.failures:
                    self._pnl.add(groups[legs], index, self._price(legs, scenario) - values[legs])
            except TooMuchWorkError:
                raise
            except InvalidRequestError as error:
                self._pnl.failures[index] = error.errors[0].message
            advance(1 / len(self._scenarios))
        return None

    def _price_today(self) -> Floats:
        """A simulated leg then keeps today's paths, steps and seed, so that every scenario draws the same numbers."""
        answers = [or_raise(answer) for answer in run_tasks(self._tasks, lambda task: task, self._budget)]
        values = np.array([answer["value"] for answer in answers])
        if simulated := [index for index, answer in enumerate(answers) if answer["method"].get("paths")]:
            for index in simulated:
                self._tasks[index] = _with_fixed_paths(self._tasks[index], answers[index]["method"])
            values[simulated] = self._price(simulated, Scenario())
        return values

    def _price(self, legs: list[int], scenario: Scenario) -> Floats:
        move = partial(move_task, scenario=scenario, shared={})
        answers = run_tasks([self._tasks[leg] for leg in legs], move, self._budget)
        return np.array([or_raise(answer)["value"] for answer in answers])


def _underlyings_read(task: Task) -> list[Any]:
    problem = task.contract.problem.written or task.contract.problem
    return (
        [problem.underlyings[index] for index in problem.buckets] if problem.model.gaussian else [*problem.underlyings]
    )


def _with_fixed_paths(task: Task, used: Json) -> Task:
    method = Method(**used).with_settings(tolerance=None, backend=task.contract.asked.backend)
    return _with_settings(task, asked=method, spec=METHODS["monte_carlo"])


def _with_settings(task: Task, **changes: Any) -> Task:
    contract = replace(task.contract, **changes)
    contract.shared = task.contract.shared
    return select_engine(contract, task.sign, task.strike, task.quantity, task.started)
