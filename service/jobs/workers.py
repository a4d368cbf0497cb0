"""The interface that local workers and a cluster share."""

import hashlib
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import asian_pricer
from asian_pricer.common.errors import PricerError

_PACKAGES = ("asian_pricer", "gpu_kernels", "cpu_fallback", "service")


class WorkerLostError(PricerError):
    """The worker died, froze or left. Another may take the call."""


class Workers(Protocol):
    def capacity(self) -> int:
        """How many calls can run at once just now."""

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        """`call` must pickle."""

    def abandon(self, future: Future[Any]) -> None:
        """Stop waiting for a call, and distrust its worker."""

    def close(self) -> None: ...


def settle(future: Future[Any], value: Any, error: BaseException | None) -> None:
    """The first outcome stands."""
    with suppress(InvalidStateError):
        if error:
            future.set_exception(error)
        else:
            future.set_result(value)


@cache
def build() -> str:
    """The version, and a digest of the source: two checkouts can share a version and still differ in their bits."""
    root, digest = Path(asian_pricer.__file__).parent.parent, hashlib.sha256()
    for package in _PACKAGES:
        for path in sorted((root / package).rglob("*")):
            if path.suffix in (".py", ".h", ".cu", ".cpp"):
                digest.update(path.read_bytes())
    return f"{asian_pricer.__version__}+{digest.hexdigest()[:12]}"
