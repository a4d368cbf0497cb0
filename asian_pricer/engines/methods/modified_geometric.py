"""The geometric formula with the arithmetic mean."""

from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.lognormal_sum import LognormalSum


def price(problem: Problem) -> float:
    """Price by Black's formula with the mean of A and the log variance of G (after Kemna and Vorst 1990)."""
    total = LognormalSum.of(problem)
    _, log_variance, _ = total.geometric()
    return total.lognormal_price(total.mean, log_variance)
