"""The service's own errors."""

from collections.abc import Mapping

from asian_pricer.core.errors import PricerError
from asian_pricer.core.messages import Message


class HttpError(PricerError):
    """An error that is about the service's state or the body as a whole, not about a field."""

    def __init__(self, status: int, message: Message, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.status, self.message, self.headers = status, message, headers

    @classmethod
    def retry_later(cls, status: int, message: Message, seconds: int) -> "HttpError":
        return cls(status, message, {"Retry-After": str(seconds)})
