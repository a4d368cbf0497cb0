"""The interface that local workers and a cluster share."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol

from asian_pricer.core.errors import InvalidRequestError
from service.processes.pool import JOB, Pool


class Workers(Protocol):
    def capacity(self) -> int:
        """How many calls can run at once just now."""

    def trouble(self) -> str | None:
        """Why none can, if that is known."""

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        """`call` must pickle."""

    def abandon(self, future: Future[Any]) -> None:
        """Stop waiting for a call, and distrust its worker."""

    def close(self) -> None: ...


class LocalWorkers:
    def __init__(self, pool: Pool, count: int) -> None:
        self._pool, self._count = pool, count

    def capacity(self) -> int:
        """A call that has gone on to a GPU leaves its core to another."""
        return self._count + min(self._pool.on_gpus.count(JOB), self._pool.gpus)

    def trouble(self) -> None:
        return None

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        return self._pool.submit(call, JOB)

    def abandon(self, future: Future[Any]) -> None:
        self._pool.abandon(future)

    def close(self) -> None:
        """The pool is the service's."""


def is_the_workers_fault(error: BaseException) -> bool:
    """Then another may do better. Anything but a refusal is, and so is the want of a back end."""
    return not isinstance(error, InvalidRequestError) or error.errors[0].field == "method.backend"
