"""The back ends that run here, held together. `cuda` joins them where there is a GPU."""

import ctypes
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

from asian_pricer.core.errors import BackendUnavailableError
from asian_pricer.engines.montecarlo import techniques
from asian_pricer.engines.paths.backends import probe_backend, select_backend
from cpu_fallback import draws, library, simd
from cpu_fallback.instruction_sets import INSTRUCTION_SETS, likely_best
from gpu_kernels import layout
from tests.support.plans import BASKET, CASES, PLAIN, assert_same_as_numpy, plan_of, simulation_of
from tests.support.trades import CURVES, price, rejection, reply, simulation

# Random123's known answers for Philox4x32-10: counter, key, output.
KNOWN_ANSWERS = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


@pytest.fixture(params=[*INSTRUCTION_SETS, "cuda"])
def compiled(request):
    if request.param in INSTRUCTION_SETS:
        if [*INSTRUCTION_SETS].index(request.param) > [*INSTRUCTION_SETS].index(likely_best()):
            pytest.skip("this processor cannot run that build")
        return simd.SimdBackend(library.open_library(request.param), request.param)
    if request.param == "cuda" and not a_gpu_is_visible():
        pytest.skip("no GPU; tests/gpu_kernels emulates one")
    return select_backend(request.param)  # which fails, with its reason, if a visible GPU does not work


def a_gpu_is_visible():
    """Asked of the driver, not of the code under test."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") == "":
        return False
    try:
        import cupy

        return cupy.cuda.runtime.getDeviceCount() > 0
    except Exception:
        return (
            bool(shutil.which("nvidia-smi"))
            and b"GPU 0" in subprocess.run(["nvidia-smi", "-L"], capture_output=True, check=False).stdout
        )


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN_ANSWERS)
def test_philox_known_answers(counter, key, expected):
    seed = key[0] | key[1] << 32
    assert (
        tuple(int(word[0]) for word in draws.philox(tuple(np.array([word], np.uint64) for word in counter), seed))
        == expected
    )
    out = (ctypes.c_uint32 * 4)()
    sample = ctypes.c_uint64(counter[0] | counter[2] << 32)
    select_backend("simd").library.asian_pricer_philox(
        layout.philox_keys(seed), sample, ctypes.c_uint32(counter[1]), ctypes.c_uint32(counter[3]), out
    )
    assert tuple(out) == expected


def test_the_normals_are_normal_and_independent():
    z = draws.pseudo_normals(1, np.arange(100_000, dtype=np.uint64), 8, np.float64)
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(np.vstack([z, z**2])) - np.eye(16)).max() < 4.5 / np.sqrt(100_000)


def test_each_scramble_keeps_the_balance_of_scipys_sobol_points():
    plan = plan_of("every pass", "double")
    ours = draws.sobol_uniforms(
        techniques._direction_numbers(), plan.scrambles, np.arange(5, 32 * 256, 32, dtype=np.uint64)
    )
    theirs = qmc.Sobol(32, scramble=False).random(256).T
    for first, second in ((0, 1), (2, 7), (30, 31)):
        counts = (np.histogram2d(points[first], points[second], 16, [[0, 1]] * 2)[0] for points in (ours, theirs))
        assert sorted(next(counts).ravel()) == sorted(next(counts).ravel())


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("name", CASES)
def test_a_compiled_back_end_runs_the_paths_that_numpy_does(compiled, name, precision):
    assert_same_as_numpy(compiled, plan_of(name, precision))


def test_coarsened_draws(compiled):
    assert_same_as_numpy(compiled, replace(plan_of("heston", "double"), coarsened=True))


def test_a_correlation_for_each_step(compiled):
    assets = [{"spot": 100, "volatility": CURVES["volatility"]}, {"spot": 35, "volatility": 0.25}]
    aged = simulation_of({}, BASKET | {"assets": assets}, ["theta"]).plans[-1]
    assert len(aged.mixing) == 12
    assert_same_as_numpy(compiled, aged)


@pytest.mark.parametrize(
    "changes",
    [
        {"fixings": {"count": 252}},
        {"volatility": 1.0},
        {"volatility": 1e-4, "rate": 0, "fixings": {"count": 5000}},
        {"spot": 1e-3, "strike": 1e-3},
    ],
)
def test_single_precision_stays_within_the_rounding_that_is_reported(compiled, changes):
    prepared = simulation_of(PLAIN, changes, precision="single")
    single, double = (
        compiled.sums(replace(prepared.plans[0], single=flag), 0, 4096)[0].mean() for flag in (True, False)
    )
    assert 0 < abs(single - double) * prepared.readout.mixes[0, 0] < prepared.rounding


@pytest.mark.parametrize("settings", [PLAIN, {}])
def test_the_thread_count_does_not_change_a_bit(settings):
    prepared = simulation_of(settings, {"fixings": {"count": 252}})
    count = 5 * prepared.block + 32
    assert all(
        np.array_equal(prepared.run_chunk(0, count, 1), prepared.run_chunk(0, count, threads)) for threads in (2, 7)
    )


def test_the_back_ends_give_one_price():
    prices = [price(simulation(4096, backend=backend, precision="double")) for backend in ("simd", "numpy")]
    assert prices[0] == pytest.approx(prices[1], abs=1e-9)


@pytest.mark.skipif(not isinstance(probe_backend("cuda"), str), reason="there is a GPU")
def test_without_a_gpu_simd_is_the_default_and_cuda_is_rejected():
    assert reply(simulation()).method.backend == "simd"
    assert rejection(simulation(backend="cuda")).field == "method.backend"


def test_a_core_built_from_other_source_is_not_run(monkeypatch):
    monkeypatch.setattr(library, "cpu_digest", lambda: 0)
    with pytest.raises(BackendUnavailableError, match="make install"):
        simd.load()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(("backend", "paths"), [("simd", 10**8), ("numpy", 10**7)])
@pytest.mark.slow
def test_memory_does_not_grow_with_the_paths(backend, paths):
    script = (
        "from tests.support.trades import *;"
        f"reply(simulation({paths}, variance_reduction=[], backend='{backend}'), fixings={{'count': 4}});"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    assert int(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout) < 300 * 1024
