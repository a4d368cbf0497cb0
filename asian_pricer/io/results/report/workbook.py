"""A book's reply as a workbook that can be forwarded as it is."""

import io
from typing import Any

import numpy as np

from asian_pricer.core.columns import Labels, cells_of
from asian_pricer.core.deadline import within_deadline
from asian_pricer.io.results.report import details, summary
from asian_pricer.io.results.report.data_sheets import add_data_sheets
from asian_pricer.io.results.report.sheet import BLUE, DAY, GREEN, GREY, PROSE, RED, WHOLE, Sheet
from asian_pricer.io.results.report.summary_sheet import fill_summary, money_format, needs_a_sheet_of_notices
from asian_pricer.portfolio.driver import PricedBook
from asian_pricer.schema.book_reply import BookSummary

_ROWS_AT_A_TIME = 512
_WIDTHS = {"Id": 10, "Trade": 56, "Error": 60, "Warnings": 60}
_SCALE = {"type": "3_color_scale", "min_color": "#F4B6B6", "max_color": "#B5DFC8"}
_SCALE |= {"mid_type": "num", "mid_value": "0", "mid_color": "#FFFFFF"}
_CASH_FLOWS = (
    "Each amount is the mean of what the trades pay on that day, with premiums left out. A future, a listed option or "
    "an American counts at its expiry, although it may be margined or exercised sooner."
)


def write_report(book: PricedBook) -> bytes:
    import xlsxwriter  # slow to import, and most requests never need it

    output, reply, title = io.BytesIO(), book.summary, summary.title_of(book.summary)
    with xlsxwriter.Workbook(output, {"in_memory": True}) as workbook:
        workbook.set_properties({"title": title})
        workbook.set_tab_ratio(85)
        add_data_sheets(workbook, book)
        first_page = Sheet(workbook, "summary", title)
        _fill_positions(Sheet(workbook, "positions", title, landscape=True), book)
        histogram = None
        if details.ladder_gains(reply) or details.scenario_table(reply) or details.worst_days(reply):
            histogram = _fill_gains(Sheet(workbook, "gains and losses", title), reply)
        if flows := details.cash_flow_table(reply):
            _fill_cash_flows(Sheet(workbook, "cash flows", title), flows)
        if needs_a_sheet_of_notices(notices := summary.notices_to_report(book)):
            _fill_notices(Sheet(workbook, "notices", title), notices)
        fill_summary(first_page, book, histogram)
        first_page.cells.activate()
        first_page.cells.set_tab_color(BLUE)
    return output.getvalue()


def _fill_positions(sheet: Sheet, book: PricedBook) -> None:
    columns, count = details.position_columns(book), len(book.trades)
    money = money_format([cells_of(columns["Value"][:_ROWS_AT_A_TIME])])
    formats = [
        "General"
        if name == "Id"
        else "#,##0.0000"
        if name == "Price"
        else "#,##0.0;[Red]-#,##0.0"
        if "lots" in name
        else money
        for name in columns
    ]
    styles = [
        PROSE | {"align": "left"} if isinstance(column, Labels) else {"valign": "top"} for column in columns.values()
    ]
    sheet.write_header(0, 0, [*columns], texts=2)
    for first in within_deadline(range(0, count, _ROWS_AT_A_TIME), "trades"):
        for index, column in enumerate(columns.values()):
            for row, cell in enumerate(cells_of(column[first : first + _ROWS_AT_A_TIME]), first + 1):
                if cell is not None:
                    sheet.write(row, index, cell, formats[index], **styles[index])
    lines = [
        np.array([1 + len(str(text or "")) // _WIDTHS[name] for text in column.values])[column.codes]
        for name, column in columns.items()
        if isinstance(column, Labels)
    ]
    for row, needed in enumerate(np.max(lines, axis=0).tolist(), 1):
        if needed > 1:
            sheet.make_room(row, needed)
    totals: list[Any] = ["Total", *details.position_totals(columns)[1:]]
    for index, name in enumerate(columns):
        sheet.write(count + 2, index, totals[index], formats[index], bold=True, top=1)
        sheet.cells.set_column(index, index, _WIDTHS.get(name, 11))
    sheet.make_room(0, 2)
    sheet.cells.freeze_panes(1, 1)
    sheet.cells.repeat_rows(0)
    sheet.cells.autofilter(0, 0, count, len(columns) - 1)


def _fill_gains(sheet: Sheet, reply: BookSummary) -> Any:
    """Return the chart of the history's P&L, if there is a history."""
    ladder, histogram = details.ladder_gains(reply), details.pnl_histogram(reply)
    money = money_format(summary.headline_table(reply))
    sheet.write(0, 0, "Gain or loss if the market moves at once", bold=True, font_size=14, font_color=BLUE)
    sheet.cells.freeze_panes(1, 0)
    sheet.cells.hide_gridlines(2)
    sheet.cells.set_column_pixels(0, max(len(ladder and ladder[0]), 6), 130)
    row = 2
    if ladder:
        row = sheet.write_table(row, 0, ladder, ("+0.0%;-0.0%;0.0%", money)) + 1
        sheet.cells.conditional_format(3, 1, row - 2, len(ladder[0]) - 1, _SCALE)
        if len(ladder) > 2 and len(ladder[0]) <= 6:
            colours = (GREEN, BLUE, RED, GREY, "#C96A0B")
            sheet.insert_chart(
                sheet.chart("As prices move", "scatter straight", (2, 0), ladder, colours, labels_as="0%"),
                row,
                0,
                (780, 270),
            )
            row += 15
    if scenarios := details.scenario_table(reply):
        row = sheet.write_table(row, 0, scenarios, ("General", money)) + 1
    if not histogram:
        return None
    sheet.write_table(row, 0, details.worst_days(reply), ("General", money))
    sheet.write_table(row, 3, histogram, (labels := money.replace("[Red]", ""), WHOLE))
    sheet.make_room(row, 2)
    sheet.cells.fit_to_pages(1, 1 + row // 50)
    return sheet.chart(
        "Days of the history, by P&L", "column stacked", (row, 3), histogram, (RED, BLUE), labels_as=labels
    )


def _fill_cash_flows(sheet: Sheet, table: summary.Table) -> None:
    money = money_format(table)
    row = sheet.write_table(0, 0, table, ("0.000", money))
    for index, cell in enumerate(["Total", table[-1][2], None, sum(cells[3] for cells in table[1:])]):
        sheet.write(row, index, cell, money, bold=True, top=1)
    sheet.write_prose(row + 2, 4, _CASH_FLOWS, 80, font_color=GREY, font_size=9)
    sheet.cells.set_column_pixels(0, 3, 130)
    sheet.cells.freeze_panes(1, 0)
    sheet.cells.repeat_rows(0)
    below = (row + 4, 0) if row < 30 else (1, 5)
    sheet.insert_chart(
        sheet.chart("Expected cash flows", "column", (0, 0), table, labels_as=DAY if table[0][0] == "Date" else "0.00"),
        *below,
        (640, 300),
    )


def _fill_notices(sheet: Sheet, notices: list[summary.ReportedNotice]) -> None:
    sheet.write_header(0, 0, ["Kind", "Notice"], texts=2)
    for row, (text, is_failure) in enumerate(notices, 1):
        sheet.write(row, 0, "Failed" if is_failure else "Warning", **PROSE)
        sheet.write(row, 1, text, **PROSE)
        sheet.make_room(row, 1 + len(text) // 110)
    sheet.cells.set_column(1, 1, 110)
    sheet.cells.freeze_panes(1, 0)
