"""Reading a request's body and query, and writing a reply."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from typing import Any, TypeVar, cast

from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from asian_pricer.io.formats import FORMATS
from asian_pricer.schema.validation import parse
from service.answers import Answer
from service.errors import HttpError
from service.runtime import runtime_of
from service.uploads import RawRequest

_Model = TypeVar("_Model", bound=BaseModel)
SMALL_BODY_BYTES = 2**16  # these count against no cap, and are read in the service's own process
_STALLS = 6  # an upload may pause for one part in so many of its time
_SLICE_BYTES = 2**18
_CLOSE = {"Connection": "close"}


async def read_body(request: Request) -> bytes:
    runtime, scope, data = runtime_of(request), request.scope, bytearray()
    most, seconds = runtime.settings.max_body_bytes, runtime.settings.max_upload_seconds
    declared, clock = request.headers.get("content-length", ""), asyncio.get_running_loop().time
    if not declared.isdecimal() or int(declared) <= most:
        end = clock() + seconds
        try:
            async with asyncio.timeout(seconds / _STALLS) as timeout:
                async for part in request.stream():
                    if len(data) + len(part) > most:
                        break
                    data += part
                    if len(data) > SMALL_BODY_BYTES:
                        runtime.bytes_held += len(data) - scope.get("bytes_held", 0)
                        scope["bytes_held"] = len(data)
                        if runtime.bytes_held > max(runtime.settings.max_held_bytes, most):
                            message = "too many large requests are in memory at once; try again"
                            raise HttpError(429, message, {"Retry-After": "2"})
                    if part and str(len(data)) != declared:
                        timeout.reschedule(min(clock() + seconds / _STALLS, end))
                else:
                    return bytes(data) if len(data) <= SMALL_BODY_BYTES else cast("bytes", data)
        except TimeoutError:
            message = (
                f"the body must come within {seconds:g} s, with no pause over {seconds / _STALLS:.3g} s; send it again"
            )
            raise HttpError(408, message, _CLOSE) from None
    raise HttpError(413, f"the body is over the limit of {most:,} bytes; send less at a time")


async def read_sent(request: Request) -> RawRequest:
    return RawRequest(await read_body(request), request.headers.get("content-type", ""), dict(request.query_params))


def parse_query(request: Request, model: type[_Model]) -> _Model:
    return parse(model, dict(request.query_params))


def json_response(reply: BaseModel, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(reply.model_dump_json(exclude_none=True), status, headers, "application/json")


def wanted_format(request: Request) -> str:
    """Return the first of the book formats that the Accept header names; JSON if it names none."""
    accept = request.headers.get("accept", "").lower()
    named = [name for name, form in FORMATS.items() if form.media_type in accept]
    return min(named, key=lambda name: accept.index(FORMATS[name].media_type), default="json")


def answer_response(request: Request, answer: Answer) -> Response:
    for backend, paths in answer.paths.items():
        runtime_of(request).metrics.count_paths(backend, paths)
    return parts_response([answer.content], answer.media_type, answer.headers)


def parts_response(parts: Sequence[Any], media_type: str, headers: dict[str, str] | None = None) -> Response:
    """A large one goes a slice at a time, since a copy of it would hold up every other request."""
    if (size := sum(map(len, parts))) <= _SLICE_BYTES:
        return Response(b"".join(parts), headers=headers, media_type=media_type)

    async def slices() -> AsyncIterator[bytes]:
        for part in parts:
            for first in range(0, len(part), _SLICE_BYTES):
                yield bytes(part[first : first + _SLICE_BYTES])
                await asyncio.sleep(0)

    return StreamingResponse(slices(), headers=(headers or {}) | {"Content-Length": str(size)}, media_type=media_type)
