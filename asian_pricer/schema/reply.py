"""The reply to a request for a price."""

from collections.abc import Iterable
from datetime import date
from http import HTTPStatus
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from asian_pricer.core.errors import FieldError, InvalidRequestError
from asian_pricer.core.messages import Message, Parameter
from asian_pricer.schema.method import Method

Json = dict[str, Any]
GreekValue = float | list[float] | dict[str, float | dict[str, float]]
GreekValues = dict[str, GreekValue]
_PROBLEM_TYPE = "urn:asian-pricer:problem:"


class Reply(BaseModel):
    """A reply never holds a NaN or an infinity. In JSON, fields with no value are left out."""

    model_config = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True)


class Notice(Reply):
    """A warning, for a program to read."""

    code: str
    """It stays the same from release to release, while the message may be reworded."""
    message: str
    parameters: dict[str, Parameter]
    """What the message was written from."""


class Warned(Reply):
    """A reply that may have warnings. Each kind declares the two fields itself, so that they follow its figures."""

    if TYPE_CHECKING:
        warnings: list[Message]
        notices: list[Notice] = Field(default_factory=list)

    @model_validator(mode="after")
    def _pair_notices(self) -> Self:
        """Make `notices` from the warnings, or give the warnings their codes from it."""
        if [notice.message for notice in self.notices] != self.warnings:
            self.notices = [Notice(**warning.as_json()) for warning in self.warnings]
        elif self.notices:  # the reply was read from JSON, where only the notices have codes
            self.warnings = [Message.of(vars(notice)) for notice in self.notices]
        return self

    def warn(self, warning: Message) -> None:
        """Add a warning, and its notice."""
        self.warnings.append(warning)
        self.notices.append(Notice(**warning.as_json()))


def notices_of(warnings: Iterable[Message]) -> list[Json]:
    """Return a reply's `notices`."""
    return [warning.as_json() for warning in warnings]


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


class Priced(Warned):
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
    warnings: list[Message]
    notices: list[Notice] = Field(default_factory=list)
    elapsed_ms: float


class Result(Priced):
    """The reply to a request for a price."""

    legs: list[Priced] | None = None
    """The months of a strip. Its `price` and Greeks are the mean of those not yet paid."""


class ProblemDetails(Reply):
    """Why a request, a trade in a book or a job failed: RFC 9457's problem details."""

    type: str = "about:blank"
    """It ends in the code."""
    title: str
    status: int
    detail: str
    code: str | None = None
    """Of the first error, if there are several."""
    parameters: dict[str, Parameter] | None = None
    """What its message was written from."""
    errors: list[FieldError] | None = None
    """With status 422: each field, as the user wrote it, and what to change."""
    row: int | None = None
    """For a trade from a file: its row, counted as a spreadsheet does."""

    @classmethod
    def of(cls, status: int, message: Message) -> Self:
        """Describe a problem that is not about a field."""
        return cls(
            type=_PROBLEM_TYPE + message.code,
            title=HTTPStatus(status).phrase,
            status=status,
            detail=message,
            code=message.code,
            parameters=message.as_json()["parameters"],
        )

    @classmethod
    def invalid(cls, error: InvalidRequestError) -> Self:
        """Describe a request that cannot be priced as it stands."""
        problem = cls.of(422, error.errors[0].message)
        problem.detail, problem.errors = str(error), list(error.errors)
        return problem
