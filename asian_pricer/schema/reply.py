"""The reply to a request for a price."""

from collections.abc import Iterable
from datetime import date
from http import HTTPStatus

from pydantic import BaseModel, ConfigDict

from asian_pricer.common.errors import FieldError, InvalidRequestError
from asian_pricer.schema.method import Method

GreekValues = dict[str, float | list[float]]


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


class Result(Reply):
    """A price, its error and its Greeks."""

    price: float
    """Per unit."""
    value: float
    """The price times `quantity`."""
    std_error: float | None = None
    """Simulation only."""
    confidence_interval: tuple[float, float] | None = None
    """Simulation only: 95%."""
    error_estimate: float | None = None
    """Grid, quadrature or time-step error, where the method can tell."""
    greeks: GreekValues | None = None
    """Per unit. With `assets` or `futures`, delta, gamma and vega are lists."""
    greek_std_errors: GreekValues | None = None
    method: Method
    """Every setting as resolved. Sent back, it gives the same price."""
    fixings: ScheduleSummary | None = None
    warnings: list[str]
    elapsed_ms: float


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
