"""Prices a book: its trades, and then what is asked of them together."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import FieldError, InvalidRequestError
from asian_pricer.core.versions import versions
from asian_pricer.io.tables.columns import COLUMNS
from asian_pricer.portfolio.book import Book, Line
from asian_pricer.portfolio.explain import explain_of, explained
from asian_pricer.portfolio.ladder import ladder_of, laddered
from asian_pricer.portfolio.running import answering, batches, finished_alone
from asian_pricer.portfolio.totals import Subtotal, groups_of, subtotals_of, totals_of
from asian_pricer.portfolio.trades import Understanding
from asian_pricer.pricing import Outcome, Task, price_batch, run_together, simulations_in
from asian_pricer.schema.reply import Json, ProblemDetails

_COLUMN_OF = {column.path: name for name, column in reversed(COLUMNS.items())}
_SECONDS_IN_STEP = 0.5  # of a run of a job's simulations


@dataclass
class Part:
    """Some of a book's trades, priced."""

    results: dict[int, Any] = field(default_factory=dict)  # by place in the book
    subtotals: list[Subtotal] = field(default_factory=list)
    share: Json = field(default_factory=dict)  # of the ladder and of the change
    paths: Counter[str] = field(default_factory=Counter)  # by back end

    def add(self, book: Book, results: dict[int, Json], kept: Callable[[Json], Any] | None = None) -> None:
        self.subtotals += subtotals_of(results.items(), book.group_by)
        for method in (result["method"] for result in results.values() if "paths" in result.get("method", ())):
            self.paths[method.get("backend", "auto")] += method["paths"]
        self.results.update(zip(results, map(kept, results.values()), strict=True) if kept else results)


def price_book(book: Book, budget: Budget, advance: Callable[[int], None] = lambda _: None) -> Json:
    """`advance` is told of each so many trades that are done."""
    return book_reply(book, [price_part(book, range(len(book.lines)), Understanding(book.defaults), budget, advance)])


def price_part(
    book: Book,
    places: Sequence[int],
    understanding: Understanding,
    budget: Budget,
    advance: Callable[[int], None] = lambda _: None,
    kept: Callable[[Json], Any] | None = None,
) -> Part:
    """`kept` gives what to keep of each result, if not itself."""
    part, tasks, priced = Part(), dict[int, Outcome](), list[int]()

    def task_of(place: int) -> Outcome:
        task = understanding.task(book.lines[place])
        return tasks.setdefault(place, task) if book.shifts else task

    for answers in answering(places, task_of, budget):
        results = {(place := places[at]): _result(book, book.lines[place], answer) for at, answer in answers}
        priced += [place for place, result in results.items() if "error" not in result]
        part.add(book, results, kept)
        advance(len(results))
    priced.sort()
    part.share = _share(book, [book.lines[place] for place in priced], [*map(tasks.get, priced)], budget)
    return part


def price_lines(book: Book, lines: list[Line], first: int, budget: Budget) -> Iterator[Part]:
    """Runs of lines, in order from this place. `budget` is for each, and each is short, so a caller can soon stop."""
    understanding = Understanding(book.defaults)
    for batch in batches(enumerate(lines, first), 256):
        tasks = [understanding.task(line) for _, line in batch]
        rows = zip(batch, tasks, price_batch(tasks), strict=True)
        for _, run in groupby(rows, _Runs()):
            placed, own_tasks, outcomes = zip(*run, strict=True)
            run_together(simulations_in(outcomes), budget)
            results = {
                at: _result(book, line, finished_alone(own, budget))
                for (at, line), own in zip(placed, outcomes, strict=True)
            }
            priced = [n for n, result in enumerate(results.values()) if "error" not in result]
            yield Part(
                results, share=_share(book, [placed[n][1] for n in priced], [own_tasks[n] for n in priced], budget)
            )


class _Runs:
    """Numbers them. Trades that are priced go together, and so do a few small simulations; any other goes alone."""

    def __init__(self) -> None:
        self._number, self._seconds = 0, 0.0

    def __call__(self, row: tuple[Any, Outcome, Outcome]) -> int:
        outcome, seconds = row[2], 0.0
        if isinstance(outcome, Task):
            paths = outcome.contract.asked.paths if outcome.simulates and not outcome.contract.greeks else None
            small = paths and outcome.contract.problem.model.exact_steps and not outcome.contract.problem.american
            seconds = (
                2e-3 + 2e-8 * (paths or 0) * outcome.contract.problem.term_count(1024) if small else _SECONDS_IN_STEP
            )
        if self._seconds + seconds >= _SECONDS_IN_STEP:
            self._number, self._seconds = self._number + 1, 0.0
        self._seconds += seconds
        return self._number


def _share(book: Book, lines: Sequence[Line], tasks: Sequence[Outcome | None], budget: Budget) -> Json:
    """Of trades that were priced."""
    share: Json = {}
    if book.shifts:
        share["ladder"] = laddered([task for task in tasks if isinstance(task, Task)], book.shifts, budget)
    if book.previous_market is not None:
        share["explain"] = explained(book, lines, budget)
    return share


def book_reply(book: Book, parts: list[Part]) -> Json:
    results: list[Any] = [None] * sum(len(part.results) for part in parts)
    for part in parts:
        for place, result in part.results.items():
            results[place] = result
    subtotals = [own for part in parts for own in part.subtotals]
    reply: Json = {"results": results, "totals": totals_of(subtotals)}
    if book.group_by:
        reply["groups"] = groups_of(subtotals, book.group_by)
    if book.shifts:
        reply["ladder"] = ladder_of(book.shifts, [part.share["ladder"] for part in parts])
    if book.previous_market is not None:
        reply["explain"] = explain_of([part.share["explain"] for part in parts], reply["totals"]["value"])
    if book.reading:
        reply["reading"] = book.reading
    notes = [reply[name]["note"] for name in ("ladder", "explain") if "note" in reply.get(name, ())]
    return reply | {"warnings": [*book.warnings, *notes], "versions": dict(versions())}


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
