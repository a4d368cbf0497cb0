"""Runs the series over many trades, and again with more nodes on those whose error is too large."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, reduce
from typing import Protocol

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import expand_ranges, starts_of
from asian_pricer.core.compiled import compiled_loops
from asian_pricer.engines.methods.lognormal_sum.nested import FEW_TERMS, nested_prices
from asian_pricer.engines.methods.lognormal_sum.series import (
    NODE_FACTORS,
    OUTCOME_COLUMNS,
    Outcome,
    Rule,
    Trades,
    sum_series,
)
from asian_pricer.engines.methods.lognormal_sum.sum_tables import SumRows, Sums
from asian_pricer.engines.paths.backends import gpu_loop

MOST_GREEK_ERROR = 5e-5  # of the Greeks
_TRADES_WORTH_A_GPU = 1024  # a thread each
_RANKS = np.array([4, 10, 24])
_MOST_NODES_A_FACTOR = 24
# In nodes times pairs of terms: about what the method that would take over costs.
_MOST_WORK_OF_ONE_PRICE, _MOST_WORK = 4e5, 2e8
_RECURSION_WORK = 200  # times the terms to the power of 1.5
_MARGIN_OF_SEVERAL = 1.5  # against quadrature, a spread's estimate has been a tenth too low
_MARGIN_OF_REMOTE = 3.0
_MOST_CONFIRMATIONS = 2
_TOLERATED = 10.0  # times the promised error. A simulation would do worse, so such a price is kept with a warning
# A result on nodes is confirmed if its second factor has the first size and a variance is high, or else the second.
_SECOND_FACTORS, _HIGH_VARIANCE = (0.005, 0.05), 0.25
_CLOSE_CORRELATION, _LARGE_SIZE = 0.75, 0.15
_EVEN_NODES = {1: 29, 2: 71}  # by wariness, of the finer rule on the first factor
_AIMS = (1.0, 1 / 30, 1 / 1000)  # as shares of what is allowed, for each further attempt
_SIZES = slice(len(Outcome._fields), None)


class Refinement:
    def __init__(self, sums: Sums, trades: Trades, has_rival: Flags, by_bucket: Floats | None) -> None:
        """A trade has a rival if the convolution would take it over."""
        self._sums, self._trades, self._has_rival, self._by_bucket = sums, trades, has_rival, by_bucket
        layout = SumRows(*sums.rows[trades.sum].T)
        self._terms, self._outcomes = layout.terms, np.empty((len(has_rival), OUTCOME_COLUMNS))
        self._outcome = Outcome(*self._outcomes.T[: _SIZES.start])
        # By trade, its last attempt: the nodes on each factor, its wariness, and its place in _RANKS.
        self._choices = np.zeros((len(has_rival), NODE_FACTORS + 2), np.int64)
        self._buckets, self._several, self._least_correlation = (
            layout.buckets,
            layout.buckets > 1,
            np.ones(len(has_rival)),
        )
        if self._several.any():
            firsts, owners, indices = np.unique(layout.first_correlation, return_index=True, return_inverse=True)
            sizes = layout.buckets[owners] ** 2
            correlations = sums.correlations[expand_ranges(firsts, sizes)]
            self._least_correlation = np.minimum.reduceat(correlations, starts_of(sizes))[indices]

    def until_accurate(self, allowed: Floats, may_recur: Flags) -> tuple[Outcome, Flags, Flags]:
        """Refine the series until each price is within its allowed error, and return its outcome.

        Also return which prices are by the convolution's recursion, which `may_recur` allows where it is the quicker;
        and which have converged, though a further check may have raised their error a little.

        Greeks may take more nodes than the price did. The price stays, so asking for them never moves it.
        """
        outcome, recurred = self._outcome, np.zeros(len(allowed), bool)
        self._run((0,) * (NODE_FACTORS + 2), np.arange(len(allowed)))
        remote = _MARGIN_OF_REMOTE * outcome.remote  # no rule of nodes is sure to find such a region
        # Assets that move apart may pay in a second region, which only nodes can see.
        outcome.error[self._several & (self._least_correlation < 0) & (outcome.slope > 0)] = np.inf
        short = may_recur & (self._terms > 0) & (self._terms <= FEW_TERMS)
        accurate = (outcome.error <= allowed) & ~short
        if accurate.all() and (self._by_bucket is None or (outcome.greek_error <= MOST_GREEK_ERROR).all()):
            return outcome._replace(error=outcome.error + remote), recurred, remote <= _TOLERATED * allowed
        sizes, shares = self._outcomes[:, _SIZES].copy(), allowed / np.maximum(outcome.slope, 1e-300)
        hopeful = np.isfinite(sizes).all(axis=1) & (sizes.max(axis=1) > 0) & (remote <= _TOLERATED * allowed)
        most_work = np.where(self._has_rival, _MOST_WORK_OF_ONE_PRICE, _MOST_WORK)
        for_price = np.where(may_recur, _RECURSION_WORK * self._terms**1.5, most_work)
        worth_nodes = hopeful & ~short
        for aim in _AIMS:
            self._retry(worth_nodes & ~(outcome.error <= allowed), sizes, aim * shares, np.inf, for_price, aim < 1)
        # Two rules can agree by chance, and their gap is all that tells of the nodes' error.
        has_nodes = self._choices[:, 0] > 0
        converged = outcome.error <= allowed
        unconfirmed = self._several & has_nodes & (sizes[:, 1] > _SECOND_FACTORS[0]) & converged
        if unconfirmed.any():
            volatile = self._sums.largest_variances(self._trades.sum[unconfirmed]) > _HIGH_VARIANCE
            unconfirmed[unconfirmed] = volatile | (sizes[unconfirmed, 1] > _SECOND_FACTORS[1])
        for _ in range(_MOST_CONFIRMATIONS):
            self._confirm(unconfirmed)
            unconfirmed &= (outcome.error > allowed) & (outcome.error < _TOLERATED * allowed)
        price, error = outcome.price.copy(), np.maximum(outcome.error, has_nodes * allowed / 5) + remote
        for index, value, bound in nested_prices(self._sums, self._trades, short | (may_recur & ~(error <= allowed))):
            price[index], error[index], recurred[index] = value, bound, True
        converged = (error <= allowed) | (converged & (error <= _TOLERATED * allowed))

        def greek_errors() -> Floats:
            """Return each trade's error in its Greeks.

            A series that is far off in its price cannot vouch for its Greeks.
            """
            return np.where(recurred & ~(outcome.error <= 100 * allowed), np.inf, outcome.greek_error)

        for aim in _AIMS if self._by_bucket is not None else ():
            inexact = hopeful & converged & ~(greek_errors() <= MOST_GREEK_ERROR)
            with self._keeping_better_greeks(np.flatnonzero(inexact)):
                self._retry(inexact, sizes, aim * shares / 10, aim * MOST_GREEK_ERROR, most_work, aim < 1)
        return outcome._replace(price=price, error=error, greek_error=greek_errors()), recurred, converged

    def _confirm(self, wanted: Flags) -> None:
        """Run again on other nodes, and on one more factor. With several large factors, one rule can be lucky."""
        if not len(indices := np.flatnonzero(wanted)):
            return
        price, choices = self._outcome.price[indices], self._choices[indices]
        counts = choices[:, :NODE_FACTORS]
        counts += 3 * (np.arange(NODE_FACTORS) <= np.count_nonzero(counts, axis=1, keepdims=True))
        self._run_choices(indices, choices)
        gap = np.abs(self._outcome.price[indices] - price)
        self._outcome.error[indices] = np.maximum(self._outcome.error[indices], _MARGIN_OF_SEVERAL * gap)

    @contextmanager
    def _keeping_better_greeks(self, indices: Ints) -> Iterator[None]:
        """Undo an attempt that leaves the Greeks less accurate, as when a far node's root is not found."""
        assert self._by_bucket is not None
        outcomes, by_bucket, before = (
            self._outcomes[indices],
            self._by_bucket.copy(),
            self._outcome.greek_error[indices],
        )
        yield
        worse = ~(self._outcome.greek_error[indices] <= before)
        self._outcomes[indices[worse]] = outcomes[worse]
        for first, count in zip(self._trades.first_bucket[indices[worse]], self._buckets[indices[worse]], strict=True):
            self._by_bucket[first : first + count] = by_bucket[first : first + count]

    def _retry(
        self, wanted: Flags, sizes: Floats, shares: Floats, greek_error: float, most_work: Floats, raise_rank: bool
    ) -> None:
        """Run the series again with a finer rule, for the wanted trades that can afford one."""
        if not len(indices := np.flatnonzero(wanted)):
            return
        outcome, before, terms = self._outcome, self._choices[indices], self._terms[indices]
        counts = np.maximum(_node_counts(sizes[indices], shares[indices, None], greek_error), before[:, :NODE_FACTORS])
        several, least = self._several[indices], self._least_correlation[indices]
        counts[:, 0] = np.maximum(counts[:, 0], 3 * (several & (least < 0)))
        # Where z hardly moves one asset, the boundary turns sharply between nodes, and two such rules may agree.
        wariness = (
            several * (1 + ((least < _CLOSE_CORRELATION) | (sizes[indices, 0] > _LARGE_SIZE))) * (counts[:, 0] > 0)
        )
        # At first, nodes will take most of what the factors leave unexplained.
        unexplained = (outcome.unexplained > outcome.error / 2)[indices] & (raise_rank | (counts[:, 0] == 0))
        ranks = np.minimum(before[:, -1] + unexplained, len(_RANKS) - 1)
        choices = np.column_stack([counts, wariness, ranks])
        work = counts.clip(1).prod(axis=1) * terms * (terms + 20.0 * _RANKS[ranks])
        affordable = (work <= most_work[indices]) & (counts[:, 0] <= _MOST_NODES_A_FACTOR)
        new = affordable & (choices != before).any(axis=1)
        self._run_choices(indices[new], choices[new])

    def _run_choices(self, indices: Ints, choices: Ints) -> None:
        self._choices[indices], codes = choices, choices @ 64 ** np.arange(NODE_FACTORS + 2)
        for code, first in zip(*np.unique(codes, return_index=True), strict=True):
            self._run(tuple(choices[first].tolist()), indices[codes == code])

    def _run(self, choice: tuple[int, ...], indices: Ints) -> None:
        indices = indices[self._terms[indices].argsort(kind="stable")]  # trades of one size run side by side
        on_gpu = len(indices) >= _TRADES_WORTH_A_GPU and gpu_loop("sum_series")
        trades, outcomes = Trades._make(column[indices] for column in self._trades), self._outcomes[indices]
        (on_gpu or sum_on_the_cpu)(self._sums, trades, _rule(choice), outcomes, self._by_bucket)
        self._outcomes[indices] = outcomes
        self._outcome.error[indices] *= np.where(self._several[indices], _MARGIN_OF_SEVERAL, 1.0)


class SeriesLoop(Protocol):
    """The compiled twin of `sum_series`."""

    def sum_series(
        self, sums: Sums, trades: Trades, rule: Rule, outcomes: Floats, by_bucket: Floats | None
    ) -> None: ...


def sum_on_the_cpu(sums: Sums, trades: Trades, rule: Rule, outcomes: Floats, by_bucket: Floats | None) -> None:
    loops: SeriesLoop | None = compiled_loops()
    (loops.sum_series if loops else sum_series)(sums, trades, rule, outcomes, by_bucket)


def _node_counts(sizes: Floats, shares: Floats, greek_error: float) -> Ints:
    """Return the nodes that each factor needs for an error of about this share of the slope, and this error in the
    Greeks.

    It is 0 where the series suffices.
    """
    # They are found only roughly in order.
    sizes = np.maximum.accumulate(sizes[:, ::-1], axis=1)[:, ::-1].clip(1e-9, 1.5)
    counts = np.ceil(np.log(4 * shares) / np.log(0.6 * sizes)).clip(3, 1000)
    too_large = (0.1 * sizes**4 * (0.1 + 20 * sizes) > shares) | (30 * sizes**4 > greek_error)
    return np.where(too_large, counts, 0).astype(np.int64)


@lru_cache(maxsize=256)
def _rule(choice: tuple[int, ...]) -> Rule:
    """Return Gauss-Hermite nodes; and those of a finer rule, on which only the bound is taken."""

    def hermite(count: int) -> tuple[Floats, Floats]:
        return np.polynomial.hermite_e.hermegauss(count)

    def grid(axes: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        weights = reduce(
            np.multiply.outer, (axis_weights / axis_weights.sum() for _, axis_weights in axes), np.ones(1)
        ).ravel()
        kept = weights > 1e-16
        coordinates = np.meshgrid(*(scores for scores, _ in axes), indexing="ij")
        return weights[kept], np.column_stack([scores.ravel()[kept] for scores in coordinates])

    counts, wariness, rank = [count for count in choice[:NODE_FACTORS] if count], choice[-2], int(_RANKS[choice[-1]])
    if not counts:
        return Rule(np.ones((1, 2)), rank)
    finer_axes = [hermite(count + 2) for count in counts]
    if wariness:
        even = np.linspace(-7, 7, _EVEN_NODES[wariness])
        finer_axes[0] = even, np.exp(-(even**2) / 2)
    (weights, scores), (finer, finer_scores) = grid([*map(hermite, counts)]), grid(finer_axes)
    both = [np.column_stack([weights, 0 * weights, scores]), np.column_stack([0 * finer, finer, finer_scores])]
    return Rule(np.vstack(both), rank)
