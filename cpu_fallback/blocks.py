"""Chunks on a CPU: a block of samples at a time, added in order whichever thread ran it."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from itertools import islice

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.engines.paths.backends import Chunk
from asian_pricer.engines.paths.plan import Plan

_SECONDS_WORTH_A_THREAD = 1e-3


def sums_by_block(sums: Callable[[Plan, int, int], Floats], chunks: Sequence[Chunk], threads: int) -> list[Floats]:
    def run(block: tuple[Chunk, int]) -> Floats:
        chunk, offset = block
        pairs = zip(chunk.plans, chunk.counts, strict=True)
        by_plan = [sums(plan, chunk.first + offset, min(max(count - offset, 0), chunk.block)) for plan, count in pairs]
        return by_plan[0] if len(by_plan) == 1 else np.concatenate(by_plan)

    def added(block_sums: Iterator[Floats]) -> list[Floats]:
        return [reduce(np.add, islice(block_sums, len(offset))) for offset in offsets]

    offsets = [range(0, max(chunk.counts), chunk.block) for chunk in chunks]
    blocks = [(chunk, offset) for chunk, chunk_offsets in zip(chunks, offsets, strict=True) for offset in chunk_offsets]
    if (
        threads == 1
        or len(blocks) == 1
        or sum(chunk.seconds for chunk in chunks) < _SECONDS_WORTH_A_THREAD * len(blocks)
    ):
        return added(map(run, blocks))
    with ThreadPoolExecutor(min(threads, len(blocks))) as pool:
        return added(pool.map(run, blocks))
