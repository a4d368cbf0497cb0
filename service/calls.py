"""Synchronous work in a worker process: admitted, then stopped at its deadline or as soon as nobody waits for it."""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from starlette.requests import ClientDisconnect, Request

from asian_pricer.core.errors import TooLargeError, TooMuchWorkError
from asian_pricer.core.messages import Message
from service import answers
from service.http_error import HttpError
from service.metrics import Metrics
from service.processes.pool import CALL, Pool, WorkerLostError
from service.settings import Settings

_T = TypeVar("_T")
_LOOK_SECONDS = 0.1
_BRIEF_SECONDS, _BRIEF_AT_ONCE = 0.3, 4
_MOST_STRETCH = 6  # of a deadline, while calls share the cores


class _Allowance(NamedTuple):
    """What a call may take before it is stopped."""

    seconds: float = math.inf
    memory_bytes: float = math.inf
    cores: int = 1
    too_long: Exception | None = None


class SynchronousCalls:
    """Only the event loop uses this."""

    def __init__(self, pool: Pool, settings: Settings, metrics: Metrics) -> None:
        self._pool, self._settings, self._metrics = pool, settings, metrics
        self._running, self._cores_wanted = 0, 0
        self._brief = asyncio.Semaphore(_BRIEF_AT_ONCE)
        self._intake, self._downloads = (asyncio.Semaphore(max(settings.threads, 2)) for _ in range(2))

    async def answer(
        self,
        request: Request,
        field: str,
        work: Callable[..., answers.Answer],
        *arguments: Any,
        every_core: bool = True,
    ) -> answers.Answer:
        """Run a call within the limits on time and memory.

        Beyond the limit on their number, only a call that proves brief is answered.
        """
        settings = self._settings
        call = partial(answers.run_within_budget, settings.sync_budget, work, *arguments)
        if self._running < settings.max_sync_simulations:
            too_long = TooMuchWorkError.for_duration(field, None, settings.max_sync_seconds)
            cores = settings.threads if every_core else 1
            self._running += 1
            try:
                return await self._run(
                    request, call, _Allowance(settings.max_sync_seconds, settings.max_call_bytes, cores, too_long)
                )
            finally:
                self._running -= 1
        try:
            return await self._run_if_brief(request, call)
        except TimeoutError:
            message = Message(
                "busy", "too many simulations and other long calls are running; try again, or use /v1/jobs"
            )
            raise HttpError.retry_later(429, message, 1) from None

    async def read_job(self, request: Request, call: Callable[[], _T]) -> _T:
        """Read a new job's request. One that proves brief does not queue behind long ones."""
        if self._intake.locked():
            with suppress(TimeoutError):
                return await self._run_if_brief(request, call)
        seconds = self._settings.max_intake_seconds
        too_long = TooLargeError(
            "body",
            Message(
                "too_large",
                "this took over {seconds:g} s to read; split it, or send it as CSV or Parquet",
                seconds=seconds,
            ),
        )
        async with self._intake:
            return await self._run(request, call, _Allowance(seconds, self._settings.max_call_bytes, 1, too_long))

    async def write_result(self, request: Request, call: Callable[[], _T]) -> _T:
        """Write a finished book in another format. The limits on a book already bound this work."""
        async with self._downloads:
            return await self._run(request, call, _Allowance())

    @property
    def _crowding(self) -> float:
        """Return how many times over the running calls want the cores, and at least 1."""
        return max(self._cores_wanted / self._settings.threads, 1.0)

    async def _run_if_brief(self, request: Request, call: Callable[[], _T]) -> _T:
        """Raise TimeoutError if it is not."""
        async with (
            asyncio.timeout(4 * _BRIEF_SECONDS),
            self._brief,
            asyncio.timeout(_BRIEF_SECONDS * self._crowding**0.5),
        ):
            return await self._run(request, call, _Allowance(memory_bytes=self._settings.max_call_bytes))

    async def _run(self, request: Request, call: Callable[[], _T], allowance: _Allowance) -> _T:
        """Run a call in a worker, and stop it at its deadline or when its client leaves.

        A call's time runs slower while others take its cores or its GPU, so that they do not make it too long.
        """
        future = self._pool.submit(call, CALL)
        outcome: asyncio.Future[_T] = asyncio.wrap_future(future)
        leaving = asyncio.ensure_future(_wait_for_disconnect(request))
        self._cores_wanted += allowance.cores
        try:
            started = looked = time.monotonic()
            had = 0.0
            while not (ended := await _first_of(outcome, leaving)):
                before, looked = looked, time.monotonic()
                had += (looked - before) * min(1 / self._crowding, self._pool.share_of_gpu(future))
                if self._crowding > 1:
                    self._pool.demote(future)
                self._stop_if_beyond(allowance, had, looked - started, self._pool.memory_taken(future))
            if outcome not in ended:
                self._metrics.calls_stopped.labels("disconnect").inc()
                raise ClientDisconnect
            return outcome.result()
        except WorkerLostError as error:
            raise HttpError.retry_later(
                503, Message("unavailable", "this call was lost, as {reason}; try again", reason=error), 5
            ) from None
        finally:
            self._cores_wanted -= allowance.cores
            leaving.cancel()
            outcome.cancel()
            self._pool.abandon(future)

    def _stop_if_beyond(self, allowance: _Allowance, had: float, elapsed: float, memory_bytes: int) -> None:
        error: Exception
        if memory_bytes > allowance.memory_bytes:
            message = Message(
                "too_much_memory",
                "this needs over {limit:,.0f} MB of memory, which is the limit; split it",
                limit=allowance.memory_bytes / 2**20,
            )
            reason, error = "memory", TooLargeError("body", message)
        elif had > allowance.seconds and allowance.too_long:
            reason, error = "deadline", allowance.too_long
        elif elapsed > _MOST_STRETCH * allowance.seconds:
            message = Message("busy", "the service is too busy to end this in time; try again, or use /v1/jobs")
            reason, error = "overload", HttpError.retry_later(503, message, 10)
        else:
            return
        self._metrics.calls_stopped.labels(reason).inc()
        raise error


async def _first_of(*futures: "asyncio.Future[Any]") -> set["asyncio.Future[Any]"]:
    """Wait a short while for any of the futures, and return those that are done."""
    return (await asyncio.wait(futures, timeout=_LOOK_SECONDS, return_when=asyncio.FIRST_COMPLETED))[0]


async def _wait_for_disconnect(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
