"""The `simd` back end: the kernel source, compiled for this processor's vectors."""

import ctypes
from importlib.util import find_spec
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from asian_pricer.common.arrays import Floats
from asian_pricer.common.errors import BackendUnavailableError
from asian_pricer.montecarlo.plan import Plan
from gpu_kernels import layout
from gpu_kernels.self_check import check_against_numpy
from gpu_kernels.source_files import cpu_digest

_VECTOR_BYTES = 32
_Results = ctypes.c_double * 6


class SimdBackend:
    """ctypes releases the GIL for the length of each call."""

    name = "simd"
    threaded = True
    speed = 1.0

    def __init__(self, library: ctypes.CDLL, instruction_set: str) -> None:
        self.library = library
        self.description = f"the kernel source built for {instruction_set} vectors"
        self._packed: WeakKeyDictionary[Plan, tuple[NDArray[Any], list[NDArray[Any]]]] = WeakKeyDictionary()
        text, double = ctypes.c_char_p, ctypes.c_double
        library.asian_pricer_simulate.argtypes = [text, text, ctypes.c_int, text]
        library.asian_pricer_recursion.argtypes = [ctypes.c_long, text, text, double, double, _Results]
        library.asian_pricer_bounds.argtypes = [ctypes.c_long, text, text, text, double, _Results]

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
            raise LookupError(f"core.cpp has no kernel for {plan.model_name} with {plan.payoff_name}")
        return sums

    def density_recursion(
        self, amounts: Floats, steps: Floats, strike: float, resolution: float
    ) -> tuple[float, float, float, float]:
        result = _Results()
        if self.library.asian_pricer_recursion(
            len(steps), amounts.tobytes(), steps.tobytes(), strike, resolution, result
        ):
            raise MemoryError
        return result[0], result[1], result[2], result[3]

    def call_bounds(self, amounts: Floats, weights: Floats, variances: Floats, strike: float) -> list[float]:
        result = _Results()
        self.library.asian_pricer_bounds(
            len(amounts), amounts.tobytes(), weights.tobytes(), variances.tobytes(), strike, result
        )
        return list(result)


def _aligned_bytes(size: int) -> NDArray[np.uint8]:
    space = np.empty(size + 64, np.uint8)
    start = -space.ctypes.data % 64
    return space[start : start + size]


def _aligned_copy(table: NDArray[Any]) -> NDArray[Any]:
    copy = _aligned_bytes(table.nbytes).view(table.dtype)
    copy[:] = table.ravel()
    return copy


def open_library(instruction_set: str) -> ctypes.CDLL:
    spec = find_spec(f"cpu_fallback._core_{instruction_set}")
    if spec is None or spec.origin is None:
        raise BackendUnavailableError(
            "the compiled core was not built; install g++ or clang, then install this package again"
        )
    try:
        library = ctypes.CDLL(spec.origin)
    except OSError as error:
        raise BackendUnavailableError(
            f"the compiled core does not load ({error}); install this package again"
        ) from error
    library.asian_pricer_source_digest.restype = ctypes.c_uint64
    if library.asian_pricer_source_digest() != cpu_digest():
        raise BackendUnavailableError("the compiled core is older than its source; run make install")
    return library


def load() -> SimdBackend:
    baseline = open_library("baseline")
    if baseline.asian_pricer_has_avx2():
        backend = SimdBackend(open_library("avx2"), "AVX2")
    else:
        backend = SimdBackend(baseline, "128-bit")
    check_against_numpy(backend)
    return backend
