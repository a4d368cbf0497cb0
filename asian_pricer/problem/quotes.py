"""One contract at many quotes. Resolving only copies a flat spot's quotes, so trades can share the rest."""

from dataclasses import replace
from typing import NamedTuple

from asian_pricer.core.curve import TermStructure
from asian_pricer.problem.problem import Problem


class Quotes(NamedTuple):
    spot: float
    volatility: float
    rate: float
    dividend_yield: float
    stretch: float  # of every time, for a contract whose times are all shares of its expiry


# Those at which a contract that is to be shared is resolved.
UNIT_QUOTES = Quotes(spot=1.0, volatility=1.0, rate=0.0, dividend_yield=0.0, stretch=1.0)


def can_be_requoted(problem: Problem) -> bool:
    """A relative option's history is over its spot, and other models check their parameters against the quotes."""
    plain = problem.written is None and not problem.underlyings[0].dividends
    return plain and problem.model.lognormal and problem.written_payoff != "relative" and problem.window is None


def requoted(problem: Problem, quotes: Quotes) -> Problem:
    (underlying,), stretch = problem.underlyings, quotes.stretch
    volatility, rate, dividend_yield = (TermStructure((quote,)) for quote in quotes[1:4])
    return replace(
        problem,
        underlyings=(replace(underlying, spot=quotes.spot, volatility=volatility, dividend_yield=dividend_yield),),
        rate=rate,
        times=problem.times * stretch,
        expiry=problem.expiry * stretch,
        payment=problem.payment * stretch,
    )
