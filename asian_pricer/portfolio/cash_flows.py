"""When each month of each trade pays, and what a book is expected to pay on each day."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import Labels, exact_sums, group_rows, starts_of, sum_by_group
from asian_pricer.resolve.clock import Clock
from asian_pricer.schema.book_reply import CashFlow
from asian_pricer.schema.reply import Json

_DAYS_A_YEAR = 365


class Payment(NamedTuple):
    years: float  # below zero once it is paid
    discount: float
    paid: float
    clock: Clock


class CashFlows(NamedTuple):
    """An entry for each month of each trade that was priced, in order of row and then of month."""

    rows: Ints
    payments: Floats  # in years; below zero once paid
    values: Floats
    discounts: Floats
    paid: Floats  # the cash so far: 0 before the payment, and NaN if the history does not show it
    days: Ints  # the ordinal of the date; or, with no valuation date, minus the days from today

    @classmethod
    def of(
        cls, rows: Ints, payments: Floats, values: Floats, discounts: Floats, paid: Floats, clocks: Labels
    ) -> "CashFlows":
        """Build the entries, and find the day of each payment by its clock."""
        days = -np.rint(_DAYS_A_YEAR * payments.clip(0)).astype(np.int64)
        dated = np.flatnonzero(clocks.where(lambda clock: clock.today) & (payments >= 0))
        groups, firsts = group_rows(
            [clocks.codes[dated], np.unique(payments[dated], return_inverse=True)[1]], len(dated)
        )
        ordinals = [clocks.at(entry).day_at(payments.item(entry)).toordinal() for entry in dated[firsts].tolist()]
        days[dated] = np.array(ordinals, np.int64)[groups]
        return cls(rows, payments, values, discounts, paid, days)

    @classmethod
    def of_replies(cls, replies: Sequence[Json], payments: Sequence[Sequence[Payment]]) -> "CashFlows":
        """Return the cash flows of trades that were priced one by one.

        `payments` are by trade and month.
        """
        entries = [
            (row, payment, month["value"])
            for row, (reply, by_month) in enumerate(zip(replies, payments, strict=False))
            for month, payment in zip(reply.get("legs", [reply]), by_month, strict=False)
            if "value" in month
        ]
        figures = [(row, payment.years, value, payment.discount, payment.paid) for row, payment, value in entries]
        rows, years, values, discounts, paid = np.reshape(figures, (-1, 5)).T
        clocks = Labels.of([payment.clock for _, payment, _ in entries])
        return cls.of(rows.astype(np.int64), years, values, discounts, paid, clocks)

    def of_rows(self, rows: Ints) -> "CashFlows":
        """Return the entries of these ascending rows, which are numbered again from 0."""
        chosen = np.isin(self.rows, rows)
        flows = CashFlows._make(column[chosen] for column in self)
        return flows._replace(rows=rows.searchsorted(flows.rows))

    def by_day(self) -> list[CashFlow]:
        """Return the reply's `cash_flows`. Their values add up to the book's."""
        due = np.flatnonzero((self.payments >= 0) & (self.discounts > 0))
        days, groups = np.unique(self.days[due], return_inverse=True)
        values = self.values[due]
        sums = (exact_sums(figures, groups, len(days)).tolist() for figures in (values / self.discounts[due], values))
        return [
            CashFlow(date=str(date.fromordinal(day)), amount=amount, value=value)
            if day > 0
            else CashFlow(time=-day / _DAYS_A_YEAR, amount=amount, value=value)
            for day, amount, value in sorted(zip(days.tolist(), *sums, strict=True), key=lambda flow: abs(flow[0]))
        ]


class PaidSince:
    """The cash that trades have been paid since an earlier date, as one later market after another shows it."""

    def __init__(self, earlier: CashFlows, count: int) -> None:
        self._earlier, self._counts = earlier, np.bincount(earlier.rows, minlength=count)
        self._months = np.arange(len(earlier.rows)) - starts_of(self._counts)[earlier.rows]  # each within its trade
        self._paid = earlier.paid.copy()
        # Until a market shows what a month paid, that is taken to be what was expected.
        is_unpaid = earlier.discounts > 0
        self._best = np.where(is_unpaid, earlier.values / np.where(is_unpaid, earlier.discounts, 1.0), earlier.paid)
        self._is_estimated = np.zeros(len(earlier.rows), bool)

    @property
    def is_estimated(self) -> Flags:
        """Return the rows with a month that has been paid since, whose amount the latest market does not show."""
        return np.bincount(self._earlier.rows[self._is_estimated], minlength=len(self._counts)) > 0

    def update(self, later: CashFlows) -> Floats:
        """Return each row's cash since the earlier date. A row that `later` lacks keeps what it had."""
        earlier, counts = self._earlier, np.bincount(later.rows, minlength=len(self._counts))
        matched = np.flatnonzero((counts == self._counts)[earlier.rows])
        entries = starts_of(counts)[earlier.rows[matched]] + self._months[matched]
        is_paid, paid = later.payments[entries] < 0, later.paid[entries]
        is_shown = is_paid & ~np.isnan(paid)
        self._best[matched[is_shown]] = paid[is_shown]
        self._paid[matched] = np.where(is_paid, self._best[matched], 0.0)
        self._is_estimated[matched] = is_paid & ~is_shown & (earlier.payments[matched] >= 0)
        # A month that was paid before the earlier date counts only if its fixings have been corrected.
        return sum_by_group(np.nan_to_num(self._paid - earlier.paid), earlier.rows, len(self._counts))
