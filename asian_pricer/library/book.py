"""A book from paths, dicts or data frames."""

from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import narwhals
from pydantic import BaseModel, PrivateAttr

from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError, PricerError
from asian_pricer.io.reading import read_book
from asian_pricer.io.tables.frames import library_of, sheet_of_frame, sheet_of_records
from asian_pricer.io.tabular import result_rows
from asian_pricer.library.trade import AnyGreeks, AnyMethod, listed
from asian_pricer.portfolio import pricing
from asian_pricer.portfolio.book import FileOptions, Shifts, Source
from asian_pricer.schema.book_reply import BookReply
from asian_pricer.schema.method import Method
from asian_pricer.schema.validation import parse

FrameLibrary = Literal["pandas", "polars"]


class BookResult(BookReply):
    """The reply of POST /v1/book."""

    _library: str | None = PrivateAttr(None)

    def to_frame(self, library: FrameLibrary | None = None) -> Any:
        """A row a trade. By default in the library that the trades came in, or else whichever is installed."""
        chosen: Any = library or self._library or next(filter(find_spec, ("pandas", "polars")), None)
        if chosen is None or not find_spec(chosen):
            raise PricerError(f"to_frame needs {chosen or 'pandas or polars'}; install it")
        header, *rows = result_rows(self.model_dump(mode="json", exclude_none=True))
        columns = {name: _of_one_type(cells) for name, cells in zip(header, zip(*rows, strict=True), strict=True)}
        return narwhals.from_dict(columns, backend=chosen).to_native()


def _of_one_type(cells: Sequence[Any]) -> list[Any]:
    kinds = {*map(type, cells)} - {type(None)}
    as_one = float if kinds <= {int, float} else str
    return [cell if cell is None or len(kinds) == 1 else as_one(cell) for cell in cells]


def price_book(
    trades: object,
    market: object = None,
    *,
    previous: object = None,
    method: AnyMethod = None,
    greeks: AnyGreeks = (),
    group_by: Iterable[str] | str = (),
    shifts: Mapping[str, Iterable[float]] | None = None,
    columns: Mapping[str, str] | str | None = None,
    **options: Any,
) -> BookResult:
    """Price a book, as POST /v1/book does. A trade that fails has an `error`, and `totals.failed` counts them.

    `trades`, `market` and `previous` each take a path, a pandas or Polars frame, dicts in the API's form or flat rows,
    or a list of these. `options` are the route's other ones, such as `valuation_date`, `rate` and `date_order`.
    """
    asked = listed(greeks)
    texts = {
        "greeks": asked if isinstance(asked, str) else ",".join(asked),
        "group_by": group_by if isinstance(group_by, str) else ",".join(group_by),
        "columns": ",".join(f"{one}:{other}" for one, other in columns.items())
        if isinstance(columns, Mapping)
        else columns,
    }
    settings = parse(FileOptions, options | {name: text for name, text in texts.items() if text})
    book = read_book(
        [*_sources(trades, "trades"), *_sources(market, "market")], settings, _sources(previous, "previous")
    )
    if method is not None:
        book.defaults["method"] = parse(Method, method).model_dump(exclude_none=True)
    if shifts is not None:
        book.shifts = parse(Shifts, {name: list(rungs) for name, rungs in shifts.items()}).model_dump()
    result = BookResult.model_validate(pricing.price_book(book, Budget()))
    result._library = library_of(trades)
    return result


def _sources(given: object, name: str) -> list[Source]:
    if given is None:
        return []
    if isinstance(given, str | PathLike):
        return [Source(Path(given).name, Path(given).read_bytes())]
    if library_of(given):
        return [Source(name, sheet_of_frame(name, given))]
    if hasattr(given, "to_frame") and hasattr(given, "index"):  # a pandas Series of fixings
        return _sources(given.to_frame(getattr(given, "name", None) or "price"), name)
    if isinstance(given, BaseModel):
        return [Source(name, given.model_dump(mode="json", exclude_unset=True))]
    if isinstance(given, Mapping):
        if name == "trades" and "trades" not in given and all(isinstance(own, list) for own in given.values()):
            return _sources([dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)], name)
        return [Source(name, {"trades": [dict(given)]} if "option" in given else dict(given))]
    if not isinstance(given, Iterable) or isinstance(given, bytes):
        raise InvalidRequestError(name, "give a path, a data frame or dicts")
    parts = list(given)
    if not all(isinstance(part, Mapping) for part in parts):
        return [source for part in parts for source in _sources(part, name)]
    if not parts or any("option" in part for part in parts):
        return [Source(name, {"trades": [*map(dict, parts)]})] if name == "trades" else []
    return [Source(name, sheet_of_records(name, parts))]
