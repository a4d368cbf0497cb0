"""A real service on loopback, and timing. The tests start their services with this too."""

import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

BIN = Path(sys.executable).parent
OPTION = {"type": "call", "strike": 100, "expiry": 1, "fixings": {"count": 252}}
MARKET = {"spot": 100, "rate": 0.05, "volatility": 0.3}
# By fixings. From an independent implementation of the recursion; QuantLib's Choi engine agrees for 12.
TRUE_PRICES = {12: 8.474289537, 52: 8.067782457, 252: 7.9708432725}


def standard(fixings=252, **more):
    return {"option": OPTION | {"fixings": {"count": fixings}}, "market": MARKET, **more}


def plain(paths, **settings):
    return {"name": "monte_carlo", "paths": paths, "variance_reduction": [], **settings}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=60, pause=0.03):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"not within {seconds} s")
        time.sleep(pause)
    return value


def wait_until_gone(processes):
    """Wait for the end of each of these processes."""

    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(lambda: all(map(has_ended, processes)))


def best_seconds(work, repeats=3):
    """The least time, which is the one least disturbed, and the last result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


class Process:
    """A child process with its output in a file. Leaving the block ends it and its children."""

    def __init__(self, command, log, environment=None):
        clean = {name: value for name, value in os.environ.items() if not name.startswith("ASIAN_PRICER_")}
        if not (environment or {}).get("EMULATED_GPU") and not Path("/dev/nvidiactl").exists():
            clean["CUDA_VISIBLE_DEVICES"] = ""  # CuPy takes seconds to load, only to find no GPU
        self.log = Path(log)
        self.log.parent.mkdir(parents=True, exist_ok=True)
        self.popen = self._start([*map(str, command)], clean | (environment or {}))
        self.process = psutil.Process(self.popen.pid)

    def _start(self, command, environment):
        with self.log.open("ab") as output:
            return subprocess.Popen(command, env=environment, stdout=output, stderr=output, stdin=subprocess.DEVNULL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.popen.poll() is None:
            for process in [self.process, *self.process.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self.popen.wait()

    def peak_megabytes(self):
        """Of this process alone."""
        status = Path(f"/proc/{self.popen.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) / 1024

    def measured(self, work):
        """Its time, the most megabytes that the process and its children held meanwhile, and its result.

        A page that processes share counts once.
        """

        def megabytes():
            total = 0
            for process in [self.process, *self.process.children(recursive=True)]:
                with suppress(psutil.Error, OSError, IndexError):
                    total += int(Path(f"/proc/{process.pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0])
            return total / 1024

        with ThreadPoolExecutor(1) as pool:
            done, peak = pool.submit(best_seconds, work, 1), megabytes()
            while not wait([done], 0.1).done:
                peak = max(peak, megabytes())
        return done.result()[0], max(peak, megabytes()), done.result()[1]


class Service(Process):
    """Settings are keywords, as in max_queue=2."""

    def __init__(self, folder, *, command=None, environment=None, **settings):
        self.port, self.data = free_port(), Path(folder, "data")
        variables = {f"ASIAN_PRICER_{name.upper()}": str(value) for name, value in settings.items()}
        command = command or [BIN / "asian-pricer", "serve", "--data-dir", self.data]
        super().__init__([*command, "--port", self.port], Path(folder, "service.log"), variables | (environment or {}))
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
        try:
            wait_until(self._answers)
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.http.close()
        super().__exit__()

    def _answers(self):
        if self.popen.poll() is not None:
            raise RuntimeError(self.log.read_text())
        with suppress(httpx.TransportError):
            return self.http.get("/healthz")
        return None

    def workers(self, kind="job"):
        """Its processes of one kind: job, call or gpu."""
        result = []
        for child in self.process.children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                result += [child] * (child.name() == f"pricer-{kind}" and child.status() != psutil.STATUS_ZOMBIE)
        return result

    def post(self, body, route="/v1/price"):
        return self.http.post(route, json=body).raise_for_status().json()

    def job(self, job):
        return self.http.get(f"/v1/jobs/{job}").raise_for_status().json()

    def wait_for(self, job, progress=2.0, seconds=120):
        """Until the job has ended, or has come this far."""

        def reached():
            result = self.job(job)
            return result if result["status"] not in ("queued", "running") or result["progress"] >= progress else None

        return wait_until(reached, seconds)
