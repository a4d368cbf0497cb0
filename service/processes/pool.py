"""Gives each call a worker process: an idle one, or a new one.

Each GPU has one worker process, which takes the calls that want it.
"""

import os
import queue
import signal
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from asian_pricer.core.errors import PricerError
from asian_pricer.paths.backends import GpuElsewhereError
from service.processes import wire
from service.processes.fork_server import ForkServer
from service.processes.worker import Role

# The service's own threads come first, then those who wait for a reply, then jobs.
CALL, JOB, _GPU = Role("pricer-call", 5), Role("pricer-job", 17), Role("pricer-gpu", 5)
_DEMOTION = 9
_Outcome = tuple[Any, BaseException | None]


class WorkerLostError(PricerError):
    """The worker died, froze or left. Another may take the call."""


def settle(future: Future[Any], value: Any, error: BaseException | None) -> None:
    """The first outcome stands."""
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

    def has_ended(self) -> bool:
        try:
            return not self.connection.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        except OSError as error:
            return not isinstance(error, BlockingIOError)


class Pool:
    def __init__(self, fork_server: ForkServer, most_idle: int, gpus: int, *, require_gpu: bool) -> None:
        self._fork_server, self._most_idle, self.gpus, self._require_gpu = fork_server, most_idle, gpus, require_gpu
        visible = os.environ.get("CUDA_VISIBLE_DEVICES")
        self._free_gpus: queue.SimpleQueue[str] = queue.SimpleQueue()
        for gpu in [*(visible.split(",") if visible else map(str, range(gpus)))][:gpus]:
            self._free_gpus.put(gpu)
        self._lock = threading.Lock()
        self._idle: list[_WorkerProcess] = []
        self._busy: dict[Future[Any], _WorkerProcess] = {}
        self.on_gpus: list[Role] = []  # of the calls that have gone on to a GPU, or wait for one

    def submit(self, call: Callable[[], Any], role: Role) -> Future[Any]:
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        threading.Thread(target=self._run, args=(future, wire.pack(call), role), daemon=True).start()
        return future

    def _run(self, future: Future[Any], call: list[Any], role: Role) -> None:
        value, error = self._in(role._replace(gpu_elsewhere=bool(self.gpus)), future, call)
        if isinstance(error, GpuElsewhereError):
            self.on_gpus.append(role)
            gpu = self._free_gpus.get()
            value, error = self._in(_GPU._replace(gpu=gpu, gpu_required=self._require_gpu), future, call)
            self._free_gpus.put(gpu)
            self.on_gpus.remove(role)
        settle(future, value, error)

    def _in(self, role: Role, future: Future[Any], call: list[Any]) -> _Outcome:
        if future.done():
            return None, None
        worker, fit = None, False
        try:
            worker = self._idle_worker(role) or _WorkerProcess(role, *self._fork_server.worker(role))
            with self._lock:
                if fit := future.done():
                    return None, None
                self._busy[future] = worker
            wire.send(worker.connection, call)
            value, error, fit = wire.unpack(wire.receive(worker.connection))
            return value, error
        except (OSError, EOFError):
            if not future.done():
                self._end_idle(role)  # if the fork server has died they are dying too, and must take no call meanwhile
            return None, WorkerLostError("its process ended" if worker else "its process could not start")
        except Exception as error:
            return None, error
        finally:
            if worker:
                self._put_back(worker, future, fit)

    def _idle_worker(self, role: Role) -> _WorkerProcess | None:
        with self._lock:
            for worker in [worker for worker in reversed(self._idle) if worker.role == role]:
                self._idle.remove(worker)
                if not worker.has_ended():
                    return worker
                worker.connection.close()
        return None

    def _end_idle(self, like: Role) -> None:
        with self._lock:
            for worker in [worker for worker in self._idle if worker.role.gpu == like.gpu]:
                self._idle.remove(worker)
                worker.connection.close()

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
            if (worker := self._busy.get(future)) and not worker.role.gpu and not worker.demoted:
                worker.demoted = True
                os.setpriority(os.PRIO_PGRP, worker.pid, os.getpriority(os.PRIO_PROCESS, worker.pid) + _DEMOTION)

    def abandon(self, future: Future[Any]) -> None:
        """Stop a call, wherever it is."""
        with self._lock:
            worker = None if future.done() else self._busy.get(future)
            settle(future, None, WorkerLostError("it was abandoned"))
            if worker and not worker.has_ended():  # else its id may be another's by now
                with suppress(ProcessLookupError):
                    os.kill(worker.pid, signal.SIGKILL)

    def close(self) -> None:
        for future in list(self._busy):
            self.abandon(future)
        with self._lock:
            while self._idle:
                self._idle.pop().connection.close()
        self._fork_server.close()
