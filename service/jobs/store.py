"""Jobs on disk. Every write is flushed before it returns."""

import fcntl
import math
import os
import sqlite3
import threading
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asian_pricer.core.errors import PricerError
from service.errors import HttpError
from service.settings import CannotStartError

SCHEMA_VERSION = 2  # version 1 stored a book's trades one by one; trades/storage.py reads both
FILE_NAME = "jobs.sqlite"
ACTIVE = ("queued", "running")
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
_PAGES_AT_A_TIME = 4096  # that are given back to the disk
_SLICE_BYTES = 2**20
_CHECK_SECONDS, _CHECKS_SHARE = 1.0, 0.01  # the least time between checks of the whole file, and the most they may take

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

    def open(self) -> None:
        """Every other call does this too, so the store recovers by itself once its disk does."""
        with self._transaction():
            pass

    def close(self) -> None:
        with self._lock, self._reading_lock:
            for connection in filter(None, (self._reader, self._connection)):
                connection.close()
            if self._folder_handle is not None:
                os.close(self._folder_handle)
            self._connection = self._reader = self._folder_handle = None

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
        connection = sqlite3.connect(self.path, check_same_thread=False, timeout=2)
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
            connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;")
            connection.execute(f"PRAGMA journal_size_limit = {16 * _SLICE_BYTES}")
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
                self._failed_write = _reason(error)
                raise StorageError(self._failed_write) from error

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        """Read on a connection of its own, which no write holds up."""
        if self._connection is None:
            self.open()
            self._failed_write = None
        with self._reading_lock, _as_storage_error():
            self._reader = self._reader or _read_only(self.path)
            self.path.stat()
            yield self._reader

    def trouble(self) -> str | None:
        """Return why jobs cannot be stored or read, if they cannot."""
        try:
            if self._failed_write:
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
                    raise HttpError(409, "this Idempotency-Key was used with another request; send a new key")
                return Record(*earlier[1:])
            (active,) = db.execute("SELECT count(*) FROM jobs WHERE status IN (?, ?)", ACTIVE).fetchone()
            if active >= most_active:
                raise HttpError.retry_later(
                    429, f"{active} jobs are waiting or running, which is the limit; try again later", 5
                )
            job = uuid.uuid4().hex
            db.execute(
                "INSERT INTO jobs (id, owner, idempotency_key, digest, kind, status, progress, created)"
                " VALUES (?, ?, ?, ?, ?, 'queued', 0, ?)",
                (job, owner, idempotency_key, submission.digest, submission.kind, time.time()),
            )
            _write(db, job, submission.parts)
            return Record(*db.execute(f"SELECT {_FIELDS} FROM jobs WHERE id = ?", (job,)).fetchone())

    def _records(self, clause: str, *values: Any) -> list[Record]:
        with self._reading() as db:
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

    def forget_parts(self, job: str, names: Sequence[str], instead: Parts) -> None:
        with self._transaction() as db:
            db.executemany("DELETE FROM parts WHERE job = ? AND part = ?", [(job, name) for name in names])
            _write(db, job, instead)

    def end(
        self, job: str, status: str, *, versions: bytes, result: bytes | None = None, error: bytes | None = None
    ) -> None:
        """The first end stands."""
        with self._transaction() as db:
            update = "UPDATE jobs SET status = ?, error = ?, finished = ?, progress = max(progress, ?)"
            values = (status, error, time.time(), float(status == "succeeded"), job, *ACTIVE)
            if db.execute(f"{update} WHERE id = ? AND status IN (?, ?)", values).rowcount:
                db.execute("DELETE FROM parts WHERE job = ? AND part NOT IN ('request', 'lines')", (job,))
                _write(db, job, {("result", 0): result, ("versions", 0): versions})
                self._may_shrink = True

    def forget_ended_before(self, moment: float) -> None:
        with self._transaction() as db:
            self._may_shrink |= db.execute("DELETE FROM jobs WHERE finished < ?", (moment,)).rowcount > 0

    def shrink(self) -> None:
        """Give some free pages back to the disk, but not all at once, so that other writes can go between."""
        if self._may_shrink:
            with self._transaction() as db:
                (before,) = db.execute("PRAGMA freelist_count").fetchone()
                # Python steps a statement that gives no rows only once, and each step frees a page. A script runs out.
                db.executescript(f"PRAGMA incremental_vacuum({_PAGES_AT_A_TIME})")
                self._may_shrink = 0 < db.execute("PRAGMA freelist_count").fetchone()[0] < before
                if not self._may_shrink:
                    db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


@contextmanager
def _as_storage_error() -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise StorageError(_reason(error)) from error


def _read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, check_same_thread=False, timeout=5)


def stored_result(path: Path, job: str) -> list[bytes]:
    """Return a job's result in slices. Any process may ask."""
    with _as_storage_error(), closing(_read_only(path)) as db:
        db.execute("BEGIN")
        if not (row := db.execute("SELECT rowid FROM parts WHERE job = ? AND part = 'result'", (job,)).fetchone()):
            raise StorageError("this job's result has passed its retention")
        with db.blobopen("parts", "data", row[0], readonly=True) as blob:
            return list(iter(lambda: blob.read(_SLICE_BYTES), b""))


def damage_of(path: Path) -> str | None:
    """Return what SQLite's check of every page finds wrong."""
    try:
        with closing(_read_only(path)) as db:
            (warnings,) = db.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.Error as error:
        warnings = str(error)
    return (
        None
        if warnings == "ok"
        else f"{FILE_NAME} is damaged or gone ({' '.join(warnings.split())}); restore it from a backup"
    )


def back_up(folder: Path, copy: Path) -> None:
    """Write a snapshot, however busy the store is.

    SQLite's own backup starts again at each write, and may never end.
    """
    unfinished = copy.with_name(f".{copy.name}.part")
    try:
        with _as_storage_error(), closing(_read_only(folder / FILE_NAME)) as db:
            unfinished.unlink(missing_ok=True)
            unfinished.touch(0o600)
            db.execute("VACUUM INTO ?", (str(unfinished),))
            if damage := damage_of(unfinished):
                raise StorageError(damage)
            with unfinished.open("rb") as written:
                os.fsync(written.fileno())
            unfinished.replace(copy)
    finally:
        unfinished.unlink(missing_ok=True)


def _write(db: sqlite3.Connection, job: str, parts: Parts) -> None:
    for (part, position), data in parts.items():
        if data is None:
            db.execute("DELETE FROM parts WHERE job = ? AND part = ? AND position = ?", (job, part, position))
        else:
            db.execute("INSERT OR REPLACE INTO parts VALUES (?, ?, ?, ?)", (job, part, position, data))
