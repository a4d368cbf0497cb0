"""What a deterministic method returns."""

from typing import NamedTuple

from asian_pricer.core.messages import Message


class Estimate(NamedTuple):
    price: float
    error: float | None = None
    warnings: tuple[Message, ...] = ()
