"""Any European payoff on a signed sum of prices: average price, average strike, vanilla, basket, spread, relative."""

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.cached import copy_with
from asian_pricer.engines.paths.model_tables import ModelTable, Units
from asian_pricer.engines.paths.time_grid import Timeline
from asian_pricer.engines.payoffs.payoff import Paths, Payoff
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.continuous import on_any_schedule
from asian_pricer.model.problem.terms import SumTerms


class Arithmetic(Payoff):
    standard = floored_sum = follows_the_sum = True

    def applies(self, problem: Problem) -> bool:
        return True

    def on_forwards(self, problem: Problem) -> float:
        return max(problem.sign * call_less_put(problem), 0.0)

    def build_plan(self, paths: Paths, timeline: Timeline, units: Units) -> Paths:
        weights = arithmetic_weights(timeline, paths.table)
        plan = copy_with(paths.plan, payoff=weights, constant=arithmetic_constant(timeline.problem, units))
        return copy_with(paths, plan=plan, forward=float(weights @ paths.table.forwards))


def call_less_put(problem: Problem) -> float:
    def mean(discrete: Problem) -> float:
        terms = SumTerms.of(discrete)
        return float(terms.weights @ terms.forwards) + terms.constant

    return problem.discount * on_any_schedule(problem, mean)


def arithmetic_weights(timeline: Timeline, table: ModelTable) -> Floats:
    """Return each row's weight in a call's payoff. A geometric average is read as arithmetic."""
    problem = timeline.problem
    alike = np.ones((1, 1)), timeline.spread(timeline.dates.weights)[None]
    front, weights = timeline.components_by_row() if len(problem.roll_schedules) > 1 else alike
    by_step = problem.average_share * weights
    by_step[:, -1] += problem.terminal_share * front[:, -1]
    return np.resize(by_step, len(table.shares)) * table.shares


def arithmetic_constant(problem: Problem, units: Units) -> float:
    """Return the constant of an arithmetic payoff: what has fixed less the strike, in the payoff's units."""
    accrued = sum(problem.accrued)
    if problem.geometric and (weight := problem.accrued_weight):
        shares = [u.share for u in problem.underlyings] if problem.payoff == "relative" else [1.0]
        accrued = weight * float(np.exp(np.array(problem.accrued) / weight) @ shares)
    return (problem.average_share * accrued - problem.strike) / units.payoff
