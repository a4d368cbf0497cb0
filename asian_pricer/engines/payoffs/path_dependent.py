"""What a formula for the average cannot hold: barriers, lookbacks, digitals, and settlement in the base currency."""

from dataclasses import dataclass, replace

import numpy as np

from asian_pricer.core.arrays import Flags
from asian_pricer.engines.paths.model_tables import Units
from asian_pricer.engines.paths.plan import Average, PathDependentRows, Pays
from asian_pricer.engines.paths.time_grid import Timeline
from asian_pricer.engines.payoffs.payoff import Paths, Payoff, build_level_plan
from asian_pricer.model.problem import Problem, bumps
from asian_pricer.model.problem.exercise import ExerciseDates, average_so_far, fixing_contribution
from asian_pricer.model.problem.scales import Scales

_NEVER = 1e11  # a level that nothing reaches, and that single precision can hold


@dataclass(frozen=True)
class Watched(Payoff):
    payout: float = 1.0  # of a digital in the kernel, which then has the size of other payoffs

    table_width = len(PathDependentRows._fields)

    def applies(self, problem: Problem) -> bool:
        return bool(problem.barrier or problem.lookback) or problem.pays != "excess"

    def jumps(self, problem: Problem) -> bool:
        return bool(problem.barrier) or problem.pays == "digital"

    def describe(self, problem: Problem) -> str:
        if problem.barrier or problem.lookback:
            return "a barrier" if problem.barrier else "a lookback"
        return "a digital" if problem.pays == "digital" else "settlement in the base currency"

    def on_forwards(self, problem: Problem) -> float:
        problem = bumps.advance_time(problem, 0.0) if bumps.todays_fixing(problem) else problem.discretise(4096)
        dates = ExerciseDates.of(problem)
        levels, watched = dates.forward_levels(), _is_watched(dates)
        averages = average_so_far(
            problem, (dates.weights * fixing_contribution(problem, levels)).cumsum(), dates.weights_so_far
        )
        average = float(averages[-1])
        if problem.lookback:
            average = problem.lookback.after(levels[dates.weights > 0]).so_far or 0.0
        if barrier := problem.barrier:
            seen = averages[watched & (dates.weights_so_far > 0)] if barrier.on_average else levels[watched]
            if (barrier.hit or barrier.is_touched(seen)) != barrier.knocks_in:
                return 0.0
        excess = problem.sign * (problem.average_share * average + problem.terminal_share * levels[-1] - problem.strike)
        if problem.pays == "digital":
            return problem.discount * float(excess > 1e-13 * abs(problem.strike))
        return problem.discount * max(float(excess), 0.0) / (average * problem.strike if problem.pays == "base" else 1)

    def fit(self, timeline: Timeline, units: Units, seed: int) -> "Watched":
        """Scale a digital's payout to the size of other payoffs."""
        scales = Scales.of(replace(timeline.problem, barrier=None))
        return Watched(scales.relative * scales.gross / units.payoff)

    def build_plan(self, paths: Paths, timeline: Timeline, units: Units) -> Paths:
        problem, dates, unit = timeline.problem, timeline.dates, units.payoff
        share = float(paths.table.shares[-1]) if paths.table.mixing is None else 1.0
        paths, weights, start = build_level_plan(paths, timeline, units)
        limits = np.outer([-_NEVER, _NEVER, -_NEVER, _NEVER], np.ones(len(weights)))
        if barrier := problem.barrier:
            watched, level = _is_watched(dates), np.full(len(dates.times), barrier.level / unit)
            if barrier.on_average:
                watched &= dates.weights_so_far > 0
                level = (
                    fixing_contribution(problem, level.clip(1e-30) if problem.geometric else level)
                    * dates.weights_so_far
                )
            limits[2 * barrier.on_average + (barrier.side > 0), timeline.date_steps[watched]] = level[watched]
            if barrier.hit:
                limits[0, -1] = _NEVER
        if lookback := problem.lookback:
            start = -lookback.side * _NEVER if lookback.so_far is None else lookback.so_far / unit
        rows = PathDependentRows(weights, np.full(len(weights), share), *limits)
        plan = replace(
            paths.plan,
            payoff=np.column_stack(rows),
            payoff_nanoseconds=1.0,
            threshold=start,
            average_share=problem.average_share,
            payout=self.payout,
            average=Average[problem.average.upper()],
            pays=Pays[problem.pays.upper()],
            knocks_in=bool(barrier and barrier.knocks_in),
        )
        scale = {"excess": unit, "digital": 1 / self.payout, "base": 1 / unit}[problem.pays]
        return replace(paths, plan=plan, scale=problem.discount * scale)


def _is_watched(dates: ExerciseDates) -> Flags:
    """Return the open fixings. Today's has no weight once it is known, and an expiry after the last is no fixing."""
    return (np.arange(len(dates.times)) < len(dates.problem.times)) & ((dates.times > 0) | (dates.weights > 0))
