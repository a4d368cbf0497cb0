"""A book from paths, dicts or data frames."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, cast

import narwhals
from pydantic import BaseModel, PrivateAttr, TypeAdapter, model_serializer

from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError, PricerError
from asian_pricer.core.limits import without_trade_limit
from asian_pricer.core.messages import Message
from asian_pricer.io.files.frames import library_of, sheet_of_arrays, sheet_of_frame, sheet_of_records
from asian_pricer.io.files.sheets import InputFile
from asian_pricer.io.reading import read_book
from asian_pricer.io.results.arrow_tables import wide_table
from asian_pricer.io.results.json_reply import priced_book_of, result_texts
from asian_pricer.library.trade_functions import AnyGreeks, AnyMethod, as_list
from asian_pricer.portfolio import driver
from asian_pricer.portfolio.driver import PricedBook
from asian_pricer.schema.book_reply import BookReply, FailedTrade, PricedTrade
from asian_pricer.schema.book_request import FileOptions, Shifts
from asian_pricer.schema.method import Method
from asian_pricer.schema.validation import parse

FrameLibrary = Literal["pandas", "polars", "pyarrow"]
_RESULTS = TypeAdapter(list[PricedTrade | FailedTrade])


class BookResult(BookReply):
    """The reply of POST /v1/book. The objects of `results` are made when they are first read."""

    _library: str | None = PrivateAttr(None)
    _book: PricedBook | None = PrivateAttr(None)

    def to_frame(self, library: FrameLibrary | None = None) -> Any:
        """Return the results as a table, with a row for each trade and the columns of the CSV reply.

        Args:
            library: By default, the library that the trades came in, or else whichever of pandas and Polars is there.

        Returns:
            The table. Prices and Greeks are per unit, and values are for the position.

        Raises:
            PricerError: The library is not installed.

        Example:
            >>> import asian_pricer
            >>> trades = {"id": ["A"], "type": ["call"], "strike": [100], "expiry": [1], "fixings": [12]}
            >>> book = asian_pricer.price_book(trades, {"spot": 100, "rate": 0.05, "volatility": 0.3})
            >>> book.to_frame("pyarrow")["id"].to_pylist()
            ['A']
        """
        chosen = library or self._library or next(filter(find_spec, ("pandas", "polars")), None)
        if chosen is None or not find_spec(chosen):
            raise PricerError(f"to_frame needs {chosen or 'pandas or polars'}; install it")
        table = wide_table(self._book or priced_book_of(self.model_dump(mode="json", exclude_none=True)))
        return narwhals.from_arrow(table, backend=cast("Any", chosen)).to_native()

    def _with_results(self) -> Self:
        if "results" not in self.__dict__ and self._book:
            results = _RESULTS.validate_json(b"[%b]" % b",".join(result_texts(self._book)))
            object.__setattr__(self, "__dict__", {"results": results} | self.__dict__)
        return self

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            return self._with_results().__dict__[name] if name == "results" else super().__getattr__(name)

    @model_serializer(mode="wrap")
    def _serialize(self, handler):  # type: ignore[no-untyped-def]  # a return type would replace the model's schema
        return handler(self._with_results())

    def __iter__(self) -> Any:
        return BookReply.__iter__(self._with_results())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BookResult) and dict(self) == dict(other)

    __hash__ = None  # type: ignore[assignment]


def price_book(
    trades: object,
    market: object = None,
    *,
    previous: object = None,
    history: object = None,
    scenarios: object = None,
    method: AnyMethod = None,
    greeks: AnyGreeks = (),
    group_by: Iterable[str] | str = (),
    shifts: Mapping[str, Iterable[float]] | None = None,
    columns: Mapping[str, str] | str | None = None,
    mapping: str | PathLike[str] | None = None,
    **options: Any,
) -> BookResult:
    """Price a book of trades, as POST /v1/book does, but with no limit on its size or time.

    Args:
        trades: A path; a pandas, Polars or Arrow table; a dict of arrays; dicts in the API's form; or a list of these.
        market: The curves, fixings and rates, in any of the same forms. Rows that hold their own prices need none.
        previous: An earlier market in any of those forms, for the P&L explain.
        history: Past prices in any of those forms, for value at risk. The options `confidence`, `es_confidence`,
            `window` and `absolute` go with it.
        scenarios: Stress scenarios, such as [{"name": "glut", "price": {"WTI": -0.2}}], or a table of them.
        method: How to price it, such as {"name": "monte_carlo"}. By default, the fastest way to the true price.
        greeks: A list of names such as ["delta"], or "all". Vega and rho are per 1.00, and theta is per year.
        group_by: The columns or tags to total by.
        shifts: A ladder, such as {"price": [-0.1, 0.1]}. Prices move in proportion, and volatilities by adding.
        columns: What headers mean, such as {"Barrels": "quantity"}.
        mapping: The path of a TOML file with a desk's headers, spellings and options.
        **options: The route's other options, such as `valuation_date`, `rate`, `hedger` and `strict`.

    Returns:
        The results and totals. A trade that fails has an `error`, and `totals.failed` counts those.

    Raises:
        InvalidRequestError: A file or an option cannot be read. A single bad trade raises nothing.

    Example:
        >>> import asian_pricer
        >>> trades = {"type": ["call", "put"], "strike": [100, 95], "expiry": [1, 1], "fixings": [12, 12]}
        >>> book = asian_pricer.price_book(trades, {"spot": 100, "rate": 0.05, "volatility": 0.3})
        >>> book.totals.priced, round(book.results[0].price, 4)
        (2, 8.4743)
    """
    asked = as_list(greeks)
    texts = {
        "greeks": ",".join(map(str, asked)) if isinstance(asked, list) else str(asked),
        "group_by": group_by if isinstance(group_by, str) else ",".join(group_by),
        "columns": ",".join(f"{one}:{other}" for one, other in columns.items())
        if isinstance(columns, Mapping)
        else columns,
        "mapping": mapping and Path(mapping).read_text("utf-8", errors="replace"),
    }
    risk = options.pop("risk", None) or {}  # as a JSON book gives its settings
    settings = parse(FileOptions, {**risk, **options} | {name: text for name, text in texts.items() if text})
    with without_trade_limit():
        files = [
            *_as_input_files(trades, "trades"),
            *(file._replace(is_market=True) for file in _as_input_files(market, "market")),
        ]
        if isinstance(scenarios, list | tuple) and all(
            isinstance(part, Mapping) and "name" in part for part in scenarios
        ):
            scenarios = {"scenarios": [*scenarios]}
        more = {"previous": previous, "history": history, "scenarios": scenarios}
        book = read_book(files, settings, **{name: _as_input_files(given, name) for name, given in more.items()})
    if method is not None:
        chosen = parse(Method, method).model_dump(exclude_none=True)
        book.settings.defaults = replace(book.settings.defaults, method=chosen)
    if shifts is not None:
        book.settings.shifts = parse(Shifts, {name: list(rungs) for name, rungs in shifts.items()})
    priced = driver.price_book(book, Budget())
    result = BookResult.model_validate(dict(priced.summary) | {"results": []})
    del result.__dict__["results"]
    result._book, result._library = priced, library_of(trades)
    return result


def _as_input_files(given: object, name: str) -> list[InputFile]:
    if given is None:
        return []
    if isinstance(given, str | PathLike):
        return [InputFile(Path(given).name, Path(given).read_bytes())]
    if library_of(given):
        return [InputFile(name, sheet_of_frame(name, given))]
    if hasattr(given, "to_frame") and hasattr(given, "index"):  # a pandas Series of fixings
        return _as_input_files(given.to_frame(getattr(given, "name", None) or "price"), name)
    if isinstance(given, BaseModel):
        return [InputFile(name, given.model_dump(mode="json", exclude_unset=True))]
    if isinstance(given, Mapping):
        has_arrays = any(getattr(column, "ndim", 0) == 1 for column in given.values())
        all_lists = name == "trades" and all(isinstance(column, list) for column in given.values())
        if all_lists and "option" in given:
            return _as_input_files(
                [dict(zip(given, row, strict=True)) for row in zip(*given.values(), strict=True)], name
            )
        if "trades" not in given and given and (has_arrays or all_lists):
            return [InputFile(name, sheet_of_arrays(name, given))]
        document = {"trades": [given]} if "option" in given else dict(given)
        if isinstance(document.get("trades"), list):
            document["trades"] = [*map(_with_plain_markets, document["trades"])]
        return [InputFile(name, document)]
    if not isinstance(given, Iterable) or isinstance(given, bytes):
        raise InvalidRequestError(name, Message("wrong_type", "give a path, a data frame or dicts"))
    parts = list(given)
    if not all(isinstance(part, Mapping) for part in parts):
        return [source for part in parts for source in _as_input_files(part, name)]
    if not parts or any("option" in part for part in parts):
        return [InputFile(name, {"trades": [*map(_with_plain_markets, parts)]})] if name == "trades" else []
    return [InputFile(name, sheet_of_records(name, parts))]


def _with_plain_markets(trade: Any) -> Any:
    """Return a trade with any Market object of its own as JSON, which is what a P&L explain steps through."""
    if not isinstance(trade, Mapping):
        return trade
    plain = dict(trade)
    for name in ("market", "previous_market"):
        if name in plain and type(plain[name]) is not dict and isinstance(plain[name], BaseModel):
            plain[name] = plain[name].model_dump(mode="json", exclude_unset=True)
    return plain
