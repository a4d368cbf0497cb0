"""Makes other processes wait at named points for as long as a test wants.

A hold is a folder. Each process that arrives takes the next number in it, as a link to its own id.
"""

import itertools
import os
import time
import uuid
from contextlib import contextmanager, suppress

import psutil

from tests.support.harness import wait_until

_ALL = 10**9


class Hold:
    """The test's side of a hold."""

    def __init__(self, folder, numbers):
        self._folder, self._numbers = folder, numbers

    def _waiting(self):
        numbers = (int(link.name) for link in self._folder.iterdir() if link.name.isdecimal())
        return sorted(number for number in numbers if _must_wait(self._folder, self._numbers, number))

    def wait_for(self, count=1):
        """Wait until so many processes are held, and return all that are, in the order of their arrival."""
        wait_until(lambda: len(self._waiting()) >= count)
        return [psutil.Process(int((self._folder / str(number)).readlink().name)) for number in self._waiting()]

    def let_one_pass(self):
        """Let the process go on that has waited longest."""
        (self._folder / f"passed-{wait_until(self._waiting)[0]}").touch()

    def step_until(self, condition):
        """Let one process pass at a time, until the condition holds while another waits."""
        while self.wait_for() and not condition():
            self.let_one_pass()


@contextmanager
def hold(root, point, count=None, after=0):
    """Hold `count` arrivals at a point, or all, once `after` others have passed. They go on when the block ends."""
    numbers = range(after, _ALL if count is None else after + count)
    folder = root / f"{point} {numbers.start} {numbers.stop} {uuid.uuid4().hex}"
    folder.mkdir()
    try:
        yield Hold(folder, numbers)
    finally:
        folder.rename(root / f"ended {folder.name}")


def is_set(root, point):
    """Return whether a test has a hold at this point."""
    return any(root.glob(f"{point} *"))


def arrive(root, point):
    """Wait here, if a test holds this arrival."""
    for folder in root.glob(f"{point} *"):
        _, first, end, _ = folder.name.split()
        with suppress(FileNotFoundError):  # the hold has just ended
            number = _take_number(folder)
            while _must_wait(folder, range(int(first), int(end)), number):
                time.sleep(0.01)


def _take_number(folder):
    for number in itertools.count():
        with suppress(FileExistsError):
            (folder / str(number)).symlink_to(str(os.getpid()))
            break
    return number


def _must_wait(folder, numbers, number):
    return number in numbers and folder.exists() and not (folder / f"passed-{number}").exists()
