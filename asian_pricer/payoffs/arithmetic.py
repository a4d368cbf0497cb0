"""Any European payoff on a signed sum of prices: average price, average strike, vanilla, basket, spread, relative."""

from dataclasses import replace

import numpy as np

from asian_pricer.common.arrays import Floats
from asian_pricer.montecarlo.grid import Timeline
from asian_pricer.montecarlo.model_tables import ModelTable, Units
from asian_pricer.payoffs.payoff import Paths, Payoff
from asian_pricer.problem import Problem
from asian_pricer.problem.continuous import on_any_schedule
from asian_pricer.problem.terms import Terms


class Arithmetic(Payoff):
    standard = floored_sum = follows_the_sum = True

    def applies(self, problem: Problem) -> bool:
        return True

    def on_forwards(self, problem: Problem) -> float:
        return max(problem.sign * call_less_put(problem), 0.0)

    def observing(self, paths: Paths, timeline: Timeline, units: Units) -> Paths:
        weights, constant = arithmetic_terms(timeline, paths.table, units)
        plan = replace(paths.plan, payoff=weights, constant=constant)
        return replace(paths, plan=plan, forward=float(weights @ paths.table.forwards))


def call_less_put(problem: Problem) -> float:
    def mean(discrete: Problem) -> float:
        terms = Terms.of(discrete)
        return float(terms.weights @ terms.forwards) + terms.constant

    return problem.discount * on_any_schedule(problem, mean)


def arithmetic_terms(timeline: Timeline, table: ModelTable, units: Units) -> tuple[Floats, float]:
    """Each row's weight in a call's payoff, and the constant. A geometric average is read as arithmetic."""
    problem = timeline.problem
    alike = np.ones((1, 1)), timeline.spread(timeline.dates.weights)[None]
    front, weights = timeline.legs_by_row() if len(problem.strips) > 1 else alike
    by_step = problem.average_share * weights
    by_step[:, -1] += problem.terminal_share * front[:, -1]
    accrued = sum(problem.accrued)
    if problem.geometric and (weight := problem.accrued_weight):
        shares = [u.share for u in problem.underlyings] if problem.payoff == "relative" else [1.0]
        accrued = weight * float(np.exp(np.array(problem.accrued) / weight) @ shares)
    constant = (problem.average_share * accrued - problem.strike) / units.payoff
    return np.resize(by_step, len(table.shares)) * table.shares, constant
