"""When to exercise an American option."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.engines.paths.backends import tracer
from asian_pricer.engines.paths.model_tables import ModelTable
from asian_pricer.engines.paths.plan import REPLICATES, Plan
from asian_pricer.engines.paths.time_grid import Timeline
from asian_pricer.engines.payoffs.payoff import Paths

MOST_DATES = 512
POLICY_COLUMNS = 22  # a centre and a scale for each of two features, then the terms of `_basis`
_DEGREE = 4
_STORED_STATES = 2_250_000
_BATCH_NUMBERS = 1_000_000
_FEWEST_IN_THE_MONEY = 100
# Valuation never reaches these samples, so the policy cannot know the paths that it is valued on.
_FIRST_FITTING_SAMPLE = 2**62


class ExerciseRows(NamedTuple):
    """The first columns of an American payoff's table, by step. The policy's follow."""

    weight: Floats
    accrued: Floats
    per_weight: Floats  # from the running sum to the average so far
    average_share: Floats
    discount: Floats  # 0 forbids exercise

    @classmethod
    def of(cls, table: Floats) -> "ExerciseRows":
        return cls(*table.T[: len(cls._fields)])


def fit_policy(paths: Paths, timeline: Timeline, seed: int) -> Floats:
    """Return, by date, the policy's columns; NaN where it never exercises.

    Longstaff and Schwartz (2001), "Valuing American options by simulation: a simple least-squares approach". Each path
    is judged by the fit to the others (Woo, Liu and Choi 2018, "Leave-one-out least squares Monte Carlo"). The number
    of fitting paths depends on the dates alone, so memory is bounded.
    """
    plan, date_steps = replace(paths.plan, seed=seed), timeline.date_steps
    discounts = ExerciseRows.of(plan.payoff).discount
    open_dates = np.flatnonzero(discounts[date_steps])
    dates = open_dates[:: -max(1, -(-len(open_dates) // MOST_DATES))]  # from the last backwards
    steps = date_steps[dates]
    count = min(2**16, _STORED_STATES // len(dates), 8 * _STORED_STATES // plan.draws + 512) // REPLICATES * REPLICATES
    gains, leads, variances, surprises = _states(plan, paths.table, timeline, steps, count)
    policy = np.full((len(date_steps), POLICY_COLUMNS), np.nan)
    policy[dates[0]] = 0.0
    values = np.maximum(gains[0], 0.0) * discounts[steps[0]]
    for index in range(1, len(dates)):
        values = _apply_hedge(values, gains[index], leads[index], surprises[index - 1] - surprises[index])
        (paying,) = np.nonzero(gains[index] > 0)
        if len(paying) < _FEWEST_IN_THE_MONEY:
            continue
        (a, gain_centre, gain_scale), (b, *lead) = (
            _standardise(gains[index, paying]),
            _standardise(leads[index, paying]),
        )
        basis, held = _basis(a, b, variances[index, paying]), values[paying]
        weights = 1 / (1 + a * a + b * b)
        solver = _least_squares(basis, weights)
        fit, leverage = solver @ held, (solver * basis).sum(axis=0).clip(0, 0.99)
        taken = gains[index, paying] * discounts[steps[index]]
        exercised = taken > (fit @ basis - leverage * held) / (1 - leverage)
        earned = (taken - held) * exercised
        if earned.sum() > 2 * np.linalg.norm(earned):  # else the fit's errors may cost more
            values[paying] = np.where(exercised, taken, held)
            policy[dates[index]] = [gain_centre, gain_scale, *lead, *fit]
    return policy


def _apply_hedge(values: Floats, gains: Floats, leads: Floats, surprise: Floats) -> Floats:
    """Subtract what a hedge earns until the next date. That has mean zero, and is most of the noise in the fit.

    Potters, Bouchaud and Sestovic (2001), "Hedged Monte-Carlo: low variance derivative pricing with objective
    probabilities".
    """
    (a, *_), (b, *_) = _standardise(gains), _standardise(leads)
    bounded, one = a / np.sqrt(1 + a * a), np.ones_like(a)
    shapes = np.array([one, bounded, bounded**2, bounded**2 * bounded, b / np.sqrt(1 + b * b)])
    basis = np.vstack([shapes * surprise, shapes, a, b, np.maximum(gains, 0.0)])
    hedge = _least_squares(basis, 1 / (1 + a * a + b * b))[: len(shapes)] @ values
    return values - hedge @ basis[: len(shapes)]  # type: ignore[no-any-return]


def _standardise(feature: Floats) -> tuple[Floats, float, float]:
    """Standardise the values, and also return the centre and the factor that did so."""
    centre, spread = float(feature.mean()), float(feature.std())
    scale = 1 / spread if spread > 1e-9 else 0.0
    return (feature - centre) * scale, centre, scale


def _least_squares(basis: Floats, weights: Floats) -> Floats:
    """Return the matrix that takes values to their fit.

    The weights keep a few extreme paths from setting it for all.
    """
    weighted = basis * weights
    gram = weighted @ basis.T
    # The ridge settles features that repeat each other, as the price and the average do on the first date.
    return np.linalg.inv(gram + np.diag(1e-9 * gram.diagonal() + 1e-12)) @ weighted


def _states(plan: Plan, table: ModelTable, timeline: Timeline, steps: Ints, count: int) -> Floats:
    """Return, by date and path, the three features of Exercisable in american.h, and the sum of the price's
    surprises.
    """
    states = np.empty((4, len(steps), count))
    batch = max(_BATCH_NUMBERS // plan.draws // REPLICATES, 1) * REPLICATES
    rows = ExerciseRows(*(column[:, None] for column in ExerciseRows.of(plan.payoff)))
    front = timeline.components_by_row()[0] if len(timeline.problem.roll_schedules) > 1 else 1.0
    forwards = (
        table.forwards if plan.shares is None else plan.shares @ (table.forwards.reshape(table.assets, -1) * front)
    )
    same_contract = (np.diff(timeline.reads) == 0).all(axis=0)[:, None]
    for first in range(0, count, batch):
        prices, variances = tracer().trace(plan, _FIRST_FITTING_SAMPLE + first, min(batch, count - first))
        moves = np.zeros_like(prices)
        if (forwards[0] * forwards > 0).all():
            moves[1:] = (prices[1:] - prices[:-1] * (forwards[1:] / forwards[:-1])[:, None]) * same_contract
        of_logs = plan.payoff_name == "GeometricAmerican"
        sums = (rows.weight * (np.log(prices) if of_logs else prices)).cumsum(axis=0)
        means = (sums[steps] + rows.accrued[steps]) * rows.per_weight[steps]
        averages, prices = np.exp(means) if of_logs else means, prices[steps]
        gains = plan.sign * (averages * rows.average_share[steps] + prices * plan.terminal + plan.constant)
        leads = averages if plan.terminal else prices - averages
        states[:, :, first : first + batch] = gains, leads, variances[steps], moves.cumsum(axis=0)[steps]
    return states


def _basis(a: Floats, b: Floats, variance: Floats) -> Floats:
    """Return the basis functions, in the order in which the kernel reads the coefficients."""
    powers_a, powers_b = [np.ones_like(a)], [np.ones_like(a)]
    for _ in range(_DEGREE):
        powers_a.append(powers_a[-1] * a)
        powers_b.append(powers_b[-1] * b)
    terms = [powers_a[_DEGREE - order] * powers_b[order - k] for order in range(_DEGREE + 1) for k in range(order + 1)]
    return np.array([*terms, variance, variance * a, variance * b])
