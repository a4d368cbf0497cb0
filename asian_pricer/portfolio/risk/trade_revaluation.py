"""Revalues legs by the definition: in each scenario the quotes move, and the trade is resolved and priced again."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.budget import Budget
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.errors import InvalidRequestError, TooMuchWorkError
from asian_pricer.engines.montecarlo.lockstep import or_raise
from asian_pricer.portfolio.resolver import TradeResolver
from asian_pricer.portfolio.risk.scenario_pnl import ScenarioPnl
from asian_pricer.portfolio.risk.scenario_sets import ScenarioSet
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.pricing import ResolvedTrade, Task, WorkEstimator, tasks_in
from asian_pricer.pricing.runner import batches, run_tasks
from asian_pricer.pricing.scenario import Scenario, Target, combined_move
from asian_pricer.pricing.series_task import with_paths_of
from asian_pricer.schema.option import Option
from asian_pricer.schema.reply import Json

_LEGS_AT_A_TIME = 512  # so that a move which is not valid is found before much else is priced
_Key = tuple[int, int]  # a leg's row, and its number in that trade


@dataclass
class _Leg:
    """One month, sign and strike of a trade."""

    row: int
    number: int
    trade: ResolvedTrade  # which rows that differ only in their strikes and sizes share
    option: Option
    today: Task
    labels: list[Target]  # of the spots and contracts that its value depends on
    value: float | None = None  # today's, once it is needed
    simulation: Json | None = None  # today's settings, if it is simulated


class TradeRevaluation:
    """Gathers the legs that no table takes, and then revalues them one scenario at a time."""

    def __init__(
        self, trades: TradeTable, resolver: TradeResolver, groups: Ints, scenarios: ScenarioSet, budget: Budget
    ) -> None:
        self._trades, self._resolver, self._groups = trades, resolver, groups
        self._scenarios, self._budget = scenarios, budget
        self._always: list[_Key] = []
        self._by_scenario: dict[int, list[Ints]] = defaultdict(list)
        self._legs: dict[int, list[_Leg]] = {}  # by row

    def add_trades(self, rows: Ints) -> None:
        """Add every leg of these trades, in every scenario."""
        for row in within_deadline(rows.tolist(), self._scenarios.fields[-1]):
            self._always += [(row, leg.number) for leg in self._legs_of(row)]

    def add_legs(self, keys: Ints, scenarios: Iterable[int] | None = None) -> None:
        """Add legs, each as its row and its number, in these scenarios or else in all."""
        if scenarios is None:
            self._always += [(row, number) for row, number in keys.tolist()]
        for index in scenarios or ():
            self._by_scenario[index].append(keys)

    def run(self, pnl: ScenarioPnl, advance: Callable[[float], None]) -> None:
        """Add the legs' P&L, or why a scenario has none. `advance` is told each share of the work that is done."""
        if not (self._always or self._by_scenario):
            advance(1.0)
            return
        field, always = self._scenarios.fields[-1], [self._legs_of(row)[number] for row, number in self._always]
        for label in {label for leg in always for label in leg.labels}:
            pnl.fail(self._scenarios.failures_to_move(label))
        self._value_today(always)
        if self._budget.seconds < math.inf:
            estimator = WorkEstimator(self._budget)
            self._budget.check(len(self._scenarios) * sum(estimator.seconds(leg.today) for leg in always), field)
        for index in within_deadline(range(len(self._scenarios)), field):
            keys = (key for some in self._by_scenario.get(index, ()) for key in some.tolist())
            legs = chain(always, (self._legs_of(row)[number] for row, number in keys))
            try:
                if index not in pnl.failures:
                    self._add_pnl(legs, index, pnl)
            except TooMuchWorkError:
                raise
            except InvalidRequestError as error:
                pnl.fail({index: error.errors[0].message})
            advance(1 / len(self._scenarios))

    def _legs_of(self, row: int) -> list[_Leg]:
        """Return a row's legs, resolving it if that has not been done."""
        if row not in self._legs:
            trade, option = self._resolver.resolve_row(self._trades, row)
            self._legs[row] = [
                _Leg(row, number, trade, option, task, _labels_read(task))
                for number, task in enumerate(tasks_in(trade.task(option)))
            ]
        return self._legs[row]

    def _add_pnl(self, legs: Iterable[_Leg], index: int, pnl: ScenarioPnl) -> None:
        """Add one scenario's P&L. A leg that it does not move has exactly none."""
        scenario = self._scenarios.scenario(index)
        moved = _MovedTrades(scenario)
        for some in batches(filter(moved.moves, legs), _LEGS_AT_A_TIME):
            tasks = [*map(moved.task_of, some)]
            self._value_today(some)
            changes = self._price(some, tasks) - np.array([leg.value for leg in some], float)
            pnl.add(self._groups[[leg.row for leg in some]], index, changes)

    def _value_today(self, legs: list[_Leg]) -> None:
        """Find today's values. A simulated leg then keeps its paths, steps and seed, to draw the same numbers again."""
        new = [leg for leg in legs if leg.value is None and leg.labels]
        for leg, answer in zip(new, run_tasks(new, lambda leg: leg.today, self._budget), strict=True):
            reply = or_raise(answer)
            leg.value = reply["value"]
            leg.simulation = reply["method"] if reply["method"].get("paths") else None
        simulated = [leg for leg in new if leg.simulation]
        for leg, value in zip(simulated, self._price(simulated, [leg.today for leg in simulated]), strict=True):
            leg.value = value
            leg.today = with_paths_of(leg.today, leg.simulation)

    def _price(self, legs: list[_Leg], tasks: list[Task]) -> Floats:
        pinned = [with_paths_of(task, leg.simulation) for leg, task in zip(legs, tasks, strict=True)]
        return np.array([or_raise(answer)["value"] for answer in run_tasks(pinned, lambda task: task, self._budget)])


class _MovedTrades:
    """The trades of one scenario, each resolved once for all its legs and strikes."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._is_moved: dict[Target, bool] = {}
        self._trades: dict[int, ResolvedTrade] = {}
        self._tasks: dict[int, list[Task]] = {}  # by row

    def moves(self, leg: _Leg) -> bool:
        """Return whether the scenario moves anything that a leg reads."""
        for label in leg.labels:
            if label not in self._is_moved:
                self._is_moved[label] = any(combined_move(self._scenario.moves, label))
        return any(self._is_moved[label] for label in leg.labels)

    def task_of(self, leg: _Leg) -> Task:
        """Return the task that prices a leg in this scenario."""
        if id(leg.trade) not in self._trades:
            self._trades[id(leg.trade)] = leg.trade.in_scenario(self._scenario)
        if leg.row not in self._tasks:
            self._tasks[leg.row] = tasks_in(self._trades[id(leg.trade)].task(leg.option))
        return self._tasks[leg.row][leg.number]


def _labels_read(task: Task) -> list[Target]:
    """Return the spots and contracts that a leg's value depends on. A model that is fitted reads its whole curve."""
    problem = task.period.problem.written or task.period.problem
    if problem.is_fixed:
        return []
    read = problem.buckets if problem.model.gaussian else range(len(problem.underlyings))
    return [problem.underlyings[index].label for index in read]
