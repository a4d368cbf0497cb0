"""The interface of a Monte Carlo back end, how the library finds the installed ones, and which takes what."""

import logging
import os
import threading
from collections.abc import Sequence
from functools import cache
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, cast

from asian_pricer.core.arrays import Floats
from asian_pricer.core.errors import BackendUnavailableError, InvalidRequestError
from asian_pricer.core.messages import Message

if TYPE_CHECKING:
    from asian_pricer.engines.paths.plan import Plan

PREFERENCE = ("cuda", "simd", "numpy")
# Less work than this, on one thread of `simd`, would gain less from a GPU than its copies and its wait cost.
_SECONDS_WORTH_A_GPU = 0.01

_log = logging.getLogger(__name__)
_loading = threading.RLock()


# Set in a worker whose GPU is another process's.
gpu_is_elsewhere = threading.Event()


class GpuElsewhereError(Exception):
    """This work should start again in the process that has the GPU."""


class Chunk(NamedTuple):
    """The same samples of some plans, from `first`. Each plan has its own count, which may be zero."""

    plans: Sequence["Plan"]
    first: int
    counts: Sequence[int]
    block: int  # a CPU adds up so many at a time

    @property
    def seconds(self) -> float:
        """Estimate the time on one thread of `simd`."""
        return sum(plan.seconds_per_sample * count for plan, count in zip(self.plans, self.counts, strict=True))


class Backend(Protocol):
    """An entry point of the group `asian_pricer.backends` returns one, or raises BackendUnavailableError."""

    name: str
    description: str
    threaded: bool  # whether it uses several threads
    speed: float  # against one thread of `simd`. It sizes chunks, and so orders additions; so it is never measured

    def timed_speed(self, *, single: bool) -> float:
        """Return the speed as it may have been measured, for estimates alone."""

    def sums(self, plan: "Plan", first: int, count: int) -> Floats:
        """Run samples `first` to `first + count`. Entry [c, g] sums column c over the samples whose number is g
        modulo `plan.groups`. The same arguments give the same bits.
        """

    def sums_of(self, chunks: Sequence[Chunk], threads: int) -> list[Floats]:
        """Return each chunk's sums, those of its plans one below another.

        They do not depend on the other chunks, or on threads.
        """


class Tracer(Protocol):
    """The `numpy` back end can also show its paths."""

    def trace(self, plan: "Plan", first: int, count: int) -> tuple[Floats, Floats]:
        """Return the model's price and variance, by step and sample."""


def tracer() -> Tracer:
    """Return the back end that can record whole paths, which is NumPy's."""
    return cast("Tracer", select_backend("numpy"))


def probe_backend(name: str) -> Backend | str:
    """Return the back end, or why it cannot run here."""
    with _loading:
        backend = _probe(name)
    return getattr(getattr(backend, "device", None), "distrust", None) or backend


def gpu_loop(name: str) -> Any:
    """Return one of the GPU's deterministic loops, or None if there is no GPU."""
    if gpu_is_elsewhere.is_set():
        raise GpuElsewhereError
    return getattr(probe_backend("cuda"), name, None)


def gpu_fault() -> str | None:
    """Return why this process can never use its GPU again, if that has happened."""
    return getattr(getattr(_probe("cuda"), "device", None), "fault", None)


def gpu_count() -> int:
    return int(getattr(getattr(probe_backend("cuda"), "device", None), "count", 0))


@cache
def _probe(name: str) -> Backend | str:
    """Load a back end, or return why it cannot run here."""
    if name == "cuda" and os.environ.get("CUDA_VISIBLE_DEVICES") == "":  # CuPy is slow to load
        return "no GPU is visible; check CUDA_VISIBLE_DEVICES"
    for entry in entry_points(group="asian_pricer.backends", name=name):
        try:
            backend: Backend = entry.load()()
        except BackendUnavailableError as error:
            _log.info("back end %s is not available: %s", name, error)
            return str(error)
        return backend
    return "it is not registered; install the package with pip"


def select_backend(name: str | None, seconds: float = float("inf")) -> Backend:
    """Return the named back end; or for `auto` the fastest that works, for work of so many seconds on one thread of
    `simd`.
    """
    names: Sequence[str] = [name] if name not in (None, "auto") and name else PREFERENCE
    if len(names) > 1 and seconds < _SECONDS_WORTH_A_GPU:
        names = ("simd", *PREFERENCE)
    if names[0] == "cuda" and gpu_is_elsewhere.is_set():
        raise GpuElsewhereError
    for candidate in names:
        if not isinstance(outcome := probe_backend(candidate), str):
            return outcome
    raise InvalidRequestError(
        "method.backend",
        Message(
            "backend_unavailable", "{backend} cannot run here: {reason}; or use auto", backend=names[-1], reason=outcome
        ),
    )


class BackendChoice(NamedTuple):
    """The choice of a back end for a trade's work. A small trade gains from a GPU if many others go with it."""

    asked: str | None
    company: int = 1

    def backend(self, seconds: float) -> Backend:
        """Choose the back end for a run of about this length, counting the runs that go with it."""
        return select_backend(self.asked, seconds * self.company)

    @property
    def least_speed(self) -> float:
        """Return the speed by which a run is sized. A faster back end only ends it sooner."""
        return min(select_backend(self.asked, 0.0).speed, 1.0)
