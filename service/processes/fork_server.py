"""A process that has loaded the library and does nothing but fork, so that a new worker process takes milliseconds.

The service cannot fork for itself: it has threads, and may have started CUDA.
"""

import gc
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
from contextlib import suppress

from threadpoolctl import threadpool_limits

from asian_pricer.core.forks import die_with_parent
from service import warmup
from service.processes import wire
from service.processes.worker import Role, serve

_ORDER_BYTES = 512
_FIRST_PATIENCE, _PATIENCE = 60.0, 5.0


class ForkServer:
    def __init__(self) -> None:
        self._lock, self._patience = threading.Lock(), _FIRST_PATIENCE
        self._orders: socket.socket | None = None
        self._pid = 0
        self._program: subprocess.Popen[bytes] | None = None

    def fork_now(self) -> None:
        """Start the fork server by a fork, which is quicker than a new program, and smaller.

        Only before the service has threads, files or a GPU.
        """
        if sys.platform == "linux" and threading.active_count() == 1:
            self._orders, theirs = socket.socketpair()
            if not (pid := os.fork()):
                try:
                    self._orders.close()
                    die_with_parent()
                    _serve(theirs)
                finally:
                    os._exit(0)
            theirs.close()
            self._pid, self._patience = pid, _PATIENCE

    def worker(self, role: Role) -> tuple[int, socket.socket]:
        """Start a worker process, and return its id and its socket.

        A fork server that has died or frozen is replaced.
        """
        with self._lock:
            try:
                return self._fork_worker(role)
            except (OSError, EOFError):
                self._end()
                return self._fork_worker(role)

    def _fork_worker(self, role: Role) -> tuple[int, socket.socket]:
        """Have a worker forked, and return its id and its connection. The server starts on first use."""
        if self._orders is None:
            self._orders, theirs = socket.socketpair()
            with theirs:  # -P keeps the working folder off its path
                command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
                self._program = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()])
            self._pid, self._patience = self._program.pid, _FIRST_PATIENCE
        ours, theirs = socket.socketpair()
        try:
            with theirs:
                socket.send_fds(self._orders, [pickle.dumps(role).ljust(_ORDER_BYTES)], [theirs.fileno()])
            ours.settimeout(self._patience)
            pid = wire.unpack(wire.receive(ours))
        except BaseException:
            ours.close()
            raise
        ours.settimeout(None)
        self._patience = _PATIENCE
        return pid, ours

    def close(self) -> None:
        with self._lock:
            self._end()

    def _end(self) -> None:
        """End the fork server, and its workers with it."""
        if self._orders:
            self._orders.close()
        if self._program:
            self._program.kill()
            self._program.wait()
        elif self._pid:
            with suppress(OSError):
                os.kill(self._pid, signal.SIGKILL)
                os.waitpid(self._pid, 0)
        self._orders, self._program, self._pid = None, None, 0


def _serve(orders: socket.socket) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the service, which ends these itself
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that no worker process need be waited for
    for name in [name for name in os.environ if name.upper().endswith("API_KEYS")]:
        del os.environ[name]
    threadpool_limits(1)
    # A book makes millions of objects with no cycles, which the default thresholds would scan again and again.
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)
    while True:
        order, handles, *_ = socket.recv_fds(orders, _ORDER_BYTES, 1)
        if not handles:
            return
        with socket.socket(fileno=handles[0]) as connection:
            if not os.fork():
                try:
                    orders.close()
                    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                    serve(connection, pickle.loads(order))
                finally:
                    os._exit(0)


if __name__ == "__main__":
    from service import answers  # noqa: F401

    warmup.warm_the_cpu()
    _serve(socket.socket(fileno=int(sys.argv[1])))
