"""Chooses where the linear-time price runs: on a GPU, in the compiled core, or in NumPy."""

from typing import Protocol

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.compiled import compiled_loops
from asian_pricer.engines.methods.lognormal_sum.corrected_bound import BoundBatch, NumpyBounds
from asian_pricer.engines.paths.backends import gpu_loop

_PAIRS_WORTH_A_GPU = 2**16  # about 20 ms of one core


class BoundEngine(Protocol):
    """NumpyBounds explains both methods."""

    def bound_prices(self, batch: BoundBatch) -> Floats: ...

    def bound_pnl(self, batch: BoundBatch, ends: Ints) -> tuple[Floats, Flags]: ...


def cpu_bounds() -> BoundEngine:
    compiled: BoundEngine | None = compiled_loops()
    return compiled or NumpyBounds()


def gpu_bounds(pairs: int) -> BoundEngine | None:
    """Return the GPU's engine, if there is one and so many pairs of a leg and a scenario are worth it."""
    engine: BoundEngine | None = gpu_loop("bounds") if pairs >= _PAIRS_WORTH_A_GPU else None
    return engine
