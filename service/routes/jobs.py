"""The routes of long work."""

import asyncio
import hashlib
import json
import time
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field

from asian_pricer.books.book import BookRequest, FileOptions, Source
from asian_pricer.books.reading import forbid_options, is_json
from asian_pricer.books.reply import BookReply
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.montecarlo.decide import resolved_basics
from asian_pricer.pricing import understand
from asian_pricer.schema.fields import AnyCase, Strict
from asian_pricer.schema.json_input import load_json
from asian_pricer.schema.reply import ProblemDetails, Reply, Result
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse
from service import examples
from service.jobs.store import ACTIVE, Record, Submission
from service.jobs.work import book_parts, price_parts
from service.openapi import described
from service.refusals import RefusedError
from service.routes.bodies import book_response, json_response, parse_query, read_body, wanted_format
from service.routes.uploads import Upload
from service.runtime import Runtime, runtime_of

_POLL_SECONDS = 0.1
_KEEP_ALIVE_SECONDS = 15
_LONGEST_KEY = 255
_IDEMPOTENCY = {
    "name": "Idempotency-Key",
    "in": "header",
    "schema": {"type": "string", "maxLength": _LONGEST_KEY},
    "description": "A retry with the same key and body returns the same job. With another body it is refused.",
}
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

router = APIRouter(prefix="/v1/jobs", tags=["Jobs"])


class Job(Reply):
    """A simulation or a book, from its 202 until its retention ends."""

    id: str
    kind: Literal["price", "book"]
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
    result: Result | BookReply | None = None


class JobPage(Reply):
    """The caller's jobs, newest first, without their results."""

    jobs: list[Job]
    next: str | None = None
    """The path of the next page, if there is one."""
    next_cursor: int | None = None


class _Paging(Strict):
    limit: Annotated[int, Field(ge=1, le=1000)] = 50
    cursor: Annotated[int, Field(ge=0, le=2**53)] | None = None
    """The `next_cursor` of the page before."""
    status: Annotated[Status, AnyCase] | None = None


def _shown(runtime: Runtime, record: Record) -> Job:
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
            "created_at": moment(record.created),
            "finished_at": moment(record.finished),
            "expires_at": moment(record.finished, runtime.settings.retention_days),
        }
    )


def _find(request: Request, job: str) -> Record:
    record = runtime_of(request).store.get(job.encode(errors="replace").decode(), request.scope["owner"])
    if record is None:
        raise RefusedError(404, "there is no such job; it may have passed its retention")
    return record


def _with_result(runtime: Runtime, record: Record) -> bytes:
    """The stored result is spliced in as it is, since a book's can be large."""
    text = _shown(runtime, record).model_dump_json(exclude_none=True).encode()
    result = runtime.store.read(record.id, "result") if record.status == "succeeded" else None
    return b'%s,"result":%s}' % (text[:-1], result) if result else text


def _submission(request: Request, data: bytes) -> Submission:
    settings, upload = runtime_of(request).settings, Upload.of(request, data)
    key = request.headers.get("idempotency-key") or None
    if key and len(key) > _LONGEST_KEY:
        raise InvalidRequestError("Idempotency-Key", f"give at most {_LONGEST_KEY} characters")
    options, document, content = upload.options, None, data
    if upload.files[0].content is not data:  # a form's boundary differs from try to try
        sets = [
            [(name, hashlib.sha256(own).hexdigest()) for name, own in each] for each in (upload.files, upload.previous)
        ]
        content = json.dumps(sets).encode()
    elif is_json(data):  # the same JSON in another order or spacing is the same request
        document = load_json(data, book=b'"trades"' in data)
        upload.files, content = [Source("", document)], json.dumps(document, sort_keys=True).encode()
    digest = hashlib.sha256(options.model_dump_json(exclude_none=True).encode() + content).hexdigest()
    if document is None or "trades" in document:
        return Submission("book", request.scope["owner"], key, digest, book_parts(upload.book()))
    forbid_options(options, use="a book;")
    task = understand(trade := parse(PriceRequest, document))
    if task.simulates and not settings.scheduler:  # a cluster's back ends are its workers'
        resolved_basics(task.form.asked)
    return Submission("price", request.scope["owner"], key, digest, price_parts(trade))


@router.post(
    "",
    **described(
        "Start a job",
        Job,
        (PriceRequest, BookRequest),
        examples.JOB,
        query=FileOptions,
        files=True,
        status=202,
        header=_IDEMPOTENCY,
    ),
)
async def start_job(request: Request) -> Response:
    """The body is that of `/v1/price` or of `/v1/book`. The job is on disk before this answers."""
    runtime, data = runtime_of(request), await read_body(request)
    pool = runtime.short if len(data) < 2**16 else runtime.long
    record = await pool(lambda: runtime.store.add(_submission(request, data), runtime.settings.max_queue))
    runtime.jobs_changed()
    return json_response(_shown(runtime, record), 202, {"Location": f"/v1/jobs/{record.id}"})


@router.get("", **described("List jobs", JobPage, query=_Paging))
async def list_jobs(request: Request) -> Response:
    runtime, paging = runtime_of(request), parse_query(request, _Paging)
    before = 2**62 if paging.cursor is None else paging.cursor
    records = await runtime.short(runtime.store.page, request.scope["owner"], before, paging.limit + 1, paging.status)
    page = JobPage(jobs=[_shown(runtime, record) for record in records[: paging.limit]])
    if len(records) > paging.limit:
        page.next_cursor = records[paging.limit - 1].number
        page.next = f"/v1/jobs?{request.url.include_query_params(cursor=page.next_cursor).query}"
    return json_response(page)


@router.get("/{id}", **described("Read a job", Job))
async def read_job(request: Request, id: str) -> Response:
    """A book that has succeeded also comes as CSV or xlsx, by `Accept`."""
    runtime, form = runtime_of(request), wanted_format(request)

    def answer() -> Response:
        record = _find(request, id)
        if form != "json" and (record.kind, record.status) == ("book", "succeeded"):
            return book_response(json.loads(runtime.store.read(record.id, "result") or b""), form)
        return Response(_with_result(runtime, record), media_type="application/json")

    return await runtime.short(answer)


@router.delete("/{id}", **described("Cancel a job", Job))
async def cancel_job(request: Request, id: str) -> Response:
    """A job that has already ended stays as it is."""
    runtime = runtime_of(request)
    await runtime.short(lambda: runtime.store.end(_find(request, id).id, "cancelled"))
    runtime.jobs_changed()
    return json_response(_shown(runtime, await runtime.short(_find, request, id)))


@router.get("/{id}/events", **described("Follow a job", "text/event-stream"))
async def job_events(request: Request, id: str) -> Response:
    """Server-sent events: the job as JSON each time it changes. The last holds the result or the error."""
    runtime = runtime_of(request)

    async def events(record: Record) -> AsyncIterator[bytes]:
        sent, sent_at = None, time.monotonic()
        while not runtime.closing:
            if record != sent or time.monotonic() > sent_at + _KEEP_ALIVE_SECONDS:
                yield (
                    b": waiting\n\n"
                    if record == sent
                    else b"data: %s\n\n" % await runtime.short(_with_result, runtime, record)
                )
                sent, sent_at = record, time.monotonic()
            if record.status not in ACTIVE:
                return
            await asyncio.sleep(_POLL_SECONDS)
            record = await runtime.short(_find, request, id)

    first = await runtime.short(_find, request, id)
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(events(first), media_type="text/event-stream", headers=headers)
