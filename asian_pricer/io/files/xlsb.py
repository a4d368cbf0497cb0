"""A binary workbook. calamine reads its values; its records, as [MS-XLSB] numbers them, tell what that drops."""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from typing import Any

from asian_pricer.core.limits import check_memory
from asian_pricer.io.files.sheets import MOST_COLUMNS, Merge, Sheet, apply_number_format, build_grid

_ROW, _ERRORS, _VALUES, _SHEET, _MERGE = 0, (3, 11), range(2, 12), 156, 176
_HIDDEN_BIT = 0x10


def read_xlsb(file: str, data: bytes, archive: zipfile.ZipFile) -> Iterator[Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    links = re.findall(r"<Relationship [^>]*>", archive.read("xl/_rels/workbook.bin.rels").decode())
    parts = {
        attributes["Id"]: attributes["Target"]
        for link in links
        if (attributes := dict(re.findall(r'(\w+)="([^"]*)"', link)))
    }
    listed = [body for kind, body in _records(archive.read("xl/workbook.bin")) if kind == _SHEET]
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for index, (about, body) in enumerate(zip(workbook.sheets_metadata, listed, strict=True)):
        part = parts[body[12 : 12 + 2 * int.from_bytes(body[8:12], "little")].decode("utf-16-le")]
        if "worksheets/" not in part:
            continue
        hidden, errors, merges = _marks(archive.read(f"xl/{part.removeprefix('/xl/')}"))
        values: list[list[Any]] = workbook.get_sheet_by_index(index).to_python(skip_empty_area=False)
        rows = {
            position: [apply_number_format(cell, "d") for cell in row[: MOST_COLUMNS + 1]]
            for position, row in enumerate(values, start=1)
        }
        for number, column in errors:
            if column < len(rows.get(number, ())):
                rows[number][column] = "#ERROR"
        visible = about.visible == SheetVisibleEnum.Visible
        yield Sheet(file, about.name, build_grid(rows.items(), merges), hidden=hidden, visible=visible)


def _marks(data: bytes) -> tuple[set[int], list[tuple[int, int]], list[Merge]]:
    """Return a sheet's hidden rows, its cells that hold errors, and its merged cells."""
    hidden, errors, merges = set(), [], []
    number = height = width = 0
    for kind, body in _records(data):
        first = int.from_bytes(body[:4], "little")
        if kind == _ROW:
            number = first + 1
            if body[11] & _HIDDEN_BIT:
                hidden.add(number)
        elif kind in _VALUES:
            height, width = max(height, number), max(width, first + 1)
            if kind in _ERRORS:
                errors.append((number, first))
        elif kind == _MERGE:
            top, bottom, column = struct.unpack_from("<3I", body)
            merges.append((top + 1, bottom + 1, column))
    check_memory(8 * height * width, "body")  # calamine fills the whole rectangle
    return hidden, errors, merges


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the type and the body of each binary record."""
    position = 0

    def number() -> int:
        nonlocal position
        value = 0
        for shift in (0, 7, 14, 21):
            byte, position = data[position], position + 1
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return value

    while position < len(data):
        kind, size = number(), number()
        yield kind, data[position : position + size]
        position += size
