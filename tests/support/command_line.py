"""Runs the command line with its streams in files."""

import os
import subprocess
from tempfile import TemporaryFile

from tests.support.forked import Forked


def piped(*arguments, given="", **environment):
    with TemporaryFile("w+") as source, TemporaryFile("w+") as out, TemporaryFile("w+") as errors:
        source.write(given)
        source.seek(0)
        status = Forked(
            arguments, os.environ | environment, [stream.fileno() for stream in (source, out, errors)]
        ).wait()
        out.seek(0)
        errors.seek(0)
        return subprocess.CompletedProcess(arguments, status, out.read(), errors.read())
