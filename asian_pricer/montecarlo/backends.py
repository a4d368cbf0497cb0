"""The interface of a Monte Carlo back end, and how the library finds the installed ones."""

import logging
import threading
from functools import cache
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Protocol, cast

from asian_pricer.common.arrays import Floats
from asian_pricer.common.errors import BackendUnavailableError, InvalidRequestError

if TYPE_CHECKING:
    from asian_pricer.montecarlo.plan import Plan

PREFERENCE = ("cuda", "simd", "numpy")

_log = logging.getLogger(__name__)
_loading = threading.RLock()


class Backend(Protocol):
    """An entry point of the group `asian_pricer.backends` returns one, or raises BackendUnavailableError."""

    name: str
    description: str
    threaded: bool  # whether calls from several threads run side by side
    speed: float  # against one thread of `simd`; it sizes blocks, so it is a constant and never measured

    def sums(self, plan: "Plan", first: int, count: int) -> Floats:
        """Run samples `first` to `first + count`. Entry [c, g] sums column c over the samples whose number is g
        modulo `plan.groups`. The same arguments give the same bits.
        """


class Tracer(Protocol):
    """The `numpy` back end can also show its paths."""

    def trace(self, plan: "Plan", first: int, count: int) -> tuple[Floats, Floats]:
        """The model's price and variance, by step and sample."""


def tracer() -> Tracer:
    return cast("Tracer", select("numpy"))


def probe(name: str) -> Backend | str:
    """The back end, or why it cannot run here."""
    with _loading:
        return _probe(name)


@cache
def _probe(name: str) -> Backend | str:
    for entry in entry_points(group="asian_pricer.backends", name=name):
        try:
            backend: Backend = entry.load()()
        except BackendUnavailableError as error:
            _log.info("back end %s is not available: %s", name, error)
            return str(error)
        return backend
    return "it is not registered; install the package with pip"


def select(name: str | None) -> Backend:
    """The named back end, or for `auto` the fastest that works."""
    names = PREFERENCE if name in (None, "auto") else (name,)
    for candidate in names:
        found = probe(candidate or "")
        if not isinstance(found, str):
            return found
    raise InvalidRequestError("method.backend", f"{names[-1]} cannot run here: {found}; or use auto")
