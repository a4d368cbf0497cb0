"""A discrete problem as a sequence of dates: for methods that walk through time, and for early exercise."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.model.problem import Problem


@dataclass(frozen=True)
class ExerciseDates:
    """The open fixings, then the expiry if it is later."""

    problem: Problem
    times: Floats
    weights: Floats

    @classmethod
    def of(cls, problem: Problem) -> "ExerciseDates":
        """Return a problem's fixings, and then its expiry if that is later."""
        times, weights = problem.times, problem.weights
        if len(times) and times[-1] >= problem.expiry:
            return cls(problem, times, weights)
        return cls(problem, np.append(times, problem.expiry), np.append(weights, 0.0))

    @property
    def reads(self) -> Ints:
        """Return, by component and date, the underlying that is read."""
        problem, count = self.problem, len(self.times)
        by_component = [
            np.append(roll_schedule.at_fixings, roll_schedule.at_expiry)[:count]
            for roll_schedule in problem.roll_schedules
        ]
        return np.array(by_component or [np.full(count, index) for index in problem.used])

    @property
    def component_factors(self) -> Floats:
        """Return, by component and date, the component's own weight over the date's weight.

        It is 1 unless the components of a spread fix on different days. With it, the weighted levels add up to the
        average.
        """
        factors = np.ones(self.reads.shape)
        for by_date, roll_schedule in zip(factors, self.problem.roll_schedules, strict=False):
            if roll_schedule.weights is not None:
                count = len(roll_schedule.weights)
                np.divide(
                    roll_schedule.weights, self.weights[:count], out=by_date[:count], where=self.weights[:count] > 0
                )
        return factors

    def forward_levels(self) -> Floats:
        """Return, by date, the expected level that enters the average."""
        problem, reads, factors = self.problem, self.reads, self.component_factors
        by_underlying = (
            problem.underlyings[i].share * problem.forwards(i, self.times) * (factors * (reads == i)).sum(axis=0)
            for i in np.unique(reads)
        )
        return sum(by_underlying, np.zeros(len(self.times)))

    @property
    def weights_so_far(self) -> Floats:
        return self.problem.accrued_weight + self.weights.cumsum()

    @property
    def allowed(self) -> NDArray[np.bool_]:
        """Return where the payoff can be taken. There is no average so far until some weight has fixed."""
        early = self.problem.american & ((self.weights_so_far > 0) | (self.problem.payoff == "vanilla"))
        return np.append(early[:-1], True)

    @property
    def discounts(self) -> Floats:
        """Return the discount factors from today to the payment of what is taken on each date."""
        discounts = np.exp(-self.problem.rate.accrual(self.times))
        discounts[-1] = self.problem.discount
        return discounts

    def payoffs_on_forwards(self) -> Floats:
        """Return what exercise pays on each date, without its floor, if every price comes out at its forward."""
        problem, levels = self.problem, self.forward_levels()
        sums = (self.weights * fixing_contribution(problem, levels)).cumsum()
        return unfloored_payoff(problem, levels, sums, self.weights_so_far)


def fixing_contribution(problem: Problem, levels: Floats) -> Floats:
    """Return what a price adds to the running sum, per unit of weight."""
    return np.log(levels) if problem.geometric else levels


def average_so_far(problem: Problem, sums: Floats, weight_so_far: Floats | float) -> Floats:
    """Return the average up to a date, past fixings included.

    `sums` are the weighted readings of the fixings that were open today.
    """
    mean = (sum(problem.accrued) + sums) / np.maximum(weight_so_far, 1e-300)
    return np.exp(mean) if problem.geometric else mean


def unfloored_payoff(problem: Problem, levels: Floats | float, sums: Floats, weight_so_far: Floats | float) -> Floats:
    average = average_so_far(problem, sums, weight_so_far)
    return problem.sign * (problem.average_share * average + problem.terminal_share * levels - problem.strike)


def payoff_today(problem: Problem) -> float:
    """Return what an American option pays if it is exercised at once; 0 if it cannot be."""
    return max(gain_today(problem), 0.0)


def gain_today(problem: Problem) -> float:
    """Return what exercise today would pay, without its floor."""
    if not problem.american or (problem.window or (*problem.times[:1], problem.expiry))[0] > 0:
        return 0.0
    level = problem.level_of(ExerciseDates.of(problem.discretise(1, at_pillars=False)).reads[:, 0])
    # As a continuous average begins, the average so far is today's price.
    weight = float(not problem.accrued_weight) if problem.window else float(problem.weights[:1].sum())
    if not problem.accrued_weight + weight and problem.payoff != "vanilla":
        return 0.0
    sums = weight * fixing_contribution(problem, np.array([level]))
    return float(unfloored_payoff(problem, level, sums, problem.accrued_weight + weight)[0])


def without_idle_exercise(problem: Problem) -> Problem:
    """Return the European twin of a vanilla that never gains by early exercise, as a call on a price with no yield does
    not (Merton 1973, "Theory of rational option pricing").

    Any other problem stays as it is.
    """
    if not problem.american or problem.payoff != "vanilla" or problem.roll_schedules:
        return problem
    times = np.unique(np.clip([0.0, problem.expiry, *problem.pillars()], 0, problem.expiry))
    discounts = np.exp(-problem.rate.accrual(times))
    held = np.array(
        [u.share * problem.forwards(index, times) * discounts for index, u in enumerate(problem.underlyings)]
    )
    gains_by_waiting = problem.sign * np.diff(
        [*held, *(-held if problem.model.normal else []), -problem.strike * discounts]
    )
    if gains_by_waiting.min(initial=0.0) < -1e-14 * problem.level:
        return problem
    return replace(problem, american=False, times=times[-1:], weights=np.ones(1), window=None)
