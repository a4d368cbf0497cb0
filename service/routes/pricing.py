"""The routes that answer at once."""

from fastapi import APIRouter, Request, Response

from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError, TooMuchWorkError
from asian_pricer.engines.methods.table import METHODS
from asian_pricer.model.dynamics import names_of
from asian_pricer.pricing import Outcome, Task, build_task, pending_tasks, price_batch, run_to_result
from asian_pricer.schema.book_reply import BookReply
from asian_pricer.schema.book_request import BookRequest, FileOptions
from asian_pricer.schema.json_input import load_json
from asian_pricer.schema.reply import Reply, Result
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse
from service import answers, examples
from service.analyses import ANALYSES, Analysis
from service.openapi import describe_route
from service.resolving_cost import Cost, resolving_cost
from service.routes.bodies import SMALL_BODY_BYTES, answer_response, json_response, read_body, read_sent, wanted_format
from service.runtime import runtime_of
from service.uploads import RawRequest

# Below these, handing work to a thread costs more than doing it; and below the last, to a child.
_INLINE_BYTES, _INLINE_SECONDS = 4096, 1e-3
_THREAD_SECONDS = 0.01
_FEW_UNDERLYINGS = 4  # more may take many nodes

router = APIRouter(prefix="/v1", tags=["Prices"])


@router.post("/price", **describe_route("Price one trade", Result, PriceRequest, examples.PRICE))
async def price(request: Request) -> Response:
    """Price one trade.

    With no `method`, this is the model's true price by the fastest accurate route.
    """
    runtime, data = runtime_of(request), await read_body(request)
    outcome: Outcome | None = None
    if len(data) <= SMALL_BODY_BYTES:
        trade = _parse(data) if len(data) < _INLINE_BYTES else await runtime.quick(_parse, data)
        if (cost := resolving_cost(trade)) is not Cost.UNBOUNDED:
            outcome = build_task(trade) if cost is Cost.SLIGHT else await runtime.quick(build_task, trade)
    simulates = True
    while isinstance(outcome, Task):  # the series may hand it over to a slower method
        request.scope["pricing_method"], used = outcome.period.spec.name, len(outcome.period.problem.used)
        simulates = any(month.simulates for month in pending_tasks(outcome))
        if simulates or used > _FEW_UNDERLYINGS or (seconds := outcome.seconds(runtime.budget)) > _THREAD_SECONDS:
            outcome = None
        elif seconds < _INLINE_SECONDS and used < _FEW_UNDERLYINGS:
            outcome = _step(outcome, runtime.budget)
        else:
            outcome = await runtime.quick(_step, outcome, runtime.budget)
    if outcome is not None:
        return json_response(run_to_result(outcome, runtime.budget))
    answer = await runtime.calls.answer(
        request, "method", answers.price, RawRequest(data, "", {}), every_core=simulates
    )
    request.scope["pricing_method"] = answer.method
    return answer_response(request, answer)


def _parse(data: bytes) -> PriceRequest:
    return parse(PriceRequest, load_json(data))


def _step(task: Task, budget: Budget) -> Outcome:
    """Take a task one step: to its reply, its error, or another method's task."""
    (outcome,) = price_batch([task])
    return dict(task.run(budget)) if outcome is task else outcome


def _add_analysis(kind: str, analysis: Analysis) -> None:
    async def endpoint(request: Request) -> Response:
        sent, calls = await read_sent(request), runtime_of(request).calls
        try:
            return answer_response(request, await calls.answer(request, "body", answers.analysis, kind, sent))
        except TooMuchWorkError as error:  # its fields may not tell a job what it is
            raise InvalidRequestError.of(
                error.with_alternative(f"send the request to /v1/jobs?kind={kind}").errors
            ) from None

    about = describe_route(analysis.summary, analysis.reply, analysis.request, examples.ANALYSES[f"/{kind}"])
    router.post(f"/{kind}", name=analysis.work.__name__, **about)(endpoint)


for _kind, _analysis in ANALYSES.items():
    _add_analysis(_kind, _analysis)


@router.post(
    "/book", **describe_route("Price a book", BookReply, BookRequest, examples.BOOK, query=FileOptions, files=True)
)
async def book(request: Request) -> Response:
    """Price a book.

    The body is JSON, a file, or a form of files. A bad trade fails alone. `Accept` chooses the reply's format.
    """
    sent, calls = await read_sent(request), runtime_of(request).calls
    return answer_response(request, await calls.answer(request, "trades", answers.book, sent, wanted_format(request)))


class MethodSupport(Reply):
    """The trades that one method prices."""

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
    """The methods, in the order in which `auto` tries those that give the true price."""

    methods: list[MethodSupport]


@router.get("/methods", **describe_route("List the methods", Methods))
async def methods() -> Response:
    """List the methods, and what each supports.

    Every method takes any schedule, past fixings, a late payment and all six Greeks.
    """
    listed = [
        MethodSupport(
            name=entry.name,
            kind=entry.kind,
            summary=entry.summary,
            payoffs=entry.support.listed_payoffs,
            averages=entry.support.averages,
            exercises=entry.support.exercises,
            models=names_of(entry.support.models),
            several_underlyings=entry.support.several,
            settings=entry.settings,
        )
        for entry in METHODS.values()
    ]
    return json_response(Methods(methods=listed))
