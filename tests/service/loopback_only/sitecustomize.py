"""Loaded by every process of test_cluster.py: stops and reports any socket that is not on loopback."""

import sys


def _guard(event, arguments):
    inet = event in ("socket.connect", "socket.bind", "socket.sendto") and isinstance(arguments[1], tuple)
    if inet and arguments[1][0] not in ("127.0.0.1", "::1", "localhost"):
        print(f"LEFT LOOPBACK: {event} {arguments[1]}", file=sys.stderr, flush=True)
        raise OSError("these tests stay on loopback")


sys.addaudithook(_guard)
