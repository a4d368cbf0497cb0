"""What a caller allows one request."""

import math
from dataclasses import dataclass, field

from asian_pricer.core.cores import available_cores
from asian_pricer.core.errors import TooMuchWorkError


@dataclass(frozen=True, slots=True)
class Budget:
    seconds: float = math.inf
    threads: int = field(default_factory=available_cores)
    may_fork: bool = False  # to use them for work in Python too; only a process of the service's own allows it

    def check(self, seconds: float, field_name: str) -> None:
        """Reject work that is estimated to take longer than is allowed."""
        if seconds > self.seconds:
            raise TooMuchWorkError.for_duration(field_name, seconds, self.seconds)
