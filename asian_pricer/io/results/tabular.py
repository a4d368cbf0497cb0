"""The parts of a book's reply as tables, each a header and then its rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from asian_pricer.engines.greeks.desk_units import DESK_UNITS
from asian_pricer.engines.greeks.sums import flatten_figures
from asian_pricer.portfolio.driver import PricedBook
from asian_pricer.portfolio.risk.explain import MARKET_STEPS, STEPS
from asian_pricer.schema.book_reply import BookSummary, Explain, Group, Ladder, Reading, TableReading, Totals

Rows = Iterator[list[Any]]


def risk_rows(totals: Totals) -> Rows:
    """Yield the Greeks by underlying and contract, in a desk's units."""
    greeks = totals.greeks or {}
    columns = {"delta, in units": (greeks.get("delta"), 1.0), "delta, in lots": (totals.lots, 1.0)}
    columns |= {
        f"{name}, {DESK_UNITS[name].label}": (greeks.get(name), DESK_UNITS[name].scale) for name in ("gamma", "vega")
    }
    figures = {
        heading: {label or "all": figure * scale for label, figure in flatten_figures(greek)}
        for heading, (greek, scale) in columns.items()
        if greek is not None
    }
    if figures:
        yield ["contract", *figures]
        for label in {label: None for figure in figures.values() for label in figure}:
            yield [label, *(figure.get(label) for figure in figures.values())]


def book_level_greeks(totals: Totals) -> dict[str, float]:
    """Return the Greeks that are not by contract, under their headings."""
    figures = {}
    for name in ("theta", "rho", "dividend_rho"):
        if isinstance(greek := (totals.greeks or {}).get(name), float):
            figures[f"{name}, {DESK_UNITS[name].label}"] = greek * DESK_UNITS[name].scale
    return figures


def group_rows(groups: list[Group]) -> Rows:
    """Yield a header, and then each group's value and Greeks.

    Delta adds up an underlying's contracts; vega adds up everything.
    """
    rows = []
    for group in groups:
        greeks = group.greeks or {}
        row = {"value": group.value, "trades": group.trades, "failed": group.failed}
        delta = greeks.get("delta", {})
        for name, underlying_delta in delta.items() if isinstance(delta, dict) else [("", delta)]:
            row[f"delta {name}".strip() + ", in units"] = sum(figure for _, figure in flatten_figures(underlying_delta))
        if "vega" in greeks:
            scale, label = DESK_UNITS["vega"]
            row[f"vega, {label}"] = scale * sum(figure for _, figure in flatten_figures(greeks["vega"]))
        rows.append(row | book_level_greeks(group))
    headings = sorted({name: None for row in rows for name in row}, key=lambda name: "per" in name.partition(",")[2])
    yield [*groups[0].by, *headings]
    for group, row in zip(groups, rows, strict=True):
        yield [*("" if label is None else str(label) for label in group.by.values()), *map(row.get, headings)]


def ladder_rows(ladder: Ladder) -> Rows:
    yield ["value, with prices", *(f"volatility {shift:+g}" for shift in ladder.volatility)]
    for shift, values in zip(ladder.price, ladder.values, strict=True):
        yield [f"{100 * shift:+.6g}%", *values]


def explain_rows(explain: Explain, value_today: float) -> Rows:
    """Yield the steps from the earlier value to today's. Those of dealing are left out where there was none."""
    figures = vars(explain)
    yield ["from the earlier market", "value"]
    yield from ([step, figures[step]] for step in STEPS if step in MARKET_STEPS or figures[step])
    yield ["today", value_today]


def failure_lines(book: PricedBook) -> list[str]:
    """Return a line for each distinct reason why trades failed."""
    errors, by_reason = book.results.labels["error"], dict[str, list[int]]()
    for row in np.flatnonzero(~book.results.priced).tolist():
        by_reason.setdefault(str(errors.at(row).get("errors")), []).append(row)
    return [
        f"trade {book.trades.ids.at(first)}{f' and {len(more):,} more' if more else ''}: {errors.at(first)['detail']}"
        for first, *more in by_reason.values()
    ]


def reading_rows(reading: Reading) -> Rows:
    """Yield a header, and then how each column of each table was read."""
    yield ["table", "column", "read as"]
    if reading.valuation_date:
        yield ["all", "valuation date", reading.valuation_date]
    for table in reading.tables:
        name = _table_name(table)
        yield from ([name, header, _meaning(table, header)] for header in table.columns)
        yield from ([name, header, "not used"] for header in table.carried)
        if table.skipped_rows:
            yield [name, f"rows {', '.join(map(str, table.skipped_rows[:20]))}", "skipped as totals or notes"]
    yield from (["defaults", name, value] for name, value in reading.defaults.items())


def reading_lines(reading: Reading) -> Iterator[str]:
    """Yield a line for each table that says how it was read."""
    for table in reading.tables:
        read = ", ".join(f"{header} as {_meaning(table, header)}" for header in table.columns)
        if table.carried:
            read += f"; not used: {', '.join(table.carried)}"
        if table.skipped_rows:
            read += f"; skipped rows {', '.join(map(str, table.skipped_rows[:20]))}"
        yield f"{_table_name(table)}: {read}."
    if reading.defaults:
        yield f"By default: {', '.join(f'{name} {value}' for name, value in reading.defaults.items())}."
    if reading.valuation_date:
        yield f"Valued on {reading.valuation_date}."


def _table_name(table: TableReading) -> str:
    where = " ".join(filter(None, (table.file, table.sheet)))
    kind = f"earlier {table.kind}" if table.previous else table.kind
    return f"{kind} in {where}" if where else kind


def _meaning(table: TableReading, header: str) -> str:
    """Return what a header was read as, with any unit that was applied."""
    return table.columns[header] + (f" ({table.notes[header]})" if header in table.notes else "")


def report_tables(reply: BookSummary) -> dict[str, list[list[Any]]]:
    """Return the tables that the reply has, by title."""
    tables = {
        "risk": risk_rows(reply.totals),
        "groups": group_rows(reply.groups) if reply.groups else (),
        "ladder": ladder_rows(reply.ladder) if reply.ladder else (),
        "change": explain_rows(reply.explain, reply.totals.value) if reply.explain else (),
    }
    return {title: listed for title, rows in tables.items() if (listed := list(rows))}
