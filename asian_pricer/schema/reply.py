"""The reply to a request for a price."""

from collections.abc import Iterable
from datetime import date
from http import HTTPStatus
from typing import Any

from pydantic import BaseModel, ConfigDict

from asian_pricer.core.errors import FieldError, InvalidRequestError
from asian_pricer.schema.method import Method

Json = dict[str, Any]
GreekValue = float | list[float] | dict[str, float | dict[str, float]]
GreekValues = dict[str, GreekValue]


class Reply(BaseModel):
    """A reply never holds a NaN or an infinity. In JSON, fields with no value are left out."""

    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True)


class ScheduleSummary(Reply):
    """The schedule as understood. A continuous one has no `count` or `past`."""

    count: int | None = None
    past: int | None = None
    """How many fixings have a known price."""
    first: float | date
    last: float | date


class SmileReading(Reply):
    """What `black_scholes` or `bachelier` took from a smile."""

    strike: float | None = None
    """The mean of the open fixings at which the option starts to pay."""
    volatility: float | list[Any] | dict[str, Any]
    """In the shape of vega. A spot with several smiles has a curve."""
    convention: str


class Fit(Reply):
    """How near a model comes to the quotes, in volatility."""

    rms: float
    worst: float


class SurfaceFit(Fit):
    """Of the local volatility that gave a price."""

    mean_reversion: float | None = None
    greeks: str | None = None
    """What they hold."""


class Priced(Reply):
    """A price, its error and its Greeks."""

    price: float
    """Per unit."""
    value: float
    """The price times `quantity`."""
    pnl: float | None = None
    """Since the trade was done: `value`, plus what its paid months paid, less the premium on its whole size."""
    probability: float | None = None
    """That a digital pays. It is risk-neutral, and no forecast."""
    std_error: float | None = None
    """Of a simulation. It is 0 for a sum over several underlyings that is not simulated."""
    confidence_interval: tuple[float, float] | None = None
    """Where there is a `std_error`: 95%."""
    error_estimate: float | None = None
    """Grid, quadrature or time-step error, where the method can tell."""
    greeks: GreekValues | None = None
    """Per unit. Delta, gamma and vega are lists with `assets` or `futures`, and objects with `underlyings`."""
    greek_std_errors: GreekValues | None = None
    delta_in_units: GreekValue | None = None
    """With delta, for a trade that pays in another currency than its underlying's: delta as an amount of each
    underlying, at today's exchange rate."""
    quantity: float | None = None
    """In units, so that `value` is this times `price`. A strip's counts each month that is not yet paid."""
    method: Method
    """Every setting as resolved. Sent back, it gives the same price."""
    fixings: ScheduleSummary | None = None
    period: str | None = None
    """The month that is averaged."""
    lot_sizes: dict[str, float] | None = None
    """With delta: the units in a lot of each product that is read."""
    smile: SmileReading | None = None
    fit: SurfaceFit | None = None
    warnings: list[str]
    elapsed_ms: float


class Result(Priced):
    """The reply to a request for a price."""

    legs: list[Priced] | None = None
    """The months of a strip. Its `price` and Greeks are the mean of those not yet paid."""


class ProblemDetails(Reply):
    """Why a request, a trade in a book or a job failed: RFC 9457's problem details."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] | None = None
    """With status 422: each field, as the user wrote it, and what to change."""
    row: int | None = None
    """For a trade from a file: its row, counted as a spreadsheet does."""

    @classmethod
    def of(cls, status: int, detail: str, errors: Iterable[FieldError] = ()) -> "ProblemDetails":
        return cls(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=list(errors) or None)

    @classmethod
    def invalid(cls, error: InvalidRequestError) -> "ProblemDetails":
        return cls.of(422, str(error), error.errors)
