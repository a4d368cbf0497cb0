"""The vanilla European."""

from asian_pricer.core.black import black
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.lognormal_sum import LognormalSum


def price(problem: Problem) -> float:
    """Price by the formula of Black and Scholes (1973), "The pricing of options and corporate liabilities"."""
    final = LognormalSum.of(problem)
    return final.scale * black(problem.sign, float(final.amounts[0]), problem.strike, float(final.variances[0]))
