"""A reader can open any header alone."""

import shutil
import subprocess

import pytest

from gpu_kernels.source_files import CPU_SOURCE, KERNEL_SOURCE, cpu_files


@pytest.mark.packaging
@pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")
def test_each_header_names_all_that_it_needs():
    headers = [path for path in cpu_files() if path.suffix == ".h"]
    command = ["g++", "-std=c++17", "-fsyntax-only", f"-I{KERNEL_SOURCE}", f"-I{CPU_SOURCE}", "-w", "-x", "c++"]
    done = subprocess.run([*command, *headers], capture_output=True, text=True, check=False)
    assert len(headers) > 20
    assert done.stderr == ""
