"""Revalues a table of legs under many scenarios: by the linear-time price, and by the series where that is inexact."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.budget import Budget
from asian_pricer.core.columns import starts_of
from asian_pricer.core.deadline import within_deadline
from asian_pricer.engines.methods.lognormal_sum.batch import SeriesPrices, Settlement
from asian_pricer.engines.methods.lognormal_sum.bound_engines import cpu_bounds, gpu_bounds
from asian_pricer.engines.methods.lognormal_sum.corrected_bound import BoundBatch, LegRows, LinkRows
from asian_pricer.portfolio.batch import run_series
from asian_pricer.portfolio.legs import LegTable
from asian_pricer.portfolio.risk.scenario_pnl import ScenarioPnl

ACCURACY = 1e-6  # of a revaluation, as a share of the price level
_SECONDS_A_TERM = 8e-9  # in one scenario; on the low side, since it only rejects work early
_SCENARIOS_AT_A_TIME = 128
_TERMS_AT_A_TIME = 2**17  # for the series, whose every pair of a leg and a scenario has tables of its own
Pairs = tuple[Ints, Ints]  # legs and scenarios


class LegRevaluation:
    """The legs are in order of their `groups`, and each has prices that are still open.

    `moves` are by risk factor, scenario and quote. `field` is what an error for too much work names.
    """

    def __init__(
        self, legs: LegTable, groups: Ints, moves: Floats, pnl: ScenarioPnl, budget: Budget, field: str
    ) -> None:
        self._legs, self._groups, self._moves, self._pnl = legs, groups, moves, pnl
        self._budget, self._field, self._scenarios = budget, field, moves.shape[1]
        contracts = legs.contracts
        self._settlement = Settlement(*contracts.sums.settlement[:, legs.contract])
        self._terms = contracts.sums.sums.layout.terms[legs.contract]
        self._buckets = contracts.sums.sums.layout.buckets[legs.contract]
        self._links = contracts.sums.bucket_rows(legs.contract)

    def run(self) -> Iterator[Pairs]:
        """Add the legs' P&L, and yield the pairs that neither method can price."""
        batch, engine = self._batch(), gpu_bounds(len(self._legs) * self._scenarios)
        rows, todays = LegRows(*batch.legs.T), batch._replace(moves=np.zeros((len(self._moves), 1, 2)))
        rows.base[:], errors = (engine or cpu_bounds()).bound_prices(todays)[:, 0].T
        is_quick = errors <= rows.allowed / 2
        rows.allowed[:] -= errors
        quick, slow = np.flatnonzero(is_quick), np.flatnonzero(~is_quick)
        if not engine:
            seconds = _SECONDS_A_TERM * self._terms[quick].sum() * self._scenarios / self._budget.threads
            self._budget.check(seconds, self._field)
        inexact = quick[self._add_quick_pnl(batch._replace(legs=batch.legs[quick]), self._groups[quick])]
        if not len(slow) + len(inexact):
            return
        bases, others = np.full(len(self._legs), np.nan), np.union1d(slow, inexact)
        today = self._series(others, np.full(len(others), -1))
        bases[others] = np.where(today.converged, today.price, np.nan)
        block = max(_TERMS_AT_A_TIME // max(int(self._terms[others].sum()), 1), 1)
        for first in within_deadline(range(0, self._scenarios, block), self._field):
            moves = self._moves[:, first : first + block]
            wanted = np.ones((len(others), moves.shape[1]), bool)
            if len(inexact):
                errors = (engine or cpu_bounds()).bound_prices(batch._replace(legs=batch.legs[inexact], moves=moves))[
                    ..., 1
                ]
                wanted[others.searchsorted(inexact)] = errors > rows.allowed[inexact, None]
            which, scenarios = np.nonzero(wanted & self._is_moved(others, moves))
            if len(which):
                yield self._add_series_pnl(others[which], scenarios + first, bases)

    def _batch(self) -> BoundBatch:
        legs, contracts, settlement = self._legs, self._legs.contracts, self._settlement
        smiles = [
            np.column_stack([f.smiles[0].strikes, f.smiles[0].values]) if f.smiles else np.zeros((0, 2))
            for f in contracts.factors.values
        ]
        counts, codes = np.array([*map(len, smiles)]), contracts.factors.codes[self._links]
        smile_weights = contracts.numbers("smile_weight")[legs.contract]
        smile_strikes = (legs.strike - contracts.numbers("smile_offset")[legs.contract]) / smile_weights
        reads_smile = contracts.numbers("reads_smile")[legs.contract] > 0
        reads_forward = reads_smile & np.isnan(smile_strikes)  # which moves, so only the series will do
        rows = LegRows(
            legs.contract * 1.0,
            starts_of(self._buckets) * 1.0,
            legs.sign,
            settlement.constant - legs.strike,
            settlement.discount * legs.quantity * legs.ratio,
            np.where(reads_forward, -1.0, ACCURACY * settlement.level / np.maximum(settlement.discount, 1e-100)),
            np.zeros(len(legs)),
            np.nan_to_num(smile_strikes),
            np.nan_to_num(smile_weights, nan=1.0),
        )
        links = LinkRows(
            codes * 1.0, starts_of(counts)[codes] * 1.0, counts[codes] * reads_smile.repeat(self._buckets) * 1.0
        )
        quotes = np.concatenate([*smiles, np.zeros((1, 2))])
        return BoundBatch(contracts.sums.sums, np.column_stack(rows), np.column_stack(links), quotes, self._moves)

    def _add_quick_pnl(self, batch: BoundBatch, groups: Ints) -> Flags:
        """Return which legs were left out of some scenario."""
        inexact = np.zeros(len(groups), bool)
        if not len(groups):
            return inexact
        present, counts = np.unique(groups, return_counts=True)
        gpu = gpu_bounds(len(self._legs) * self._scenarios)
        size, threads = (self._scenarios, 1) if gpu else (_SCENARIOS_AT_A_TIME, self._budget.threads)
        size = min(size, 8 * -(-self._scenarios // (8 * threads)))
        blocks = [slice(first, first + size) for first in range(0, self._scenarios, size)]

        def run_block(block: slice) -> tuple[Floats, Flags]:
            return (gpu or cpu_bounds()).bound_pnl(batch._replace(moves=self._moves[:, block]), counts.cumsum())

        with ThreadPoolExecutor(threads) as pool:
            for block, (pnl, left_out) in zip(
                blocks, (pool.map if threads > 1 else map)(run_block, blocks), strict=True
            ):
                self._pnl.parts[present, block] += pnl
                inexact |= left_out
        return inexact

    def _factors_of(self, legs: Ints) -> Ints:
        """Return the rows of the moves that these legs read, each leg's in turn."""
        contracts = self._legs.contracts
        return contracts.factors.codes[contracts.sums.bucket_rows(self._legs.contract[legs])]

    def _is_moved(self, legs: Ints, moves: Floats) -> Flags:
        moved: Flags = np.logical_or.reduceat(
            np.abs(moves).sum(axis=2)[self._factors_of(legs)] > 0, starts_of(self._buckets[legs])
        )
        return moved

    def _add_series_pnl(self, legs: Ints, scenarios: Ints, bases: Floats) -> Pairs:
        prices = self._series(legs, scenarios)
        pnl = (prices.price - bases[legs]) * self._legs.quantity[legs] * self._legs.ratio[legs]
        sure = prices.converged & ~np.isnan(pnl)
        self._pnl.add(self._groups[legs[sure]], scenarios[sure], pnl[sure])
        return legs[~sure], scenarios[~sure]

    def _series(self, which: Ints, scenarios: Ints) -> SeriesPrices:
        """Price each of these legs in its own scenario, where -1 is today."""
        legs = self._legs[which].with_own_contracts()
        contracts, layout = legs.contracts, legs.contracts.sums.sums.layout
        by_bucket = scenarios.repeat(layout.buckets)
        moves, shifts = (self._moves[self._factors_of(which), by_bucket] * (by_bucket >= 0)[:, None]).T
        terms, volatilities = contracts.terms, contracts.volatilities
        changes = terms.amount * moves[contracts.term_buckets()]
        terms.amount[:] += changes
        if contracts.numbers("reads_smile").any():
            # Today's open fixing moves with its price, and so changes the strike that remains.
            todays = np.bincount(np.arange(len(legs)).repeat(layout.terms), changes * (terms.time == 0), len(legs))
            volatilities = contracts.read_smiles(contracts.smile_strikes(legs.strike - todays), 1 + moves)
        moved = replace(legs, contracts=contracts.with_volatilities(volatilities + shifts))
        return run_series(moved, greeks=False, accuracy=ACCURACY / 2)
