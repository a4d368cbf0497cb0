"""A payoff on the average so far, which the holder may take on any date."""

from dataclasses import dataclass, replace

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.messages import Message
from asian_pricer.engines.paths.model_tables import Units
from asian_pricer.engines.paths.time_grid import Timeline
from asian_pricer.engines.payoffs.exercise_policy import MOST_DATES, POLICY_COLUMNS, ExerciseRows, fit_policy
from asian_pricer.engines.payoffs.payoff import Paths, Payoff, build_level_plan
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.exercise import ExerciseDates


@dataclass(frozen=True)
class American(Payoff):
    policy: Floats | None = None  # the fitted value of holding on, by date

    standard = True
    table_width = len(ExerciseRows._fields) + POLICY_COLUMNS

    def applies(self, problem: Problem) -> bool:
        return problem.american

    def on_forwards(self, problem: Problem) -> float:
        dates = ExerciseDates.of(problem.discretise(4096))
        return float((dates.payoffs_on_forwards() * dates.discounts)[dates.allowed].max(initial=0.0))

    def build_plan(self, paths: Paths, timeline: Timeline, units: Units) -> Paths:
        (paths, weights, accrued), dates = build_level_plan(paths, timeline, units), timeline.dates
        allowed, policy = dates.allowed, np.zeros((len(weights), POLICY_COLUMNS))
        if self.policy is not None:
            allowed, policy[timeline.date_steps] = allowed & ~np.isnan(self.policy[:, 0]), np.nan_to_num(self.policy)
        rows = ExerciseRows(
            weight=weights,
            accrued=np.full_like(weights, accrued),
            per_weight=timeline.spread(1 / np.maximum(dates.weights_so_far, 1e-30)),
            average_share=np.full_like(weights, dates.problem.average_share),
            discount=timeline.spread(dates.discounts * allowed),
        )
        name, nanoseconds = ("GeometricAmerican", 2.0) if dates.problem.geometric else ("American", 1.5)
        table = np.column_stack([*rows, policy])
        plan = replace(paths.plan, payoff_name=name, payoff=table, payoff_nanoseconds=nanoseconds)
        return replace(paths, plan=plan, scale=units.payoff)

    def fit(self, timeline: Timeline, units: Units, seed: int) -> "American":
        return American(fit_policy(self.paths(timeline, units), timeline, seed))

    def warnings(self) -> list[Message]:
        many = self.policy is not None and len(self.policy) > MOST_DATES
        thinned = f", which uses at most {MOST_DATES} of the dates" if many else ""
        return [
            Message(
                "lower_estimate",
                "This is a lower estimate: it values a fitted exercise policy{thinned}, and the errors leave out "
                "what a better policy would change.",
                thinned=thinned,
            )
        ]
