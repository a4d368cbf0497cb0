"""Loads the hot loops that are compiled from gpu_kernels/source/loops/.

Each loop has a NumPy twin, in a file that also declares the protocol which the compiled one must meet.
"""

from contextlib import suppress
from functools import cache
from importlib.metadata import entry_points
from typing import Any

from asian_pricer.core.errors import BackendUnavailableError


@cache
def compiled_loops() -> Any:
    """Return the compiled loops, or None where they were not built; `asian-pricer doctor` says why."""
    for entry in entry_points(group="asian_pricer.loops"):
        with suppress(BackendUnavailableError):
            return entry.load()()
    return None
