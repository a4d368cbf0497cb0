"""A test double of the parts of CuPy that the launcher uses. Kernels run on the emulator, and every argument is
checked against the parameter table that NVRTC compiled.
"""

import itertools
import os
import struct
import subprocess
import weakref
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks.sass import PLAIN, compile_kernels
from gpu_kernels.launcher import COMPILER_OPTIONS
from gpu_kernels.source_files import cuda_source

EMULATOR = Path(__file__).parent / "emulator"


class Emulator:
    def __init__(self, names, folder):
        self.program = folder / "emulator"
        choices = "".join(f'if (name == "{name}") return bound({name});\n' for name in (*names, "fold"))
        source = f'#include "cuda.h"\n{cuda_source()}\n#include "launch.h"\n'
        source += f"std::function<void()> bind_kernel(const std::string& name) {{\n{choices}std::abort();\n}}\n"
        flags = ["-std=c++17", "-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", f"-I{EMULATOR}"]
        # Every instantiation of the one entry point has the same parameters, so NVRTC need only compile one.
        compiled = compile_kernels([PLAIN], 89)
        self.parameters = dict.fromkeys(names, compiled[PLAIN].parameters) | {"fold": compiled["fold"].parameters}
        subprocess.run(["g++", *flags, "-x", "c++", "-", "-o", self.program], input=source, text=True, check=True)


class CudaError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA status {status}")
        self.status = status


class DeviceArray:
    def __init__(self, host, address):
        self.host, self.data = host, SimpleNamespace(ptr=address)

    def get(self):
        return self.host.copy()


class StrictCupy:
    def __init__(self, emulator):
        self.emulator = emulator
        self.reversed, self.intrinsic_error, self.most_bytes, self.failure = False, 0, 2**40, None
        self.launches, self._streams = [], 0
        self._arrays, self._addresses = weakref.WeakValueDictionary(), itertools.count(0x7A00 << 48, 1 << 40)
        properties = {"name": b"An emulated GPU", "major": 8, "minor": 9}
        runtime = SimpleNamespace(getDeviceCount=lambda: 1, getDeviceProperties=lambda _: properties)
        self.cuda = SimpleNamespace(runtime=runtime, Stream=self._stream)

    @contextmanager
    def _stream(self, *, non_blocking):
        self._streams += non_blocking
        try:
            yield
        finally:
            self._streams -= non_blocking

    def asarray(self, host):
        assert self._streams, "work on the default stream would wait for every other simulation"
        assert host.flags.c_contiguous, "a kernel ignores strides"
        if host.nbytes > self.most_bytes:
            raise MemoryError
        address = next(self._addresses)
        array = self._arrays[address] = DeviceArray(host.copy(), address)  # freed with its last reference, as in CuPy
        return array

    def zeros(self, shape, dtype):
        return self.asarray(np.zeros(shape, dtype))

    def empty(self, shape, dtype):
        return self.asarray(np.full(shape, np.nan, dtype))  # so that reading before writing shows

    def RawModule(self, *, code, options, name_expressions):
        assert (code, options) == (cuda_source(), COMPILER_OPTIONS)

        def get_function(name):
            assert name in name_expressions
            return lambda grid, block, arguments: self._launch(name, grid, block, arguments)

        return SimpleNamespace(compile=lambda: None, get_function=get_function)

    def _launch(self, name, grid, block, arguments):
        if self.failure:
            raise self.failure
        assert all(type(size) is int and size > 0 for size in (*grid, *block))
        by_value = [a for a in arguments if not isinstance(a, DeviceArray)]
        # CuPy would pass a Python number as 64 bits, and takes a struct only as an array of one element.
        assert all(isinstance(a, np.number) or (isinstance(a, np.ndarray) and a.size == 1) for a in by_value)
        packed = [struct.pack("Q", a.data.ptr) if isinstance(a, DeviceArray) else a.tobytes() for a in arguments]
        assert [*map(len, packed)] == self.emulator.parameters[name]
        self.launches.append(name)
        arrays = sorted(self._arrays.items())
        memory = b"".join(
            struct.pack("QQ", address, array.host.nbytes) + array.host.tobytes() for address, array in arrays
        )
        done = subprocess.run(
            [self.emulator.program, name, *map(str, (*grid, *block, int(self.reversed), self.intrinsic_error))],
            input=memory + bytes(8) + b"".join(argument.ljust(8, b"\0") for argument in packed),
            env=os.environ | {"ASAN_OPTIONS": "detect_leaks=0"},
            capture_output=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr.decode()
        offset = 0
        for _, array in arrays:
            array.host.ravel()[:] = np.frombuffer(done.stdout, array.host.dtype, array.host.size, offset)
            offset += array.host.nbytes
