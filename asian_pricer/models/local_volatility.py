"""Dupire (1994), "Pricing with a smile"."""

from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Annotated, Literal, Self

import numpy as np
from pydantic import Field

from asian_pricer.common.arrays import Floats, increments
from asian_pricer.common.curve import TermStructure
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.common.limits import check_increasing, check_size, limits
from asian_pricer.models.model import Column, Model, Steps, ToYears
from asian_pricer.schema.fields import FIRST_FAULT, AnyCase, NonNegative, Positive, Time

if TYPE_CHECKING:
    from asian_pricer.problem import Problem

_MOST_POINTS = 200


class LocalVolatility(Model):
    """A surface, linear in time and spot between its points and flat outside. It takes no `volatility`."""

    name: Annotated[Literal["local_volatility"], AnyCase] = "local_volatility"
    times: Annotated[list[Time], Field(min_length=1, max_length=_MOST_POINTS)]
    spots: Annotated[list[Positive], Field(min_length=1, max_length=_MOST_POINTS)]
    values: Annotated[
        list[Annotated[list[NonNegative], Field(max_length=_MOST_POINTS)]], FIRST_FAULT, Field(max_length=_MOST_POINTS)
    ]
    """One row per time, with one volatility per spot."""
    _dated: tuple[bool, ...] = ()  # by time, once dates have become years

    kernel = "LocalVolatility"
    takes_volatility = False

    def resolved(self, years: ToYears, volatility: TermStructure, horizon: float) -> Self:
        times = [years(time, "market.model.times") for time in self.times]
        check_increasing(times, "market.model.times")
        check_increasing(self.spots, "market.model.spots")
        if len(self.values) != len(times) or any(len(row) != len(self.spots) for row in self.values):
            message = f"give {len(times)} rows, one per time, each with {len(self.spots)} volatilities, one per spot"
            raise InvalidRequestError("market.model.values", message)
        check_size(max(map(max, self.values)), limits().max_volatility, "market.model.values")
        in_years = self.model_copy(update={"times": times})
        in_years._dated = tuple(isinstance(time, date) for time in self.times)
        return in_years

    def volatility_shifted(self, problem: "Problem", index: int, shift: float) -> "Problem":
        return replace(problem, model=self.model_copy(update={"values": np.add(self.values, shift).tolist()}))

    def volatility_can_fall(self, volatility: TermStructure, by: float) -> bool:
        return min(map(min, self.values)) >= by

    def points(self) -> list[tuple[float, bool]]:
        return list(zip(np.array(self.times).tolist(), self._dated, strict=True))

    def aged(self, years: float) -> Self:
        return self.model_copy(update={"times": [time - years * dated for time, dated in self.points()]})

    def rough_variance(self, problem: "Problem", horizon: float) -> float:
        rows = self._at(np.linspace(0, horizon, 9)).T
        at_spot = np.mean([np.interp(problem.underlyings[0].spot, self.spots, row) ** 2 for row in rows])
        return max(float(at_spot), 0.01 * float(np.max(self.values)) ** 2)

    def _at(self, times: Floats) -> Floats:
        """By spot and time."""
        return np.array([np.interp(times, np.array(self.times), column) for column in np.array(self.values).T])

    def table(self, steps: Steps) -> tuple[Column, ...]:
        """Euler steps in the log, with a step's exact variance at each spot."""
        knots = np.union1d(np.append(0.0, steps.times), np.array(self.times).clip(0, steps.times[-1]))
        before, after = self._at(knots[:-1]), self._at(knots[1:])
        pieces = (before**2 + before * after + after**2) * (np.diff(knots) / 3)
        totals = np.pad(pieces.cumsum(axis=1), ((0, 0), (1, 0)))[:, knots.searchsorted(steps.times)]
        spots, deviations = np.array(self.spots) / steps.unit, np.sqrt(increments(totals))
        slopes = np.diff(deviations, axis=0) / np.diff(spots)[:, None]
        segments = zip(spots[:-1], np.diff(spots), slopes, strict=True)
        return steps.drifts, deviations[0], *(column for segment in segments for column in segment)

    def table_width(self) -> int:
        return 8 + 3 * len(self.spots)

    def step_nanoseconds(self) -> float:
        return 3.5 + 0.07 * (3 * len(self.spots) - 1)
