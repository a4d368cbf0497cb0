"""When to exercise an American option."""

import numpy as np

from asian_pricer.arrays import Floats, Ints
from asian_pricer.backends import tracer
from asian_pricer.montecarlo.payoff_tables import EXERCISE_COLUMNS, POLICY_COLUMNS
from asian_pricer.montecarlo.plan import REPLICATES, Plan

_MOST_DATES = 512
_DEGREE = 4
_STORED_STATES = 3_000_000
_BATCH_NUMBERS = 1_000_000
_FEWEST_IN_THE_MONEY = 100
# Valuation never reaches these samples, so the policy cannot know the paths that it is valued on.
_FIRST_FITTING_SAMPLE = 2**62


def warning(dates: int) -> str:
    thinned = f", which uses at most {_MOST_DATES} of the dates" if dates > _MOST_DATES else ""
    return (
        f"This is a lower estimate: it values a fitted exercise policy{thinned}, and the interval leaves out "
        "what a better policy would add."
    )


def fit_policy(plan: Plan, date_steps: Ints) -> Floats:
    """By date, the columns that follow EXERCISE_COLUMNS in the payoff's rows; NaN where it never exercises.

    Longstaff and Schwartz (2001), "Valuing American options by simulation: a simple least-squares approach".
    The number of fitting paths depends on the dates alone, so memory is bounded.
    """
    open_dates = np.flatnonzero(plan.payoff[date_steps, 4])
    dates = open_dates[:: -max(1, -(-len(open_dates) // _MOST_DATES))]  # from the last backwards
    steps = date_steps[dates]
    count = min(2**16, _STORED_STATES // len(dates), 8 * _STORED_STATES // plan.draws + 512) // REPLICATES * REPLICATES
    gains, leads, variances = _states(plan, steps, count)
    policy = np.full((len(date_steps), POLICY_COLUMNS), np.nan)
    policy[dates[0]] = 0.0
    values = np.maximum(gains[0], 0.0) * plan.payoff[steps[0], 4]
    for index in range(1, len(dates)):
        (paying,) = np.nonzero(gains[index] > 0)
        if len(paying) < _FEWEST_IN_THE_MONEY:
            continue
        features = np.array([gains[index, paying], leads[index, paying]])
        centres, spreads = features.mean(axis=1), features.std(axis=1)
        scales = np.divide(1, spreads, out=np.zeros(2), where=spreads > 1e-9)
        a, b = ((features.T - centres) * scales).T
        basis = _basis(a, b, variances[index, paying])
        gram = basis @ basis.T
        # The ridge settles features that repeat each other, as the price and the average do on the first date.
        fit = np.linalg.solve(gram + np.diag(1e-7 * gram.diagonal() + 1e-12), basis @ values[paying])
        taken = features[0] * plan.payoff[steps[index], 4]
        values[paying] = np.where(taken > fit @ basis, taken, values[paying])
        policy[dates[index]] = [centres[0], scales[0], centres[1], scales[1], *fit]
    return policy


def _states(plan: Plan, steps: Ints, count: int) -> Floats:
    """The features of Exercisable in payoffs.h, by date and path."""
    states = np.empty((3, len(steps), count))
    batch = max(_BATCH_NUMBERS // plan.draws // REPLICATES, 1) * REPLICATES
    rows = plan.payoff[:, :EXERCISE_COLUMNS, None]
    for first in range(0, count, batch):
        prices, variances = tracer().trace(plan, _FIRST_FITTING_SAMPLE + first, min(batch, count - first))
        of_logs = plan.payoff_name == "GeometricAmerican"
        sums = (rows[:, 0] * (np.log(prices) if of_logs else prices)).cumsum(axis=0)
        means = (sums[steps] + rows[steps, 1]) * rows[steps, 2]
        averages, prices = np.exp(means) if of_logs else means, prices[steps]
        gains = plan.sign * (averages * rows[steps, 3] + prices * plan.terminal + plan.constant)
        states[:, :, first : first + batch] = gains, averages if plan.terminal else prices - averages, variances[steps]
    return states


def _basis(a: Floats, b: Floats, variance: Floats) -> Floats:
    """In the order in which the kernel reads the coefficients."""
    powers_a, powers_b = [np.ones_like(a)], [np.ones_like(a)]
    for _ in range(_DEGREE):
        powers_a.append(powers_a[-1] * a)
        powers_b.append(powers_b[-1] * b)
    terms = [powers_a[_DEGREE - order] * powers_b[order - k] for order in range(_DEGREE + 1) for k in range(order + 1)]
    return np.array([*terms, variance, variance * a, variance * b])
