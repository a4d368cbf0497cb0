"""Prices a book's trades, each on its own."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from asian_pricer.books.batch import plain_replies
from asian_pricer.books.book import Book, Json, Line, Totals
from asian_pricer.books.columns import COLUMNS
from asian_pricer.common.budget import Budget
from asian_pricer.common.errors import FieldError, InvalidRequestError, TooMuchWorkError
from asian_pricer.pricing import Task, understand
from asian_pricer.schema.reply import ProblemDetails
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse

_ONE_SPOT = {"spot", "volatility", "dividend_yield"}
_UNDERLYING_FIELDS = {
    "assets": {"assets", "correlation"},
    "futures": {"futures", "futures_decorrelation"},
    "spot": _ONE_SPOT,
}
_COLUMN_OF = {column.path: name for name, column in COLUMNS.items()}
# Every trade costs this much, and the limit on their number already bounds the sum.
_UNCOUNTED_SECONDS = 3e-4
_BATCH = 500
_Found = Json | Task | InvalidRequestError  # a reply already, work to do, or a refusal


def price_book(book: Book, budget: Budget, advance: Callable[[], None] = lambda: None) -> Json:
    """Quick trades are priced as they are read. The others wait until the work of all of them is known."""
    results: list[Json] = []
    waiting, seconds = [], 0.0
    for line, found in _understood(book, book.lines):
        if isinstance(found, Task) and (cost := _seconds(found, budget)) > _UNCOUNTED_SECONDS:
            budget.check(seconds := seconds + cost, "trades")
            waiting.append((len(results), line, found))
            results.append({})
        else:
            results.append(_outcome(book, line, found, budget))
            advance()
    for place, line, task in waiting:
        results[place] = _outcome(book, line, replace(task, started=time.perf_counter()), budget)
        advance()
    return book_reply(results, book.warnings)


def price_lines(book: Book, lines: list[Line], budget: Budget) -> Iterator[Json]:
    """`budget` is for each trade."""
    return (_outcome(book, line, found, budget) for line, found in _understood(book, lines))


def book_reply(results: list[Json], warnings: Iterable[str]) -> Json:
    priced = [result for result in results if "error" not in result]
    failed = len(results) - len(priced)
    errors = [abs(r["value"] / r["price"]) * r["std_error"] for r in priced if r.get("std_error") and r["price"]]
    totals = Totals(
        value=math.fsum(result["value"] for result in priced),
        std_error=math.fsum(errors) if errors else None,
        trades=len(results),
        priced=len(priced),
        failed=failed,
        note=f"The value leaves out {failed:,} of {len(results):,} trades, which failed." if failed else None,
    )
    return {"results": results, "totals": totals.model_dump(exclude_none=True), "warnings": list(warnings)}


def _seconds(task: Task, budget: Budget) -> float:
    try:
        return task.seconds(budget) if budget.seconds < math.inf else 0.0
    except TooMuchWorkError:
        raise
    except InvalidRequestError:  # it fails alone when it runs
        return 0.0


def _understood(book: Book, lines: list[Line]) -> Iterator[tuple[Line, _Found]]:
    for first in range(0, len(lines), _BATCH):
        batch = lines[first : first + _BATCH]
        requests = [None if "errors" in line else _with_defaults(line["request"], book.defaults) for line in batch]
        for line, request, reply in zip(batch, requests, plain_replies(requests), strict=True):
            yield line, reply or _task(line, request)


def _task(line: Line, request: Any) -> Task | InvalidRequestError:
    if errors := line.get("errors"):
        return InvalidRequestError.of(FieldError(*error) for error in errors)
    try:
        return understand(parse(PriceRequest, request))
    except InvalidRequestError as error:
        return error


def _with_defaults(request: Json, defaults: Json) -> Any:
    if not defaults:
        return request
    merged = defaults | {name: value for name, value in request.items() if value is not None}
    shared, own = defaults.get("market"), request.get("market")
    if shared and isinstance(own, dict):
        # A trade that names its own kind of underlying does not inherit another kind.
        kind = next((kind for kind in _UNDERLYING_FIELDS if own.get(kind) is not None), None)
        others = {name for other, names in _UNDERLYING_FIELDS.items() if kind and other != kind for name in names}
        merged["market"] = {name: value for name, value in shared.items() if name not in others} | own
    return merged


def _outcome(book: Book, line: Line, found: _Found, budget: Budget) -> Json:
    result: Json = {"id": line["id"]}
    if "row" in line:
        result["row"] = line["row"]
    try:
        if isinstance(found, InvalidRequestError):
            raise found
        result |= found.run(budget).model_dump(mode="json", exclude_none=True) if isinstance(found, Task) else found
    except InvalidRequestError as error:
        if "row" in line:
            error = InvalidRequestError.of(FieldError(_column(book, e.field), e.message) for e in error.errors)
        problem = ProblemDetails.invalid(error).model_copy(update={"row": line.get("row")})
        result["error"] = problem.model_dump(mode="json", exclude_none=True)
    if "columns" in line:
        result["columns"] = line["columns"]
    return result


def _column(book: Book, field: str) -> str:
    """The file's name for a request's field, or for the first field inside it."""
    for names in (book.headers, _COLUMN_OF):
        if field in names:
            return names[field]
    inside = (path for path in _COLUMN_OF if path.startswith(f"{field}."))
    return next((book.headers.get(path, _COLUMN_OF[path]) for path in inside), field)
