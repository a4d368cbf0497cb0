"""Deletes old jobs and checks the store, on threads that neither requests nor running jobs wait for."""

import logging
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor

from service.jobs.store import Store
from service.jobs.store_file import StorageError
from service.settings import CannotStartError

_IDLE_SECONDS = 0.5
_STEP_SECONDS = 0.002  # between steps, so that other writes can go between
_log = logging.getLogger(__name__)


class Housekeeper:
    def __init__(self, store: Store, retention_days: float) -> None:
        self._store, self._retention_seconds = store, 86400 * retention_days
        self._stopping = threading.Event()
        self._tidying = threading.Thread(target=self._tidy, name="retention", daemon=True)
        self._checker = ThreadPoolExecutor(1, "check")
        self._check: Future[None] | None = None
        self.trouble: str | None = None  # as the latest check has found it

    def start(self) -> None:
        self._tidying.start()

    def stop(self) -> None:
        self._stopping.set()
        self._checker.shutdown(wait=False)
        if self._tidying.is_alive():
            self._tidying.join(2)

    def check_store(self) -> Future[None]:
        """Start a check that updates `trouble`, unless one is running."""
        if self._check is None or self._check.done():
            self._check = self._checker.submit(self._note_trouble)
        return self._check

    def _note_trouble(self) -> None:
        self.trouble = self._store.trouble()

    def _tidy(self) -> None:
        """Delete jobs that are past their retention, a few at a time, until the service stops."""
        has_more = True
        while not self._stopping.wait(_STEP_SECONDS if has_more else _IDLE_SECONDS):
            has_more = False
            try:
                has_more = self._store.tidy(time.time() - self._retention_seconds)
            except (StorageError, CannotStartError) as error:  # /readyz reports it
                _log.debug("old jobs cannot be deleted just now: %s", error)
