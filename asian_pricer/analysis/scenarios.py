"""One trade over a grid of inputs."""

import math
from dataclasses import replace
from datetime import date
from itertools import product
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from asian_pricer.analysis.inputs import Inputs, Point
from asian_pricer.books.running import IN_STEP, batches
from asian_pricer.common.budget import Budget
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.common.limits import limits
from asian_pricer.montecarlo.plan import REPLICATES
from asian_pricer.pricing import (
    SimulatedTask,
    Task,
    advanced,
    finished,
    months_left,
    run_together,
    simulations_in,
)
from asian_pricer.schema.fields import Time, at_most
from asian_pricer.schema.method import Method
from asian_pricer.schema.reply import Reply, Result
from asian_pricer.schema.request import PriceRequest

_Axis = Annotated[list[Time], Field(min_length=1), at_most("max_scenarios", "values")]


class ScenarioRequest(PriceRequest):
    """A request, and the inputs to vary."""

    vary: Annotated[dict[str, _Axis], Field(min_length=1, max_length=8)]
    """The values that each input takes: `spot`, `volatility`, `rate`, `dividend_yield`, `correlation`,
    `valuation_date`, `strike`, `expiry`, `payment`; `price_shift` or `volatility_shift`, which move whole curves; or a
    path into the market such as `assets.0.spot`, `underlyings.WTI.price_shift` or `correlations.WTI.BRENT`."""


class Scenario(Result):
    """The reply at one point of the grid."""

    inputs: dict[str, float | date]


class Scenarios(Reply):
    """The grid, with the last input of `vary` changing fastest."""

    axes: dict[str, list[float | date]]
    prices: list[Any]
    """Nested, with one level per input."""
    results: list[Scenario]


def scenarios(request: ScenarioRequest, budget: Budget) -> Scenarios:
    shape = [len(values) for values in request.vary.values()]
    if (size := math.prod(shape)) > limits().max_scenarios:
        raise InvalidRequestError(
            "vary", f"{size:,} scenarios are more than the limit; give at most {limits().max_scenarios:,}"
        )
    inputs = Inputs(request, request.vary)
    points: list[Point] = [dict(zip(request.vary, values, strict=True)) for values in product(*request.vary.values())]
    middle = inputs.task(points[size // 2], request.method)
    budget.check(size * (2e-4 + 1e-6 * len(middle.problem.times) + _fixed_seconds(middle, budget)), "vary")
    outcomes = advanced([inputs.task(point, request.method) for point in points])
    if simulations := simulations_in(outcomes):
        typical = [*simulations_in([outcomes[size // 2]]), *simulations][0]
        method, most_bumped = _common_settings(typical, len(simulations), budget)
        outcomes = [
            inputs.task(point, method) if simulations_in([outcome]) else outcome
            for point, outcome in zip(points, outcomes, strict=True)
        ]
        for task in simulations_in(outcomes):
            task.most_bumped = most_bumped
    budget.check(sum(_fixed_seconds(task, budget) for task in outcomes if isinstance(task, Task)), "vary")
    for some in batches(simulations_in(outcomes), IN_STEP):
        run_together(some, budget)
    results = [
        Scenario(**dict(finished(each, budget)), inputs=point) for point, each in zip(points, outcomes, strict=True)
    ]
    prices = np.reshape([result.price for result in results], shape).tolist()
    return Scenarios(axes=request.vary, prices=prices, results=results)


def _fixed_seconds(task: Task, budget: Budget) -> float:
    """A simulation's work is yet to be shared out."""
    return sum(each.seconds(budget) for each in months_left(task) if not each.simulates)


def _common_settings(task: SimulatedTask, size: int, budget: Budget) -> tuple[Method, int | None]:
    """One number of paths, steps and seed for the whole grid, so that every point draws the same random numbers.

    And how many of the samples its bumped Greeks take, if not all.
    """
    asked, most_bumped = task.form.asked, None
    if asked.tolerance:
        method = task.run(replace(budget, seconds=budget.seconds / size)).method
    else:
        decision = task.decided(budget)
        simulation, samples = decision.simulation, decision.simulation.most_samples
        if not asked.paths:  # share a few times the default effort among the points
            halvings = max(math.ceil(math.log2(size / 4)), 0)
            samples, most_bumped = (max(own >> halvings, 8 * REPLICATES) for own in (samples, decision.most_bumped))
            samples = min(samples, 1 << math.ceil(math.log2(decision.samples)))
        each = decision._replace(samples=samples, most_bumped=most_bumped or samples).seconds(budget.threads)
        budget.check(size * (0.003 + each), "vary")
        method = simulation.method.having(paths=samples * simulation.paths_per_sample)
    return method.having(tolerance=None, precision=asked.precision, backend=asked.backend), most_bumped
