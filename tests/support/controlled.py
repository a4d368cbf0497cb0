"""A real service whose time and work the test controls, so that neither the machine's speed nor its load decides.

Its limits on time read a clock that stands still until the test advances it. Its workers wait wherever the test holds
them. The waits of the tests themselves only end a test that would hang.
"""

import asyncio
import itertools
import mmap
import os
import resource
import tempfile
import time
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil

from asian_pricer.core import deadline, forks
from asian_pricer.pricing import PricingContext, ResolvedTrade
from service import app, calls, connections
from service.jobs import book_work, coordinator, store
from service.processes import worker
from service.routes import bodies
from tests.support import forked, holds
from tests.support.harness import wait_until


class Service(forked.Service):
    """A service on the test's clock. To resolve a trade takes `seconds_a_trade` of it, and so does building its task.

    All other work takes no time.
    """

    def __init__(self, folder, *, seconds_a_trade=0.0, **settings):
        Path(folder).mkdir(parents=True, exist_ok=True)
        self._holds = Path(tempfile.mkdtemp(prefix="holds-", dir=folder))
        self.prepare = partial(_take_control, self._holds, seconds_a_trade)
        super().__init__(folder, **settings)
        # Time that passes closes idle connections, perhaps just as the client uses one again.
        limits = httpx.Limits(max_keepalive_connections=0)
        self.http.close()
        self.http = httpx.Client(base_url=self.url, timeout=self.http.timeout, trust_env=False, limits=limits)

    def advance(self, seconds):
        """Move the clock on, and return its time. The timeouts that fall due have fired by then."""
        return self.http.post("/clock", params={"seconds": seconds}).raise_for_status().json()

    def advance_until(self, condition, step):
        """Move the clock on by steps until the condition holds, and return its value."""

        def holds_after_a_step():
            self.advance(step)
            return condition()

        return wait_until(holds_after_a_step)

    def hold(self, point, count=None, after=0):
        """Return a context in which `count` arrivals at a point wait, or all do, once `after` others have passed.

        The points are the start of a `call`, of a `job`'s call and of a call's `fork`; and the `peak` of a call, where
        it has done its work and has the most memory that it had.
        """
        return holds.hold(self._holds, point, count, after)


class _Timer:
    def __init__(self, timers, when, action):
        self._timers, self.when, self.action = timers, when, action
        timers.add(self)

    def cancel(self):
        self._timers.discard(self)


class _Clock:
    """The time of a service and of all that it forks, with the timers of its event loop."""

    def __init__(self):
        self._shared = memoryview(mmap.mmap(-1, 8)).cast("d")
        self._timers = set()

    def time(self):
        return self._shared[0]

    def spend(self, seconds):
        self._shared[0] += seconds

    def call_later(self, seconds, action, *arguments):
        return _Timer(self._timers, self.time() + seconds, partial(action, *arguments))

    async def advance(self, seconds: float):
        end = self.time() + seconds
        while due := [timer for timer in self._timers if timer.when <= end]:
            timer = min(due, key=lambda timer: timer.when)
            timer.cancel()
            self._shared[0] = max(timer.when, self.time())
            timer.action()
        self._shared[0] = end
        return end

    @asynccontextmanager
    async def timeout(self, seconds):
        """Do as `asyncio.timeout` does, by this clock."""
        async with asyncio.timeout(None) as real:
            timer = self.call_later(seconds, real.reschedule, 0)
            try:
                yield SimpleNamespace(reschedule=partial(setattr, timer, "when"))
            finally:
                timer.cancel()


def _take_control(folder, seconds_a_trade):
    """Put the clock and the points into this process, which is about to become the service."""
    clock = _Clock()
    _set_clock(clock)
    _charge_for_trades(clock, seconds_a_trade)
    _add_points(folder)
    # At their low priority, workers would get next to no time on a busy machine.
    os.nice = os.setpriority = lambda *_: 0


def _set_clock(clock):
    def changed(module, **changes):
        return SimpleNamespace(**vars(module) | changes)

    for module in (calls, store, book_work, deadline):
        module.time = changed(time, monotonic=clock.time, thread_time=clock.time, process_time=clock.time)
    # Jobs take turns by when they were last served, so no two of the coordinator's readings may be equal.
    readings = itertools.count(1)
    coordinator.time = changed(time, monotonic=lambda: clock.time() + 1e-9 * next(readings))
    for module in (calls, bodies, connections):
        module.asyncio = changed(asyncio, timeout=clock.timeout, get_running_loop=lambda: clock)
    create_app = app.create_app

    def create_app_with_clock(settings):
        created = create_app(settings)
        created.post("/clock", include_in_schema=False)(clock.advance)
        return created

    app.create_app = create_app_with_clock


def _charge_for_trades(clock, seconds):
    def charged(work):
        def spend_and_work(*arguments, **keywords):
            clock.spend(seconds)
            return work(*arguments, **keywords)

        return spend_and_work

    if seconds:
        PricingContext.resolve_trade = charged(PricingContext.resolve_trade)
        ResolvedTrade.task = charged(ResolvedTrade.task)


def _add_points(folder):
    run_call, fork = worker._outcome, forks._fork

    def run_between_points(frames):
        kind = psutil.Process().name().removeprefix("pricer-")
        holds.arrive(folder, kind)
        outcome = run_call(frames)
        if kind == "call" and holds.is_set(folder, "peak"):
            ballast = b"x" * max(_peak_bytes() - psutil.Process().memory_info().rss, 0)
            holds.arrive(folder, "peak")
            del ballast
        return outcome

    def run_after_point(work, part):
        holds.arrive(folder, "fork")
        return work(part)

    worker._outcome = run_between_points
    forks._fork = lambda work, part: fork(partial(run_after_point, work), part)


def _peak_bytes():
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
