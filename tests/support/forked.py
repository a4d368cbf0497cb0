"""The command in a process of its own, forked from one that has loaded the code, which saves seconds a start.

Tests of starting itself, and the shared service, run the real program.
"""

import multiprocessing
import os
import subprocess
import sys
from multiprocessing.reduction import DupFd
from pathlib import Path

from tests.support import harness

_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(["service.cli", "service.app", "scipy.stats", __name__])


class _Inherited(int):
    def __reduce__(self):
        return DupFd(int(self)).__reduce__()


class Forked:
    """What the tests use of `subprocess.Popen`. The streams are file descriptors.

    The new process calls `prepare` before it runs the command.
    """

    def __init__(self, arguments, environment, streams, prepare=None):
        given = [*map(str, arguments)], environment, Path.cwd(), [*map(_Inherited, streams)], prepare
        self._process = _SERVER.Process(target=_main, args=given)
        self._process.start()
        self.pid, self.kill, self.terminate = self._process.pid, self._process.kill, self._process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("asian-pricer", timeout)
        return self.poll()


def _main(arguments, environment, folder, streams, prepare):
    from service.cli import main

    for number, stream in enumerate(streams):
        os.dup2(given := stream.detach(), number)
        os.close(given)
    sys.stdin, sys.argv = os.fdopen(0), ["asian-pricer", *arguments]
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    if prepare:
        prepare()
    main()


class Service(harness.Service):
    prepare = None

    def _start(self, command, environment):
        with Path(os.devnull).open() as nothing, self.log.open("ab") as output:
            return Forked(command[1:], environment, [nothing.fileno(), output.fileno(), output.fileno()], self.prepare)
