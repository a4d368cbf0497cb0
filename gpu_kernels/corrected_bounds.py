"""The linear-time price on a GPU. Legs and scenarios go up, the device forms their pairs, and sums come back."""

from typing import Any

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import expand_ranges, starts_of
from asian_pricer.engines.methods.lognormal_sum.bound_engines import cpu_bounds
from asian_pricer.engines.methods.lognormal_sum.corrected_bound import BoundBatch, LegRows
from asian_pricer.engines.methods.lognormal_sum.sum_tables import SumRows
from gpu_kernels import layout
from gpu_kernels.device import Device, launch

NAME, FOLD = "corrected_bounds<double>", "fold_pieces"
_CHECKED_LEGS = 8
_THREADS_TO_FILL_A_GPU, _MOST_LEGS_A_THREAD = 2**17, 256


class DeviceBounds:
    """Its methods are those of NumpyBounds."""

    def __init__(self, device: Device) -> None:
        self._device = device

    def bound_prices(self, batch: BoundBatch) -> Floats:
        return self._prices(self._kernel(batch), batch)

    def bound_pnl(self, batch: BoundBatch, ends: Ints) -> tuple[Floats, Flags]:
        kernel, fold, device = self._kernel(batch), self._device.kernel(FOLD), self._device
        length = min(max(len(batch.legs) * batch.scenarios // _THREADS_TO_FILL_A_GPU, 1), _MOST_LEGS_A_THREAD)
        sizes = np.diff(ends, prepend=0)
        counts = -(-sizes // length)  # of each group's pieces
        numbers = expand_ranges(np.ones_like(counts), counts)
        piece_ends = np.minimum(starts_of(sizes).repeat(counts) + numbers * length, ends.repeat(counts))
        with device.turn():
            inexact = device.cupy.zeros(len(batch.legs), np.uint8)
            by_piece, _tables = self._launch(kernel, batch, piece_ends, inexact.data.ptr)
            group_ends, _ = device.upload(counts.cumsum())
            by_group = device.cupy.empty((len(ends), batch.scenarios, 2), np.float64)
            count = len(ends) * batch.scenarios
            launch(fold, count, 1, by_piece, group_ends, by_group, np.int64(batch.scenarios), np.int64(count))
            return by_group.get(), inexact.get().astype(bool)

    def _kernel(self, batch: BoundBatch) -> Any:
        def passes(kernel: Any) -> bool:
            few = batch._replace(
                legs=batch.legs[:_CHECKED_LEGS], moves=batch.moves if batch.moves is None else batch.moves[:, :8]
            )
            computed, wanted = self._prices(kernel, few), cpu_bounds().bound_prices(few)
            return bool(
                np.allclose(computed[..., 0], wanted[..., 0], 1e-6, 1e-9 * np.abs(LegRows(*few.legs.T).constant).max())
            )

        return self._device.kernel(NAME, passes)

    def _prices(self, kernel: Any, batch: BoundBatch) -> Floats:
        with self._device.turn():
            results, _tables = self._launch(kernel, batch, None, 0)
            prices: Floats = results.get()
        return prices

    def _launch(self, kernel: Any, batch: BoundBatch, piece_ends: Ints | None, inexact: int) -> tuple[Any, Any]:
        """Return the results on the device, and the memory that must live until they have been read."""
        tables = layout.bound_tables(batch, piece_ends)
        data, offsets = layout.pack_tables([table for table in tables if table is not None])
        (copy, address), left = self._device.upload(data), iter(offsets)
        addresses = [0 if table is None else address + next(left) for table in tables]
        rows = len(batch.legs if piece_ends is None else piece_ends)
        results = self._device.cupy.empty((rows, batch.scenarios, 2), np.float64)
        sums = SumRows(*batch.sums.rows[LegRows(*batch.legs.T).sum.astype(np.int64)].T)
        row_bytes = 8 * layout.bound_scratch_rows(int(sums.terms.max()), int(sums.buckets.max()))
        packed = layout.bound_batch([*addresses, results.data.ptr, inexact], rows, batch)
        return results, (copy, self._device.launch_in_parts(kernel, packed, rows * batch.scenarios, row_bytes))
