"""The deterministic series on a GPU, for large batches."""

from typing import Any

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.engines.methods.lognormal_sum.refinement import sum_on_the_cpu
from asian_pricer.engines.methods.lognormal_sum.series import Rule, Trades
from asian_pricer.engines.methods.lognormal_sum.sum_tables import SumRows, Sums
from gpu_kernels import layout
from gpu_kernels.device import Device

NAME = "series<double>"
_CHECKED_TRADES = 8


class DeviceSeries:
    def __init__(self, device: Device) -> None:
        self._device = device

    def __call__(self, sums: Sums, trades: Trades, rule: Rule, outcomes: Floats, by_bucket: Floats | None) -> None:
        def passes(kernel: Any) -> bool:
            few = Trades._make(column[:_CHECKED_TRADES] for column in trades)
            computed, wanted = (
                (outcomes[: len(few.sum)].copy(), None if by_bucket is None else by_bucket.copy()) for _ in range(2)
            )
            self._run(kernel, sums, few, rule, *computed)
            sum_on_the_cpu(sums, few, rule, *wanted)
            pairs = [(computed[0][:, 0], wanted[0][:, 0]), *([] if by_bucket is None else [(computed[1], wanted[1])])]
            return all(np.allclose(*pair, 1e-6, 1e-9 * np.abs(few.constant).max(), equal_nan=True) for pair in pairs)  # type: ignore[arg-type]

        self._run(self._device.kernel(NAME, passes), sums, trades, rule, outcomes, by_bucket)

    def _run(
        self, kernel: Any, sums: Sums, trades: Trades, rule: Rule, outcomes: Floats, by_bucket: Floats | None
    ) -> None:
        written = [outcomes] if by_bucket is None else [outcomes, by_bucket]
        data, offsets = layout.pack_tables([*sums, *trades, rule.nodes, *written])
        terms, count = int(SumRows(*sums.rows.T).terms[trades.sum].max()), len(outcomes)
        row_bytes = 8 * layout.series_scratch_rows(terms, rule.rank, greeks=by_bucket is not None)
        with self._device.turn():
            copy, address = self._device.upload(data)
            addresses = [*(address + offset for offset in offsets), *[0] * (by_bucket is None)]
            _scratch = self._device.launch_in_parts(
                kernel, layout.series_batch(addresses, count, rule), count, row_bytes
            )
            first, *_ = offsets = offsets[-len(written) :]
            computed_rows = copy[first:].get()
        for table, offset in zip(written, offsets, strict=True):
            table[...] = computed_rows[offset - first :][: table.nbytes].view(np.float64).reshape(table.shape)
