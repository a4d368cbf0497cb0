"""Which back ends work here, and a first price on the best of them."""

import logging
from functools import cache

import asian_pricer
from asian_pricer.core.versions import versions
from asian_pricer.engines.paths.backends import PREFERENCE, probe_backend
from asian_pricer.schema.reply import Reply
from service.settings import CannotStartError, Settings

_log = logging.getLogger(__name__)


class BackendStatus(Reply):
    """One back end."""

    available: bool
    detail: str
    """What it runs on; or why it cannot run, and what to install."""


class Readiness(Reply):
    """The back end that `auto` uses, and why."""

    status: str = "ready"
    version: str = asian_pricer.__version__
    backend: str
    reason: str
    backends: dict[str, BackendStatus]
    problems: dict[str, str] | None = None
    """Why jobs cannot run, by `store` or `scheduler`. The status is then `degraded`, and prices still work."""


def status_of(name: str) -> BackendStatus:
    if isinstance(backend := probe_backend(name), str):
        return BackendStatus(available=False, detail=backend)
    return BackendStatus(available=True, detail=backend.description)


def readiness(gpu: BackendStatus | None = None) -> Readiness:
    """Give the status of a `gpu` that is another process's, so that this one starts no CUDA."""
    statuses = {name: gpu if gpu and name == "cuda" else status_of(name) for name in PREFERENCE}
    best = next((name for name, status in statuses.items() if status.available), PREFERENCE[-1])
    passed_over = [
        f"{name} is not available: {statuses[name].detail}." for name in PREFERENCE[: PREFERENCE.index(best)]
    ]
    return Readiness(
        backend=best, reason=" ".join([*passed_over, f"Using {best}: {statuses[best].detail}."]), backends=statuses
    )


def warm_up(settings: Settings, gpu: BackendStatus | None = None) -> Readiness:
    """Load the back ends before the first request, and return which of them work."""
    ready = readiness(gpu)
    if settings.require_gpu and ready.backend != "cuda":
        raise CannotStartError(f"a GPU is required, but {ready.backends['cuda'].detail}")
    warm_the_cpu()
    _log.info("%s", ready.reason)
    return ready


@cache
def warm_the_cpu() -> None:
    """Load what a first request would wait for. It starts no CUDA, so the process may still fork."""
    option = {"type": "call", "strike": 1, "expiry": 1, "fixings": {"count": 4}}
    method = {
        "name": "monte_carlo",
        "paths": 64,
        "backend": "numpy" if isinstance(probe_backend("simd"), str) else "simd",
    }
    asian_pricer.price(option, {"spot": 1, "rate": 0, "volatility": 0.2}, method)
    curve = {"WTI": {"futures": [{"month": month, "price": 1, "volatility": 0.2} for month in ("2027-07", "2027-08")]}}
    market = {"valuation_date": "2027-05-03", "rate": 0, "underlyings": curve}
    asian_pricer.price({"type": "call", "strike": 1, "period": "2027-06"}, market, greeks="all")
    versions()
