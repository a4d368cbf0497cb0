"""One trade over a grid of inputs."""

import math
from copy import deepcopy
from dataclasses import replace
from datetime import date
from itertools import product
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from asian_pricer.common.budget import Budget
from asian_pricer.common.errors import FieldError, InvalidRequestError
from asian_pricer.common.limits import limits
from asian_pricer.montecarlo.plan import REPLICATES
from asian_pricer.pricing import SimulatedTask, Task, understand
from asian_pricer.resolve.passage import on_day
from asian_pricer.schema.fields import Time, at_most
from asian_pricer.schema.method import Method
from asian_pricer.schema.reply import Reply, Result
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse, printable

_OF_THE_OPTION = ("strike", "expiry", "payment")
_Axis = Annotated[list[Time], Field(min_length=1), at_most("max_scenarios", "values")]


class ScenarioRequest(PriceRequest):
    """A request, and the inputs to vary."""

    vary: Annotated[dict[str, _Axis], Field(min_length=1, max_length=8)]
    """The values that each input takes: `spot`, `volatility`, `rate`, `dividend_yield`, `valuation_date`, `strike`,
    `expiry`, `payment`, or a path into the market such as `assets.0.spot` or `model.rho`."""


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
    base = request.model_dump(exclude={"vary", "method"}, exclude_none=True)
    if days := [day for day in request.vary.get("valuation_date", ()) if isinstance(day, date)]:
        base["market"].setdefault("valuation_date", min(days))
    points = [dict(zip(request.vary, values, strict=True)) for values in product(*request.vary.values())]
    middle = _task(base, points[size // 2], request.method)
    budget.check(
        size * (2e-4 + 1e-6 * len(middle.problem.times) + (0 if middle.simulates else middle.seconds(budget))), "vary"
    )
    method = request.method
    if middle.entry.kind == "simulation":
        live = (
            task
            for point in (points[size // 2], *points)
            if isinstance(task := _task(base, point, method), SimulatedTask)
        )
        if first := next(live, None):
            method = _common_settings(first, size, budget)
    results, spent = [], 0.0
    for point in points:
        task = _task(base, point, method)
        budget.check(spent := spent + (0 if task.simulates else task.seconds(budget)), "vary")
        results.append(Scenario(**dict(task.run(budget)), inputs=point))
    prices = np.reshape([result.price for result in results], shape).tolist()
    return Scenarios(axes=request.vary, prices=prices, results=results)


def _common_settings(task: SimulatedTask, size: int, budget: Budget) -> Method:
    """One number of paths, steps and seed for the whole grid, so that every point draws the same random numbers."""
    if task.method.tolerance:
        each = replace(budget, seconds=budget.seconds / size)
        return task.run(each).method.having(tolerance=None)
    simulation = task.decided(budget).simulation
    paths = simulation.method.paths or 0
    if not task.method.paths:  # share a few times the default effort among the points
        paths = max(paths >> max(math.ceil(math.log2(size / 4)), 0), 8 * REPLICATES)
    budget.check(size * (0.01 + simulation.seconds(paths / simulation.paths_per_sample, budget.threads)), "vary")
    return simulation.method.having(paths=paths, tolerance=None)


def _task(base: dict[str, Any], point: dict[str, float | date], method: Method | None) -> Task:
    data = deepcopy(base)
    paths = {name: f"{'option' if name in _OF_THE_OPTION else 'market'}.{name}" for name in point}
    day = point.get("valuation_date")
    for name, path in paths.items():
        if name == "valuation_date" and isinstance(day, date):
            continue
        *parents, last = (int(part) if part.isdecimal() and len(part) < 9 else part for part in path.split("."))
        try:
            owner: Any = data
            for parent in parents:
                owner = owner[parent]
            owner[last] = point[name]
        except (KeyError, IndexError, TypeError):
            raise InvalidRequestError(
                f"vary.{printable(name)}", "the market has no such input; correct the name"
            ) from None
    try:
        request = parse(PriceRequest, data | {"method": method})
        if not isinstance(day, date):
            return understand(request)
        option, market = on_day(request.option, request.market, day)
        task = understand(request.model_copy(update={"option": option, "market": market}))
        if not isinstance(option.expiry, date):
            task.warnings.append("The expiry is in years from today, so it comes no nearer as valuation_date moves.")
        return task
    except InvalidRequestError as error:
        varied = {printable(path): f"vary.{printable(name)}" for name, path in paths.items()}
        raise InvalidRequestError.of(
            FieldError(varied.get(e.field, e.field), e.message) for e in error.errors
        ) from None
