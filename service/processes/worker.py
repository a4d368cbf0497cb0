"""A worker process's process: it runs the calls that arrive on its socket, until that closes or the process
is unsound.
"""

import ctypes
import os
import resource
import socket
import sys
import threading
import traceback
from typing import Any, NamedTuple

from asian_pricer.core.errors import BackendUnavailableError, PricerError
from asian_pricer.core.forks import die_with_parent
from asian_pricer.paths.backends import GpuElsewhereError, gpu_fault, gpu_is_elsewhere, probe_backend
from service.processes import wire

_PR_SET_NAME = 15
_MOST_GROWTH_KB = 2**18  # Python keeps what a large call took, so its process is not used again
needs_gpu = threading.Event()  # this process must fail rather than fall back


class Role(NamedTuple):
    name: str  # as `ps` shows it
    niceness: int
    gpu: str = ""  # which it may use
    gpu_elsewhere: bool = False
    gpu_required: bool = False


class GpuLostError(BackendUnavailableError):
    """One is required, and a new process cannot have it."""


def has_a_gpu() -> bool:
    return bool(os.environ.get("CUDA_VISIBLE_DEVICES"))


def check_gpu() -> None:
    if needs_gpu.is_set() and isinstance(reason := probe_backend("cuda"), str):
        raise GpuLostError(f"a GPU is required, but {reason}")


def serve(connection: socket.socket, role: Role) -> None:
    die_with_parent()
    os.setpgid(0, 0)  # so that its priority and that of its threads and forks can be set as one
    os.nice(role.niceness)
    os.environ["CUDA_VISIBLE_DEVICES"] = role.gpu
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_NAME, role.name.encode())
    for flag, wanted in ((gpu_is_elsewhere, role.gpu_elsewhere), (needs_gpu, role.gpu_required)):
        if wanted:
            flag.set()
    wire.send(connection, wire.pack(os.getpid()))
    first_size, fit = _size(), True
    while fit:
        value, error = _outcome(wire.receive(connection))
        expected = isinstance(error, PricerError | GpuElsewhereError | None) and not isinstance(error, GpuLostError)
        fit = expected and (not gpu_fault() if role.gpu else _size() < first_size + _MOST_GROWTH_KB)
        wire.send(connection, wire.pack((value, error, fit)))
        del value, error


def _outcome(frames: list[bytearray]) -> tuple[Any, Exception | None]:
    try:
        check_gpu()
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
