"""Prices a book's trades, many at a time. A bad trade fails alone."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

from asian_pricer.books.book import Book, Line
from asian_pricer.books.columns import COLUMNS
from asian_pricer.books.totals import totals_of
from asian_pricer.books.trades import Understanding
from asian_pricer.common.budget import Budget
from asian_pricer.common.errors import FieldError, InvalidRequestError, TooMuchWorkError
from asian_pricer.pricing import Outcome, Task, advanced
from asian_pricer.schema.reply import Json, ProblemDetails

_T = TypeVar("_T")
_COLUMN_OF = {column.path: name for name, column in COLUMNS.items()}
# Every trade may cost this much, since the limit on their number already bounds the sum.
_UNCOUNTED_SECONDS = 3e-4
_BATCH = 2048


def price_book(book: Book, budget: Budget, advance: Callable[[int], None] = lambda _: None) -> Json:
    """`advance` is told of each so many trades that are done."""
    understanding = Understanding(book.defaults)
    outcomes = answered(map(understanding.task, book.lines), budget, advance)
    return book_reply(
        [_result(book, line, outcome) for line, outcome in zip(book.lines, outcomes, strict=True)], book.warnings
    )


def answered(
    tasks: Iterable[Outcome], budget: Budget, advance: Callable[[int], None] = lambda _: None
) -> list[Json | InvalidRequestError]:
    """Quick trades are priced as they are read. The others wait until the work of all of them is known."""
    outcomes: list[Outcome] = []
    waiting: list[int] = []
    seconds = 0.0

    def has_to_wait(outcome: Outcome) -> bool:
        nonlocal seconds
        if isinstance(outcome, Task) and (cost := _seconds(outcome, budget)) > _UNCOUNTED_SECONDS:
            budget.check(seconds := seconds + cost, "trades")
            return True
        return False

    for batch in _batches(tasks):
        first, started = len(outcomes), time.perf_counter()
        outcomes += batch
        quick = [place for place in range(first, len(outcomes)) if not has_to_wait(outcomes[place])]
        waiting += sorted(set(range(first, len(outcomes))).difference(quick))
        for place, outcome in zip(quick, advanced([outcomes[place] for place in quick]), strict=True):
            if outcome is not outcomes[place] and has_to_wait(outcome):  # the series has handed it over
                waiting.append(place)
                outcomes[place] = outcome
            else:
                outcomes[place] = _finished(outcome, budget)
        # The estimates do not know which trades will need many nodes.
        budget.check(
            seconds := seconds + max(time.perf_counter() - started - _UNCOUNTED_SECONDS * len(batch), 0.0), "trades"
        )
        advance(len(batch) - sum(place >= first for place in waiting))
    for places in _batches(waiting, 16):
        for place, outcome in zip(places, advanced([outcomes[place] for place in places]), strict=True):
            if outcome is not outcomes[place]:
                has_to_wait(outcome)
            outcomes[place] = _finished(outcome, budget)
            advance(1)
    return [outcome for outcome in outcomes if not isinstance(outcome, Task)]


def price_lines(book: Book, lines: list[Line], budget: Budget) -> Iterator[Json]:
    """`budget` is for each trade. Little is done before it is asked for, so a caller can stop at any time."""
    understanding = Understanding(book.defaults)
    for batch in _batches(lines, 64):
        for line, outcome in zip(batch, advanced([*map(understanding.task, batch)]), strict=True):
            yield _result(book, line, _finished(outcome, budget))


def book_reply(results: list[Json], warnings: Iterable[str]) -> Json:
    return {"results": results, "totals": totals_of(results), "warnings": list(warnings)}


def _batches(items: Iterable[_T], size: int = _BATCH) -> Iterator[list[_T]]:
    each = iter(items)
    return iter(lambda: list(islice(each, size)), [])


def _seconds(task: Task, budget: Budget) -> float:
    try:
        return task.seconds(budget) if budget.seconds < math.inf else float(task.simulates)
    except TooMuchWorkError:
        raise
    except InvalidRequestError:  # it fails alone when it runs
        return 0.0


def _finished(outcome: Outcome, budget: Budget) -> Json | InvalidRequestError:
    if not isinstance(outcome, Task):
        return outcome
    try:
        outcome.started = time.perf_counter()
        return outcome.run(budget).model_dump(mode="json", exclude_none=True)
    except InvalidRequestError as error:
        return error


def _result(book: Book, line: Line, outcome: Json | InvalidRequestError) -> Json:
    result: Json = {"id": line["id"], "row": line["row"]} if "row" in line else {"id": line["id"]}
    if isinstance(outcome, InvalidRequestError):
        if "row" in line:
            outcome = InvalidRequestError.of(FieldError(_column(book, e.field), e.message) for e in outcome.errors)
        problem = ProblemDetails.invalid(outcome).model_copy(update={"row": line.get("row")})
        result["error"] = problem.model_dump(mode="json", exclude_none=True)
    else:
        result.update(outcome)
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
