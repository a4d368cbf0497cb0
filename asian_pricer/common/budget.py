"""What a caller allows one request."""

import math
import os
from dataclasses import dataclass, field

from asian_pricer.common.errors import TooMuchWorkError


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True, slots=True)
class Budget:
    seconds: float = math.inf
    threads: int = field(default_factory=available_cores)

    def check(self, seconds: float, field_name: str) -> None:
        """Refuse work that is estimated to take longer than is allowed."""
        if seconds > self.seconds:
            message = (
                f"this would take about {seconds:,.3g} s, and a synchronous call may take {self.seconds:g} s; "
                "ask for less, or send the request to /v1/jobs"
            )
            raise TooMuchWorkError(field_name, message)
