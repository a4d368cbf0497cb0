"""Rejects work early, once its own pace shows that it will not end in time. Without a limit, this does nothing."""

import math
import time
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import repeat
from typing import TypeVar

from asian_pricer.core.errors import TooMuchWorkError

_T = TypeVar("_T")
_LOOK_SECONDS = 0.05
# By how long a loop has run: how far over the limit it must be heading. A short sample can mislead.
_MARGINS = {0.4: 3.0, 0.8: 1.5, 1.2: 1.2, 3.0: 1.05}
_SLOW_STRETCHES = 3  # in a row


class _OutOfTime(BaseException):
    """It is about the whole request, so nothing that lets one trade fail alone may catch it."""


@dataclass
class TimeMeter:
    """A meter of processor time, so that other work on the machine does not make a call look long."""

    limit: float
    threads: int
    zero: float = 0.0

    def spent(self) -> float:
        """Return the processor time that the work has used. That of other threads counts as shared among them."""
        this_thread = time.thread_time()
        return this_thread + (time.process_time() - this_thread) / self.threads - self.zero


_meter: ContextVar[TimeMeter | None] = ContextVar("meter", default=None)


@contextmanager
def time_limit(seconds: float, threads: int, spent: float = 0.0) -> Iterator[None]:
    """Set a limit on processor time, for a process that does nothing else meanwhile."""
    meter = TimeMeter(seconds, threads)
    meter.zero = meter.spent() - spent
    token = _meter.set(meter if seconds < math.inf else None)
    try:
        yield
    except _OutOfTime as stop:
        raise TooMuchWorkError.for_duration(*stop.args) from None
    finally:
        _meter.reset(token)


def limit_and_spent() -> tuple[float, float]:
    return (meter.limit, meter.spent()) if (meter := _meter.get()) else (math.inf, 0.0)


def spend_up_to(seconds: float) -> None:
    """Count the time of other processes that this one has waited for."""
    if meter := _meter.get():
        meter.zero -= max(seconds - meter.spent(), 0.0)


def within_deadline(
    items: Sequence[_T], field: str, weights: Iterable[float] | None = None, deferred: Callable[[], float] = float
) -> Iterable[_T]:
    """Yield the items, and stop early if their pace shows that the limit will be missed.

    `weights` are their shares of the work. `deferred` is the time of what the loop has left for later.
    """
    meter = _meter.get()
    if meter is None or len(items) < 2:
        return items
    return _yield_within_deadline(
        meter, items, field, [*(repeat(1.0, len(items)) if weights is None else weights)], deferred
    )


def _yield_within_deadline(
    meter: TimeMeter, items: Sequence[_T], field: str, weights: list[float], deferred: Callable[[], float]
) -> Iterator[_T]:
    total, done, next_look = math.fsum(weights), 0.0, time.monotonic() + _LOOK_SECONDS
    started = meter.spent()
    marks, slow_stretches = [(0.0, started + deferred(), done)], 0
    for count, (item, weight) in enumerate(zip(items, weights, strict=True)):
        if done and (now := time.monotonic()) > next_look:
            next_look, spent = now + _LOOK_SECONDS, meter.spent()
            ran, cost = spent - started, spent + deferred()
            halfway = marks[bisect_right(marks, (ran / 2, math.inf, 0.0)) - 1]
            by_all, by_half, by_latest = (
                cost + (cost - before) / max(done - had, 1e-300) * (total - done)
                for _, before, had in (marks[0], halfway, marks[-1])
            )
            # The first items pay for what later ones find ready, so the later half may be the better guide. And one
            # stall, as for a fit or a calendar, sets no pace.
            whole, slow_stretches = min(by_all, by_half), (slow_stretches + 1) * (by_latest > meter.limit)
            margin = min((margin for after, margin in _MARGINS.items() if ran > after), default=math.inf)
            if count > 2 and slow_stretches >= _SLOW_STRETCHES and whole > margin * meter.limit:
                raise _OutOfTime(field, whole, meter.limit)
            marks.append((ran, cost, done))
        yield item
        done += weight
