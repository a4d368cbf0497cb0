"""Refusals, as RFC 9457 problem details."""

from collections.abc import Iterable, Mapping
from http import HTTPStatus

from asian_pricer.errors import FieldError, InvalidRequestError, PricerError
from asian_pricer.schema.reply import Reply


class ProblemDetails(Reply):
    """Why a request, a trade in a book or a job failed."""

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


class RefusedError(PricerError):
    """A refusal that is about the service's state or the body as a whole, not about a field."""

    def __init__(self, status: int, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status, self.headers = status, headers

    @classmethod
    def for_now(cls, status: int, detail: str, seconds: int) -> "RefusedError":
        return cls(status, detail, {"Retry-After": str(seconds)})
