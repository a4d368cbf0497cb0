"""One GPU, as CuPy reaches it: its stream, its compiled kernels, and its faults."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asian_pricer.core.errors import BackendUnavailableError
from gpu_kernels.source_files import cuda_source

# CuPy adds -ftz=true, and NVRTC may reject an option that is given twice.
COMPILER_OPTIONS = ("--std=c++17", "--prec-div=false", "--prec-sqrt=false")
THREADS_PER_BLOCK = 128
MOST_SCRATCH_BYTES = 2**29
# An illegal address, a time-out, and other faults after which every CUDA call in the process fails.
_STICKY_STATUSES = frozenset({214, 700, 702, 710, 714, 715, 716, 717, 718, 719})
_OLDEST_OF_CUDA_13 = (7, 5)


class Device:
    def __init__(self, cupy: Any) -> None:
        self.cupy, runtime = cupy, cupy.cuda.runtime
        self.count: int = runtime.getDeviceCount()
        if not self.count:
            raise BackendUnavailableError("no GPU is visible; check CUDA_VISIBLE_DEVICES")
        properties = runtime.getDeviceProperties(0)
        capability = properties["major"], properties["minor"]
        self.description = f"{properties['name'].decode()}, compute capability {capability[0]}.{capability[1]}"
        if capability < _OLDEST_OF_CUDA_13 and runtime.runtimeGetVersion() >= 13000:
            fix = 'pip uninstall cupy-cuda13x, and pip install ".[cuda12]"'
            raise BackendUnavailableError(f"CUDA 13 does not support the {self.description}; {fix}")
        self.fault: str | None = None  # only a restart fixes it
        self.distrust: str | None = None  # a kernel has given wrong answers
        # CuPy keeps memory by stream, and a launch fills the card, so there is one stream and callers take turns.
        self._stream, self._turn = cupy.cuda.Stream(non_blocking=True), threading.RLock()
        self._source = cuda_source()
        self._kernels: dict[str, Any] = {}
        self._compiling: dict[str, threading.Lock] = {}

    @contextmanager
    def turn(self) -> Iterator[None]:
        try:
            with self._turn, self._stream:
                yield
        except Exception as error:
            if getattr(error, "status", None) in _STICKY_STATUSES:
                self.fault = f"the GPU failed, and this process cannot use it again: {error}"
                raise BackendUnavailableError(self.fault) from error
            raise

    def kernel(self, name: str, passes: Callable[[Any], bool] = lambda _: True) -> Any:
        """Return a kernel, which is compiled and checked when it is first needed. Only those who want this one wait."""
        if name not in self._kernels:
            with self._compiling.setdefault(name, threading.Lock()):
                if name not in self._kernels:
                    module = self.cupy.RawModule(code=self._source, options=COMPILER_OPTIONS, name_expressions=[name])
                    if not passes(compiled := module.get_function(name)):
                        self.distrust = f"{name} gives other answers than the CPU; update the driver, and report this"
                        raise BackendUnavailableError(self.distrust)
                    self._kernels[name] = compiled
        return self._kernels[name]

    def upload(self, data: NDArray[Any]) -> tuple[Any, int]:
        copy = self.cupy.asarray(data)
        return copy, copy.data.ptr

    def launch_in_parts(self, kernel: Any, packed: bytes, count: int, row_bytes: int) -> Any:
        """Run a kernel of a packed batch on so many threads, as many at a time as have scratch memory; return that."""
        scratch = self.scratch(count * row_bytes, row_bytes)
        batch = np.frombuffer(packed, f"V{len(packed)}")  # CuPy passes a host array of one element by value
        for first in range(0, count, most := scratch.nbytes // row_bytes):
            threads = min(most, count - first)
            launch(kernel, threads, 1, batch, scratch, np.int64(first), np.int32(threads))
        return scratch

    def scratch(self, wanted: int, least: int) -> Any:
        """Allocate so many bytes, or fewer as memory allows."""
        size = max(min(wanted, MOST_SCRATCH_BYTES), least)
        while True:
            try:
                return self.cupy.empty(size, np.uint8)
            except MemoryError:
                if size == least:
                    raise
                size = max(size // 2, least)


def launch(kernel: Any, threads: int, rows: int, *arguments: Any) -> None:
    kernel((-(-threads // THREADS_PER_BLOCK), rows), (THREADS_PER_BLOCK,), arguments)
