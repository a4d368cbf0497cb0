"""The convolution's recursion on sums of one price, straight from their tables."""

from collections.abc import Iterator

import numpy as np

from asian_pricer.core.arrays import Flags
from asian_pricer.methods.convolution import EVEN_ENOUGH, nested_price
from asian_pricer.methods.lognormal_sum.series import Trades
from asian_pricer.methods.lognormal_sum.tables import ClockRows, SumRows, Sums, TermRows


def nested_prices(sums: Sums, trades: Trades, wanted: Flags) -> Iterator[tuple[int, float, float]]:
    """Each trade's place, undiscounted price and error; but for those whose fixings would have to be merged."""
    if not len(places := np.flatnonzero(wanted)):
        return
    layout, terms = SumRows(*sums.sums[trades.sum[places]].T), TermRows(*sums.terms.T)
    ends = layout.terms.cumsum()
    starts = ends - layout.terms
    within = np.arange(ends[-1]) - starts.repeat(layout.terms)
    rows, clock_rows = (first.repeat(layout.terms) + within for first in (layout.first_term, layout.first_clock))
    amounts, variances = terms.amount[rows], terms.scale[rows] ** 2 * ClockRows(*sums.clocks.T).clock[clock_rows]
    steps = variances - np.roll(variances, 1) * (within > 0)
    strikes, means = -trades.constant[places], np.add.reduceat(amounts, starts)
    even = np.minimum.reduceat(steps, starts) > EVEN_ENOUGH * np.maximum.reduceat(steps, starts)
    fit = even & (np.minimum.reduceat(amounts, starts) > 0) & (strikes > 0) & np.isfinite(means)
    columns = places, starts, ends, trades.sign[places], means, strikes
    for place, start, end, sign, mean, strike in zip(*(column[fit].tolist() for column in columns), strict=True):
        yield place, *nested_price(sign, amounts[start:end], steps[start:end], mean, strike)
