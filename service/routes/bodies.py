"""Reading a request's body and query, and writing a reply."""

import asyncio
from collections.abc import AsyncIterator
from typing import TypeVar, cast

from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from asian_pricer.core.messages import Message
from asian_pricer.io.results.formats import FORMATS
from asian_pricer.schema.validation import parse
from service.answers import Answer
from service.http_error import HttpError
from service.runtime import runtime_of
from service.uploads import RawRequest

_Model = TypeVar("_Model", bound=BaseModel)
SMALL_BODY_BYTES = 2**16  # these count against no cap, and are read in the service's own process
SLICE_BYTES = 2**19
_CLOSE = {"Connection": "close"}


def hold_bytes(request: Request, size: int) -> None:
    """Count so many bytes as this request's until it ends, or refuse it if the service holds too many.

    One that is alone may pass the limit.
    """
    runtime, settings = runtime_of(request), runtime_of(request).settings
    of_others = runtime.bytes_held - request.scope.get("bytes_held", 0)
    runtime.bytes_held, request.scope["bytes_held"] = of_others + size, size
    if of_others and runtime.bytes_held > max(settings.max_held_bytes, settings.max_body_bytes):
        raise HttpError.retry_later(
            429, Message("busy", "too many large requests and replies are in memory at once; try again"), 2
        )


async def read_body(request: Request) -> bytes:
    runtime, data = runtime_of(request), bytearray()
    most, seconds = runtime.settings.max_body_bytes, runtime.settings.max_upload_seconds
    declared, clock = request.headers.get("content-length", ""), asyncio.get_running_loop().time
    if not declared.isdecimal() or int(declared) <= most:
        end, pause = clock() + seconds, runtime.settings.max_pause_seconds
        try:
            async with asyncio.timeout(pause) as timeout:
                async for part in request.stream():
                    if len(data) + len(part) > most:
                        break
                    data += part
                    if len(data) > SMALL_BODY_BYTES:
                        hold_bytes(request, len(data))
                    if part and str(len(data)) != declared:
                        timeout.reschedule(min(clock() + pause, end))
                else:
                    return bytes(data) if len(data) <= SMALL_BODY_BYTES else cast("bytes", data)
        except TimeoutError:
            message = Message(
                "incomplete_request",
                "the body must come within {seconds:g} s, with no pause over {pause:.3g} s; send it again",
                seconds=seconds,
                pause=pause,
            )
            raise HttpError(408, message, _CLOSE) from None
    raise HttpError(
        413, Message("too_large", "the body is over the limit of {limit:,} bytes; send less at a time", limit=most)
    )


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
    """Return an answer as a response, in slices if it is large, and count its paths."""
    for backend, paths in answer.paths.items():
        runtime_of(request).metrics.count_paths(backend, paths)
    if (size := len(answer.content)) <= SLICE_BYTES:
        return Response(bytes(answer.content), headers=answer.headers, media_type=answer.media_type)
    hold_bytes(request, request.scope.get("bytes_held", 0) + size)

    async def slices() -> AsyncIterator[bytes]:
        """Yield the answer a slice at a time.

        A copy of the whole would hold up every other request.
        """
        for first in range(0, size, SLICE_BYTES):
            yield bytes(answer.content[first : first + SLICE_BYTES])
            await asyncio.sleep(0)

    headers = answer.headers | {"Content-Length": str(size)}
    return StreamingResponse(slices(), headers=headers, media_type=answer.media_type)
