"""What a price depends on besides its request, so that a mark can be explained later."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

_PACKAGES = ("asian_pricer", "gpu_kernels", "cpu_fallback", "service")


@cache
def build_version() -> str:
    """Return the version, and a digest of the source: two checkouts can share a version and still differ in
    their bits.
    """
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in _PACKAGES:
        for path in sorted((root / package).rglob("*")):
            if path.suffix in (".py", ".h", ".cu", ".cpp"):
                digest.update(path.read_bytes())
    return f"{version('asian-pricer')}+{digest.hexdigest()[:12]}"


@cache
def versions() -> dict[str, str]:
    """Return the fields of Versions."""
    return {"build": build_version(), "calendars": f"holidays-{version('holidays')}"}
