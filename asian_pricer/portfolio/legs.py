"""The table of legs. A leg has one averaging period, one sign and one strike, and is what the series prices."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import starts_of
from asian_pricer.portfolio.period_table import PeriodTable


@dataclass(frozen=True, kw_only=True)
class LegTable:
    """The legs of some trades. Every field but `periods` has the shape (legs,).

    The legs of one trade follow each other, in order of month and then of their place in its structure.
    """

    periods: PeriodTable
    trade: Ints  # its row in the table of trades
    period: Ints  # its row in `periods`
    sign: Floats  # 1 for a call, -1 for a put, and 0 for a swap or a future
    strike: Floats  # less the option's spread
    quantity: Floats  # its month's
    multiple: Floats  # that in proportion to the trade's other months
    ratio: Floats
    position: Ints  # from 1 in a structure, and otherwise 0
    premium: Floats  # the trade's, per unit; NaN if it needs one and has none

    def __len__(self) -> int:
        return len(self.trade)

    def __getitem__(self, legs: Ints | Flags) -> "LegTable":
        return LegTable(periods=self.periods, **{name: getattr(self, name)[legs] for name in _BY_LEG})

    def smile_strikes(self) -> Floats:
        """Return the mean of the open fixings at which each leg starts to pay. NaN is for one that has no such mean."""
        offsets, weights = (self.periods.numbers(name)[self.period] for name in ("smile_offset", "smile_weight"))
        return (self.strike - offsets) / weights

    def with_own_periods(self) -> "LegTable":
        """Give each leg a copy of its period, which may then be changed."""
        return replace(self, periods=self.periods.take(self.period), period=np.arange(len(self)))

    @classmethod
    def join(cls, parts: Sequence["LegTable"]) -> "LegTable":
        """Return the legs of several tables as one, in order of their trades."""
        if len(parts) == 1:
            return parts[0]
        first_periods = starts_of(np.array([len(part.periods) for part in parts]))
        columns: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in _BY_LEG}
        columns["period"] += first_periods.repeat([*map(len, parts)])
        legs = cls(periods=PeriodTable.join([part.periods for part in parts]), **columns)
        return legs[legs.trade.argsort(kind="stable")]


_BY_LEG = [field.name for field in fields(LegTable) if field.name != "periods"]
