"""The launcher and the service on the real CuPy, over a mock of CUDA whose launches run on an emulator."""

import os
import shutil
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import pytest

import asian_pricer
from gpu_kernels import corrected_bounds, launcher, series
from gpu_kernels.source_files import cuda_source
from tests.support import desks
from tests.support.harness import BIN, Service, plain, wait_until
from tests.support.plans import CASES, plan_of
from tests.support.trades import price, trade

HERE = Path(__file__).parent
pytestmark = [
    pytest.mark.systems,
    pytest.mark.skipif(not (shutil.which("g++") and find_spec("cupy")), reason="needs g++ and CuPy"),
]
ON_THE_GPU = trade() | {"method": plain(256, backend="cuda", precision="double")}


@pytest.fixture(scope="module")
def emulated(tmp_path_factory):
    """The environment of a process that has the GPU."""
    folder, plans = (
        tmp_path_factory.mktemp("gpu"),
        [plan_of(name, precision) for name in CASES for precision in ("single", "double")],
    )
    names = sorted({"fold", series.NAME, corrected_bounds.NAME, corrected_bounds.FOLD, *map(launcher.kernel_of, plans)})
    choices = "".join(f'if (name == "{name}") return bound({name});\n' for name in names)
    source = f'#include "cuda.h"\n{cuda_source()}\n#include "launch.h"\n'
    source += f"std::function<void()> bind_kernel(const std::string& name) {{\n{choices}std::abort();\n}}\n"
    checked = ["-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", f"-I{HERE / 'emulator'}"]
    shared = ["-shared", "-fPIC", HERE / "mock_cuda" / "trampolines.cpp", "-o", folder / "trampolines.so"]
    for flags in ([*checked, "-x", "c++", "-", "-o", folder / "emulator"], shared):
        subprocess.run(["g++", "-std=c++17", *flags], input=source, text=True, check=True)
    return {"PYTHONPATH": str(HERE / "mock_cuda"), "EMULATED_GPU": str(folder), "CUPY_CACHE_IN_MEMORY": "1"}


def run(command, environment):
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=False)


def test_the_launcher(emulated):
    """In a process of its own, since CuPy must load after the mock."""
    done = run([sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", HERE / "with_a_gpu.py"], emulated)
    assert done.returncode == 0, done.stdout[-6000:]


def test_a_visible_gpu_that_does_not_work_fails_the_tests(emulated):
    Path(emulated["EMULATED_GPU"], "poison").touch()
    test = "tests/cpu_fallback/test_backends.py::test_coarsened_draws[cuda]"
    assert "1 error" in run([sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", test], emulated).stdout


def test_the_doctor_checks_and_times_each_back_end(emulated):
    done = run([BIN / "asian-pricer", "doctor", "--benchmark", "--seconds", "3"], emulated)
    assert done.returncode == 0, done.stderr
    assert "An emulated GPU" in done.stdout
    assert all(f"| {name} | plain paths | single | agrees |" in done.stdout for name in ("cuda", "simd"))


def test_a_gpu_adds_a_worker_to_the_pool_and_is_started_again_when_poisoned(emulated, tmp_path):
    def job(body):
        return service.wait_for(service.post(body, "/v1/jobs")["id"])

    book = {"trades": [{"id": n, **trade(strike=80 + n)} for n in range(64)]}
    with Service(tmp_path, environment=emulated, workers=2, require_gpu=True) as service:
        with ThreadPoolExecutor(3) as pool:
            assert {done["status"] for done in pool.map(job, [book] * 3)} == {"succeeded"}
        assert "asian_pricer_workers 2.0" in service.http.get("/metrics").text
        assert job(ON_THE_GPU)["result"]["method"]["backend"] == "cuda"
        (first,) = service.workers("gpu")
        launches = Path(emulated["EMULATED_GPU"], "traffic").read_text().splitlines()
        assert str(service.popen.pid) not in {line.split(";")[0] for line in launches}  # there is one context
        Path(emulated["EMULATED_GPU"], "poison").touch()
        result = job(ON_THE_GPU)["result"]
        assert result["price"] == pytest.approx(price(plain(256, precision="double")), abs=1e-9)
        assert Path(emulated["EMULATED_GPU"], f"poisoned-{first.pid}").exists()
        wait_until(lambda: not first.is_running())
        Path(emulated["EMULATED_GPU"], "poison").touch()
        assert service.http.post("/v1/price", json=ON_THE_GPU).status_code == 503
        assert service.post(ON_THE_GPU)["price"] == result["price"]
        # If even a new process cannot have the GPU, only a restart of the whole may mend it.
        service.workers("gpu")[0].kill()
        wait_until(lambda: not service.workers("gpu"))
        Path(emulated["EMULATED_GPU"], "poison").touch()
        assert "a GPU is required" in service.http.post("/v1/price", json=ON_THE_GPU).json()["detail"]
        assert service.popen.wait(20) == 1


@pytest.mark.parametrize("required", [True, False])
def test_a_lost_gpu_shows_and_a_required_one_leaves_its_job_queued(emulated, tmp_path, required):
    unplugged, body = Path(emulated["EMULATED_GPU"], "unplugged"), trade() | {"method": plain(256, backend="cuda")}
    with Service(tmp_path, environment=emulated, require_gpu=required, chunk_attempts=1) as service:
        unplugged.touch()
        unplugged.with_name("poison").touch()
        try:
            job = service.post(body, "/v1/jobs")["id"]
            if not required:
                wait_until(lambda: service.http.get("/readyz").json()["backend"] != "cuda")
                assert 'asian_pricer_backend{backend="cuda"}' not in service.http.get("/metrics").text
                return
            assert service.popen.wait(60) == 1
        finally:
            unplugged.unlink()
            unplugged.with_name("poison").unlink(missing_ok=True)
    with Service(tmp_path, environment=emulated, require_gpu=True) as service:
        assert service.wait_for(job)["result"]["method"]["backend"] == "cuda"


def test_a_job_that_cannot_be_cut_shares_the_gpu(emulated, tmp_path):
    grid = trade() | {"method": plain(4096, backend="cuda"), "vary": {"spot": [90 + n / 50 for n in range(2000)]}}
    with Service(tmp_path, environment=emulated, max_sync_seconds=30) as service:
        traffic, (process,) = Path(emulated["EMULATED_GPU"], "traffic"), service.workers("gpu")
        before, long_job = traffic.stat().st_size, service.post(grid, "/v1/jobs")["id"]
        wait_until(lambda: traffic.stat().st_size > before)
        assert service.post(ON_THE_GPU)["method"]["backend"] == "cuda"
        assert service.wait_for(service.post(ON_THE_GPU, "/v1/jobs")["id"])["status"] == "succeeded"
        assert service.job(long_job)["status"] == "running"
        assert service.workers("gpu") == [process]
        service.http.delete(f"/v1/jobs/{long_job}")
        wait_until(lambda: not process.is_running())
        assert service.post(ON_THE_GPU)["method"]["backend"] == "cuda"


def traffic_during(emulated, work):
    """Return the work's outcome, the kernels that it launched, and the bytes that went up and came down."""
    log = Path(emulated["EMULATED_GPU"], "traffic")
    before = log.read_text().splitlines()
    outcome = work()
    rows = [line.split(";") for line in log.read_text().splitlines()]
    earlier = next((row for row in reversed(rows[: len(before)]) if row[0] == rows[-1][0]), [0, 0, 0])
    launches = Counter(name for row in rows[len(before) :] for name in row[3:])
    return outcome, launches, int(rows[-1][1]) - int(earlier[1]), int(rows[-1][2]) - int(earlier[2])


def test_the_service_sends_a_book_and_its_scenarios_to_the_gpu(emulated, tmp_path):
    def book(trades, moves):
        contents = desks.with_history(desks.months(trades), moves)
        for entry in contents["trades"]:
            entry["option"] |= {"period": "2027-09", "underlying": "WTI"}
        return contents

    with Service(tmp_path, environment=emulated, threads=1, max_sync_seconds=100) as service:

        def post(contents):
            return traffic_during(emulated, lambda: service.post(contents, "/v1/book"))

        assert post(book(1100, 2) | {"greeks": ["delta"]})[1][series.NAME] > 0
        reply, *_ = post(book(300, 220))
        assert reply["risk"]["pnl"] == pytest.approx(asian_pricer.price_book(book(300, 220)).risk.pnl, abs=1e-4)
        _, launches, up, down = post(book(300, 440))
    assert launches == {corrected_bounds.NAME: 2, corrected_bounds.FOLD: 1}  # today's prices, the P&L, and its sums
    # A leg has 120 bytes and goes up twice, and a scenario has 16 for each contract. One number a pair would be 1 MB.
    assert up < 300 * 300 + 440 * 100, (up, down)
    assert down < 300 * 20 + 440 * 20, (up, down)


def test_the_real_cupy_with_no_driver_gives_a_reason():
    script = "from asian_pricer.engines.paths import backends; "
    script += "print(getattr(f := backends.probe_backend('cuda'), 'name', f))"
    printed = run([sys.executable, "-c", script], {}).stdout
    assert printed.strip() == "cuda" or "NVIDIA driver" in printed
