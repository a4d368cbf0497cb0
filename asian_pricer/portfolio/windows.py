"""Resolves many daily averaging windows at once, as parts of one option that spans them all."""

from collections.abc import Callable, Iterator
from datetime import date

import numpy as np

from asian_pricer.core.arrays import Ints
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.engines.methods.lognormal_sum.applicability import MOST_CLOCKS
from asian_pricer.portfolio.daily_grid import DailyGrid, Windows
from asian_pricer.portfolio.period_table import PeriodTable, needs_its_strike
from asian_pricer.portfolio.window_table import build_period_table, smile_warnings_of
from asian_pricer.pricing.task import ResolvedPeriod

# Given the first day, the last day and the expiry of a span.
ResolveSpan = Callable[[date, date, date], ResolvedPeriod]


def resolve_windows(windows: Windows, which: Ints, resolve_span: ResolveSpan) -> Iterator[tuple[Ints, PeriodTable]]:
    """Yield some of the windows in `which`, with a period for each. The caller resolves any others one by one.

    A span that has an error or a warning is halved until that is traced to the windows that it belongs to.
    """
    start, end = windows.start[which].min(), windows.end[which].max()
    expiry = max(end, windows.expiry[which].max())
    try:
        span = resolve_span(date.fromordinal(start), date.fromordinal(end), date.fromordinal(expiry))
    except InvalidRequestError:
        span = None
    if span and (span.defined_greeks or not all(component.weight for component in span.resolved.components)):
        return
    if span and _serves_every_window(span):
        grid = DailyGrid(span)
        if (cuts := grid.cut(windows.take(which))) is not None:
            yield which[cuts.window], build_period_table(grid, cuts)
    elif len(which) > 1:
        by_middle = which[(windows.start + windows.end)[which].argsort()]
        for half in np.array_split(by_middle, 2):
            yield from resolve_windows(windows, half, resolve_span)


def _serves_every_window(span: ResolvedPeriod) -> bool:
    """Return whether a span's tables are small enough to cut, and each of its warnings belongs to one contract."""
    problem = span.problem
    has_one_clock = all(problem.underlyings[index].has_steady_volatility for index in problem.used)
    is_small = has_one_clock or problem.term_count(0) * len(problem.used) ** 2 <= MOST_CLOCKS
    of_smiles = {warning for warnings in smile_warnings_of(span).values() for warning in warnings}
    return is_small and of_smiles.issuperset(span.warnings) and not needs_its_strike(problem)
