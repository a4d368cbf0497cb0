"""Refusal by pace, on a clock that only the loop moves."""

import re
from types import SimpleNamespace

import pytest

from asian_pricer.core import deadline
from asian_pricer.core.errors import TooMuchWorkError


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    clock.monotonic = clock.thread_time = clock.process_time = lambda: clock.now
    monkeypatch.setattr(deadline, "time", clock)
    return clock


def run(clock, costs):
    with deadline.time_limit(10, 1):
        for cost in deadline.within_deadline(costs, "trades"):
            clock.now += cost


@pytest.mark.parametrize("stalls", [[0], [3], [0, 1], [2, 3], [0, 50, 5000]])
def test_what_is_paid_once_sets_no_pace(clock, stalls):
    run(clock, [0.6 if index in stalls else 2e-4 for index in range(10_000)])
    assert clock.now == pytest.approx(2 + 0.6 * len(stalls), abs=1e-3)


@pytest.mark.parametrize(("seconds_each", "count"), [(1e-3, 13_000), (1e-3, 100_000), (0.03, 1000), (0.5, 100)])
def test_steady_work_that_cannot_fit_is_rejected_soon_with_its_true_time(clock, seconds_each, count):
    with pytest.raises(TooMuchWorkError) as error:
        run(clock, [seconds_each] * count)
    assert float(re.search(r"about ([\d.]+) s", str(error.value))[1]) == pytest.approx(seconds_each * count, rel=0.01)
    assert clock.now < 2
