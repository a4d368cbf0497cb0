"""The routes that answer at once."""

from collections.abc import Callable
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel

from asian_pricer.analysis.bounds import Bounds, find_bounds
from asian_pricer.analysis.calibrate import Calibration, CalibrationRequest, calibrate
from asian_pricer.analysis.compare import CompareRequest, Comparison, compare
from asian_pricer.analysis.implied import Implied, ImpliedRequest, implied_volatility
from asian_pricer.analysis.paths import PathsRequest, SamplePaths, sample_paths
from asian_pricer.analysis.scenarios import ScenarioRequest, Scenarios, scenarios
from asian_pricer.analysis.schedule import Understood, understood_schedule
from asian_pricer.books.book import BookRequest, FileOptions
from asian_pricer.books.pricing import price_book
from asian_pricer.books.reply import BookReply
from asian_pricer.common.budget import Budget
from asian_pricer.methods.table import METHODS
from asian_pricer.models import names_of
from asian_pricer.pricing import Outcome, Task, advanced, finished, months_left, understand
from asian_pricer.schema.reply import Reply, Result
from asian_pricer.schema.request import PriceRequest, Trade
from service import examples
from service.openapi import described
from service.routes.bodies import book_response, json_response, parse_json, read_body, wanted_format
from service.routes.uploads import Upload
from service.runtime import runtime_of

# Below these, handing work to a thread costs more than doing it.
_SMALL_BODY_BYTES = 4096
_INLINE_SECONDS = 1e-3
_SHORT_SECONDS = 0.05

router = APIRouter(prefix="/v1", tags=["Prices"])


@router.post("/price", **described("Price one trade", Result, PriceRequest, examples.PRICE))
async def price(request: Request) -> Response:
    """With no `method`, this is the model's true price by the fastest accurate route."""
    runtime, data = runtime_of(request), await read_body(request)

    def read() -> Task:
        return understand(parse_json(PriceRequest, data))

    # A calendar's first use loads its holidays, which takes a while.
    task = read() if len(data) < _SMALL_BODY_BYTES and b"calendar" not in data else await runtime.short(read)
    outcome: Outcome = task
    while isinstance(outcome, Task):  # the series may hand it over to a slower method
        request.scope["pricing_method"] = outcome.form.entry.name
        slow = any(month.simulates for month in months_left(outcome))
        if slow or (seconds := outcome.seconds(runtime.budget)) > _SHORT_SECONDS:
            result = await runtime.long(outcome.run, runtime.budget)
            runtime.metrics.count_paths(result.method.backend, result.method.paths)
            return json_response(result)
        # Several underlyings may take many nodes.
        if seconds < _INLINE_SECONDS and len(outcome.form.problem.used) < 4:
            outcome = _step(outcome, runtime.budget)
        else:
            outcome = await runtime.short(_step, outcome, runtime.budget)
    return json_response(finished(outcome, runtime.budget))


def _step(task: Task, budget: Budget) -> Outcome:
    (outcome,) = advanced([task])
    return dict(task.run(budget)) if outcome is task else outcome


def _add_analysis(
    path: str, summary: str, body: type[BaseModel], reply: type[BaseModel], work: Callable[[Any, Budget], BaseModel]
) -> None:
    async def endpoint(request: Request) -> Response:
        runtime, data = runtime_of(request), await read_body(request)
        return await runtime.long(lambda: json_response(work(parse_json(body, data), runtime.budget)))

    router.post(path, name=work.__name__, **described(summary, reply, body, examples.ANALYSES[path]))(endpoint)


_add_analysis("/compare", "Set the methods side by side", CompareRequest, Comparison, compare)
_add_analysis("/bounds", "Bound an arithmetic option's price", Trade, Bounds, find_bounds)
_add_analysis("/implied-volatility", "Find the volatility behind a price", ImpliedRequest, Implied, implied_volatility)
_add_analysis("/calibrate", "Fit a model to the smiles", CalibrationRequest, Calibration, calibrate)
_add_analysis("/scenarios", "Price over a grid of inputs", ScenarioRequest, Scenarios, scenarios)
_add_analysis("/schedule", "Show the fixings as understood", Trade, Understood, understood_schedule)
_add_analysis("/paths", "Draw a few paths with their running averages", PathsRequest, SamplePaths, sample_paths)


@router.post("/book", **described("Price a book", BookReply, BookRequest, examples.BOOK, query=FileOptions, files=True))
async def book(request: Request) -> Response:
    """The body is JSON, a file, or a form of files. A bad trade fails alone. `Accept` chooses JSON, CSV or xlsx."""
    runtime, data = runtime_of(request), await read_body(request)

    def answer() -> Response:
        reply = price_book(Upload.of(request, data).book(), runtime.budget)
        for result in reply["results"]:
            if "backend" in result.get("method", ()):
                runtime.metrics.count_paths(result["method"]["backend"], result["method"].get("paths"))
        return book_response(reply, wanted_format(request))

    return await runtime.long(answer)


class MethodSupport(Reply):
    """What one method prices."""

    name: str
    kind: str
    """`exact`, `numerical` and `simulation` give the true price; `lattice` and `approximation` do not."""
    summary: str
    payoffs: tuple[str, ...]
    averages: tuple[str, ...]
    exercises: tuple[str, ...]
    models: tuple[str, ...]
    several_underlyings: bool
    settings: tuple[str, ...]


class Methods(Reply):
    """In the order in which `auto` tries those that give the true price."""

    methods: list[MethodSupport]


@router.get("/methods", **described("List the methods", Methods))
async def methods() -> Response:
    """Every method takes any schedule, past fixings, a late payment and all six Greeks."""
    listed = [
        MethodSupport(
            name=entry.name,
            kind=entry.kind,
            summary=entry.summary,
            payoffs=entry.support.payoffs,
            averages=entry.support.averages,
            exercises=entry.support.exercises,
            models=names_of(entry.support.models),
            several_underlyings=entry.support.several,
            settings=entry.settings,
        )
        for entry in METHODS.values()
    ]
    return json_response(Methods(methods=listed))
