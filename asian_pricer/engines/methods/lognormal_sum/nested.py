"""The convolution's recursion on sums of one price, straight from their tables."""

import math
from collections.abc import Iterator

import numpy as np

from asian_pricer.core.arrays import Flags, increments
from asian_pricer.engines.methods.convolution import (
    EVEN_ENOUGH,
    PROMISED_ACCURACY,
    price_from_recursion,
    run_recursions,
)
from asian_pricer.engines.methods.lognormal_sum.series import Trades
from asian_pricer.engines.methods.lognormal_sum.sum_tables import ClockRows, SumRows, Sums, TermRows
from asian_pricer.engines.methods.support import one_process_obstacle
from asian_pricer.model.problem import Problem

# Under `auto` the recursion prices every sum this short. It costs no more than nodes, and one trade needs no tables.
FEW_TERMS = 16


def price_if_short(problem: Problem) -> tuple[float, float] | None:
    """Return the price and error that the tables would give, by the same arithmetic; or None if they are needed."""
    times, underlying = problem.times, problem.underlyings[problem.used[0]]
    dividend_yield, strike = underlying.dividend_yield, problem.strike - sum(problem.accrued)
    is_short = 0 < len(times) <= FEW_TERMS and not (
        problem.terminal_share or problem.window or one_process_obstacle(problem)
    )
    is_flat = underlying.volatility.flat and not (dividend_yield and (problem.rate.pillars or dividend_yield.pillars))
    if not (is_short and is_flat and problem.sign and strike > 0 and problem.origin is None):
        return None
    drift = problem.rate.quotes[0] - dividend_yield.quotes[0] if dividend_yield else 0.0
    amounts = underlying.spot * np.exp(drift * times) * (underlying.share * problem.weights)
    steps = increments(underlying.volatility.quotes[0] ** 2 * times)
    listed, mean = steps.tolist(), np.add.reduceat(amounts, [0]).item()
    if not (min(listed) > EVEN_ENOUGH * max(listed) and min(amounts.tolist()) > 0 and math.isfinite(mean)):
        return None
    (outcome,) = run_recursions(np.array([len(steps)]), amounts, steps, np.array([strike / mean])).tolist()
    price, error = price_from_recursion(problem.sign, mean, strike, outcome)
    error = problem.discount * (error + 1e-14 * (problem.level + abs(problem.strike)))
    return (problem.discount * price, error) if error <= PROMISED_ACCURACY * problem.level else None


def nested_prices(sums: Sums, trades: Trades, wanted: Flags) -> Iterator[tuple[int, float, float]]:
    """Yield each trade's index, undiscounted price and error, except for those whose fixings would have to be
    merged.
    """
    if not len(indices := np.flatnonzero(wanted)):
        return
    layout, terms = SumRows(*sums.rows[trades.sum[indices]].T), TermRows(*sums.terms.T)
    ends = layout.terms.cumsum()
    starts = ends - layout.terms
    within = np.arange(ends[-1]) - starts.repeat(layout.terms)
    rows, clock_rows = (first.repeat(layout.terms) + within for first in (layout.first_term, layout.first_clock))
    amounts, variances = terms.amount[rows], terms.scale[rows] ** 2 * ClockRows(*sums.clocks.T).clock[clock_rows]
    steps = variances - np.concatenate([[0.0], variances[:-1]]) * (within > 0)
    strikes, means = -trades.constant[indices], np.add.reduceat(amounts, starts)
    even = np.minimum.reduceat(steps, starts) > EVEN_ENOUGH * np.maximum.reduceat(steps, starts)
    fit = even & (np.minimum.reduceat(amounts, starts) > 0) & (strikes > 0) & np.isfinite(means)
    if not fit.any():
        return
    kept, means, strikes = fit.repeat(layout.terms), means[fit], strikes[fit]
    outcomes = run_recursions(layout.terms[fit].cumsum(), amounts[kept], steps[kept], strikes / means)
    columns = (column.tolist() for column in (trades.sign[indices[fit]], means, strikes, outcomes))
    for index, (price, error) in zip(indices[fit].tolist(), map(price_from_recursion, *columns), strict=True):
        yield index, price, error
