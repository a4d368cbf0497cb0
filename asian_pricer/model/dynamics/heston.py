"""Heston (1993), "A closed-form solution for options with stochastic volatility"."""

import math
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field
from scipy.special import exprel

from asian_pricer.core.arrays import Complexes, Floats, complex_log1p
from asian_pricer.core.curve import TermStructure
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import AnyCase, Correlation, NonNegative
from asian_pricer.core.messages import Message
from asian_pricer.model.dynamics.model import Column, Model, TimeSteps

if TYPE_CHECKING:
    from asian_pricer.model.problem import Problem

_Variance = Annotated[NonNegative, Field(le=25)]


class _Row(NamedTuple):
    drift: Column
    decay: Column  # the next variance has the mean decay * v + mean_floor
    mean_floor: Column
    spread_slope: Column  # and the variance spread_slope * v + spread_floor
    spread_floor: Column
    half_span: Column  # the step's integral of variance is half_span * (v + next) + integral_floor
    integral_floor: Column
    leverage: Column  # the log price's move for a unit of surprise in the variance
    independence: Column  # the share of variance that the price's own normal carries


class Heston(Model):
    """The variance is stochastic. It takes no `volatility`."""

    name: Annotated[Literal["heston"], AnyCase] = "heston"
    v0: _Variance
    """Today's variance: 0.09 for a volatility of 30%."""
    kappa: Annotated[NonNegative, Field(le=200)]
    theta: _Variance
    """The long-run variance."""
    vol_of_vol: Annotated[NonNegative, Field(le=20)]
    rho: Correlation

    kernel = "Heston"
    takes_volatility = False
    has_mixed_moments = True
    normals_per_step = 2

    def shift_volatility(self, shift: float) -> Self:
        """Shift today's volatility and the long-run one together."""
        if math.sqrt(min(self.v0, self.theta)) + shift < 0:
            raise InvalidRequestError("market.model", Message("invalid_value", "a volatility cannot be negative"))
        update = {"v0": (math.sqrt(self.v0) + shift) ** 2, "theta": (math.sqrt(self.theta) + shift) ** 2}
        return self.model_copy(update=update)

    def bump_volatility(self, problem: "Problem", index: int, shift: float) -> "Problem":
        return replace(problem, model=self.shift_volatility(shift))

    def volatility_can_fall(self, volatility: TermStructure, by: float) -> bool:
        return min(self.v0, self.theta) >= by * by

    def rough_variance(self, problem: "Problem", horizon: float) -> float:
        return self.theta + (self.v0 - self.theta) * float(exprel(-self.kappa * horizon))

    def has_heavy_tail(self, horizon: float) -> bool:
        """Test for the moment explosion of Andersen and Piterbarg (2007), "Moment explosions in stochastic volatility
        models".
        """
        pull = 4 * self.rho * self.vol_of_vol - self.kappa
        discriminant = pull**2 - 12 * self.vol_of_vol**2
        root = math.sqrt(abs(discriminant)) or 1e-150
        if discriminant < 0:
            return 2 * math.atan2(root, pull) / root < 1.25 * horizon
        return pull > root and math.log((pull + root) / (pull - root)) / root < 1.25 * horizon

    @classmethod
    def unknowns(cls, volatility: float) -> tuple[list[tuple[float, float]], list[tuple[float, ...]]]:
        variance = volatility**2
        starts = product(
            (variance, 2 * variance), (1.0, 6.0), (variance,), (2 * volatility, 6 * volatility), (-0.6, 0.3)
        )
        return [(1e-8, 25), (1e-3, 200), (1e-8, 25), (1e-3, 20), (-0.999, 0.999)], [*starts]

    @classmethod
    def from_unknowns(cls, *unknowns: float) -> Self:
        return cls(**dict(zip(("v0", "kappa", "theta", "vol_of_vol", "rho"), unknowns, strict=True)))  # type: ignore[arg-type]

    def log_moments(self, power: Complexes, years: Floats) -> Complexes:
        """Return the log moments in the form that crosses no branch cut (Albrecher and others 2007, "The little Heston
        trap").
        """
        square, growth = self.vol_of_vol**2, power * (power - 1)
        pull = self.kappa - self.rho * self.vol_of_vol * power
        root = np.sqrt(pull * pull - square * growth)
        limit, decay = growth / (pull + root), np.exp(-root * years)
        ratio = square * limit / (pull + root)
        left = 1 - ratio * decay
        level = self.kappa * self.theta * (limit * years - 2 / square * np.log(left / (1 - ratio)))
        moments: Complexes = level + self.v0 * limit * (1 - decay) / left
        return moments

    def mixed_log_moments(self, times: Floats, mix: Floats, powers: Complexes) -> Complexes:
        """Solve the Riccati equation backwards from time to time, in a form that holds as vol_of_vol vanishes."""
        square, years = max(self.vol_of_vol, 1e-8) ** 2, np.diff(times, prepend=0.0)[:, None]
        power = mix[::-1].cumsum()[::-1, None] * powers
        pull, growth = self.kappa - self.rho * math.sqrt(square) * power, power * (power - 1)
        root = np.sqrt(pull * pull - square * growth) + 1e-100
        limits = np.where(np.abs(pull + root) > np.abs(pull - root), growth / (pull + root), (pull - root) / square)
        decays, spans = np.exp(-root * years), np.expm1(-root * years) * (square / 2) / root
        slope, bends = np.zeros_like(powers), np.empty_like(power)
        for index in reversed(range(len(times))):
            gap = slope - limits[index]
            bends[index] = gap * spans[index]
            slope = limits[index] + gap * decays[index] / (1 + bends[index])
        level = (limits * years - 2 / square * complex_log1p(bends)).sum(axis=0)
        moments: Complexes = self.kappa * self.theta * level + self.v0 * slope
        return moments

    @property
    def has_joint_moments(self) -> bool:  # type: ignore[override]
        return self.vol_of_vol >= 1e-3  # below, its square divides rounding

    def joint_moments(self, times: Floats, mix: Floats, powers: Complexes) -> Complexes:
        """Return the joint moments of a mix of the log prices and the powers, for the transform.

        Over each interval the Riccati equation maps the variance's coefficient by a 2 by 2 matrix. Each row has one
        more power before its own time, so products from either end give them all.
        """
        square, years = self.vol_of_vol**2, np.diff(times, prepend=0.0)[:, None]
        power = mix[::-1].cumsum()[::-1, None] * powers + np.array([0.0, 1.0])[:, None, None]
        pull, growth = self.kappa - self.rho * self.vol_of_vol * power, power * (power - 1)
        root = np.sqrt(pull * pull - square * growth) + 1e-150
        half_span = -np.expm1(-root * years) / (2 * root)
        middle = 1 - half_span * root
        a, b, c, d = middle - pull * half_span, growth * half_span, -square * half_span, middle + pull * half_span
        after, before = np.empty((2, 2, len(times) + 1, len(powers)), complex)
        after[:, -1], product = [[0.0], [1.0]], np.multiply.outer(np.eye(2), np.ones(len(powers)))
        for k in reversed(range(len(times))):
            after[:, k] = (
                a[0, k] * after[0, k + 1] + b[0, k] * after[1, k + 1],
                c[0, k] * after[0, k + 1] + d[0, k] * after[1, k + 1],
            )
        for k in range(len(times)):
            product = np.array(
                [product[0] * a[1, k] + product[1] * c[1, k], product[0] * b[1, k] + product[1] * d[1, k]]
            )
            before[:, k] = product[0] * after[0, k + 1] + product[1] * after[1, k + 1]
        before[:, -1] = after[:, 0]
        plain, raised = (pull - root) * years
        drifts = plain.sum(axis=0) + np.concatenate([(raised - plain).cumsum(axis=0), 0 * plain[:1]])
        logs = np.log(np.abs(before[1])) + 1j * np.unwrap(np.angle(before[1]))
        moments: Complexes = np.exp(
            self.kappa * self.theta / square * (drifts - 2 * logs) + self.v0 * before[0] / before[1]
        )
        return moments

    def variance_spread(self, expiry: float) -> float:
        return self.vol_of_vol * math.sqrt(expiry / max(self.v0, self.theta, 1e-300))

    def default_steps(self, expiry: float) -> float:
        return max(32, expiry * max(48, 8 * self.kappa, 24 * self.vol_of_vol))

    def table(self, steps: TimeSteps) -> _Row:
        """Tabulate the quadratic-exponential scheme with its martingale correction.

        Andersen (2008), "Simple and efficient simulation of the Heston stochastic volatility model". The integral of
        the variance uses the weights that make its mean exact, not the trapezoid's, so it holds as vol_of_vol vanishes.
        """
        kappa, theta, rho, vol_of_vol, years = self.kappa, self.theta, self.rho, max(self.vol_of_vol, 1e-7), steps.years
        decay, span = np.exp(-kappa * years), years * exprel(-kappa * years)
        half_span = span / (1 + decay)
        return _Row(
            drift=steps.drifts,
            decay=decay,
            mean_floor=theta * kappa * span,
            spread_slope=vol_of_vol**2 * decay * span,
            spread_floor=vol_of_vol**2 * theta * kappa * span**2 / 2,
            half_span=half_span,
            integral_floor=theta * np.maximum(years - 2 * half_span, 0.0),
            leverage=rho / vol_of_vol * (1 + kappa * half_span) - rho**2 * half_span / 2,
            independence=1 - rho**2,
        )

    def start_variance(self) -> float:
        return self.v0

    def spot_normals(self) -> Floats:
        independent_share = math.sqrt(1 - self.rho**2)
        return np.array([[independent_share, self.rho], [-self.rho, independent_share]])

    def step_nanoseconds(self) -> float:
        return 5.5
