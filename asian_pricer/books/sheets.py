"""A CSV or xlsx file as rows of cells."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import charset_normalizer

from asian_pricer.books.book import FileOptions
from asian_pricer.books.columns import HEADER_SEARCH_ROWS, recognised
from asian_pricer.common.errors import InvalidRequestError, TooLargeError
from asian_pricer.common.limits import limits
from asian_pricer.schema.validation import printable

Row = tuple[int, list[Any]]  # with its number, counted as a spreadsheet does
MOST_COLUMNS = 256
_LAST_SHEET_ROW = 1_048_576
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "cp936", "cp949", "cp950"]
_UNCOMPUTED_FORMULA = re.compile(rb"(?:</f>|<f [^>]{0,200}/>)(?:<v ?/>|<v></v>)?</c>")


class Percent(float):
    """A number that its spreadsheet cell shows as a percentage."""


@dataclass
class Sheet:
    rows: list[Row]  # those that hold anything
    delimiter: str = ""
    warnings: list[str] = field(default_factory=list)


def read_sheet(data: bytes, options: FileOptions) -> Sheet:
    if data.startswith(b"PK\x03\x04"):
        return _read_workbook(data, options.sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidRequestError(
            "body", "this is an old .xls or a password-protected workbook; save it as plain .xlsx or CSV"
        )
    if options.sheet is not None:
        raise InvalidRequestError("sheet", "a CSV file has no sheets; remove this")
    text, notes = _decode(data, options.encoding)
    delimiter = max(",;\t|", key=lambda candidate: _header_score(_split(text[:65536], candidate, strict=False)))
    return Sheet(_filled(_split(text, delimiter, strict=True)), delimiter, notes)


def _decode(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not marked and data[:200].count(0) > len(data[:200]) // 4:
        marked = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        return data.decode(marked or encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a\0"), []
    except (LookupError, ValueError):
        if marked or encoding:
            message = (
                f"the file cannot be read as {printable(marked or encoding)}; save it as UTF-8, or name its encoding"
            )
            raise InvalidRequestError("encoding", message) from None
    mended = data.decode(errors="replace")
    damaged, accented = mended.count("\ufffd"), len(mended) - len(mended.encode("ascii", "ignore"))
    if 4 * damaged <= accented:
        return mended, ["Some bytes of this UTF-8 file are damaged, and were read as \ufffd."]
    # Only names and notes can differ between code pages; the numbers are ASCII in all of them.
    sample = b"\n".join(islice((line for line in data.splitlines() if not line.isascii()), 500))
    matches = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES)
    best = matches.best()
    western = best is None or any("cp1252" in m.could_be_from_charset and m.chaos <= best.chaos + 0.05 for m in matches)
    name = "cp1252" if western or best is None else best.encoding
    note = f"The file is not UTF-8, and was read as {name}. If its text looks wrong, set encoding."
    return data.decode(name, errors="replace"), [note]


def _split(text: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    number = 0
    try:
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict)
        for number, cells in enumerate(reader, start=1):
            yield number, cells
    except csv.Error as error:
        # An unclosed quote swallows every later row, so no part of such a file can be trusted.
        if strict and "expected after" in str(error):
            yield from islice(_split(text, delimiter, strict=False), number, None)
        elif strict:
            raise InvalidRequestError("body", f"row {number + 1} is not CSV ({error}); close its quotes") from None


def _header_score(rows: Iterable[Row]) -> int:
    return max((recognised(cells) for _, cells in islice(rows, HEADER_SEARCH_ROWS)), default=0)


def _filled(rows: Iterable[Row]) -> list[Row]:
    most = limits().max_trades
    trimmed = ((number, [cell.strip() if isinstance(cell, str) else cell for cell in cells]) for number, cells in rows)
    kept = list(islice((row for row in trimmed if row[1].count("") < len(row[1])), most + HEADER_SEARCH_ROWS + 1))
    if len(kept) > most + HEADER_SEARCH_ROWS:
        raise InvalidRequestError("body", f"the file has more than {most:,} trades; split it")
    return kept


def _read_workbook(data: bytes, name: str | None) -> Sheet:
    import openpyxl  # slow to import, and most requests never need it

    try:
        uncomputed = _inspect(data)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
            workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _choose_sheet(workbook, name)
            rows = _cells(sheet)
            if uncomputed:  # show such a cell as its formula: left blank, it would silently take a default
                formulas = _cells(
                    openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title], blank_text=False
                )
                rows = _with_formulas(_cells(sheet, blank_text=False), formulas)
            return Sheet(_filled(rows))
    except InvalidRequestError:
        raise
    except Exception as error:  # openpyxl lets the errors of zip, XML and its own checks through as they are
        message = (
            f"this is not an xlsx workbook that can be read ({type(error).__name__}); save it again as .xlsx or CSV"
        )
        raise InvalidRequestError("body", message) from error


def _inspect(data: bytes) -> bool:
    """Whether any formula lacks its value. Sizes are checked first; zipfile never reads past a declared one."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > (
            most_unpacked := limits().max_unpacked_bytes
        ):
            raise TooLargeError(
                "body",
                f"the workbook unpacks to {size:,} bytes, and the limit is {most_unpacked:,}; split it, or use CSV",
            )
        sheets = (member for member in archive.infolist() if "worksheets/" in member.filename)
        return any(_UNCOMPUTED_FORMULA.search(archive.open(member).read(member.file_size)) for member in sheets)


def _choose_sheet(workbook: Any, name: str | None) -> Any:
    titles = ", ".join(printable(sheet.title) for sheet in workbook.worksheets[:20])
    if name is not None:
        if name not in workbook.sheetnames:
            raise InvalidRequestError("sheet", f"there is no such sheet; use one of {titles}")
        return workbook[name]
    books = [sheet for sheet in workbook.worksheets[:100] if _header_score(_cells(sheet)) >= 4]
    if len(books) > 1:
        raise InvalidRequestError("sheet", f"more than one sheet holds trades; set sheet to one of {titles}")
    return (books or workbook.worksheets)[0]


def _cells(sheet: Any, *, blank_text: bool = True) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers declare them wrongly
    for number, row in enumerate(islice(sheet.iter_rows(), _LAST_SHEET_ROW), start=1):
        yield number, [_value(cell, blank_text=blank_text) for cell in row[: MOST_COLUMNS + 1]]


def _value(cell: Any, *, blank_text: bool) -> Any:
    value = cell.value
    if value is None:
        return "" if blank_text or cell.data_type == "str" else None
    return Percent(value) if cell.data_type == "n" and "%" in cell.number_format else value


def _with_formulas(values: Iterable[Row], formulas: Iterable[Row]) -> Iterator[Row]:
    for (number, cells), (_, written) in zip(values, formulas, strict=True):
        yield (
            number,
            [(str(formula or "") if cell is None else cell) for cell, formula in zip(cells, written, strict=True)],
        )
