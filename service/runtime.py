"""What a running service holds, and where each piece of work runs."""

import asyncio
import contextvars
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from starlette.requests import Request

from asian_pricer.montecarlo.backends import gpu_count, gpu_fault, probe
from service import warmup
from service.jobs.cluster import ClusterWorkers
from service.jobs.coordinator import Coordinator
from service.jobs.local import LocalWorkers
from service.jobs.store import StorageError, Store
from service.jobs.workers import Workers
from service.metrics import Metrics
from service.refusals import RefusedError
from service.settings import Settings

_T = TypeVar("_T")
_log = logging.getLogger(__name__)


class Runtime:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.metrics, self.store = settings, Metrics(), Store(settings.data_dir)
        self.budget = settings.sync_budget
        self.closing = False
        self.give_up: Callable[[str], None] = lambda _: None  # ends the process, so that it is started again
        self._coordinator: Coordinator | None = None
        self._short = ThreadPoolExecutor(8, "short")
        self._long = ThreadPoolExecutor(settings.max_sync_simulations, "long")
        self._long_running = 0

    def start(self) -> None:
        """Raises CannotStartError. A disk that cannot hold jobs only turns the job routes off until it can."""
        if self._coordinator:
            return
        try:
            self.store.open()
        except StorageError as error:
            _log.error("jobs cannot be stored in %s: %s", self.settings.data_dir, error)
        ready = warmup.warm_up(self.settings)
        self.metrics.backend.labels(ready.backend).set(1)
        self.metrics.count_paths(ready.backend, 0)
        self._coordinator = Coordinator(self.store, self._workers(), self.settings, self.metrics)
        self._coordinator.start()

    def _workers(self) -> Workers:
        if self.settings.scheduler:
            return ClusterWorkers(self.settings.scheduler, self.settings)
        settings = self.settings
        return LocalWorkers(settings.workers or settings.threads, gpu_count(), require_gpu=settings.require_gpu)

    def stop(self) -> None:
        self.closing = True
        if self._coordinator:
            self._coordinator.stop()
        for pool in (self._short, self._long):
            pool.shutdown(wait=False, cancel_futures=True)
        self.store.close()

    def jobs_changed(self) -> None:
        if self._coordinator:
            self._coordinator.notice_change()

    async def short(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """Off the event loop, on threads that long work never holds."""
        return await _on(self._short, work, *arguments)

    async def long(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """Only so many at once; more are refused rather than left to wait unseen."""
        if self._long_running >= self.settings.max_sync_simulations:
            raise RefusedError.for_now(
                429, "too many simulations and other long calls are running; try again, or use /v1/jobs", 1
            )
        self._long_running += 1
        try:
            return await _on(self._long, work, *arguments)
        finally:
            self._long_running -= 1
            if fault := self.gpu_trouble():
                self.give_up(fault)

    def gpu_trouble(self) -> str | None:
        """What only a restart can mend."""
        lost = self.settings.require_gpu and isinstance(reason := probe("cuda"), str) and reason
        return gpu_fault() or lost or None


async def _on(pool: ThreadPoolExecutor, work: Callable[..., _T], *arguments: Any) -> _T:
    context = contextvars.copy_context()  # keeps the request's id on its log lines
    return await asyncio.get_running_loop().run_in_executor(pool, context.run, work, *arguments)


def runtime_of(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime
