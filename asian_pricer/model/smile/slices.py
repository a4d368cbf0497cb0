"""A local volatility in slices of time.

Every price is its forward plus a loading times (x - 1), where x starts at 1 and has no drift. So the model is free of
arbitrage, whatever its slices. Nastasi, Pallavicini and Sartorelli (2018), "Smile modelling in commodity markets",
let x revert to 1 all the time. Here it is pulled towards 1 once, as each slice begins, and then runs on a clock that
speeds up. That gives each future the same variance by time, and leaves one equation with no drift.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from asian_pricer.core.arrays import Floats, Ints


class Slice(NamedTuple):
    """The volatility of x from the slice before until `years`: linear between the knots, and flat outside."""

    years: float
    knots: tuple[float, ...]
    values: tuple[float, ...]


def clock(reversion: float, start: Floats | float, end: Floats | float, expiry: Floats | float) -> Floats:
    """Return the time that passes for x between two times, in the slice that ends at `expiry`."""
    years: Floats = np.exp(2 * reversion * (end - expiry)) * (end - start) * exprel(-2 * reversion * (end - start))
    return years


class Surface(NamedTuple):
    """As a diffusion, it is the x of its last slice, which runs on for ever."""

    slices: tuple[Slice, ...]
    reversion: float

    @classmethod
    def until(cls, horizon: float, slices: tuple[Slice, ...], reversion: float) -> "Surface":
        """Return the surface of the slices that are needed up to a horizon."""
        return cls(slices[: 1 + sum(smile_slice.years < horizon for smile_slice in slices)], reversion)

    @property
    def steady(self) -> bool:
        return True

    def bends(self) -> list[float]:
        """Return the times at which one slice gives way to the next."""
        return [smile_slice.years for smile_slice in self.slices[:-1]]

    def slice_indices(self, times: Floats) -> Ints:
        return np.searchsorted(self.bends(), times)

    def variances(self, x: Floats, edges: Floats) -> tuple[Floats, Ints, Floats]:
        last, shapes = self.slices[-1].years, []
        for smile_slice in self.slices:
            pull = math.exp(-self.reversion * (last - smile_slice.years))
            its_x = np.maximum(x + (x - 1) * (1 / pull - 1), 0.0)
            shapes.append((np.interp(its_x, smile_slice.knots, smile_slice.values) * its_x) ** 2)
        spans = clock(self.reversion, edges[:-1], edges[1:], last)
        return np.array(shapes), self.slice_indices((edges[1:] + edges[:-1]) / 2), spans

    def log_variances(self, x: Floats, edges: Floats, index: int) -> Floats:
        """Return the log variances of one slice's x, by step and x. A step may reach a little into other slices."""
        starts, ends = np.array([-np.inf, *self.bends()]), np.array([*self.bends(), np.inf])
        within = edges.clip(starts[:, None], ends[:, None]).clip(edges[0], edges[-1])
        spans = clock(self.reversion, within[:, :-1], within[:, 1:], self.slices[index].years)
        variances: Floats = spans.T @ np.square(
            [np.interp(x, smile_slice.knots, smile_slice.values) for smile_slice in self.slices]
        )
        return variances
