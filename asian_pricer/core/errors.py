"""The errors that the library raises."""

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

    @classmethod
    def for_duration(cls, field: str, seconds: float | None, allowed: float) -> Self:
        """Build the error for work of this length. `seconds` is None if it was stopped before its length was known."""
        if seconds is None:
            length = f"this was stopped after the {allowed:g} s that a synchronous call may take"
        else:
            about = f"{seconds:,.0f}" if seconds >= 10 * max(allowed, 1) else f"{seconds:.3g}"
            length = f"this would take about {about} s, and a synchronous call may take {allowed:g} s"
        return cls(field, f"{length}; ask for less")

    def with_alternative(self, alternative: str) -> Self:
        """Add what else the caller can do, which only the service or the command line knows."""
        return self.of(FieldError(error.field, f"{error.message}, or {alternative}") for error in self.errors)


class TooLargeError(InvalidRequestError):
    """A file is over a limit on its size."""


class BackendUnavailableError(PricerError):
    """A Monte Carlo back end cannot run here. The message says what to install."""
