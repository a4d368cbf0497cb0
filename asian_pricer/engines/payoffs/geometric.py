"""A European payoff on geometric averages: one, or one for each asset of a relative option."""

import math
from dataclasses import replace

import numpy as np

from asian_pricer.engines.paths.model_tables import Units
from asian_pricer.engines.paths.time_grid import Timeline
from asian_pricer.engines.payoffs.payoff import Paths, Payoff, build_level_plan
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.continuous import on_any_schedule
from asian_pricer.model.problem.exercise import ExerciseDates
from asian_pricer.model.problem.terms import SumTerms


class Geometric(Payoff):
    standard = follows_the_sum = True

    def applies(self, problem: Problem) -> bool:
        return problem.geometric

    def on_forwards(self, problem: Problem) -> float:
        return max(problem.sign * problem.discount * on_any_schedule(problem, _call_on_forwards), 0.0)

    def build_plan(self, paths: Paths, timeline: Timeline, units: Units) -> Paths:
        """Return the paths with the payoff table of a geometric average.

        Each row has its weight, and the coefficient of the average that ends there, if one does.
        """
        problem, steps, shares = timeline.problem, len(timeline.times), paths.table.shares
        if problem.payoff == "relative":
            weights, components = np.resize(timeline.spread(timeline.dates.weights), len(shares)), np.zeros(len(shares))
            accrued = np.array(problem.accrued) - problem.accrued_weight * np.log(units.prices)
            components[steps - 1 :: steps] = shares[::steps] * np.exp(accrued[problem.used])
        else:
            paths, weights, logs = build_level_plan(paths, timeline, units)
            components = np.append(np.zeros(steps - 1), problem.average_share * math.exp(logs))
        return replace(paths, plan=replace(paths.plan, payoff=np.column_stack([weights, components])))


def _call_on_forwards(problem: Problem) -> float:
    if problem.payoff != "relative":
        return problem.sign * float(ExerciseDates.of(problem).payoffs_on_forwards()[-1])
    terms = SumTerms.of(problem)
    logs = np.bincount(terms.underlying, terms.in_average * np.log(terms.forwards), len(problem.accrued))
    return float(np.exp(logs + problem.accrued) @ [u.share for u in problem.underlyings]) - problem.strike
