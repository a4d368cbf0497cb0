"""The launcher's tests. test_emulated_gpu.py runs them in a process whose CuPy has an emulated GPU."""

import gc
import threading
from dataclasses import replace

import cupy
import mock_runtime
import numpy as np
import pytest

import asian_pricer
from asian_pricer.core.errors import BackendUnavailableError
from asian_pricer.engines.methods.lognormal_sum import refinement
from asian_pricer.engines.paths import backends
from asian_pricer.engines.paths.backends import Chunk, gpu_fault, probe_backend, select_backend
from gpu_kernels import device, launcher, layout
from tests.support.plans import CASES, PLAIN, assert_same_as_numpy, plan_of, simulation_of
from tests.support.trades import FUTURES, MARKET, MODELS, price, reply, simulation, trade

gpu = mock_runtime.gpu
_SHARED = launcher.CudaBackend(device.Device(cupy))


@pytest.fixture(autouse=True)
def fresh(monkeypatch):
    """Each array is an allocation of its own, so that the emulator sees its ends. The GPU is taken to be quick."""
    monkeypatch.setattr(launcher.CudaBackend, "time_itself", lambda _: None)
    cupy.cuda.set_allocator(None)
    gpu.reversed, gpu.intrinsic_error, gpu.failure, gpu.capability, gpu.nvrtc = False, 0, None, (8, 9), False
    backends._probe.cache_clear()


def counted(work):
    """What the work asks of CUDA, once its kernels have been compiled and checked."""
    work()
    gpu.calls.clear()
    gpu.launches.clear()
    return work()


def simulations():
    return [launch for launch in gpu.launches if launch[0].startswith("simulate")]


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("name", CASES)
def test_the_gpu_runs_the_paths_that_numpy_does_in_either_order_of_threads(name, precision):
    plan, kernel = plan_of(name, precision), _SHARED.device.kernel
    kernel(launcher.kernel_of(plan))  # this test is its check
    assert_same_as_numpy(_SHARED, plan)
    if precision == "single":
        forwards = _SHARED.sums(plan, 0, 64)
        gpu.reversed = True
        assert np.array_equal(_SHARED.sums(plan, 0, 64), forwards)


def test_cupy_compiles_the_source_with_nvrtc_and_times_the_gpu(monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr(device, "COMPILER_OPTIONS", (*device.COMPILER_OPTIONS, "-DANEW"))
    gpu.nvrtc = True
    backend = select_backend("cuda")
    assert any(symbol.startswith("_Z8simulate") for symbol in gpu.expressions)
    assert all(0 < backend.timed_speed(single=single) < 1 for single in (True, False))  # an emulator is slow


def test_a_thread_takes_several_samples(monkeypatch):
    monkeypatch.setattr(launcher, "_MOST_SLOTS", 8192)
    plan = plan_of("plain", "double")
    result, expected = (backend.sums(plan, 4000, 20_000) for backend in (_SHARED, select_backend("simd")))
    np.testing.assert_allclose(result, expected, atol=1e-12)


def test_neither_the_timing_nor_the_other_plans_of_a_launch_change_a_bit(monkeypatch):
    monkeypatch.setattr(launcher, "_MOST_SLOTS", 64)
    backend, plan = select_backend("cuda"), plan_of("conditional futures", "double")
    whole = counted(lambda: backend.sums(plan, 32, 256))
    beside = Chunk([replace(plan, seed=3), plan_of("residual", "double")], 0, [64, 0], 64)
    assert np.array_equal(backend.sums_of([beside, Chunk([plan], 32, [256], 256)], 1)[1], whole)
    backend.speeds[False] = 1e-4
    assert np.array_equal(counted(lambda: backend.sums(plan, 32, 256)), whole)
    assert len(simulations()) == 4


def test_a_small_request_stays_on_the_cpu_and_a_larger_one_does_not(monkeypatch):
    assert reply(simulation(256)).method.backend == "simd"
    monkeypatch.setattr(backends, "_SECONDS_WORTH_A_GPU", 1e-5)
    result = reply(simulation(256, precision="double"), "all")
    assert result.method.backend == "cuda"
    assert "ConditionalPathwise" in simulations()[-1][0]
    assert result.price == pytest.approx(price(simulation(256, backend="numpy", precision="double")), abs=1e-9)


def test_a_book_and_a_grid_are_each_one_launch_and_one_wait(monkeypatch):
    monkeypatch.setattr(backends, "_SECONDS_WORTH_A_GPU", 5e-4)  # more than any one of them
    method, strikes = simulation(128, precision="double"), range(80, 120)
    trades = [{"id": strike, "option": trade(strike=strike)["option"]} for strike in strikes]
    results = counted(lambda: asian_pricer.price_book({"trades": trades, "market": MARKET, "method": method})).results
    assert [rows for _, _, rows in simulations()] == [40]
    assert gpu.calls["streamSynchronize"] == 1
    assert gpu.calls["bytes up"] < 40 * (2 * layout.JOB_BYTES + 12 * 16) + 5000  # a strike has one table of its own
    assert [result.price for result in results] == pytest.approx(
        [price(method, strike=strike) for strike in strikes], abs=1e-9
    )
    counted(lambda: asian_pricer.scenarios(**trade(), vary={"spot": strikes}, method=method))
    assert [rows for _, _, rows in simulations()] == [40]
    assert gpu.calls["streamSynchronize"] == 1


def test_a_greeks_bumps_are_one_launch():
    built = simulation_of(
        PLAIN | {"steps": 5, "paths": 64}, MODELS["merton"], "all", backend="cuda", precision="double"
    )
    counted(lambda: built.run_chunk(0, 64))
    assert [rows for _, _, rows in simulations()] == [len(built.plans)]
    assert gpu.calls["streamSynchronize"] == 1
    assert len(built.plans) > 10
    assert gpu.calls["bytes up"] == 2 * len(built.plans) * layout.JOB_BYTES  # the tables stay there


def test_a_large_book_runs_the_series_there(monkeypatch):
    trades = [{"id": n, **trade(**FUTURES, strike=80 + n)} for n in range(40)]
    on_the_cpu = asian_pricer.price_book({"trades": trades, "greeks": "all"}).results
    monkeypatch.setattr(refinement, "_TRADES_WORTH_A_GPU", 32)
    result = counted(lambda: asian_pricer.price_book({"trades": trades, "greeks": "all"})).results
    assert gpu.launches[0][0] == "series<double>"
    for on_the_gpu, expected in zip(result, on_the_cpu, strict=True):
        assert on_the_gpu.price == pytest.approx(expected.price, abs=1e-10)
        assert on_the_gpu.greeks["vega"] == pytest.approx(expected.greeks["vega"], abs=1e-8)


def test_memory_does_not_grow_from_call_to_call_or_thread_to_thread():
    cupy.cuda.set_allocator((pool := cupy.cuda.MemoryPool()).malloc)
    backend, sizes = select_backend("cuda"), []
    gpu.calls.clear()
    for _ in range(6):
        thread = threading.Thread(target=lambda: backend.sums(plan_of("every pass", "double"), 0, 32))
        thread.start()
        thread.join()
        gc.collect()
        sizes.append(pool.total_bytes())
    assert sizes[-1] == sizes[1] > 0
    assert not [name for name in gpu.calls if name.startswith("streamCreate")]
    assert pool.used_bytes() < 50_000  # the Sobol numbers stay


def test_out_of_memory_shrinks_the_launch_and_keeps_the_bits():
    cupy.cuda.set_allocator((pool := cupy.cuda.MemoryPool()).malloc)
    backend, plan = select_backend("cuda"), plan_of("every pass", "double")
    whole = backend.sums(plan, 0, 1024)
    pool.free_all_blocks()
    pool.set_limit(pool.total_bytes() + 8 * layout.scratch_rows(plan) * 600)
    assert np.array_equal(counted(lambda: backend.sums(plan, 0, 1024)), whole)
    assert len(simulations()) > 1


def test_a_compile_holds_up_no_warm_kernel(monkeypatch):
    backend, warm = select_backend("cuda"), plan_of("plain", "single")
    expected, compiling, finish, module = (
        backend.sums(warm, 0, 32),
        threading.Event(),
        threading.Event(),
        cupy.RawModule,
    )
    monkeypatch.setattr(cupy, "RawModule", lambda **given: (compiling.set(), finish.wait(30), module(**given))[-1])
    cold = threading.Thread(target=backend.sums, args=(plan_of("merton", "single"), 0, 32))
    cold.start()
    assert compiling.wait(30)
    assert np.array_equal(backend.sums(warm, 0, 32), expected)
    assert cold.is_alive()
    finish.set()
    cold.join()


def test_each_kernel_is_checked_when_it_is_first_compiled():
    backend = select_backend("auto")
    backend.sums(plan_of("plain", "single"), 0, 32)
    gpu.intrinsic_error = 1e4
    with pytest.raises(BackendUnavailableError, match=r"Conditional.* other answers"):
        backend.sums(plan_of("conditional", "single"), 0, 32)
    assert select_backend("auto").name == "simd"
    assert "other answers" in probe_backend("cuda")


def test_a_v100_is_told_to_use_cuda_12():
    gpu.capability = (7, 0)
    assert "cuda12" in probe_backend("cuda")
    assert "driver" not in probe_backend("cuda")


def test_only_a_sticky_error_poisons_the_back_end():
    backend, plan = select_backend("cuda"), plan_of("plain", "single")
    gpu.failure = 1
    with pytest.raises(cupy.cuda.runtime.CUDARuntimeError):
        backend.sums(plan, 0, 32)
    assert gpu_fault() is None
    gpu.failure = 700
    with pytest.raises(BackendUnavailableError, match="cannot use it again"):
        backend.sums(plan, 0, 32)
    assert gpu_fault()


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("settings", "changes"),
    [
        (PLAIN, {"fixings": {"count": 52}}),
        (PLAIN, {"volatility": 1.0}),
        (PLAIN, {"strike": 10}),
        *(
            ({}, {"strike": strike, "volatility": volatility})
            for strike, volatility in ((100, 0.3), (70, 0.9), (101, 0.02))
        ),
        ({"steps": 12, "paths": 2048}, MODELS["heston"]),
    ],
)
def test_fast_intrinsics_at_their_worst_cost_less_than_the_reported_rounding(side, settings, changes):
    built, samples = simulation_of(settings, changes, precision="single"), 2048
    _SHARED.device.kernel(launcher.kernel_of(built.plans[0]))
    gpu.intrinsic_error = side
    single, double = (
        built.estimate(backend.sums(replace(built.plans[0], single=backend is _SHARED), 0, samples), samples).price
        for backend in (_SHARED, select_backend("simd"))
    )
    assert 0 < abs(single - double) < built.rounding
