"""Times the compiled loops. Their share of a call bounds what a GPU could save."""

import time
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

from cpu_fallback.loops import CompiledLoops
from cpu_fallback.simd import SimdBackend

KERNELS = (
    (CompiledLoops, "sum_series"),
    (CompiledLoops, "density_recursions"),
    (CompiledLoops, "_run_bounds"),
    (SimdBackend, "sums"),
)


@contextmanager
def timing_kernels():
    """Yield a list that gains the seconds of each call."""
    seconds = []

    def timed(function):
        def call(*arguments):
            started = time.perf_counter()
            result = function(*arguments)
            seconds.append(time.perf_counter() - started)
            return result

        return call

    with ExitStack() as patches:
        for owner, name in KERNELS:
            patches.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        yield seconds
