"""The figures that a desk reads first. The workbook and the terminal both show these."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from asian_pricer.engines.greeks.desk_units import DESK_UNITS
from asian_pricer.engines.greeks.sums import flatten_figures
from asian_pricer.io.results.tabular import failure_lines
from asian_pricer.portfolio.driver import PricedBook
from asian_pricer.schema.book_reply import BookSummary, Totals

Table = list[list[Any]]  # a header, and then the rows
NO_TOTAL = "No trade could be priced, so there is no total."
HEDGE_TITLE = "To be flat in delta: buy (+) or sell (-)"
_OF_THE_MARKET = {"time": "Time", "prices": "Prices", "volatilities": "Volatilities", "rates": "Rates"}
_IF_ANY = {"other": "Other", "new_trades": "New trades", "amended": "Amendments"}


class ReportedNotice(NamedTuple):
    text: str
    is_failure: bool = False


def title_of(reply: BookSummary) -> str:
    day = reply.valuation_date or (reply.reading and reply.reading.valuation_date)
    return f"The book on {day}" if day else "The book"


def count_of_trades(totals: Totals) -> str:
    if not totals.priced:
        return NO_TOTAL
    if totals.failed:
        return f"{totals.priced:,} of {totals.trades:,} trades were priced. Every figure leaves out the others."
    return f"All {totals.priced:,} trades were priced." if totals.priced > 1 else "The one trade was priced."


def headline_table(reply: BookSummary) -> Table:
    """Return the figures that the reply has. Value at risk and expected shortfall are losses."""
    totals, risk = reply.totals, reply.risk
    figures = {
        "Value": totals.value,
        "Its standard error": totals.std_error or None,
        "The day's P&L": reply.explain.pnl if reply.explain else None,
        "P&L since dealt": totals.pnl,
    }
    if risk:
        figures[f"Value at risk, {100 * risk.confidence:g}%"] = risk.var
        figures[f"Expected shortfall, {100 * risk.es_confidence:g}%"] = risk.expected_shortfall
    for name, label in (("vega", "Vega, per 0.01"), ("theta", "Theta, per day")):
        figures[label] = total_greek(totals, name)
    rows = [[label, figure] for label, figure in figures.items() if figure is not None]
    return [["Totals", ""], *rows] if totals.priced else []


def total_greek(totals: Totals, name: str) -> float | None:
    """Add a Greek up over every contract, in a desk's units."""
    if (greek := (totals.greeks or {}).get(name)) is None:
        return None
    return DESK_UNITS[name].scale * sum(figure for _, figure in flatten_figures(greek))


def explain_table(reply: BookSummary) -> Table:
    """Return the steps of the day's P&L."""
    if not reply.explain or not reply.totals.priced:
        return []
    explain = vars(reply.explain)
    steps = _OF_THE_MARKET | {name: label for name, label in _IF_ANY.items() if abs(explain[name]) >= 0.005}
    return [["P&L explain", ""], *([label, explain[name]] for name, label in steps.items())]


def hedge_table(reply: BookSummary) -> Table:
    """Return the reply's hedge, with a row for each contract month and a column for each underlying."""
    if reply.hedge is None:
        return []
    by_month, columns = defaultdict[str, dict[str, float]](dict), list[str]()
    for trade in reply.hedge:
        column = ", ".join(filter(None, (trade.underlying, trade.unit)))
        by_month[trade.contract or "spot"][column] = trade.size
        if column not in columns:
            columns.append(column)
    rows = [[month, *map(by_month[month].get, columns)] for month in sorted(by_month)]
    return [["Contract", *columns], *(rows or [["Already flat"]])]


def group_table(reply: BookSummary) -> Table:
    """Return each group's value, P&L, value at risk, vega and theta, where the reply has them."""
    if not (groups := reply.groups):
        return []
    columns = {
        "Value": [group.value if group.priced else None for group in groups],
        "Day's P&L": [group.explain.pnl if group.explain else None for group in groups],
        "Value at risk": [group.risk.var if group.risk else None for group in groups],
        "Vega, per 0.01": [total_greek(group, "vega") for group in groups],
        "Theta, per day": [total_greek(group, "theta") for group in groups],
    }
    columns = {name: cells for name, cells in columns.items() if any(cell is not None for cell in cells)}
    labels = [", ".join("(none)" if label is None else str(label) for label in g.by.values()) for g in groups]
    return [[", ".join(groups[0].by), *columns], *map(list, zip(labels, *columns.values(), strict=True))]


def notices_to_report(book: PricedBook) -> list[ReportedNotice]:
    """Return the failures, then the book's warnings, and then each distinct warning of its trades."""
    reply, warnings = book.summary, book.results.labels["warnings"]
    rows_by_warning = defaultdict[str, list[int]](list)
    for row in np.flatnonzero(warnings.where(bool)).tolist():
        for warning in warnings.at(row):
            rows_by_warning[warning].append(row)
    of_trades = [
        f"trade {book.trades.ids.at(first)}{f' and {len(more):,} more' if more else ''}: {warning}"
        for warning, (first, *more) in rows_by_warning.items()
    ]
    notes = [reply.totals.note if reply.totals.priced else None, *reply.warnings, *of_trades]
    return [
        *(ReportedNotice(line, is_failure=True) for line in failure_lines(book)),
        *map(ReportedNotice, filter(None, notes)),
    ]
