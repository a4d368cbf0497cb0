"""The rows of a table of trades that share one template, and the averaging windows that their dates give."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from asian_pricer.core.arrays import Ints
from asian_pricer.core.columns import Column, Labels, expand_ranges, starts_of
from asian_pricer.core.fields import read_date
from asian_pricer.portfolio.daily_grid import Windows
from asian_pricer.portfolio.trades.templates import Path, Slot, Template
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.schema.periods import read_period

DATE_PATHS: dict[str, Path] = {
    "start": ("option", "fixings", "start"),
    "end": ("option", "fixings", "end"),
    "expiry": ("option", "expiry"),
    "payment": ("option", "payment"),
    "period": ("option", "period"),
}
_LONGEST_PERIOD = 40  # characters


class RowWindows(NamedTuple):
    """The windows of some rows. A strip has one for each month."""

    rows: Ints  # (windows,)
    windows: Windows


class TemplateRows:
    """Some rows of one template. They are numbered from 0 here, and `in_table` has their rows among the trades."""

    def __init__(self, trades: TradeTable, in_table: Ints) -> None:
        self.template: Template = trades.templates.at(in_table[0])
        self.in_table = in_table
        self.slots = {name: trades.slots[name][in_table] for name in self.template.slots.values()}

    def __len__(self) -> int:
        return len(self.in_table)

    def written(self, path: Path) -> Column:
        """Return each row's value of a field, as it was written."""
        node: Any = self.template.request
        for key in path:
            node = node.get(key) if type(node) is dict else None
        return self.slots[node.column] if type(node) is Slot else Labels.constant(node, len(self))

    def option_field(self, shared: Any, *path: str | int) -> Column:
        """Return each row's value of a field of the option. `shared` is its validated value, if it is not a slot."""
        column = self.template.slots.get(("option", *path))
        return self.slots[column] if column else Labels.constant(shared, len(self))

    def windows(self, today: Any) -> RowWindows | None:
        """Return the windows of the rows whose dates are plainly valid, or None if the template has no such rows.

        `today` is the valuation date as it was written. A schedule with no start begins then.
        """
        dates: dict[str, Labels] = {}
        for name, path in DATE_PATHS.items():
            column = self.written(path)
            if not isinstance(column, Labels):  # a time in years
                return None
            if column.at(0) is not None:
                dates[name] = column
        if dates.keys() == {"period"} and DATE_PATHS["period"] in self.template.slots:
            found = _monthly_windows(dates["period"])
        elif "expiry" in dates and "period" not in dates:
            found = _dated_windows(dates, _ordinal(today))
        else:
            return None
        return found if len(found.rows) else None


def _monthly_windows(periods: Labels) -> RowWindows:
    """Return a window for each month of each row's period. A period that cannot be read has none."""
    months_by_period = [*map(_month_ranges, periods.values)]
    counts = np.array([*map(len, months_by_period)])
    ranges = np.array([days for months in months_by_period for days in months], np.int64).reshape(-1, 2)
    counts_by_row = counts[periods.codes]
    starts, ends = ranges[expand_ranges(starts_of(counts)[periods.codes], counts_by_row)].T
    not_given = np.zeros_like(starts)
    windows = Windows(start=starts, end=ends, expiry=not_given, payment=not_given)
    return RowWindows(np.arange(len(periods)).repeat(counts_by_row), windows)


def _dated_windows(dates: dict[str, Labels], today: int) -> RowWindows:
    """Return a window for each row whose dates can be read, and whose start is not after its end."""
    days = {name: np.array([*map(_ordinal, column.values)])[column.codes] for name, column in dates.items()}
    days.setdefault("start", np.full(len(days["expiry"]), today))
    days.setdefault("end", days["expiry"])
    are_dates = np.all([ordinals > 0 for ordinals in days.values()], axis=0)
    rows = np.flatnonzero(are_dates & (days["start"] <= days["end"]))
    payments = days.get("payment", np.zeros_like(days["end"]))
    windows = Windows(start=days["start"], end=days["end"], expiry=days["expiry"], payment=payments)
    return RowWindows(rows, windows.take(rows))


def _ordinal(day: Any) -> int:
    """Return a date's ordinal, or 0 for anything but a date."""
    with suppress(ValueError):
        return read_date(day).toordinal()
    return 0


def _month_ranges(text: str | None) -> list[tuple[int, int]]:
    """Return the ordinals of the first and the last day of each month of a period."""
    period = read_period(text) if text and len(text) <= _LONGEST_PERIOD else None
    return [(month.day(1).toordinal(), month.last_day.toordinal()) for month in period.months] if period else []
