"""One trade's price as a job. A simulation is cut into chunks."""

import json
import time
from functools import partial
from typing import Any, cast

import numpy as np
from pydantic_core import to_json

from asian_pricer.core.versions import build_version
from asian_pricer.engines.montecarlo.simulation import Progress, Simulation
from asian_pricer.pricing import SimulatedTask, Task, build_task, pending_tasks, price_batch, run_to_result
from asian_pricer.schema.reply import Result
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse
from service.jobs.store import Parts, Store
from service.jobs.work import ONE_THREAD, UNKNOWN_SECONDS, Call, Work

# So that one frozen worker cannot make the others pile up results without end.
_MOST_WAITING_CHUNKS = 256


def price_parts(request: PriceRequest) -> Parts:
    return {("request", 0): request.model_dump_json(exclude_unset=True).encode()}


class PriceWork(Work):
    def __init__(self, store: Store, job: str) -> None:
        super().__init__(store, job)
        self._task: Task | None = None  # resolving may take long, so a worker does that too
        self._begun = False
        self._progress: Progress | None = None
        self._waiting: dict[int, bytes] = {}
        self._next = 0

    def next_call(self) -> Call | None:
        task, progress = self._task, self._progress
        if not self._begun:
            self._begun = True
            if task is None:
                return Call(-1, partial(_resolve, self.store.read(self.job, "request") or b""))
            if isinstance(task, SimulatedTask):
                return Call(-1, partial(task.build, ONE_THREAD))
            seconds = sum(
                UNKNOWN_SECONDS if month.simulates else month.seconds(ONE_THREAD) for month in pending_tasks(task)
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
        if isinstance(value, Task):  # it is resolved, or the series has handed it over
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
        if progress.sums is not None:
            so_far = cast("SimulatedTask", self._task).result(simulation, progress.sums, progress.samples)
            parts["sums", 0] = progress.sums.astype("<f8").tobytes()
            shown = so_far.model_dump(include={"price", "value", "std_error", "confidence_interval"})
            estimate = to_json(shown | {"paths": so_far.method.paths})
            if progress.finished:
                self.result = so_far.model_dump_json(exclude_none=True).encode()
        self.store.advance(self.job, min(progress.samples / progress.expected_samples(), 0.999), estimate, parts)


def _resolve(request: bytes) -> Task:
    return build_task(parse(PriceRequest, json.loads(request)))


def _run(task: Task) -> Result | Task:
    task.started = time.perf_counter()  # the worker's clock is its own
    (outcome,) = price_batch([task])
    return outcome if isinstance(outcome, Task) and outcome is not task else run_to_result(outcome, ONE_THREAD)


def _identity(simulation: Simulation) -> str:
    """Describe what a simulation's stored sums depend on, to tell whether they can still be used."""
    return f"{build_version()} {simulation.block} {simulation.method.model_dump_json()}"


def _sums(simulation: Simulation, data: bytes) -> Any:
    """Read a simulation's stored sums."""
    return np.frombuffer(data, "<f8").reshape(-1, simulation.plans[0].groups)
