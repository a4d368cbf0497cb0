"""What the library may ask of a model. Each answer has a default, which is the cautious one or Black-Scholes's."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from asian_pricer.core.arrays import Complexes, Floats, Ints
from asian_pricer.core.curve import TermStructure
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import Strict
from asian_pricer.core.messages import Message

if TYPE_CHECKING:
    from asian_pricer.model.problem import Problem

Column = Floats | float  # of a kernel's table: by step, or the same in all
ToYears = Callable[[float | date, str], float]  # of a time and its field


class TimeSteps(NamedTuple):
    """The time steps from which a model's table is made. Arrays are by step, and prices are in the plan's unit."""

    times: Floats  # at which each ends
    years: Floats
    drifts: Floats  # of the log forward
    variances: Floats  # from the market's `volatility`
    log_spot: float
    unit: float
    problem: "Problem"
    reads: Ints  # the underlying
    forwards: Floats


def segments(points: Floats, values: Floats) -> tuple[Column, ...]:
    """Return the columns of a function that is linear between points: its first value, then those of each Segment."""
    lengths = np.diff(points, axis=0)
    slopes = np.diff(values, axis=0) / lengths
    return values[0], *(column for segment in zip(points[:-1], lengths, slopes, strict=True) for column in segment)


class Diffusion(Protocol):
    """A price x that starts at 1 and has no drift."""

    @property
    def steady(self) -> bool:
        """Return whether time only scales the variance between its bends."""

    def bends(self) -> list[float]:
        """Return the times at which the variance changes abruptly in time."""

    def variances(self, x: Floats, edges: Floats) -> tuple[Floats, Ints, Floats]:
        """Return some shapes by x; and for each step between these times, which shape its variance has and how much of
        it.
        """


class Model(Strict):
    name: str

    kernel: ClassVar[str]  # its step in gpu_kernels/source/models/ and cpu_fallback/models.py
    takes_volatility: ClassVar[bool] = True
    has_vega: ClassVar[bool] = True
    # Prices (normal) or their logs (lognormal) are jointly Gaussian, so there can be several underlyings.
    normal: ClassVar[bool] = False
    lognormal: ClassVar[bool] = False
    independent_returns: ClassVar[bool] = False  # lognormal ones, times jumps that `jump_exponent` describes
    diffuses: ClassVar[bool] = False  # every price is linear in one `diffusion`
    describes_futures: ClassVar[bool] = False  # though it is not Gaussian
    fits_quotes: ClassVar[bool] = False
    power_law: ClassVar[bool] = False  # its local variance is a power of the price
    has_joint_moments: ClassVar[bool] = False
    has_mixed_moments: ClassVar[bool] = False
    risk_neutral: ClassVar[bool] = True  # else it has no forwards, no paths and no probabilities
    exact_steps: ClassVar[bool] = False
    normals_per_step: ClassVar[int] = 1

    @property
    def gaussian(self) -> bool:
        """Return whether prices are normal or lognormal, so that their covariances describe them."""
        return self.normal or self.lognormal

    @property
    def takes_smile(self) -> bool:
        return self.gaussian

    def simplify(self, years: ToYears) -> "Model":
        """Return the model that is meant, where the fields choose among several."""
        return self

    def own_volatility(self) -> float | None:
        """Return a volatility that replaces the market's, if the model has one."""
        return None

    def resolve(self, years: ToYears, volatility: TermStructure, horizon: float) -> Self:
        """Check the parameters against each other, and turn dates into years."""
        return self

    def warnings(self) -> list[Message]:
        """Return the warnings that go with every price under this model."""
        return []

    def shift_volatility(self, shift: float) -> Self:
        """Return the model, as a user writes it, with a shift added to whatever volatility it has of its own."""
        if not self.has_vega:
            raise InvalidRequestError(
                "market.model",
                Message("no_volatility", "the {model} model has no volatility to shift", model=self.name),
            )
        own = self.own_volatility()
        return self if own is None else self.model_copy(update={"volatility": own + shift})

    # Greeks

    def bump_volatility(self, problem: "Problem", index: int, shift: float) -> "Problem":
        """Return the problem after the bump whose slope is vega."""
        underlying = problem.underlyings[index]
        smiles = underlying.smiles and tuple(smile.shift_by(shift) for smile in underlying.smiles)
        return problem.with_underlying(
            index, replace(underlying, volatility=underlying.volatility.shift_by(shift), smiles=smiles)
        )

    def volatility_can_fall(self, volatility: TermStructure, by: float) -> bool:
        """Return whether the volatility can be shifted down by so much and stay valid."""
        return volatility.shift_by(-by).first_fall() is None

    def points(self, problem: "Problem") -> list[tuple[float, bool]]:
        """Return the times at which its own parameters bend, and whether each comes nearer as time passes."""
        return []

    def buckets(self, problem: "Problem") -> dict[int, list[int]]:
        """Return the underlyings that have a delta and a vega, each with the others that its bumps move too."""
        return {index: [] for index in problem.used}

    def advance_time(self, years: float) -> Self:
        return self

    # The shape of its returns

    def rough_variance(self, problem: "Problem", horizon: float) -> float:
        """Return roughly the variance of the log price over a year.

        It sizes grids and bumps, and aims samples; it never sets a price.
        """
        return problem.underlyings[0].volatility.at(horizon, 2) / horizon

    def proxy_volatility(self, problem: "Problem", index: int) -> TermStructure:
        """Return a lognormal volatility that stands in for the model."""
        return TermStructure((math.sqrt(max(self.rough_variance(problem, max(problem.expiry, 1e-9)), 0.0)),))

    def diffusion(self, problem: "Problem") -> tuple[Diffusion, Floats]:
        """Return the diffusion, and each underlying's loading on it over its forward."""
        raise NotImplementedError

    def quantile_growth(self, volatility: float) -> tuple[float, float]:
        """Return the median's rate of growth and what a unit of logit adds to it, for a model whose quantiles are all
        paths.
        """
        raise NotImplementedError

    def peak_width(self, problem: "Problem", volatility: float, years: float) -> float:
        """Return the width of the peak of a return's density over so many years, as a share of its deviation at this
        rough volatility.
        """
        return 1.0

    def has_heavy_tail(self, horizon: float) -> bool:
        """Return whether the model makes the price's fourth moment far larger than a lognormal's."""
        if self.finite_powers()[1] <= 4:
            return True
        return bool(horizon * self.jump_exponent(np.array([4.0 + 0j]))[0].real > 6)

    def jump_exponent(self, power: Complexes) -> Complexes:
        """Return ln E[R ** power] over one year, where R is the jump part of a return, scaled to have mean 1."""
        exponent: Complexes = self._raw_exponent(power) - power * self._raw_exponent(np.ones(1, np.complex128))
        return exponent

    def _raw_exponent(self, power: Complexes) -> Complexes:
        """Return ln E[R ** power] over one year for a return's jumps, before its mean is corrected."""
        return np.zeros_like(power)

    def finite_powers(self) -> tuple[float, float]:
        """Return the open interval of powers of a return that have a finite mean."""
        return -math.inf, math.inf

    def smoothing(self, problem: "Problem") -> float:
        """Return how fast the density widens, a year. The less, the finer the convolution's grid."""
        return 20 * problem.underlyings[0].volatility.quotes[0]

    # Calibration

    @classmethod
    def unknowns(cls, volatility: float) -> tuple[list[tuple[float, float]], list[tuple[float, ...]]]:
        """Return the range of each parameter, and some points to start a fit from where quotes are about this
        volatility.
        """
        raise NotImplementedError

    @classmethod
    def from_unknowns(cls, *unknowns: float) -> Self:
        raise NotImplementedError

    def log_moments(self, power: Complexes, years: Floats) -> Complexes:
        """Return ln E[(price / forward) ** power], for a model that has its own volatility."""
        exponent = (self.own_volatility() or 0.0) ** 2 / 2 * power * (power - 1) + self.jump_exponent(power)
        moments: Complexes = years * exponent
        return moments

    def mixed_log_moments(self, times: Floats, mix: Floats, powers: Complexes) -> Complexes:
        """Return ln E[exp(power * sum of mix * ln R)], where R is the price over its forward at each of these times."""
        raise NotImplementedError

    # Simulation

    def joint_moments(self, times: Floats, mix: Floats, powers: Complexes) -> Complexes:
        """Return E[R * exp(power * sum of mix * ln R)], where R is the price over its forward: by the time of the first
        R, with a last row for none; and by power.

        The powers run outwards from near zero, in small steps.
        """
        raise NotImplementedError

    def variance_spread(self, expiry: float) -> float:
        """Return about how far its variance strays by then, over that variance."""
        return 1.0

    def default_steps(self, expiry: float) -> float:
        """Return the default number of steps to the expiry, or 0 if the model's steps are exact."""
        return 0.0 if self.exact_steps else 128 * max(expiry, 1)

    def steps_a_year(self) -> float:
        """Return the fewest steps a year that the kernel can take, whatever was asked for."""
        return 0.0

    def table(self, steps: TimeSteps) -> tuple[Column, ...]:
        """Return the columns that its kernel's Row declares. Gaussian models share a chain instead."""
        raise NotImplementedError

    def table_width(self) -> int:
        """Return about how many columns the table has."""
        return 8

    def start_variance(self) -> float:
        return 0.0

    def spot_normals(self) -> Floats:
        """Return orthonormal mixes of one step's normals that move the spot. The first is its own Brownian motion."""
        return np.eye(1, self.normals_per_step)

    def step_nanoseconds(self) -> float:
        """Return the time of a step on one thread of `simd`, in single precision."""
        return 3.5
