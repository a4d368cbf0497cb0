"""Synchronous work in a worker process: admitted, then stopped at its deadline or as soon as nobody waits for it."""

import asyncio
import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from starlette.requests import ClientDisconnect, Request

from asian_pricer.core.errors import TooMuchWorkError
from service import answers
from service.errors import HttpError
from service.metrics import Metrics
from service.processes.pool import CALL, Pool, WorkerLostError
from service.settings import Settings

_T = TypeVar("_T")
_LOOK_SECONDS = 0.1
_BRIEF_SECONDS, _BRIEF_AT_ONCE = 0.3, 4
_MOST_STRETCH = 6  # of a deadline, while calls share the cores


class SynchronousCalls:
    """Only the event loop uses this."""

    def __init__(self, pool: Pool, settings: Settings, metrics: Metrics) -> None:
        self._pool, self._settings, self._metrics = pool, settings, metrics
        self._running, self._cores_wanted = 0, 0
        self._brief = asyncio.Semaphore(_BRIEF_AT_ONCE)
        self._chores = {name: asyncio.Semaphore(max(settings.threads, 2)) for name in ("intake", "download")}

    async def answer(
        self,
        request: Request,
        field: str,
        work: Callable[..., answers.Answer],
        *arguments: Any,
        every_core: bool = True,
    ) -> answers.Answer:
        """Run a call within the limit on time.

        Beyond the limit on their number, only a call that proves brief is answered.
        """
        settings = self._settings
        call = partial(answers.run_within_budget, settings.sync_budget, work, *arguments)
        if self._running < settings.max_sync_simulations:
            self._running += 1
            try:
                cores = settings.threads if every_core else 1
                return await self._run_until_deadline(request, call, settings.max_sync_seconds, cores, field)
            finally:
                self._running -= 1
        try:
            async with (
                asyncio.timeout(4 * _BRIEF_SECONDS),
                self._brief,
                asyncio.timeout(_BRIEF_SECONDS * self._crowding**0.5),
            ):
                return await self._run_until_deadline(request, call)
        except TimeoutError:
            message = "too many simulations and other long calls are running; try again, or use /v1/jobs"
            raise HttpError.retry_later(429, message, 1) from None

    async def run_for_job(self, request: Request, lane: str, call: Callable[[], _T]) -> _T:
        """Work for a job, which has no deadline. It waits only for others of its lane."""
        async with self._chores[lane]:
            return await self._run_until_deadline(request, call)

    @property
    def _crowding(self) -> float:
        return max(self._cores_wanted / self._settings.threads, 1.0)

    async def _run_until_deadline(
        self, request: Request, call: Callable[[], _T], seconds: float = math.inf, cores: int = 1, field: str = ""
    ) -> _T:
        """A call's time runs slower while others take its cores, so that their load does not make it too long."""
        future = self._pool.submit(call, CALL)
        outcome: asyncio.Future[_T] = asyncio.wrap_future(future)
        leaving = asyncio.ensure_future(_wait_for_disconnect(request))
        self._cores_wanted += cores
        try:
            started = looked = time.monotonic()
            had = 0.0
            while not (ended := await _first_of(outcome, leaving)):
                before, looked = looked, time.monotonic()
                had += (looked - before) / self._crowding
                if self._crowding > 1:
                    self._pool.demote(future)
                if had > seconds:
                    self._metrics.calls_stopped.labels("deadline").inc()
                    raise TooMuchWorkError.for_duration(field, None, seconds)
                if looked - started > _MOST_STRETCH * seconds:
                    self._metrics.calls_stopped.labels("overload").inc()
                    raise HttpError.retry_later(503, "the service is too busy to end this in time; use /v1/jobs", 10)
            if outcome not in ended:
                self._metrics.calls_stopped.labels("disconnect").inc()
                raise ClientDisconnect
            return outcome.result()
        except WorkerLostError as error:
            raise HttpError.retry_later(503, f"this call was lost, as {error}; try again", 5) from None
        finally:
            self._cores_wanted -= cores
            leaving.cancel()
            outcome.cancel()
            self._pool.abandon(future)


async def _first_of(*futures: "asyncio.Future[Any]") -> set["asyncio.Future[Any]"]:
    return (await asyncio.wait(futures, timeout=_LOOK_SECONDS, return_when=asyncio.FIRST_COMPLETED))[0]


async def _wait_for_disconnect(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
