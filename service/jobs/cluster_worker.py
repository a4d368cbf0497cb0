"""`asian-pricer worker`: a Dask worker under a supervisor, since Dask's own exits when its scheduler dies."""

import asyncio
import logging
import multiprocessing
import os
import signal
import sys
import time
from urllib.parse import urlsplit

from threadpoolctl import threadpool_limits

from asian_pricer.core.forks import die_with_parent
from asian_pricer.core.versions import build_version
from service import logs, warmup
from service.jobs import cluster
from service.processes.worker import needs_gpu
from service.settings import CannotStartError, Settings, is_loopback

_REFUSED = 3
_log = logging.getLogger(__name__)


def supervise(address: str, host: str | None, settings: Settings) -> None:
    """Run a worker in a child process, and start another whenever it ends."""
    cluster.security_for(address, settings)
    local = is_loopback(urlsplit(address).hostname or "")
    # Left to itself, Dask would probe a public address to learn its own.
    if host is None and not local:
        raise CannotStartError("give --host: the address at which the scheduler can reach this machine")
    if host is not None and not is_loopback(host) and not address.startswith("tls://"):
        raise CannotStartError("a worker that listens off loopback needs mutual TLS; use a tls:// address")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    while True:
        process = multiprocessing.get_context("spawn").Process(
            target=_work, args=(address, host or "127.0.0.1", settings)
        )
        process.start()
        try:
            process.join()
        finally:
            process.kill()
        if process.exitcode == _REFUSED:
            raise CannotStartError("this worker was rejected; the log above says why")
        _log.warning("the worker ended with status %s; starting another", process.exitcode)
        time.sleep(1)


def _work(address: str, host: str, settings: Settings) -> None:
    """Join the cluster as a worker. The process ends when the worker does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logs.configure(settings.log_level)
    die_with_parent()
    os.nice(5)
    threadpool_limits(1)
    if settings.require_gpu:
        needs_gpu.set()
    try:
        warmup.warm_up(settings)
        asyncio.run(_serve(address, host, settings))
    except CannotStartError as error:
        _log.error("%s", error)
        os._exit(_REFUSED)
    except Exception as error:
        _log.warning("the scheduler at %s cannot be reached: %s", address, error)
    os._exit(1)  # a call may still be running, and must not be waited for


async def _serve(address: str, host: str, settings: Settings) -> None:
    import dask
    from distributed import Status, Worker

    # With any route, Dask serves plain HTTP beside its TLS. Its profiler would only take time from the kernels.
    dask.config.set({"distributed.worker.http.routes": [], "distributed.worker.profile.enabled": False})
    worker = await Worker(
        address,
        host=host,
        protocol=urlsplit(address).scheme,
        security=cluster.security_for(address, settings),
        nthreads=2,  # one for chunks, and one for work that cannot be cut into them
        memory_limit=0,
        resources={build_version(): 1},
        dashboard=False,
        dashboard_address="127.0.0.1:0",
        death_timeout=30,
    )
    while worker.status == Status.running and not cluster.unsound.is_set():
        wanted = await worker.scheduler.get_metadata(keys=[cluster.BUILD_KEY], default=None)
        if wanted not in (None, build_version()):
            _log.error(
                "the service runs version %s and this worker %s; install the same on both", wanted, build_version()
            )
            os._exit(_REFUSED)
        await asyncio.sleep(0.5)
    os._exit(1)
