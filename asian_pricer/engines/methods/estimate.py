"""What a deterministic method returns."""

from typing import NamedTuple


class Estimate(NamedTuple):
    price: float
    error: float | None = None
    warnings: tuple[str, ...] = ()
