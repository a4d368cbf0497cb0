"""The two kinds of job, each as a source of calls for workers and a sink for their results."""

import json
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, cast

import numpy as np
from pydantic_core import to_json

from asian_pricer.books.book import Book
from asian_pricer.books.pricing import book_reply, price_lines
from asian_pricer.common.budget import Budget
from asian_pricer.montecarlo.simulation import Progress, Simulation
from asian_pricer.pricing import SimulatedTask, Task, advanced, finished, months_left, understand
from asian_pricer.schema.reply import Json, Result
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse
from service.jobs.store import Parts, Store
from service.jobs.workers import build

_ONE_THREAD = Budget(threads=1)
_CHUNK_SECONDS = 0.7
_SIMULATED_MONTH_SECONDS = 60.0  # of a strip, whose months run whole, one after another
_LARGEST_PIECE = 2000
_OF_THE_BOOK = [field.name for field in fields(Book) if field.name != "lines"]
# So that one frozen worker cannot make the others pile up results without end.
_MOST_WAITING_CHUNKS = 256


@dataclass(frozen=True)
class Call:
    position: int
    run: Callable[[], Any]
    long_seconds: float = 0.0  # the estimate, for work that cannot be cut into chunks


class Work(ABC):
    def __init__(self, store: Store, job: str) -> None:
        self.store, self.job = store, job
        self.result: bytes | None = None
        self.paths_run = 0
        self.backend = ""

    @abstractmethod
    def next_call(self) -> Call | None:
        """None if nothing can start until a result is in."""

    @abstractmethod
    def accept(self, call: Call, value: Any) -> None:
        """Store a call's value, and set `result` after the last."""


def price_parts(request: PriceRequest) -> Parts:
    return {("request", 0): request.model_dump_json(exclude_unset=True).encode()}


class PriceWork(Work):
    def __init__(self, store: Store, job: str) -> None:
        super().__init__(store, job)
        self._task = understand(parse(PriceRequest, json.loads(store.read(job, "request") or b"")))
        self._begun = False
        self._progress: Progress | None = None
        self._waiting: dict[int, bytes] = {}
        self._next = 0

    def next_call(self) -> Call | None:
        task, progress = self._task, self._progress
        if not self._begun:
            self._begun = True
            if isinstance(task, SimulatedTask):
                return Call(-1, partial(task.built, _ONE_THREAD))
            seconds = sum(
                _SIMULATED_MONTH_SECONDS if month.simulates else month.seconds(_ONE_THREAD)
                for month in months_left(task)
            )
            return Call(-1, partial(_run, task), seconds if seconds > 2 else 0.0)
        if progress is None or len(self._waiting) > _MOST_WAITING_CHUNKS:
            return None
        for first, count in progress.simulation.chunks(max(self._next, progress.samples), progress.target):
            self._next = first + count
            if first not in self._waiting:
                return Call(first, partial(progress.simulation.run_chunk, first, count))
        return None

    def accept(self, call: Call, value: Any) -> None:
        if isinstance(value, Task):  # the series has handed it over
            self._task, self._begun = value, False
        elif isinstance(value, Result):
            self.result = value.model_dump_json(exclude_none=True).encode()
        elif isinstance(value, Simulation):
            self._progress = Progress.of(value)
            self.paths_run += self._progress.samples * value.paths_per_sample
            self._merge(self._progress, self._resume(self._progress))
        elif self._progress:
            self._waiting[call.position] = value.astype("<f8").tobytes()
            self._merge(self._progress, {("chunk", call.position): self._waiting[call.position]})

    def _resume(self, progress: Progress) -> Parts:
        """Take up stored sums. If they came from other code or another back end, start again instead."""
        checkpoint, chunks = (
            json.loads(self.store.read(self.job, "checkpoint") or b"{}"),
            self.store.read_all(self.job, "chunk"),
        )
        if checkpoint.get("run") != _identity(progress.simulation):
            return {("chunk", position): None for position in chunks}
        self._waiting, progress.samples, progress.target = chunks, checkpoint["samples"], checkpoint["target"]
        if progress.samples:
            progress.sums = _sums(progress.simulation, self.store.read(self.job, "sums") or b"")
        return {}

    def _merge(self, progress: Progress, parts: Parts) -> None:
        simulation, before = progress.simulation, progress.samples
        while progress.samples in self._waiting:
            first, count = next(progress.pending())
            progress.add(count, _sums(simulation, self._waiting.pop(first)))
            parts["chunk", first] = None
        self.paths_run += (progress.samples - before) * simulation.paths_per_sample
        self.backend = simulation.method.backend or ""
        checkpoint = {"run": _identity(simulation), "samples": progress.samples, "target": progress.target}
        parts["checkpoint", 0], estimate = to_json(checkpoint), None
        if progress.sums is not None and (progress.samples > before or progress.finished):
            so_far = cast("SimulatedTask", self._task).result(simulation, progress.sums, progress.samples)
            parts["sums", 0] = progress.sums.astype("<f8").tobytes()
            shown = so_far.model_dump(include={"price", "value", "std_error", "confidence_interval"})
            estimate = to_json(shown | {"paths": so_far.method.paths})
            if progress.finished:
                self.result = so_far.model_dump_json(exclude_none=True).encode()
        self.store.advance(self.job, min(progress.samples / progress.expected_samples(), 0.999), estimate, parts)


def _run(task: Task) -> Result | Task:
    task.started = time.perf_counter()  # the worker's clock is its own
    (outcome,) = advanced([task])
    return outcome if isinstance(outcome, Task) and outcome is not task else finished(outcome, _ONE_THREAD)


def _identity(simulation: Simulation) -> str:
    return f"{build()} {simulation.block} {simulation.method.model_dump_json()}"


def _sums(simulation: Simulation, data: bytes) -> Any:
    return np.frombuffer(data, "<f8").reshape(-1, simulation.plans[0].groups)


def book_parts(book: Book) -> Parts:
    size = min(max(len(book.lines) // 16, 1), _LARGEST_PIECE)
    about = {"trades": len(book.lines), "piece": size} | {name: getattr(book, name) for name in _OF_THE_BOOK}
    # The standard library's JSON keeps a trade's NaN or broken text as it is, to be refused with that trade alone.
    pieces = {("lines", first): book.lines[first : first + size] for first in range(0, len(book.lines), size)}
    return {key: json.dumps(value).encode() for key, value in ({("request", 0): about} | pieces).items()}


class BookWork(Work):
    """The trades are stored in pieces. A call prices as much of one piece as fits in a chunk's time."""

    def __init__(self, store: Store, job: str, trade_seconds: float) -> None:
        super().__init__(store, job)
        about = json.loads(store.read(job, "request") or b"")
        self._book = Book([], **{name: about[name] for name in _OF_THE_BOOK if name in about})
        self._trades, self._piece, self._trade_seconds = about["trades"], about["piece"], trade_seconds
        self._starts = set(range(0, self._trades, self._piece))
        self._done, self._failed, self._value = 0, 0, 0.0
        for position, data in store.read_all(job, "results").items():
            self._starts.discard(position)
            self._count(position, json.loads(data))
        self._finish()

    def next_call(self) -> Call | None:
        if not self._starts:
            return None
        self._starts.remove(first := min(self._starts))
        skipped = first % self._piece
        lines = self.store.read(self.job, "lines", first - skipped) or b""
        return Call(first, partial(_price_lines, self._book, lines, skipped, self._trade_seconds))

    def accept(self, call: Call, value: Any) -> None:
        self._count(call.position, json.loads(value))
        estimate = {"value": self._value, "priced": self._done - self._failed, "failed": self._failed}
        self.store.advance(
            self.job, min(self._done / self._trades, 0.999), to_json(estimate), {("results", call.position): value}
        )
        self._finish()

    def _count(self, position: int, results: list[Json]) -> None:
        self._done += len(results)
        self._failed += sum("error" in result for result in results)
        self._value += math.fsum(result.get("value", 0.0) for result in results)
        if (end := position + len(results)) % self._piece and end < self._trades:
            self._starts.add(end)

    def _finish(self) -> None:
        if self._done == self._trades:
            results = [
                result for data in self.store.read_all(self.job, "results").values() for result in json.loads(data)
            ]
            self.result = to_json(book_reply(self._book, results))


def _price_lines(book: Book, lines: bytes, skipped: int, trade_seconds: float) -> bytes:
    results, until = list[Json](), time.monotonic() + _CHUNK_SECONDS
    for run in price_lines(book, json.loads(lines)[skipped:], Budget(trade_seconds, threads=1)):
        results += run
        if time.monotonic() > until:
            break
    return to_json(results)
