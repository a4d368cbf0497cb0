"""One trade over a grid of inputs."""

import math
from dataclasses import replace
from datetime import date
from itertools import product
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from asian_pricer.analysis.inputs import Inputs, Point
from asian_pricer.common.budget import Budget
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.common.limits import limits
from asian_pricer.montecarlo.decide import DEFAULT_SECONDS
from asian_pricer.montecarlo.plan import REPLICATES
from asian_pricer.pricing import Outcome, SimulatedTask, Task, advanced, finished, months_left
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
    simulations = [task for outcome in (outcomes[size // 2], *outcomes) for task in _simulations(outcome)]
    if simulations:
        method = _common_settings(simulations[0], sum(len(_simulations(each)) for each in outcomes), budget)
        outcomes = [
            inputs.task(point, method) if _simulations(outcome) else outcome
            for point, outcome in zip(points, outcomes, strict=True)
        ]
    budget.check(sum(_fixed_seconds(task, budget) for task in outcomes if isinstance(task, Task)), "vary")
    results = [
        Scenario(**dict(finished(each, budget)), inputs=point) for point, each in zip(points, outcomes, strict=True)
    ]
    prices = np.reshape([result.price for result in results], shape).tolist()
    return Scenarios(axes=request.vary, prices=prices, results=results)


def _simulations(outcome: Outcome) -> list[SimulatedTask]:
    return [task for task in months_left(outcome) if isinstance(task, SimulatedTask)]


def _fixed_seconds(task: Task, budget: Budget) -> float:
    """A simulation's work is yet to be shared out."""
    return sum(each.seconds(budget) for each in months_left(task) if not each.simulates)


def _common_settings(task: SimulatedTask, size: int, budget: Budget) -> Method:
    """One number of paths, steps and seed for the whole grid, so that every point draws the same random numbers."""
    asked = task.form.asked
    if asked.tolerance:
        method = task.run(replace(budget, seconds=budget.seconds / size)).method
    else:
        simulation = task.decided(budget).simulation
        paths = simulation.method.paths or 0
        if not asked.paths:  # share a few times the default effort among the points
            effort = simulation.seconds(paths / simulation.paths_per_sample, 1) / DEFAULT_SECONDS
            paths = max(paths >> max(math.ceil(math.log2(size * max(effort, 1) / 4)), 0), 8 * REPLICATES)
        budget.check(size * (0.01 + simulation.seconds(paths / simulation.paths_per_sample, budget.threads)), "vary")
        method = simulation.method.having(paths=paths)
    return method.having(tolerance=None)
