"""The errors that the library raises."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from asian_pricer.core.messages import UNCODED, Message, Parameter


@dataclass(frozen=True, slots=True)
class FieldError:
    """A path in the request, as the user wrote it, and what to change there. The message gives its own code."""

    field: str
    message: Message
    code: str = UNCODED
    parameters: dict[str, Parameter] = dataclasses.field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        message = Message.of(self.message)
        if message.code == UNCODED:  # it was read from a reply, or given as plain text
            message = Message.of({"message": message, "code": self.code, "parameters": self.parameters})
        object.__setattr__(self, "message", message)
        object.__setattr__(self, "code", message.code)
        object.__setattr__(self, "parameters", message.as_json()["parameters"])


class PricerError(Exception):
    """The base of every error that this package raises on purpose."""


class InvalidRequestError(PricerError, ValueError):
    """The request cannot be priced as it stands. `errors` says what to change."""

    def __init__(self, field: str, message: Message, more: Iterable[FieldError] = ()) -> None:
        self.errors = (FieldError(field, message), *more)
        super().__init__("; ".join(f"{e.field}: {e.message}" if e.field else e.message for e in self.errors))

    @property
    def code(self) -> str:
        """Return the code of the first error."""
        return self.errors[0].code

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
            template = "this was stopped after the {limit:g} s that a synchronous call may take; ask for less"
            return cls(field, Message("too_much_work", template, limit=allowed))
        about = round(seconds) if 10 * max(allowed, 1) <= seconds < math.inf else float(f"{seconds:.3g}")
        template = "this would take about {seconds:,} s, and a synchronous call may take {limit:g} s; ask for less"
        return cls(field, Message("too_much_work", template, seconds=about, limit=allowed))

    def with_alternative(self, alternative: str) -> Self:
        """Add what else the caller can do, which only the service or the command line knows."""
        return self.of(
            FieldError(error.field, error.message.followed_by(", or {alternative}", alternative=alternative))
            for error in self.errors
        )


class TooLargeError(InvalidRequestError):
    """A file is over a limit on its size."""


class BackendUnavailableError(PricerError):
    """A Monte Carlo back end cannot run here. The message says what to install."""
