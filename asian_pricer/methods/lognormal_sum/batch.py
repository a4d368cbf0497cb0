"""From problems to tables, and from the series' outcome to prices and Greeks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.methods.estimate import Estimate
from asian_pricer.methods.lognormal_sum.applicability import MOST_CELLS, MOST_TERMS_OF_ONE_PRICE
from asian_pricer.methods.lognormal_sum.refinement import Refinement
from asian_pricer.methods.lognormal_sum.series import Trades
from asian_pricer.methods.lognormal_sum.struck import at_strikes
from asian_pricer.methods.lognormal_sum.tables import SumRows, Sums, discount_by_age
from asian_pricer.problem import Problem
from asian_pricer.problem.continuous import limit_of_schedules
from asian_pricer.problem.smile_reading import Reading, at_its_strike

ONE_PRICE_ACCURACY, ACCURACY = 1e-8, 1e-7


class Priced(NamedTuple):
    """By trade; but the last three are by trade and used underlying, from each trade's `first`."""

    price: Floats
    error: Floats
    allowed: Floats  # the error that is promised
    doubt: Floats
    recurred: Flags  # the price is by convolution
    converged: Flags
    theta: Floats
    rho: Floats
    dividend_rho: Floats
    first: Ints
    delta: Floats
    gamma: Floats
    vega: Floats

    def accurate(self) -> Flags:
        return (self.converged | (self.error <= self.allowed)) & np.isfinite(self.price)


class Batch(NamedTuple):
    """Each trade is one of the problems, with its own sign and strike, and perhaps a row of `Quotes`."""

    problems: Sequence[Problem]
    which: Ints
    signs: Floats
    strikes: Floats
    quotes: Floats | None = None
    auto: Flags | None = None  # by problem, whether the price may be by convolution

    def reading_smiles(self) -> Iterator[tuple[int, Ints]]:
        """Each problem whose volatilities rest on the strike, with the places of its trades."""
        for at, problem in enumerate(self.problems):
            if problem.reads_smile:
                yield at, np.flatnonzero(self.which == at)


def price_all(batch: Batch, *, greeks: bool, strictness: float = 1.0) -> Priced:
    """Aim for `strictness` times the promised accuracy. A trade's error may still be more than is allowed."""
    problems, which = batch.problems, batch.which
    if not (continuous := [place for place, problem in enumerate(problems) if problem.window]):
        return _discrete(batch, greeks, strictness)
    priced = _discrete(batch._replace(problems=[problem.discretised(1) for problem in problems]), greeks, strictness)
    for trade in np.flatnonzero(np.isin(which, continuous)).tolist():
        own = at_its_strike(replace(problems[which[trade]], strike=batch.strikes[trade]))
        _continuous(own, batch.signs[trade], batch.strikes[trade], priced, trade, greeks)
    return priced


def estimates(problems: Sequence[Problem], strictness: float) -> list[Estimate]:
    """Of each as it stands. An error is infinite where the series does not converge."""
    signs, strikes = np.array([(problem.sign, problem.strike) for problem in problems]).T.copy()
    found = price_all(Batch(problems, np.arange(len(problems)), signs, strikes), greeks=False, strictness=strictness)
    return [
        *map(
            Estimate,
            found.price.tolist(),
            np.where(np.isfinite(found.price + found.error), found.error, np.inf).tolist(),
        )
    ]


def _continuous(problem: Problem, sign: float, strike: float, into: Priced, trade: int, greeks: bool) -> None:
    """Every Greek is the limit of the schedules' own, theta too: what fixes meanwhile is in their drift."""
    errors, buckets = [], slice(into.first[trade], into.first[trade] + len(problem.used))

    def level(schedule: Problem) -> Floats:
        one = _discrete(Batch([schedule], np.zeros(1, np.int64), np.array([sign]), np.array([strike])), greeks, 0.4)
        errors.append(float(one.error[0]))
        into.doubt[trade] = one.doubt[0]
        return np.concatenate([one.price, one.theta, one.rho, one.dividend_rho, one.delta, one.gamma, one.vega])

    limit = limit_of_schedules(problem, level, into.allowed[trade] / 100, MOST_CELLS, judged=slice(1))
    into.price[trade], into.theta[trade], into.rho[trade], into.dividend_rho[trade], *by_bucket = limit.value
    into.price[trade], into.error[trade] = max(into.price[trade], 0.0), limit.error + 2 * max(errors[-2:])
    into.converged[trade] = False  # its error alone decides
    into.delta[buckets], into.gamma[buckets], into.vega[buckets] = np.reshape(by_bucket, (3, -1))


def _discrete(batch: Batch, greeks: bool, strictness: float = 1.0) -> Priced:
    problems, which, signs, strikes, quotes, auto = batch
    sums, sum_of = Sums.of(problems, slopes=greeks), which
    by_problem = [(p.average_share * sum(p.accrued), p.discount, p.level, p.single, p.payment) for p in problems]
    constants, discounts, levels, single, payments = np.array(by_problem)[which].T
    spots, rates, struck = np.ones(len(which)), np.zeros(len(which)), []
    if quotes is not None:
        (spots, _, rates, _, stretches), sums, sum_of = quotes.T, sums.requoted(which, quotes), np.arange(len(which))
        payments, levels = payments * stretches, levels * spots
        discounts = discounts * np.exp(-rates * payments)
    for at, places in batch.reading_smiles():
        if (strikes[places] != problems[at].strike).any():
            struck.append((at, places, problems[at], Reading.of(problems[at], strikes[places])))
    if struck:
        sums, sum_of = at_strikes(sums, sum_of, struck)
    buckets = SumRows(*sums.sums.T).buckets[sum_of]
    first = buckets.cumsum() - buckets
    by_bucket = np.zeros((first[-1] + buckets[-1], 3))
    allowed = np.where(single, ONE_PRICE_ACCURACY, ACCURACY) * levels
    trades, has_rival = (
        Trades(sum_of, signs, constants - strikes, first),
        (single > 0) & (auto is not None and auto[which]),
    )
    attempts = Refinement(sums, trades, has_rival, by_bucket if greeks else None)
    nests = np.array([not p.terminal_share and len(p.times) <= MOST_TERMS_OF_ONE_PRICE for p in problems])
    may_recur = has_rival & nests[which]
    found, recurred, converged = attempts.until_accurate(
        allowed * strictness / np.maximum(discounts, 1e-100), may_recur
    )
    price = discounts * np.maximum(found.price, 0.0)
    rounding = 1e-14 * (levels + np.abs(strikes)) * (found.slope > 0)
    error = np.where(discounts > 0, discounts * (found.error + rounding), 0.0)
    theta, rho, dividend_rho = found.theta, found.rho, found.dividend_rho
    delta, gamma, vega = by_bucket.T
    if greeks:
        by_age = np.array([*map(discount_by_age, problems)])[which] + rates * (payments > 0)
        theta, rho = discounts * theta + by_age * price + 0.0, discounts * rho - payments * price + 0.0
        dividend_rho = discounts * dividend_rho + 0.0
        # A relative option that has yet to set its initial prices does not move with the spots.
        per_spot = [[(p.origin is None) / p.underlyings[index].spot for index in p.used] for p in problems]
        owner, counts = np.arange(len(which)).repeat(buckets), np.array([*map(len, per_spot)])
        places = ((counts.cumsum() - counts)[which] - first)[owner] + np.arange(len(owner))
        per = np.array([*chain.from_iterable(per_spot)])[places] / spots[owner]
        delta, gamma, vega = np.array([delta * per, gamma * per**2, vega]) * discounts[owner] + 0.0
    return Priced(
        price, error, allowed, found.doubt, recurred, converged, theta, rho, dividend_rho, first, delta, gamma, vega
    )
