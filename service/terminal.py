"""Replies as tables, for a person at a terminal."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from rich.box import SIMPLE_HEAD
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

from asian_pricer.analysis.compare import Comparison
from asian_pricer.greeks.totals import flatten_figures, sum_figures
from asian_pricer.greeks.units import DESK_UNITS
from asian_pricer.io.tabular import book_level_greeks, failure_lines, reading_lines, report_tables
from asian_pricer.portfolio.driver import PricedBook
from asian_pricer.schema.reply import GreekValue, Result
from service.warmup import Readiness

# A user's text is never read as markup.
out = Console(markup=False, highlight=False, emoji=False)
notes = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)
_MOST_TRADES_SHOWN = 50


def strip_controls(text: object) -> str:
    """Replace control characters, which a terminal would obey."""
    return "".join(character if character.isprintable() else "\ufffd" for character in str(text))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        notes.print(f"warning: {strip_controls(warning)}", style="yellow")


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    """Yield a function of the share done and a caption. Nothing is drawn unless standard error is a terminal."""
    columns = (BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=notes, transient=True, disable=not notes.is_terminal) as bar:
        task = bar.add_task("", total=1, visible=False)
        yield lambda share, caption: bar.update(task, completed=share, description=caption, visible=True)


def _format_figure(value: float, error: float | None) -> str:
    """Format a figure with about as many digits as its error leaves."""
    return f"{value:,.{min(max(1 - math.floor(math.log10(error)), 2), 10)}f}" if error else f"{value:,.10g}"


def _format_numbers(value: GreekValue | dict[str, float], digits: int) -> str:
    if isinstance(value, dict):
        return "\n".join(f"{strip_controls(label)}: {number:,.{digits}g}" for label, number in flatten_figures(value))
    return ", ".join(f"{number:,.{digits}g}" for number in (value if isinstance(value, list) else [value]))


def show_result(result: Result) -> None:
    table = Table(box=None, show_header=False)
    table.add_column(style="bold")
    table.add_column(justify="right")
    table.add_column(style="dim")
    error = result.std_error or result.error_estimate
    table.add_row("price", _format_figure(result.price, error), "per unit")
    if result.value != result.price:
        table.add_row("value", f"{result.value:,.2f}", "price times quantity")
    if result.std_error and result.confidence_interval:
        low, high = (_format_figure(end, error) for end in result.confidence_interval)
        table.add_row("std error", f"{result.std_error:.2g}", f"95% interval {low} to {high}")
    if result.error_estimate is not None:
        table.add_row("error estimate", f"{result.error_estimate:.2g}")
    for name, value in (result.greeks or {}).items():
        (scale, unit), errors = DESK_UNITS[name], result.greek_std_errors if result.std_error else None
        spread = f" ± {_format_numbers(sum_figures([(errors[name], scale)]), 2)}" if errors else ""
        table.add_row(name.replace("_", " "), _format_numbers(sum_figures([(value, scale)]), 7), f"{unit}{spread}")
    if result.smile:
        read = "at the forward" if result.smile.strike is None else f"at {result.smile.strike:,.6g}"
        table.add_row("smile", read, "a convention; the Greeks are sticky strike")
    if result.fit:
        table.add_row("fit", f"{result.fit.rms:.2g}", f"rms error in volatility; the worst is {result.fit.worst:.2g}")
    settings = result.method.model_dump(exclude_none=True, exclude={"name"})
    described = (
        f"{name} {('+'.join(value) or 'none') if isinstance(value, list) else value}"
        for name, value in settings.items()
    )
    table.add_row("method", result.method.name, ", ".join(described))
    table.add_row("time", f"{result.elapsed_ms:,.1f} ms")
    out.print(table)
    warn(result.warnings)


def show_comparison(comparison: Comparison) -> None:
    table = Table("method", box=SIMPLE_HEAD)
    for heading in ("price", "from true", "error", "ms"):
        table.add_column(heading, justify="right")
    for result in sorted(comparison.results, key=lambda result: abs(result.distance)):
        error = result.std_error or result.error_estimate
        name = f"{result.method.name} *" if result.warnings else result.method.name
        table.add_row(
            name,
            f"{result.price:,.8f}",
            f"{result.distance:+.1e}",
            f"{error:.1e}" if error else "",
            f"{result.elapsed_ms:,.1f}",
        )
    for treatment, treated in (comparison.smile or {}).items():
        table.add_row(treatment.replace("_", " "), f"{treated.price:,.8f}", style="dim")
    if comparison.vanilla:
        table.add_row("vanilla", f"{comparison.vanilla.price:,.8f}", style="dim")
    out.print(table)
    warn(f"{result.method.name}: {warning}" for result in comparison.results for warning in result.warnings)
    warn(f"{skipped.method} was left out: {skipped.reason}" for skipped in comparison.skipped)


def show_book(book: PricedBook, *, with_trades: bool) -> None:
    reply = book.summary
    if with_trades:
        _show_trades(book)
    for rows in report_tables(reply).values():
        _show_table(rows)
    if greeks := book_level_greeks(reply["totals"]):
        _show_table([["the whole book", ""], *map(list, greeks.items())])


def _show_trades(book: PricedBook) -> None:
    rows: list[list[Any]] = [["id", "as understood", "price", "value"]]
    shown = book.trades[:_MOST_TRADES_SHOWN]
    for row, by_name in enumerate(shown.terms.as_objects(len(shown)).tolist()):
        terms = ", ".join(
            f"{name} {term:,.10g}"
            if isinstance(term, float)
            else f"{name} {term}".removeprefix("type ").removeprefix("underlying ").removeprefix("period ")
            for name, term in (by_name or {}).items()
        )
        price, value = (book.results.numbers[name].item(row) for name in ("price", "value"))
        rows.append([shown.ids.at(row), terms, *(["", "failed"] if math.isnan(value) else [f"{price:,.6f}", value])])
    _show_table(rows, texts=2)
    if (more := len(book.trades) - _MOST_TRADES_SHOWN) > 0:
        out.print(f"and {more:,} more; write them all with -o results.csv")


def _show_table(rows: list[list[Any]], texts: int = 1) -> None:
    """Columns that do not fit go on below, since a figure that is cut short reads as another."""
    widths = [
        max(*map(len, heading.split() or [""]), *(len(_format_cell(row[index])) for row in rows[1:]))
        for index, heading in enumerate(rows[0])
    ]
    parts, room = [[*range(texts)]], out.width - sum(min(width, 20) + 3 for width in widths[:texts]) - 1
    for index in range(texts, len(widths)):
        if len(parts[-1]) > texts and sum(widths[column] + 3 for column in (*parts[-1][texts:], index)) > room:
            parts.append([*range(texts)])
        parts[-1].append(index)
    for part in parts:
        table = Table(box=SIMPLE_HEAD)
        for index in part:
            if index < texts:
                table.add_column(strip_controls(rows[0][index]), overflow="fold")
            else:
                table.add_column(strip_controls(rows[0][index]), justify="right", width=widths[index])
        for row in rows[1:]:
            table.add_row(
                *(_format_cell(row[position]) for position in part), style="red" if row[-1] == "failed" else None
            )
        out.print(table)


def _format_cell(cell: Any) -> str:
    return "" if cell is None else f"{cell:,.2f}" if isinstance(cell, float) else strip_controls(cell)


def show_book_summary(book: PricedBook) -> None:
    reply, trades, labels = book.summary, book.trades, book.results.labels
    for line in reading_lines(reply["reading"]) if "reading" in reply else ():
        notes.print(strip_controls(line), style="dim")
    for line in failure_lines(book)[:_MOST_TRADES_SHOWN]:
        notes.print(strip_controls(line), style="red")
    rows = np.flatnonzero(labels["warnings"].where(bool))[:_MOST_TRADES_SHOWN].tolist()
    warned = [f"trade {trades.ids.at(row)}: {warning}" for row in rows for warning in labels["warnings"].at(row)]
    warn([*reply["warnings"], *warned[:_MOST_TRADES_SHOWN]])
    totals = reply["totals"]
    total = f"{totals['priced']:,} priced, total value {totals['value']:,.2f}. {totals.get('note', '')}"
    notes.print(total.strip() if totals["priced"] else "No trade could be priced, so there is no total.")


def show_readiness(ready: Readiness) -> None:
    table = Table("back end", "works", "", box=SIMPLE_HEAD)
    for name, status in ready.backends.items():
        table.add_row(
            name, "yes" if status.available else "no", status.detail, style=None if status.available else "yellow"
        )
    out.print(table)
    out.print(f"Monte Carlo runs on {ready.backend}.")
