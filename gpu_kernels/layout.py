"""A plan in the form that the kernel source reads, on a GPU or a CPU. source/job.h declares the same Job."""

import struct
import threading
import weakref
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asian_pricer.core.arrays import Ints
from asian_pricer.engines.methods.lognormal_sum.corrected_bound import BoundBatch
from asian_pricer.engines.methods.lognormal_sum.series import Rule
from asian_pricer.engines.paths.plan import DIRECTION_GROUP, Plan

ALIGNMENT = 64
_REAL_TABLES = ("model", "payoff", "shares", "mixing", "directions", "functionals", "loadings", "at_guess", "tangents")
_TABLES = (*_REAL_TABLES, "sobol", "scrambles")
_tables_of = attrgetter(*_TABLES)
_reals_of = attrgetter(
    "sign",
    "constant",
    "terminal",
    "start",
    "start_variance",
    "bandwidth",
    "root_guess",
    "threshold",
    "average_share",
    "payout",
    "log_likelihood",
)
_counts_of = attrgetter(
    "steps",
    "assets",
    "draws",
    "factors",
    "integrated",
    "antithetic",
    "coarsened",
    "shifted",
    "columns",
    "groups",
    "average",
    "pays",
    "knocks_in",
)
_OF_THE_PLAN, _OF_THE_LAUNCH = struct.Struct("11Q80s17d15i4x"), struct.Struct("5Q3i4x")
JOB_BYTES = _OF_THE_PLAN.size + _OF_THE_LAUNCH.size
Upload = Callable[[NDArray[np.uint8]], tuple[Any, int]]  # gives the copy, and its address
_Key = tuple[int, bool]


def real_type(plan: Plan) -> type[np.floating[Any]]:
    return np.float32 if plan.single else np.float64


def contiguous_table(plan: Plan, name: str) -> NDArray[Any]:
    """Return a table that is contiguous and in the plan's precision, since the kernel knows nothing of strides."""
    given = getattr(plan, name)
    if name == "directions":
        padded = np.zeros((plan.draws, -(-plan.factors // DIRECTION_GROUP) * DIRECTION_GROUP))
        padded[:, : plan.factors] = given
        given = padded.reshape(plan.draws, -1, DIRECTION_GROUP).transpose(1, 0, 2)
    return np.ascontiguousarray(given, real_type(plan) if name in _REAL_TABLES else np.uint32)


def pack_tables(tables: Sequence[NDArray[Any]]) -> tuple[NDArray[np.uint8], list[int]]:
    """Pack tables one after another, each aligned, and also return their offsets."""
    offsets = np.cumsum([0, *(align(table.nbytes) for table in tables)]).tolist()
    data = aligned_bytes(offsets[-1])
    for table, offset in zip(tables, offsets, strict=False):
        data[offset : offset + table.nbytes] = np.ascontiguousarray(table).reshape(-1).view(np.uint8)
    return data, offsets[:-1]


def align(size: int) -> int:
    return -(-size // ALIGNMENT) * ALIGNMENT


def aligned_bytes(size: int) -> NDArray[np.uint8]:
    space = np.empty(size + ALIGNMENT, np.uint8)
    start = -space.ctypes.data % ALIGNMENT
    return space[start : start + size]


class ResidentTables:
    """The tables that are placed where a kernel can read them.

    Each is copied once, however many plans share it, and kept as long as they keep it.
    """

    def __init__(self, upload: Upload) -> None:
        self._upload, self._lock = upload, threading.Lock()
        self._placed: dict[_Key, tuple[int, Any, Any]] = {}

    def __len__(self) -> int:
        return len(self._placed)

    def place(self, plans: Iterable[Plan]) -> None:
        """Upload the tables in one copy.

        The Sobol numbers go apart, since they last for ever and must not keep the others alive.
        """
        with self._lock:
            new: dict[_Key, tuple[Plan, str]] = {
                (id(given), plan.single): (plan, name)
                for plan in plans
                for name, given in zip(_TABLES, _tables_of(plan), strict=True)
                if given is not None and (id(given), plan.single) not in self._placed
            }
            for lasting in (True, False) if new else ():
                if keys := [key for key, (_, name) in new.items() if (name not in _REAL_TABLES) == lasting]:
                    data, offsets = pack_tables([contiguous_table(*new[key]) for key in keys])
                    copy, address = self._upload(data)
                    for key, offset in zip(keys, offsets, strict=True):
                        forget = weakref.ref(getattr(*new[key]), lambda _, key=key: self._placed.pop(key, None))  # type: ignore[misc]
                        self._placed[key] = address + offset, copy, forget

    def job(self, plan: Plan) -> bytes:
        """Return the first part of a Job, for a plan that has been placed."""
        return pack_job(
            plan, [0 if given is None else self._placed[id(given), plan.single][0] for given in _tables_of(plan)]
        )


def pack_job(plan: Plan, addresses: Sequence[int]) -> bytes:
    mixing_stride = 0 if plan.mixing is None or len(plan.mixing) == 1 else plan.assets**2
    reals = *_reals_of(plan), *plan.control_offsets, *plan.control_deviations
    return _OF_THE_PLAN.pack(
        *addresses, philox_keys(plan.seed), *reals, plan.model.shape[1], mixing_stride, *_counts_of(plan)
    )


@lru_cache(maxsize=64)
def philox_keys(seed: int) -> bytes:
    keys = (
        (half + turn * step) % 2**32
        for turn in range(10)
        for half, step in ((seed, 0x9E3779B9), (seed >> 32, 0xBB67AE85))
    )
    return struct.pack("20I", *keys)


def pack_launch(
    scratch: int, sums: int, first: int, count: int, slots: int, first_slot: int = 0, threads: int = 0, folded: int = 0
) -> bytes:
    """Return the rest of a Job."""
    return _OF_THE_LAUNCH.pack(scratch, sums, folded, first, count, slots, first_slot, threads)


def scratch_rows(plan: Plan) -> int:
    """Return the numbers that a staged path keeps: its draws, then a basket's state, the terms and the
    Greeks' buckets.
    """
    draws = -(-plan.draws * (1 + plan.coarsened) // 4) * 4
    return draws + plan.assets + plan.steps * plan.integrated + 3 * plan.buckets


def series_batch(addresses: Sequence[int], trades: int, rule: Rule) -> bytes:
    """Return a SeriesBatch of loops/series_tables.h."""
    return struct.pack("11Q4q", *addresses, trades, len(rule.nodes), rule.nodes.shape[1] - 2, rule.rank)


def series_scratch_rows(terms: int, rank: int, *, greeks: bool) -> int:
    """Return what the function of this name in loops/series_tables.h does."""
    return terms * (terms + 1) // 2 * (1 + greeks) + terms * (26 + 2 * rank) + rank * (3 * rank + 2) + 1


def bound_tables(batch: BoundBatch, piece_ends: Ints | None) -> list[NDArray[Any] | None]:
    """Return the tables that a BoundBatch of loops/corrected_bound.h reads, in its order."""
    tables = *batch.sums, batch.legs, batch.links, batch.quotes, batch.moves, piece_ends
    return [None if table is None else np.ascontiguousarray(table) for table in tables]


def bound_batch(addresses: Sequence[int], rows: int, batch: BoundBatch) -> bytes:
    return struct.pack("11Q2qd", *addresses, rows, batch.scenarios, batch.widest_window)


def bound_scratch_rows(terms: int, buckets: int) -> int:
    """Return what the function of this name in loops/corrected_bound.h does."""
    return 2 * terms + 5 * buckets
