"""A local worker's process: it runs the pickled calls that arrive on standard input."""

import ctypes
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits

from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.montecarlo.backends import GpuElsewhereError, gpu_is_elsewhere, probe
from service.jobs.workers import WorkerLostError

_PR_SET_PDEATHSIG = 1
GPU_ELSEWHERE, GPU_REQUIRED = "gpu-elsewhere", "gpu-required"
needs_gpu = threading.Event()  # this worker must fail rather than fall back


def become_worker() -> None:
    """Yield to the service's own threads, and die with the parent even when stopped or busy."""
    os.nice(5)
    threadpool_limits(1)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def outcome_of(call: Callable[[], Any]) -> tuple[Any, Exception | None]:
    try:
        if needs_gpu.is_set() and isinstance(reason := probe("cuda"), str):
            return None, WorkerLostError(f"a GPU is required, but {reason}")
        return call(), None
    except GpuElsewhereError as error:
        return None, error
    except InvalidRequestError as error:
        if error.errors[0].field != "method.backend":
            return None, error
        return None, WorkerLostError(str(error))
    except Exception as error:
        traceback.print_exc()
        return None, WorkerLostError(f"{type(error).__name__}: {error}")


def _read(calls: queue.SimpleQueue[bytes]) -> None:
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)  # the pipe closed, so the service is gone


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the service, which ends its workers itself
    become_worker()
    for role, flag in ((GPU_ELSEWHERE, gpu_is_elsewhere), (GPU_REQUIRED, needs_gpu)):
        if role in sys.argv:
            flag.set()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # so that a stray print cannot corrupt a reply
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read, args=(calls,), daemon=True).start()
    while True:
        replies.write(pickle.dumps(outcome_of(pickle.loads(calls.get()))))
        replies.flush()


if __name__ == "__main__":
    main()
