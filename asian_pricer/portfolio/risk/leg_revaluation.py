"""Revalues a table of legs under many scenarios: by the linear-time price, and by the series where that is inexact."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.budget import Budget
from asian_pricer.core.columns import starts_of
from asian_pricer.core.deadline import within_deadline
from asian_pricer.engines.methods.lognormal_sum.bound_engines import cpu_bounds, gpu_bounds
from asian_pricer.engines.methods.lognormal_sum.corrected_bound import BoundBatch, LegRows, LinkRows
from asian_pricer.engines.methods.lognormal_sum.sum_prices import SeriesPrices, Settlement
from asian_pricer.portfolio.leg_pricing import run_series
from asian_pricer.portfolio.legs import LegTable
from asian_pricer.portfolio.period_table import RiskFactor
from asian_pricer.portfolio.risk.scenario_pnl import ScenarioPnl

ACCURACY = 1e-6  # of a revaluation, as a share of the price level
_SECONDS_A_TERM = 8e-9  # in one scenario; on the low side, since it only rejects work early
_SCENARIOS_AT_A_TIME = 128
_LANES = 8  # the scenarios in the widest vector
_TODAY = -1  # in place of a scenario
_TERMS_AT_A_TIME = 2**17  # for the series, whose every pair of a leg and a scenario has tables of its own
Pairs = tuple[Ints, Ints]  # legs and scenarios


class LegRevaluation:
    """Adds the P&L of some legs, in every scenario, to that of their groups."""

    def __init__(
        self, legs: LegTable, groups: Ints, moves: Floats, pnl: ScenarioPnl, budget: Budget, field: str
    ) -> None:
        """Prepare to revalue legs that each have prices which are still open.

        Args:
            legs: In order of their groups.
            groups: (legs,) The row of `pnl` that each adds to.
            moves: (risk factors, scenarios, 2) The price's move in proportion, and the volatility's shift.
            pnl: Where the P&L is added.
            budget: The time and the threads that the work may take.
            field: What an error for too much work names.
        """
        self._legs, self._groups, self._moves, self._pnl = legs, groups, moves, pnl
        self._budget, self._field, self._scenarios = budget, field, moves.shape[1]
        sums = legs.periods.sums
        self._settlement = Settlement(*sums.settlement[:, legs.period])
        self._terms = sums.tables.layout.terms[legs.period]
        self._buckets = sums.tables.layout.buckets[legs.period]
        self._links = sums.bucket_rows(legs.period)  # for each leg in turn, the rows of the risk factors that it reads
        self._gpu = gpu_bounds(len(legs) * self._scenarios)
        self._engine = self._gpu or cpu_bounds()

    def run(self) -> Iterator[Pairs]:
        """Add the legs' P&L, and yield the pairs of a leg and a scenario that neither method can price."""
        batch = self._batch()
        is_quick = self._price_today(batch)
        quick, slow = np.flatnonzero(is_quick), np.flatnonzero(~is_quick)
        if not self._gpu:
            seconds = _SECONDS_A_TERM * self._terms[quick].sum() * self._scenarios / self._budget.threads
            self._budget.check(seconds, self._field)
        inexact = quick[self._add_quick_pnl(batch._replace(legs=batch.legs[quick]), self._groups[quick])]
        if len(slow) or len(inexact):
            yield from self._add_the_rest(batch, slow, inexact)

    def _price_today(self, batch: BoundBatch) -> Flags:
        """Write each leg's linear-time price of today into the batch, and return the legs for which it is accurate.

        Today's error is taken from what a leg is allowed, since its P&L is a difference of two prices.
        """
        rows = LegRows(*batch.legs.T)
        unmoved = batch._replace(moves=np.zeros((len(self._moves), 1, 2)))
        prices, errors = self._engine.bound_prices(unmoved)[:, 0].T
        is_accurate: Flags = errors <= rows.allowed / 2
        rows.base[:] = prices
        rows.allowed[:] -= errors
        return is_accurate

    def _add_the_rest(self, batch: BoundBatch, slow: Ints, inexact: Ints) -> Iterator[Pairs]:
        """Add by the series the P&L of the `slow` legs, and of the `inexact` ones where they were left out."""
        legs = np.union1d(slow, inexact)
        today = self._series(legs, np.full(len(legs), _TODAY))
        bases = np.full(len(self._legs), np.nan)
        bases[legs] = np.where(today.converged, today.price, np.nan)
        allowed = LegRows(*batch.legs.T).allowed[inexact, None]
        block = max(_TERMS_AT_A_TIME // max(int(self._terms[legs].sum()), 1), 1)
        for first in within_deadline(range(0, self._scenarios, block), self._field):
            moves = self._moves[:, first : first + block]
            is_wanted = self._is_moved(legs, moves)  # (legs, scenarios)
            if len(inexact):
                errors = self._engine.bound_prices(batch._replace(legs=batch.legs[inexact], moves=moves))[..., 1]
                is_wanted[legs.searchsorted(inexact)] &= errors > allowed
            which, scenarios = np.nonzero(is_wanted)
            if len(which):
                yield self._add_series_pnl(legs[which], scenarios + first, bases)

    def _batch(self) -> BoundBatch:
        """Return the legs in the tables of the linear-time price."""
        legs, periods, settlement = self._legs, self._legs.periods, self._settlement
        smile_weights = periods.numbers("smile_weight")[legs.period]
        smile_strikes = legs.smile_strikes()
        reads_smile = periods.numbers("reads_smile")[legs.period] > 0
        reads_forward = reads_smile & np.isnan(smile_strikes)  # which moves, so only the series will do
        allowed = ACCURACY * settlement.level / np.maximum(settlement.discount, 1e-100)
        rows = LegRows(
            sum=legs.period * 1.0,
            first_link=starts_of(self._buckets) * 1.0,
            sign=legs.sign,
            constant=settlement.constant - legs.strike,
            size=settlement.discount * legs.quantity * legs.ratio,
            allowed=np.where(reads_forward, -1.0, allowed),
            base=np.zeros(len(legs)),
            smile_strike=np.nan_to_num(smile_strikes),
            smile_weight=np.nan_to_num(smile_weights, nan=1.0),
        )
        smiles = [*map(_smile_quotes, periods.factors.values)]
        quote_counts, factors = np.array([*map(len, smiles)]), periods.factors.codes[self._links]
        links = LinkRows(
            factor=factors * 1.0,
            first_quote=starts_of(quote_counts)[factors] * 1.0,
            quotes=quote_counts[factors] * reads_smile.repeat(self._buckets) * 1.0,
        )
        quotes = np.concatenate([*smiles, np.zeros((1, 2))])  # a kernel's table is never empty
        return BoundBatch(periods.sums.tables, np.column_stack(rows), np.column_stack(links), quotes, self._moves)

    def _add_quick_pnl(self, batch: BoundBatch, groups: Ints) -> Flags:
        """Add the linear-time P&L where it is accurate, and return which legs were left out of some scenario."""
        inexact = np.zeros(len(groups), bool)
        if not len(groups):
            return inexact
        present, counts = np.unique(groups, return_counts=True)
        size, threads = (self._scenarios, 1) if self._gpu else (_SCENARIOS_AT_A_TIME, self._budget.threads)
        size = min(size, _LANES * math.ceil(self._scenarios / (_LANES * threads)))
        blocks = [slice(first, first + size) for first in range(0, self._scenarios, size)]

        def run_block(block: slice) -> tuple[Floats, Flags]:
            return self._engine.bound_pnl(batch._replace(moves=self._moves[:, block]), counts.cumsum())

        with ThreadPoolExecutor(threads) as pool:
            outcomes = pool.map(run_block, blocks) if threads > 1 else map(run_block, blocks)
            for block, (pnl, left_out) in zip(blocks, outcomes, strict=True):
                self._pnl.parts[present, block] += pnl
                inexact |= left_out
        return inexact

    def _factors_of(self, legs: Ints) -> Ints:
        """Return the rows of the moves that these legs read, each leg's in turn."""
        periods = self._legs.periods
        return periods.factors.codes[periods.sums.bucket_rows(self._legs.period[legs])]

    def _is_moved(self, legs: Ints, moves: Floats) -> Flags:
        """Return whether each of these scenarios moves anything that each leg reads: (legs, scenarios)."""
        by_factor = np.abs(moves).sum(axis=2) > 0
        by_leg: Flags = np.logical_or.reduceat(by_factor[self._factors_of(legs)], starts_of(self._buckets[legs]))
        return by_leg

    def _add_series_pnl(self, legs: Ints, scenarios: Ints, bases: Floats) -> Pairs:
        """Add each leg's P&L in its own scenario, and return the pairs for which the series did not converge."""
        prices = self._series(legs, scenarios)
        pnl = (prices.price - bases[legs]) * self._legs.quantity[legs] * self._legs.ratio[legs]
        sure = prices.converged & ~np.isnan(pnl)
        self._pnl.add(self._groups[legs[sure]], scenarios[sure], pnl[sure])
        return legs[~sure], scenarios[~sure]

    def _series(self, which: Ints, scenarios: Ints) -> SeriesPrices:
        """Price each of these legs in its own scenario, which may be _TODAY."""
        legs = self._legs[which].with_own_periods()
        periods, layout = legs.periods, legs.periods.sums.tables.layout
        by_bucket = scenarios.repeat(layout.buckets)
        by_factor = self._moves[self._factors_of(which), by_bucket] * (by_bucket != _TODAY)[:, None]
        moves, shifts = by_factor.T
        terms, volatilities = periods.terms, periods.volatilities
        changes = terms.amount * moves[periods.term_buckets()]
        terms.amount[:] += changes
        if periods.numbers("reads_smile").any():
            # Today's open fixing moves with its price, and so changes the strike that remains.
            todays = np.bincount(np.arange(len(legs)).repeat(layout.terms), changes * (terms.time == 0), len(legs))
            volatilities = periods.read_smiles(replace(legs, strike=legs.strike - todays).smile_strikes(), 1 + moves)
        moved = replace(legs, periods=periods.with_volatilities(volatilities + shifts))
        return run_series(moved, greeks=False, accuracy=ACCURACY / 2)


def _smile_quotes(factor: RiskFactor) -> Floats:
    """Return the strikes and the volatilities of a risk factor's smile, if it has one: (quotes, 2)."""
    if not factor.smiles:
        return np.zeros((0, 2))
    return np.column_stack([factor.smiles[0].strikes, factor.smiles[0].values])
