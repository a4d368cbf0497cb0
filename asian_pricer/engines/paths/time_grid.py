"""The times that a simulation steps through."""

import math
from dataclasses import dataclass

import numpy as np

from asian_pricer.core.arrays import Floats, Ints, increments, steps_over
from asian_pricer.model.problem import Problem, bumps
from asian_pricer.model.problem.exercise import ExerciseDates

MOST_STEPS = 4096


def volatility_bends(problem: Problem) -> set[float]:
    """Return where steps must end. A burst of variance inside a step would hide from the test that halves the steps."""
    if (problem.single or problem.roll_schedule) and problem.model.exact_steps:
        return set()
    curves = {bend for underlying in problem.underlyings for bend in underlying.volatility.pillars}
    return curves | {time for time, _ in problem.model.points(problem)}


def default_steps(problem: Problem) -> int | None:
    """Return the steps that the model and the schedule need, or None if one for each fixing is exact."""
    steps = problem.model.default_steps(problem.expiry)
    if problem.window is not None:
        steps = max(steps, 128 if problem.american else 64)
    return min(math.ceil(steps), MOST_STEPS) or None


@dataclass(frozen=True)
class Timeline:
    """A problem on a grid. Today's fixing is already in its accrued part."""

    dates: ExerciseDates
    times: Floats  # the end of each step
    date_steps: Ints  # the step that ends on each date

    @property
    def problem(self) -> Problem:
        return self.dates.problem

    @property
    def reads(self) -> Ints:
        """Return, by component and step, the underlying that is read on the next date."""
        return self.dates.reads[:, self._next_dates]

    def components_by_row(self) -> tuple[Floats, Floats]:
        """Return, for a spread across curves, whose every contract is an asset with rows of its own: by contract and
        step, 1 where it is the one that is read, and its weight in the average.
        """
        problem, reads = self.problem, self.reads
        front = np.array(problem.used)[:, None, None] == reads
        by_date = (
            problem.weights if roll_schedule.weights is None else roll_schedule.weights
            for roll_schedule in problem.roll_schedules
        )
        weights = np.array(
            [self.spread(np.append(date_values, 0.0)[: len(self.date_steps)]) for date_values in by_date]
        )
        return front.sum(axis=1) * 1.0, (front * weights).sum(axis=1)

    def level_factors(self) -> Floats:
        """Return, by contract and step, what its price counts for in a spread's level: 0 while it is not at
        the front.
        """
        front = np.array(self.problem.used)[:, None, None] == self.reads
        factors: Floats = (front * self.dates.component_factors[:, self._next_dates]).sum(axis=1)
        return factors

    @property
    def _next_dates(self) -> Ints:
        """Return, for each step, the first date that is not before it."""
        return self.date_steps.searchsorted(np.arange(len(self.times)))

    def spread(self, by_date: Floats) -> Floats:
        """Spread values by date over the steps, with zero on steps between dates."""
        by_step = np.zeros(len(self.times))
        by_step[self.date_steps] = by_date
        return by_step


@dataclass(frozen=True)
class TimeGrid:
    """The steps as fractions of the way from date to date, so that a bumped problem draws the same random numbers."""

    base: Problem
    cells: int
    positions: Floats  # 0 is today, 1 the first date, and so on

    @classmethod
    def of(cls, problem: Problem, steps: int | None, refinement: int = 1) -> "TimeGrid":
        """Lay out a problem's time steps."""
        times = _dates(problem, steps or 1, problem).times
        intervals = increments(times)
        subdivided = steps and (problem.window is None or not problem.model.exact_steps)
        counts = steps_over(intervals, (steps or 0) if subdivided else 0)
        counts = np.maximum(counts, np.ceil(problem.model.steps_a_year() * intervals).astype(np.int64))
        within = np.arange(1, counts.sum() + 1) - np.repeat(counts.cumsum() - counts, counts)
        positions = np.repeat(np.arange(len(times)), counts) + within / np.repeat(counts, counts)
        if bends := [bend for bend in volatility_bends(problem) if 0 < bend < times[-1]]:
            extra = np.interp(bends, np.append(0.0, times), np.arange(len(times) + 1))
            ends = np.append(0.0, positions)
            after = ends.searchsorted(extra)
            positions = np.union1d(positions, extra[np.minimum(ends[after] - extra, extra - ends[after - 1]) > 1e-6])
        if refinement > 1:
            parts = np.arange(1, refinement * len(positions) + 1) / refinement
            positions = np.interp(parts, np.arange(len(positions) + 1), np.append(0.0, positions))
        return cls(problem, steps or 1, positions)

    def timeline(self, problem: Problem) -> Timeline:
        """Return a problem's dates on this grid."""
        dates = _dates(problem, self.cells, self.base)
        indices = np.arange(len(dates.times) + 1)
        times = np.interp(self.positions, indices, np.append(0.0, dates.times))
        return Timeline(dates, times, self.positions.searchsorted(indices[1:]))


def _dates(problem: Problem, cells: int, base: Problem) -> ExerciseDates:
    """Return a problem's dates, with a continuous average cut into so many cells."""
    discrete = problem.discretise(cells, at_pillars=False, like=base)
    return ExerciseDates.of(bumps.advance_time(discrete, 0.0) if (discrete.times[:1] == 0).any() else discrete)
