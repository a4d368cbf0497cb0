"""Gives each call a worker process: an idle one, or a new one.

A call that turns out to want a GPU starts again in that GPU's process.
"""

import mmap
import os
import signal
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asian_pricer.core.errors import PricerError
from asian_pricer.engines.paths.backends import GpuElsewhereError
from service.processes import wire
from service.processes.fork_server import ForkServer
from service.processes.gpus import GpuProcess, Gpus
from service.processes.worker import GpuLostError, Role

# The service's own threads come first, then those who wait for a reply, then jobs.
CALL, JOB = Role("pricer-call", 5), Role("pricer-job", 17)
_DEMOTION = 9
_Outcome = tuple[Any, BaseException | None]


class WorkerLostError(PricerError):
    """The worker died, froze or left. Another may take the call."""


def settle(future: Future[Any], value: Any, error: BaseException | None) -> None:
    """Give a future its value or its error.

    The first outcome stands.
    """
    with suppress(InvalidStateError):
        if error:
            future.set_exception(error)
        else:
            future.set_result(value)


@dataclass(eq=False)
class _WorkerProcess:
    role: Role
    pid: int
    connection: socket.socket
    demoted: bool = False  # that cannot be undone, so it takes no other call
    idle_bytes: int = 0

    def resident_bytes(self) -> int:
        """Return the memory that the process holds, or 0 on a system other than Linux."""
        try:
            return int(Path(f"/proc/{self.pid}/statm").read_bytes().split()[1]) * mmap.PAGESIZE
        except (OSError, IndexError):
            return 0


@dataclass
class _GpuCall:
    role: Role
    gpu: GpuProcess | None = None  # None while it waits for one
    connection: socket.socket | None = None


class Pool:
    def __init__(self, fork_server: ForkServer, most_idle: int, *, require_gpu: bool) -> None:
        self._fork_server, self._most_idle, self._require_gpu = fork_server, most_idle, require_gpu
        self.gpus, self._lock = Gpus(fork_server), threading.Lock()
        self._idle: list[_WorkerProcess] = []
        self._busy: dict[Future[Any], _WorkerProcess] = {}
        self._on_gpus: dict[Future[Any], _GpuCall] = {}

    def submit(self, call: Callable[[], Any], role: Role, *, is_long: bool = False) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        threading.Thread(target=self._run, args=(future, wire.pack(call), role, is_long), daemon=True).start()
        return future

    def count_on_gpus(self, role: Role) -> int:
        """Count the calls that have gone on to a GPU, or wait for one."""
        return sum(call.role == role for call in list(self._on_gpus.values()))

    def share_of_gpu(self, future: Future[Any]) -> float:
        """Return the share of its GPU's time that a call has just now; or 1 if it wants none."""
        if (call := self._on_gpus.get(future)) is None:
            return 1.0
        return 1 / max(len(call.gpu.calls), 1) if call.gpu and call.connection else 0.0

    def memory_taken(self, future: Future[Any]) -> int:
        """Return the bytes by which a call on the CPU has made its process grow."""
        return worker.resident_bytes() - worker.idle_bytes if (worker := self._busy.get(future)) else 0

    def _run(self, future: Future[Any], call: list[Any], role: Role, is_long: bool) -> None:
        value, error = self._on_a_cpu(role._replace(gpu_elsewhere=bool(self.gpus)), future, call)
        if isinstance(error, GpuElsewhereError):
            self._on_gpus[future] = waiting = _GpuCall(role)
            with self.gpus.taking((role, is_long)) as waiting.gpu:
                value, error = (None, None) if future.done() else self._on_a_gpu(waiting.gpu, future, call)
            del self._on_gpus[future]
        settle(future, value, error)

    def _on_a_gpu(self, gpu: GpuProcess, future: Future[Any], call: list[Any]) -> _Outcome:
        """Run a call in a GPU's process, and return its value or its error."""
        value, error, is_fit, connection = None, None, False, None
        try:
            connection = self._on_gpus[future].connection = gpu.connect()
            is_fit = future.done() or (self._require_gpu and not gpu.status.available)  # then nothing is sent
            if not is_fit:
                wire.send(connection, call)
                value, error, is_fit = wire.unpack(wire.receive(connection))
        except (OSError, EOFError):
            error = WorkerLostError("its process ended")
        except Exception as unexpected:
            error = unexpected
        if connection:
            gpu.disconnect(connection, is_fit=is_fit, was_abandoned=future.done() and not is_fit)
        if not (is_fit or future.done()):
            with suppress(OSError, EOFError):
                gpu.start()  # to learn now whether the GPU is lost
        if self._require_gpu and not gpu.status.available:
            return None, GpuLostError(f"a GPU is required, but {gpu.status.detail}")
        return value, error

    def _on_a_cpu(self, role: Role, future: Future[Any], call: list[Any]) -> _Outcome:
        """Run a call in a worker process, and return its value or its error."""
        if future.done():
            return None, None
        worker, fit = None, False
        try:
            worker = self._idle_worker(role) or _WorkerProcess(role, *self._fork_server.worker(role))
            worker.idle_bytes = worker.resident_bytes()
            with self._lock:
                if fit := future.done():
                    return None, None
                self._busy[future] = worker
            wire.send(worker.connection, call)
            value, error, fit = wire.unpack(wire.receive(worker.connection))
            return value, error
        except (OSError, EOFError):
            if not future.done():
                self._end_idle()  # if the fork server has died they are dying too, and must take no call meanwhile
            return None, WorkerLostError("its process ended" if worker else "its process could not start")
        except Exception as error:
            return None, error
        finally:
            if worker:
                self._put_back(worker, future, fit)

    def _idle_worker(self, role: Role) -> _WorkerProcess | None:
        """Take a waiting worker that is still alive, or return None."""
        with self._lock:
            for worker in [worker for worker in reversed(self._idle) if worker.role == role]:
                self._idle.remove(worker)
                if not wire.has_ended(worker.connection):
                    return worker
                worker.connection.close()
        return None

    def _end_idle(self) -> None:
        """Let go of the workers that are waiting."""
        with self._lock:
            while self._idle:
                self._idle.pop().connection.close()

    def _put_back(self, worker: _WorkerProcess, future: Future[Any], fit: bool) -> None:
        with self._lock:
            stopped = self._busy.pop(future, None) is worker and future.done()
            if (
                fit
                and not (stopped or worker.demoted)
                and sum(other.role == worker.role for other in self._idle) < self._most_idle
            ):
                self._idle.append(worker)
            else:
                worker.connection.close()  # which ends it

    def demote(self, future: Future[Any]) -> None:
        """Put a call behind those that have only just begun."""
        with self._lock, suppress(OSError):
            if (worker := self._busy.get(future)) and not worker.demoted:
                worker.demoted = True
                os.setpriority(os.PRIO_PGRP, worker.pid, os.getpriority(os.PRIO_PROCESS, worker.pid) + _DEMOTION)

    def abandon(self, future: Future[Any]) -> None:
        """Stop a call, wherever it is."""
        with self._lock:
            worker = None if future.done() else self._busy.get(future)
            on_a_gpu = None if future.done() else self._on_gpus.get(future)
            settle(future, None, WorkerLostError("it was abandoned"))
            with suppress(OSError):
                if worker and not wire.has_ended(worker.connection):  # else its id may be another's by now
                    os.kill(worker.pid, signal.SIGKILL)
                if on_a_gpu and on_a_gpu.connection:
                    on_a_gpu.connection.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        for future in [*self._busy, *self._on_gpus]:
            self.abandon(future)
        self._end_idle()
        self._fork_server.close()
