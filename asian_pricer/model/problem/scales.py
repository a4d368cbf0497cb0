"""The sizes of the moves over which a price bends. Bumps and replicating strikes are spaced by them."""

import math
from dataclasses import dataclass

import numpy as np

from asian_pricer.model.problem.exercise import ExerciseDates
from asian_pricer.model.problem.problem import BarrierTerms, Problem
from asian_pricer.model.problem.terms import SumTerms


@dataclass(frozen=True, slots=True)
class Scales:
    """The distance that each input can move before the price bends."""

    relative: float  # prices, as a share of themselves
    gross: float  # the size of what the payoff adds up
    volatility: float
    years: float
    rate: float

    @classmethod
    def of(cls, problem: Problem) -> "Scales":
        """Find the sizes on which a problem's price bends, which set those of the bumps."""
        terms, payment = SumTerms.of(problem.discretise(16).gaussian_proxy()), max(problem.payment, 1e-4)
        sizes = np.abs(terms.weights * terms.forwards)
        variance = terms.variance_of(terms.exposures)
        gross = float(sizes.sum()) + (math.sqrt(variance) if problem.model.normal else 0.0)
        if variance <= 0 or gross <= 0:
            return cls(0.01, problem.level, 0.01, max(problem.payment, 0.01), 0.01 / payment)
        typical = float(np.average(terms.times, weights=np.abs(terms.exposures)))
        volatility = math.sqrt(terms.variances.max() / terms.times.max())
        peak = problem.model.peak_width(problem, volatility, variance / (gross * volatility) ** 2)
        relative = min(max(peak * math.sqrt(variance) / gross, 1e-6), 0.5)
        if barrier := problem.barrier:  # near it, the next fixing decides much
            soon = float(terms.times[terms.times > 0].min())
            spread = math.sqrt(variance * soon / typical) / gross
            apart = max(_room(problem, barrier) / problem.level, spread, 1e-6)
            relative, typical = min(relative, apart), min(typical, soon * (apart / spread) ** 2)
        # Early exercise earns the rate itself, however short the trade.
        rate = min(relative / payment, 0.1 if problem.american else math.inf)
        return cls(relative, gross, peak * volatility, min(typical, 4.0), rate)


def _room(problem: Problem, barrier: BarrierTerms) -> float:
    """Return how far from today's level the next fixing must be to touch."""
    touching = barrier.level
    if barrier.on_average and problem.accrued_weight and (weight := float(problem.weights[:1].sum())):
        reading = math.log(max(touching, 1e-300)) if problem.geometric else touching
        reading += (reading * problem.accrued_weight - problem.accrued[0]) / weight
        touching = math.exp(min(reading, 300.0)) if problem.geometric else reading
    return abs(touching - problem.level_of(ExerciseDates.of(problem).reads[:, 0]))
