"""Trades that need no model: all fixed, paid, without volatility, or certain to be exercised or not."""

import numpy as np

from asian_pricer.engines.payoffs import payoff_of
from asian_pricer.model.problem import Problem, bumps
from asian_pricer.model.problem.terms import SumTerms


def intrinsic_price(problem: Problem) -> float | None:
    """Return the price, if it does not depend on the model."""
    barrier = problem.barrier and bumps.hold_todays_outcome(problem).barrier
    if problem.payment < 0 or (barrier and barrier.hit and not barrier.knocks_in):
        return 0.0
    if _plainly_open(problem) or not problem.model.risk_neutral:
        return None
    floored_sum = payoff_of(problem).floored_sum
    terms = SumTerms.of(problem.discretise(16).gaussian_proxy())
    weights = terms.weights if floored_sum else terms.in_average + terms.at_expiry + (problem.payoff == "vanilla")
    weights = weights + bool(problem.barrier)
    random = (terms.variances > 0) & (weights != 0)
    if not random.any():
        return price_on_forwards(problem)
    if not floored_sum or problem.model.normal:
        return None
    amounts = terms.weights * terms.forwards
    parts = np.append(amounts[random], terms.constant + amounts[~random].sum())
    return price_on_forwards(problem) if (parts >= 0).all() or (parts <= 0).all() else None


def _plainly_open(problem: Problem) -> bool:
    """Recognise the common case of an option that needs a model, without building arrays."""
    first = problem.underlyings[0]
    if len(problem.underlyings) > 1 or problem.payoff not in ("average_price", "vanilla") or not len(problem.times):
        return False
    if problem.times[0] == 0 or not problem.weights[-1] or first.share <= 0:
        return False
    return problem.strike > problem.accrued[0] and first.volatility.at(float(problem.times[-1]), 2) > 0


def price_on_forwards(problem: Problem) -> float:
    return payoff_of(problem).on_forwards(problem)
