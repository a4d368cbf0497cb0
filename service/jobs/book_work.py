"""A book as a job. Its trades are stored in pieces, and a call does as much with one as fits in a chunk's time."""

import json
import math
import pickle
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pickle import PickleBuffer
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic_core import to_json

from asian_pricer.core.arrays import Flags
from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import TooMuchWorkError
from asian_pricer.core.versions import versions
from asian_pricer.io.results.json_reply import write_json
from asian_pricer.portfolio.book import Book, BookSettings
from asian_pricer.portfolio.driver import PricedSlice, assemble_book, price_slice, pricing_share
from asian_pricer.portfolio.risk.revaluation import Revaluation
from asian_pricer.portfolio.risk.scenario_sets import count_scenarios
from asian_pricer.portfolio.stored_settings import dump_settings, load_settings
from asian_pricer.portfolio.trades.storage import dump_table, load_table
from asian_pricer.portfolio.trades.trade_table import TradeTable
from service.jobs.store import Parts, Store
from service.jobs.work import ONE_THREAD, UNKNOWN_SECONDS, Call, Work

_CHUNK_SECONDS = 0.7
_LARGEST_PIECE = 2000
_GROWTH = 8  # of each slice of a call over the one before
_LEAST_CALLS = 64  # that the scenarios are cut into, so that a small book can use many workers
_ASSEMBLY = -1
_T = TypeVar("_T")


def book_parts(book: Book) -> Parts:
    """Return what a job stores of a book: its settings, and its trades in pieces."""
    count = len(book.trades)
    size = min(max(count // 16, 1), _LARGEST_PIECE)
    about = {"trades": count, "piece": size} | dump_settings(book.settings)
    # The standard library's JSON keeps a trade's NaN or broken text as it is, to be rejected with that trade alone.
    pieces = {("lines", first): dump_table(book.trades[first : first + size]) for first in range(0, count, size)}
    return {key: json.dumps(value).encode() for key, value in ({("request", 0): about} | pieces).items()}


class _Count(NamedTuple):
    """A count of a call's trades, so that the service need not read their results."""

    trades: int
    value: float
    failed: list[int]  # by their place in the call


class BookWork(Work):
    """Today's prices come first, then the scenarios, and then the reply."""

    def __init__(self, store: Store, job: str, trade_seconds: float) -> None:
        super().__init__(store, job)
        about = json.loads(store.read(job, "request") or b"")
        self._settings = load_settings(about)
        self._trades, self._piece, self._trade_seconds = about["trades"], about["piece"], trade_seconds
        self._scenarios, self._failed = count_scenarios(self._settings), np.zeros(self._trades, bool)
        self._pricing = _Ranges(self._trades, self._piece)
        pieces = -(-self._trades // self._piece)
        block = max(self._scenarios * pieces // _LEAST_CALLS, 1)
        # A position counts the scenarios of each piece in turn.
        self._revaluing = _Ranges(pieces * self._scenarios, block, self._scenarios)
        self._value, self._assembling = 0.0, False
        if store.read(job, "checkpoint") != (
            build := to_json(versions())
        ):  # another build's prices must not join these
            store.forget_parts(job, ("results", "count", "pnl", "revalued"), {("checkpoint", 0): build})
        for position, data in store.read_all(job, "count").items():
            self._add_count(position, _Count(*json.loads(data)))
        for position, data in store.read_all(job, "revalued").items():
            self._revaluing.finish(position, int(data))

    def next_call(self) -> Call | None:
        ranges = self._revaluing if self._pricing.is_done else self._pricing
        if ranges.is_done and not self._assembling:
            self._assembling = True
            stored = (
                {first: PickleBuffer(data) for first, data in self.store.read_all(self.job, part).items()}
                for part in ("lines", "results", "pnl")
            )
            return Call(_ASSEMBLY, partial(_assemble, self._settings, *stored))
        if (taken := ranges.take()) is None:
            return None
        position, end, is_slow = taken
        seconds, long_seconds = (math.inf, UNKNOWN_SECONDS) if is_slow else (self._trade_seconds, 0.0)
        if ranges is self._pricing:
            lines = self.store.read(self.job, "lines", position - position % self._piece) or b""
            settings = replace(self._settings, scenarios=None, history=None, closed=None)
            return Call(position, partial(_price_some, settings, lines, position % self._piece, seconds), long_seconds)
        piece, scenario = divmod(position, self._scenarios)
        lines, priced = (
            self.store.read(self.job, "lines", piece * self._piece) or b"",
            ~self._failed[piece * self._piece :][: self._piece],
        )
        return Call(
            position,
            partial(_revalue_some, self._settings, lines, priced, scenario, end - position, seconds),
            long_seconds,
        )

    def accept(self, call: Call, value: Any) -> None:
        if call.position == _ASSEMBLY:
            self.result = value
        elif value is None:
            (self._revaluing if self._pricing.is_done else self._pricing).retry_slowly(call.position)
        elif self._pricing.is_done:
            self._revaluing.finish(call.position, value[0])
            self._advance({("pnl", call.position): value[1], ("revalued", call.position): to_json(value[0])})
        else:
            self._add_count(call.position, value[0])
            self._advance({("results", call.position): value[1], ("count", call.position): to_json(value[0])})

    def _add_count(self, position: int, count: _Count) -> None:
        self._pricing.finish(position, count.trades)
        self._failed[position:][count.failed] = True
        self._value += count.value

    def _advance(self, parts: Parts) -> None:
        failed, of_pricing = int(self._failed.sum()), pricing_share(self._scenarios)
        estimate = to_json({"value": self._value, "priced": self._pricing.done - failed, "failed": failed})
        progress = of_pricing * self._pricing.share + (1 - of_pricing) * self._revaluing.share
        self.store.advance(self.job, min(progress, 0.999), estimate, parts)


class _Ranges:
    """Positions from 0 up, in blocks. A call does the start of a block, and leaves the rest for another."""

    def __init__(self, count: int, block: int, period: int | None = None) -> None:
        """No block spans a multiple of `period`."""
        self._count, self._block, self._period, self.done = count, block, period or max(count, 1), 0
        self._starts = {
            first + offset for first in range(0, count, self._period) for offset in range(0, self._period, block)
        }
        self._slow = set[int]()

    @property
    def is_done(self) -> bool:
        return self.done == self._count

    @property
    def share(self) -> float:
        """Return the share of the positions that are done."""
        return self.done / max(self._count, 1)

    def _end_of(self, position: int) -> int:
        """Return the end of the block that a position is in."""
        offset = position % self._period
        return position - offset + min(offset - offset % self._block + self._block, self._period)

    def take(self) -> tuple[int, int, bool] | None:
        """Return the first position that is waiting, the end of its block, and whether it needs a call with
        no limit.
        """
        if not self._starts:
            return None
        self._starts.remove(position := min(self._starts - self._slow or self._starts))
        return position, self._end_of(position), position in self._slow

    def retry_slowly(self, position: int) -> None:
        """Queue a position again, for a call with no limit on its time."""
        self._slow.add(position)
        self._starts.add(position)

    def finish(self, position: int, count: int) -> None:
        self._starts.discard(position)
        self.done += count
        if position + count < self._end_of(position):
            self._starts.add(position + count)


def _run_growing_slices(
    run: Callable[[slice, Budget], _T], first: int, end: int, seconds: float
) -> tuple[int, list[_T]]:
    """Run ever longer slices until the chunk's time is up, and return how many positions they covered."""
    outcomes, started, position, size = list[_T](), time.monotonic(), first, 1
    while position < end and size:
        slice_started, size = time.monotonic(), min(size, end - position)
        try:
            outcomes.append(run(slice(position, position + size), replace(ONE_THREAD, seconds=seconds)))
        except TooMuchWorkError:
            break
        position, now = position + size, time.monotonic()
        affordable = size * (started + _CHUNK_SECONDS - now) / max(now - slice_started, 1e-6)
        size = max(min(_GROWTH * size, int(affordable)), 0) if seconds < math.inf else 0
    return position - first, outcomes


def _price_some(settings: BookSettings, piece: bytes, skipped: int, seconds: float) -> tuple[_Count, bytes] | None:
    """Return None if the first trade needs more time. Only this build reads what this returns."""
    trades = load_table(json.loads(piece))

    def price(rows: slice, budget: Budget) -> PricedSlice:
        priced = price_slice(trades[rows], settings, budget)
        return replace(priced, results=priced.results.with_json_written())

    count, slices = _run_growing_slices(price, skipped, len(trades), seconds)
    if not slices:
        return None
    values = np.concatenate([priced.results.values for priced in slices])
    return _Count(count, float(np.nansum(values)), np.flatnonzero(np.isnan(values)).tolist()), pickle.dumps(slices)


def _revalue_some(
    settings: BookSettings, piece: bytes, priced: Flags, first: int, most: int, seconds: float
) -> tuple[int, bytes] | None:
    """Revalue a piece in as many scenarios as fit in a chunk's time."""
    revaluation = Revaluation(load_table(json.loads(piece)), priced, settings)
    count, pnl = _run_growing_slices(revaluation.run, first, first + most, seconds)
    return (count, pickle.dumps(pnl)) if pnl else None


def _assemble(
    settings: BookSettings, pieces: dict[int, Any], results: dict[int, Any], pnl: dict[int, Any]
) -> PickleBuffer:
    """Put a job's stored pieces together, and write the book's reply."""
    trades = TradeTable.join([load_table(json.loads(bytes(pieces[first]))) for first in sorted(pieces)])
    slices, revalued = (
        [part for first in sorted(stored) for part in pickle.loads(stored[first])] for stored in (results, pnl)
    )
    rows = np.split(np.arange(len(trades)), np.cumsum([len(priced.results) for priced in slices[:-1]], dtype=int))
    book = assemble_book(Book(trades, settings), [*zip(rows, slices, strict=True)], ONE_THREAD, revalued)
    return PickleBuffer(write_json(book))
