"""`asian-pricer doctor --benchmark`: checks and times each back end, for a report that its owner can send."""

import platform
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import asian_pricer
from asian_pricer.core.budget import Budget
from asian_pricer.core.cores import available_cores
from asian_pricer.core.versions import build_version
from asian_pricer.engines.montecarlo.simulation import Simulation
from asian_pricer.engines.paths.backends import PREFERENCE, Backend, probe_backend
from asian_pricer.pricing import SimulatedTask, build_task
from asian_pricer.schema.reply import Json, Reply
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse
from gpu_kernels.self_check import agrees_with_numpy
from service.warmup import BackendStatus, readiness

_OPTION = {"type": "call", "strike": 100, "expiry": 1, "fixings": {"count": 252}}
_MARKET: Json = {"spot": 100, "rate": 0.05, "volatility": 0.3}
_HESTON = {"name": "heston", "v0": 0.09, "theta": 0.09, "kappa": 1.5, "vol_of_vol": 0.6, "rho": -0.6}
_WORK: dict[str, tuple[Json, Json, list[str]]] = {
    "plain paths": (_MARKET, {"variance_reduction": []}, []),
    "the default estimator": (_MARKET, {}, []),
    "with Greeks": (_MARKET, {}, ["delta", "vega"]),
    "Heston": ({"spot": 100, "rate": 0.05, "model": _HESTON}, {}, []),
}
_BOOK_TRADES = 256


class Trial(Reply):
    """One piece of work on one back end."""

    backend: str
    work: str
    precision: str
    check: str
    """`agrees` with NumPy, or with the true price; or else what went wrong."""
    first_call_seconds: float | None = None
    """On a GPU, it compiles."""
    million_steps_a_second: float | None = None


class Report(Reply):
    build: str
    machine: str
    backends: dict[str, BackendStatus]
    trials: list[Trial]

    @property
    def passed(self) -> bool:
        return all(trial.check == "agrees" for trial in self.trials)

    def as_text(self) -> str:
        """Return the report as Markdown, to paste into an issue."""
        lines = [f"asian-pricer {self.build} on {self.machine}", ""]
        lines += [
            f"- {name}: {'' if backend.available else 'not available: '}{backend.detail}"
            for name, backend in self.backends.items()
        ]
        lines += [
            "",
            "| Back end | Work | Precision | Check | First call, s | Million path-steps a second |",
            "| --- " * 6 + "|",
        ]
        for trial in self.trials:
            figures = (
                f"{figure:,.2f}" if figure else ""
                for figure in (trial.first_call_seconds, trial.million_steps_a_second)
            )
            lines.append(f"| {' | '.join([trial.backend, trial.work, trial.precision, trial.check, *figures])} |")
        return "\n".join(lines)


def processor() -> str:
    """Name this machine's processor."""
    info = Path("/proc/cpuinfo")
    details = dict(re.findall(r"(model name|cpu family|model)\s*: (.*)", info.read_text())) if info.exists() else {}
    if len(details) < 3:
        return platform.processor() or platform.machine()
    return f"{details['model name']} (family {details['cpu family']}, model {details['model']})"


def benchmark(seconds: float) -> Report:
    """Check and time each back end, in about this time. It is less than a minute by default, with a GPU's compiling."""
    backends = [probed for name in PREFERENCE if not isinstance(probed := probe_backend(name), str)]
    machine = f"{available_cores()} cores of {processor()}, {platform.system()}, Python {platform.python_version()}"
    trials = [trial for backend in backends for trial in _trials(backend, seconds / 32 / len(backends))]
    return Report(build=build_version(), machine=machine, backends=readiness().backends, trials=trials)


def _trials(backend: Backend, seconds: float) -> Iterator[Trial]:
    """Check and time a back end on each kind of work."""
    works: list[tuple[str, str, Callable[[], Json]]] = [
        (name, precision, partial(_time_call, backend, _simulation(*work), precision == "single", seconds))
        for name, work in _WORK.items()
        for precision in ("single", "double")
    ]
    works.append(("a book of small trades", "double", partial(_book, backend, seconds)))
    for name, precision, work in works:
        try:
            outcome = work()
        except Exception as error:  # it is what the report is for
            outcome = {"check": " ".join(f"failed: {error}".replace("|", "/").split())[:300]}
        yield Trial(backend=backend.name, work=name, precision=precision, **outcome)


def _simulation(market: Json, settings: Json, greeks: list[str]) -> Simulation:
    """Build a small simulation to try a back end with."""
    method = {"name": "monte_carlo", "paths": 32, "precision": "double", "backend": "numpy", **settings}
    task = build_task(parse(PriceRequest, {"option": _OPTION, "market": market, "method": method, "greeks": greeks}))
    assert isinstance(task, SimulatedTask)
    return task.build(Budget())


def _time_call(backend: Backend, simulation: Simulation, single: bool, seconds: float) -> Json:
    """Check a back end against NumPy, and measure its first call and its speed."""
    plan, started = replace(simulation.plans[0], single=single), time.perf_counter()
    if not agrees_with_numpy(backend.sums, plan):
        return {"check": "differs from NumPy"}
    first, run, count = time.perf_counter() - started, replace(simulation, plans=[plan]).on(backend), 32
    while (took := _seconds_of(partial(run.run_chunk, 0, count, available_cores()))) < seconds:
        count *= 4 if took < seconds / 4 else 2
    return {"check": "agrees", "first_call_seconds": first, "million_steps_a_second": count * plan.steps / took / 1e6}


def _book(backend: Backend, seconds: float) -> Json:
    """Simulate as many trades as the time allows, and compare them with their true prices."""
    size = int(min(max(seconds * backend.timed_speed(single=False) * 500, 2), _BOOK_TRADES))
    book = {"trades": [{"option": _OPTION | {"strike": 90 + 20 * n / size}} for n in range(size)], "market": _MARKET}
    method = {"name": "monte_carlo", "paths": 128, "precision": "double", "backend": backend.name}
    started = time.perf_counter()
    totals = asian_pricer.price_book(book | {"method": method}).totals
    took, wanted = time.perf_counter() - started, asian_pricer.price_book(book).totals
    check = (
        "agrees"
        if not totals.failed and abs(totals.value - wanted.value) < 3e-3 * size
        else "differs from the true prices"
    )
    return {"check": check, "million_steps_a_second": size * 128 * 252 / took / 1e6}


def _seconds_of(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started
