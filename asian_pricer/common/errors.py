"""The exception tree."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True, slots=True)
class FieldError:
    """A path in the request, as the user wrote it, and what to change there."""

    field: str
    message: str


class PricerError(Exception):
    """The base of every error that this package raises on purpose."""


class InvalidRequestError(PricerError, ValueError):
    """The request cannot be priced as it stands. `errors` says what to change."""

    def __init__(self, field: str, message: str, more: Iterable[FieldError] = ()) -> None:
        self.errors = (FieldError(field, message), *more)
        super().__init__("; ".join(f"{e.field}: {e.message}" if e.field else e.message for e in self.errors))

    @classmethod
    def of(cls, errors: Iterable[FieldError]) -> Self:
        first, *more = errors
        return cls(first.field, first.message, more)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).of, (self.errors,)


class TooMuchWorkError(InvalidRequestError):
    """The request is valid, but would take longer than its caller allows."""


class TooLargeError(InvalidRequestError):
    """A file is over a limit on its size."""


class BackendUnavailableError(PricerError):
    """A Monte Carlo back end cannot run here. The message says what to install."""
