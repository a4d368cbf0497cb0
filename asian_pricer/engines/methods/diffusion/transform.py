"""The Laplace transform of Z, the sum of loading * (x - 1) over the readings.

The masses of x move forwards on a grid, once for each frequency, and each reading multiplies them by its exponential.
Cai, Song and Kou (2015), "A general framework for pricing Asian options under Markov processes". A step in time is
the (1, 2) Pade approximant of the exponential, which is of third order and damps what is rough.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import zgttrf, zgttrs

from asian_pricer.core.arrays import Complexes, Floats, increments, steps_over
from asian_pricer.core.compiled import compiled_loops
from asian_pricer.core.limits import check_memory
from asian_pricer.model.dynamics.model import Diffusion
from asian_pricer.model.smile.strike_grid import StrikeGrid

_POLE, _RESIDUE = complex(2, math.sqrt(2)), complex(-2, 10 / math.sqrt(2))
_PROBES = np.append(0.0, np.geomspace(1e-7, 13.0, 160))  # logs of x
_REACH = 5.5  # deviations. Beyond, x is stopped, which only matters if it would have come back


class Extent(NamedTuple):
    """The range of ln x by the last reading, as `StrikeGrid.of` takes it, and the deviation of Z."""

    lowest: float
    core: float
    highest: float
    deviation: float

    @classmethod
    def of(cls, diffusion: Diffusion, times: Floats, loadings: Floats) -> "Extent":
        """Find how far the grid must reach for a diffusion that is read at these times."""
        x = np.exp([-_PROBES, _PROBES])
        edges = np.union1d(np.linspace(0, times[-1], 9), np.clip(diffusion.bends(), 0, times[-1]))
        shapes, which, spans = diffusion.variances(x, edges)
        deviations = np.sqrt(np.tensordot(np.bincount(which, spans, len(shapes)), shapes, 1) / x**2 + 1e-20)
        distances = (2 * np.diff(_PROBES) / (deviations[:, 1:] + deviations[:, :-1])).cumsum(axis=1)
        down, up = (float(np.interp(_REACH + deviations[0, 0] / 2, distance, _PROBES[1:])) for distance in distances)
        so_far = np.interp(times, edges, np.append(0.0, (shapes[which, 0, 0] * spans).cumsum())) + 1e-20
        typical = math.exp(np.average(np.log(so_far / so_far[-1]), weights=loadings) / 2)
        core = min(min(down, up) / _REACH, 1.0) * max(typical, 0.02)
        return cls(-down, 0.7 * core, up, math.sqrt(increments(so_far) @ loadings[::-1].cumsum()[::-1] ** 2))


class TransformSteps(NamedTuple):
    """The time steps, as gpu_kernels/source/loops/diffusion.h reads them.

    The ends of the grid have rows too, and do not move.
    """

    nodes: Floats
    differences: Floats
    masses: Floats  # by shape of the variance, diagonal and node
    steps: Floats  # by step: its shape, its span, and the loading of the reading that ends it

    @classmethod
    def of(
        cls, diffusion: Diffusion, grid: StrikeGrid, times: Floats, loadings: Floats, least: int
    ) -> "TransformSteps":
        """Build at least so many steps before the first reading, and as many after it."""
        marks = np.union1d([0.0, *np.clip(diffusion.bends(), 0, times[-1])], times)
        lengths, waiting = np.diff(marks), marks[1:] <= times[0]
        counts = np.concatenate([steps_over(lengths[part], least) for part in (waiting, ~waiting)])
        # What a new shape finds is rough for it, and takes a few steps to smooth.
        counts = np.maximum(counts, np.isin(marks[:-1], [0.0, *diffusion.bends()]) * (least // 8))
        ends = np.append(0, counts.cumsum())
        edges = np.interp(np.arange(ends[-1] + 1), ends, marks)
        check_memory(0 if diffusion.steady else 20 * len(edges) * len(grid.nodes), "option.fixings")
        shapes, which, spans = diffusion.variances(grid.points, edges)
        floor = 1e-12 * shapes[:, len(grid.points) // 2].max() * np.minimum(grid.points, 1.0) ** 2 + 1e-60
        masses = np.zeros((len(shapes), 3, len(grid.nodes)))
        masses[:, 1], masses[:, :, 1:-1] = 1.0, grid.masses(grid.by_row(2 / np.maximum(shapes, floor)))
        read = np.bincount(ends[marks.searchsorted(times)] - 1, loadings, len(spans))
        return cls(
            grid.nodes, np.pad(grid.differences, ((0, 0), (1, 1))), masses, np.column_stack([which, spans, read])
        )


class TransformLoop(Protocol):
    """The compiled twin of `_transform`."""

    def sum_transform(self, steps: TransformSteps, damping: float, spacing: float, count: int) -> Complexes: ...


def transform(steps: TransformSteps, damping: float, spacing: float, count: int) -> Complexes:
    """Return the mean of exp(-s Z), for s = damping + i * spacing * (0, 1, ...). `count` is a multiple of 8."""
    loops: TransformLoop | None = compiled_loops()
    return (loops.sum_transform if loops else _transform)(steps, damping, spacing, count)


def _transform(steps: TransformSteps, damping: float, spacing: float, count: int) -> Complexes:
    """Return the transform of the sum at evenly spaced frequencies."""
    powers, values = damping + 1j * spacing * np.arange(count), (steps.nodes == 1)[:, None] * 1.0
    for shape, span, loading in steps.steps.tolist():
        before, middle_masses, after = masses = steps.masses[int(shape)]
        lower, diagonal, upper = _POLE * masses - span * steps.differences
        solved = (_RESIDUE * zgttrs(*zgttrf(upper[:-1], diagonal, lower[1:])[:-1], values)[0]).real
        values = middle_masses[:, None] * solved
        values[1:] += after[:-1, None] * solved[:-1]
        values[:-1] += before[1:, None] * solved[1:]
        if loading:  # real and imaginary parts are columns of their own
            so_far = np.ascontiguousarray(values).view(complex) if values.shape[1] > 1 else values
            values = (so_far * np.exp(np.outer(loading * (1 - steps.nodes), powers))).view(float)
    transform: Complexes = values.sum(axis=0).view(complex)
    return transform
