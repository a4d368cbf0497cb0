"""Every process of the tests' cluster loads this.

It stops and reports any socket that is not on loopback, and lets a test hold a worker's calls.
"""

import os
import sys
from pathlib import Path


def _guard(event, arguments):
    inet = event in ("socket.connect", "socket.bind", "socket.sendto") and isinstance(arguments[1], tuple)
    if inet and arguments[1][0] not in ("127.0.0.1", "::1", "localhost"):
        print(f"LEFT LOOPBACK: {event} {arguments[1]}", file=sys.stderr, flush=True)
        raise OSError("these tests stay on loopback")


def _add_point(folder):
    from service.jobs import cluster
    from tests.support import holds

    check_gpu = cluster.check_gpu  # which each call starts with

    def arrive_and_check():
        holds.arrive(folder, "job")
        check_gpu()

    cluster.check_gpu = arrive_and_check


sys.addaudithook(_guard)
if "TEST_HOLDS" in os.environ and "--multiprocessing-fork" in sys.orig_argv:  # the worker, and not its supervisor
    _add_point(Path(os.environ["TEST_HOLDS"]))
