"""Stands in for CuPy in test_jobs.py. Launches run on the compiled core, until one fails as a poisoned context does."""

import os
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

from asian_pricer.montecarlo.backends import select
from gpu_kernels.launcher import CudaBackend

cuda = SimpleNamespace(
    Stream=lambda non_blocking: nullcontext(),
    runtime=SimpleNamespace(
        getDeviceCount=lambda: 1, getDeviceProperties=lambda _: {"name": b"A stand-in", "major": 8, "minor": 0}
    ),
)


class IllegalAddressError(RuntimeError):
    status = 700


def _launch(backend, plan, first, count):
    marker = Path(os.environ["POISON_MARKER"])
    if backend.fault or (count > 10_000 and not marker.exists()):
        marker.write_text(str(os.getpid()))
        raise IllegalAddressError("an illegal memory access was encountered")
    return select("simd").sums(plan, first, count)


CudaBackend._sums = _launch
