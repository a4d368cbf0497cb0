"""Any form of book, told by its content."""

from typing import Any

from asian_pricer.books.book import Book, BookRequest, FileOptions, Line
from asian_pricer.books.sheets import read_sheet
from asian_pricer.books.table import book_from_sheet
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.schema.fields import Strict
from asian_pricer.schema.json_input import load_json
from asian_pricer.schema.request import Greeks
from asian_pricer.schema.validation import parse


class _Wanted(Strict):
    greeks: Greeks


def is_json(data: bytes) -> bool:
    return not data or data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] == b"{"


def read_book(data: bytes, options: FileOptions) -> Book:
    if is_json(data):
        return book_from_json(load_json(data, book=True), options)
    if data.startswith(b"--") and b"Content-Disposition" in data[:400]:
        raise InvalidRequestError(
            "body", "this is a form upload; send the file itself, as with curl --data-binary @FILE"
        )
    book = book_from_sheet(read_sheet(data, options), options)
    if options.greeks:
        names = [name.strip() for name in options.greeks.split(",")]
        book.defaults = parse(_Wanted, {"greeks": "all" if names == ["all"] else names}).model_dump()
    return book


def forbid_file_options(options: FileOptions) -> None:
    if given := sorted(options.model_dump(exclude_none=True)):
        raise InvalidRequestError(given[0], "this option is for a CSV or xlsx file; remove it")


def book_from_json(data: Any, options: FileOptions) -> Book:
    forbid_file_options(options)
    request = parse(BookRequest, data)
    defaults = request.model_dump(exclude={"trades"}, exclude_none=True)
    return Book([_line(order, trade) for order, trade in enumerate(request.trades, start=1)], defaults)


def _line(order: int, trade: Any) -> Line:
    if not isinstance(trade, dict):
        return {"id": order, "request": {}, "errors": [(f"trades.{order - 1}", "give an object with an option")]}
    given = trade.pop("id", None)
    if isinstance(given, str):
        return {"id": given.encode(errors="replace").decode(), "request": trade}
    if given is None or type(given) is int:
        return {"id": order if given is None else given, "request": trade}
    return {"id": order, "request": trade, "errors": [("id", "give text or a whole number")]}
