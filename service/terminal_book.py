"""A book's report at a terminal. No line is wider than the terminal, and no figure is ever cut short."""

import textwrap
from itertools import zip_longest
from typing import Any

from rich.cells import cell_len, set_cell_size

from asian_pricer.core.columns import cells_of
from asian_pricer.io.results.report import details, summary
from asian_pricer.io.results.report.summary import Table
from asian_pricer.io.results.tabular import reading_lines, risk_rows
from asian_pricer.portfolio.driver import PricedBook
from service.terminal import note, out, strip_controls

_MOST_SHOWN = 50
_GAP, _NARROWEST_TEXT, _WIDE = 2, 24, 110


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
    totals, explain = (_lines_of(table) for table in (summary.headline_table(reply), summary.explain_table(reply)))
    if explain and len(totals[0]) + len(explain[0]) + 3 * _GAP <= out.width:
        side_by_side = zip_longest(totals, explain, fillvalue="")
        _print_lines([left.ljust(len(totals[0]) + 3 * _GAP) + right for left, right in side_by_side])
    else:
        _print_lines(totals)
        _print_lines(explain)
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
    notices, totals = summary.notices_of(book), book.summary.totals
    for is_failure, style, label in ((True, "red", ""), (False, "yellow", "warning: ")):
        texts = [notice.text for notice in notices if notice.is_failure == is_failure]
        for text in texts[:_MOST_SHOWN]:
            note(label + text, style)
        if len(texts) > _MOST_SHOWN:
            note(f"There are {len(texts) - _MOST_SHOWN:,} more of these. A workbook has them all.", style)
    if with_total:
        note(f"{totals.priced:,} priced, total value {totals.value:,.2f}." if totals.priced else summary.NO_TOTAL)


def _show_table(table: Table, texts: int = 1) -> None:
    """The first so many columns hold text. Columns of figures that do not fit go on below."""
    if not table:
        return
    widths = _widths(table, texts)
    room, parts = out.width - sum(min(width, _NARROWEST_TEXT) + _GAP for width in widths[:texts]), [list[int]()]
    for index in range(texts, len(widths)):
        if parts[-1] and sum(widths[column] + _GAP for column in (*parts[-1], index)) - _GAP > room:
            parts.append([])
        parts[-1].append(index)
    for part in parts:
        _print_lines(_lines_of([[*row[:texts], *(row[index] for index in part)] for row in table], texts))


def _widths(table: Table, texts: int) -> list[int]:
    """A long heading of figures takes several lines."""
    return [
        max(
            *(cell_len(word) for word in _heading_lines(heading, index < texts)),
            *(cell_len(_format(cell)) for cell in cells),
        )
        for index, (heading, *cells) in enumerate(zip(*table, strict=True))
    ]


def _heading_lines(heading: str, is_text: bool) -> list[str]:
    text = strip_controls(heading)
    return [text] if is_text else textwrap.wrap(text, 11) or [""]


def _lines_of(table: Table, texts: int = 1) -> list[str]:
    """Return the header, a rule and the rows. Text gives way where they would be too wide."""
    if not table:
        return []
    widths = _widths(table, texts)
    while sum(widths) + _GAP * (len(widths) - 1) > out.width and max(widths[:texts]) > 4:
        widths[widths.index(max(widths[:texts]))] -= 1
    headings = (_heading_lines(heading, index < texts)[::-1] for index, heading in enumerate(table[0]))
    header = [*zip_longest(*headings, fillvalue="")][::-1]

    def line(cells: Any) -> str:
        return (" " * _GAP).join(
            _fit(_format(cell), width) if index < texts else " " * (width - cell_len(_format(cell))) + _format(cell)
            for index, (cell, width) in enumerate(zip(cells, widths, strict=True))
        )

    return [*map(line, header), "─" * len(line(header[0])), *map(line, table[1:])]


def _fit(text: str, width: int) -> str:
    """Cut between words, since a strike that is cut short reads as another."""
    if cell_len(text) > width:
        cut = set_cell_size(text, width - 1)
        text = f"{cut.rpartition(' ')[0] or cut}…"
    return set_cell_size(text, width)


def _format(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{round(cell, 2) + 0.0:,.2f}"
    return "" if cell is None else strip_controls(cell)


def _print_lines(lines: list[str]) -> None:
    if lines:
        out.print("\n".join(line.rstrip() for line in lines) + "\n", soft_wrap=True)
