"""The production launcher and the real entry points, on an emulated GPU."""

import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from asian_pricer.common.errors import BackendUnavailableError
from asian_pricer.montecarlo import backends
from gpu_kernels import launcher, layout
from tests.gpu_kernels.strict_cupy import CudaError, Emulator, StrictCupy
from tests.plans import CASES, PLAIN, assert_same_as_numpy, plan_of, simulation_of
from tests.trades import price, reply, simulation

pytest.importorskip("cupy")
pytestmark = pytest.mark.skipif(not shutil.which("g++"), reason="the emulator needs g++")


@pytest.fixture(scope="module")
def emulator(tmp_path_factory):
    plans = [plan_of(name, "double") for name in CASES]
    names = {
        launcher.kernel_name(plan.model_name, plan.payoff_name, single=single, staged=launcher.is_staged(plan))
        for plan in plans
        for single in (True, False)
    }
    return Emulator(sorted(names), tmp_path_factory.mktemp("emulator"))


@pytest.fixture
def cupy(emulator, monkeypatch):
    double = StrictCupy(emulator)
    monkeypatch.setitem(sys.modules, "cupy", double)
    backends._probe.cache_clear()
    yield double
    backends._probe.cache_clear()


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("name", CASES)
def test_the_gpu_runs_the_paths_that_numpy_does_in_either_order_of_threads(cupy, name, precision):
    backend, plan = launcher.CudaBackend(cupy), plan_of(name, precision)
    assert_same_as_numpy(backend, plan)
    forwards = backend.sums(plan, 0, 64)
    cupy.reversed = True
    assert np.array_equal(backend.sums(plan, 0, 64), forwards)


def test_a_thread_takes_several_samples(cupy, monkeypatch):
    monkeypatch.setattr(launcher, "_MOST_SLOTS", 8192)
    plan = plan_of("plain", "double")
    found, wanted = (
        backend.sums(plan, 4000, 20_000) for backend in (launcher.CudaBackend(cupy), backends.select("simd"))
    )
    np.testing.assert_allclose(found, wanted, atol=1e-12)


def test_cuda_is_chosen_by_itself_where_a_gpu_works(cupy):
    result = reply(simulation(256), "all")
    assert result.method.backend == "cuda"
    assert any("ConditionalPathwise" in name for name in cupy.launches)
    assert result.price == pytest.approx(price(simulation(256, backend="numpy")), abs=1e-9)


def test_a_gpu_with_wrong_answers_is_not_used(cupy):
    cupy.intrinsic_error = 1e4
    assert backends.select("auto").name == "simd"
    assert "start-up check" in backends.probe("cuda")


def test_out_of_memory_shrinks_the_launch_and_keeps_the_bits(cupy):
    backend, plan = launcher.CudaBackend(cupy), plan_of("every pass", "double")
    whole = backend.sums(plan, 0, 1024)
    cupy.most_bytes = 8 * plan.columns * 4096
    assert 8 * layout.scratch_rows(plan) * 1024 > cupy.most_bytes
    assert np.array_equal(backend.sums(plan, 0, 1024), whole)
    assert len(cupy.launches) > 4


def test_only_a_sticky_error_poisons_the_back_end(cupy):
    backend, plan = launcher.CudaBackend(cupy), plan_of("plain", "single")
    cupy.failure = CudaError(1)
    with pytest.raises(CudaError):
        backend.sums(plan, 0, 32)
    assert backend.fault is None
    cupy.failure = CudaError(700)
    with pytest.raises(BackendUnavailableError, match="restart"):
        backend.sums(plan, 0, 32)
    assert backend.fault


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("changes", [{"fixings": {"count": 252}}, {"volatility": 1.0}, {"strike": 10}])
def test_fast_intrinsics_at_their_worst_cost_less_than_the_reported_rounding(cupy, side, changes):
    prepared, backend = simulation_of(PLAIN, changes, precision="single"), launcher.CudaBackend(cupy)
    cupy.intrinsic_error = side
    single, double = (
        backend.sums(replace(prepared.plans[0], single=flag), 0, 4096)[0].mean() for flag in (True, False)
    )
    assert prepared.rounding / 20 < side * (single - double) * prepared.readout.mixes[0, 0] < prepared.rounding


def test_the_real_cupy_with_no_driver_gives_a_reason():
    script = "from asian_pricer.montecarlo.backends import probe; print(getattr(f := probe('cuda'), 'name', f))"
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert said.strip() == "cuda" or "NVIDIA driver" in said


def test_the_real_cupy_has_what_the_double_stands_for():
    import inspect

    import cupy as real

    assert "non_blocking" in inspect.signature(real.cuda.Stream.__init__).parameters
    assert all(hasattr(real.RawModule, name) for name in ("compile", "get_function"))
    assert all(word in real.RawModule.__doc__ for word in ("code", "options", "name_expressions"))
    assert issubclass(real.cuda.memory.OutOfMemoryError, MemoryError)
    assert real.cuda.runtime.CUDARuntimeError(700).status == 700
