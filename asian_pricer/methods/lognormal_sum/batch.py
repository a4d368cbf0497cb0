"""Runs the series over many trades, and again with more nodes on those whose error is too large."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asian_pricer.common.arrays import Floats, Ints
from asian_pricer.methods.compiled import compiled_loops
from asian_pricer.methods.lognormal_sum.reach import MOST_CELLS
from asian_pricer.methods.lognormal_sum.series import OUTCOME_COLUMNS, Outcome, Rule, Trades, sum_series
from asian_pricer.methods.lognormal_sum.tables import SumRows, Sums, discount_by_age
from asian_pricer.problem import Problem
from asian_pricer.problem.continuous import limit_of_schedules

ONE_PRICE_ACCURACY, ACCURACY = 1e-8, 1e-7
MOST_DOUBT = (
    5e-5  # of the Greeks. More nodes are taken for it whether or not they are wanted, so they do not move the price
)
_LOW_RANK = 4
_NEXT_RANK = {4: 10, 10: 24, 24: 24}
_MOST_NODES_A_FACTOR = 24
# In nodes times pairs of terms: about what the method that would take over costs.
_MOST_WORK = {ONE_PRICE_ACCURACY: 2e5, ACCURACY: 2e8}
_AIMS = (1.0, 1 / 30, 1 / 1000)  # of the allowed error, for each further attempt


class Priced(NamedTuple):
    """By trade; but the last three are by trade and used underlying, from each trade's `first`."""

    price: Floats
    error: Floats
    allowed: Floats  # the error that is promised
    doubt: Floats
    theta: Floats
    rho: Floats
    dividend_rho: Floats
    first: Ints
    delta: Floats
    gamma: Floats
    vega: Floats


def price_all(problems: Sequence[Problem], which: Ints, signs: Floats, strikes: Floats, *, greeks: bool) -> Priced:
    """Each trade is one of the problems, with its own sign and strike. Its error may be more than is allowed."""
    continuous = [place for place, problem in enumerate(problems) if problem.window]
    if not continuous:
        return _discrete(problems, which, signs, strikes, greeks)
    stand_ins = [problem.discretised(1) for problem in problems]
    priced = _discrete(stand_ins, which, signs, strikes, greeks)
    for trade in np.flatnonzero(np.isin(which, continuous)).tolist():
        _continuous(problems[which[trade]], signs[trade], strikes[trade], priced, trade, greeks)
    return priced


def _continuous(problem: Problem, sign: float, strike: float, into: Priced, trade: int, greeks: bool) -> None:
    """Every Greek is the limit of the schedules' own, theta too: what fixes meanwhile is in their drift."""
    errors, buckets = [], slice(into.first[trade], into.first[trade] + len(problem.used))

    def level(schedule: Problem) -> Floats:
        one = _discrete([schedule], np.zeros(1, np.int64), np.array([sign]), np.array([strike]), greeks, 0.4)
        errors.append(float(one.error[0]))
        into.doubt[trade] = one.doubt[0]
        return np.concatenate([one.price, one.theta, one.rho, one.dividend_rho, one.delta, one.gamma, one.vega])

    limit = limit_of_schedules(problem, level, into.allowed[trade] / 100, MOST_CELLS, judged=slice(1))
    into.price[trade], into.theta[trade], into.rho[trade], into.dividend_rho[trade], *by_bucket = limit.value
    into.price[trade], into.error[trade] = max(into.price[trade], 0.0), limit.error + 2 * max(errors[-2:])
    into.delta[buckets], into.gamma[buckets], into.vega[buckets] = np.reshape(by_bucket, (3, -1))


def _discrete(
    problems: Sequence[Problem], which: Ints, signs: Floats, strikes: Floats, greeks: bool, strictness: float = 1.0
) -> Priced:
    sums = Sums.of(problems, slopes=greeks)
    by_problem = [(p.average_share * sum(p.accrued), p.discount, p.level, p.single) for p in problems]
    constants, discounts, levels, single = np.array(by_problem)[which].T
    layout = SumRows(*sums.sums[which].T)
    first = layout.buckets.cumsum() - layout.buckets
    trades = Trades(which, signs, constants - strikes, first)
    by_bucket = np.zeros((first[-1] + layout.buckets[-1], 3))
    accuracies = np.where(single, ONE_PRICE_ACCURACY, ACCURACY)
    allowed = accuracies * levels * strictness / np.maximum(discounts, 1e-100)
    found = _until_accurate(sums, trades, allowed, accuracies, by_bucket if greeks else None)
    price = discounts * np.maximum(found.price, 0.0)
    error = np.where(
        discounts > 0, discounts * (found.error + 1e-14 * (levels + np.abs(strikes)) * (found.slope > 0)), 0.0
    )
    theta, rho, dividend_rho = (discounts * slope for slope in (found.theta, found.rho, found.dividend_rho))
    delta, gamma, vega = by_bucket.T
    if greeks:
        by_age, payments = np.array([(discount_by_age(p), max(p.payment, 0.0)) for p in problems])[which].T
        theta, rho = theta + by_age * price, rho - payments * price
        # A relative option that has yet to set its initial prices does not move with the spots.
        per_spot = np.array([(p.origin is None) / p.underlyings[index].spot for p in problems for index in p.used])
        owner, own_first = np.arange(len(which)).repeat(layout.buckets), SumRows(*sums.sums.T).buckets
        per_spot = per_spot[((own_first.cumsum() - own_first)[which] - first)[owner] + np.arange(len(owner))]
        delta, gamma, vega = np.array([delta * per_spot, gamma * per_spot**2, vega]) * discounts[owner] + 0.0
    return Priced(
        price,
        error,
        accuracies * levels,
        found.doubt,
        theta + 0.0,
        rho + 0.0,
        dividend_rho + 0.0,
        first,
        delta,
        gamma,
        vega,
    )


def _until_accurate(
    sums: Sums, trades: Trades, allowed: Floats, accuracies: Floats, by_bucket: Floats | None
) -> Outcome:
    """Each trade ends with its last attempt."""
    loops, terms = compiled_loops(), SumRows(*sums.sums.T).terms[trades.sum]
    series, outcomes = loops.sum_series if loops else sum_series, np.empty((len(allowed), OUTCOME_COLUMNS))
    found = Outcome(*outcomes.T[: len(Outcome._fields)])

    def attempt(rule: Rule, places: Ints) -> None:
        places = places[terms[places].argsort(kind="stable")]  # trades of one size run side by side
        own = np.empty((len(places), OUTCOME_COLUMNS))
        series(sums, Trades._make(column[places] for column in trades), rule, own, by_bucket)
        outcomes[places] = own

    def missing() -> NDArray[np.bool_]:
        return ~((found.error <= allowed) & (found.doubt <= MOST_DOUBT))

    attempt(_rule((), _LOW_RANK), np.arange(len(allowed)))
    if not missing().any():
        return found
    sizes, shares = outcomes[:, len(Outcome._fields) :].copy(), allowed / np.maximum(found.slope, 1e-300)
    tried: dict[int, tuple[tuple[int, ...], int]] = {}
    for aim in _AIMS:
        (pending,) = np.nonzero(missing() & np.isfinite(sizes).all(axis=1) & (sizes.max(axis=1) > 0))
        counts = _node_counts(
            sizes[pending], shares[pending, None], found.doubt[pending, None] > MOST_DOUBT, aim
        ).tolist()
        groups = defaultdict(list)
        for place, own in zip(pending.tolist(), counts, strict=True):
            before = tried.get(place, ((), _LOW_RANK))
            settled = aim < _AIMS[0] or not own[0]  # else the nodes will take what is unexplained
            rank = _NEXT_RANK[before[1]] if settled and found.unexplained[place] > found.error[place] / 2 else before[1]
            choice = tuple(count for count in own if count), rank
            work = math.prod(choice[0]) * (terms[place] ** 2 + 20 * terms[place] * rank)
            if choice != before and max(own) <= _MOST_NODES_A_FACTOR and work <= _MOST_WORK[accuracies[place]]:
                tried[place] = choice
                groups[choice].append(place)
        for choice, places in groups.items():
            attempt(_rule(*choice), np.array(places))
    # Two rules can agree by chance, and their gap is all that tells of the nodes' error.
    with_nodes = [place for place, (counts_used, _) in tried.items() if counts_used]
    found.error[with_nodes] = np.maximum(found.error[with_nodes], allowed[with_nodes] / 5)
    return found


def _node_counts(sizes: Floats, shares: Floats, doubted: NDArray[np.bool_], aim: float) -> Ints:
    """For each factor, so that it costs about this share of the slope; 0 where the series can take it."""
    sizes = np.maximum.accumulate(sizes[:, ::-1], axis=1)[:, ::-1].clip(
        1e-9, 1.5
    )  # they are found only roughly in order
    counts = np.ceil(np.log(4 * aim * shares) / np.log(0.6 * sizes)).clip(3, 1000)
    too_large = (0.1 * sizes**4 * (0.1 + 20 * sizes) > aim * shares) | (doubted & (30 * sizes**4 > aim * MOST_DOUBT))
    return np.where(too_large, counts, 0).astype(np.int64)


@lru_cache(maxsize=256)
def _rule(counts: tuple[int, ...], rank: int) -> Rule:
    """Gauss-Hermite nodes; and those of a finer rule, on which only the bound is taken."""

    def grid(sizes: Sequence[int]) -> tuple[Floats, Floats]:
        axes = [np.polynomial.hermite_e.hermegauss(size) for size in sizes]
        weights = reduce(np.multiply.outer, (own / own.sum() for _, own in axes), np.ones(1)).ravel()
        kept = weights > 1e-16
        return weights[kept], np.array([*product(*(scores for scores, _ in axes))])[kept]

    if not counts:
        return Rule(np.ones((1, 2)), rank)
    (weights, scores), (finer, finer_scores) = grid(counts), grid([count + 2 for count in counts])
    both = [np.column_stack([weights, 0 * weights, scores]), np.column_stack([0 * finer, finer, finer_scores])]
    return Rule(np.vstack(both), rank)
