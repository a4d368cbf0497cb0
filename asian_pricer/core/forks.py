"""Shares work in Python among cores. A fork has all that its parent has read, at no cost."""

import ctypes
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from typing import Any, TypeVar

from asian_pricer.core.deadline import limit_and_spent, spend_up_to, time_limit
from asian_pricer.core.errors import PricerError

_T = TypeVar("_T")
_R = TypeVar("_R")
_PR_SET_PDEATHSIG = 1


def die_with_parent() -> None:
    """Have this process killed when its parent ends, even while it is stopped or busy.

    The parent is the thread that started this process.
    """
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def forked_map(work: Callable[[_T], _R], parts: Sequence[_T]) -> list[_R]:
    """Run the work on each part in a process of its own, within the same time limit. The first error ends them all.

    The caller must have no other thread at work, and no CUDA context.
    """
    if len(parts) == 1:
        return [work(parts[0])]
    pipes: dict[int, int] = {}
    with ThreadPoolExecutor(len(parts)) as readers:
        try:
            pipes.update(_fork(work, part) for part in parts)
            futures = [readers.submit(_read_result, pipe) for pipe in pipes.values()]
            for future in as_completed(futures):
                future.result()
            results, spent = zip(*(future.result() for future in futures), strict=True)
            spend_up_to(max(spent))
            return list(results)
        finally:
            for pid in pipes:
                os.kill(pid, signal.SIGKILL)
            readers.shutdown()
            for pid, pipe in pipes.items():
                os.close(pipe)
                os.waitpid(pid, 0)


def _fork(work: Callable[[_T], Any], part: _T) -> tuple[int, int]:
    """Start a child process on one part of the work, and return its id and the pipe that its outcome will come by."""
    (ours, theirs), (limit, spent), parent = os.pipe(), limit_and_spent(), os.getpid()
    if pid := os.fork():
        os.close(theirs)
        return pid, ours
    try:
        die_with_parent()
        if os.getppid() == parent:
            outcome: tuple[Any, Exception | None]
            try:
                with time_limit(limit, 1, spent):
                    outcome = (work(part), limit_and_spent()[1]), None
            except Exception as error:
                if not isinstance(error, PricerError):
                    error.add_note(traceback.format_exc())
                outcome = None, error
            with suppress(OSError), os.fdopen(theirs, "wb") as pipe:
                pickle.dump(outcome, pipe, pickle.HIGHEST_PROTOCOL)
    finally:
        os._exit(0)


def _read_result(pipe: int) -> Any:
    try:
        with os.fdopen(pipe, "rb", 2**20, closefd=False) as stream:
            value, error = pickle.load(stream)
    except (EOFError, pickle.UnpicklingError):
        raise MemoryError("a process was ended, most likely for want of memory; try again later") from None
    if error:
        raise error
    return value
