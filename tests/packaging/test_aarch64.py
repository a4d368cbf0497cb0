"""The compiled core, cross-compiled for ARM and run under QEMU."""

import shutil
import subprocess

import numpy as np
import pytest

from gpu_kernels import layout
from gpu_kernels.source_files import CPU_SOURCE, KERNEL_SOURCE
from tests.plans import assert_same_as_numpy, plan_of

pytestmark = pytest.mark.packaging

# Standard input holds a Job whose pointers are offsets, then the memory that they point into.
MAIN = """
#include "simulate.cpp"
#include <cstdio>
alignas(64) static char memory[1 << 22];
int main(int, char** arguments) {
    u64 job[sizeof(Job) / 8];
    const size_t size = std::fread(job, sizeof job, 1, stdin) * std::fread(memory, 1, sizeof memory, stdin);
    for (int pointer = 0; pointer < 12; ++pointer) job[pointer] += job[pointer] ? u64(memory) : 0;
    const int failed = asian_pricer_simulate(arguments[1], arguments[2], arguments[3][0] == 'T', job);
    std::fwrite(memory, 1, size, stdout);
    return failed;
}
"""


class Arm:
    def __init__(self, program):
        self.program = program

    def sums(self, plan, first, count):
        sums, memory, offsets = np.zeros((plan.columns, plan.groups)), bytes(64), {}
        for name, table in (
            layout.tables(plan) | {"scratch": np.zeros((layout.scratch_rows(plan), 2)), "sums": sums}
        ).items():
            offsets[name] = len(memory)
            memory += table.tobytes() + bytes(-table.nbytes % 64)
        job = layout.job(plan, offsets)
        job["first"], job["count"], job["slots"] = first, count, plan.groups
        command = ["qemu-aarch64", self.program, plan.model_name, plan.payoff_name, str(plan.single)]
        output = subprocess.run(command, input=job.tobytes() + memory, capture_output=True, check=True).stdout
        return np.frombuffer(output, float, sums.size, offsets["sums"]).reshape(sums.shape)


def test_arm_runs_the_paths_that_numpy_does(tmp_path):
    if not (shutil.which("aarch64-linux-gnu-g++") and shutil.which("qemu-aarch64")):
        pytest.skip("needs g++-aarch64-linux-gnu and qemu-user")
    flags = [
        "-std=c++17",
        "-O2",
        "-static",
        "-fno-strict-aliasing",
        "-DSOURCE_DIGEST=0",
        f"-I{CPU_SOURCE}",
        f"-I{KERNEL_SOURCE}",
    ]
    subprocess.run(
        ["aarch64-linux-gnu-g++", *flags, "-x", "c++", "-", "-o", tmp_path / "core"], input=MAIN, text=True, check=True
    )
    for name in ("plain", "conditional spread", "heston, every pass", "merton"):
        for precision in ("single", "double"):
            assert_same_as_numpy(Arm(tmp_path / "core"), plan_of(name, precision))
