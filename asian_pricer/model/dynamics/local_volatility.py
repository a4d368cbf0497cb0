"""Dupire (1994), "Pricing with a smile"."""

from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from asian_pricer.core.arrays import Floats, Ints, increments
from asian_pricer.core.curve import TermStructure
from asian_pricer.core.errors import FieldError, InvalidRequestError
from asian_pricer.core.fields import FIRST_FAULT, AnyCase, NonNegative, Positive, Strict, Time, at_most
from asian_pricer.core.limits import check_increasing, check_size, limits
from asian_pricer.core.messages import Message
from asian_pricer.model.dynamics.fitted_volatility import FittedVolatility, GivenSlices
from asian_pricer.model.dynamics.model import Column, Diffusion, Model, TimeSteps, ToYears, segments
from asian_pricer.model.smile.slices import Slice
from asian_pricer.model.smile.surface import MOST_KNOTS

if TYPE_CHECKING:
    from asian_pricer.model.problem import Problem

_MOST_POINTS = 200
_MOST_LOCAL = 2  # times the limit on quotes, since a fit's wings are steeper than theirs
_TABLE = ("times", "spots", "values")
_NODES = np.array([0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5])  # of Gauss's rule over a step


class GivenSlice(Strict):
    """The volatility from the slice before until `at`, by the price over its forward. The last slice runs on."""

    at: Time
    moneyness: Annotated[list[Positive], Field(min_length=1, max_length=MOST_KNOTS)]
    values: Annotated[list[NonNegative], Field(min_length=1, max_length=MOST_KNOTS)]


class _Table(NamedTuple):
    """The price over its forward."""

    times: Floats
    spots: Floats  # over today's
    values: Floats
    rate: TermStructure
    dividend_yield: TermStructure
    steady: bool = False

    def bends(self) -> list[float]:
        """Return the times at which the table or the curves of rates change their slope."""
        return [*self.times.tolist(), *self.rate.pillars, *self.dividend_yield.pillars]

    def variances(self, x: Floats, edges: Floats) -> tuple[Floats, Ints, Floats]:
        times = (edges[:-1, None] + np.diff(edges)[:, None] * _NODES).ravel()
        rows = np.array([np.interp(times, self.times, column) for column in self.values.T]).T
        growths = np.exp(self.rate.accrual(times) - self.dividend_yield.accrual(times))
        local = np.array([np.interp(x * growth, self.spots, row) for growth, row in zip(growths, rows, strict=True)])
        return (local[::2] ** 2 + local[1::2] ** 2) * (x * x / 2), np.arange(len(edges) - 1), np.diff(edges)


class LocalVolatility(Model):
    """With only its name, it is fitted to the quotes in `volatility`. Or it is a table, linear in time and spot between
    its points and flat outside; or the `slices` that /v1/calibrate gives. Those two take no `volatility`.
    """

    name: Annotated[Literal["local_volatility"], AnyCase] = "local_volatility"
    times: Annotated[list[Time], Field(min_length=1, max_length=_MOST_POINTS)] = Field(default_factory=list)
    spots: Annotated[list[Positive], Field(min_length=1, max_length=_MOST_POINTS)] = Field(default_factory=list)
    values: Annotated[
        list[Annotated[list[NonNegative], Field(max_length=_MOST_POINTS)]], FIRST_FAULT, Field(max_length=_MOST_POINTS)
    ] = Field(default_factory=list)
    """One row per time, with one volatility per spot."""
    slices: Annotated[list[GivenSlice], FIRST_FAULT, Field(min_length=1), at_most("max_futures", "slices")] | None = (
        None
    )
    _dated: tuple[bool, ...] = ()  # by time, once dates have become years

    kernel = "LocalVolatility"
    takes_volatility = False
    diffuses = True

    @model_serializer(mode="wrap")
    def _without_an_empty_table(self, serialize: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        return {name: value for name, value in serialize(self).items() if value}

    def simplify(self, years: ToYears) -> Model:
        given = [name for name in _TABLE if getattr(self, name)]
        if given and self.slices:
            raise InvalidRequestError(
                "market.model.slices",
                Message("conflicting_fields", "a table takes the place of these; remove one of them"),
            )
        if given and len(given) < len(_TABLE):
            missing = (name for name in _TABLE if name not in given)
            raise InvalidRequestError.of(
                FieldError(f"market.model.{name}", Message("missing_field", "this field is required; add it"))
                for name in missing
            )
        return self if given else _given_slices(self.slices, years) if self.slices else FittedVolatility()

    def resolve(self, years: ToYears, volatility: TermStructure, horizon: float) -> Self:
        times = [years(time, "market.model.times") for time in self.times]
        check_increasing(times, "market.model.times")
        check_increasing(self.spots, "market.model.spots")
        if len(self.values) != len(times) or any(len(row) != len(self.spots) for row in self.values):
            message = Message(
                "wrong_length",
                "give {rows} rows, one per time, each with {columns} volatilities, one per spot",
                rows=len(times),
                columns=len(self.spots),
            )
            raise InvalidRequestError("market.model.values", message)
        check_size(max(map(max, self.values)), limits().max_volatility, "market.model.values")
        in_years = self.model_copy(update={"times": times})
        in_years._dated = tuple(isinstance(time, date) for time in self.times)
        return in_years

    def shift_volatility(self, shift: float) -> Self:
        """Shift the table or the slices. With neither, the market's quotes carry the shift."""
        rows = self.values or [given.values for given in self.slices or ()]
        if not rows:
            return self
        shifted = [[value + shift for value in row] for row in rows]
        if min(map(min, shifted)) < 0:
            raise InvalidRequestError("market.model", Message("invalid_value", "a volatility cannot be negative"))
        if not self.slices:
            return self.model_copy(update={"values": shifted})
        slices = [given.model_copy(update={"values": row}) for given, row in zip(self.slices, shifted, strict=True)]
        return self.model_copy(update={"slices": slices})

    def bump_volatility(self, problem: "Problem", index: int, shift: float) -> "Problem":
        return replace(problem, model=self.shift_volatility(shift))

    def volatility_can_fall(self, volatility: TermStructure, by: float) -> bool:
        return min(map(min, self.values)) >= by

    def diffusion(self, problem: "Problem") -> tuple[Diffusion, Floats]:
        underlying = problem.underlyings[0]
        table = np.array(self.times), np.array(self.spots) / underlying.spot, np.array(self.values)
        return _Table(*table, problem.rate, underlying.dividend_yield or problem.rate), np.ones(1)

    def points(self, problem: "Problem | None" = None) -> list[tuple[float, bool]]:
        return list(zip(np.array(self.times).tolist(), self._dated, strict=True))

    def advance_time(self, years: float) -> Self:
        return self.model_copy(update={"times": [time - years * dated for time, dated in self.points()]})

    def rough_variance(self, problem: "Problem", horizon: float) -> float:
        rows = self._at(np.linspace(0, horizon, 9)).T
        at_spot = np.mean([np.interp(problem.underlyings[0].spot, self.spots, row) ** 2 for row in rows])
        return max(float(at_spot), 0.01 * float(np.max(self.values)) ** 2)

    def _at(self, times: Floats) -> Floats:
        """Return the volatility by spot and time."""
        return np.array([np.interp(times, np.array(self.times), column) for column in np.array(self.values).T])

    def table(self, steps: TimeSteps) -> tuple[Column, ...]:
        """Tabulate Euler steps in the log, with a step's exact variance at each spot."""
        knots = np.union1d(np.append(0.0, steps.times), np.array(self.times).clip(0, steps.times[-1]))
        before, after = self._at(knots[:-1]), self._at(knots[1:])
        pieces = (before**2 + before * after + after**2) * (np.diff(knots) / 3)
        totals = np.pad(pieces.cumsum(axis=1), ((0, 0), (1, 0)))[:, knots.searchsorted(steps.times)]
        return steps.drifts, *segments(np.array(self.spots)[:, None] / steps.unit, np.sqrt(increments(totals)))

    def table_width(self) -> int:
        return 8 + 3 * len(self.spots)

    def step_nanoseconds(self) -> float:
        return 3.5 + 0.07 * (3 * len(self.spots) - 1)


def _given_slices(given: list[GivenSlice], years: ToYears) -> GivenSlices:
    """Check a surface's slices, turn their dates into years, and drop those that have passed."""
    slices = []
    for index, given_slice in enumerate(given):
        field = f"market.model.slices.{index}"
        check_increasing(given_slice.moneyness, f"{field}.moneyness")
        if len(given_slice.values) != len(given_slice.moneyness):
            raise InvalidRequestError(
                f"{field}.values",
                Message("wrong_length", "give {count}, one for each moneyness", count=len(given_slice.moneyness)),
            )
        slices.append(
            Slice(years(given_slice.at, f"{field}.at"), tuple(given_slice.moneyness), tuple(given_slice.values))
        )
        check_size(max(given_slice.values), _MOST_LOCAL * limits().max_volatility, f"{field}.values")
    check_increasing([smile_slice.years for smile_slice in slices], "market.model.slices")
    first = min(sum(smile_slice.years <= 0 for smile_slice in slices), len(slices) - 1)  # those before have passed
    return GivenSlices(
        given=tuple(slices[first:]), dated=tuple(isinstance(quoted_slice.at, date) for quoted_slice in given[first:])
    )
