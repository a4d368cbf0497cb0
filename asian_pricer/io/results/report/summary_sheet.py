"""The workbook's first page."""

from typing import Any

from asian_pricer.io.results.report import summary
from asian_pricer.io.results.report.sheet import BLUE, GREEN, GREY, MONEY, RED, SIGNED, WHOLE, Sheet
from asian_pricer.io.results.report.summary import Table
from asian_pricer.portfolio.driver import PricedBook

_COLUMNS, _LINE_CHARACTERS = 7, 115
_MOST_NOTICES, _MOST_NOTICE_CHARACTERS, _MOST_GROUPS, _MOST_MONTHS = 8, 330, 8, 18
_CHART_ROWS, _CHART_SIZE = 12, (392, 230)
_SHADES = (BLUE, "#C96A0B", GREEN, RED, GREY, "#7A4FC9")
_SMALL = 10_000  # figures that are all below this keep their decimals
_UNITS = (
    "Money is in the currency of the strikes. Value at risk and expected shortfall are losses over one step of the "
    "history, by historical simulation."
)


def fill_summary(sheet: Sheet, book: PricedBook, histogram: Any) -> None:
    """Fill the first page with the notices, the totals, the hedge and the charts.

    `histogram` is a chart of the history's P&L, or None.
    """
    reply, totals = book.summary, book.summary.totals
    sheet.cells.hide_gridlines(2)
    sheet.cells.fit_to_pages(1, 1)
    sheet.cells.set_column_pixels(0, 0, 200)
    sheet.cells.set_column_pixels(1, _COLUMNS - 1, 100)
    sheet.write(0, 0, summary.title_of(reply), bold=True, font_size=18, font_color=BLUE)
    sheet.cells.set_row(0, 26)
    sheet.write(1, 0, summary.count_of_trades(totals), font_color=RED if totals.failed else GREY)
    sheet.cells.freeze_panes(2, 0)
    top = _write_notices(sheet, 2, book) + 1

    headlines, explain = summary.headline_table(reply), summary.explain_table(reply)
    money = money_format(headlines)
    row = sheet.write_table(top, 0, headlines, ("General", money))
    charts = [histogram] if histogram else []
    if explain and reply.explain:
        end = sheet.write_table(top, 3, [[label, "", "", figure] for label, figure in explain], ("General", money))
        for offset, cell in enumerate(["The day's P&L", "", "", reply.explain.pnl]):
            sheet.write(end, 3 + offset, cell, money, bold=True, top=1)
        row = max(row, end + 1)
        charts.insert(0, sheet.chart("The day's P&L", "column", (top, 3), explain, first_series=3))
    row = _write_part(sheet, row + 1, summary.group_table(reply), _MOST_GROUPS, money, "groups")

    if hedge := summary.hedge_table(reply):
        sheet.write(row, 0, summary.HEDGE_TITLE, bold=True)
        top, has_fractions = row + 1, any(isinstance(cell, float) for cells in hedge for cell in cells)
        row = _write_part(sheet, top, hedge, _MOST_MONTHS, "General" if has_fractions else SIGNED, "risk")
        if len(hedge[0]) > 1:
            charts.append(sheet.chart("The hedge", "column", (top, 0), hedge[: _MOST_MONTHS + 1], _SHADES))
    elif totals.priced:
        sheet.write(row, 0, "Ask for the Greeks to see the hedge.", font_color=GREY)
        row += 2
    for number, chart in enumerate(charts):
        is_alone = number == len(charts) - 1 and number % 2 == 0
        size = (800, _CHART_SIZE[1]) if is_alone else _CHART_SIZE
        sheet.insert_chart(chart, row + _CHART_ROWS * (number // 2), 3 * (number % 2), size)
    row += _CHART_ROWS * ((len(charts) + 1) // 2)
    build = reply.versions.build if reply.versions else ""
    sheet.write_prose(row, _COLUMNS, f"{_UNITS} asian-pricer {build}", _LINE_CHARACTERS, font_color=GREY, font_size=9)


def money_format(table: Table) -> str:
    """Return the format for a table's money: whole numbers, unless every figure is small."""
    figures = [abs(cell) for cells in table for cell in cells if isinstance(cell, float)]
    return WHOLE if max(figures, default=0.0) >= _SMALL else MONEY


def _write_notices(sheet: Sheet, row: int, book: PricedBook) -> int:
    """Write the first failures and warnings, and return the next free row.

    They stand above the figures, which they may qualify.
    """
    notices = summary.notices_to_report(book)
    for text, is_failure in notices[:_MOST_NOTICES]:
        shown = text if len(text) <= _MOST_NOTICE_CHARACTERS else f"{text[:_MOST_NOTICE_CHARACTERS]}…"
        label, colour = ("Failed", RED) if is_failure else ("Warning", "#A85400")
        sheet.write_prose(row, _COLUMNS, f"{label}: {shown}", _LINE_CHARACTERS, font_color=colour)
        row += 1
    if needs_a_sheet_of_notices(notices):
        sheet.write(row, 0, f"The sheet notices has all {len(notices):,} in full.", bold=True)
    elif not notices:
        sheet.write(row, 0, "There are no failures or warnings.", font_color=GREY)
    return row + (not notices or needs_a_sheet_of_notices(notices))


def needs_a_sheet_of_notices(notices: list[summary.ReportedNotice]) -> bool:
    return len(notices) > _MOST_NOTICES or any(len(notice.text) > _MOST_NOTICE_CHARACTERS for notice in notices)


def _write_part(sheet: Sheet, row: int, table: Table, most_rows: int, number_format: str, whole: str) -> int:
    """Write as much of a table as fits the page, and name the sheet that has the `whole`."""
    if not table:
        return row
    shown = [cells[:_COLUMNS] for cells in table[: most_rows + 1]]
    row = sheet.write_table(row, 0, shown, ("General", number_format))
    if shown != table:
        sheet.write(row, 0, f"This is only a part. The sheet {whole} has the whole.", bold=True)
        row += 1
    return row + 1
