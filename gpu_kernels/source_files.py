"""The C++ source. setup.py runs this file too, so it uses the standard library alone."""

import hashlib
import re
from pathlib import Path

KERNEL_SOURCE = Path(__file__).parent / "source"
CPU_SOURCE = Path(__file__).parent.parent / "cpu_fallback" / "source"
_CUDA_SOURCE = KERNEL_SOURCE / "cuda"


def cuda_source() -> str:
    """Return the source as one text, because CuPy's cache would not notice a change in an included file."""
    seen = set()

    def text_of(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        path = next(root / name for root in (_CUDA_SOURCE, KERNEL_SOURCE) if (root / name).exists())
        text = path.read_text(encoding="utf-8")
        return re.sub(r'#include "(.*)"\n', lambda line: text_of(line[1]), text.replace("#pragma once\n", ""))

    return text_of("entry.cu").replace("#pragma GCC unroll", "#pragma unroll")


def cpu_files() -> list[Path]:
    paths = (path for root in (KERNEL_SOURCE, CPU_SOURCE) for path in sorted(root.rglob("*")))
    return [path for path in paths if path.suffix in (".h", ".cpp") and path.parent != _CUDA_SOURCE]


def cpu_digest() -> int:
    """Return the digest that is built into the compiled core, so that one left over from other source is never run."""
    return int(hashlib.sha256(b"".join(path.read_bytes() for path in cpu_files())).hexdigest()[:15], 16)
