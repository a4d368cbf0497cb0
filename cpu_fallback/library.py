"""Finds the compiled core, which setup.py builds once for each instruction set."""

import ctypes
from importlib.util import find_spec

from asian_pricer.core.errors import BackendUnavailableError
from cpu_fallback.instruction_sets import INSTRUCTION_SETS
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
    if not library.asian_pricer_is_supported():
        raise BackendUnavailableError("the compiled core was built for another processor; install this package again")
    return library


def best_library() -> tuple[ctypes.CDLL, str]:
    """Return the fastest build that is installed and that this processor runs, with the name of its vectors."""
    errors = []
    for name, build in reversed(INSTRUCTION_SETS.items()):
        try:
            return open_library(name), build.title
        except BackendUnavailableError as error:
            errors.append(error)
    raise next((error for error in errors if "was not built" not in str(error)), errors[0])
