"""Workers as child processes: one for each GPU, or else for each thread that the service may use."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from service.jobs.workers import WorkerLostError, settle


class _Child:
    def __init__(self, gpu: str | None) -> None:
        self.gpu = gpu
        environment = os.environ | ({} if gpu is None else {"CUDA_VISIBLE_DEVICES": gpu})
        environment.pop("ASIAN_PRICER_API_KEYS", None)
        # A process that has started CUDA must not fork. -P keeps the working folder off the child's path.
        command = [sys.executable, "-P", "-m", "service.jobs.child"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)

    def call(self, call: bytes) -> tuple[Any, BaseException | None]:
        assert self.process.stdin and self.process.stdout  # noqa: PT018
        self.process.stdin.write(pickle.dumps(call))
        self.process.stdin.flush()
        outcome: tuple[Any, BaseException | None] = pickle.load(self.process.stdout)
        return outcome

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()


class LocalWorkers:
    """Children start when there is work for them, so a service that runs no jobs pays for none."""

    def __init__(self, count: int, gpus: int) -> None:
        self._count = count
        visible = os.environ.get("CUDA_VISIBLE_DEVICES")
        self._gpus: list[str | None] = [*(visible.split(",") if visible else map(str, range(gpus)))][:gpus] or [None]
        self._lock = threading.Lock()
        self._idle: list[_Child] = []
        self._busy: dict[Future[Any], _Child] = {}

    def capacity(self) -> int:
        return self._count

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        pickled = pickle.dumps(call)
        with self._lock:
            self._idle = [child for child in self._idle if child.process.poll() is None]
            taken = [child.gpu for child in self._busy.values()]
            child = self._idle.pop() if self._idle else _Child(min(self._gpus, key=taken.count))
            self._busy[future] = child
        threading.Thread(target=self._wait, args=(future, child, pickled), daemon=True).start()
        return future

    def _wait(self, future: Future[Any], child: _Child, call: bytes) -> None:
        try:
            value, error = child.call(call)
        except (OSError, EOFError, pickle.PickleError):
            value, error = None, WorkerLostError("its process ended")
        # After anything but a refusal the process may be unsound, as it is once a CUDA context is poisoned.
        if not (sound := not isinstance(error, WorkerLostError)):
            child.stop()
            with suppress(OSError, ValueError):
                child.process.communicate()  # closes the pipes
        with self._lock:
            del self._busy[future]
            self._idle += [child] * sound
        settle(future, value, error)

    def abandon(self, future: Future[Any]) -> None:
        with self._lock:
            if child := self._busy.get(future):
                child.process.kill()

    def close(self) -> None:
        with self._lock:
            for child in (*self._idle, *self._busy.values()):
                child.stop()
