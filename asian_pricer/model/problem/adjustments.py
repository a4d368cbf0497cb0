"""Terms that only change a problem's amounts and covariances, worked into those."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from asian_pricer.core.arrays import Floats, increments
from asian_pricer.core.cached import copy_with
from asian_pricer.core.curve import TermStructure
from asian_pricer.model.problem.problem import ConversionTerms, Problem, Underlying
from asian_pricer.model.problem.smile_reading import read_smiles_at_strike

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def apply_adjustments(written: Problem) -> Problem:
    """Return the plain problem that has the same price."""
    problem = written
    if written.payment >= 0:
        if any(
            0 < ex_date <= written.expiry + 1e-12 and amount
            for underlying in written.underlyings
            for ex_date, amount in underlying.dividends
        ):
            problem = _in_escrow(problem)
        if written.conversion:
            problem = _apply_conversion(problem, written.conversion)
        if written.pays == "base":
            problem = _in_the_base_currency(problem)
    return written if problem is written else copy_with(problem, written=written)


def rewrite_problem(problem: Problem, change: Callable[[Problem], Problem]) -> Problem:
    """Change a problem as it was written, and adjust it again."""
    if problem.written is None:
        return change(problem)
    return apply_adjustments(change(copy_with(problem.written, sign=problem.sign, strike=problem.strike)))


def with_strike(problem: Problem, sign: float, strike: float) -> Problem:
    problem = copy_with(problem, sign=sign, strike=strike)
    return rewrite_problem(problem, read_smiles_at_strike) if (problem.written or problem).reads_smile else problem


def escrow(problem: Problem, index: int, times: Floats) -> Floats:
    """Return the value at each time of an underlying's dividends that are later, up to expiry."""
    due = [dividend for dividend in problem.underlyings[index].dividends if 0 < dividend[0] <= problem.expiry + 1e-12]
    when, amounts = np.reshape(due, (-1, 2)).T
    values: Floats = (times[:, None] < when - 1e-12) @ (amounts * np.exp(-problem.rate.accrual(when)))
    return values * np.exp(problem.rate.accrual(times))


def forwards_with_dividends(written: Problem, index: int, times: Floats) -> Floats:
    """Return the forwards of a spot that pays cash dividends."""
    underlying, growth = written.underlyings[index], np.exp(written.log_growth(index, times))
    if not underlying.dividends:
        return underlying.spot * growth
    forwards: Floats = (underlying.spot - escrow(written, index, np.zeros(1))) * growth + escrow(written, index, times)
    return forwards


def _in_escrow(problem: Problem) -> Problem:
    """Return the problem with its cash dividends taken out of the spots.

    What is in escrow is certain, so its part of the average is as good as fixed.
    """
    underlyings, certain = list(problem.underlyings), 0.0
    for index, times, weights in [] if problem.window else problem.runs():
        certain += underlyings[index].share * float(weights @ escrow(problem, index, times))
    for index in problem.used:
        if problem.window:
            start, end = problem.window
            edges = np.unique(
                np.clip(
                    [start, end, *problem.rate.pillars, *(ex_date for ex_date, _ in underlyings[index].dividends)],
                    start,
                    end,
                )
            )
            times = edges[:-1, None] + np.outer(np.diff(edges), (_NODES + 1) / 2)
            mean = np.outer(np.diff(edges) / (end - start), _WEIGHTS / 2).ravel() @ escrow(
                problem, index, times.ravel()
            )
            certain += underlyings[index].share * (1 - problem.accrued_weight) * float(mean)
        underlyings[index] = replace(
            underlyings[index],
            spot=underlyings[index].spot - float(escrow(problem, index, np.zeros(1))[0]),
            dividends=(),
        )
    return copy_with(problem, underlyings=tuple(underlyings), accrued=(problem.accrued[0] + certain,))


def _apply_conversion(problem: Problem, conversion: ConversionTerms) -> Problem:
    """Apply a currency conversion (Reiner 1992, "Quanto mechanics").

    Converted daily, each price times the rate is one more lognormal.
    """
    underlyings, exchange, correlation = (
        list(problem.underlyings),
        problem.underlyings[conversion.rate],
        problem.correlation,
    )
    assert correlation is not None
    assert exchange.dividend_yield is not None
    knots, with_rate = _knots(problem), correlation[conversion.rate]
    theirs, foreign = exchange.volatility.variance(knots), exchange.dividend_yield.accrual(knots)
    for index in problem.used:
        converted = underlyings[index]
        ours = converted.volatility.variance(knots)
        shared = with_rate[index] * np.sqrt((increments(ours) * increments(theirs)).clip(0)).cumsum()
        # In its own currency a future is as a spot whose yield is that currency's rate.
        yields = foreign if converted.dividend_yield is None else converted.dividend_yield.accrual(knots)
        if conversion.daily:
            volatility = _curve(knots, np.maximum(ours + theirs + 2 * shared, 0.0), 2)
            underlyings[index] = replace(
                converted,
                spot=converted.spot * exchange.spot,
                volatility=volatility,
                dividend_yield=_curve(knots, yields),
            )
        else:
            underlyings[index] = replace(
                converted, dividend_yield=_curve(knots, problem.rate.accrual(knots) - foreign + yields + shared)
            )
    if conversion.daily and not problem.single:  # every volatility is flat
        mixes = np.diag([underlying.volatility.quotes[0] for underlying in problem.underlyings])
        mixes[:, conversion.rate] = exchange.volatility.quotes[0]
        covariance = mixes @ correlation @ mixes.T
        deviations = np.sqrt(covariance.diagonal().clip(1e-300))
        correlation = (covariance / np.outer(deviations, deviations)).clip(-1, 1)
        np.fill_diagonal(correlation, 1.0)
    return copy_with(problem, underlyings=tuple(underlyings), correlation=correlation, conversion=None)


def _in_the_base_currency(problem: Problem) -> Problem:
    """Return the problem as it is priced in the base currency.

    In its measure the rate drifts faster by its variance, and the yield discounts (Garman and Kohlhagen 1983).
    """
    (underlying,), knots = problem.underlyings, _knots(problem)
    base_rate = underlying.dividend_yield or problem.rate  # a forward has no drift, so its two rates are the same
    yields = 2 * base_rate.accrual(knots) - problem.rate.accrual(knots) - underlying.volatility.variance(knots)
    converted: Underlying = replace(underlying, dividend_yield=_curve(knots, yields), smiles=())
    return copy_with(problem, underlyings=(converted,), rate=base_rate)


def _knots(problem: Problem) -> Floats:
    """Return the times between which every accrual is a straight line, or under mean reversion nearly one."""
    horizon = max(problem.payment, 1e-6)
    bends = [time for time in problem.pillars() if 0 < time < horizon]
    reverts = any(problem.underlyings[index].volatility.reversion for index in problem.used)
    knots = np.unique([*bends, horizon, *([*np.linspace(0, horizon, 513), *problem.times] if reverts else ())])
    return knots[knots > 0]


def _curve(knots: Floats, accruals: Floats, power: int = 1) -> TermStructure:
    """Return the curve that has these accruals at the knots. `power` is 2 for a volatility."""
    quotes = tuple(((accruals / knots) ** (1 / power)).tolist())
    return (
        TermStructure(quotes)
        if len(knots) == 1
        else TermStructure(quotes, tuple(knots.tolist()), (False,) * len(knots))
    )
