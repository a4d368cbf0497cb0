"""Builds the optional compiled core. All else is in pyproject.toml."""

import copy
import os
import runpy
import subprocess
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCE = runpy.run_path("gpu_kernels/source_files.py")
FLAGS = [
    "-std=c++17",
    "-O2",
    "-g0",
    "-fno-math-errno",
    "-fno-wrapv",
    "-ffp-contract=fast",
    "-fno-strict-aliasing",
    "-fvisibility=hidden",
]
SCHEDULING = ["-fschedule-insns", "-fsched-pressure"]  # GCC's; they let the long chains of a step overlap
BUILDS = runpy.run_path("cpu_fallback/instruction_sets.py")
# A wheel may run anywhere, so it gets every build. `make install` asks only for this machine's.
WANTED = [BUILDS["likely_best"]()] if os.environ.get("ASIAN_PRICER_BUILD") == "native" else BUILDS["INSTRUCTION_SETS"]


class BuildCore(build_ext):
    """The libraries are loaded with ctypes, so they need a C++17 compiler but no Python headers."""

    def build_extensions(self):
        self.parallel = True
        if self._takes(SCHEDULING):
            for extension in self.extensions:
                extension.extra_compile_args += SCHEDULING
        super().build_extensions()

    def _takes(self, flags):
        command = [*getattr(self.compiler, "compiler_so", ["false"]), *flags, "-Werror", "-fsyntax-only", "-xc++", "-"]
        try:
            return subprocess.run(command, input=b"", capture_output=True, check=False).returncode == 0
        except OSError:
            return False

    def build_extension(self, ext):
        builder = copy.copy(self)  # the builds run side by side, and each needs its own objects of the same files
        builder.build_temp = str(Path(self.build_temp, ext.name))
        try:
            build_ext.build_extension(builder, ext)
        except Exception:
            self.warn("the compiled core was not built; Monte Carlo will run on the slower numpy back end")
            raise

    def get_export_symbols(self, _):
        return []


setup(
    cmdclass={"build_ext": BuildCore},
    ext_modules=[
        Extension(
            f"cpu_fallback._core_{name}",
            sorted(map(str, Path("cpu_fallback/source").glob("*.cpp"))),
            include_dirs=["gpu_kernels/source", "cpu_fallback/source"],
            depends=[str(path) for path in SOURCE["cpu_files"]()],
            define_macros=[("SOURCE_DIGEST", f"{SOURCE['cpu_digest']()}ull")],
            extra_compile_args=[
                *FLAGS,
                *(flag for part in build.features for flag in (f"-m{part}", f"-DNEEDS_{part.upper()}")),
            ],
            language="c++",
            optional=True,
        )
        for name, build in BUILDS["INSTRUCTION_SETS"].items()
        if name in WANTED
    ],
)
