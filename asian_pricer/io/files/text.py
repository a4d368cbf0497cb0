"""A CSV file as a sheet."""

import codecs
import csv
import io
from collections.abc import Callable, Iterator
from itertools import islice

import charset_normalizer

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.io.files.sheet_rows import Row
from asian_pricer.io.files.sheets import HEADER_SEARCH_ROWS, Sheet, build_grid
from asian_pricer.schema.validation import printable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "cp936", "cp949", "cp950"]


def read_text(file: str, data: bytes, encoding: str | None, count_known: Callable[[list[str]], int]) -> Sheet:
    text, notes = _decode(data, encoding)

    def fit(delimiter: str) -> tuple[int, int]:
        rows = [
            cells for _, cells in islice(_split(text[:65536], delimiter, strict=False), HEADER_SEARCH_ROWS) if cells
        ]
        return max(map(count_known, rows), default=0), min(map(len, rows[-2:] + rows[:1]), default=0)

    delimiter = max(",;\t|", key=fit)
    return Sheet(file, "", build_grid(_split(text, delimiter, strict=True), all_text=True), delimiter, notes)


def _decode(data: bytes, encoding: str | None) -> tuple[str, list[Message]]:
    """Return a file's text, and a warning if its encoding had to be guessed."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not marked and data[:200].count(0) > len(data[:200]) // 4:
        marked = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text = data.decode(marked or encoding or "utf-8").lstrip("\ufeff").rstrip("\x1a\0")
        if encoding:
            text.encode()  # some codecs, such as utf-7, let half of a surrogate pair through
        return text, []
    except (LookupError, ValueError):
        if marked or encoding:
            message = Message(
                "unreadable_file",
                "the file cannot be read as {encoding}; save it as UTF-8, or name its encoding",
                encoding=printable(marked or encoding),
            )
            raise InvalidRequestError("encoding", message) from None
    mended = data.decode(errors="replace")
    damaged, accented = mended.count("\ufffd"), len(mended) - len(mended.encode("ascii", "ignore"))
    if 4 * damaged <= accented:
        return mended, [Message("assumed_notation", "Some bytes of this UTF-8 file are damaged, and were read as �.")]
    # Only names and notes can differ between code pages; the numbers are ASCII in all of them.
    sample = b"\n".join(islice((line for line in data.splitlines() if not line.isascii()), 500))
    matches = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES)
    best = matches.best()
    western = best is None or any("cp1252" in m.could_be_from_charset and m.chaos <= best.chaos + 0.05 for m in matches)
    name = "cp1252" if western or best is None else best.encoding
    note = Message(
        "assumed_notation",
        "The file is not UTF-8, and was read as {name}. If its text looks wrong, set encoding.",
        name=name,
    )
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
            yield from _split_loosely(text, delimiter, number)
        elif strict:
            raise _quote_error(number + 1, error) from None


def _split_loosely(text: str, delimiter: str, done: int) -> Iterator[Row]:
    """Read on past text that follows a closing quote, unless a stray quote has joined several rows into one cell."""
    number = done
    try:
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        for number, cells in islice(enumerate(reader, start=1), done, None):
            if any("\n" in cell.replace("\r", "\n") and cell.count(delimiter) > 1 for cell in cells):
                raise _quote_error(number, "a quote runs on into the next row")
            yield number, cells
    except csv.Error as error:
        raise _quote_error(number + 1, error) from None


def _quote_error(number: int, reason: object) -> InvalidRequestError:
    return InvalidRequestError(
        "body",
        Message(
            "unreadable_file", "row {number} is not CSV ({reason}); close its quotes", number=number, reason=reason
        ),
    )
