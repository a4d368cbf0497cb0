"""The `simd` back end: the kernel source, compiled for this processor's vectors."""

import ctypes
from collections.abc import Sequence

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.errors import BackendUnavailableError
from asian_pricer.engines.paths.backends import Chunk
from asian_pricer.engines.paths.plan import Plan
from cpu_fallback.blocks import sums_by_block
from cpu_fallback.library import best_library
from gpu_kernels import layout
from gpu_kernels.self_check import agrees_with_numpy, first_plans

_VECTOR_BYTES = 64  # of the widest build
_MOST_SCRATCH_BYTES = 96 * 2**20  # of all threads together


class SimdBackend:
    """ctypes releases the GIL for the length of each call."""

    name = "simd"
    threaded = True
    speed = 1.0

    def __init__(self, library: ctypes.CDLL, instruction_set: str) -> None:
        self.library = library
        self.description = f"the kernel source built for {instruction_set} vectors"
        self._resident = layout.ResidentTables(lambda data: (data, data.ctypes.data))
        library.asian_pricer_simulate.argtypes = [ctypes.c_char_p, ctypes.c_char_p, ctypes.c_int, ctypes.c_char_p]

    def timed_speed(self, *, single: bool) -> float:
        return self.speed

    def sums(self, plan: Plan, first: int, count: int) -> Floats:
        self._resident.place([plan])
        size, groups = plan.columns * plan.groups, plan.groups
        space = np.zeros(size + (layout.scratch_rows(plan) * _VECTOR_BYTES + layout.ALIGNMENT) // 8)
        address = space.ctypes.data
        job = self._resident.job(plan) + layout.pack_launch(
            layout.align(address + 8 * size), address, first, count, groups
        )
        if self.library.asian_pricer_simulate(plan.model_name.encode(), plan.payoff_name.encode(), plan.single, job):
            raise LookupError(f"the compiled core has no kernel for {plan.model_name} with {plan.payoff_name}")
        return space[:size].reshape(-1, groups).copy()

    def sums_of(self, chunks: Sequence[Chunk], threads: int) -> list[Floats]:
        rows = max((layout.scratch_rows(plan) for chunk in chunks for plan in chunk.plans), default=0)
        affordable = max(_MOST_SCRATCH_BYTES // (_VECTOR_BYTES * rows + 1), 1)
        return sums_by_block(self.sums, chunks, min(threads, affordable))


def load() -> SimdBackend:
    backend = SimdBackend(*best_library())
    if not all(agrees_with_numpy(backend.sums, plan) for plan in first_plans()):
        raise BackendUnavailableError("its paths differ from NumPy's in the start-up check; update the compiler")
    return backend
