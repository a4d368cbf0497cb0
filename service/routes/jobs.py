"""The routes of long work."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field
from pydantic_core import to_json

from asian_pricer.analysis.calibrate import Calibration
from asian_pricer.analysis.compare import Comparison
from asian_pricer.analysis.implied import Implied
from asian_pricer.analysis.paths import SamplePaths
from asian_pricer.analysis.scenarios import Scenarios
from asian_pricer.analysis.solve_strike import SolvedStrike
from asian_pricer.analysis.trade_bounds import Bounds
from asian_pricer.analysis.understood_schedule import Understood
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import AnyCase, Strict
from asian_pricer.core.messages import Message
from asian_pricer.core.versions import versions
from asian_pricer.schema.book_reply import BookReply, Versions
from asian_pricer.schema.book_request import BookRequest, FileOptions
from asian_pricer.schema.reply import ProblemDetails, Reply, Result
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse
from service import answers, examples
from service.analyses import ANALYSES
from service.http_error import HttpError
from service.jobs.kinds import prepare_submission
from service.jobs.store import ACTIVE, Record
from service.jobs.store_file import read_result
from service.openapi import describe_route
from service.routes.bodies import (
    SLICE_BYTES,
    answer_response,
    json_response,
    parse_query,
    read_sent,
    wanted_format,
)
from service.runtime import Runtime, runtime_of

_POLL_SECONDS = 0.1
_KEEP_ALIVE_SECONDS = 15
_LONGEST_KEY = 255
_IDEMPOTENCY = {
    "name": "Idempotency-Key",
    "in": "header",
    "schema": {"type": "string", "maxLength": _LONGEST_KEY},
    "description": "A retry with the same key and body returns the same job. With another body it is rejected.",
}
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Kind = Literal[
    "price",
    "book",
    "compare",
    "bounds",
    "implied-volatility",
    "calibrate",
    "scenarios",
    "schedule",
    "paths",
    "solve-strike",
]

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])


class Job(Reply):
    """A request of any route, from its 202 until its retention ends."""

    id: str
    kind: Kind
    status: Status
    progress: float
    """From 0 to 1."""
    estimate: dict[str, Any] | None = None
    """So far: a simulation's `price`, `std_error`, `confidence_interval` and `paths`, or a book's `value`."""
    created_at: datetime
    finished_at: datetime | None = None
    expires_at: datetime | None = None
    """When the job, its result and its idempotency key are deleted."""
    error: ProblemDetails | None = None
    versions: Versions | None = None
    """Of what runs it, or ended it."""
    result: (
        Result
        | BookReply
        | Comparison
        | Bounds
        | Implied
        | Calibration
        | Scenarios
        | Understood
        | SamplePaths
        | SolvedStrike
        | None
    ) = None


class JobPage(Reply):
    """The caller's jobs, newest first, without their results."""

    jobs: list[Job]
    next: str | None = None
    """The path of the next page, if there is one."""
    next_cursor: int | None = None


class _OfAKind(Strict):
    kind: Annotated[Kind, AnyCase] | None = None
    """The route of this request.

    Its fields tell, but for `bounds`, `schedule`, `solve-strike`, and a bare `compare` or `paths`.
    """


class _JobOptions(FileOptions, _OfAKind):
    pass


class _Paging(Strict):
    limit: Annotated[int, Field(ge=1, le=1000)] = 50
    cursor: Annotated[int, Field(ge=0, le=2**53)] | None = None
    """The `next_cursor` of the page before."""
    status: Annotated[Status, AnyCase] | None = None


def _job_reply(runtime: Runtime, record: Record) -> Job:
    """Describe a stored job for its owner."""

    def moment(seconds: float | None, days: float = 0) -> datetime | None:
        return None if seconds is None else datetime.fromtimestamp(seconds + 86400 * min(days, 10**6), UTC)

    return Job.model_validate(
        {
            "id": record.id,
            "kind": record.kind,
            "status": record.status,
            "progress": record.progress,
            "estimate": json.loads(record.estimate or b"null"),
            "error": json.loads(record.error or b"null"),
            "versions": versions() if record.status in ACTIVE else json.loads(record.versions or b"null"),
            "created_at": moment(record.created),
            "finished_at": moment(record.finished),
            "expires_at": moment(record.finished, runtime.settings.retention_days),
        }
    )


def _find(request: Request, job: str) -> Record:
    record = runtime_of(request).store.get(job.encode(errors="replace").decode(), request.scope["owner"])
    if record is None:
        raise HttpError(404, Message("not_found", "there is no such job; it may have passed its retention"))
    return record


async def _with_result(runtime: Runtime, record: Record) -> tuple[AsyncIterator[bytes], int]:
    """Return a job's JSON in slices, and its size. A large result stays on disk until the client takes it."""
    read = partial(read_result, runtime.store.path, record.id)
    head, tail, size = _job_reply(runtime, record).model_dump_json(exclude_none=True).encode(), b"", 0
    if record.status == "succeeded":
        head, tail, (_, size) = head[:-1] + b',"result":', b"}", await runtime.read_store(read, 0, 0)

    async def slices() -> AsyncIterator[bytes]:
        yield head
        for first in range(0, size, SLICE_BYTES):
            yield (await runtime.read_store(read, first, SLICE_BYTES))[0]
        yield tail

    return slices(), len(head) + size + len(tail)


@router.post(
    "",
    **describe_route(
        "Start a job",
        Job,
        (PriceRequest, BookRequest, *dict.fromkeys(analysis.request for analysis in ANALYSES.values())),
        examples.JOB,
        query=_JobOptions,
        files=True,
        status=202,
        header=_IDEMPOTENCY,
    ),
)
async def start_job(request: Request) -> Response:
    """Start a job.

    The body is that of any other route. The job is on disk before this answers.
    """
    runtime, sent, key = runtime_of(request), await read_sent(request), request.headers.get("idempotency-key") or None
    if key and len(key) > _LONGEST_KEY:
        raise InvalidRequestError(
            "Idempotency-Key", Message("over_limit", "give at most {limit} characters", limit=_LONGEST_KEY)
        )
    kind = parse(_OfAKind, {"kind": sent.query.pop("kind", None)}).kind
    job = await runtime.calls.read_job(request, partial(prepare_submission, sent, kind, not runtime.settings.scheduler))
    record = await runtime.write_store(runtime.store.add, job, request.scope["owner"], key, runtime.settings.max_queue)
    runtime.jobs_changed()
    return json_response(_job_reply(runtime, record), 202, {"Location": f"/v1/jobs/{record.id}"})


@router.get("", **describe_route("List jobs", JobPage, query=_Paging))
async def list_jobs(request: Request) -> Response:
    runtime, paging = runtime_of(request), parse_query(request, _Paging)
    before = 2**62 if paging.cursor is None else paging.cursor
    records = await runtime.read_store(
        runtime.store.page, request.scope["owner"], before, paging.limit + 1, paging.status
    )
    page = JobPage(jobs=[_job_reply(runtime, record) for record in records[: paging.limit]])
    if len(records) > paging.limit:
        page.next_cursor = records[paging.limit - 1].number
        page.next = f"/v1/jobs?{request.url.include_query_params(cursor=page.next_cursor).query}"
    return json_response(page)


@router.get("/{id}", **describe_route("Read a job", Job))
async def read_job(request: Request, id: str) -> Response:
    """Return a job, with its result once it has one.

    A book that has succeeded also comes as CSV, xlsx, Arrow or Parquet, by `Accept`.
    """
    runtime, form = runtime_of(request), wanted_format(request)
    record = await runtime.read_store(_find, request, id)
    if form != "json" and (record.kind, record.status) == ("book", "succeeded"):
        write = partial(answers.stored_book, runtime.store.path, record.id, form)
        return answer_response(request, await runtime.calls.write_result(request, write))
    slices, size = await _with_result(runtime, record)
    if size <= SLICE_BYTES:
        return Response(b"".join([part async for part in slices]), media_type="application/json")
    return StreamingResponse(slices, headers={"Content-Length": str(size)}, media_type="application/json")


@router.delete("/{id}", **describe_route("Cancel a job", Job))
async def cancel_job(request: Request, id: str) -> Response:
    """Cancel a job.

    A job that has already ended stays as it is.
    """
    runtime = runtime_of(request)
    await runtime.write_store(
        lambda: runtime.store.end(_find(request, id).id, "cancelled", versions=to_json(versions()))
    )
    runtime.jobs_changed()
    return json_response(_job_reply(runtime, await runtime.read_store(_find, request, id)))


@router.get("/{id}/events", **describe_route("Follow a job", "text/event-stream"))
async def job_events(request: Request, id: str) -> Response:
    """Follow a job.

    Server-sent events: the job as JSON each time it changes. The last holds the result or the error.
    """
    runtime = runtime_of(request)

    async def events(record: Record) -> AsyncIterator[bytes]:
        sent, sent_at = None, time.monotonic()
        while not runtime.closing:
            if record != sent:
                event = b"data: "
                async for part in (await _with_result(runtime, record))[0]:
                    if len(event := event + part) >= SLICE_BYTES:
                        yield event
                        event = b""
                yield event + b"\n\n"
                sent, sent_at = record, time.monotonic()
            elif time.monotonic() > sent_at + _KEEP_ALIVE_SECONDS:
                yield b": waiting\n\n"
                sent_at = time.monotonic()
            if record.status not in ACTIVE:
                return
            await asyncio.sleep(_POLL_SECONDS)
            record = await runtime.read_store(_find, request, id)

    first = await runtime.read_store(_find, request, id)
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(events(first), media_type="text/event-stream", headers=headers)
