"""The library and the commands where Unix's modules are missing, as on Windows; and the cores in a container."""

import json
import os
import subprocess
import sys

import pytest

from asian_pricer.core.cores import cpu_quota
from service.jobs.store import Store
from tests.support.docs import ROOT

# Each command runs in turn, in a process with neither those modules, nor fork, nor the compiled core.
WITHOUT_UNIX = """
import json, os, signal, sys
sys.modules.update(dict.fromkeys(["fcntl", "resource", "pwd", "grp", "termios", "uvloop"]))
sys.modules.update({f"cpu_fallback._core_{name}": None for name in ("baseline", "avx2", "avx512")})
for name in ("fork", "register_at_fork", "nice", "setpgid", "getuid", "sched_getaffinity"):
    delattr(os, name)
del signal.SIGKILL, signal.SIGCHLD, signal.SIGHUP
from service.cli import main
statuses = []
for arguments in json.loads(sys.argv[1]):
    sys.argv = ["asian-pricer", *arguments]
    try:
        main()
    except SystemExit as exit:
        statuses.append(exit.code)
print(statuses)
"""


def test_every_command_but_serve_and_worker_runs_without_unix(tmp_path):
    (store := Store(tmp_path, {})).open()
    store.close()
    flags = "--type call --strike 100 --expiry 1 --fixings 12 --spot 100 --rate 0.05 --vol 0.3"
    commands = [
        ["price", *flags.split(), "--method", "monte_carlo", "--paths", "4096"],
        ["compare", *flags.split(), "--method", "turnbull_wakeman"],
        ["solve-strike", str(ROOT / "examples" / "collar.json")],
        ["book", str(ROOT / "examples" / "monthly-strip.csv"), "--price-shifts", "-5%,5%", "-o", "book.xlsx"],
        ["backup", "copy.sqlite", "--data-dir", "."],
        ["doctor", "--json"],
        ["serve"],
        ["worker", "tcp://127.0.0.1:1"],
    ]
    command, environment = [sys.executable, "-c", WITHOUT_UNIX, json.dumps(commands)], {"CUDA_VISIBLE_DEVICES": ""}
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | environment, capture_output=True, text=True, check=False
    )
    assert done.stdout.splitlines()[-1:] == ["[0, 0, 0, 0, 0, 0, 2, 2]"], done.stderr
    assert done.stdout.count('"backend": "numpy"') == 2
    assert done.stderr.count("in WSL") == 2


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/a/b", {"a/cpu.max": "200000 100000", "a/b/cpu.max": "max 100000"}, 2),
        (
            "4:cpu,cpuacct:/docker/1",
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            0.5,
        ),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, float("inf")),
    ],
)
def test_a_control_groups_quota_is_read(tmp_path, groups, files, cores):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": groups}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cpu_quota(tmp_path) == cores
