"""One trade over a grid of inputs."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from itertools import product
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from asian_pricer.analysis.inputs import Point, ScenarioInputs
from asian_pricer.core.budget import Budget
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import Time, at_most
from asian_pricer.core.forks import forked_map
from asian_pricer.core.limits import limits
from asian_pricer.core.messages import Message
from asian_pricer.engines.paths.plan import REPLICATES
from asian_pricer.pricing import (
    SimulatedTask,
    Task,
    decide_together,
    pending_tasks,
    price_batch,
    run_to_result,
    run_together,
    simulations_in,
)
from asian_pricer.pricing.runner import IN_STEP, growing_batches
from asian_pricer.schema.method import Method
from asian_pricer.schema.reply import Reply, Result
from asian_pricer.schema.request import PriceRequest

_SECONDS_WORTH_A_FORK = 0.1
_Axis = Annotated[list[Time], Field(min_length=1), at_most("max_scenarios", "values")]


class ScenarioRequest(PriceRequest):
    """A request, and the inputs to vary."""

    vary: Annotated[dict[str, _Axis], Field(min_length=1, max_length=8)]
    """The values that each input takes: `spot`, `volatility`, `rate`, `dividend_yield`, `correlation`,
    `valuation_date`, `strike`, `expiry`, `payment`; `price_shift` or `volatility_shift`, which move whole curves; or a
    path into the market such as `assets.0.spot`, `underlyings.WTI.price_shift` or `correlations.WTI.BRENT`."""


class ScenarioResult(Result):
    """The reply at one point of the grid."""

    inputs: dict[str, float | date]


class Scenarios(Reply):
    """The grid, with the last input of `vary` changing fastest."""

    axes: dict[str, list[float | date]]
    prices: list[Any]
    """Nested, with one level per input."""
    results: list[ScenarioResult]


def scenarios(request: ScenarioRequest, budget: Budget) -> Scenarios:
    """Price a trade at every point of a grid of inputs."""
    shape = [len(values) for values in request.vary.values()]
    if (size := math.prod(shape)) > limits().max_scenarios:
        raise InvalidRequestError(
            "vary",
            Message(
                "over_limit",
                "{count:,} scenarios are more than the limit; give at most {limit:,}",
                count=size,
                limit=limits().max_scenarios,
            ),
        )
    inputs = ScenarioInputs(request, request.vary)
    points: list[Point] = [dict(zip(request.vary, values, strict=True)) for values in product(*request.vary.values())]
    started = time.perf_counter()
    middle = inputs.task(points[size // 2], request.method)
    seconds_per_point = _fixed_seconds(middle, budget)
    forks = (
        budget.may_fork
        and size * (seconds_per_point + min(time.perf_counter() - started, 1e-3)) > _SECONDS_WORTH_A_FORK
    )
    processes = min(budget.threads, size) if forks else 1
    budget.check(size * seconds_per_point / processes, "vary")
    shares = [points[first::processes] for first in range(processes)]
    priced_parts = forked_map(lambda some: _price_without_simulating(inputs, some, request.method, budget), shares)
    done = [priced_parts[index % processes][index // processes] for index in range(size)]
    simulated = iter(
        _simulate_scenarios(
            inputs, [p for p, outcome in zip(points, done, strict=True) if not outcome], request, budget
        )
    )
    results = [outcome or next(simulated) for outcome in done]
    prices = np.reshape([result.price for result in results], shape).tolist()
    return Scenarios(axes=request.vary, prices=prices, results=results)


def _price_without_simulating(
    inputs: ScenarioInputs, points: list[Point], method: Method | None, budget: Budget
) -> list[ScenarioResult | None]:
    results: list[ScenarioResult | None] = []
    runs = growing_batches(range(len(points)), IN_STEP, from_one=budget.seconds < math.inf)
    for run in within_deadline(runs, "vary", map(len, runs)):
        outcomes = price_batch([inputs.task(points[index], method) for index in run])
        results += [
            None
            if simulations_in([outcome])
            else ScenarioResult(**dict(run_to_result(outcome, budget)), inputs=points[index])
            for index, outcome in zip(run, outcomes, strict=True)
        ]
    return results


def _simulate_scenarios(
    inputs: ScenarioInputs, points: list[Point], request: ScenarioRequest, budget: Budget
) -> Iterator[ScenarioResult]:
    typical = simulations_in(price_batch([inputs.task(points[len(points) // 2], request.method)]))
    method, most_bumped = _common_settings(typical[0], len(points) * len(typical), budget)
    runs = growing_batches(range(len(points)), IN_STEP, from_one=budget.seconds < math.inf)
    for run in within_deadline(runs, "vary", map(len, runs)):
        tasks = [inputs.task(points[index], method) for index in run]
        for simulation in (simulations := simulations_in(tasks)):
            simulation.most_bumped = most_bumped
        decide_together(simulations, budget, min(len(points), IN_STEP))
        run_together(simulations, budget)
        for index, task in zip(run, tasks, strict=True):
            yield ScenarioResult(**dict(task.run(budget)), inputs=points[index])


def _fixed_seconds(task: Task, budget: Budget) -> float:
    """Estimate the work of a scenario without its simulations, whose paths are yet to be shared out."""
    return sum(month.seconds(budget) for month in pending_tasks(task) if not month.simulates)


def _common_settings(task: SimulatedTask, size: int, budget: Budget) -> tuple[Method, int | None]:
    """Choose one number of paths, steps and seed for the whole grid, so that every point draws the same random numbers.

    And how many of the samples its bumped Greeks take, if not all.
    """
    asked, most_bumped = task.period.asked, None
    if asked.tolerance:
        method = task.run(replace(budget, seconds=budget.seconds / size)).method
    else:
        decision = task.decide(budget)
        simulation, samples = decision.simulation, decision.simulation.most_samples
        if not asked.paths:  # share a few times the default effort among the points
            halvings = max(math.ceil(math.log2(size / 4)), 0)
            samples, most_bumped = (max(count >> halvings, 8 * REPLICATES) for count in (samples, decision.most_bumped))
            samples = min(samples, 1 << math.ceil(math.log2(decision.samples)))
        per_scenario = decision._replace(samples=samples, most_bumped=most_bumped or samples).seconds(budget.threads)
        budget.check(size * (0.003 + per_scenario), "vary")
        method = simulation.method.with_settings(paths=samples * simulation.paths_per_sample)
    return method.with_settings(tolerance=None, precision=asked.precision, backend=asked.backend), most_bumped
