"""The P&L of a table of trades under a book's scenarios.

The tables of legs take what they can, and every other leg is revalued by the definition.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from asian_pricer.core.arrays import Flags, Ints
from asian_pricer.core.budget import Budget
from asian_pricer.core.columns import Labels, distinct_values
from asian_pricer.core.deadline import within_deadline
from asian_pricer.engines.methods.lognormal_sum.sum_prices import Settlement
from asian_pricer.portfolio.book import BookSettings
from asian_pricer.portfolio.leg_expansion import expand_legs
from asian_pricer.portfolio.legs import LegTable
from asian_pricer.portfolio.resolver import TradeResolver
from asian_pricer.portfolio.risk.factor_moves import table_moves
from asian_pricer.portfolio.risk.leg_revaluation import LegRevaluation
from asian_pricer.portfolio.risk.scenario_pnl import ScenarioPnl
from asian_pricer.portfolio.risk.scenario_sets import ScenarioSet
from asian_pricer.portfolio.risk.trade_revaluation import TradeRevaluation
from asian_pricer.portfolio.totals import group_trades
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.portfolio.valuation import cut_into_batches


def scenario_groups(trades: TradeTable, settings: BookSettings) -> Labels:
    """Return the labels of each trade's group. A ladder alone has no groups."""
    if not (settings.group_by and (settings.scenarios or settings.history)):
        return Labels.constant((), len(trades))
    return group_trades(trades, settings.group_by).map(lambda labels: tuple(labels.values()))


class Revaluation:
    """The trades that were priced, to be revalued in some of the scenarios at a time."""

    def __init__(self, trades: TradeTable, priced: Flags, settings: BookSettings) -> None:
        self._trades, self._priced, self._groups = trades, priced, scenario_groups(trades, settings)
        self._scenarios, self._resolver = ScenarioSet.of(settings), TradeResolver(settings.defaults.without_greeks())
        self._expanded: dict[int, LegTable | None] = {}  # the latest batch, by its first row

    def run(self, which: slice, budget: Budget, advance: Callable[[float], None] = lambda _: None) -> ScenarioPnl:
        """Return the P&L in some of the scenarios. `advance` is told of each trade that is done."""
        scenarios, left = self._scenarios[which], self._priced.copy()
        pnl = ScenarioPnl.zeros(self._groups.values, which.start, len(scenarios))
        one_by_one = TradeRevaluation(self._trades, self._resolver, self._groups.codes, scenarios, budget)
        batches = [rows for rows in cut_into_batches(self._trades) if len(rows)]
        for rows in within_deadline(batches, scenarios.fields[-1]):
            if legs := self._legs_of(rows):
                self._revalue_legs(legs, scenarios, pnl, budget, one_by_one)
                advance(float(left[np.unique(legs.trade)].sum()))
                left[legs.trade] = False
        one_by_one.add_trades(np.flatnonzero(left))
        rest = float(left.sum() + (~self._priced).sum())
        one_by_one.run(pnl, lambda share: advance(share * rest))
        return pnl

    def _legs_of(self, rows: Ints) -> LegTable | None:
        """Return the legs of a batch of rows. The latest batch is kept for the next run."""
        if (first := int(rows[0])) not in self._expanded:
            legs = expand_legs(self._trades[first : rows[-1] + 1], self._resolver)
            self._expanded = {first: legs and replace(legs, trade=rows[legs.trade])}
        return self._expanded[first]

    def _revalue_legs(
        self, legs: LegTable, scenarios: ScenarioSet, pnl: ScenarioPnl, budget: Budget, one_by_one: TradeRevaluation
    ) -> None:
        """Add the P&L of the legs that the tables take, and hand the rest to `one_by_one`."""
        periods, groups = legs.periods, self._groups.codes[legs.trade]
        numbers = np.arange(len(legs)) - legs.trade.searchsorted(legs.trade)  # within each trade
        keys = np.column_stack([legs.trade, numbers])
        is_unpaid = Settlement(*periods.sums.settlement).payment >= 0
        is_open = self._priced[legs.trade] & (is_unpaid & (periods.sums.tables.layout.terms > 0))[legs.period]
        is_movable = periods.numbers("movable")[legs.period] > 0
        one_by_one.add_legs(keys[is_open & ~is_movable])
        if not len(movable := np.flatnonzero(is_open & is_movable)):
            return
        movable = movable[np.lexsort([legs.period[movable], groups[movable]])]
        for factor in distinct_values(periods.factors[periods.sums.bucket_rows(legs.period[movable])]):
            pnl.fail(scenarios.failures_to_move(factor.bucket.label))
        for alike, moves, left in table_moves(legs[movable], scenarios):
            chosen = movable[alike]
            one_by_one.add_legs(keys[chosen], left.tolist())
            in_tables = LegRevaluation(legs[chosen], groups[chosen], moves, pnl, budget, scenarios.fields[-1])
            for unsure, indices in in_tables.run():
                for index in np.unique(indices).tolist():
                    one_by_one.add_legs(keys[chosen[unsure[indices == index]]], [index])
