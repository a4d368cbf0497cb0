"""Replies as tables, for a person at a terminal."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich.box import SIMPLE_HEAD
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

from asian_pricer.analysis.compare import Comparison
from asian_pricer.engines.greeks.desk_units import DESK_UNITS
from asian_pricer.engines.greeks.sums import flatten_figures, sum_figures
from asian_pricer.schema.reply import GreekValue, Result
from service.warmup import Readiness

# A user's text is never read as markup.
out = Console(markup=False, highlight=False, emoji=False)
notes = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)


def strip_controls(text: object) -> str:
    """Replace control characters, which a terminal would obey."""
    return "".join(character if character.isprintable() else "\ufffd" for character in str(text))


def note(text: str, style: str | None = None) -> None:
    """Print on standard error: wrapped between words on a terminal, and as one line in a log."""
    notes.print(strip_controls(text), style=style, soft_wrap=not notes.is_terminal)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"warning: {warning}", "yellow")


@contextmanager
def progress_bar() -> Iterator[Callable[[float | None, str], None]]:
    """Yield a function of the share done (None if that is not known) and a caption.

    Nothing is drawn unless standard error is a terminal.
    """
    columns = (BarColumn(), TaskProgressColumn(), TimeRemainingColumn(), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=notes, transient=True, disable=not notes.is_terminal) as bar:
        measured, unmeasured = (bar.add_task("", total=total, visible=False) for total in (1, None))

        def show(share: float | None, caption: str) -> None:
            bar.update(measured, completed=share, description=caption, visible=share is not None)
            bar.update(unmeasured, description=caption, visible=share is None)

        yield show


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


def show_readiness(ready: Readiness) -> None:
    table = Table("back end", "works", "", box=SIMPLE_HEAD)
    for name, status in ready.backends.items():
        table.add_row(
            name, "yes" if status.available else "no", status.detail, style=None if status.available else "yellow"
        )
    out.print(table)
    out.print(f"Monte Carlo runs on {ready.backend}.")
