"""The sheets that programs read. Releases have had them, so their names, columns and order must stay."""

import re
from collections.abc import Iterable
from datetime import date
from itertools import chain, islice
from typing import Any

from asian_pricer.io.results.report.sheet import FINE, HEADING, MONEY, PROSE, Sheet
from asian_pricer.io.results.report.summary import title_of
from asian_pricer.io.results.result_columns import ResultColumns
from asian_pricer.io.results.tabular import book_level_greeks, reading_rows, report_tables
from asian_pricer.io.tables.column_names import COLUMNS
from asian_pricer.portfolio.driver import PricedBook
from asian_pricer.schema.request import GREEKS

_FORMATS = {"price": FINE, "value": MONEY, "pnl": MONEY, "std_error": "0.0E+00", "error_estimate": "0.0E+00"}
_FORMATS |= dict.fromkeys(GREEKS, FINE) | {name: "0.00%" for name, spec in COLUMNS.items() if spec.kind == "ratio"}
_UNITS = (
    "Prices and values are in the currency of the strikes. In results, a price or a Greek is per unit, and a value is "
    "for the position. Its Greeks are plain derivatives: vega and rho per 1.00, and theta per year."
)
_DAY = re.compile(r"(?:19|2[0-9])[0-9]{2}-[0-9]{2}-[0-9]{2}")
_REPEATED_BY_THE_SUMMARY = ("totals", "change")
_PRINTED_RESULTS = 12  # columns


def add_data_sheets(workbook: Any, book: PricedBook) -> None:
    reply, totals = book.summary, book.summary.totals
    lines = [[name, figure] for name, figure in totals if figure is not None and not isinstance(figure, dict)]
    lines += [*map(list, book_level_greeks(totals).items()), *(["warning", warning] for warning in reply.warnings)]
    lines += [["units", _UNITS], *map(list, reply.versions or ())]
    tables: dict[str, Iterable[list[Any]]] = {"results": ResultColumns(book, numeric_tags=True).rows(), "totals": lines}
    tables |= report_tables(reply)
    if reply.reading:
        tables["reading"] = reading_rows(reply.reading)
    for name, rows in tables.items():
        sheet = Sheet(workbook, name, title_of(reply), landscape=name in ("results", "groups"))
        last_row, last_column = _fill(sheet, rows)
        if name in _REPEATED_BY_THE_SUMMARY:
            sheet.cells.hide()
        elif name == "results":
            sheet.cells.autofilter(0, 0, last_row, last_column)
            sheet.cells.print_area(0, 0, last_row, min(last_column, _PRINTED_RESULTS - 1))
        elif name in ("reading", "risk"):
            sheet.cells.fit_to_pages(1, 1 + last_row // 90)


def _fill(sheet: Sheet, rows: Iterable[list[Any]]) -> tuple[int, int]:
    """Return the last row and column."""
    is_results, has_header, widths = sheet.name == "results", sheet.name != "totals", dict[int, int]()
    names: list[str] = []
    first_rows = list(islice(rows := iter(rows), 20))
    of_numbers = {index for row in first_rows for index, cell in enumerate(row) if isinstance(cell, int | float)}
    for number, row in enumerate(chain(first_rows, rows)):
        if not number:
            names = [str(name).removesuffix(" (as read)") for name in row]
            formats = [_FORMATS.get(name.split(" ")[0], "General") for name in names]
            are_times = [is_results and name in COLUMNS and COLUMNS[name].kind == "time" for name in names]
        for index, cell in enumerate(row):
            if cell is None or cell == "":
                continue
            if number < 200:
                widths[index] = max(widths.get(index, 8), len(cell) if isinstance(cell, str) else 13)
            if has_header and not number:
                sheet.write(number, index, cell, **HEADING, align="right" if index in of_numbers else "left")
            elif is_results:
                sheet.write(number, index, _as_day(cell) if are_times[index] else cell, formats[index])
            else:
                style = PROSE if isinstance(cell, str) and len(cell) > 100 else {}
                sheet.write(number, index, cell, "General" if isinstance(cell, int) else MONEY, **style)
    for index, width in widths.items():
        sheet.cells.set_column(index, index, min(width + 3, 40 if is_results else 100))
    if has_header:
        sheet.cells.freeze_panes(1, 1)
        sheet.cells.repeat_rows(0)
    return number, len(names) - 1


def _as_day(cell: Any) -> Any:
    try:
        return date.fromisoformat(cell) if _DAY.fullmatch(str(cell)) else cell
    except ValueError:
        return cell
