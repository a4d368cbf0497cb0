"""The compiled loops of the deterministic methods. ctypes releases the GIL for the length of each call."""

import ctypes
import struct
from collections.abc import Callable

import numpy as np

from asian_pricer.core.arrays import Complexes, Flags, Floats, Ints
from asian_pricer.engines.methods.bounds import BoundsLoop
from asian_pricer.engines.methods.convolution import ConvolutionLoop
from asian_pricer.engines.methods.diffusion.transform import TransformLoop, TransformSteps
from asian_pricer.engines.methods.lognormal_sum.bound_engines import BoundEngine
from asian_pricer.engines.methods.lognormal_sum.corrected_bound import BoundBatch
from asian_pricer.engines.methods.lognormal_sum.refinement import SeriesLoop
from asian_pricer.engines.methods.lognormal_sum.series import Rule, Trades
from asian_pricer.engines.methods.lognormal_sum.sum_tables import Sums
from asian_pricer.model.smile.dupire import DupireLoop, DupireTables
from cpu_fallback.library import best_library
from gpu_kernels import layout

_Results = ctypes.c_double * 6


class CompiledLoops(BoundEngine, BoundsLoop, ConvolutionLoop, DupireLoop, SeriesLoop, TransformLoop):
    """The library's hot loops, from the compiled core. Each base is the protocol of one user."""

    def __init__(self, library: ctypes.CDLL) -> None:
        self._library, size, array, double = library, ctypes.c_long, ctypes.c_char_p, ctypes.c_double
        library.asian_pricer_recursion.argtypes = [size, *[array] * 4, double, ctypes.c_void_p]
        library.asian_pricer_bounds.argtypes = [size, array, array, array, double, _Results]
        library.asian_pricer_transform.argtypes = [size, size, size, double, double, *[ctypes.c_void_p] * 5]
        library.asian_pricer_dupire.argtypes = [array, array, ctypes.c_void_p, ctypes.c_void_p]

    def density_recursions(
        self, ends: Ints, amounts: Floats, steps: Floats, strikes: Floats, resolution: float
    ) -> Floats:
        results, tables = (
            np.empty((len(ends), 4)),
            (ends.tobytes(), amounts.tobytes(), steps.tobytes(), strikes.tobytes()),
        )
        if self._library.asian_pricer_recursion(len(ends), *tables, resolution, results.ctypes.data):
            raise MemoryError
        return results

    def call_bounds(self, amounts: Floats, weights: Floats, variances: Floats, strike: float) -> list[float]:
        result, arrays = _Results(), (amounts.tobytes(), weights.tobytes(), variances.tobytes())
        self._library.asian_pricer_bounds(len(amounts), *arrays, strike, result)
        return result[:]

    def sum_series(self, sums: Sums, trades: Trades, rule: Rule, outcomes: Floats, by_bucket: Floats | None) -> None:
        tables = [np.ascontiguousarray(table) for table in (*sums, *trades, rule.nodes)]
        addresses = [table.ctypes.data for table in (*tables, outcomes)]
        addresses.append(0 if by_bucket is None else by_bucket.ctypes.data)
        if self._library.asian_pricer_series(layout.series_batch(addresses, len(outcomes), rule)):
            raise MemoryError

    def bound_prices(self, batch: BoundBatch) -> Floats:
        return self._run_bounds(batch, None, 0)

    def bound_pnl(self, batch: BoundBatch, ends: Ints) -> tuple[Floats, Flags]:
        inexact = np.zeros(len(batch.legs), bool)
        return self._run_bounds(batch, ends, inexact.ctypes.data), inexact

    def _run_bounds(self, batch: BoundBatch, ends: Ints | None, inexact: int) -> Floats:
        tables = layout.bound_tables(batch, ends)
        results = np.empty((len(batch.legs if ends is None else ends), batch.scenarios, 2))
        addresses = [0 if table is None else table.ctypes.data for table in (*tables, results)]
        if self._library.asian_pricer_corrected_bounds(layout.bound_batch([*addresses, inexact], len(results), batch)):
            raise MemoryError
        return results

    def sum_transform(self, steps: TransformSteps, damping: float, spacing: float, count: int) -> Complexes:
        tables = [*map(np.ascontiguousarray, steps), transform := np.empty(count, complex)]
        sizes = len(steps.nodes), len(steps.steps), count
        if self._library.asian_pricer_transform(*sizes, damping, spacing, *(table.ctypes.data for table in tables)):
            raise MemoryError
        return transform

    def dupire_step(
        self, tables: DupireTables, knots: int, first_call: float
    ) -> Callable[[Floats, bool], tuple[Floats, Floats]]:
        rows = len(tables.points)
        held = [*map(np.ascontiguousarray, tables), calls := np.empty(rows + 2), slopes := np.empty((rows + 2, knots))]
        *addresses, to_calls, to_slopes = (table.ctypes.data for table in held)
        packed = struct.pack("6Q2qd", *addresses, rows, knots, first_call)

        def step(deviations: Floats, with_slopes: bool, _: object = held) -> tuple[Floats, Floats]:
            if self._library.asian_pricer_dupire(
                packed, deviations.tobytes(), to_calls, to_slopes if with_slopes else 0
            ):
                raise MemoryError
            return calls.copy(), slopes.copy() if with_slopes else slopes

        return step


def load() -> CompiledLoops:
    return CompiledLoops(best_library()[0])
