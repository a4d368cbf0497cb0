"""The P&L of a table of trades under instant moves of prices and volatilities."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.budget import Budget
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.errors import InvalidRequestError, TooMuchWorkError
from asian_pricer.methods.lognormal_sum.batch import Settlement
from asian_pricer.models import BlackScholes
from asian_pricer.montecarlo.lockstep import or_raise
from asian_pricer.portfolio.batch import run_series
from asian_pricer.portfolio.legs import LegTable
from asian_pricer.portfolio.resolver import TradeResolver
from asian_pricer.pricing import Task, WorkEstimator
from asian_pricer.pricing.context import move_task
from asian_pricer.pricing.runner import run_tasks
from asian_pricer.pricing.scenario import Move, Scenario
from asian_pricer.trades.table import TradeTable

_RESOLUTION = 2.0**-32


@dataclass
class ScenarioPnl:
    """The P&L by scenario and group. Whole units and fractions are added apart, which is exact in any order."""

    units: Floats
    fractions: Floats
    failures: dict[int, str] = field(default_factory=dict)  # by scenario: why some trade has no value in it

    @classmethod
    def zeros(cls, scenarios: int, groups: int) -> "ScenarioPnl":
        return cls(np.zeros((scenarios, groups)), np.zeros((scenarios, groups)))

    def add(self, scenario: int, groups: Ints, pnl: Floats) -> None:
        units = np.rint(pnl)
        self.units[scenario] += np.bincount(groups, units, self.units.shape[1])
        self.fractions[scenario] += np.bincount(
            groups, np.rint((pnl - units) / _RESOLUTION) * _RESOLUTION, self.units.shape[1]
        )

    def __add__(self, other: "ScenarioPnl") -> "ScenarioPnl":
        return ScenarioPnl(self.units + other.units, self.fractions + other.fractions, other.failures | self.failures)

    def totals(self) -> Floats:
        """Return the whole book's P&L, with NaN for a scenario that would leave a trade out."""
        totals: Floats = self.units.sum(axis=1) + self.fractions.sum(axis=1)
        totals[[*self.failures]] = np.nan
        return totals


class Revaluation:
    """A revaluation that takes the legs of each batch as it is priced, and then every trade that is left."""

    def __init__(
        self, trades: TradeTable, resolver: TradeResolver, scenarios: Sequence[Scenario], budget: Budget
    ) -> None:
        self._trades, self._resolver, self._scenarios, self._budget = trades, resolver, scenarios, budget
        self._groups, self._pnl = np.zeros(len(trades), np.int64), ScenarioPnl.zeros(len(scenarios), 1)
        self._moving = [index for index, scenario in enumerate(scenarios) if any(map(any, scenario.moves.values()))]
        self._in_batches = np.zeros(len(trades), bool)
        self._unsure: dict[int, list[int]] = {}  # by scenario: the batched trades that the series could not price in it

    def add_legs(self, legs: LegTable) -> None:
        fixed = legs.contracts.numbers("movable")[legs.contract] == 0
        legs = legs[np.isin(legs.trade, legs.trade[fixed], invert=True)]
        self._in_batches[legs.trade] = True
        if not (legs := legs[Settlement(*legs.contracts.sums.settlement).payment[legs.contract] >= 0]):
            return
        mover = _LegMover(legs.with_own_contracts())
        base = run_series(legs, greeks=False).price
        for index in within_deadline(self._moving, self._scenarios[0].field_name):
            try:
                prices = run_series(mover.move(self._scenarios[index]), greeks=False)
            except InvalidRequestError as error:
                self._pnl.failures.setdefault(index, error.errors[0].message)
                continue
            unsure = np.unique(legs.trade[~prices.converged])
            sure = np.isin(legs.trade, unsure, invert=True)
            self._pnl.add(
                index, self._groups[legs.trade[sure]], ((prices.price - base) * legs.quantity * legs.ratio)[sure]
            )
            self._unsure.setdefault(index, []).extend(unsure.tolist())

    def finish(self, values: Floats) -> ScenarioPnl:
        """`values` are today's, with NaN for a trade that failed."""
        singles, tasks = np.flatnonzero(~np.isnan(values) & ~self._in_batches).tolist(), dict[int, Task]()

        def task_of(row: int) -> Task:
            if row not in tasks:
                task = self._resolver.task(self._trades, row)
                assert isinstance(task, Task)
                tasks[row] = task
            return tasks[row]

        def moved_task(scenario: Scenario, row: int) -> Task:
            return move_task(task_of(row), scenario, greeks=False)

        field_name = self._scenarios[0].field_name
        if self._budget.seconds < math.inf:
            estimator = WorkEstimator(self._budget)
            self._budget.check(len(self._moving) * sum(estimator.seconds(task_of(row)) for row in singles), field_name)
        for index in within_deadline([index for index in self._moving if index not in self._pnl.failures], field_name):
            rows, scenario = singles + self._unsure.get(index, []), self._scenarios[index]
            try:
                answers = run_tasks(rows, partial(moved_task, scenario), self._budget)
                moved = np.array([or_raise(answer)["value"] for answer in answers])
                self._pnl.add(index, self._groups[rows], moved - values[rows])
            except TooMuchWorkError:
                raise
            except InvalidRequestError as error:
                self._pnl.failures[index] = error.errors[0].message
        return self._pnl


class _LegMover:
    """A writer of a scenario's moves into the tables of legs that each have a contract of their own."""

    def __init__(self, legs: LegTable) -> None:
        self._legs, contracts = legs, legs.contracts
        self._amounts, self._levels = contracts.terms.amount.copy(), Settlement(*contracts.sums.settlement).level.copy()
        layout = contracts.sums.sums.layout
        self._term_factors = contracts.factors.codes[contracts.term_buckets()]
        self._term_legs, self._first_factors = (
            np.arange(len(legs)).repeat(layout.terms),
            contracts.factors.codes[layout.buckets.cumsum() - 1],
        )
        self._read = np.unique(contracts.factors.codes).tolist()

    def move(self, scenario: Scenario) -> LegTable:
        legs, contracts = self._legs, self._legs.contracts
        prices, shifts = np.ones(len(contracts.factors.values)), np.zeros(len(contracts.factors.values))
        for code in self._read:
            factor = contracts.factors.values[code]
            quoted = scenario.move_of(factor.bucket.label)
            move = Move(quoted.price * factor.leverage, quoted.volatility * factor.volatility_slope)
            scenario.check(move, factor.volatility, factor.smiles, BlackScholes())
            prices[code], shifts[code] = 1 + move.price, move.volatility
        terms = contracts.terms
        terms.amount[:] = self._amounts * prices[self._term_factors]
        Settlement(*contracts.sums.settlement).level[:] = self._levels * prices[self._first_factors]
        volatilities = contracts.volatilities
        if contracts.numbers("reads_smile").any():
            # Today's open fixing moves with its price, and so changes the strike that remains.
            todays = np.bincount(self._term_legs, (terms.amount - self._amounts) * (terms.time == 0), len(legs))
            volatilities = contracts.read_smiles(contracts.smile_strikes(legs.strike - todays), prices)
        volatilities = volatilities + shifts[contracts.factors.codes]
        if volatilities.min() < 0:
            raise scenario.below_zero(shifts.min())
        return replace(legs, contracts=contracts.with_volatilities(volatilities))
