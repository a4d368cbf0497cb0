"""A book as a job. Its trades are stored in pieces, and a call prices as much of one as fits in a chunk's time."""

import json
import math
import pickle
import time
from dataclasses import fields, replace
from functools import partial
from pickle import PickleBuffer
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import to_json

from asian_pricer.core.errors import TooMuchWorkError
from asian_pricer.core.versions import versions
from asian_pricer.io.json_reply import write_json
from asian_pricer.portfolio.book import Book, BookSettings
from asian_pricer.portfolio.driver import PricedSlice, assemble_book, price_slice
from asian_pricer.trades.storage import dump_table, load_table
from asian_pricer.trades.table import TradeTable
from service.jobs.store import Parts, Store
from service.jobs.work import ONE_THREAD, UNKNOWN_SECONDS, Call, Work

_CHUNK_SECONDS = 0.7
_LARGEST_PIECE = 2000
_GROWTH = 8  # of each slice of a call over the one before
_ASSEMBLY = -1


def book_parts(book: Book) -> Parts:
    count = len(book.trades)
    size = min(max(count // 16, 1), _LARGEST_PIECE)
    about = {"trades": count, "piece": size} | vars(book.settings)
    # The standard library's JSON keeps a trade's NaN or broken text as it is, to be rejected with that trade alone.
    pieces = {("lines", first): dump_table(book.trades[first : first + size]) for first in range(0, count, size)}
    return {key: json.dumps(value).encode() for key, value in ({("request", 0): about} | pieces).items()}


class _Count(NamedTuple):
    """A count of a call's trades, so that the service need not read their results."""

    trades: int
    failed: int
    value: float


class BookWork(Work):
    def __init__(self, store: Store, job: str, trade_seconds: float) -> None:
        super().__init__(store, job)
        about = json.loads(store.read(job, "request") or b"")
        self._settings = BookSettings(
            **{field.name: about[field.name] for field in fields(BookSettings) if field.name in about}
        )
        self._trades, self._piece, self._trade_seconds = about["trades"], about["piece"], trade_seconds
        self._starts, self._slow = set(range(0, self._trades, self._piece)), set[int]()
        self._count, self._assembling = _Count(0, 0, 0.0), False
        if store.read(job, "checkpoint") != (
            build_versions := to_json(versions())
        ):  # another build's prices must not join these
            store.forget_parts(job, ("results", "count"), {("checkpoint", 0): build_versions})
        for position, data in store.read_all(job, "count").items():
            self._starts.discard(position)
            self._add(position, _Count(*json.loads(data)))

    def next_call(self) -> Call | None:
        if self._count.trades == self._trades and not self._assembling:
            self._assembling = True
            pieces, results = (
                {first: PickleBuffer(data) for first, data in self.store.read_all(self.job, part).items()}
                for part in ("lines", "results")
            )
            return Call(_ASSEMBLY, partial(_assemble, self._settings, pieces, results))
        if not self._starts:
            return None
        self._starts.remove(first := min(self._starts - self._slow or self._starts))
        lines, slow = self.store.read(self.job, "lines", first - first % self._piece) or b"", first in self._slow
        seconds = math.inf if slow else self._trade_seconds
        return Call(
            first,
            partial(_price_some, self._settings, lines, first % self._piece, seconds),
            UNKNOWN_SECONDS if slow else 0.0,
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


def _price_some(settings: BookSettings, piece: bytes, skipped: int, seconds: float) -> tuple[_Count, bytes] | None:
    """Price ever longer slices of a piece until the chunk's time is up. Only this build reads what this returns."""
    trades, slices, started = load_table(json.loads(piece)), list[PricedSlice](), time.monotonic()
    first, size = skipped, 1
    while first < len(trades) and size:
        slice_started = time.monotonic()
        try:
            priced = price_slice(trades[first : first + size], settings, replace(ONE_THREAD, seconds=seconds))
        except TooMuchWorkError:
            break
        slices.append(replace(priced, results=priced.results.with_json_written()))
        first, now = first + size, time.monotonic()
        affordable = size * (started + _CHUNK_SECONDS - now) / max(now - slice_started, 1e-6)
        size = max(min(_GROWTH * size, int(affordable)), 0) if seconds < math.inf else 0
    if not slices:
        return None
    values = np.concatenate([priced.results.values for priced in slices])
    return _Count(len(values), int(np.isnan(values).sum()), float(np.nansum(values))), pickle.dumps(slices)


def _assemble(settings: BookSettings, pieces: dict[int, Any], results: dict[int, Any]) -> PickleBuffer:
    trades = TradeTable.join([load_table(json.loads(bytes(pieces[first]))) for first in sorted(pieces)])
    slices = [priced for first in sorted(results) for priced in pickle.loads(results[first])]
    rows = np.split(np.arange(len(trades)), np.cumsum([len(priced.results) for priced in slices[:-1]], dtype=int))
    return PickleBuffer(
        write_json(assemble_book(Book(trades, settings), [*zip(rows, slices, strict=True)], ONE_THREAD))
    )
