"""Merton (1976), "Option pricing when underlying stock returns are discontinuous"."""

import math
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field
from scipy.special import ndtri, pdtrc

from asian_pricer.core.arrays import Complexes
from asian_pricer.core.fields import AnyCase, NonNegative, Number
from asian_pricer.core.limits import limits
from asian_pricer.model.dynamics.model import Column, Model, TimeSteps

if TYPE_CHECKING:
    from asian_pricer.model.problem import Problem

_MOST_JUMPS = 14  # in one step


class Merton(Model):
    """Prices have lognormal jumps, on top of `volatility`."""

    name: Annotated[Literal["merton"], AnyCase] = "merton"
    intensity: Annotated[NonNegative, Field(le=1000)]
    """Jumps a year."""
    jump_mean: Annotated[Number, Field(ge=-10, le=3)]
    """The mean of the log jump."""
    jump_volatility: Annotated[NonNegative, Field(le=3)]
    """The standard deviation of the log jump."""
    volatility: NonNegative | None = None
    """In place of the market's."""

    kernel = "Merton"
    independent_returns = exact_steps = True
    normals_per_step = 2

    def own_volatility(self) -> float | None:
        return self.volatility

    def rough_variance(self, problem: "Problem", horizon: float) -> float:
        return super().rough_variance(problem, horizon) + self.intensity * (self.jump_mean**2 + self.jump_volatility**2)

    def peak_width(self, problem: "Problem", volatility: float, years: float) -> float:
        """Return the peak width of the paths with no jump; but a peak that few paths make can be straddled."""
        diffusion = math.sqrt(super().rough_variance(problem, problem.expiry))
        share, no_jump = max(diffusion / volatility, 0.01), math.exp(-min(self.intensity * years, 100))
        return min(share * max(math.pow(share / no_jump, 0.25), 1.0), 1.0)

    def _raw_exponent(self, power: Complexes) -> Complexes:
        return self.intensity * np.expm1(power * self.jump_mean + (power * self.jump_volatility) ** 2 / 2)

    @classmethod
    def unknowns(cls, volatility: float) -> tuple[list[tuple[float, float]], list[tuple[float, ...]]]:
        sizes = (
            (rate, side * volatility / math.sqrt(3 * rate)) for rate in (0.1, 0.5, 2.0, 8.0) for side in (-1, -0.1, 0.7)
        )
        starts = [(0.75 * volatility, rate, mean, 0.4 * volatility / math.sqrt(rate)) for rate, mean in sizes]
        return [(0.02 * volatility, limits().max_volatility), (0, 100), (-5, 2), (0, 2)], [*starts]

    @classmethod
    def from_unknowns(cls, *unknowns: float) -> Self:
        volatility, intensity, jump_mean, jump_volatility = unknowns
        return cls(volatility=volatility, intensity=intensity, jump_mean=jump_mean, jump_volatility=jump_volatility)

    def steps_a_year(self) -> float:
        return self.intensity

    def table(self, steps: TimeSteps) -> tuple[Column, ...]:
        """Tabulate exact steps, in which a normal draw counts the jumps by how many thresholds it passes."""
        jump_growth, expected = self.jump_mean + self.jump_volatility**2 / 2, self.intensity * steps.years
        thresholds = -ndtri(pdtrc(np.arange(_MOST_JUMPS)[:, None], expected).clip(1e-300))
        drift = steps.drifts - expected * math.expm1(jump_growth)
        return drift, steps.variances, jump_growth, self.jump_volatility**2, *thresholds

    def table_width(self) -> int:
        return 8 + _MOST_JUMPS

    def step_nanoseconds(self) -> float:
        return 1.2
