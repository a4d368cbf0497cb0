"""Prices a book: its trades, and then what is asked of them together."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import groupby

from asian_pricer.books.book import Book, Line
from asian_pricer.books.explain import explain_of, explained
from asian_pricer.books.files.columns import COLUMNS
from asian_pricer.books.ladder import ladder_of, laddered
from asian_pricer.books.running import answered, batches, finished_alone
from asian_pricer.books.totals import groups_of, totals_of
from asian_pricer.books.trades import Understanding
from asian_pricer.common.budget import Budget
from asian_pricer.common.errors import FieldError, InvalidRequestError, TooMuchWorkError
from asian_pricer.pricing import Outcome, Task, advanced
from asian_pricer.schema.reply import Json, ProblemDetails

_COLUMN_OF = {column.path: name for name, column in reversed(COLUMNS.items())}
# In the first result of a run of trades, until the book's reply takes it: their share of the ladder and the change.
_SHARE = "share"


def price_book(book: Book, budget: Budget, advance: Callable[[int], None] = lambda _: None) -> Json:
    """`advance` is told of each so many trades that are done."""
    tasks: Iterable[Outcome] = map(Understanding(book.defaults).task, book.lines)
    kept = list(tasks) if book.shifts else []
    outcomes = answered(kept or tasks, budget, advance)
    results = [_result(book, line, outcome) for line, outcome in zip(book.lines, outcomes, strict=True)]
    results[0][_SHARE] = _share(book, book.lines, kept, results, budget)
    return book_reply(book, results)


def price_lines(book: Book, lines: list[Line], budget: Budget) -> Iterator[list[Json]]:
    """Runs of results. `budget` is for each, and a slow trade has its own, so a caller can soon stop."""
    understanding = Understanding(book.defaults)
    for batch in batches(lines, 256):
        tasks = [*map(understanding.task, batch)]
        rows = zip(batch, tasks, advanced(tasks), strict=True)
        for _, run in groupby(rows, lambda row: isinstance(row[2], Task) and id(row[0])):
            own_lines, own_tasks, outcomes = zip(*run, strict=True)
            results = [
                _result(book, line, finished_alone(own, budget)) for line, own in zip(own_lines, outcomes, strict=True)
            ]
            try:
                results[0][_SHARE] = _share(book, own_lines, own_tasks, results, budget)
            except TooMuchWorkError:
                results[0][_SHARE] = {"unfinished": len(results)}
            yield results


def _share(book: Book, lines: Sequence[Line], tasks: Sequence[Outcome], results: list[Json], budget: Budget) -> Json:
    share: Json = {}
    if book.shifts:
        priced = (task for task, result in zip(tasks, results, strict=True) if "error" not in result)
        share["ladder"] = laddered([task for task in priced if isinstance(task, Task)], book.shifts, budget)
    if book.previous_market is not None:
        valued = [line for line, result in zip(lines, results, strict=True) if "error" not in result]
        share["explain"] = explained(book, valued, budget)
    return share


def book_reply(book: Book, results: list[Json]) -> Json:
    shares = [result.pop(_SHARE) for result in results if _SHARE in result]
    unfinished = sum(share.get("unfinished", 0) for share in shares)
    reply: Json = {"results": results, "totals": totals_of(results)}
    if book.group_by:
        reply["groups"] = groups_of(results, book.group_by)
    if book.shifts:
        reply["ladder"] = ladder_of(book.shifts, [share["ladder"] for share in shares if "ladder" in share], unfinished)
    if book.previous_market is not None:
        parts = [share["explain"] for share in shares if "explain" in share]
        reply["explain"] = explain_of(parts, reply["totals"]["value"], unfinished)
    if book.reading:
        reply["reading"] = book.reading
    notes = [reply[name]["note"] for name in ("ladder", "explain") if "note" in reply.get(name, ())]
    return reply | {"warnings": [*book.warnings, *notes]}


def _result(book: Book, line: Line, outcome: Json | InvalidRequestError) -> Json:
    result: Json = {"id": line["id"], "row": line["row"]} if "row" in line else {"id": line["id"]}
    if isinstance(outcome, InvalidRequestError):
        if "row" in line:
            outcome = InvalidRequestError.of(FieldError(_column(book, e.field), e.message) for e in outcome.errors)
        problem = ProblemDetails.invalid(outcome).model_copy(update={"row": line.get("row")})
        result["error"] = problem.model_dump(mode="json", exclude_none=True)
    else:
        result.update(outcome)
    if "terms" in line:
        result["terms"] = line["terms"]
        if "forward" in line["terms"]:
            _hold_forward(result)
    if "columns" in line:
        result["columns"] = line["columns"]
    return result


def _hold_forward(result: Json) -> None:
    """A forward is priced as a spot whose yield is the rate, so the two move together."""
    for own in (result, *result.get("legs", ())):
        for greeks in (own[name] for name in ("greeks", "greek_std_errors") if "dividend_rho" in own.get(name, ())):
            by_yield = greeks.pop("dividend_rho")
            if "rho" in greeks:
                greeks["rho"] += by_yield


def _column(book: Book, field: str) -> str:
    """The file's name for a request's field, or for the first field inside it."""
    for names in (book.headers, _COLUMN_OF):
        if field in names:
            return names[field]
    if quoted := re.match(r".*\.volatility(?=\.)", field):  # a part of a smile
        return book.headers.get(quoted[0], field)
    inside = (path for path in _COLUMN_OF if path.startswith(f"{field}."))
    return next((book.headers.get(path, _COLUMN_OF[path]) for path in inside), field)
