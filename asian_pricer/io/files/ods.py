"""An OpenDocument spreadsheet. The libraries that read its values drop its errors, percentages and hidden rows."""

import zipfile
from collections.abc import Iterator
from datetime import datetime
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from asian_pricer.core.limits import limits
from asian_pricer.io.files.sheet_rows import Row
from asian_pricer.io.files.sheets import MOST_COLUMNS, Merge, Percent, Sheet, apply_number_format, build_grid

_TABLE, _OFFICE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office", "text", "style")
)
_MOST_REPEATED_CELLS = 10**6


def read_ods(file: str, _: bytes, archive: zipfile.ZipFile) -> Iterator[Sheet]:
    rows: list[Row] = []
    merges: list[Merge] = []
    hidden, number, repeated = set[int](), 1, 0
    hiding_styles = set[str | None]()
    for _event, element in iterparse(archive.open("content.xml")):
        if element.tag == f"{_TABLE}table-row":
            cells, count = _cells(element, number, merges), int(element.get(f"{_TABLE}number-rows-repeated", 1))
            if (repeated := repeated + len(cells) * (count - 1)) > _MOST_REPEATED_CELLS + limits().max_trades:
                raise OverflowError
            for row_number in range(number, number + count) if cells else ():
                rows.append((row_number, cells))
                if element.get(f"{_TABLE}visibility", "visible") != "visible":
                    hidden.add(row_number)
            number += count
            element.clear()
        elif element.tag == f"{_STYLE}style" and any(part.get(f"{_TABLE}display") == "false" for part in element):
            hiding_styles.add(element.get(f"{_STYLE}name"))
        elif element.tag == f"{_TABLE}table":
            visible = element.get(f"{_TABLE}style-name", "") not in hiding_styles
            yield Sheet(
                file, element.get(f"{_TABLE}name", ""), build_grid(rows, merges), hidden=hidden, visible=visible
            )
            rows, merges, hidden, number = [], [], set(), 1


def _cells(row: Element, number: int, merges: list[Merge]) -> list[Any]:
    """Return the cells of a row, and note its merged ones."""
    cells: list[Any] = []
    for cell in row:
        if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
            merges.append((number, number + height - 1, len(cells)))
        cells += [_value(cell)] * min(
            int(cell.get(f"{_TABLE}number-columns-repeated", 1)), MOST_COLUMNS + 1 - len(cells)
        )
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _value(cell: Element) -> Any:
    """Return a cell's value, by the type that the file gives it."""
    kind = cell.get(f"{_OFFICE}value-type")
    text = "\n".join("".join(line.itertext()) for line in cell.findall(f"{_TEXT}p"))
    if text.startswith(("#", "Err:")):
        return text
    if kind in ("float", "currency", "percentage"):
        number = float(cell.get(f"{_OFFICE}value", ""))
        return Percent(number) if kind == "percentage" else apply_number_format(number, '"%"' * text.endswith("%"))
    if kind == "date":
        shows_no_day = len(text.replace("-", " ").replace("/", " ").split()) == 2
        return apply_number_format(
            datetime.fromisoformat(cell.get(f"{_OFFICE}date-value", "")), "my" if shows_no_day else "d"
        )
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value") == "true"
    return text or ("=" if kind is None and not len(cell) and cell.get(f"{_TABLE}formula") else "")
