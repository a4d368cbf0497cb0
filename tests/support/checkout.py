"""A copy of the repository."""

import shutil
import subprocess

from tests.support.docs import ROOT


def copy_checkout(target):
    """The files that a clone would have, with uncommitted changes."""
    listed = subprocess.run(
        ["git", "ls-files", "-co", "--exclude-standard"], cwd=ROOT, capture_output=True, text=True, check=True
    )
    for name in listed.stdout.splitlines():
        if (ROOT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, target / name)
    return target
