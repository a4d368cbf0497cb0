"""Jobs on disk. Every write is flushed before it returns."""

import fcntl
import os
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asian_pricer.common.errors import PricerError
from service.refusals import RefusedError
from service.settings import CannotStartError

SCHEMA_VERSION = 1
ACTIVE = ("queued", "running")
_SCHEMA = f"""
PRAGMA auto_vacuum = INCREMENTAL;
BEGIN;
CREATE TABLE jobs (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,        -- a slow hash of the API key, or empty
    idempotency_key TEXT,
    digest TEXT NOT NULL,       -- of the request, to tell a retry from a reused key
    kind TEXT NOT NULL,         -- price or book
    status TEXT NOT NULL,
    progress REAL NOT NULL,
    created REAL NOT NULL,      -- Unix time
    finished REAL,
    estimate TEXT,              -- JSON
    error TEXT,                 -- JSON
    UNIQUE (owner, idempotency_key)
);
CREATE INDEX jobs_by_status ON jobs (status, finished);
-- What is large or comes in pieces. `part` is request, result, checkpoint, sums, chunk (a simulation's sums
-- that wait for earlier ones), lines or results (of a book); `position` is the first sample or trade.
CREATE TABLE parts (
    job TEXT NOT NULL REFERENCES jobs (id) ON DELETE CASCADE,
    part TEXT NOT NULL,
    position INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (job, part, position)
);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_FIELDS = "number, id, kind, status, progress, created, finished, estimate, error"

Parts = dict[tuple[str, int], bytes | None]  # by part and position; None deletes


class StorageError(PricerError):
    """The disk is full, read-only or gone. Nothing was changed."""


@dataclass(frozen=True, slots=True)
class Record:
    number: int
    id: str
    kind: str
    status: str
    progress: float
    created: float
    finished: float | None
    estimate: bytes | None
    error: bytes | None


@dataclass(frozen=True, slots=True)
class Submission:
    kind: str
    owner: str
    idempotency_key: str | None
    digest: str
    parts: Parts


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / "jobs.sqlite"
        self._lock = threading.Lock()
        self._connection: sqlite3.Connection | None = None
        self._folder_handle: int | None = None

    def open(self) -> None:
        """Every other call does this too, so the store recovers by itself once its disk does."""
        with self._transaction():
            pass

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()
            if self._folder_handle is not None:
                os.close(self._folder_handle)
            self._connection = self._folder_handle = None

    def _connect(self) -> sqlite3.Connection:
        if self._folder_handle is None:
            self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            handle = os.open(self._folder, os.O_RDONLY)
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the kernel releases it, even after kill -9
            except BlockingIOError:
                os.close(handle)
                raise CannotStartError(
                    f"another service is using {self._folder}; stop it, or give another --data-dir"
                ) from None
            self._folder_handle = handle
        connection = sqlite3.connect(self._path, check_same_thread=False, timeout=2)
        try:
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version > SCHEMA_VERSION:
                raise CannotStartError(
                    f"{self._path} was written by a newer release; upgrade, or give another --data-dir"
                )
            if version == 0:
                connection.executescript(_SCHEMA)
            connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;")
        except BaseException:
            connection.close()
            raise
        return connection

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                self._connection = self._connection or self._connect()
                self._path.stat()  # SQLite would go on writing to a file that was deleted
                with self._connection:
                    yield self._connection
            except (sqlite3.Error, OSError) as error:
                raise StorageError(getattr(error, "strerror", None) or str(error)) from error

    def add(self, submission: Submission, most_active: int) -> Record:
        """The new job, or the earlier one with the same idempotency key."""
        with self._transaction() as db:
            query = f"SELECT digest, {_FIELDS} FROM jobs WHERE owner = ? AND idempotency_key = ?"
            if earlier := db.execute(query, (submission.owner, submission.idempotency_key)).fetchone():
                if earlier[0] != submission.digest:
                    raise RefusedError(409, "this Idempotency-Key was used with another request; send a new key")
                return Record(*earlier[1:])
            (active,) = db.execute("SELECT count(*) FROM jobs WHERE status IN (?, ?)", ACTIVE).fetchone()
            if active >= most_active:
                raise RefusedError.for_now(
                    429, f"{active} jobs are waiting or running, which is the limit; try again later", 5
                )
            job = uuid.uuid4().hex
            db.execute(
                "INSERT INTO jobs (id, owner, idempotency_key, digest, kind, status, progress, created)"
                " VALUES (?, ?, ?, ?, ?, 'queued', 0, ?)",
                (job, submission.owner, submission.idempotency_key, submission.digest, submission.kind, time.time()),
            )
            _write(db, job, submission.parts)
            return Record(*db.execute(f"SELECT {_FIELDS} FROM jobs WHERE id = ?", (job,)).fetchone())

    def _records(self, clause: str, *values: Any) -> list[Record]:
        with self._transaction() as db:
            return [Record(*row) for row in db.execute(f"SELECT {_FIELDS} FROM jobs {clause}", values)]

    def get(self, job: str, owner: str) -> Record | None:
        return next(iter(self._records("WHERE id = ? AND owner = ?", job, owner)), None)

    def page(self, owner: str, before: int, limit: int, status: str | None) -> list[Record]:
        clause = "WHERE owner = ? AND number < ? AND status = coalesce(?, status) ORDER BY number DESC LIMIT ?"
        return self._records(clause, owner, before, status, limit)

    def active(self) -> list[Record]:
        return self._records("WHERE status IN (?, ?) ORDER BY number", *ACTIVE)

    def read(self, job: str, part: str, position: int = 0) -> bytes | None:
        with self._transaction() as db:
            row = db.execute(
                "SELECT data FROM parts WHERE job = ? AND part = ? AND position = ?", (job, part, position)
            ).fetchone()
            return bytes(row[0]) if row else None

    def read_all(self, job: str, part: str) -> dict[int, bytes]:
        with self._transaction() as db:
            return dict(
                db.execute("SELECT position, data FROM parts WHERE job = ? AND part = ? ORDER BY position", (job, part))
            )

    def advance(self, job: str, progress: float, estimate: bytes | None, parts: Parts) -> None:
        """Nothing happens to a job that has ended."""
        with self._transaction() as db:
            update = "UPDATE jobs SET status = 'running', progress = max(progress, ?), estimate = coalesce(?, estimate)"
            if db.execute(f"{update} WHERE id = ? AND status IN (?, ?)", (progress, estimate, job, *ACTIVE)).rowcount:
                _write(db, job, parts)

    def end(self, job: str, status: str, *, result: bytes | None = None, error: bytes | None = None) -> None:
        """The first end stands."""
        with self._transaction() as db:
            update = "UPDATE jobs SET status = ?, error = ?, finished = ?, progress = max(progress, ?)"
            values = (status, error, time.time(), float(status == "succeeded"), job, *ACTIVE)
            if db.execute(f"{update} WHERE id = ? AND status IN (?, ?)", values).rowcount:
                db.execute("DELETE FROM parts WHERE job = ? AND part NOT IN ('request', 'lines')", (job,))
                _write(db, job, {("result", 0): result})

    def forget_ended_before(self, moment: float) -> None:
        with self._transaction() as db:
            if db.execute("DELETE FROM jobs WHERE finished < ?", (moment,)).rowcount:
                db.commit()
                db.execute("PRAGMA incremental_vacuum").fetchall()


def _write(db: sqlite3.Connection, job: str, parts: Parts) -> None:
    for (part, position), data in parts.items():
        if data is None:
            db.execute("DELETE FROM parts WHERE job = ? AND part = ? AND position = ?", (job, part, position))
        else:
            db.execute("INSERT OR REPLACE INTO parts VALUES (?, ?, ?, ?)", (job, part, position, data))
