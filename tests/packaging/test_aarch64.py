"""The compiled core, cross-compiled for ARM and run under QEMU."""

import shutil
import subprocess

import numpy as np
import pytest

from gpu_kernels import layout
from gpu_kernels.source_files import CPU_SOURCE, KERNEL_SOURCE
from tests.support.plans import assert_same_as_numpy, plan_of

pytestmark = pytest.mark.packaging

# Standard input holds a Job, then the memory that it points into.
MAIN = """
#include "simulate.cpp"
#include <cstdio>
#include <sys/mman.h>
int main(int, char** arguments) {
    void* memory = mmap((void*)START, 1 << 22, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
    char job[sizeof(Job)];
    const size_t size = std::fread(job, sizeof job, 1, stdin) * std::fread(memory, 1, 1 << 22, stdin);
    const int failed = asian_pricer_simulate(arguments[1], arguments[2], arguments[3][0] == 'T', job);
    std::fwrite(memory, 1, size, stdout);
    return failed;
}
"""
START = 2**33


class Arm:
    def __init__(self, program):
        self.program = program

    def sums(self, plan, first, count):
        memory = bytearray()

        def upload(data):
            memory.extend(data.tobytes().ljust(layout.align(data.nbytes), b"\0"))
            return data, START + len(memory) - layout.align(data.nbytes)

        (resident := layout.ResidentTables(upload)).place([plan])
        (_, scratch), (sums, address) = map(
            upload, (np.zeros((layout.scratch_rows(plan), 2)), np.zeros((plan.columns, plan.groups)))
        )
        job = resident.job(plan) + layout.pack_launch(scratch, address, first, count, plan.groups)
        command = ["qemu-aarch64", self.program, plan.model_name, plan.payoff_name, str(plan.single)]
        output = subprocess.run(command, input=job + memory, capture_output=True, check=True).stdout
        return np.frombuffer(output, float, sums.size, address - START).reshape(sums.shape)


@pytest.mark.toolchains
def test_arm_runs_the_paths_that_numpy_does(tmp_path):
    if not (shutil.which("aarch64-linux-gnu-g++") and shutil.which("qemu-aarch64")):
        pytest.skip("needs g++-aarch64-linux-gnu and qemu-user")
    flags = [
        "-std=c++17",
        "-O1",
        "-static",
        "-fno-strict-aliasing",
        "-DSOURCE_DIGEST=0",
        f"-DSTART={START}ull",
        f"-I{CPU_SOURCE}",
        f"-I{KERNEL_SOURCE}",
    ]
    subprocess.run(
        ["aarch64-linux-gnu-g++", *flags, "-x", "c++", "-", "-o", tmp_path / "core"], input=MAIN, text=True, check=True
    )
    for name in ("plain", "conditional spread", "heston, every pass", "merton", "barrier"):
        for precision in ("single", "double"):
            assert_same_as_numpy(Arm(tmp_path / "core"), plan_of(name, precision))
