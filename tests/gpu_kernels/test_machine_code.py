"""What NVRTC makes of the kernel source. This needs no GPU, and says nothing of time."""

import pytest

from gpu_kernels import corrected_bounds, series
from gpu_kernels.launcher import kernel_name
from tests.gpu_kernels.mock_cuda.mock_runtime import PARAMETERS
from tests.support.sass import ARCHITECTURES, ONE_PRICE_MODELS, PLAIN, compile_kernels, every_kernel

pytest.importorskip("cupy")
pytestmark = pytest.mark.systems

# Every model once.
SAMPLE = [
    *(kernel_name(model, "Arithmetic", single=True, staged=False) for model in ONE_PRICE_MODELS),
    kernel_name("Lognormal", "Arithmetic", single=False, staged=False),
    kernel_name("Lognormal", "Pathwise", single=True, staged=True),
    kernel_name("Lognormal", "ConditionalPathwise", single=False, staged=True),
    kernel_name("LognormalBasket", "Geometric", single=False, staged=True),
    kernel_name("Heston", "BeyondBound", single=True, staged=False),
    kernel_name("Lognormal", "Watched", single=True, staged=False),
    kernel_name("Heston", "American", single=True, staged=True),
]
SHARING = ("BAR", "SHFL", "ATOM", "RED.", "VOTE", "LDS", "STS")


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_a_sample_of_the_kernels(architecture):
    assert_lean(SAMPLE if architecture in (ARCHITECTURES[0], ARCHITECTURES[-1]) else [PLAIN], architecture)


@pytest.mark.toolchains
@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_every_kernel(architecture):
    assert_lean(every_kernel(single=True) + every_kernel(single=False), architecture)


def assert_lean(names, architecture):
    """No kernel spills or shares memory, and a plain step takes few instructions."""
    kernels = compile_kernels(names, architecture)
    assert 15 < kernels[PLAIN].instructions_per_step <= 35
    for name, kernel in kernels.items():
        assert kernel.local_bytes == 0, name
        assert kernel.shared_bytes == 0, name
        assert not [opcode for _, opcode, _ in kernel.instructions if opcode.startswith(SHARING)], name
        assert kernel.parameters == PARAMETERS[name.partition("<")[0]]


def test_the_deterministic_loops_compile_on_a_gpus_lanes():
    kernels = compile_kernels([series.NAME, corrected_bounds.NAME, corrected_bounds.FOLD], ARCHITECTURES[0])
    for name, kernel in kernels.items():
        assert kernel.shared_bytes == 0
        assert kernel.parameters == PARAMETERS[name.partition("<")[0]]
    assert len(kernels[series.NAME].instructions) > len(kernels[corrected_bounds.NAME].instructions) > 1000
    assert kernels[corrected_bounds.NAME].local_bytes == 0
