"""What a method can price."""

from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from asian_pricer.engines.payoffs import payoff_of
from asian_pricer.model.dynamics import Trait
from asian_pricer.model.problem import Problem

_MOST_CORRELATED_TERMS = 3000


@dataclass(frozen=True)
class Support:
    payoffs: tuple[str, ...]
    averages: tuple[str, ...] = ("arithmetic",)
    exercises: tuple[str, ...] = ("european",)
    models: Trait = attrgetter("lognormal")
    several: bool = False  # underlyings; `obstacle` has the last word
    obstacle: Callable[[Problem], str | None] | None = None
    any_payoff: bool = False  # and not only the standard ones
    smooth_in_strike: bool = True  # so its options can replicate a digital, or settlement in the base currency

    @property
    def listed_payoffs(self) -> tuple[str, ...]:
        """Return the payoffs that a method prices, with digitals if it can replicate them."""
        replicates = self.smooth_in_strike and "average_price" in self.payoffs and not self.any_payoff
        return self.payoffs + ("digital",) * replicates

    def obstacle_to(self, problem: Problem) -> str | None:
        """Return what in the problem is out of reach, in words that follow "cannot price"."""
        if not self.models(problem.model):
            return f"under the {problem.model.name} model"
        if problem.written_payoff not in self.payoffs:
            return f"the {problem.written_payoff} payoff"
        replicated = self.smooth_in_strike and problem.pays != "excess" and not (problem.barrier or problem.lookback)
        if not self.any_payoff and not replicated and not (payoff := payoff_of(problem)).standard:
            return payoff.describe(problem)
        if problem.average not in self.averages:
            return "a geometric average" if problem.geometric else "an arithmetic average"
        if problem.american and "american" not in self.exercises:
            return "American exercise"
        return self.obstacle(problem) if self.obstacle else None


def one_process_obstacle(problem: Problem) -> str | None:
    if not problem.single:
        return "an average over several futures" if problem.roll_schedule else "several assets"
    return _share_obstacle(problem)


def lognormal_sum_obstacle(problem: Problem) -> str | None:
    """Return what keeps the formulas for sums of lognormals from pricing a problem, or None.

    The average must be a sum of positive lognormals that rise together.
    """
    if problem.single or problem.payoff == "average_strike":
        return one_process_obstacle(problem)
    used = problem.used
    if problem.correlation is not None and (problem.correlation[np.ix_(used, used)] < 0).any():
        return "negative correlations"
    if problem.term_count(512) > _MOST_CORRELATED_TERMS:
        return f"over {_MOST_CORRELATED_TERMS:,} fixings of several underlyings"
    return _share_obstacle(problem)


def _share_obstacle(problem: Problem) -> str | None:
    """Return a weight, a past average or a gearing that keeps the average from being a positive sum, or None."""
    if any(problem.underlyings[index].share <= 0 for index in problem.used):
        return "basket weights that are not positive"
    negative = problem.payoff == "average_strike" and problem.accrued[0] < 0
    return "a negative past average" if negative else gearing_obstacle(problem)


def gearing_obstacle(problem: Problem) -> str | None:
    """Return the gearing or the spread as an obstacle to pricing an average strike, or None.

    A European average strike option is priced in units of its final price, where neither has a place.
    """
    geared = problem.payoff == "average_strike" and not problem.american and (problem.gearing != 1 or problem.strike)
    return "an average strike with gearing or a spread" if geared else None
