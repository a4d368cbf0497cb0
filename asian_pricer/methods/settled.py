"""Trades that need no model: all fixed, paid, without volatility, or certain to be exercised or not."""

import numpy as np

from asian_pricer.common.arrays import Floats
from asian_pricer.methods.continuous import on_any_schedule
from asian_pricer.problem import Problem
from asian_pricer.problem.exercise import ExerciseDates
from asian_pricer.problem.terms import Terms


def settled_price(problem: Problem) -> float | None:
    """The price, if it does not depend on the model."""
    if problem.payment < 0:
        return 0.0
    if _plainly_open(problem):
        return None
    terms = Terms.of(problem.discretised(16).gaussian_proxy())
    weights = terms.in_average + terms.at_expiry if problem.geometric or problem.american else terms.weights
    random = (terms.variances > 0) & ((weights != 0) | (problem.american and problem.payoff == "vanilla"))
    if not random.any():
        return price_on_forwards(problem)
    if problem.geometric or problem.american or problem.model.normal:
        return None
    amounts = terms.weights * terms.forwards
    parts = np.append(amounts[random], terms.constant + amounts[~random].sum())
    return price_on_forwards(problem) if (parts >= 0).all() or (parts <= 0).all() else None


def _plainly_open(problem: Problem) -> bool:
    """The common case, told without building arrays."""
    first = problem.underlyings[0]
    if len(problem.underlyings) > 1 or problem.payoff not in ("average_price", "vanilla") or not len(problem.times):
        return False
    if problem.times[0] == 0 or not problem.weights[-1] or first.share <= 0:
        return False
    return problem.strike > problem.accrued[0] and first.volatility.at(float(problem.times[-1]), 2) > 0


def price_on_forwards(problem: Problem) -> float:
    """The price if every fixing came out at its forward."""
    if problem.american:
        dates = ExerciseDates.of(problem.discretised(4096))
        payoffs = dates.payoffs(_forward_path(dates)) * dates.discounts
        return float(payoffs[dates.allowed].max(initial=0.0))
    return max(problem.sign * forward_value(problem), 0.0)


def forward_value(problem: Problem) -> float:
    """Today's value of a call's payoff without its floor, on forwards: call less put, if the average is arithmetic."""
    return problem.discount * on_any_schedule(problem, _payoff_on_forwards)


def _payoff_on_forwards(problem: Problem) -> float:
    terms = Terms.of(problem)
    if not problem.geometric:
        return float(terms.weights @ terms.forwards) + terms.constant
    if problem.payoff == "relative":
        logs = np.bincount(terms.underlying, terms.in_average * np.log(terms.forwards), len(problem.accrued))
        return float(np.exp(logs + problem.accrued) @ [u.share for u in problem.underlyings]) - problem.strike
    dates = ExerciseDates.of(problem)
    return problem.sign * float(dates.payoffs(_forward_path(dates))[-1])


def _forward_path(dates: ExerciseDates) -> Floats:
    problem = dates.problem
    if dates.contracts is not None:
        return np.array([underlying.spot for underlying in problem.underlyings])[dates.contracts]
    forwards = [problem.underlyings[index].share * problem.forwards(index, dates.times) for index in problem.used]
    path: Floats = np.sum(forwards, axis=0)
    return path
