"""What a long-running process must do for itself in a bare container."""

import logging
import os
import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

_log = logging.getLogger(__name__)


def prepare_process(data_dir: Path) -> None:
    """Call this before the process has any thread."""
    if os.getpid() == 1:
        _stay_behind_as_init()
    _provide_temporary_folder(data_dir)
    # Arrow's default allocator reserves 1 GB at once, which counts against a cap on a process's memory.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")


def _stay_behind_as_init() -> None:
    """Return in a child. Orphans become the first process's, so it only waits for them and passes signals on."""
    if not (child := os.fork()):
        return

    def pass_on(number: int, _: object) -> None:
        with suppress(ProcessLookupError):
            os.kill(child, number)

    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT):
        signal.signal(number, pass_on)
    while (ended := os.wait())[0] != child:
        pass
    status = os.waitstatus_to_exitcode(ended[1])
    sys.exit(status if status >= 0 else 128 - status)


def _provide_temporary_folder(data_dir: Path) -> None:
    """Make sure that there is a temporary folder.

    Under a read-only root, Dask and CuPy get one in the data directory.
    """
    try:
        tempfile.gettempdir()
    except FileNotFoundError:
        folder = data_dir.absolute() / "tmp"
        try:
            data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
            folder.mkdir(exist_ok=True)
        except OSError as error:
            _log.warning("there is no temporary folder, which a cluster needs: %s", error)
            return
        os.environ["TMPDIR"] = tempfile.tempdir = str(folder)
