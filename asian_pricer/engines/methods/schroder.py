"""The vanilla European under a constant elasticity of variance."""

import math

import numpy as np
from scipy.special import chndtr

from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.model.problem import Problem
from asian_pricer.schema.method import Method

_MOST_NONCENTRALITY = 1e5  # the series grows long and loses digits beyond
_ACCURACY = 1e-9  # of the level; that of SciPy's series


def price(problem: Problem, _: Method) -> Estimate:
    """Price by the formula of Schroder (1989), "Computing the constant elasticity of variance option pricing
    formula".
    """
    beta, noncentrality = _law(problem)
    forward = problem.underlyings[0].share * problem.forwards(0, np.array([problem.expiry])).item()
    strike, freedom = problem.strike / forward, 1 / abs(1 - beta)
    beyond_all_mass = (math.sqrt(noncentrality) + math.sqrt(freedom) + 40) ** 2
    edge = min(noncentrality * math.exp(min(2 * (1 - beta) * math.log(strike), 300.0)), beyond_all_mass)
    one, other = float(chndtr(edge, freedom + 2, noncentrality)), float(chndtr(noncentrality, freedom, edge))
    put = strike * (1 - other) - one if beta < 1 else strike * (1 - one) - other
    value = forward * max(put + (problem.sign > 0) * (1 - strike), 0.0)
    return Estimate(problem.discount * value, _ACCURACY * problem.level)


def obstacle(problem: Problem) -> str | None:
    """Return what keeps this method from pricing a problem, or None."""
    if problem.underlyings[0].share <= 0:
        return "a weight that is not positive"
    return "a beta so near 1, or a variance so low" if _law(problem)[1] > _MOST_NONCENTRALITY else None


def _law(problem: Problem) -> tuple[float, float]:
    """Return beta and the noncentrality. Curves only change the clock of the price over its forward."""
    edges = np.unique(np.clip([0.0, problem.expiry, *problem.pillars()], 0, problem.expiry))
    powers, _, spans = problem.model.diffusion(problem)[0].variances(np.array([math.e]), edges)
    beta = math.log(powers.item()) / 2
    return beta, 1 / max((1 - beta) ** 2 * float(spans.sum()), 1e-300)
