"""The C++ source. setup.py runs this file too, so it uses the standard library alone."""

import hashlib
from pathlib import Path

KERNEL_SOURCE = Path(__file__).parent / "source"
CPU_SOURCE = Path(__file__).parent.parent / "cpu_fallback" / "source"
_SHARED = ("job.h", "normal.h", "random.h", "draws.h", "models.h", "payoffs.h", "lognormal_sum.h", "sample.h")


def cuda_source() -> str:
    """One text, because CuPy's cache would not notice a change in an included file."""
    text = "\n".join((KERNEL_SOURCE / name).read_text() for name in ("lanes_cuda.cuh", *_SHARED, "entry.cu"))
    return text.replace("#pragma GCC unroll", "#pragma unroll")


def cpu_files() -> list[Path]:
    own = sorted(path for path in CPU_SOURCE.iterdir() if path.suffix in (".h", ".cpp"))
    return [*(KERNEL_SOURCE / name for name in _SHARED), *own]


def cpu_digest() -> int:
    """Built into the compiled core, so that one left over from other source is never run."""
    return int(hashlib.sha256(b"".join(path.read_bytes() for path in cpu_files())).hexdigest()[:15], 16)
