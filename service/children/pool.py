"""Gives each call a child: an idle one, or a new one. Each GPU has one child, which takes the calls that want it."""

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
from service.children import wire
from service.children.child import Role
from service.children.nursery import Nursery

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
class _Child:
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
    def __init__(self, nursery: Nursery, most_idle: int, gpus: int, *, require_gpu: bool) -> None:
        self._nursery, self._most_idle, self.gpus, self._require_gpu = nursery, most_idle, gpus, require_gpu
        visible = os.environ.get("CUDA_VISIBLE_DEVICES")
        self._free_gpus: queue.SimpleQueue[str] = queue.SimpleQueue()
        for gpu in [*(visible.split(",") if visible else map(str, range(gpus)))][:gpus]:
            self._free_gpus.put(gpu)
        self._lock = threading.Lock()
        self._idle: list[_Child] = []
        self._busy: dict[Future[Any], _Child] = {}
        self.on_gpus: list[Role] = []  # of the calls that have gone on to a GPU, or wait for one

    def submit(self, call: Callable[[], Any], role: Role) -> Future[Any]:
        """`call` must pickle."""
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()
        threading.Thread(target=self._run, args=(future, wire.packed(call), role), daemon=True).start()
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
        child, fit = None, False
        try:
            child = self._idle_child(role) or _Child(role, *self._nursery.child(role))
            with self._lock:
                if fit := future.done():
                    return None, None
                self._busy[future] = child
            wire.send(child.connection, call)
            value, error, fit = wire.unpacked(wire.receive(child.connection))
            return value, error
        except (OSError, EOFError):
            if not future.done():
                self._end_idle(role)  # if the nursery has died they are dying too, and must take no call meanwhile
            return None, WorkerLostError("its process ended" if child else "its process could not start")
        except Exception as error:
            return None, error
        finally:
            if child:
                self._put_back(child, future, fit)

    def _idle_child(self, role: Role) -> _Child | None:
        with self._lock:
            for child in [child for child in reversed(self._idle) if child.role == role]:
                self._idle.remove(child)
                if not child.has_ended():
                    return child
                child.connection.close()
        return None

    def _end_idle(self, like: Role) -> None:
        with self._lock:
            for child in [child for child in self._idle if child.role.gpu == like.gpu]:
                self._idle.remove(child)
                child.connection.close()

    def _put_back(self, child: _Child, future: Future[Any], fit: bool) -> None:
        with self._lock:
            stopped = self._busy.pop(future, None) is child and future.done()
            if (
                fit
                and not (stopped or child.demoted)
                and sum(other.role == child.role for other in self._idle) < self._most_idle
            ):
                self._idle.append(child)
            else:
                child.connection.close()  # which ends it

    def demote(self, future: Future[Any]) -> None:
        """Puts a call behind those that have only just begun."""
        with self._lock, suppress(OSError):
            if (child := self._busy.get(future)) and not child.role.gpu and not child.demoted:
                child.demoted = True
                os.setpriority(os.PRIO_PGRP, child.pid, os.getpriority(os.PRIO_PROCESS, child.pid) + _DEMOTION)

    def abandon(self, future: Future[Any]) -> None:
        """Stops the call, wherever it is."""
        with self._lock:
            child = None if future.done() else self._busy.get(future)
            settle(future, None, WorkerLostError("it was abandoned"))
            if child and not child.has_ended():  # else its id may be another's by now
                with suppress(ProcessLookupError):
                    os.kill(child.pid, signal.SIGKILL)

    def close(self) -> None:
        for future in list(self._busy):
            self.abandon(future)
        with self._lock:
            while self._idle:
                self._idle.pop().connection.close()
        self._nursery.close()
