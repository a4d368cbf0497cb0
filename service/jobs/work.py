"""A job as a source of calls for workers, and a sink for their results."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from asian_pricer.core.budget import Budget
from service.jobs.store import Store

ONE_THREAD = Budget(threads=1)
UNKNOWN_SECONDS = 3600.0


@dataclass(frozen=True)
class Call:
    position: int
    run: Callable[[], Any]
    long_seconds: float = 0.0  # the estimate, for work that cannot be cut into chunks


class Work(ABC):
    def __init__(self, store: Store, job: str) -> None:
        self.store, self.job = store, job
        self.result: bytes | None = None
        self.paths_run = 0
        self.backend = ""

    @abstractmethod
    def next_call(self) -> Call | None:
        """Return the next call, or None if nothing can start until a result is in."""

    @abstractmethod
    def accept(self, call: Call, value: Any) -> None:
        """Store a call's value, and set `result` after the last."""
