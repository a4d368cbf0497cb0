"""Writes cells, tables and charts to a worksheet, in one style. Text is never taken as a formula or a link."""

import re
from collections.abc import Sequence
from datetime import date
from typing import Any

from asian_pricer.io.results.report.summary import Table

MONEY, WHOLE = "#,##0.00;[Red]-#,##0.00", "#,##0;[Red]-#,##0;0"
FINE, SIGNED, DAY = "#,##0.000000;[Red]-#,##0.000000", "+#,##0;[Red]-#,##0;0", "yyyy-mm-dd"
BLUE, GREEN, RED, GREY = "#1F5FD6", "#11897A", "#C22F2F", "#626B7E"
HEADING: dict[str, Any] = {"bold": True, "bg_color": "#EAF0FD", "bottom": 1}
PROSE: dict[str, Any] = {"text_wrap": True, "valign": "top"}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_MOST_DIGITS = 10**11  # Excel rounds longer whole numbers, or shows them as powers of ten
_A4, _MOST_LINES = 9, 27


class Sheet:
    def __init__(self, workbook: Any, name: str, title: str, *, landscape: bool = False) -> None:
        """The sheet prints one page wide, with `title` in its footer."""
        self._workbook, self.name, self.cells = workbook, name, workbook.add_worksheet(name)
        self._formats: dict[tuple[Any, ...], Any] = {}
        self.cells.set_paper(_A4)
        self.cells.set_margins(0.5, 0.5, 0.6, 0.7)
        self.cells.fit_to_pages(1, 0)
        self.cells.set_footer(f"&L&8{title}&C&8&A&R&8Page &P of &N")
        if landscape:
            self.cells.set_landscape()

    def style(self, **properties: Any) -> Any:
        """Return the workbook's format with these properties, which is made only once."""
        if (key := tuple(properties.items())) not in self._formats:
            self._formats[key] = self._workbook.add_format(properties)
        return self._formats[key]

    def write(self, row: int, column: int, cell: Any, number_format: str = WHOLE, **style: Any) -> None:
        if isinstance(cell, float) or (type(cell) is int and abs(cell) < _MOST_DIGITS):
            self.cells.write_number(row, column, cell, self.style(num_format=number_format, **style))
        elif cell is None or cell == "":
            self.cells.write_blank(row, column, None, self.style(**style) if style else None)
        elif isinstance(cell, bool):
            self.cells.write_boolean(row, column, cell)
        elif isinstance(cell, date):
            self.cells.write_datetime(row, column, cell, self.style(num_format=DAY, **({"align": "left"} | style)))
        else:
            self.cells.write_string(row, column, _NOT_IN_XML.sub("\ufffd", str(cell)), self.style(**style))

    def write_prose(self, row: int, columns: int, text: str, characters: int, **style: Any) -> None:
        """Write across so many columns, which hold so many characters a line."""
        self.cells.merge_range(row, 0, row, columns - 1, None, self.style(**PROSE, **style))
        self.write(row, 0, text, **PROSE, **style)
        self.make_room(row, 1 + len(text) // characters)

    def make_room(self, row: int, lines: int) -> None:
        """Set a row's height for so many lines.

        Not every program fits a row to its text by itself.
        """
        self.cells.set_row(row, 15 * min(lines, _MOST_LINES))

    def write_header(self, row: int, column: int, names: Sequence[str], texts: int = 1) -> None:
        """Write a row of headings.

        The first so many columns hold text, and the others numbers.
        """
        for offset, name in enumerate(names):
            self.write(
                row, column + offset, name, **HEADING, text_wrap=True, align="left" if offset < texts else "right"
            )

    def write_table(self, row: int, column: int, table: Table, formats: Sequence[str] = ("General", WHOLE)) -> int:
        """Return the row after the table. `formats` are by column, and the last serves for the rest."""
        for offset, cells in enumerate(table):
            if not offset:
                self.write_header(row, column, cells)
            for index, cell in enumerate(cells if offset else ()):
                style = {} if index else {"align": "left"}
                self.write(row + offset, column + index, cell, formats[min(index, len(formats) - 1)], **style)
        return row + len(table)

    def chart(
        self,
        title: str,
        kind: str,
        corner: tuple[int, int],
        table: Table,
        colours: Sequence[str] = (BLUE,),
        first_series: int = 1,
        labels_as: str = "General",
    ) -> Any:
        """Return a chart of a table that is on this sheet at `corner`, with a series for each colour.

        `kind` is `column`, `column stacked` or `scatter straight`. The labels are in the table's first column.
        """
        name, _, subtype = kind.partition(" ")
        chart, (top, left) = self._workbook.add_chart({"type": name, "subtype": subtype or None}), corner
        for offset, colour in enumerate(colours[: len(table[0]) - 1], first_series):
            ranges = ([self.name, top + 1, column, top + len(table) - 1, column] for column in (left, left + offset))
            look = (
                {"line": {"color": colour, "width": 2}} if name == "scatter" else {"fill": {"color": colour}, "gap": 40}
            )
            chart.add_series(
                {
                    "name": [self.name, top, left + offset],
                    **dict(zip(("categories", "values"), ranges, strict=True)),
                    **look,
                }
            )
        font = {"size": 8, "color": GREY}
        labels = {"label_position": "low", "num_font": font, "text_axis": True, "num_format": labels_as}
        figures = {
            "num_font": font,
            "num_format": "#,##0",
            "label_position": "low",
            "line": {"none": True},
            "major_gridlines": {"visible": True, "line": {"color": "#E1E4EA"}},
        }
        chart.set_x_axis(labels)
        chart.set_y_axis(figures)
        chart.set_title({"name": title, "name_font": {"size": 10, "bold": True}})
        chart.set_legend({"position": "bottom", "font": font} if len(chart.series) > 1 else {"none": True})
        chart.set_chartarea({"border": {"color": "#E1E4EA"}})
        return chart

    def insert_chart(self, chart: Any, row: int, column: int, size: tuple[int, int]) -> None:
        """Put a chart on the sheet.

        `size` is in pixels. A row has 20.
        """
        chart.set_size({"width": size[0], "height": size[1]})
        self.cells.insert_chart(row, column, chart)
