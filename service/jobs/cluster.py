"""Workers on other machines, through a Dask scheduler."""

import logging
import pickle
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.versions import build_version
from service.jobs.work import Call
from service.jobs.workers import is_the_workers_fault
from service.processes.pool import WorkerLostError, settle
from service.processes.worker import check_gpu
from service.settings import CannotStartError, Settings, is_loopback

BUILD_KEY = "asian-pricer-build"
_POLL_SECONDS = 0.5
# Dask itself notices a frozen worker only after worker-ttl, five minutes. Heartbeats come twice a second or so.
_SILENT_SECONDS = 10.0
_log = logging.getLogger(__name__)
unsound = threading.Event()  # in a worker's process: it must restart


def security_for(address: str, settings: Settings) -> Any:
    """Return Dask's security settings for a scheduler's address.

    Any peer of a Dask cluster can run code on all the others, so only mutual TLS will do off loopback.
    """
    try:
        from distributed import Security
    except ImportError:
        raise CannotStartError('a cluster needs Dask; run pip install ".[cluster]"') from None
    parts = urlsplit(address)
    if parts.scheme not in ("tcp", "tls") or not parts.hostname:
        raise CannotStartError("give the scheduler's address as tcp://127.0.0.1:8786 or tls://HOST:8786")
    files = (settings.tls_ca, settings.tls_cert, settings.tls_key)
    if parts.scheme == "tcp" and is_loopback(parts.hostname) and not any(files):
        return Security()
    if parts.scheme == "tcp" or not all(path and path.is_file() for path in files):
        raise CannotStartError(
            "a cluster off loopback needs mutual TLS: use a tls:// address, and point ASIAN_PRICER_TLS_CA, "
            "ASIAN_PRICER_TLS_CERT and ASIAN_PRICER_TLS_KEY at the files"
        )
    ca, cert, key = map(str, files)
    roles = {
        f"tls_{role}_{kind}": path for role in ("client", "worker") for kind, path in (("cert", cert), ("key", key))
    }
    return Security(require_encryption=True, tls_ca_file=ca, **roles)


def _pack(message: Any) -> bytes:
    """Return a call or its outcome as plain bytes, with the content of any buffers inside them.

    Dask serializes other objects by rules of its own, and so rejects some that local workers take, such as buffers.
    """
    return pickle.dumps(message, 5)


def _run(call: bytes) -> bytes:
    """Run a packed call in a worker, and return its value and its error, packed as a pair."""
    try:
        check_gpu()
        return _pack((pickle.loads(call)(), None))
    except Exception as error:
        if isinstance(error, InvalidRequestError) and not is_the_workers_fault(error):
            return _pack((None, error))
        _log.exception("a call failed")
        unsound.set()
        return _pack((None, WorkerLostError(f"{type(error).__name__}: {error}")))


class ClusterWorkers:
    """Each call goes to one named worker, so that a silent or foreign worker gets none."""

    def __init__(self, address: str, settings: Settings) -> None:
        self._address, self._security = address, security_for(address, settings)
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._client: Any = None
        self._live: list[str] = []
        self._heard: dict[str, tuple[float, float]] = {}  # by worker: its last heartbeat, and when that was news
        self._refused: set[str] = set()
        self._calls: dict[Future[Any], str] = {}
        self._reachable = False
        # A large book's last call holds all its results. Dask's advice on that would be the log's only plain text.
        warnings.filterwarnings("ignore", "Sending large graph")
        threading.Thread(target=self._watch, name="cluster", daemon=True).start()

    def capacity(self) -> int:
        """Return how many calls can run at once."""
        return len(self._live)

    def trouble(self) -> str | None:
        """Return why jobs cannot run, or None."""
        if not self._reachable:
            return "the scheduler cannot be reached, so jobs wait"
        return None if self._live else "the scheduler has no worker of this build, so jobs wait"

    def submit(self, call: Call) -> Future[Any]:
        future: Future[Any] = Future()
        with self._lock:
            worker = min(self._live, key=list(self._calls.values()).count, default="")
            self._calls[future] = worker
        threading.Thread(target=self._wait, args=(future, self._client, worker, call.run), daemon=True).start()
        return future

    def _wait(self, future: Future[Any], client: Any, worker: str, call: Callable[[], Any]) -> None:
        try:
            remote = client.submit(_run, _pack(call), workers=[worker], pure=False)
            while not future.done():
                with suppress(TimeoutError):
                    self._settle(future, *pickle.loads(remote.result(_POLL_SECONDS)))
        except BaseException as error:  # a lost scheduler cancels its futures, and that is no Exception
            self._settle(future, None, WorkerLostError(f"the cluster lost it ({type(error).__name__})"))

    def _settle(self, future: Future[Any], value: Any, error: Exception | None) -> None:
        with self._lock:
            self._calls.pop(future, None)
        settle(future, value, error)

    def abandon(self, future: Future[Any]) -> None:
        """Give up a call, and use its worker no more until it is heard from."""
        with self._lock:
            if (worker := self._calls.get(future)) in self._live:  # until its next heartbeat
                self._heard[worker] = (self._heard[worker][0], -_SILENT_SECONDS)
                self._live.remove(worker)
        self._settle(future, None, WorkerLostError("it was abandoned"))

    def close(self) -> None:
        self._closing.set()
        with suppress(Exception):
            self._client.close(timeout=1)

    def _watch(self) -> None:
        """Stay connected to the scheduler, and keep the list of its workers current."""
        from distributed import Client

        reachable = True
        while not self._closing.is_set():
            try:
                self._client = Client(self._address, security=self._security, set_as_default=False, timeout=3)
                _log.info("connected to the scheduler at %s", self._address)
                reachable = True
                while not self._closing.is_set():
                    self._update(self._client.sync(self._survey, callback_timeout=5))
                    self._reachable = True
                    self._closing.wait(_POLL_SECONDS)
            except BaseException as error:
                if reachable and not self._closing.is_set():
                    _log.warning("the scheduler at %s cannot be reached (%s); jobs wait for it", self._address, error)
                reachable = self._reachable = False
                self._update({})
                with suppress(Exception):
                    self._client.close(timeout=1)
                self._closing.wait(_POLL_SECONDS)

    async def _survey(self) -> Any:
        """Tell the scheduler this build, and return its workers."""
        scheduler = self._client.scheduler
        await scheduler.set_metadata(
            keys=[BUILD_KEY], value=build_version()
        )  # each time: a restarted scheduler has forgotten
        return (await scheduler.identity(n_workers=-1))["workers"]

    def _update(self, workers: dict[str, Any]) -> None:
        now = time.monotonic()
        same_build = {address: worker for address, worker in workers.items() if build_version() in worker["resources"]}
        for address in workers.keys() - same_build.keys() - self._refused:
            _log.warning("the worker at %s is rejected: it is not version %s", address, build_version())
        self._refused = workers.keys() - same_build.keys()
        with self._lock:
            before = self._heard
            self._heard = {
                address: before[address]
                if before.get(address, (None,))[0] == worker["last_seen"]
                else (worker["last_seen"], now)
                for address, worker in same_build.items()
            }
            self._live = [address for address, (_, when) in self._heard.items() if now - when < _SILENT_SECONDS]
            orphans = [future for future, worker in self._calls.items() if worker not in self._live]
        for future in orphans:
            self._settle(future, None, WorkerLostError("its worker left or fell silent"))
