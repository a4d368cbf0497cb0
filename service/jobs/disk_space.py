"""The room that the store has on its disk, and a reserve with which it can still delete when the disk is full."""

import os
import resource
import shutil
from contextlib import suppress
from pathlib import Path

_MOST_RESERVE_BYTES, _SHARE_OF_THE_DISK = 8 * 2**20, 1 / 32


class DiskSpace:
    """The store never takes the last of the disk. Another program may, so a file holds as much again for it."""

    def __init__(self, store: Path) -> None:
        self._store, self._log = store, store.with_name(f"{store.name}-wal")
        self._reserve = store.with_suffix(".reserve")

    @property
    def reserve_bytes(self) -> int:
        return min(_MOST_RESERVE_BYTES, int(self._total_and_free()[0] * _SHARE_OF_THE_DISK))

    def has_room(self, size: int) -> bool:
        """Return whether so many bytes can be stored without using the reserve.

        SQLite writes everything twice: first to its log, and from there to the store.
        """
        return self._total_and_free()[1] >= 2 * size + _size_of(self._log) + self.reserve_bytes

    def keep_reserve(self) -> None:
        """Give up the reserve's file when the disk is nearly full, and write it again when there is room."""
        free, size = self._total_and_free()[1], self.reserve_bytes
        with suppress(OSError):  # a disk that cannot be written is reported by the store's own writes
            if free < size / 2:
                self._reserve.unlink(missing_ok=True)
            elif free > 4 * size and _size_of(self._reserve) < size:
                self._reserve.write_bytes(os.urandom(size))  # zeros would take no space on a disk that compresses

    def _total_and_free(self) -> tuple[float, float]:
        """Return the bytes that the store may take in all, and those that are still free."""
        try:
            total, _, free = shutil.disk_usage(self._store.parent)
        except OSError:
            total = free = 2**62
        if (largest_file := resource.getrlimit(resource.RLIMIT_FSIZE)[0]) != resource.RLIM_INFINITY:
            return min(total, largest_file), min(free, largest_file - _size_of(self._store))
        return total, free


def _size_of(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0
