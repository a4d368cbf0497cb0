"""Barndorff-Nielsen (1997), "Normal inverse Gaussian distributions and stochastic volatility modelling"."""

import math
from itertools import product
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field

from asian_pricer.core.arrays import Complexes
from asian_pricer.core.curve import TermStructure
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import AnyCase, Number, Positive
from asian_pricer.core.messages import Message
from asian_pricer.model.dynamics.model import Column, Model, TimeSteps, ToYears

if TYPE_CHECKING:
    from asian_pricer.model.problem import Problem


class Nig(Model):
    """Log returns are normal inverse Gaussian. It takes no `volatility`."""

    name: Annotated[Literal["nig"], AnyCase] = "nig"
    alpha: Annotated[Positive, Field(le=1e6)]
    beta: Number
    delta: Annotated[Positive, Field(ge=1e-6, le=1e6)]

    kernel = "Nig"
    takes_volatility = has_vega = False
    independent_returns = exact_steps = True
    normals_per_step = 3

    def resolve(self, years: ToYears, volatility: TermStructure, horizon: float) -> Self:
        if abs(self.beta) >= self.alpha:
            raise InvalidRequestError(
                "market.model.beta",
                Message("invalid_model", "these parameters give no distribution; keep the size of beta below alpha"),
            )
        if abs(self.beta + 1) >= self.alpha:
            message = Message("invalid_model", "the forward is infinite; keep the size of beta + 1 below alpha")
            raise InvalidRequestError("market.model.alpha", message)
        return self

    def rough_variance(self, problem: "Problem", horizon: float) -> float:
        return self.delta * self.alpha**2 / math.pow(self.alpha**2 - self.beta**2, 1.5)

    def peak_width(self, problem: "Problem", volatility: float, years: float) -> float:
        """Return how narrow the peak of a return's density is, as a share of its deviation.

        Over a short time a return is nearly Cauchy, with the scale delta * years.
        """
        return min(self.delta * math.sqrt(years) / volatility, 1.0)

    def _raw_exponent(self, power: Complexes) -> Complexes:
        roots = math.sqrt(self.alpha**2 - self.beta**2) + np.sqrt(self.alpha**2 - (self.beta + power) ** 2)
        exponents: Complexes = self.delta * power * (2 * self.beta + power) / roots
        return exponents

    def finite_powers(self) -> tuple[float, float]:
        return -self.alpha - self.beta, self.alpha - self.beta

    def smoothing(self, problem: "Problem") -> float:
        return self.delta

    @classmethod
    def unknowns(cls, volatility: float) -> tuple[list[tuple[float, float]], list[tuple[float, ...]]]:
        """Return the ranges of the unknowns of a fit, and some starting values.

        They are the powers by which its moments reach below 0 and above 1, and delta.
        """
        tails = product((1 / volatility, 4 / volatility, 16 / volatility), repeat=2)
        starts = [(low, high, volatility**2 * 4 * (low * high) ** 1.5 / (low + high) ** 2) for low, high in tails]
        return [(1e-3, 1e3 / volatility), (1e-3, 1e3 / volatility), (1e-6, 1e3 * volatility)], [*starts]

    @classmethod
    def from_unknowns(cls, *unknowns: float) -> Self:
        low, high, delta = unknowns
        return cls.model_construct(alpha=(low + high + 1) / 2, beta=(low - high - 1) / 2, delta=delta)

    def table(self, steps: TimeSteps) -> tuple[Column, ...]:
        """Tabulate exact steps of a Brownian motion on an inverse Gaussian clock, drawn as in Michael, Schucany and
        Haas (1976).
        """
        gamma, scale = math.sqrt(self.alpha**2 - self.beta**2), self.delta * np.maximum(steps.years, 1e-15)
        compensator = scale * (2 * self.beta + 1) / (gamma + math.sqrt(self.alpha**2 - (self.beta + 1) ** 2))
        mean_clock, dispersion, growth = scale / gamma, 1 / (2 * scale * gamma), self.beta + 0.5
        return steps.drifts - compensator, mean_clock, dispersion, growth
