"""The P&L of a table of trades under a book's scenarios.

Each leg goes to the quickest method that is accurate enough.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Flags, Ints
from asian_pricer.core.budget import Budget
from asian_pricer.core.columns import Labels
from asian_pricer.core.deadline import within_deadline
from asian_pricer.methods.lognormal_sum.batch import Settlement
from asian_pricer.portfolio.book import BookSettings
from asian_pricer.portfolio.leg_revaluation import LegRevaluation
from asian_pricer.portfolio.legs import LegTable, expand_legs
from asian_pricer.portfolio.resolver import TradeResolver
from asian_pricer.portfolio.scenario_pnl import ScenarioPnl
from asian_pricer.portfolio.scenario_sets import ScenarioSet
from asian_pricer.portfolio.task_revaluation import TaskRevaluation
from asian_pricer.portfolio.totals import group_trades
from asian_pricer.portfolio.valuation import cut_into_batches
from asian_pricer.pricing import Task
from asian_pricer.pricing.strips import tasks_in
from asian_pricer.trades.table import TradeTable

_Legs = dict[int, Any]  # by a leg's number in its trade: the scenarios that it is wanted in, or None for all


def scenario_groups(trades: TradeTable, settings: BookSettings) -> Labels:
    """Return the labels of each trade's group. A ladder alone has no groups."""
    if not (settings.group_by and (settings.scenarios or settings.history)):
        return Labels.constant((), len(trades))
    return group_trades(trades, settings.group_by).map(lambda labels: tuple(labels.values()))


class Revaluation:
    """The trades that were priced, to be revalued in some of the scenarios at a time."""

    def __init__(self, trades: TradeTable, priced: Flags, settings: BookSettings) -> None:
        self._trades, self._priced, self._groups = trades, priced, scenario_groups(trades, settings)
        self._scenarios, self._resolver = ScenarioSet.of(settings), TradeResolver(settings.defaults | {"greeks": None})
        self._expanded: dict[int, LegTable | None] = {}  # the latest batch, by its first row

    def run(self, which: slice, budget: Budget, advance: Callable[[float], None] = lambda _: None) -> ScenarioPnl:
        """`advance` is told of each trade that is done."""
        scenarios, left, leftovers = self._scenarios[which], self._priced.copy(), defaultdict[int, _Legs](dict)
        pnl, field = ScenarioPnl.zeros(self._groups.values, which.start, len(scenarios)), scenarios.fields[-1]
        for rows in within_deadline([rows for rows in cut_into_batches(self._trades) if len(rows)], field):
            if legs := self._legs_of(rows):
                self._revalue_legs(legs, scenarios, pnl, budget, leftovers)
                advance(float(left[np.unique(legs.trade)].sum()))
                left[legs.trade] = False
        tasks = TaskRevaluation(scenarios, pnl, budget)
        for row in within_deadline([*leftovers, *np.flatnonzero(left).tolist()], field):
            task = self._resolver.task(self._trades, row)
            assert isinstance(task, Task)
            for number, part in enumerate(tasks_in(task)):
                if left[row] or number in leftovers[row]:
                    tasks.add(part, self._groups.codes.item(row), leftovers[row].get(number))
        rest = float(left.sum() + (~self._priced).sum())
        tasks.run(lambda share: advance(share * rest))
        return pnl

    def _legs_of(self, rows: Ints) -> LegTable | None:
        if (first := int(rows[0])) not in self._expanded:
            legs = expand_legs(self._trades[first : rows[-1] + 1], self._resolver)
            self._expanded = {first: legs and replace(legs, trade=rows[legs.trade])}
        return self._expanded[first]

    def _revalue_legs(
        self, legs: LegTable, scenarios: ScenarioSet, pnl: ScenarioPnl, budget: Budget, leftovers: dict[int, _Legs]
    ) -> None:
        """Add to `leftovers` whatever the tables cannot take."""
        numbers = np.arange(len(legs)) - legs.trade.searchsorted(legs.trade)  # within each trade
        is_live = self._priced[legs.trade] & (Settlement(*legs.contracts.sums.settlement).payment[legs.contract] >= 0)
        is_movable, groups = legs.contracts.numbers("movable")[legs.contract] > 0, self._groups.codes[legs.trade]
        for leg in np.flatnonzero(is_live & ~is_movable).tolist():
            leftovers[legs.trade.item(leg)][numbers.item(leg)] = None
        if not len(chosen := np.flatnonzero(is_live & is_movable)):
            return
        chosen = chosen[np.lexsort([legs.contract[chosen], groups[chosen]])]
        for unsure, indices in LegRevaluation(legs[chosen], groups[chosen], scenarios, pnl, budget).run():
            for leg, index in zip(chosen[unsure].tolist(), indices.tolist(), strict=True):
                leftovers[legs.trade.item(leg)].setdefault(numbers.item(leg), []).append(index)
