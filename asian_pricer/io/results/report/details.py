"""The tables behind the summary: positions, gains and losses in scenarios, and cash flows."""

import math
from datetime import date
from itertools import accumulate, pairwise

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.columns import Column, Labels, cells_of, is_given, merge_equal
from asian_pricer.engines.greeks.desk_units import DESK_UNITS
from asian_pricer.engines.greeks.stencils import PER_UNDERLYING
from asian_pricer.io.results.report.summary import Table
from asian_pricer.portfolio.driver import PricedBook
from asian_pricer.portfolio.own_prices import name_own_prices
from asian_pricer.portfolio.totals import lot_sizes_of
from asian_pricer.schema.book_reply import BookSummary

_MOST_DELTA_COLUMNS, _WORST_DAYS = 6, 10
_LABELS = {"gamma": "Gamma, units per 1", "vega": "Vega, per 0.01", "theta": "Theta, per day", "rho": "Rho, per 1%"}


def position_columns(book: PricedBook) -> dict[str, Column]:
    """Return a row for each trade. Its Greeks are those of the position, in a desk's units."""
    numbers, labels = book.results.numbers, book.results.labels
    columns: dict[str, Column] = {"Id": book.trades.ids, "Trade": book.descriptions}
    columns |= {"Size, units": numbers["quantity"], "Price": numbers["price"], "Value": numbers["value"]}
    if book.explain is not None:
        columns["Day's P&L"] = np.where(book.results.priced, book.explain.columns()["pnl"], np.nan)
    columns |= {"P&L since dealt": numbers["pnl"]} | _position_greeks(book)
    columns["Error"] = labels["error"].map(lambda error: error and error["detail"])
    columns["Warnings"] = labels["warnings"].map(lambda warnings: " ".join(warnings or ()) or None)
    return {name: column for name, column in columns.items() if name == "Value" or is_given(column).any()}


def _position_greeks(book: PricedBook) -> dict[str, Floats]:
    """Return the columns of each position's Greeks, in a desk's units.

    Each underlying's delta has a column, since those of different prices cannot be added.
    """
    greeks, sizes = name_own_prices(book.results.greeks, book.trades), book.results.numbers["quantity"]
    names = merge_equal(
        greeks.buckets.map(lambda bucket: bucket.name or (f"#{bucket.position + 1}" if bucket.size else ""))
    )

    def by_trade(figures: Floats) -> Floats:
        given = ~np.isnan(figures)
        sums, counts = (np.bincount(greeks.rows[given], part, len(sizes)) for part in (figures[given], None))
        return np.where(counts > 0, sums * sizes, np.nan)

    def of_one_price(figures: Floats) -> Floats:
        pairs = np.unique(greeks.rows * len(names.values) + names.codes) // len(names.values)
        return np.where(np.bincount(pairs, minlength=len(sizes)) == 1, by_trade(figures), np.nan)

    columns, lots = {}, lot_sizes_of(book.results, names.values)
    by_greek = dict(greeks.figures)
    if "delta" in by_greek:
        by_greek |= name_own_prices(book.results.deltas_in_units, book.trades).figures
    for greek, figures in by_greek.items():
        if greek == "delta" and len(present := np.unique(names.codes).tolist()) <= _MOST_DELTA_COLUMNS:
            for code in sorted(present, key=lambda code: str(names.values[code])):
                name = names.values[code]
                label = f"{name} delta" if name else "Delta"
                delta = by_trade(np.where(names.codes == code, figures, np.nan))
                columns[f"{label}, {'lots' if name in lots else 'units'}"] = delta / lots.get(name, 1.0)
        elif greek in ("delta", "gamma"):
            columns[_LABELS.get(greek, "Delta, units")] = of_one_price(figures)
        elif greek in _LABELS:
            total = by_trade(figures) if greek in PER_UNDERLYING else figures * sizes
            columns[_LABELS[greek]] = total * DESK_UNITS[greek].scale
    return columns


def position_totals(columns: dict[str, Column]) -> list[float | None]:
    """Return the total of each column whose rows can be added up."""

    def total(name: str, column: Column) -> float | None:
        if isinstance(column, Labels) or name in ("Size, units", "Price", _LABELS["gamma"]):
            return None
        if name == "Delta, units" or (name == "P&L since dealt" and (np.isnan(column) > np.isnan(values)).any()):
            return None
        return math.fsum(column[~np.isnan(column)].tolist()) if is_given(column).any() else None

    values = np.asarray(columns["Value"])
    return [total(name, column) for name, column in columns.items()]


def ladder_gains(reply: BookSummary) -> Table:
    """Return the ladder as changes from today's value."""
    if not (ladder := reply.ladder) or not reply.totals.priced:
        return []
    gains = np.array(ladder.values, float) - reply.totals.value
    header = [
        "Prices",
        *(f"Volatility {shift:+g}" if shift else "Volatility as today" for shift in ladder.volatility),
    ]
    return [header, *([shift, *cells_of(row)] for shift, row in zip(ladder.price, gains, strict=True))]


def scenario_table(reply: BookSummary) -> Table:
    rows = [[scenario.name, scenario.pnl] for scenario in (reply.scenarios or ())]
    return [["Scenario", "P&L"], *rows] if rows else []


def worst_days(reply: BookSummary) -> Table:
    """Return the days of the history with the largest losses."""
    if (risk := reply.risk) is None or risk.var is None:
        return []
    worst = sorted(zip(risk.pnl, risk.dates, strict=True))[:_WORST_DAYS]
    return [["Worst days", "P&L"], *([date.fromisoformat(day), pnl] for pnl, day in worst)]


def pnl_histogram(reply: BookSummary) -> Table:
    """Return the reply's histogram, with the bars at or beyond the value at risk in a column of their own."""
    if (risk := reply.risk) is None or risk.var is None or (histogram := risk.histogram) is None:
        return []
    edges = histogram.edges
    digits = 1 - math.floor(math.log10(edges[1] - edges[0] or 1.0))
    rows = [
        [round((low + high) / 2, digits), *((days, None) if high <= -risk.var else (None, days))]
        for (low, high), days in zip(pairwise(edges), histogram.days, strict=True)
    ]
    return [["P&L, about", "Days at or beyond the value at risk", "Other days"], *rows]


def cash_flow_table(reply: BookSummary) -> Table:
    """Return the expected cash by day, with its running total and its present value."""
    if not (flows := reply.cash_flows):
        return []
    rows = [
        [date.fromisoformat(flow.date) if flow.date else flow.time, flow.amount, total, flow.value]
        for flow, total in zip(flows, accumulate(flow.amount for flow in flows), strict=True)
    ]
    when = "Date" if all(flow.date for flow in flows) else "Years, or date"
    return [[when, "Expected amount", "Running total", "Present value"], *rows]
