"""The service's own errors."""

from collections.abc import Mapping

from asian_pricer.core.errors import PricerError


class HttpError(PricerError):
    """An error that is about the service's state or the body as a whole, not about a field."""

    def __init__(self, status: int, detail: str, headers: Mapping[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status, self.headers = status, headers

    @classmethod
    def retry_later(cls, status: int, detail: str, seconds: int) -> "HttpError":
        return cls(status, detail, {"Retry-After": str(seconds)})
