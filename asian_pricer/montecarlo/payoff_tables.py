"""A plan of plain paths: the model's rows, and the payoff's for gpu_kernels/source/payoffs.h."""

import math
from dataclasses import dataclass, replace

import numpy as np

from asian_pricer.common.arrays import Floats
from asian_pricer.montecarlo.grid import Timeline
from asian_pricer.montecarlo.model_tables import ModelTable, Units, model_table
from asian_pricer.montecarlo.plan import Plan

EXERCISE_COLUMNS = 5
POLICY_COLUMNS = 22


@dataclass(frozen=True)
class Paths:
    plan: Plan
    table: ModelTable
    scale: float  # from the payoff column to the price
    forward: float  # the exact mean of the forward column


def plain_paths(timeline: Timeline, units: Units, policy: Floats | None = None) -> Paths:
    """`policy` is an American option's fitted value of holding on, by date."""
    problem, table = timeline.problem, model_table(timeline, units)
    steps, share, forward = len(timeline.times), float(table.shares[-1]), float(table.forwards[-1])
    model = problem.model
    plan = Plan(
        model_name=model.kernel,
        payoff_name="Arithmetic",
        model=table.rows,
        payoff=np.empty(0),
        sign=problem.sign,
        constant=-problem.strike / units.payoff,
        start=table.start,
        start_variance=model.start_variance(),
        logarithmic=not model.normal,
        normals_per_step=model.normals_per_step,
        model_nanoseconds=model.step_nanoseconds(),
        mixing=table.mixing,
    )
    scale = problem.discount * units.payoff
    if not problem.american and not problem.geometric:
        weights, constant = arithmetic_terms(timeline, table, units)
        return Paths(replace(plan, payoff=weights, constant=constant), table, scale, float(weights @ table.forwards))
    if problem.geometric and problem.payoff == "relative":
        return Paths(
            replace(plan, payoff_name="Geometric", payoff=_relative_legs(timeline, table, units)), table, scale, forward
        )
    if table.mixing is not None:
        shares = table.shares[::steps]
        plan = replace(plan, model_name=model.kernel + "Basket", shares=shares)
        share, forward = 1.0, float(shares @ table.forwards[steps - 1 :: steps])
    plan = replace(plan, terminal=problem.terminal_share * share)
    weights = timeline.spread(timeline.dates.weights)
    if problem.geometric:  # the share is 1 here, so the model's log price is the log of the level over the unit
        accrued = problem.accrued[0] - problem.accrued_weight * math.log(units.payoff)
    else:
        accrued, weights = sum(problem.accrued) / units.payoff, weights * share
    if not problem.american:
        legs = np.append(np.zeros(steps - 1), problem.average_share * math.exp(accrued))
        return Paths(
            replace(plan, payoff_name="Geometric", payoff=np.column_stack([weights, legs])), table, scale, forward
        )
    dates, rows = timeline.dates, np.zeros((steps, EXERCISE_COLUMNS + POLICY_COLUMNS))
    rows[:, 0], rows[:, 1], rows[:, 3] = weights, accrued, problem.average_share
    rows[timeline.date_steps, 2] = 1 / np.maximum(dates.weights_so_far, 1e-30)
    rows[timeline.date_steps, 4] = dates.discounts * dates.allowed
    if policy is not None:
        rows[timeline.date_steps, EXERCISE_COLUMNS:] = np.nan_to_num(policy)
        rows[timeline.date_steps[np.isnan(policy[:, 0])], 4] = 0.0
    name = "GeometricAmerican" if problem.geometric else "American"
    return Paths(
        replace(plan, payoff_name=name, payoff=rows, payoff_nanoseconds=2.0 if problem.geometric else 1.5),
        table,
        units.payoff,
        forward,
    )


def arithmetic_terms(timeline: Timeline, table: ModelTable, units: Units) -> tuple[Floats, float]:
    """Each row's weight in a call's payoff, and the constant. A geometric average is read as arithmetic."""
    problem = timeline.problem
    by_step = problem.average_share * timeline.spread(timeline.dates.weights)
    by_step[-1] += problem.terminal_share
    accrued = sum(problem.accrued)
    if problem.geometric and (weight := problem.accrued_weight):
        shares = [u.share for u in problem.underlyings] if problem.payoff == "relative" else [1.0]
        accrued = weight * float(np.exp(np.array(problem.accrued) / weight) @ shares)
    constant = (problem.average_share * accrued - problem.strike) / units.payoff
    return np.resize(by_step, len(table.shares)) * table.shares, constant


def _relative_legs(timeline: Timeline, table: ModelTable, units: Units) -> Floats:
    problem, steps = timeline.problem, len(timeline.times)
    rows = np.zeros((len(table.shares), 2))
    rows[:, 0] = np.resize(timeline.spread(timeline.dates.weights), len(rows))
    accrued = np.array(problem.accrued) - problem.accrued_weight * np.log(units.prices)
    rows[steps - 1 :: steps, 1] = table.shares[::steps] * np.exp(accrued[problem.used])
    return rows
