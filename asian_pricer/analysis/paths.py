"""A few simulated paths, to look at."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from asian_pricer.core.arrays import Floats
from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import Count, Natural
from asian_pricer.core.finite import FiniteArithmetic
from asian_pricer.core.messages import Message
from asian_pricer.engines.montecarlo.draft import check_memory_and_time
from asian_pricer.engines.montecarlo.run_settings import DEFAULT_SEED
from asian_pricer.engines.paths.backends import tracer
from asian_pricer.engines.paths.model_tables import Units
from asian_pricer.engines.paths.time_grid import TimeGrid, Timeline, default_steps
from asian_pricer.engines.payoffs.american import American
from asian_pricer.model.problem.adjustments import escrow
from asian_pricer.model.problem.exercise import average_so_far, fixing_contribution
from asian_pricer.resolve import ResolvedMarket, months_of, resolve
from asian_pricer.resolve.instruments import require_one_option
from asian_pricer.schema.reply import Reply
from asian_pricer.schema.request import Trade

_FEWEST_STEPS = 120
_MOST_NUMBERS = 400_000


class PathsRequest(Trade):
    """A trade, and how many of its paths to draw."""

    count: Annotated[Count, Field(le=100)] = 8
    seed: Natural = DEFAULT_SEED


class SamplePaths(Reply):
    """Sample paths of the underlying, which is the basket's level if there are several assets, or the front future.

    A strip's are those of its next month.
    """

    times: list[float]
    prices: list[list[float]]
    average_times: list[float]
    averages: list[list[float]]
    """Each path's average so far, past fixings included."""


def sample_paths(request: PathsRequest, budget: Budget) -> SamplePaths:
    with FiniteArithmetic():
        market = ResolvedMarket(request.market)
        require_one_option(request.option, "a sample of paths")
        months = [resolve(option, market).problem for option in months_of(request.option)]
        problem = next((month for month in months if month.expiry > 0), months[-1])
        if problem.expiry <= 0:
            raise InvalidRequestError(
                "option.expiry",
                Message("not_supported", "this trade has no future left to simulate; give a later expiry"),
            )
        if problem.geometric and problem.payoff == "relative":
            raise InvalidRequestError(
                "option.average",
                Message(
                    "method_not_applicable", "these assets have no single running average; set average to arithmetic"
                ),
            )
        if not problem.model.risk_neutral:
            raise InvalidRequestError(
                "market.model",
                Message(
                    "method_not_applicable", "{model} has no random paths; use another model", model=problem.model.name
                ),
            )
        steps = max(default_steps(problem) or 0, _FEWEST_STEPS)
        check_memory_and_time(problem, steps, (), budget)
        # An American plan follows the basket's level date by date, which is what is drawn.
        grid, followed = TimeGrid.of(problem, steps), replace(problem, american=True, barrier=None, pays="excess")
        timeline, units = grid.timeline(followed), Units.of(problem)
        if request.count * len(timeline.times) > _MOST_NUMBERS:
            raise InvalidRequestError(
                "count",
                Message(
                    "over_limit",
                    "the reply has room for only {limit} paths of this length; ask for fewer",
                    limit=_MOST_NUMBERS // len(timeline.times),
                ),
            )
        levels = prices = _trace_levels(timeline, units, request)
        if any(roll_schedule.weights is not None for roll_schedule in problem.roll_schedules):
            # The average takes each component on its own days, but the price that is drawn always has every component.
            roll_schedules = tuple(replace(roll_schedule, weights=None) for roll_schedule in problem.roll_schedules)
            prices = _trace_levels(grid.timeline(replace(followed, roll_schedules=roll_schedules)), units, request)
        dates, known = timeline.dates, timeline.problem
        if (written := problem.written) and any(underlying.dividends for underlying in written.underlyings):
            held = sum(
                written.underlyings[index].share * escrow(written, index, timeline.times) for index in written.used
            )
            levels, prices = levels + held, prices + held
            known = replace(
                known, accrued=(known.accrued[0] - float(dates.weights @ np.asarray(held)[timeline.date_steps]),)
            )
        fixed, shown = levels[:, timeline.date_steps], np.flatnonzero(dates.weights)
        averages = average_so_far(
            known, (dates.weights * fixing_contribution(problem, fixed)).cumsum(axis=1), dates.weights_so_far
        )
        if known.lookback:
            side, so_far, _ = known.lookback
            highest = np.maximum.accumulate(np.where(dates.weights > 0, side * fixed, -np.inf), axis=1)
            averages = side * (highest if so_far is None else np.maximum(highest, side * so_far))
        return SamplePaths(
            times=timeline.times.tolist(),
            prices=prices.tolist(),
            average_times=dates.times[shown].tolist(),
            averages=averages[:, shown].tolist(),
        )


def _trace_levels(timeline: Timeline, units: Units, request: PathsRequest) -> Floats:
    """Return the underlying's level by path and step."""
    paths = American().paths(timeline, units)
    unit = units.payoff * (paths.table.shares[-1] if paths.plan.shares is None else 1.0)
    levels: Floats = tracer().trace(replace(paths.plan, seed=request.seed), 0, request.count)[0].T * unit
    return levels
