"""Finds the compiled core, which setup.py builds once for each instruction set."""

import ctypes
from importlib.util import find_spec

from asian_pricer.core.errors import BackendUnavailableError
from gpu_kernels.source_files import cpu_digest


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


def best_library() -> tuple[ctypes.CDLL, str]:
    """And the name of its vectors."""
    baseline = open_library("baseline")
    return (open_library("avx2"), "AVX2") if baseline.asian_pricer_has_avx2() else (baseline, "128-bit")
