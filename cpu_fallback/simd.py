"""The `simd` back end: the kernel source, compiled for this processor's vectors."""

import ctypes
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from asian_pricer.common.arrays import Floats
from asian_pricer.montecarlo.plan import Plan
from cpu_fallback.library import best_library
from gpu_kernels import layout
from gpu_kernels.self_check import check_against_numpy

_VECTOR_BYTES = 32


class SimdBackend:
    """ctypes releases the GIL for the length of each call."""

    name = "simd"
    threaded = True
    speed = 1.0

    def __init__(self, library: ctypes.CDLL, instruction_set: str) -> None:
        self.library = library
        self.description = f"the kernel source built for {instruction_set} vectors"
        self._packed: WeakKeyDictionary[Plan, tuple[NDArray[Any], list[NDArray[Any]]]] = WeakKeyDictionary()
        library.asian_pricer_simulate.argtypes = [ctypes.c_char_p, ctypes.c_char_p, ctypes.c_int, ctypes.c_char_p]

    def sums(self, plan: Plan, first: int, count: int) -> Floats:
        packed = self._packed.get(plan)
        if packed is None:
            tables = {name: _aligned_copy(table) for name, table in layout.tables(plan).items()}
            addresses = {name: table.ctypes.data for name, table in tables.items()}
            packed = self._packed[plan] = layout.job(plan, addresses), list(tables.values())
        job, sums = packed[0].copy(), np.zeros((plan.columns, plan.groups))
        scratch = _aligned_bytes(layout.scratch_rows(plan) * _VECTOR_BYTES)
        job["sums"], job["scratch"] = sums.ctypes.data, scratch.ctypes.data
        job["first"], job["count"], job["slots"] = first, count, plan.groups
        if self.library.asian_pricer_simulate(
            plan.model_name.encode(), plan.payoff_name.encode(), plan.single, job.tobytes()
        ):
            raise LookupError(f"the compiled core has no kernel for {plan.model_name} with {plan.payoff_name}")
        return sums


def _aligned_bytes(size: int) -> NDArray[np.uint8]:
    space = np.empty(size + 64, np.uint8)
    start = -space.ctypes.data % 64
    return space[start : start + size]


def _aligned_copy(table: NDArray[Any]) -> NDArray[Any]:
    copy = _aligned_bytes(table.nbytes).view(table.dtype)
    copy[:] = table.ravel()
    return copy


def load() -> SimdBackend:
    backend = SimdBackend(*best_library())
    check_against_numpy(backend)
    return backend
