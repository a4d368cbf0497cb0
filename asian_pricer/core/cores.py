"""How many cores this process can keep busy."""

import math
import os
from functools import cache
from pathlib import Path, PurePosixPath


def available_cores() -> int:
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(math.ceil(min(visible, cpu_quota())), 1)


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """Return the cores' worth of time that Linux's control groups allow, as under `docker run --cpus`."""
    quotas = [math.inf]
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        # A parent's quota holds too. A container may see only its own group, mounted as the root.
        for ancestor in (PurePosixPath(group), *PurePosixPath(group).parents):
            folder = root / "sys/fs/cgroup" / controllers / str(ancestor).lstrip("/")
            names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)  # version 1, or 2
            figures = " ".join(_read(folder / name) for name in names).split()
            if len(figures) == 2 and all(figure.isdecimal() for figure in figures):
                quotas.append(int(figures[0]) / int(figures[1]))
    return min(quotas)


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
