"""Reads the store's file. Any process may do so, on any platform, while the service writes to it."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from asian_pricer.core.errors import PricerError

FILE_NAME = "jobs.sqlite"


class StorageError(PricerError):
    """The disk is full, read-only or gone. Nothing was changed."""


def reason_of(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)


@contextmanager
def as_storage_error() -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise StorageError(reason_of(error)) from error


def open_read_only(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, check_same_thread=False, timeout=5)
    connection.execute("PRAGMA temp_store = MEMORY")
    return connection


def read_result(path: Path, job: str, first: int = 0, count: int = -1) -> tuple[bytes, int]:
    """Return so many bytes of a job's result, by default all of it, and its whole size."""
    with as_storage_error(), closing(open_read_only(path)) as db:
        db.execute("BEGIN")
        if not (row := db.execute("SELECT rowid FROM parts WHERE job = ? AND part = 'result'", (job,)).fetchone()):
            raise StorageError("this job's result has passed its retention")
        with db.blobopen("parts", "data", row[0], readonly=True) as blob:
            blob.seek(first)
            return blob.read(count), len(blob)


def damage_of(path: Path) -> str | None:
    """Return what SQLite's check of every page finds wrong."""
    try:
        with closing(open_read_only(path)) as db:
            (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.Error as error:
        verdict = str(error)
    if verdict == "ok":
        return None
    return f"{FILE_NAME} is damaged or gone ({' '.join(verdict.split())}); restore it from a backup"


def back_up(folder: Path, copy: Path) -> None:
    """Write a snapshot, however busy the store is.

    SQLite's own backup starts again at each write, and may never end.
    """
    unfinished = copy.with_name(f".{copy.name}.part")
    try:
        with as_storage_error(), closing(open_read_only(folder / FILE_NAME)) as db:
            unfinished.unlink(missing_ok=True)
            unfinished.touch(0o600)
            db.execute("VACUUM INTO ?", (str(unfinished),))
            if damage := damage_of(unfinished):
                raise StorageError(damage)
            with unfinished.open("r+b") as written:
                os.fsync(written.fileno())
            unfinished.replace(copy)
    finally:
        unfinished.unlink(missing_ok=True)
