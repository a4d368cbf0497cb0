"""The inside of a worker process. It runs the calls that arrive on its socket, until that closes or it is unsound."""

import ctypes
import os
import resource
import socket
import sys
import threading
import traceback
from contextlib import suppress
from typing import Any, NamedTuple

from asian_pricer.core.errors import BackendUnavailableError, PricerError
from asian_pricer.core.forks import die_with_parent
from asian_pricer.engines.paths.backends import GpuElsewhereError, gpu_count, gpu_fault, gpu_is_elsewhere, probe_backend
from service.processes import wire
from service.warmup import status_of

_PR_SET_NAME = 15
_MOST_GROWTH_KB = 2**18  # Python keeps what a large call took, so its process is not used again
needs_gpu = threading.Event()  # this process must fail rather than fall back
owns_gpu = threading.Event()


class Role(NamedTuple):
    name: str  # as `ps` shows it
    niceness: int
    gpu: str | None = ""  # the one that it may use; None for the first of all that the service may use
    gpu_elsewhere: bool = False


class GpuLostError(BackendUnavailableError):
    """One is required, and a new process cannot have it."""


def check_gpu() -> None:
    if needs_gpu.is_set() and isinstance(reason := probe_backend("cuda"), str):
        raise GpuLostError(f"a GPU is required, but {reason}")


def serve(connection: socket.socket, role: Role) -> None:
    die_with_parent()
    os.setpgid(0, 0)  # so that its priority and that of its threads and forks can be set as one
    os.nice(role.niceness)
    if role.gpu is not None:
        os.environ["CUDA_VISIBLE_DEVICES"] = role.gpu
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_NAME, role.name.encode())
    if role.gpu_elsewhere:
        gpu_is_elsewhere.set()
    wire.send(connection, wire.pack(os.getpid()))
    _serve_in_turn(connection) if role.gpu == "" else _serve_on_threads(connection)


def _serve_in_turn(connection: socket.socket) -> None:
    first_size, is_fit = _size(), True
    while is_fit:
        value, error = _outcome(wire.receive(connection))
        is_fit = _is_expected(error) and _size() < first_size + _MOST_GROWTH_KB
        wire.send(connection, wire.pack((value, error, is_fit)))
        del value, error


def _serve_on_threads(orders: socket.socket) -> None:
    """Report on the GPU, and then give each call a thread, so that several share one CUDA context."""
    owns_gpu.set()
    wire.send(orders, wire.pack((status_of("cuda"), gpu_count())))
    while handles := socket.recv_fds(orders, 1, 1)[1]:
        threading.Thread(target=_answer_on_the_gpu, args=(socket.socket(fileno=handles[0]),), daemon=True).start()


def _answer_on_the_gpu(connection: socket.socket) -> None:
    """Run one call, and reply with its outcome and whether the GPU is still fit for work."""
    with connection, suppress(OSError, EOFError):  # the caller may have left
        was_available = status_of("cuda").available
        value, error = _outcome(wire.receive(connection))
        is_fit = _is_expected(error) and not gpu_fault() and status_of("cuda").available == was_available
        wire.send(connection, wire.pack((value, error, is_fit)))


def _is_expected(error: Exception | None) -> bool:
    return isinstance(error, PricerError | GpuElsewhereError | None)


def _outcome(frames: list[bytearray]) -> tuple[Any, Exception | None]:
    """Run a call, and return its value or an error that can be sent back."""
    try:
        call = wire.unpack(frames)
        frames.clear()
        return call(), None
    except (PricerError, GpuElsewhereError, MemoryError) as error:
        return None, MemoryError(str(error)) if isinstance(error, MemoryError) else error
    except Exception:
        return None, RuntimeError(traceback.format_exc())


def _size() -> int:
    """Return the largest size that this process has had."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (1024 if sys.platform == "darwin" else 1)
