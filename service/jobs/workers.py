"""The interface that local workers and a cluster share."""

from concurrent.futures import Future
from typing import Any, Protocol

from asian_pricer.core.errors import InvalidRequestError
from service.jobs.work import Call
from service.processes.pool import JOB, Pool


class Workers(Protocol):
    def capacity(self) -> int:
        """Return how many calls can run at once just now."""

    def trouble(self) -> str | None:
        """Return why no call can run, if that is known."""

    def submit(self, call: Call) -> Future[Any]:
        """Start a call, whose work and value must pickle. A PickleBuffer in them spares local workers a copy."""

    def abandon(self, future: Future[Any]) -> None:
        """Stop waiting for a call, and distrust its worker."""

    def close(self) -> None: ...


class LocalWorkers:
    def __init__(self, pool: Pool, count: int) -> None:
        self._pool, self._count = pool, count

    def capacity(self) -> int:
        """Return how many calls can run at once.

        A call that has gone on to a GPU leaves its core to another.
        """
        return self._count + min(self._pool.count_on_gpus(JOB), len(self._pool.gpus))

    def trouble(self) -> None:
        return None

    def submit(self, call: Call) -> Future[Any]:
        return self._pool.submit(call.run, JOB, is_long=bool(call.long_seconds))

    def abandon(self, future: Future[Any]) -> None:
        self._pool.abandon(future)

    def close(self) -> None:
        pass


def is_the_workers_fault(error: BaseException) -> bool:
    """Return whether another worker may do better.

    Anything but an invalid request may be the worker's fault, and so may a missing back end.
    """
    return not isinstance(error, InvalidRequestError) or error.errors[0].field == "method.backend"
