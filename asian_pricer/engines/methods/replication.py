"""A digital, or settlement in the base currency, as a portfolio of the plain option at several strikes.

Breeden and Litzenberger (1978), "Prices of state-contingent claims implicit in option prices"; Carr and Madan (1998),
"Towards a theory of volatility trading". So every method that is smooth in the strike prices them.
"""

import math
from collections.abc import Callable, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.cached import copy_with
from asian_pricer.core.messages import Message
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.scales import Scales
from asian_pricer.model.problem.smile_reading import move_along_skew, skew_reach
from asian_pricer.model.problem.terms import SumTerms

Pricer = Callable[[Sequence[Problem]], list[Estimate]]
PRICES = {"excess": 1, "digital": 6, "base": 36}  # about how many each takes
_STEP = 0.05  # of a deviation
_OFFSETS = np.array([-3, -2, -1, 1, 2, 3])
_SLOPE, _CRUDER_SLOPE = np.array([-1, 9, -45, 45, -9, 1]) / 60, np.array([0, 1, -8, 8, -1, 0]) / 12
_SCORES = np.array([-9.0, -3.0, 0.0, 3.0, 9.0])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_QUADRATURE_ERROR = 1e-8  # of the price


class _Portfolio(NamedTuple):
    strikes: Floats
    amounts: Floats
    cruder: Floats  # a rule whose gap from the first is its error


def price_by_replication(problems: Sequence[Problem], plain_prices: Pricer) -> list[Estimate]:
    portfolios = [
        _replicate_digital(problem) if problem.pays == "digital" else _replicate_base_settlement(problem)
        for problem in problems
    ]
    plain = [
        copy_with(move_along_skew(problem, strike - problem.strike), pays="excess", strike=strike)
        for problem, portfolio in zip(problems, portfolios, strict=True)
        for strike in portfolio.strikes.tolist()
    ]
    plain_results, estimates = iter(plain_prices(plain)), []
    for problem, (strikes, amounts, cruder) in zip(problems, portfolios, strict=True):
        parts = list(islice(plain_results, len(strikes)))
        prices, errors = np.array([(part.price, part.error or 0.0) for part in parts]).T
        price, error = (
            float(amounts @ prices),
            abs(float((amounts - cruder) @ prices)) + float(np.abs(amounts) @ errors),
        )
        most = problem.discount if problem.pays == "digital" else math.inf
        outside = (Message("smile_arbitrage", "Prices at nearby strikes hold an arbitrage, so this was capped."),) * (
            not -error - 1e-9 <= price <= most + error + 1e-9
        )
        estimates.append(Estimate(min(max(price, 0.0), most), error, outside))
    return estimates


def _replicate_digital(problem: Problem) -> _Portfolio:
    """Replicate a digital as the slope in the strike. On a smile that holds the skew's part."""
    scales = Scales.of(problem)
    reach, room = min(scales.relative * scales.gross, skew_reach(problem)), problem.strike - _least_average(problem)
    if room > 0 and not problem.model.normal and all(problem.underlyings[i].share > 0 for i in problem.used):
        reach = min(reach, scales.relative * max(room, 1e-6 * scales.gross))
    step = -problem.sign * _STEP * reach
    return _Portfolio(problem.strike + step * _OFFSETS, _SLOPE / abs(step), _CRUDER_SLOPE / abs(step))


def _replicate_base_settlement(problem: Problem) -> _Portfolio:
    """Return the strikes and amounts of the plain options that replicate settlement in the base currency.

    1/K - 1/A has the slope 1/K^2 at the strike, and bends by -2/k^3 beyond it.
    """
    terms, floor, strike = SumTerms.of(problem.discretise(16)), _least_average(problem), problem.strike
    open_part = float(terms.weights @ terms.forwards) or 1e-300
    deviation = math.sqrt(terms.variance_of(terms.exposures)) / open_part
    if problem.geometric:
        deviation = math.sqrt(terms.variance_of(terms.in_average))
        open_part = math.exp(problem.accrued[0] + terms.in_average @ np.log(terms.shares * terms.forwards))
    # The last price may stray further than the average does.
    edges = math.log(open_part) + deviation * (_SCORES + np.sign(_SCORES) * 2 * deviation)
    start = math.log(max(strike - floor, 1e-300))
    if problem.sign > 0 and strike <= floor:  # up to there the call is a straight line, in which nothing is missed
        start = min(edges[0], math.log(1e-9 * floor))
    edges = np.sort([start, *edges[problem.sign * (edges - start) > 0]])
    # No piece is so long, in the log, that the cube would be too much for its nodes.
    edges = np.concatenate(
        [edges[:1], *(np.linspace(low, high, 1 + math.ceil((high - low) / 2))[1:] for low, high in pairwise(edges))]
    )
    above = np.exp(edges[:-1, None] + np.outer(np.diff(edges), (_NODES + 1) / 2)).ravel()
    strikes, lengths = floor + above, np.outer(np.diff(edges), _WEIGHTS / 2).ravel() * above
    if problem.sign > 0 and strike <= floor:
        ends = np.log([strike, floor + math.exp(start)])
        straight = np.exp(ends[0] + np.diff(ends) * (_NODES + 1) / 2)
        strikes, lengths = np.append(strikes, straight), np.append(lengths, np.diff(ends) * _WEIGHTS / 2 * straight)
    amounts = np.append(1 / strike**2, -problem.sign * 2 * lengths / strikes**3)
    return _Portfolio(np.append(strike, strikes), amounts, amounts * (1 + _QUADRATURE_ERROR))


def _least_average(problem: Problem) -> float:
    """Return the part of the average that past fixings lock in, or 0 for a geometric average."""
    return 0.0 if problem.geometric else problem.average_share * problem.accrued[0]
