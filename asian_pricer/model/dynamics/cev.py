"""Cox (1975), "Notes on option pricing I"."""

from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field
from scipy.special import exprel, gammaincc

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.curve import TermStructure
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import AnyCase, NonNegative, Number
from asian_pricer.core.limits import limits
from asian_pricer.core.messages import Message
from asian_pricer.model.dynamics.model import Column, Diffusion, Model, TimeSteps, ToYears

if TYPE_CHECKING:
    from asian_pricer.model.problem import Problem


class _Power(NamedTuple):
    """The price over its forward. The forward's growth only changes its clock."""

    beta: float
    volatility: TermStructure
    rate: TermStructure
    dividend_yield: TermStructure
    steady: bool = True

    def bends(self) -> list[float]:
        """Return the times at which the curves change their slope."""
        return [*self.volatility.pillars, *self.rate.pillars, *self.dividend_yield.pillars]

    def variances(self, x: Floats, edges: Floats) -> tuple[Floats, Ints, Floats]:
        logs = 2 * (self.beta - 1) * (self.rate.accrual(edges) - self.dividend_yield.accrual(edges))
        spans = np.maximum(np.diff(self.volatility.variance(edges)), 0.0) * np.exp(logs[:-1]) * exprel(np.diff(logs))
        return x[None] ** (2 * self.beta), np.zeros(len(spans), np.int64), spans


class Cev(Model):
    """The local volatility is `volatility` * (S / spot) ^ (beta - 1). Zero absorbs."""

    name: Annotated[Literal["cev"], AnyCase] = "cev"
    beta: Annotated[Number, Field(ge=-5, le=5)]
    volatility: NonNegative | None = None
    """In place of the market's."""

    kernel = "Cev"
    diffuses = power_law = True

    def own_volatility(self) -> float | None:
        return self.volatility

    def diffusion(self, problem: "Problem") -> tuple[Diffusion, Floats]:
        underlying = problem.underlyings[0]
        return _Power(
            self.beta, underlying.volatility, problem.rate, underlying.dividend_yield or problem.rate
        ), np.ones(1)

    def resolve(self, years: ToYears, volatility: TermStructure, horizon: float) -> Self:
        if self.beta > 1 and (variance := volatility.at(horizon, 2)) > 0:
            # Above beta = 1 the price is a strict local martingale, and loses this share of its forward.
            lost = gammaincc(0.5 / (self.beta - 1), 0.5 / ((self.beta - 1) ** 2 * variance))
            if lost > 1e-4:
                message = Message(
                    "invalid_model",
                    "the price explodes and misses its forward by {lost:.2%}; bring beta nearer to 1",
                    lost=lost,
                )
                raise InvalidRequestError("market.model.beta", message)
        return self

    @classmethod
    def unknowns(cls, volatility: float) -> tuple[list[tuple[float, float]], list[tuple[float, ...]]]:
        return [(0, limits().max_volatility), (-5, 5)], [(volatility, beta) for beta in (-2.0, 0.0, 1.0)]

    @classmethod
    def from_unknowns(cls, *unknowns: float) -> Self:
        return cls(volatility=unknowns[0], beta=unknowns[1])

    def table(self, steps: TimeSteps) -> tuple[Column, ...]:
        """Return the kernel's columns, with a row for each step.

        The log moves by a z + b z^2, which matches a step's variance and skewness to second order, less the constant
        that keeps the forward exact.

        Near zero the local variance has no bound, and one such step could throw a path anywhere. Capped, it only sinks.
        """
        power, most_variance = self.beta - 1, np.maximum(4 * steps.variances, 0.5)
        log_spot, widening = steps.log_spot - steps.drifts / 2, power * (power - 3) / 2
        return steps.drifts, steps.variances, 2 * power, log_spot, most_variance, widening
