"""Prices and Greeks of many sums of lognormals, from the series' outcome."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import expand_ranges, starts_of
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.engines.methods.lognormal_sum.applicability import MOST_CELLS, MOST_TERMS_OF_ONE_PRICE
from asian_pricer.engines.methods.lognormal_sum.bound_engines import cpu_bounds
from asian_pricer.engines.methods.lognormal_sum.corrected_bound import BoundBatch, LegRows
from asian_pricer.engines.methods.lognormal_sum.linear import price_forwards
from asian_pricer.engines.methods.lognormal_sum.nested import FEW_TERMS
from asian_pricer.engines.methods.lognormal_sum.refinement import Refinement
from asian_pricer.engines.methods.lognormal_sum.series import Outcome, Trades
from asian_pricer.engines.methods.lognormal_sum.sum_tables import Sums, discount_by_age
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.continuous import limit_of_schedules

ONE_PRICE_ACCURACY, ACCURACY = 1e-8, 1e-7
_WIDEST_WINDOW = 0.02  # in variance. Beyond it the linear-time price seldom has that accuracy


class Settlement(NamedTuple):
    """The figures that turn each sum's undiscounted payoff into a price."""

    constant: Floats  # what past fixings add to it
    discount: Floats
    discount_by_age: Floats  # the slope of the discount factor's log as time passes
    payment: Floats
    discounted_years: Floats
    level: Floats  # the size of the price, against which its error is measured
    nests: Floats  # 1 if it is a short average of one price, which the convolution's recursion can take


class SumTable(NamedTuple):
    """A table of discrete problems, without their signs and strikes."""

    tables: Sums
    settlement: Floats  # a row for each field of Settlement
    per_spot: Floats  # by sum and underlying: the slope of its log price in its quote
    per_volatility: Floats  # the same, of its volatility

    @classmethod
    def of(cls, problems: Sequence[Problem], *, slopes: bool) -> "SumTable":
        """Build the table of discrete problems. With `slopes`, it also serves their Greeks."""
        rows = [
            (
                problem.average_share * sum(problem.accrued),
                problem.discount,
                discount_by_age(problem.rate, problem.discounted_years),
                problem.payment,
                problem.discounted_years,
                problem.level,
                not problem.terminal_share and len(problem.times) <= MOST_TERMS_OF_ONE_PRICE,
            )
            for problem in problems
        ]
        # A relative option that has yet to set its initial prices does not move with the spots.
        read = [(problem.origin is None, problem.underlyings[index]) for problem in problems for index in problem.used]
        per_spot = [moves * underlying.price_slope / (underlying.spot or 1.0) for moves, underlying in read]
        per_volatility = np.array([underlying.volatility_slope for _, underlying in read])
        return cls(Sums.of(problems, slopes=slopes), np.array(rows).T, np.array(per_spot), per_volatility)

    def bucket_rows(self, which: Ints) -> Ints:
        """Return the rows of `per_spot` that belong to these sums."""
        buckets = self.tables.layout.buckets
        return expand_ranges(starts_of(buckets)[which], buckets[which])

    def take(self, which: Ints) -> "SumTable":
        rows = self.bucket_rows(which)
        return SumTable(
            self.tables.take(which), self.settlement[:, which], self.per_spot[rows], self.per_volatility[rows]
        )

    @classmethod
    def join(cls, parts: Sequence["SumTable"]) -> "SumTable":
        if len(parts) == 1:
            return parts[0]
        sums, settlements, *by_bucket = zip(*parts, strict=True)
        return cls(Sums.join(sums), np.hstack(settlements), *map(np.concatenate, by_bucket))


class Options(NamedTuple):
    """A table of options, each written on one sum of a SumTable."""

    sum: Ints
    sign: Floats  # 1 for a call, -1 for a put, and 0 for a swap or a future
    strike: Floats
    auto: Flags  # whether its price may come from the convolution


class SeriesPrices(NamedTuple):
    """The prices and Greeks by option.

    The last three fields are by option and underlying, from each option's `first`.
    """

    price: Floats
    error: Floats
    allowed: Floats  # the error that is promised
    greek_error: Floats  # about the relative error of the Greeks
    recurred: Flags  # the price is by convolution
    converged: Flags
    theta: Floats
    rho: Floats
    dividend_rho: Floats
    first: Ints
    delta: Floats
    gamma: Floats
    vega: Floats


def price_sums(
    table: SumTable, options: Options, *, greeks: bool, strictness: float = 1.0, accuracy: float | None = None
) -> SeriesPrices:
    """Aim for `strictness` times the accuracy, which is a share of the price level and by default the promised one.

    An option that is not `converged` needs another method.
    """
    constants, discounts, by_age, _, payments, levels, nests = Settlement(*table.settlement[:, options.sum])
    buckets = table.tables.layout.buckets[options.sum]
    first, single = starts_of(buckets), buckets == 1
    by_bucket = np.zeros((first[-1] + buckets[-1], 3))
    allowed, has_rival = (accuracy or np.where(single, ONE_PRICE_ACCURACY, ACCURACY)) * levels, single & options.auto
    trades = Trades(options.sum, options.sign, constants - options.strike, first)
    aim = allowed * strictness / np.maximum(discounts, 1e-100)
    bounds, errors = _corrected_bounds(table.tables, trades, strictness == 1 and not accuracy)
    is_bound = errors <= aim  # with Greeks too, so that asking for them never moves a price
    outcome, recurred, converged = _run(
        table.tables, trades, has_rival, nests > 0, aim, by_bucket if greeks else None, is_bound & (not greeks)
    )
    outcome = outcome._replace(
        price=np.where(is_bound, bounds, outcome.price), error=np.where(is_bound, errors, outcome.error)
    )
    recurred = recurred & ~is_bound
    price = discounts * np.where(options.sign, np.maximum(outcome.price, 0.0), outcome.price)
    rounding = 1e-14 * (levels + np.abs(options.strike)) * (outcome.slope > 0) * ~is_bound
    error = np.where(discounts > 0, discounts * (outcome.error + rounding), 0.0)
    converged = (converged | (error <= allowed)) & np.isfinite(price)
    theta, rho, dividend_rho = outcome.theta, outcome.rho, outcome.dividend_rho
    delta, gamma, vega = by_bucket.T
    if greeks:
        theta, rho = discounts * theta + by_age * price + 0.0, discounts * rho - payments * price + 0.0
        dividend_rho = discounts * dividend_rho + 0.0
        rows = table.bucket_rows(options.sum)
        per_spot, vega = table.per_spot[rows], vega * table.per_volatility[rows]
        delta, gamma, vega = np.array([delta * per_spot, gamma * per_spot**2, vega]) * discounts.repeat(buckets) + 0.0
    return SeriesPrices(
        price,
        error,
        allowed,
        outcome.greek_error,
        recurred,
        converged,
        theta,
        rho,
        dividend_rho,
        first,
        delta,
        gamma,
        vega,
    )


def _corrected_bounds(sums: Sums, trades: Trades, wanted: bool) -> Floats:
    """Return the linear-time prices and their errors, which are infinite where it was not tried."""
    figures = np.full((len(trades.sum), 2), np.inf)
    tried = np.flatnonzero((sums.layout.terms[trades.sum] > FEW_TERMS) & (trades.sign != 0)) if wanted else ()
    if len(tried):
        order = np.asarray(tried)[trades.sum[tried].argsort(kind="stable")]  # legs on one sum run side by side
        legs = np.zeros((len(order), len(LegRows._fields)))
        rows = LegRows(*legs.T)
        rows.sum[:], rows.sign[:], rows.constant[:] = trades.sum[order], trades.sign[order], trades.constant[order]
        figures[order] = cpu_bounds().bound_prices(BoundBatch(sums, legs, widest_window=_WIDEST_WINDOW))[:, 0]
    return figures.T


def _run(
    sums: Sums, trades: Trades, has_rival: Flags, nests: Flags, aim: Floats, by_bucket: Floats | None, skipped: Flags
) -> tuple[Outcome, Flags, Flags]:
    if (optional := (trades.sign != 0) & ~skipped).all():
        return Refinement(sums, trades, has_rival, by_bucket).until_accurate(aim, has_rival & nests)
    outcomes, recurred, converged = np.zeros((len(Outcome._fields), len(aim))), np.zeros(len(aim), bool), ~optional
    if (linear := trades.sign == 0).any():
        outcomes[:, linear] = price_forwards(sums, Trades._make(column[linear] for column in trades), by_bucket)
    if optional.any():
        chosen = Trades._make(column[optional] for column in trades)
        outcomes[:, optional], recurred[optional], converged[optional] = _run(
            sums, chosen, has_rival[optional], nests[optional], aim[optional], by_bucket, skipped[optional]
        )
    return Outcome(*outcomes), recurred, converged


def price_problems(
    problems: Sequence[Problem], *, greeks: bool, auto: Sequence[bool] | bool = False, strictness: float = 1.0
) -> SeriesPrices:
    """Price each problem as it stands, whether its average is discrete or continuous."""
    table = SumTable.of([problem.discretise(1) for problem in problems], slopes=greeks)
    signs, strikes = np.array([(problem.sign, problem.strike) for problem in problems]).T
    options = Options(np.arange(len(problems)), signs, strikes, np.full(len(problems), auto))
    prices = price_sums(table, options, greeks=greeks, strictness=strictness)
    for index, problem in enumerate(problems):
        if problem.window:
            _price_continuous(problem, prices, index, greeks)
    return prices


def estimates(problems: Sequence[Problem], strictness: float) -> list[Estimate]:
    """Return an infinite error where the series does not converge."""
    prices = price_problems(problems, greeks=False, strictness=strictness)
    errors = np.where(np.isfinite(prices.price + prices.error), prices.error, np.inf)
    return [*map(Estimate, prices.price.tolist(), errors.tolist())]


def _price_continuous(problem: Problem, into: SeriesPrices, index: int, greeks: bool) -> None:
    """Write the price and the Greeks of a continuous average into a table of prices.

    Every Greek is the limit of the schedules' own, theta too: what fixes meanwhile is in their drift.
    """
    errors, buckets = [], slice(into.first[index], into.first[index] + len(problem.used))

    def figures_of(schedule: Problem) -> Floats:
        one = price_problems([schedule], greeks=greeks, strictness=0.4)
        errors.append(float(one.error[0]))
        into.greek_error[index] = one.greek_error[0]
        return np.concatenate([one.price, one.theta, one.rho, one.dividend_rho, one.delta, one.gamma, one.vega])

    limit = limit_of_schedules(problem, figures_of, into.allowed[index] / 100, MOST_CELLS, judged=slice(1))
    price, into.theta[index], into.rho[index], into.dividend_rho[index], *by_bucket = limit.value
    into.price[index], into.error[index] = (
        max(price, 0.0) if problem.sign else price,
        limit.error + 2 * max(errors[-2:]),
    )
    into.converged[index], into.recurred[index] = into.error[index] <= into.allowed[index] and np.isfinite(price), False
    into.delta[buckets], into.gamma[buckets], into.vega[buckets] = np.reshape(by_bucket, (3, -1))
