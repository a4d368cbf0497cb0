"""What every request passes through: an id, the access check, a log line, metrics, and errors as problem details."""

import asyncio
import logging
import os
import re
import time
from collections.abc import Mapping

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.types import Message as Event

from asian_pricer.core.errors import BackendUnavailableError, InvalidRequestError, TooLargeError, TooMuchWorkError
from asian_pricer.core.messages import Message
from asian_pricer.core.versions import versions
from asian_pricer.schema.reply import ProblemDetails
from service import logs
from service.http_error import HttpError
from service.jobs.store_file import StorageError
from service.processes.worker import GpuLostError
from service.routes import pricing
from service.runtime import Runtime
from service.settings import CannotStartError

_GUARDED = ("/v1", "/metrics")
_PRICE = "/v1/price"
_PROBES = ("/healthz", "/readyz", "/metrics")
_SAFE_ID = re.compile(rb"[\w.:-]{1,80}")
_log = logging.getLogger(__name__)


def problem_response(problem: ProblemDetails, headers: Mapping[str, str] | None = None) -> Response:
    return Response(problem.model_dump_json(exclude_none=True), problem.status, headers, "application/problem+json")


async def routing_error_response(_: Request, error: Exception) -> Response:
    """Answer an unknown route or HTTP method with problem details."""
    assert isinstance(error, HTTPException)
    detail = {
        404: Message("not_found", "there is no such route; /docs lists them"),
        405: Message("wrong_http_method", "this route takes another HTTP method; see /docs"),
    }
    return problem_response(
        ProblemDetails.of(
            error.status_code, detail.get(error.status_code, Message.of(error.detail, "incomplete_request"))
        ),
        error.headers,
    )


def _error_response(error: BaseException) -> Response:
    """Turn any exception into problem details. One that was not expected is logged."""
    if isinstance(error, TooMuchWorkError):
        error = error.with_alternative("send the request to /v1/jobs")
    if isinstance(error, TooLargeError):
        error = HttpError(413, error.errors[0].message)
    if isinstance(error, InvalidRequestError):
        return problem_response(ProblemDetails.invalid(error))
    if isinstance(error, StorageError | CannotStartError):
        error = HttpError.retry_later(
            503,
            Message("unavailable", "jobs cannot be stored or read just now ({reason}); try again later", reason=error),
            10,
        )
    elif isinstance(error, BackendUnavailableError | MemoryError):
        error = HttpError.retry_later(
            503, Message.of(str(error) or "the service is out of memory; try again later", "unavailable"), 10
        )
    elif isinstance(error, asyncio.CancelledError):
        error = HttpError.retry_later(503, Message("unavailable", "the service is stopping; send this again"), 5)
    elif isinstance(error, ClientDisconnect):
        error = HttpError(400, Message("incomplete_request", "the connection closed before the request was complete"))
    if isinstance(error, HttpError):
        return problem_response(ProblemDetails.of(error.status, error.message), error.headers)
    _log.error("a request failed", exc_info=error)
    return problem_response(
        ProblemDetails.of(
            500, Message("internal_error", "the service failed; its log has the details under this request's id")
        )
    )


class Gateway:
    """A plain ASGI layer, because a closed form takes less time than a layer of Starlette's middleware."""

    def __init__(self, app: ASGIApp, runtime: Runtime) -> None:
        self._app, self._runtime, self._access, self._metrics = app, runtime, runtime.access, runtime.metrics
        self._headers = [(b"x-content-type-options", b"nosniff")]
        self._headers += [(f"x-{name}-version".encode(), version.encode()) for name, version in versions().items()]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status, route, headers = time.perf_counter(), 0, "other", dict(scope["headers"])
        offered = headers.get(b"x-request-id", b"")
        identifier = offered if _SAFE_ID.fullmatch(offered) else os.urandom(8).hex().encode()
        logs.request_id.set(identifier.decode())

        async def send_with_id(message: Event) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", identifier), *self._headers]
            await send(message)

        try:
            if scope["path"].removeprefix(scope.get("root_path", "")).startswith(_GUARDED):
                scope["owner"], scope["caller"] = self._access.caller(headers)
            # FastAPI's routing takes as long as a closed form does, so the busiest route goes straight to its endpoint.
            if scope["path"] == _PRICE and scope["method"] == "POST":
                route = _PRICE
                response = await pricing.price(Request(scope, receive))
                await response(scope, receive, send_with_id)
            else:
                await self._app(scope, receive, send_with_id)
        except (Exception, asyncio.CancelledError) as error:  # a shutdown cancels the calls in flight
            response = _error_response(error)
            if isinstance(error, GpuLostError):
                self._runtime.give_up(str(error))
            if not status:
                await response(scope, receive, send_with_id)
        finally:
            self._runtime.bytes_held -= scope.get("bytes_held", 0)
        # The route's pattern, never the path: that is a user's text, and could hold anything, even a key.
        route, method = getattr(scope.get("route"), "path", route), scope.get("pricing_method", "")
        seconds = time.perf_counter() - started
        self._metrics.latency(route, method, status).observe(seconds)
        fields = {
            "verb": scope["method"],
            "route": route,
            "method": method,
            "status": status,
            "ms": round(1000 * seconds, 3),
        }
        if caller := scope.get("caller"):
            fields["caller"] = caller
        logs.write(logging.DEBUG if route in _PROBES else logging.INFO, "request", fields)
        return None
