"""Hands the active jobs' calls to workers, fairly, and retries the ones that fail."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from pydantic_core import to_json

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.core.versions import versions
from asian_pricer.schema.reply import ProblemDetails
from service.jobs.kinds import work_of
from service.jobs.store import Record, Store
from service.jobs.store_file import StorageError
from service.jobs.work import Call, Work
from service.jobs.workers import Workers, is_the_workers_fault
from service.metrics import Metrics
from service.processes.pool import WorkerLostError
from service.processes.worker import GpuLostError
from service.settings import CannotStartError, Settings

_TICK_SECONDS = 0.25
_STORAGE_RETRY_SECONDS = 1.0
_CANCEL_GRACE_SECONDS = 2.0
_log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Job:
    record: Record
    work: Work | None = None
    held: list[tuple[Call, int]] = field(default_factory=list)  # calls to start next, with their failed attempts
    last_served: float = 0.0


@dataclass
class _Running:
    job: _Job
    call: Call
    failures: int
    deadline: float


class Coordinator:
    """One thread owns all of this. The store is the truth: on any doubt, the jobs are read from it again."""

    def __init__(
        self, store: Store, workers: Workers, settings: Settings, metrics: Metrics, give_up: Callable[[str], None]
    ) -> None:
        self._give_up = give_up
        self._store, self._workers, self._settings, self._metrics = store, workers, settings, metrics
        self._jobs: dict[str, _Job] = {}
        self._running: dict[Future[Any], _Running] = {}
        self._wake, self._changed, self._stopping = threading.Event(), threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._loop, name="jobs", daemon=True)

    def start(self) -> None:
        self._thread.start()
        self.notice_change()

    def stop(self) -> None:
        self._stopping.set()
        self._wake.set()
        self._thread.join(2)
        self._workers.close()

    def notice_change(self) -> None:
        """Tell the coordinator that a job was added or cancelled."""
        self._changed.set()
        self._wake.set()

    def _loop(self) -> None:
        """Take turns until the service stops. After a fault, the jobs are read again from the store."""
        troubled = False
        while not self._stopping.is_set():
            self._wake.clear()
            try:
                self._turn()
                troubled = False
            except Exception as error:  # this thread must outlive any fault, or no job would run again
                if not troubled:
                    expected = isinstance(error, StorageError | CannotStartError)
                    _log.error("jobs are paused: %s", error, exc_info=not expected)
                troubled = True
                self._jobs.clear()
                self._changed.set()
                self._stopping.wait(_STORAGE_RETRY_SECONDS)
            self._wake.wait(_TICK_SECONDS)

    def _turn(self) -> None:
        """Notice new and cancelled jobs, collect the calls that have ended, and start more."""
        now = time.monotonic()
        if self._changed.is_set():
            self._changed.clear()
            self._jobs = {record.id: self._jobs.get(record.id) or _Job(record) for record in self._store.active()}
        finished = []
        for future, running in list(self._running.items()):
            if not self._is_active(running.job):
                running.deadline = min(running.deadline, now + _CANCEL_GRACE_SECONDS)
            if future.done() or now > running.deadline:
                finished.append((future, self._running.pop(future)))
                if not future.done():
                    self._workers.abandon(future)
        self._dispatch()  # before the results are stored, so that no worker waits for the disk
        for future, running in finished:
            if self._is_active(running.job):
                with self._failing_alone(running.job):
                    self._collect(future, running)
        self._dispatch()
        started = sum(job.last_served > 0 for job in self._jobs.values())
        self._metrics.show_queue(len(self._jobs) - started, started, self._workers.capacity())

    def _is_active(self, job: _Job) -> bool:
        return self._jobs.get(job.record.id) is job

    def _dispatch(self) -> None:
        """Start calls until the workers are full.

        The job that has waited longest goes next, so a short job waits for one chunk of each long one at most.
        """
        idle: set[_Job] = set()
        while sum(not running.call.long_seconds for running in self._running.values()) < self._workers.capacity():
            job = min(
                (job for job in self._jobs.values() if job not in idle), key=lambda j: j.last_served, default=None
            )
            if job is None:
                return
            idle.add(job)
            with self._failing_alone(job):
                if self._start_call(job):
                    idle.remove(job)

    def _start_call(self, job: _Job) -> bool:
        work = job.work = job.work or work_of(self._store, job.record, self._settings.chunk_deadline_seconds / 3)
        if work.result is not None:
            self._end(job, "succeeded", result=work.result)
            return False
        if not job.held and (fresh := work.next_call()):
            job.held.append((fresh, 0))
        # Work that cannot be cut runs one at a time, beside the chunks, so that it never holds them up.
        if not job.held or (job.held[-1][0].long_seconds and any(r.call.long_seconds for r in self._running.values())):
            return False
        call, failures = job.held.pop()
        future = self._workers.submit(call)
        future.add_done_callback(lambda _: self._wake.set())
        deadline = time.monotonic() + self._settings.chunk_deadline_seconds + 10 * call.long_seconds
        self._running[future] = _Running(job, call, failures, deadline)
        if not job.last_served:
            self._store.advance(job.record.id, 0.0, None, {})
        job.last_served = time.monotonic()
        return True

    def _collect(self, future: Future[Any], running: _Running) -> None:
        """Take a call's outcome, or count its failure so that it is tried again."""
        job, work = running.job, running.job.work
        late = time.monotonic() > running.deadline and not (future.done() and future.exception() is None)
        error = WorkerLostError("it missed its deadline") if late else future.exception()
        if isinstance(error, GpuLostError):  # no fault of the job, which waits on disk for the next start
            self._stopping.set()
            self._give_up(str(error))
        elif error and is_the_workers_fault(error):
            failures = running.failures + 1
            _log.warning("a chunk of job %s failed on attempt %d: %s", job.record.id, failures, error)
            self._metrics.chunk_failures.inc()
            reason = str(error).strip().splitlines()[-1:] or [type(error).__name__]  # the log has any traceback
            if failures >= self._settings.chunk_attempts:
                self._fail(
                    job,
                    ProblemDetails.of(
                        503,
                        Message(
                            "unavailable",
                            "a chunk failed {failures} times, last because {reason}",
                            failures=failures,
                            reason=reason[0],
                        ),
                    ),
                )
            job.held.append((running.call, failures))
        elif work:
            before = work.paths_run
            work.accept(running.call, future.result())
            self._metrics.count_paths(work.backend, work.paths_run - before)
            if work.result is not None:
                self._end(job, "succeeded", result=work.result)

    @contextmanager
    def _failing_alone(self, job: _Job) -> Iterator[None]:
        """Let an error fail this job alone, unless it is the store's."""
        try:
            yield
        except InvalidRequestError as error:
            self._fail(job, ProblemDetails.invalid(error))
        except (StorageError, OSError):
            raise
        except Exception:
            _log.exception("job %s failed", job.record.id)
            self._fail(
                job,
                ProblemDetails.of(
                    500, Message("internal_error", "the service failed on this job; its log has the details")
                ),
            )

    def _fail(self, job: _Job, problem: ProblemDetails) -> None:
        self._end(job, "failed", error=problem.model_dump_json(exclude_none=True).encode())

    def _end(self, job: _Job, status: str, **outcome: bytes) -> None:
        """Record a job's end, and forget it."""
        self._store.end(job.record.id, status, versions=to_json(versions()), **outcome)
        self._jobs.pop(job.record.id, None)
        self._metrics.jobs_ended.labels(status).inc()
        _log.info("job %s %s", job.record.id, status)
