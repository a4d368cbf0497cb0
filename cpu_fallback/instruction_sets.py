"""The builds of the compiled core. setup.py reads this too, so it imports only the standard library."""

import platform
import subprocess
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple


class InstructionSet(NamedTuple):
    title: str
    features: tuple[str, ...] = ()  # as both the compiler and the processor name them


INSTRUCTION_SETS = {"baseline": InstructionSet("128-bit")}  # from the slowest to the fastest
if platform.machine().lower() in ("x86_64", "amd64"):
    INSTRUCTION_SETS["avx2"] = InstructionSet("AVX2", ("avx2", "fma"))
    INSTRUCTION_SETS["avx512"] = InstructionSet(
        "AVX-512", ("avx2", "fma", "avx512f", "avx512dq", "avx512vl", "avx512bw")
    )


def likely_best() -> str:
    """Return the fastest build that the operating system reports this processor to run."""
    features = ""
    with suppress(OSError):
        if platform.system() == "Darwin":
            features = subprocess.run(["sysctl", "machdep.cpu"], capture_output=True, text=True, check=False).stdout
        else:
            features = Path("/proc/cpuinfo").read_text()
    present = set(features.lower().split())
    return [name for name, build in INSTRUCTION_SETS.items() if present.issuperset(build.features)][-1]
