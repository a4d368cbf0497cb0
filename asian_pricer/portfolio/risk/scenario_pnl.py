"""The P&L of some trades by group and scenario."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.columns import split_exactly


@dataclass
class ScenarioPnl:
    """Whole units and the rest are added apart, so that no order of the trades and no cut can change a bit."""

    groups: list[tuple[Any, ...]]  # the labels of each
    first: int  # among the book's scenarios
    parts: Floats  # by group, scenario and part
    failures: dict[int, str] = field(default_factory=dict)  # by scenario from `first`: why some trade has no value

    @classmethod
    def zeros(cls, groups: list[tuple[Any, ...]], first: int, scenarios: int) -> "ScenarioPnl":
        return cls(groups, first, np.zeros((len(groups), scenarios, 2)))

    def add(self, groups: Ints, scenarios: Ints | int, pnl: Floats) -> None:
        np.add.at(self.parts, (groups, 0 * groups + scenarios), split_exactly(pnl))

    def fail(self, reasons: dict[int, str]) -> None:
        """Record why some scenarios have no P&L. The least reason is kept, so that no cut changes the message."""
        for scenario, reason in reasons.items():
            self.failures[scenario] = min(reason, self.failures.get(scenario, reason))

    @classmethod
    def join(cls, pieces: Sequence["ScenarioPnl"], groups: list[tuple[Any, ...]], scenarios: int) -> "ScenarioPnl":
        whole, index_of = cls.zeros(groups, 0, scenarios), {labels: index for index, labels in enumerate(groups)}
        for piece in pieces:
            whole.parts[
                [*map(index_of.__getitem__, piece.groups)], piece.first : piece.first + piece.parts.shape[1]
            ] += piece.parts
            whole.fail({piece.first + scenario: reason for scenario, reason in piece.failures.items()})
        return whole

    def totals(self) -> tuple[Floats, Floats]:
        """Return the book's P&L, and each group's. A scenario that would leave a trade out has NaN."""
        book, by_group = self.parts.sum(axis=0).sum(axis=1) + 0.0, self.parts.sum(axis=2) + 0.0
        book[[*self.failures]] = by_group[:, [*self.failures]] = np.nan
        return book, by_group
