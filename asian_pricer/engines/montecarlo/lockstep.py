"""Runs many simulations in step, so that a back end gets all their next chunks in one call.

Deciding and running are written as generators: each yields the chunk that it needs, and is sent its sums.
"""

from collections import defaultdict
from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.finite import FiniteArithmetic
from asian_pricer.engines.paths.backends import Chunk, select_backend

_T = TypeVar("_T")


class SumsRequest(NamedTuple):
    backend: str | None
    chunk: Chunk


Simulating = Generator[SumsRequest, Floats, _T]


def run_in_lockstep(works: Sequence[Simulating[_T]], threads: int) -> list[_T | InvalidRequestError]:
    """Run the generators together, so that a back end gets all their chunks at once.

    One that raises an error fails alone.
    """
    ended: dict[int, _T | InvalidRequestError] = {}
    answers: dict[int, Floats | None] = dict.fromkeys(range(len(works)))
    while answers:
        by_backend: dict[str | None, dict[int, Chunk]] = defaultdict(dict)
        for position, sums in answers.items():
            try:
                with FiniteArithmetic():
                    backend, chunk = next(works[position]) if sums is None else works[position].send(sums)
                by_backend[backend][position] = chunk
            except StopIteration as stop:
                ended[position] = stop.value
            except InvalidRequestError as error:
                ended[position] = error
        answers = {}
        with np.errstate(all="ignore"):
            for backend, chunks in by_backend.items():
                answers.update(zip(chunks, select_backend(backend).sums_of([*chunks.values()], threads), strict=True))
    return [ended[index] for index in range(len(works))]


def or_raise(outcome: _T | InvalidRequestError) -> _T:
    """Return an outcome, or raise it if it is an error."""
    if isinstance(outcome, InvalidRequestError):
        raise outcome
    return outcome
