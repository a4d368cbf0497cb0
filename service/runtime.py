"""What a running service holds, and where each piece of work runs."""

import asyncio
import contextvars
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from starlette.requests import Request

from service import warmup
from service.access import Access
from service.calls import SynchronousCalls
from service.jobs.cluster import ClusterWorkers
from service.jobs.coordinator import Coordinator
from service.jobs.housekeeper import Housekeeper
from service.jobs.store import Store
from service.jobs.store_file import StorageError
from service.jobs.workers import LocalWorkers, Workers
from service.metrics import Metrics
from service.processes.fork_server import ForkServer
from service.processes.pool import Pool
from service.settings import Settings

_T = TypeVar("_T")
_CHECK_WAIT_SECONDS = 0.05
_log = logging.getLogger(__name__)


class Runtime:
    calls: SynchronousCalls
    _pool: Pool
    _workers: Workers

    def __init__(self, settings: Settings) -> None:
        self.settings, self.metrics, self.access = settings, Metrics(), Access(settings)
        self.store, self.fork_server = Store(settings.data_dir, self.access.heirs), ForkServer()
        self.budget, self._housekeeper = settings.sync_budget, Housekeeper(self.store, settings.retention_days)
        self.closing, self.bytes_held = False, 0  # of the bodies in memory
        self.give_up: Callable[[str], None] = lambda _: None  # ends the process, so that it is started again
        self._coordinator: Coordinator | None = None
        self._quick, self._reading, self._writing = (ThreadPoolExecutor(4, name) for name in ("quick", "read", "write"))

    def start(self) -> None:
        """Start the store and the workers, or raise CannotStartError.

        A disk that cannot hold jobs only turns the job routes off until it can.
        """
        if self._coordinator:
            return
        settings = self.settings
        try:
            self.store.open()
        except StorageError as error:
            _log.error("jobs cannot be stored in %s: %s", settings.data_dir, error)
        count = settings.workers or settings.threads
        self._pool = Pool(self.fork_server, max(count, settings.threads) + 1, require_gpu=settings.require_gpu)
        self.metrics.count_paths(warmup.warm_up(settings, self._pool.gpus.status).backend, 0)
        self.calls = SynchronousCalls(self._pool, settings, self.metrics)
        self._workers = (
            ClusterWorkers(settings.scheduler, settings) if settings.scheduler else LocalWorkers(self._pool, count)
        )
        self._coordinator = Coordinator(self.store, self._workers, settings, self.metrics, self.give_up)
        self._coordinator.start()
        self._housekeeper.start()

    def stop(self) -> None:
        self.closing = True
        self._housekeeper.stop()
        if self._coordinator:
            self._coordinator.stop()
            self._pool.close()
        for pool in (self._quick, self._reading, self._writing):
            pool.shutdown(wait=False, cancel_futures=True)
        self.store.close()

    def jobs_changed(self) -> None:
        """Tell the coordinator, if there is one yet, that the jobs have changed."""
        if self._coordinator:
            self._coordinator.notice_change()

    async def readiness(self) -> warmup.Readiness:
        """Report on the back ends and on the jobs, and show the same in the metrics."""
        ready = warmup.readiness(self._pool.gpus.status)
        self.metrics.backend.clear()
        self.metrics.backend.labels(ready.backend).set(1)
        if problems := await self._problems():
            ready.status, ready.problems = "degraded", problems
        return ready

    async def _problems(self) -> dict[str, str]:
        """Return, by part, why jobs cannot run. A long check of the store shows in a later call."""
        await asyncio.wait([asyncio.wrap_future(self._housekeeper.check_store())], timeout=_CHECK_WAIT_SECONDS)
        troubles = {"store": self._housekeeper.trouble}
        troubles |= {"scheduler": self._workers.trouble()} if self.settings.scheduler else {}
        for part, problem in troubles.items():
            self.metrics.working.labels(part).set(problem is None)
        return {part: problem for part, problem in troubles.items() if problem}

    async def quick(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """Run a few milliseconds' work off the event loop."""
        return await _on(self._quick, work, *arguments)

    async def read_store(self, work: Callable[..., _T], *arguments: Any) -> _T:
        """Run a read of the store on a thread that is kept for reads.

        The store's reads wait neither for work nor for its writes.
        """
        return await _on(self._reading, work, *arguments)

    async def write_store(self, work: Callable[..., _T], *arguments: Any) -> _T:
        return await _on(self._writing, work, *arguments)


async def _on(pool: ThreadPoolExecutor, work: Callable[..., _T], *arguments: Any) -> _T:
    """Run work on a thread of this pool, in a copy of the caller's context."""
    context = contextvars.copy_context()  # keeps the request's id on its log lines
    return await asyncio.get_running_loop().run_in_executor(pool, context.run, work, *arguments)


def runtime_of(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime
