"""The one process that each GPU has. The service's own process never starts CUDA.

A process runs one call of each kind at a time, and they take turns on the card. So no call waits for a whole job.
"""

import os
import signal
import socket
import threading
import time
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress

from service.processes import wire
from service.processes.fork_server import ForkServer
from service.processes.worker import Role
from service.warmup import BackendStatus, status_of

_ROLE = Role("pricer-gpu", 5)
_START_SECONDS, _EXIT_SECONDS = 120.0, 10.0


class GpuProcess:
    def __init__(self, fork_server: ForkServer, device: str | None) -> None:
        self._fork_server, self._role, self._lock = fork_server, _ROLE._replace(gpu=device), threading.Lock()
        self._orders: socket.socket | None = None
        self._pid, self._has_abandoned_work = 0, False
        self.calls: set[socket.socket] = set()
        self.status, self.visible_count = BackendStatus(available=False, detail="its process has not started"), 0

    def start(self) -> None:
        """Start the process, unless it is running, and learn from it whether the GPU works."""
        with self._lock:
            self._start()

    def connect(self) -> socket.socket:
        """Return the socket of a new call."""
        with self._lock:
            orders, (ours, theirs) = self._start(), socket.socketpair()
            with theirs:
                socket.send_fds(orders, [b"."], [theirs.fileno()])
            self.calls.add(ours)
            return ours

    def disconnect(self, connection: socket.socket, *, is_fit: bool, was_abandoned: bool) -> None:
        """Close a call's connection, and stop the process if it is no longer fit for work.

        Only the end of the process stops an abandoned call, and that waits until it would stop no other.
        """
        with self._lock:
            connection.close()
            if connection in self.calls:  # else it was a call of an earlier process
                self.calls.remove(connection)
                self._has_abandoned_work |= was_abandoned
                if not (is_fit or was_abandoned) or (self._has_abandoned_work and not self.calls):
                    self.stop()

    def stop(self) -> None:
        """Wait until the process has gone, since a GPU in exclusive mode allows no second context."""
        if orders := self._orders:
            self._orders, self.calls, self._has_abandoned_work = None, set(), False
            deadline = time.monotonic() + _EXIT_SECONDS
            with orders, suppress(ProcessLookupError):
                if not wire.has_ended(orders):  # else its id may be another's by now
                    os.kill(self._pid, signal.SIGKILL)
                while time.monotonic() < deadline:
                    os.kill(self._pid, 0)
                    time.sleep(0.005)

    def _start(self) -> socket.socket:
        if self._orders and not wire.has_ended(self._orders):
            return self._orders
        self.stop()
        self._pid, orders = self._fork_server.worker(self._role)
        self._orders = orders
        try:
            orders.settimeout(_START_SECONDS)
            self.status, self.visible_count = wire.unpack(wire.receive(orders))
        except (OSError, EOFError):
            self.status = BackendStatus(available=False, detail="starting CUDA crashed or hung; check the driver")
            raise
        finally:
            orders.settimeout(None)
        return orders


class Gpus:
    def __init__(self, fork_server: ForkServer) -> None:
        self._taken, self._freed = Counter[tuple[GpuProcess, Hashable]](), threading.Condition()
        self._processes, self._absence = list[GpuProcess](), None
        if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) == "":
            self._absence = status_of("cuda")
            return
        first = GpuProcess(fork_server, None)
        with suppress(OSError, EOFError):
            first.start()
        if not first.status.available:
            self._absence = first.status
            first.stop()
            return
        devices = visible.split(",") if visible else [*map(str, range(first.visible_count))]
        self._processes = [first, *(GpuProcess(fork_server, device) for device in devices[1 : first.visible_count])]

    def __len__(self) -> int:
        return len(self._processes)

    @property
    def status(self) -> BackendStatus:
        """Return the first GPU's status, as its latest process has found it."""
        return self._absence or self._processes[0].status

    @contextmanager
    def taking(self, kind: Hashable) -> Iterator[GpuProcess]:
        """Wait for a GPU that runs no other call of this kind, and take the least busy."""
        with self._freed:
            free = self._freed.wait_for(lambda: [gpu for gpu in self._processes if not self._taken[gpu, kind]])
            gpu = min(free, key=lambda gpu: len(gpu.calls))
            self._taken[gpu, kind] += 1
        try:
            yield gpu
        finally:
            with self._freed:
                self._taken[gpu, kind] -= 1
                self._freed.notify_all()
