"""A book's reply as a workbook that can be forwarded as it is."""

import io
import re
from collections.abc import Iterable
from datetime import date
from typing import Any

from asian_pricer.io.result_columns import ResultColumns
from asian_pricer.io.tables.columns import COLUMNS
from asian_pricer.io.tabular import book_level_greeks, reading_rows, report_tables
from asian_pricer.portfolio.driver import PricedBook
from asian_pricer.schema.request import GREEKS

_MONEY, _FINE, _COUNT = "#,##0.00;[Red]-#,##0.00", "#,##0.000000;[Red]-#,##0.000000", "0"
_FORMATS = {"price": _FINE, "value": _MONEY, "std_error": "0.0E+00", "error_estimate": "0.0E+00"}
_FORMATS |= dict.fromkeys(GREEKS, _FINE) | {name: "0.00%" for name, spec in COLUMNS.items() if spec.kind == "ratio"}
_UNITS = (
    "Prices and values are in the currency of the strikes. In results, a price or a Greek is per unit, and a value is "
    "for the position. Its Greeks are plain derivatives: vega and rho per 1.00, and theta per year."
)
_DAY = re.compile(r"(?:19|2[0-9])[0-9]{2}-[0-9]{2}-[0-9]{2}")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_MOST_DIGITS = 10**11  # Excel rounds longer whole numbers, or shows them as powers of ten


def write_report(book: PricedBook) -> bytes:
    import xlsxwriter  # slow to import, and most requests never need it

    output, reply = io.BytesIO(), book.summary
    with xlsxwriter.Workbook(output, {"in_memory": True}) as workbook:
        pages, totals = _SheetWriter(workbook), reply["totals"]
        pages.add("results", ResultColumns(book, book_warnings=True).rows())
        lines = [[name, figure] for name, figure in totals.items() if not isinstance(figure, dict)]
        lines += [
            *map(list, book_level_greeks(totals).items()),
            *(["warning", warning] for warning in reply["warnings"]),
        ]
        pages.add("totals", [*lines, ["units", _UNITS], *map(list, reply.get("versions", {}).items())], headed=False)
        for title, rows in report_tables(reply).items():
            sheet = pages.add(title, rows)
            if title == "ladder":
                scale = {
                    "type": "3_color_scale",
                    "min_color": "#F4B6B6",
                    "mid_color": "#FFFFFF",
                    "max_color": "#B5DFC8",
                }
                sheet.conditional_format(1, 1, len(rows) - 1, len(rows[0]) - 1, scale)
        if "reading" in reply:
            pages.add("reading", reading_rows(reply["reading"]))
    return output.getvalue()


class _SheetWriter:
    def __init__(self, workbook: Any) -> None:
        self._workbook = workbook
        self._heading = workbook.add_format({"bold": True, "bg_color": "#EAF0FD", "bottom": 1})
        self._prose = workbook.add_format({"text_wrap": True, "valign": "top"})
        codes = {*_FORMATS.values(), _COUNT, "General", "yyyy-mm-dd"}
        self._formats = {code: workbook.add_format({"num_format": code}) for code in codes}

    def add(self, title: str, rows: Iterable[list[Any]], *, headed: bool = True) -> Any:
        sheet, widths = self._workbook.add_worksheet(title), dict[int, int]()
        names: list[str] = []
        for number, row in enumerate(rows):
            if not number:
                names = [str(name).removesuffix(" (as read)") for name in row]
            for index, cell in enumerate(row):
                if cell is None or cell == "":
                    continue
                if number < 200:
                    widths[index] = max(widths.get(index, 8), len(cell) if isinstance(cell, str) else 13)
                if headed and not number:
                    sheet.write_string(number, index, _NOT_IN_XML.sub("\ufffd", cell), self._heading)
                else:
                    self._write(sheet, number, index, cell, names[index] if title == "results" else None)
        for index, width in widths.items():
            sheet.set_column(index, index, min(width + 3, 40 if title == "results" else 100))
        if headed:
            sheet.freeze_panes(1, 1)
        if title == "results":
            sheet.autofilter(0, 0, number, len(names) - 1)
        return sheet

    def _write(self, sheet: Any, row: int, index: int, cell: Any, name: str | None) -> None:
        if isinstance(cell, bool):
            sheet.write_boolean(row, index, cell)
        elif isinstance(cell, float) or (isinstance(cell, int) and abs(cell) < _MOST_DIGITS):
            usual = "General" if name or isinstance(cell, int) else _MONEY
            sheet.write_number(row, index, cell, self._formats[_FORMATS.get((name or "").split(" ")[0], usual)])
        elif name in COLUMNS and COLUMNS[name].kind == "time" and (day := _day(cell)):
            sheet.write_datetime(row, index, day, self._formats["yyyy-mm-dd"])
        else:  # never a formula or a link
            text = _NOT_IN_XML.sub("\ufffd", str(cell))
            sheet.write_string(row, index, text, self._prose if name is None and len(text) > 100 else None)


def _day(cell: Any) -> date | None:
    try:
        return date.fromisoformat(cell) if _DAY.fullmatch(str(cell)) else None
    except ValueError:
        return None
