"""The reply to a request for a price."""

from datetime import date

from pydantic import BaseModel, ConfigDict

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
