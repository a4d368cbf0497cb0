"""Arithmetic averages under the normal model, exactly."""

from asian_pricer.core.black import positive_part
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.terms import SumTerms


def price(problem: Problem) -> float:
    """Price an arithmetic average under the normal model.

    A sum of normal prices is normal (Bachelier 1900, "Theorie de la speculation").
    """
    terms = SumTerms.of(problem)
    mean = float(terms.weights @ terms.forwards) + terms.constant
    return problem.discount * positive_part(problem.sign * mean, terms.variance_of(terms.exposures))
