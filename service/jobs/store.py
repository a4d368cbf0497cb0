"""Jobs on disk. Every write is flushed before it returns."""

import fcntl
import math
import os
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asian_pricer.core.messages import Message
from service.http_error import HttpError
from service.jobs.disk_space import DiskSpace
from service.jobs.store_file import FILE_NAME, StorageError, as_storage_error, damage_of, open_read_only, reason_of
from service.settings import CannotStartError

SCHEMA_VERSION = 2  # version 1 stored a book's trades one by one; portfolio/trades/storage.py reads both
ACTIVE, _ENDED = ("queued", "running"), ("succeeded", "failed", "cancelled")
_SCHEMA = f"""
PRAGMA auto_vacuum = INCREMENTAL;
BEGIN;
CREATE TABLE jobs (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    owner TEXT NOT NULL,        -- name: and an API key's name; a slow hash of a key that has none; or empty
    idempotency_key TEXT,
    digest TEXT NOT NULL,       -- of the request, to tell a retry from a reused key
    kind TEXT NOT NULL,         -- price, book, or another route
    status TEXT NOT NULL,
    progress REAL NOT NULL,
    created REAL NOT NULL,      -- Unix time
    finished REAL,
    estimate TEXT,              -- JSON
    error TEXT,                 -- JSON
    UNIQUE (owner, idempotency_key)
);
CREATE INDEX jobs_by_status ON jobs (status, finished);
-- What is large or comes in pieces. `part` is request, result, versions, checkpoint, sums, chunk (a simulation's sums
-- that wait for earlier ones), or lines, results or count (of a book); `position` is the first sample or trade.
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
_FIELDS += ", (SELECT data FROM parts WHERE job = jobs.id AND part = 'versions')"
# A temporary folder may not exist; and to overwrite what is deleted would take as much space as it frees.
_SETTINGS = """PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;
PRAGMA journal_size_limit = 16777216; PRAGMA temp_store = MEMORY; PRAGMA secure_delete = FAST;"""
_PAGE_BYTES, _BUSY_MILLISECONDS = 4096, 2000
_FULL = "the disk is full; free some space, or lower ASIAN_PRICER_RETENTION_DAYS"
_CHECK_SECONDS, _CHECKS_SHARE = 1.0, 0.01  # the least time between checks of the whole file, and the most they may take

Parts = dict[tuple[str, int], bytes | None]  # by part and position; None deletes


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
    versions: bytes | None


@dataclass(frozen=True, slots=True)
class Submission:
    kind: str
    digest: str
    parts: Parts


class Store:
    def __init__(self, folder: Path, heirs: Mapping[str, str]) -> None:
        """`heirs` are owners that take over the jobs of others."""
        self._folder, self.path, self._heirs = folder, folder / FILE_NAME, heirs
        self._lock, self._reading_lock = threading.Lock(), threading.Lock()
        self._connection: sqlite3.Connection | None = None
        self._reader: sqlite3.Connection | None = None
        self._folder_handle: int | None = None
        self._failed_write: str | None = None
        self._damage: str | None = None
        self._next_check, self._may_shrink = 0.0, True
        self._disk, self._refused_bytes = DiskSpace(self.path), 0

    def open(self) -> None:
        """Open the store, if it is not open.

        Every other call does this too, so the store recovers by itself once its disk does.
        """
        with self._transaction():
            pass

    def close(self) -> None:
        with self._lock:
            self._disconnect()
            if self._folder_handle is not None:
                os.close(self._folder_handle)
            self._folder_handle = None

    def _disconnect(self) -> None:
        with self._reading_lock:
            for connection in filter(None, (self._reader, self._connection)):
                connection.close()
            self._connection = self._reader = None

    def _connect(self) -> sqlite3.Connection:
        """Lock the folder, and open the database, creating or migrating it as needed."""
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
        connection = sqlite3.connect(self.path, check_same_thread=False, timeout=_BUSY_MILLISECONDS / 1000)
        try:
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version > SCHEMA_VERSION:
                raise CannotStartError(
                    f"{self.path} was written by a newer release; upgrade, or give another --data-dir"
                )
            if version == 0:
                connection.executescript(_SCHEMA)
            elif version < SCHEMA_VERSION:
                connection.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")
            connection.executescript(_SETTINGS)
            with connection:  # where both have used an idempotency key, the heir's job keeps it
                for change in ("OR IGNORE jobs SET", "jobs SET idempotency_key = NULL,"):
                    connection.executemany(
                        f"UPDATE {change} owner = ? WHERE owner = ?", [pair[::-1] for pair in self._heirs.items()]
                    )
        except BaseException:
            connection.close()
            raise
        return connection

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """Yield the connection inside a transaction. A fault of the disk becomes a StorageError."""
        with self._lock:
            try:
                self._connection = self._connection or self._connect()
                self.path.stat()  # SQLite would go on writing to a file that was deleted
                changes = self._connection.total_changes
                with self._connection:
                    yield self._connection
                if self._connection.total_changes > changes:
                    self._failed_write = None
            except (sqlite3.Error, OSError) as error:
                self._failed_write = reason_of(error)
                if getattr(error, "sqlite_errorname", "").startswith("SQLITE_READONLY") and self.path.exists():
                    self._disconnect()  # a connection that was opened on a read-only disk stays so
                raise StorageError(self._failed_write) from error

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        """Read on a connection of its own, which no write holds up."""
        if self._connection is None:
            self.open()
        with self._reading_lock, as_storage_error():
            self._reader = self._reader or open_read_only(self.path)
            self.path.stat()
            yield self._reader

    def trouble(self) -> str | None:
        """Return why jobs cannot be stored or read, if they cannot. This takes about a second for each gigabyte."""
        try:
            if not self._disk.has_room(self._refused_bytes):
                with self._transaction() as db:
                    self._require_room(db, self._refused_bytes)
            self._refused_bytes = 0
            if self._failed_write or not os.access(self.path, os.W_OK):
                with self._transaction() as db:
                    db.execute("UPDATE sqlite_sequence SET seq = seq")
                    db.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")
                self._failed_write = None
            if (started := time.monotonic()) > self._next_check:
                self._next_check = math.inf
                try:
                    self._damage = damage_of(self.path)
                finally:
                    self._next_check = started + max((time.monotonic() - started) / _CHECKS_SHARE, _CHECK_SECONDS)
        except (StorageError, CannotStartError) as error:
            return str(error)
        return self._damage

    def add(self, submission: Submission, owner: str, idempotency_key: str | None, most_active: int) -> Record:
        """Return the new job, or the earlier one with the same idempotency key."""
        with self._transaction() as db:
            query = f"SELECT digest, {_FIELDS} FROM jobs WHERE owner = ? AND idempotency_key = ?"
            if earlier := db.execute(query, (owner, idempotency_key)).fetchone():
                if earlier[0] != submission.digest:
                    raise HttpError(
                        409,
                        Message(
                            "idempotency_conflict", "this Idempotency-Key was used with another request; send a new key"
                        ),
                    )
                return Record(*earlier[1:])
            (active,) = db.execute("SELECT count(*) FROM jobs WHERE status IN (?, ?)", ACTIVE).fetchone()
            if active >= most_active:
                raise HttpError.retry_later(
                    429,
                    Message(
                        "busy",
                        "{active} jobs are waiting or running, which is the limit; try again later",
                        active=active,
                    ),
                    5,
                )
            self._require_room(db, _size_of(submission.parts) + self._disk.reserve_bytes // 2)  # running jobs go first
            job, self._refused_bytes = uuid.uuid4().hex, 0
            db.execute(
                "INSERT INTO jobs (id, owner, idempotency_key, digest, kind, status, progress, created)"
                " VALUES (?, ?, ?, ?, ?, 'queued', 0, ?)",
                (job, owner, idempotency_key, submission.digest, submission.kind, time.time()),
            )
            _write(db, job, submission.parts)
            return Record(*db.execute(f"SELECT {_FIELDS} FROM jobs WHERE id = ?", (job,)).fetchone())

    def _records(self, clause: str, *values: Any) -> list[Record]:
        """Return the jobs that an SQL clause chooses."""
        with self._reading() as db:
            return [Record(*row) for row in db.execute(f"SELECT {_FIELDS} FROM jobs {clause}", values)]

    def get(self, job: str, owner: str) -> Record | None:
        return next(iter(self._records("WHERE id = ? AND owner = ?", job, owner)), None)

    def page(self, owner: str, before: int, limit: int, status: str | None) -> list[Record]:
        """Return some of an owner's jobs, the newest first."""
        clause = "WHERE owner = ? AND number < ? AND status = coalesce(?, status) ORDER BY number DESC LIMIT ?"
        return self._records(clause, owner, before, status, limit)

    def active(self) -> list[Record]:
        """Return the jobs that are waiting or running, the oldest first."""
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
        """Record a job's progress, and store some of its parts.

        Nothing happens to a job that has ended.
        """
        with self._transaction() as db:
            self._require_room(db, _size_of(parts))
            update = "UPDATE jobs SET status = 'running', progress = max(progress, ?), estimate = coalesce(?, estimate)"
            if db.execute(f"{update} WHERE id = ? AND status IN (?, ?)", (progress, estimate, job, *ACTIVE)).rowcount:
                _write(db, job, parts)

    def forget_parts(self, job: str, names: Sequence[str], instead: Parts) -> None:
        """Delete a job's parts of these names, and store others in the same transaction."""
        with self._transaction() as db:
            db.executemany("DELETE FROM parts WHERE job = ? AND part = ?", [(job, name) for name in names])
            _write(db, job, instead)

    def end(
        self, job: str, status: str, *, versions: bytes, result: bytes | None = None, error: bytes | None = None
    ) -> None:
        """Record how a job ended.

        The first end stands. One with no result may use the reserve, so a job can be cancelled on a full disk.
        """
        with self._transaction() as db:
            self._require_room(db, len(result)) if result else self._make_room(db, 0)
            update = "UPDATE jobs SET status = ?, error = ?, finished = ?, progress = max(progress, ?)"
            values = (status, error, time.time(), float(status == "succeeded"), job, *ACTIVE)
            if db.execute(f"{update} WHERE id = ? AND status IN (?, ?)", values).rowcount:
                db.execute("DELETE FROM parts WHERE job = ? AND part NOT IN ('request', 'lines')", (job,))
                _write(db, job, {("result", 0): result, ("versions", 0): versions})
                self._may_shrink = True

    def tidy(self, ended_before: float) -> bool:
        """Take one step in deleting old jobs and giving their space back, and return whether there may be more to do.

        A deletion needs space itself, so each step is small enough for the reserve.
        """
        with self._transaction() as db:
            self._disk.keep_reserve()
            oldest = "SELECT number FROM jobs WHERE status = ? AND finished < ? LIMIT 1"
            expired = next((row for status in _ENDED for row in db.execute(oldest, (status, ended_before))), None)
            if not (expired or self._may_shrink):
                return False
            self._make_room(db, 0)
            if expired:
                db.execute("DELETE FROM jobs WHERE number = ?", expired)
                self._may_shrink = True
                return True
            (before,) = db.execute("PRAGMA freelist_count").fetchone()
            # Python steps a statement that gives no rows only once, and each step frees a page. A script runs out.
            db.executescript(f"PRAGMA incremental_vacuum({self._disk.reserve_bytes // (4 * _PAGE_BYTES) + 1})")
            self._may_shrink = 0 < db.execute("PRAGMA freelist_count").fetchone()[0] < before
            if not self._may_shrink:
                _empty_the_log(db)
            return self._may_shrink

    def _make_room(self, db: sqlite3.Connection, size: int) -> bool:
        """Return whether so many bytes can be stored without touching the reserve."""
        if not self._disk.has_room(size):
            self._disk.keep_reserve()
            _empty_the_log(db)
        return self._disk.has_room(size)

    def _require_room(self, db: sqlite3.Connection, size: int) -> None:
        if not self._make_room(db, size):
            self._refused_bytes = size
            raise StorageError(_FULL)


def _empty_the_log(db: sqlite3.Connection) -> None:
    """Move SQLite's write-ahead log into the store, if no reader or lack of space prevents it."""
    db.execute("PRAGMA busy_timeout = 0")
    with suppress(sqlite3.OperationalError):
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
    db.execute(f"PRAGMA busy_timeout = {_BUSY_MILLISECONDS}")


def _size_of(parts: Parts) -> int:
    return sum(len(data or b"") for data in parts.values())


def _write(db: sqlite3.Connection, job: str, parts: Parts) -> None:
    for (part, position), data in parts.items():
        if data is None:
            db.execute("DELETE FROM parts WHERE job = ? AND part = ? AND position = ?", (job, part, position))
        else:
            db.execute("INSERT OR REPLACE INTO parts VALUES (?, ?, ?, ?)", (job, part, position, data))
