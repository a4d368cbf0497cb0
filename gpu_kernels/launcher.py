"""The `cuda` back end: compiles the kernel source with NVRTC and launches it through CuPy."""

import threading
from typing import Any

import numpy as np

from asian_pricer.common.arrays import Floats
from asian_pricer.common.errors import BackendUnavailableError
from asian_pricer.montecarlo.plan import PSEUDO_GROUPS, Plan
from gpu_kernels import layout
from gpu_kernels.self_check import check_against_numpy
from gpu_kernels.source_files import cuda_source

# CuPy adds -ftz=true, and NVRTC may refuse an option that is given twice.
COMPILER_OPTIONS = ("--std=c++17", "--prec-div=false", "--prec-sqrt=false")
THREADS_PER_BLOCK = 128
_MOST_SLOTS = 2**18
_MOST_SUM_BYTES = 2**27
_MOST_SCRATCH_BYTES = 2**29
# An illegal address, a time-out, and other faults after which every CUDA call in the process fails.
_STICKY_STATUSES = frozenset({214, 700, 702, 710, 714, 715, 716, 717, 718, 719})
_WHOLE_PATH_PAYOFFS = ("Pathwise", "Conditional", "ConditionalPathwise")


def is_staged(plan: Plan) -> bool:
    """Whether a path's draws must be held in memory. If not, they never leave the registers."""
    passes = (plan.directions, plan.functionals, plan.mixing)
    return plan.coarsened or plan.payoff_name in _WHOLE_PATH_PAYOFFS or any(table is not None for table in passes)


def kernel_name(model: str, payoff: str, *, single: bool, staged: bool) -> str:
    real = "float" if single else "double"
    path = f"{payoff}<{real}>" if payoff in _WHOLE_PATH_PAYOFFS else f"Walk<{real}, {model}, {payoff}>"
    return f"simulate<{real}, {path}, {str(staged).lower()}>"


class CudaBackend:
    name = "cuda"
    threaded = False
    speed = 40.0  # an assumption, on the low side: no GPU has been timed

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._source = cuda_source()
        self._modules: dict[str, Any] = {}
        self._compiling = threading.Lock()
        self.fault: str | None = None
        self.devices: int = cupy.cuda.runtime.getDeviceCount()
        device = cupy.cuda.runtime.getDeviceProperties(0)
        self.description = f"{device['name'].decode()}, compute capability {device['major']}.{device['minor']}"

    def sums(self, plan: Plan, first: int, count: int) -> Floats:
        try:
            # Its own stream, so that simulations on other threads neither wait for this one nor disturb it.
            with self._cupy.cuda.Stream(non_blocking=True):
                return self._sums(plan, first, count)
        except Exception as error:
            if getattr(error, "status", None) in _STICKY_STATUSES:
                self.fault = f"the GPU failed, and this process cannot use it again: {error}; restart it"
                raise BackendUnavailableError(self.fault) from error
            raise

    def _sums(self, plan: Plan, first: int, count: int) -> Floats:
        cupy, staged = self._cupy, is_staged(plan)
        name = kernel_name(plan.model_name, plan.payoff_name, single=plan.single, staged=staged)
        module = self._module(name)
        # The slots depend on the plan and the count alone, so a smaller launch adds up in the same order.
        most_slots = min(_MOST_SLOTS, _MOST_SUM_BYTES // (8 * plan.columns))
        slots = max(min(most_slots, count + PSEUDO_GROUPS - 1) // PSEUDO_GROUPS, 1) * PSEUDO_GROUPS
        tables = {key: cupy.asarray(table) for key, table in layout.tables(plan).items()}
        sums = cupy.zeros((plan.columns, slots), np.float64)
        folded = cupy.empty((plan.columns, plan.groups), np.float64)
        busy = min(slots, count)
        threads, scratch = self._scratch(plan, busy) if staged else (busy, None)
        job = layout.job(plan, {key: array.data.ptr for key, array in tables.items()})
        job["sums"], job["scratch"] = sums.data.ptr, 0 if scratch is None else scratch.data.ptr
        job["first"], job["count"], job["slots"] = first, count, slots
        for first_slot in range(0, busy, threads):
            job["first_slot"], job["threads"] = first_slot, min(threads, busy - first_slot)
            # CuPy passes a host array of one element by value.
            _launch(module.get_function(name), int(job["threads"]), job.reshape(1).copy())
        sizes = map(np.int32, (plan.columns, slots, plan.groups, first % plan.groups))
        _launch(module.get_function("fold"), plan.columns * plan.groups, sums, folded, *sizes)
        result: Floats = folded.get()
        return result

    def _scratch(self, plan: Plan, wanted: int) -> tuple[int, Any]:
        """For as many threads as memory allows."""
        rows, real = layout.scratch_rows(plan), layout.real_type(plan)
        threads = max(min(wanted, _MOST_SCRATCH_BYTES // (rows * np.dtype(real).itemsize)) // 32, 1) * 32
        while True:
            try:
                return threads, self._cupy.empty(rows * threads, real)
            except MemoryError:
                if threads == 32:
                    raise
                threads = max(threads // 64, 1) * 32

    def _module(self, name: str) -> Any:
        with self._compiling:
            if name not in self._modules:
                module = self._cupy.RawModule(
                    code=self._source, options=COMPILER_OPTIONS, name_expressions=[name, "fold"]
                )
                module.compile()
                self._modules[name] = module
            return self._modules[name]


def _launch(kernel: Any, threads: int, *arguments: Any) -> None:
    kernel((-(-threads // THREADS_PER_BLOCK),), (THREADS_PER_BLOCK,), arguments)


def load() -> CudaBackend:
    try:
        import cupy
    except ImportError:
        raise BackendUnavailableError(
            'CuPy is not installed; for an NVIDIA GPU, pip install ".[cuda13]" (driver 580 or later) or ".[cuda12]"'
        ) from None
    except OSError as error:
        raise BackendUnavailableError(
            f"CuPy could not start ({error}); point CUPY_CACHE_DIR at a writable folder"
        ) from error
    try:
        if not cupy.cuda.runtime.getDeviceCount():
            raise BackendUnavailableError("no GPU is visible; check CUDA_VISIBLE_DEVICES")
        backend = CudaBackend(cupy)
        check_against_numpy(backend)
    except BackendUnavailableError:
        raise
    except Exception as error:  # CuPy's driver, runtime and compiler errors share no base class
        raise BackendUnavailableError(
            f"no working GPU ({error}); install an NVIDIA driver that fits the CUDA extra: 580 or later for cuda13"
        ) from error
    return backend
