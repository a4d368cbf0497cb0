"""Workers as child processes: a pool for the cores, and one more for each GPU, which takes the calls that want it."""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from asian_pricer.montecarlo.backends import GpuElsewhereError
from service.jobs.child import GPU_ELSEWHERE, GPU_REQUIRED
from service.jobs.workers import WorkerLostError, settle

_Outcome = tuple[Any, BaseException | None]


class _Child:
    def __init__(self, gpu: str, role: str) -> None:
        self.gpu = gpu
        environment = os.environ | {"CUDA_VISIBLE_DEVICES": gpu}
        environment.pop("ASIAN_PRICER_API_KEYS", None)
        # A process that has started CUDA must not fork. -P keeps the working folder off the child's path.
        command = [sys.executable, "-P", "-m", "service.jobs.child", role]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)

    def call(self, call: bytes) -> _Outcome:
        assert self.process.stdin and self.process.stdout  # noqa: PT018
        try:
            self.process.stdin.write(pickle.dumps(call))
            self.process.stdin.flush()
            outcome: _Outcome = pickle.load(self.process.stdout)
        except (OSError, EOFError, pickle.PickleError):
            outcome = None, WorkerLostError("its process ended")
        # After anything but a refusal the process may be unsound, as it is once a CUDA context is poisoned.
        if isinstance(outcome[1], WorkerLostError):
            self.stop()
            with suppress(OSError, ValueError):
                self.process.communicate()  # closes the pipes
        return outcome

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()


class LocalWorkers:
    """Children start when there is work for them, so a service that runs no jobs pays for none."""

    def __init__(self, count: int, gpus: int, *, require_gpu: bool) -> None:
        self._count, self._gpus, self._require_gpu = count, gpus, require_gpu
        visible = os.environ.get("CUDA_VISIBLE_DEVICES")
        self._free_gpus: queue.SimpleQueue[str] = queue.SimpleQueue()
        for gpu in [*(visible.split(",") if visible else map(str, range(gpus)))][:gpus]:
            self._free_gpus.put(gpu)
        self._lock = threading.Lock()
        self._idle: list[_Child] = []
        self._busy: dict[Future[Any], _Child] = {}
        self._on_gpus = 0
        self._starter = ThreadPoolExecutor(1)  # a child dies with the thread that started it

    def capacity(self) -> int:
        """A call that has gone on to a GPU leaves its core to another."""
        return self._count + min(self._on_gpus, self._gpus)

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = Future()
        threading.Thread(target=self._run, args=(future, pickle.dumps(call)), daemon=True).start()
        return future

    def _run(self, future: Future[Any], call: bytes) -> None:
        value, error = self._on("", future, call)
        if isinstance(error, GpuElsewhereError):
            with self._lock:
                self._on_gpus += 1
            value, error = self._on(gpu := self._free_gpus.get(), future, call)
            self._free_gpus.put(gpu)
            with self._lock:
                self._on_gpus -= 1
        settle(future, value, error)

    def _on(self, gpu: str, future: Future[Any], call: bytes) -> _Outcome:
        role = GPU_REQUIRED * self._require_gpu if gpu else GPU_ELSEWHERE * bool(self._gpus)
        with self._lock:
            if future.done():
                return None, None
            self._idle = [child for child in self._idle if child.process.poll() is None]
            try:
                child = (
                    next((child for child in self._idle if child.gpu == gpu), None)
                    or self._starter.submit(_Child, gpu, role).result()
                )
            except OSError as error:
                return None, WorkerLostError(f"its process could not start ({error})")
            self._idle, self._busy[future] = [other for other in self._idle if other is not child], child
        outcome = child.call(call)
        with self._lock:
            self._idle.append(self._busy.pop(future))
        return outcome

    def abandon(self, future: Future[Any]) -> None:
        settle(future, None, WorkerLostError("it was abandoned"))
        with self._lock:
            if child := self._busy.get(future):
                child.stop()

    def close(self) -> None:
        for future in list(self._busy):
            self.abandon(future)
        with self._lock:
            for child in self._idle:
                child.stop()
