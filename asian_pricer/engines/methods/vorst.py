"""The geometric option with a lowered strike."""

from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.lognormal_sum import LognormalSum


def price(problem: Problem) -> float:
    """Take A as G + E[A] - E[G] (Vorst 1992, "Prices and hedge ratios of average exchange rate options")."""
    total = LognormalSum.of(problem)
    geometric_mean, log_variance, _ = total.geometric()
    return total.lognormal_price(geometric_mean, log_variance, strike_shift=geometric_mean - total.mean)
