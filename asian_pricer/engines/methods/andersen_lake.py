"""An American option on a future, from the integral equation of its exercise boundary.

Andersen, Lake and Offengenden (2016), "High-performance American option pricing", with their fixed point A. A call on
a future is a put with the price and the strike exchanged, and the boundary of a put is proportional to its strike, so
one boundary serves every strike and type.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtr

from asian_pricer.core.arrays import Floats, increments
from asian_pricer.core.black import ROOT_TWO_PI, black
from asian_pricer.core.curve import TermStructure
from asian_pricer.engines.greeks.finite_differences import Repricing
from asian_pricer.engines.greeks.stencils import BumpSizes
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.model.problem import Problem
from asian_pricer.schema.method import Method

_NODES, _ITERATIONS = 12, 8
_ERROR, _ERROR_A_BEND_OF_RATES = 2e-6, 0.01  # of the price level; and of the price, for each unit of rate times years
_BUMPS = BumpSizes(spot=0.004, other=4e-3)
_MOST_RATE_TIMES_YEARS, _MOST_VARIANCE, _LEAST_VARIANCE = 0.5, 4.0, 1e-8
_MOST_BEND_OF_RATES = 0.015  # a jump in forward rates puts a kink in the boundary, which a polynomial cannot follow
_LEAST_RATE = 1e-3  # the bump for rho must leave the rate positive
# Chebyshev nodes in the root of the share of the time that is left. The boundary at expiry is the strike.
_ROOTS = (1 - np.cos(np.pi * np.arange(_NODES + 1) / _NODES)) / 2


def _quadrature(count: int, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """Return, for integrals over what is left after each share of the time, the shares waited and their weights, and
    the matrix that interpolates the boundary there. The substitution sin^2 removes the roots at both ends.
    """
    points, weights = np.polynomial.legendre.leggauss(count)
    angles = np.pi * (points + 1) / 4
    waits = np.outer(shares, np.sin(angles) ** 2)
    vandermonde = np.polynomial.chebyshev.chebvander
    basis = vandermonde(2 * np.sqrt(shares[:, None] - waits).ravel() - 1, _NODES)
    interpolation = basis @ np.linalg.inv(vandermonde(2 * _ROOTS - 1, _NODES))
    return waits, np.outer(shares, weights * np.sin(2 * angles) * np.pi / 4), interpolation[:, 1:]


_OF_THE_BOUNDARY, _OF_THE_PRICE = _quadrature(20, _ROOTS[1:] ** 2), _quadrature(64, np.ones(1))


def obstacle(problem: Problem) -> str | None:
    """Return what keeps this method from pricing a problem, or None."""
    underlying, years = problem.underlyings[problem.used[0]], problem.expiry
    if not problem.single or underlying.dividend_yield or problem.written or underlying.share <= 0:
        return "anything but one future"
    if problem.window != (0.0, years) or not underlying.volatility.flat:
        return "exercise on given dates, or a volatility that changes with time"
    if not _LEAST_VARIANCE < underlying.volatility.at(years, 2) < _MOST_VARIANCE:
        return "so low or so high a variance"
    if _forward_rates(problem).min() < _LEAST_RATE or problem.rate.at(years) > _MOST_RATE_TIMES_YEARS:
        return "so low or so high a rate"
    if _bend_of_rates(problem) > _MOST_BEND_OF_RATES:
        return "so steep a curve of rates"
    return None


def seconds(problem: Problem, _: Method) -> float:
    """Estimate how long a price takes."""
    return 3e-4


def price(problem: Problem, _: Method) -> Estimate:
    value, bend = _price(problem, problem), _bend_of_rates(problem)
    return Estimate(value, _ERROR * max(problem.level, problem.strike) + _ERROR_A_BEND_OF_RATES * bend * value)


def repricing(problem: Problem, shared: dict[Any, Any]) -> Repricing:
    """Return how to price the bumped problems.

    The bumped problems may be those of another strike and type, so only this problem's own are read.
    """
    value, gain = _price(problem, problem), _gain(problem, problem)
    # Where exercise is already best, a wide bump would cross the boundary and blur Greeks that are exact.
    formula = _gain if 0 < value <= gain + 1e-10 * problem.level else _price

    def reprice(bumped: Problem) -> tuple[float, float]:
        return (found := formula(bumped, problem)), found

    # On a smile each strike has its own volatility, and so its own bumped problems.
    return Repricing(reprice, _BUMPS, 1e-3, noise=None, shared={} if problem.reads_smile else shared)


def _forward_rates(problem: Problem) -> Floats:
    """Return the forward rate between each pillar and the next, up to the expiry."""
    knots = np.array([*(pillar for pillar in problem.rate.pillars if 0 < pillar < problem.expiry), problem.expiry])
    return increments(problem.rate.accrual(knots)) / increments(knots)


def _bend_of_rates(problem: Problem) -> float:
    return float(np.ptp(_forward_rates(problem))) * problem.expiry


def _gain(market: Problem, terms: Problem) -> float:
    """Return what exercise pays today, at one problem's price and another's terms."""
    underlying = market.underlyings[terms.used[0]]
    return terms.sign * (underlying.share * underlying.spot - terms.strike)


def _price(market: Problem, terms: Problem) -> float:
    """Price an option with the type and strike of one problem, in the market and at the time of another."""
    if terms.strike <= 0:  # a call is exercised at once, and a put never
        return max(_gain(market, terms), 0.0)
    underlying, years = market.underlyings[terms.used[0]], market.expiry
    future, variance = underlying.share * underlying.spot, underlying.volatility.at(years, 2)
    forward, strike = (future, terms.strike) if terms.sign < 0 else (terms.strike, future)
    today, boundary, deviations, interest = _boundary(variance, market.rate, years)
    if (moneyness := math.log(forward / strike)) <= today:
        return strike - forward
    d1 = (moneyness - boundary) / deviations + deviations / 2
    premium = float(interest @ (strike * ndtr(deviations - d1) - forward * ndtr(-d1)))
    return max(market.discount * black(-1.0, forward, strike, variance) + premium, strike - forward)


def _interest(rate: TermStructure, years: float, starts: Floats, waits: Floats, weights: Floats) -> Floats:
    """Return the interest that is earned about each node, discounted to the start of its integral."""
    accrued, forward_rates = rate.accrual(years * (starts[:, None] + waits)), np.array(rate.quotes[0])
    if not rate.flat:  # forward rates jump, so each node takes their mean over the time that its weight stands for
        edges = years * np.column_stack([starts, starts[:, None] + weights.cumsum(axis=1)])
        forward_rates = np.diff(rate.accrual(edges)) / np.diff(edges)
    interest: Floats = forward_rates * np.exp(rate.accrual(years * starts)[:, None] - accrued) * weights * years
    return interest


@lru_cache(maxsize=1024)
def _boundary(variance: float, rate: TermStructure, years: float) -> tuple[float, Floats, Floats, Floats]:
    """Return the log of a put's boundary over its strike today, and then that log, the deviation and the interest at
    each node of the premium's integral.
    """
    (waits, weights, interpolation), left = _OF_THE_BOUNDARY, _ROOTS[1:] ** 2
    interest = _interest(rate, years, 1 - left, waits, weights)
    discounts = np.exp(rate.accrual(years * (1 - left)) - rate.at(years))
    # The last column is the European part, whose boundary is the strike.
    deviations, interest = np.sqrt(variance * np.column_stack([waits, left])), np.column_stack([interest, discounts])
    densities, later = interest / (deviations * ROOT_TWO_PI), np.zeros(deviations.shape)
    logs = -deviations[:, -1] * np.sqrt(2 * np.log1p(0.3 / (1 - discounts)))
    for _ in range(_ITERATIONS):
        later[:, :-1] = -np.sqrt(np.abs(interpolation @ logs**2)).reshape(waits.shape)  # its square is the smoother
        d1 = (logs[:, None] - later) / deviations + deviations / 2
        numerator = (densities * np.exp(-((d1 - deviations) ** 2) / 2)).sum(axis=1)
        denominator = (densities * np.exp(-(d1**2) / 2) - interest * ndtr(-d1)).sum(axis=1) + 1
        logs = np.minimum(np.log(numerator / denominator), 0.0)
    waits, weights, interpolation = _OF_THE_PRICE
    boundary = -np.sqrt(np.abs(interpolation @ logs**2))
    return logs.item(-1), boundary, np.sqrt(variance * waits[0]), _interest(rate, years, np.zeros(1), waits, weights)[0]
