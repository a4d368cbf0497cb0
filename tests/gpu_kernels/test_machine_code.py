"""What NVRTC makes of the kernel source. This needs no GPU, and says nothing of time."""

import os
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from benchmarks.sass import ARCHITECTURES, ONE_PRICE_MODELS, PLAIN, compile_kernels, every_kernel
from gpu_kernels import layout
from gpu_kernels.launcher import COMPILER_OPTIONS, kernel_name
from gpu_kernels.source_files import cuda_source

pytest.importorskip("cupy")

# Every model once, for the oldest and newest GPUs. `make bench` and THOROUGH=1 compile every kernel for every GPU.
SAMPLE = [
    *(kernel_name(model, "Arithmetic", single=True, staged=False) for model in ONE_PRICE_MODELS),
    kernel_name("Lognormal", "Arithmetic", single=False, staged=False),
    kernel_name("Lognormal", "Pathwise", single=True, staged=True),
    kernel_name("Lognormal", "ConditionalPathwise", single=False, staged=True),
    kernel_name("LognormalBasket", "Geometric", single=False, staged=True),
    kernel_name("Heston", "American", single=True, staged=True),
]
SHARING = ("BAR", "SHFL", "ATOM", "RED.", "VOTE", "LDS", "STS")


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_no_spills_no_sharing_and_few_instructions(architecture):
    names = SAMPLE if architecture in (ARCHITECTURES[0], ARCHITECTURES[-1]) else [PLAIN]
    if os.environ.get("THOROUGH"):
        names = every_kernel(single=True) + every_kernel(single=False)
    kernels = compile_kernels(names, architecture)
    assert 15 < kernels[PLAIN].instructions_per_step <= 35
    for name, kernel in kernels.items():
        assert (kernel.local_bytes, kernel.shared_bytes) == (0, 0), name
        assert not [opcode for _, opcode, _ in kernel.instructions if opcode.startswith(SHARING)], name
        assert name == "fold" or kernel.parameters == [layout.JOB.itemsize]


def test_the_series_compiles_on_a_gpus_lanes():
    entry = """
    template <class Real> __global__ void series(SeriesBatch batch, Real* scratch) {
        Series<Real>(batch, threadIdx.x, {scratch + threadIdx.x, int(blockDim.x)}).run();
    }"""
    kernel = compile_kernels(["series<double>"], ARCHITECTURES[0], cuda_source("loops/series.h") + entry)[
        "series<double>"
    ]
    assert (len(kernel.instructions) > 1000, kernel.shared_bytes) == (True, 0)


def test_the_source_and_options_pass_cupys_own_compile_step(monkeypatch):
    """RawModule.compile ends in this private function, which needs a driver only to name the GPU and to load."""
    from cupy.cuda import compiler

    module = Mock()
    monkeypatch.setattr(compiler, "function", SimpleNamespace(Module=lambda: module))
    monkeypatch.setattr(compiler, "_get_arch_for_options_for_nvrtc", lambda arch: (f"-arch=sm_{arch}", "cubin"))
    compiler._compile_with_cache_cuda(
        cuda_source(), COMPILER_OPTIONS, "89", name_expressions=[PLAIN, "fold"], cache_in_memory=True
    )
    assert module.load.call_args.args[0].startswith(b"\x7fELF")
    assert set(module._set_mapping.call_args.args[0]) == {PLAIN, "fold"}
