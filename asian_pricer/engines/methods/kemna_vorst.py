"""Geometric averages, exactly."""

import math

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.black import black
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.terms import SumTerms


def price(problem: Problem) -> float:
    """Price a geometric average exactly.

    The geometric average is lognormal (Kemna and Vorst 1990, "A pricing method for options based on average asset
    values"). Against the final price it is an exchange option (Margrabe 1978).
    """
    terms = SumTerms.of(problem)
    if problem.payoff == "relative":
        index = problem.used[0]
        share = problem.underlyings[index].share
        mean, variance = _lognormal(terms, terms.in_average, problem.accrued[index], terms.forwards)
        side = math.copysign(1.0, share)
        return problem.discount * black(side * problem.sign, abs(share) * mean, side * problem.strike, variance)
    levels = terms.shares * terms.forwards
    mean, variance = _lognormal(terms, terms.in_average, problem.accrued[0], levels)
    if problem.payoff == "average_strike":
        spread_variance = terms.variance_of(terms.at_expiry - terms.in_average)
        return problem.discount * black(problem.sign, float(levels[-1]), mean, spread_variance)
    return problem.discount * black(problem.sign, mean, problem.strike, variance)


def _lognormal(terms: SumTerms, powers: Floats, log_constant: float, forwards: Floats) -> tuple[float, float]:
    """Return the mean and log variance of a product of powers of the prices."""
    variance = terms.variance_of(powers)
    return math.exp(log_constant + powers @ (np.log(forwards) - terms.variances / 2) + variance / 2), variance
