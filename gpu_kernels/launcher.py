"""The `cuda` back end. One launch runs every plan that has the same kernel, and a call waits once."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, islice
from typing import Any, NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.errors import BackendUnavailableError
from asian_pricer.engines.paths.backends import Chunk
from asian_pricer.engines.paths.plan import Plan
from gpu_kernels import layout
from gpu_kernels.corrected_bounds import DeviceBounds
from gpu_kernels.device import Device, launch
from gpu_kernels.self_check import agrees_with_numpy, first_plans
from gpu_kernels.series import DeviceSeries

_MOST_SLOTS = 2**18
_MOST_SUM_BYTES = 2**27
_MOST_JOBS = 2**15  # in one launch
_LAUNCH_SECONDS = 0.1  # far below the time after which a display's driver gives up
_TIMED_SECONDS, _TURN_SECONDS = 0.01, 1.0
_WHOLE_PATH_PAYOFFS = ("Pathwise", "Conditional", "ConditionalPathwise")


def is_staged(plan: Plan) -> bool:
    """Return whether a path's draws must be held in memory. If not, they never leave the registers."""
    passes = (plan.directions, plan.functionals, plan.mixing)
    return plan.coarsened or plan.payoff_name in _WHOLE_PATH_PAYOFFS or any(table is not None for table in passes)


def kernel_name(model: str, payoff: str, *, single: bool, staged: bool) -> str:
    real = "float" if single else "double"
    path = f"{payoff}<{real}>" if payoff in _WHOLE_PATH_PAYOFFS else f"Walk<{real}, {model}, {payoff}>"
    return f"simulate<{real}, {path}, {str(staged).lower()}>"


def kernel_of(plan: Plan) -> str:
    return kernel_name(plan.model_name, plan.payoff_name, single=plan.single, staged=is_staged(plan))


class _Run(NamedTuple):
    """A plan's samples. Its slots depend on its chunk alone, so however it is launched it adds up in the same order."""

    kernel: Any
    plan: Plan
    first: int
    samples: int
    slots: int

    @classmethod
    def of(cls, kernel: Any, plan: Plan, first: int, count: int, beside: int) -> "_Run":
        most = min(_MOST_SLOTS, _MOST_SUM_BYTES // (8 * plan.columns)) // beside
        return cls(kernel, plan, first, count, max(min(most, count + plan.groups - 1) // plan.groups, 1) * plan.groups)

    @property
    def row_bytes(self) -> int:
        """Return the bytes of one row of a thread's scratch memory."""
        return layout.scratch_rows(self.plan) * (4 if self.plan.single else 8) * is_staged(self.plan)

    @property
    def busy(self) -> int:
        return min(self.slots, self.samples)


class _Piece(NamedTuple):
    """The part of a run that one launch has memory and time for."""

    run: int
    first_slot: int
    threads: int
    offset: int
    samples: int
    scratch: int  # bytes
    seconds: float


class CudaBackend:
    name = "cuda"
    threaded = False
    speed = 40.0

    def __init__(self, device: Device) -> None:
        self.device, self.description, self.sum_series = device, device.description, DeviceSeries(device)
        self.bounds = DeviceBounds(device)
        self.speeds = {True: self.speed, False: self.speed}
        self._resident = layout.ResidentTables(device.upload)

    def timed_speed(self, *, single: bool) -> float:
        return self.speeds[single]

    def time_itself(self) -> None:
        """Time plain paths in each precision, more and more of them until they take a while."""
        for small in first_plans():
            self.sums(small, 0, 32)
            plan = replace(
                small, model=small.model[:1].repeat(128, axis=0) * [1, 0.2, 1, 1], payoff=np.full(128, 1 / 128)
            )
            count, seconds = 256, 0.0
            while seconds < _TIMED_SECONDS and (count := 4 * count) <= 2**24:
                started = time.perf_counter()
                self.sums(plan, 0, count)
                seconds = time.perf_counter() - started
                self.speeds[plan.single] = count * plan.seconds_per_sample / seconds

    def sums(self, plan: Plan, first: int, count: int) -> Floats:
        return self.sums_of([Chunk([plan], first, [count], count)], 1)[0]

    def sums_of(self, chunks: Sequence[Chunk], threads: int) -> list[Floats]:
        runs = [
            _Run.of(self._kernel(plan), plan, chunk.first, count, len(chunk.plans))
            for chunk in chunks
            for plan, count in zip(chunk.plans, chunk.counts, strict=True)
        ]
        sums = (run_sums for part in self._turns(runs) for run_sums in self._sums(part))
        return [np.concatenate([*islice(sums, len(chunk.plans))]) for chunk in chunks]

    def _kernel(self, plan: Plan) -> Any:
        def passes(kernel: Any) -> bool:
            return agrees_with_numpy(
                lambda check_plan, first, count: self._sums([_Run.of(kernel, check_plan, first, count, 1)])[0], plan
            )

        return self.device.kernel(kernel_of(plan), passes)

    def _sums(self, runs: list[_Run]) -> list[Floats]:
        device, fold = self.device, self.device.kernel("fold")
        starts = np.cumsum([0, *(8 * run.plan.columns * run.slots for run in runs)]).tolist()
        ends = np.cumsum([0, *(run.plan.columns * run.plan.groups for run in runs)]).tolist()
        with device.turn():
            self._resident.place(run.plan for run in runs)
            sums, folded = device.cupy.zeros(starts[-1], np.uint8), device.cupy.empty(ends[-1], np.float64)
            wanted = sum(layout.align(run.row_bytes * run.busy) for run in runs)
            scratch = device.scratch(wanted, layout.align(32 * max(run.row_bytes for run in runs)))
            heads, jobs, launches = [self._resident.job(run.plan) for run in runs], list[bytes](), []
            for pieces in self._launches(runs, scratch.nbytes):
                launches.append(
                    (runs[pieces[0].run].kernel, max(piece.threads for piece in pieces), len(pieces), len(jobs))
                )
                address = scratch.data.ptr
                for run_index, first_slot, threads, offset, count, size, _ in pieces:
                    where = (
                        address,
                        sums.data.ptr + starts[run_index],
                        runs[run_index].first + offset,
                        count,
                        runs[run_index].slots,
                    )
                    jobs.append(heads[run_index] + layout.pack_launch(*where, first_slot, threads))
                    address += size
            launches.append((fold, max(np.diff(ends).tolist()), len(runs), len(jobs)))
            for head, run, start, end in zip(heads, runs, starts, ends, strict=False):
                where = 0, sums.data.ptr + start, run.first, run.samples, run.slots
                jobs.append(head + layout.pack_launch(*where, folded=folded.data.ptr + 8 * end))
            _kept, table = device.upload(np.frombuffer(b"".join(jobs), np.uint8))
            for kernel, threads, rows, first_job in launches:
                launch(kernel, threads, rows, np.uint64(table + first_job * layout.JOB_BYTES))
            by_run = np.split(folded.get(), ends[1:-1])
        return [run_sums.reshape(run.plan.columns, -1) for run_sums, run in zip(by_run, runs, strict=True)]

    def _launches(self, runs: list[_Run], scratch_bytes: int) -> Iterator[list[_Piece]]:
        """Yield pieces that have one kernel and fit together. Two that share a slot are never in one launch."""
        pieces = [piece for index, run in enumerate(runs) for piece in self._pieces(index, run, scratch_bytes)]

        def stage(piece: _Piece) -> tuple[int, int]:
            return id(runs[piece.run].kernel), piece.offset

        for _, alike in groupby(sorted(pieces, key=stage), stage):
            together, size, seconds = list[_Piece](), 0, 0.0
            for piece in alike:
                size, seconds = size + piece.scratch, seconds + piece.seconds
                if together and (size > scratch_bytes or seconds > _LAUNCH_SECONDS or len(together) == _MOST_JOBS):
                    yield together
                    together, size, seconds = [], piece.scratch, piece.seconds
                together.append(piece)
            yield together

    def _pieces(self, run_index: int, run: _Run, scratch_bytes: int) -> Iterator[_Piece]:
        most = (
            min(run.busy, max(scratch_bytes // layout.ALIGNMENT * layout.ALIGNMENT // max(run.row_bytes, 1), 1))
            if run.row_bytes
            else run.busy
        )
        seconds_per_sample = run.plan.seconds_per_sample / self.timed_speed(single=run.plan.single)
        stride = run.slots * max(int(_LAUNCH_SECONDS / (seconds_per_sample * max(most, 1))), 1)
        for offset in range(0, run.samples, stride):
            count = min(stride, run.samples - offset)
            for first_slot in range(0, min(run.slots, count), most):
                threads = min(most, min(run.slots, count) - first_slot)
                seconds = seconds_per_sample * threads * math.ceil(count / run.slots)
                yield _Piece(
                    run_index, first_slot, threads, offset, count, layout.align(threads * run.row_bytes), seconds
                )

    def _turns(self, runs: list[_Run]) -> Iterator[list[_Run]]:
        """Yield runs that fit in memory together, and that keep no other thread waiting for long."""
        part, size, seconds = list[_Run](), 0, 0.0
        for run in runs:
            run_bytes = 8 * run.plan.columns * run.slots
            run_seconds = run.samples * run.plan.seconds_per_sample / self.timed_speed(single=run.plan.single)
            size, seconds = size + run_bytes, seconds + run_seconds
            if part and (size > _MOST_SUM_BYTES or seconds > _TURN_SECONDS or len(part) == _MOST_JOBS):
                yield part
                part, size, seconds = [], run_bytes, run_seconds
            part.append(run)
        yield part


def load() -> CudaBackend:
    try:
        import cupy
    except ImportError:
        raise BackendUnavailableError(
            'CuPy is not installed; for an NVIDIA GPU, pip install ".[cuda13]" (driver 580 or later) or ".[cuda12]"'
        ) from None
    except OSError as error:
        raise BackendUnavailableError(
            f"CuPy could not start ({error}); point CUPY_CACHE_DIR at a writable folder"
        ) from error
    try:
        backend = CudaBackend(Device(cupy))
        backend.time_itself()
    except BackendUnavailableError:
        raise
    except Exception as error:  # CuPy's driver, runtime and compiler errors share no base class
        raise BackendUnavailableError(
            f"no working GPU ({error}); install an NVIDIA driver that fits the CUDA extra: 580 or later for cuda13"
        ) from error
    return backend
