"""What the CUDA kernels compile to. This measures no time: it needs no GPU."""

from concurrent.futures import ThreadPoolExecutor

from benchmarks.tables import table
from gpu_kernels.launcher import kernel_name
from tests.support.sass import ARCHITECTURES, ONE_PRICE_MODELS, compile_kernels, every_kernel


def kernels(_):
    from cupy.cuda import nvrtc

    everything = every_kernel(single=True) + every_kernel(single=False)
    with ThreadPoolExecutor(2) as pool:
        built = list(pool.map(lambda architecture: compile_kernels(everything, architecture), ARCHITECTURES))
    streamed = [(model, "Arithmetic", True) for model in ONE_PRICE_MODELS]
    streamed += [("Lognormal", "Geometric", True), ("Lognormal", "American", True), ("Lognormal", "Arithmetic", False)]
    rows = [
        [
            f"{model}, {payoff}, {'single' if single else 'double'}",
            *(
                f"{by_name[kernel_name(model, payoff, single=single, staged=False)].instructions_per_step:.0f}"
                for by_name in built
            ),
        ]
        for model, payoff, single in streamed
    ]
    for payoff in ("Pathwise", "Conditional", "ConditionalPathwise"):
        name = kernel_name("Lognormal", payoff, single=True, staged=True)
        rows.append(
            [
                f"{payoff}, single: its loops over the terms",
                *(f"{by_name[name].instructions_per_term:.0f}" for by_name in built),
            ]
        )
    rows.append(
        [
            f"Most registers, of all {len(everything)} kernels",
            *(max(k.registers for k in by_name.values()) for by_name in built),
        ]
    )
    rows.append(
        [
            "Kernels that use local memory, where spills go",
            *(sum(k.local_bytes > 0 for k in by_name.values()) for by_name in built),
        ]
    )
    version = ".".join(map(str, nvrtc.getVersion()))
    return table([f"Instructions a path-step, NVRTC {version}", *(f"sm_{a}" for a in ARCHITECTURES)], rows)
