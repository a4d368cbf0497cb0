"""The `numpy` back end: a second implementation of the kernel, which needs no compiler."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from asian_pricer.core.arrays import Floats
from asian_pricer.engines.paths.backends import Chunk
from asian_pricer.engines.paths.plan import FunctionalRows, Plan, SumColumn, correlate
from cpu_fallback.blocks import sums_by_block
from cpu_fallback.draws import Reals, normals
from cpu_fallback.payoffs import PAYOFFS, Columns, prices

_BATCH_NUMBERS = 2**19
_LARGEST_BATCH = 8192


class NumpyBackend:
    name = "numpy"
    description = f"NumPy {np.__version__}"
    threaded = False
    speed = 0.06

    def timed_speed(self, *, single: bool) -> float:
        return self.speed

    def sums_of(self, chunks: Sequence[Chunk], threads: int) -> list[Floats]:
        return sums_by_block(self.sums, chunks, 1)

    def sums(self, plan: Plan, first: int, count: int) -> Floats:
        sums = np.zeros((plan.columns, plan.groups))
        batch = min(max(_BATCH_NUMBERS // plan.draws, 2), _LARGEST_BATCH)
        for start in range(first, first + count, batch):
            size = min(batch, first + count - start)
            z, groups = normals(plan, start, size), (start % plan.groups + np.arange(size)) % plan.groups
            with np.errstate(under="ignore", over="ignore"):
                sides = [_columns(plan, z), _columns(plan, -z)] if plan.antithetic else [_columns(plan, z)]
            for columns in sides:
                for column, values in columns.items():
                    sums[column] += np.bincount(groups, values, plan.groups) / len(sides)
        return sums

    def trace(self, plan: Plan, first: int, count: int) -> tuple[Floats, Floats]:
        levels, variances = prices(plan, _correlate(plan, normals(plan, first, count)))
        return levels, np.broadcast_to(0.0, levels.shape) if variances is None else variances


def _correlate(plan: Plan, z: Reals) -> Reals:
    return z if plan.mixing is None else correlate(plan.mixing.astype(z.dtype), z)


def _columns(plan: Plan, z: Reals) -> Columns:
    if plan.functionals is None:
        return PAYOFFS[plan.payoff_name](plan, _correlate(plan, z))
    shift, *control_slopes, _ = FunctionalRows(*plan.functionals.astype(z.dtype).T)
    columns = PAYOFFS[plan.payoff_name](plan, _correlate(plan, z + shift[:, None]))
    logs = np.array(control_slopes) @ z + np.array(plan.control_offsets, z.dtype)[:, None]
    for index, deviation in enumerate(plan.control_deviations):
        columns[SumColumn.GEOMETRIC_CONTROL + index] = _exchange(logs[2 * index], logs[2 * index + 1], deviation)
    likelihood = np.exp(plan.log_likelihood - shift @ z)
    return {column: values * likelihood for column, values in columns.items()}


def _exchange(long: Reals, short: Reals, deviation: float) -> Reals:
    if not deviation:
        return np.maximum(np.exp(long) - np.exp(short), 0)  # type: ignore[no-any-return]
    score = (long - short) / deviation + deviation / 2
    return np.exp(long) * ndtr(score) - np.exp(short) * ndtr(score - deviation)


def load() -> NumpyBackend:
    return NumpyBackend()
