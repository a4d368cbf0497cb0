"""A local volatility in slices of time, on a spot or a curve of futures. model/smile/slices.py explains the model."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.curve import TermStructure
from asian_pricer.model.dynamics.model import Column, Diffusion, Model, TimeSteps, segments
from asian_pricer.model.smile import curves
from asian_pricer.model.smile.slices import Slice, Surface
from asian_pricer.model.smile.surface import MOST_KNOTS

if TYPE_CHECKING:
    from asian_pricer.model.problem import Problem


class _InSlices(Model):
    name: Literal["local_volatility"] = "local_volatility"

    kernel = "FittedVolatility"
    diffuses = describes_futures = True

    @abstractmethod
    def slices(self, problem: "Problem", horizon: float) -> tuple[Slice, ...]:
        """Return the slices at least as far as the horizon, if they reach it."""

    def _surface(self, problem: "Problem", horizon: float) -> Surface:
        return Surface.until(horizon, self.slices(problem, horizon), curves.reversion_of(problem))

    def diffusion(self, problem: "Problem") -> tuple[Diffusion, Floats]:
        surface = self._surface(problem, problem.last_reading)
        return surface, curves.loadings(problem, np.arange(len(problem.underlyings)), surface.slices[-1].years)

    def default_steps(self, expiry: float) -> float:
        return max(256, 730 * expiry)

    def table(self, steps: TimeSteps) -> tuple[Column, ...]:
        """Tabulate Euler steps in the log of x. Each has the x and the knots of the slice that holds its middle."""
        surface, edges = self._surface(steps.problem, float(steps.times[-1])), np.append(0.0, steps.times)
        ends = np.array([smile_slice.years for smile_slice in surface.slices])
        indices = surface.slice_indices((edges[1:] + edges[:-1]) / 2)
        count = max(len(smile_slice.knots) for smile_slice in surface.slices)
        knots, deviations = np.empty((2, count, len(indices)))
        for index in np.unique(indices).tolist():
            slice_knots, (within,) = surface.slices[index].knots, np.nonzero(indices == index)
            padded = np.append(slice_knots, slice_knots[-1] * np.arange(2, 2 + count - len(slice_knots)))
            totals = surface.log_variances(padded, edges[within[0] : within[-1] + 2], index)
            knots[:, within], deviations[:, within] = padded[:, None], np.sqrt(totals).T
        pulls = np.exp(-surface.reversion * np.diff(ends[indices], prepend=0.0))
        loadings = steps.forwards * curves.loadings(steps.problem, steps.reads, ends[indices])
        return pulls, steps.forwards, loadings, *segments(knots, deviations)

    def table_width(self) -> int:
        return 8 + 3 * MOST_KNOTS

    def start_variance(self) -> float:
        """Return the kernel's second state at the start, which here is the price over its forward.

        Its kernel keeps x in that place.
        """
        return 1.0

    def step_nanoseconds(self) -> float:
        return 6.0


class FittedVolatility(_InSlices):
    """A local volatility that is fitted to the quotes of whichever problem it is asked about, so a bump of a price or a
    quote is a new fit.
    """

    fits_quotes = True

    @property
    def takes_smile(self) -> bool:
        return True

    def slices(self, problem: "Problem", horizon: float) -> tuple[Slice, ...]:
        return tuple(fitted.slice for _, fitted in curves.fit_smiles_until(problem, horizon))

    def points(self, problem: "Problem") -> list[tuple[float, bool]]:
        return [(quoted.smile.years, quoted.smile.dated) for quoted in curves.quoted_expiries(problem)]

    def proxy_volatility(self, problem: "Problem", index: int) -> TermStructure:
        return problem.underlyings[index].volatility

    def buckets(self, problem: "Problem") -> dict[int, list[int]]:
        """Return the contracts whose quotes shape the variance while the trade fixes, as well as those that it reads.

        Earlier ones hardly matter, and move with the first of these, so that the buckets add up to a move of the whole
        curve.
        """
        quoted = curves.quoted_expiries(problem)
        years = [quoted_smile.smile.years for quoted_smile in quoted]
        first, last = np.searchsorted(years, [problem.first_reading, problem.last_reading]).clip(0, len(years) - 1)
        first, indices = max(first - 1, 0), [quoted_smile.underlying for quoted_smile in quoted]
        buckets: dict[int, list[int]] = {index: [] for index in sorted({*problem.used, *indices[first : last + 1]})}
        buckets[indices[first]] = [index for index in indices[:first] if index not in buckets]
        return buckets


class GivenSlices(_InSlices):
    """The slices hold as prices and time move, each in the price over its forward."""

    given: tuple[Slice, ...]
    dated: tuple[bool, ...]

    takes_volatility = False

    def slices(self, problem: "Problem", horizon: float) -> tuple[Slice, ...]:
        return self.given

    def points(self, problem: "Problem") -> list[tuple[float, bool]]:
        return [(smile_slice.years, dated) for smile_slice, dated in zip(self.given, self.dated, strict=True)]

    def advance_time(self, years: float) -> Self:
        aged_slices = (
            smile_slice._replace(years=smile_slice.years - years * dated)
            for smile_slice, dated in zip(self.given, self.dated, strict=True)
        )
        return self.model_copy(update={"given": tuple(aged_slices)})

    def bump_volatility(self, problem: "Problem", index: int, shift: float) -> "Problem":
        """Return the problem with every quote of its surface shifted.

        There is one surface, so the last contract that is read has all of its vega.
        """
        shifted_slices = (
            smile_slice._replace(values=tuple(np.add(smile_slice.values, shift).tolist())) for smile_slice in self.given
        )
        shifted = self.model_copy(update={"given": tuple(shifted_slices)})
        return replace(problem, model=shifted) if index == problem.used[-1] else problem

    def volatility_can_fall(self, volatility: TermStructure, by: float) -> bool:
        return min(min(smile_slice.values) for smile_slice in self.given) >= by

    def rough_variance(self, problem: "Problem", horizon: float) -> float:
        surface = self._surface(problem, horizon)
        variance = surface.log_variances(np.ones(1), np.array([0.0, horizon]), len(surface.slices) - 1).item()
        least = 0.01 * max(max(smile_slice.values) for smile_slice in surface.slices) ** 2
        return max(variance * math.exp(2 * surface.reversion * (surface.slices[-1].years - horizon)) / horizon, least)
