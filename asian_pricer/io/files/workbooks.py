"""A workbook's sheets, with what its values alone do not tell: formats, errors, and hidden and merged cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.io.files.ods import read_ods
from asian_pricer.io.files.sheet_rows import Row
from asian_pricer.io.files.sheets import MOST_COLUMNS, Sheet, apply_number_format, build_grid
from asian_pricer.io.files.xlsb import read_xlsb

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LAST_SHEET_ROW = 1_048_576
_MOST_SHEETS = 100
_UNCOMPUTED_FORMULA = re.compile(rb"(?:</f>|<f [^>]{0,200}/>)(?:<v ?/>|<v></v>)?</c>")
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row (?=[^>]{0,300}hidden="(?:1|true)")[^>]{0,300}?\br="([0-9]+)"')
_MERGE = re.compile(rb'mergeCell ref="([A-Z]+)([0-9]+):[A-Z]+([0-9]+)"')


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def unpacked_size(data: bytes) -> int:
    """Return the size that the archive declares, past which zipfile never reads."""
    try:
        return sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
    except Exception:  # it is no archive, or it is rejected when it is read
        return len(data)


def read_workbook(file: str, data: bytes) -> list[Sheet]:
    try:
        if data.startswith(_OLE):
            sheets = _read_xls(file, data)
        else:
            archive = zipfile.ZipFile(io.BytesIO(data))
            names = archive.namelist()
            read = read_ods if "content.xml" in names else read_xlsb if "xl/workbook.bin" in names else _read_xlsx
            sheets = read(file, data, archive)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
            all_sheets = list(islice(sheets, _MOST_SHEETS + 1))
    except InvalidRequestError:
        raise
    except Exception as error:  # the readers let the errors of zip, XML and their own checks through as they are
        message = Message(
            "unreadable_file",
            "this is not an xlsx, xls, xlsb or ods workbook that can be read ({reason}); save it again as "
            ".xlsx or CSV, with no password",
            reason=type(error).__name__,
        )
        raise InvalidRequestError("body", message) from error
    if len(all_sheets) > _MOST_SHEETS:
        raise InvalidRequestError(
            "body", Message("over_limit", "the workbook has more than {limit} sheets; remove some", limit=_MOST_SHEETS)
        )
    return all_sheets


def _read_xlsx(file: str, data: bytes, archive: zipfile.ZipFile) -> Iterator[Sheet]:
    import openpyxl  # slow to import, and most requests never need it
    from openpyxl.utils import column_index_from_string

    with_formulas = None
    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        xml, struck = archive.read(sheet._worksheet_path), set[int]()
        rows = _cells(sheet, struck)
        if _UNCOMPUTED_FORMULA.search(xml):  # show such a cell as its formula: left blank, it would take a default
            with_formulas = with_formulas or openpyxl.load_workbook(io.BytesIO(data), read_only=True)
            rows = _or_formulas(_cells(sheet, struck, blank=None), _cells(with_formulas[sheet.title], set()))
        merges = [
            (int(a), int(b), column_index_from_string(letters.decode()) - 1) for letters, a, b in _MERGE.findall(xml)
        ]
        hidden, visible = set(map(int, _HIDDEN_ROW.findall(xml))), sheet.sheet_state == "visible"
        yield Sheet(file, sheet.title, build_grid(rows, merges), hidden=hidden, struck=struck, visible=visible)


def _cells(sheet: Any, struck: set[int], blank: str | None = "") -> Iterator[Row]:
    """Yield a sheet's rows, and add to `struck` those that are struck through."""

    def value(cell: Any) -> Any:
        if cell.value is None:
            return "" if cell.data_type == "str" else blank
        return apply_number_format(cell.value, cell.number_format) if cell.data_type in "nd" else cell.value

    sheet.reset_dimensions()  # some writers declare them wrongly
    for number, row in enumerate(islice(sheet.iter_rows(), _LAST_SHEET_ROW), start=1):
        if any(cell.value is not None and cell.font.strike for cell in row[:2]):
            struck.add(number)
        yield number, [*map(value, row[: MOST_COLUMNS + 1])]


def _or_formulas(values: Iterable[Row], formulas: Iterable[Row]) -> Iterator[Row]:
    """Yield the rows, with its formula in each cell that has no saved value."""
    for (number, cells), (_, written) in zip(values, formulas, strict=True):
        yield number, [str(formula) if cell is None else cell for cell, formula in zip(cells, written, strict=True)]


def _read_xls(file: str, data: bytes) -> Iterator[Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        number = xlrd.xldate_as_datetime(cell.value, book.datemode) if cell.ctype == xlrd.XL_CELL_DATE else cell.value
        return apply_number_format(number, book.format_map[book.xf_list[cell.xf_index].format_key].format_str or "d")

    for sheet in book.sheets():
        rows = ((index + 1, [*map(value, sheet.row(index))]) for index in range(sheet.nrows))
        merges = [(first + 1, end, column) for first, end, column, _ in sheet.merged_cells]
        hidden = {index + 1 for index, info in sheet.rowinfo_map.items() if info.hidden}
        yield Sheet(file, sheet.name, build_grid(rows, merges), hidden=hidden, visible=not sheet.visibility)
