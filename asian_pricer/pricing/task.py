"""A request that is understood, and the reply that either route gives to it."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from asian_pricer.common.budget import Budget
from asian_pricer.greeks.stencils import Key, as_reply
from asian_pricer.methods.table import Entry
from asian_pricer.problem import Problem
from asian_pricer.schema.method import Method
from asian_pricer.schema.reply import Result, ScheduleSummary
from asian_pricer.schema.request import Greek


@dataclass
class Task(ABC):
    """Its method is chosen, but nothing costly has run yet."""

    problem: Problem
    entry: Entry
    method: Method
    greeks: list[Greek]
    quantity: float
    summary: ScheduleSummary | None
    warnings: list[str]
    started: float

    simulates: ClassVar[bool] = False

    @abstractmethod
    def seconds(self, budget: Budget) -> float:
        """The estimated work."""

    @abstractmethod
    def run(self, budget: Budget) -> Result: ...

    def _reply(
        self,
        price: float,
        method: Method,
        warnings: list[str],
        greeks: dict[Key, float],
        greek_errors: dict[Key, float] | None = None,
        **errors: Any,
    ) -> Result:
        return Result(
            price=price + 0.0,
            value=price * self.quantity + 0.0,
            greeks=as_reply(self.problem, self.greeks, greeks) or None,
            greek_std_errors=None
            if greek_errors is None
            else as_reply(self.problem, self.greeks, greek_errors) or None,
            method=method,
            fixings=self.summary,
            warnings=self.warnings + warnings,
            elapsed_ms=round(1000 * (time.perf_counter() - self.started), 3),
            **errors,
        )
