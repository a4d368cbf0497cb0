"""A book as a job. Its trades are stored in pieces, and a call prices as much of one as fits in a chunk's time."""

import json
import math
import time
from dataclasses import fields, replace
from functools import partial
from pickle import PickleBuffer
from typing import Any, NamedTuple

from pydantic_core import to_json

from asian_pricer.core.errors import TooMuchWorkError
from asian_pricer.core.versions import versions
from asian_pricer.io.formats import joined_json
from asian_pricer.portfolio.book import Book
from asian_pricer.portfolio.pricing import Part, book_reply, price_lines
from asian_pricer.schema.reply import Json
from service.jobs.store import Parts, Store
from service.jobs.work import ONE_THREAD, UNKNOWN_SECONDS, Call, Work

_CHUNK_SECONDS = 0.7
_LARGEST_PIECE = 2000
_OF_THE_BOOK = [field.name for field in fields(Book) if field.name != "lines"]
_ASSEMBLY = -1


def book_parts(book: Book) -> Parts:
    size = min(max(len(book.lines) // 16, 1), _LARGEST_PIECE)
    about = {"trades": len(book.lines), "piece": size} | {name: getattr(book, name) for name in _OF_THE_BOOK}
    # The standard library's JSON keeps a trade's NaN or broken text as it is, to be refused with that trade alone.
    pieces = {("lines", first): book.lines[first : first + size] for first in range(0, len(book.lines), size)}
    return {key: json.dumps(value).encode() for key, value in ({("request", 0): about} | pieces).items()}


class _Count(NamedTuple):
    """Of a call's trades, so that the service need not read their results."""

    trades: int
    failed: int
    value: float


class BookWork(Work):
    def __init__(self, store: Store, job: str, trade_seconds: float) -> None:
        super().__init__(store, job)
        about = json.loads(store.read(job, "request") or b"")
        self._book = Book([], **{name: about[name] for name in _OF_THE_BOOK if name in about})
        self._trades, self._piece, self._trade_seconds = about["trades"], about["piece"], trade_seconds
        self._starts, self._slow = set(range(0, self._trades, self._piece)), set[int]()
        self._count, self._assembling = _Count(0, 0, 0.0), False
        if store.read(job, "checkpoint") != (own := to_json(versions())):  # another build's prices must not join these
            store.forget_parts(job, ("results", "count"), {("checkpoint", 0): own})
        for position, data in store.read_all(job, "count").items():
            self._starts.discard(position)
            self._add(position, _Count(*json.loads(data)))

    def next_call(self) -> Call | None:
        if self._count.trades == self._trades and not self._assembling:
            self._assembling, stored = True, self.store.read_all(self.job, "results")
            return Call(
                _ASSEMBLY, partial(_assembled, self._book, {at: PickleBuffer(own) for at, own in stored.items()})
            )
        if not self._starts:
            return None
        self._starts.remove(first := min(self._starts - self._slow or self._starts))
        lines, slow = self.store.read(self.job, "lines", first - first % self._piece) or b"", first in self._slow
        seconds = math.inf if slow else self._trade_seconds
        return Call(
            first, partial(_priced, self._book, lines, first, first % self._piece, seconds), UNKNOWN_SECONDS * slow
        )

    def accept(self, call: Call, value: Any) -> None:
        if call.position == _ASSEMBLY:
            self.result = value
        elif value is None:  # its first trade needs a call with no limit
            self._slow.add(call.position)
            self._starts.add(call.position)
        else:
            count, results = value
            self._add(call.position, count)
            done, failed, total = self._count
            estimate = to_json({"value": total, "priced": done - failed, "failed": failed})
            parts: Parts = {("results", call.position): results, ("count", call.position): to_json(count)}
            self.store.advance(self.job, min(done / self._trades, 0.999), estimate, parts)

    def _add(self, position: int, count: _Count) -> None:
        self._count = _Count._make(sum(pair) for pair in zip(self._count, count, strict=True))
        if (end := position + count.trades) % self._piece and end < self._trades:
            self._starts.add(end)


def _priced(book: Book, lines: bytes, first: int, skipped: int, seconds: float) -> tuple[_Count, bytes] | None:
    runs, until = list[tuple[list[Json], Json]](), time.monotonic() + _CHUNK_SECONDS
    try:
        for run in price_lines(book, json.loads(lines)[skipped:], first, replace(ONE_THREAD, seconds=seconds)):
            runs.append(([*run.results.values()], run.share))
            if time.monotonic() > until:
                break
    except TooMuchWorkError:
        if not runs:
            return None
    results = [result for own, _ in runs for result in own]
    failed, value = sum("error" in own for own in results), math.fsum(own.get("value", 0.0) for own in results)
    return _Count(len(results), failed, value), to_json(runs)


def _assembled(book: Book, stored: dict[int, Any]) -> PickleBuffer:
    parts = []
    for first, data in stored.items():
        for results, share in json.loads(bytes(data)):
            parts.append(part := Part(share=share))
            part.add(book, dict(enumerate(results, first)), to_json)
            first += len(results)  # noqa: PLW2901
    return PickleBuffer(joined_json(book_reply(book, parts)))
