"""A book's report at a terminal. No line is wider than the terminal, and no figure is ever cut short."""

import textwrap
from typing import Any

from rich.box import SIMPLE_HEAD
from rich.cells import cell_len
from rich.columns import Columns
from rich.table import Table as RichTable

from asian_pricer.core.columns import cells_of
from asian_pricer.io.results.report import details, summary
from asian_pricer.io.results.report.summary import Table
from asian_pricer.io.results.tabular import reading_lines, risk_rows
from asian_pricer.portfolio.driver import PricedBook
from service.terminal import note, out, strip_controls

_MOST_SHOWN = 50
# These are in characters.
_GAP = 2
_NARROWEST_TEXT = 24
_HEADING_WIDTH = 11
_WIDE = 110  # a terminal that has room for each trade's price and P&L


def show_details(book: PricedBook) -> None:
    reply, count = book.summary, len(book.trades)
    columns = details.position_columns(book)
    wanted = ("Id", "Trade", "Price", "Value", "Day's P&L") if out.width >= _WIDE else ("Id", "Trade", "Value")
    shown = {name: cells_of(columns[name][:_MOST_SHOWN]) for name in wanted if name in columns}
    shown["Value"] = ["failed" if value is None else value for value in shown["Value"]]
    shown |= {"Price": [price and f"{price:,.6f}" for price in shown["Price"]]} if "Price" in shown else {}
    _show_table([[*shown], *map(list, zip(*shown.values(), strict=True))], texts=1 + ("Trade" in shown))
    if count > _MOST_SHOWN:
        out.print(f"There are {count - _MOST_SHOWN:,} more. Write them all with -o results.xlsx.\n")
    _show_table([*risk_rows(reply.totals)])
    if ladder := details.ladder_gains(reply):
        out.print("Gain or loss if the market moves at once", style="bold")
        _show_table([ladder[0], *([f"{100 * shift:+.6g}%", *gains] for shift, *gains in ladder[1:])])
    _show_table(details.scenario_table(reply))
    _show_table(details.worst_days(reply)[:6])


def show_summary(book: PricedBook) -> None:
    reply = book.summary
    out.print(strip_controls(summary.title_of(reply)), style="bold")
    out.print(summary.count_of_trades(reply.totals) + "\n", style="red" if reply.totals.failed else None)
    if tables := [_lay_out(table) for table in (summary.headline_table(reply), summary.explain_table(reply)) if table]:
        out.print(Columns(tables, padding=(1, 3 * _GAP)), "")
    _show_table(summary.group_table(reply)[: _MOST_SHOWN + 1])
    if (more := len(reply.groups or ()) - _MOST_SHOWN) > 0:
        out.print(f"There are {more:,} more groups.\n")
    if hedge := summary.hedge_table(reply):
        out.print(summary.HEDGE_TITLE, style="bold")
        _show_table([[f"{cell:+,}" if isinstance(cell, int | float) else cell for cell in row] for row in hedge])


def show_reading(book: PricedBook) -> None:
    for line in reading_lines(book.summary.reading) if book.summary.reading else ():
        note(line, "dim")


def show_notices(book: PricedBook, *, with_total: bool) -> None:
    notices, totals = summary.notices_to_report(book), book.summary.totals
    for is_failure, style, label in ((True, "red", ""), (False, "yellow", "warning: ")):
        texts = [notice.text for notice in notices if notice.is_failure == is_failure]
        for text in texts[:_MOST_SHOWN]:
            note(label + text, style)
        if len(texts) > _MOST_SHOWN:
            note(f"There are {len(texts) - _MOST_SHOWN:,} more of these. A workbook has them all.", style)
    if with_total:
        note(f"{totals.priced:,} priced, total value {totals.value:,.2f}." if totals.priced else summary.NO_TOTAL)


def _show_table(table: Table, texts: int = 1) -> None:
    """Print a table whose first so many columns hold text. Columns of figures that do not fit go on below."""
    if not table:
        return
    widths = [*map(_width_of, zip(*table, strict=True))]
    room = out.width - sum(min(width, _NARROWEST_TEXT) + _GAP for width in _text_widths(table, texts))
    parts = [list[int]()]
    for index in range(texts, len(widths)):
        if parts[-1] and sum(widths[column] + _GAP for column in (*parts[-1], index)) - _GAP > room:
            parts.append([])
        parts[-1].append(index)
    for part in parts:
        out.print(_lay_out([[*row[:texts], *(row[index] for index in part)] for row in table], texts), "")


def _lay_out(table: Table, texts: int = 1) -> RichTable:
    """Return a table for rich to print. Where it is too wide its text wraps, and its figures stay whole."""
    laid_out = RichTable(box=SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, _GAP - 1, 0, 0))
    for index, column in enumerate(zip(*table, strict=True)):
        heading = strip_controls(column[0])
        if index < texts:
            laid_out.add_column(heading, overflow="fold")
        else:
            laid_out.add_column(_wrap(heading), justify="right", no_wrap=True, min_width=_width_of(column))
    for row in table[1:]:
        laid_out.add_row(*map(_format, row))
    return laid_out


def _text_widths(table: Table, texts: int) -> list[int]:
    return [max(cell_len(_format(row[index])) for row in table) for index in range(texts)]


def _width_of(column: tuple[Any, ...]) -> int:
    """Return the width of a column of figures, whose heading may take several lines."""
    heading, *cells = map(_format, column)
    return max(map(cell_len, [*_wrap(heading).split("\n"), *cells]))


def _wrap(heading: str) -> str:
    return textwrap.fill(heading, _HEADING_WIDTH)


def _format(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{round(cell, 2) + 0.0:,.2f}"
    return "" if cell is None else strip_controls(cell)
