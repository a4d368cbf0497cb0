"""A mock of the CUDA runtime and driver, under the real CuPy. Launches run on the emulator.

CuPy links the runtime statically, so the mock replaces the functions that CuPy's own modules import from its wrappers.
"""

import atexit
import ctypes
import inspect
import itertools
import mmap
import os
import subprocess
from collections import Counter
from pathlib import Path

BASE, _PAGE = 0x2000_0000_0000, mmap.PAGESIZE
# test_machine_code.py holds these to what NVRTC compiles.
PARAMETERS = {"simulate": [8], "fold": [8], "series": [120, 8, 8, 4]}
PARAMETERS |= {"corrected_bounds": [112, 8, 8, 4], "fold_pieces": [8] * 5}
_TO_DEVICE, _ILLEGAL_ADDRESS = 1, 700


class Gpu:
    """Its methods have the names of CuPy's wrappers."""

    def __init__(self, folder):
        self.folder, self.calls, self.launches, self.compiled = folder, Counter(), [], []
        self.reversed, self.intrinsic_error, self.failure, self.capability, self.nvrtc = False, 0, None, (8, 9), False
        self.allocations, self._end, self._pinned, self._handles = {}, 0, {}, itertools.count(0x100)
        self._logged, self.kernels, self.expressions, self._file = 0, {}, {}, os.memfd_create("device")
        os.ftruncate(self._file, 2**38)
        self._memory = mmap.mmap(self._file, 0)

    def getDeviceCount(self):
        return int(os.environ.get("CUDA_VISIBLE_DEVICES") != "" and not (self.folder / "unplugged").exists())

    def getDeviceProperties(self, device):
        return {"name": b"An emulated GPU", "major": self.capability[0], "minor": self.capability[1]}

    def deviceGetAttribute(self, attribute, device):
        return {75: self.capability[0], 76: self.capability[1]}.get(attribute, 0)

    def runtimeGetVersion(self):
        return 13000

    def malloc(self, size):
        """No address is used twice, and a page lies between any two, so the emulator sees a stray access."""
        start, self._end = self._end, self._end + (size // _PAGE + 2) * _PAGE
        self._memory[start : start + size] = b"\xff" * size  # a NaN, so that reading before writing shows
        self.allocations[start] = size
        return BASE + start

    def free(self, address):
        self._memory.madvise(mmap.MADV_REMOVE, address - BASE, self.allocations.pop(address - BASE))

    def hostAlloc(self, size, flags):
        held = ctypes.create_string_buffer(size)
        self._pinned[ctypes.addressof(held)] = held
        return ctypes.addressof(held)

    def freeHost(self, address):
        del self._pinned[address]

    def memcpy(self, to, source, size, kind):
        self.memcpyAsync(to, source, size, kind, 1)
        self.streamSynchronize(1)

    def memcpyAsync(self, to, source, size, kind, stream):
        assert stream, "work on the default stream would wait for every other"
        if kind == _TO_DEVICE:
            self.calls["bytes up"] += size
            self._memory[to - BASE : to - BASE + size] = ctypes.string_at(source, size)
        else:
            self.calls["bytes down"] += size
            ctypes.memmove(to, self._memory[source - BASE : source - BASE + size], size)

    def memsetAsync(self, to, value, size, stream):
        self._memory[to - BASE : to - BASE + size] = bytes([value]) * size

    def streamSynchronize(self, stream):
        from cupy_backends.cuda.api.runtime import CUDARuntimeError

        with (self.folder / "traffic").open("a") as log:  # for tests in another process
            print(
                os.getpid(),
                self.calls["bytes up"],
                self.calls["bytes down"],
                *(name for name, *_ in self.launches[self._logged :]),
                sep=";",
                file=log,
            )
        self._logged = len(self.launches)
        # A file asks another process's GPU to fail, once and for good.
        if (poison := self.folder / "poison").exists():
            poison.rename(self.folder / f"poisoned-{os.getpid()}")
            self.failure = _ILLEGAL_ADDRESS
        if self.failure:
            raise CUDARuntimeError(self.failure)

    def moduleGetFunction(self, module, name):
        self.kernels[handle := next(self._handles)] = self.expressions.get(name, name)
        return handle

    def launchKernel(self, kernel, blocks, rows, layers, threads, height, depth, shared, stream, arguments):
        assert stream
        assert layers == 1
        assert height == 1
        assert depth == 1
        assert shared == 0
        assert 0 < blocks < 2**31
        assert 0 < rows < 2**16
        assert 0 < threads <= 1024
        self.launches.append((name := self.kernels[kernel], blocks * threads, rows))
        sizes = PARAMETERS[name.partition("<")[0]]
        pointers = (ctypes.c_void_p * len(sizes)).from_address(arguments)
        packed = b"".join(
            ctypes.string_at(pointer, size).ljust(8, b"\0") for pointer, size in zip(pointers, sizes, strict=True)
        )
        live = [word for start, size in list(self.allocations.items()) for word in (BASE + start, start, size)]
        settings = name, blocks, rows, threads, int(self.reversed), self.intrinsic_error, self._file
        done = subprocess.run(
            [self.folder / "emulator", *map(str, settings)],
            input=bytes((ctypes.c_uint64 * (len(live) + 1))(*live, 0)) + packed,
            env={"ASAN_OPTIONS": "detect_leaks=0"},
            pass_fds=[self._file],
            capture_output=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr.decode()

    def handle(self):
        return next(self._handles)

    def nothing(self):
        return 0


_HANDLES = "streamCreate streamCreateWithFlags streamCreateWithPriority eventCreateWithFlags moduleLoadData"
_IDLE = """getDevice setDevice _ensure_context streamIsCapturing streamDestroy eventRecord eventQuery eventDestroy
    eventSynchronize moduleUnload pointerGetMemoryType"""
_kept = []
gpu = None


def install(folder):
    """Before CuPy is imported."""
    global gpu
    from cupy_backends.cuda.api import driver, runtime

    gpu, api = Gpu(Path(folder)), ctypes.pythonapi
    trampolines = ctypes.PyDLL(str(gpu.folder / "trampolines.so"))
    atexit.register(trampolines.retire)
    entry_for = trampolines.entry_for
    entry_for.argtypes, entry_for.restype = [ctypes.c_int, ctypes.py_object, ctypes.c_int], ctypes.c_void_p
    api.PyCapsule_GetName.argtypes, api.PyCapsule_GetName.restype = [ctypes.py_object], ctypes.c_void_p
    api.PyCapsule_New.argtypes, api.PyCapsule_New.restype = [ctypes.c_void_p] * 3, ctypes.py_object
    aliases = dict.fromkeys(_HANDLES.split(), gpu.handle) | dict.fromkeys(_IDLE.split(), gpu.nothing)
    for module in (runtime, driver):
        for name, capsule in list(module.__pyx_capi__.items()):
            if method := aliases.get(name) or getattr(gpu, name, None):
                signature = api.PyCapsule_GetName(capsule)
                result, _, parameters = ctypes.string_at(signature).decode().rstrip(")").partition("(")
                from_python, from_c = _handlers(name, method, parameters.split(", "))
                entry = entry_for(len(_kept), from_c, "*" in result)
                module.__pyx_capi__[name] = api.PyCapsule_New(entry, signature, None)
                setattr(module, name, from_python)
                _kept.append(from_c)
    from cupy.cuda import compiler

    _spare_nvrtc(compiler)


def _handlers(name, method, kinds):
    count = len(inspect.signature(method).parameters)

    def from_python(*arguments):
        gpu.calls[name] += 1
        return method(*arguments[:count])

    def read(word, kind):
        if "PyObject" in kind:
            return ctypes.cast(word, ctypes.py_object).value
        return word & 0xFFFF_FFFF if kind in ("int", "unsigned int") else word

    return from_python, lambda *words: from_python(*map(read, words[:count], kinds))


def _spare_nvrtc(compiler):
    """It takes a second a kernel, so it runs only where a test asks."""
    real = compiler._compile_using_nvrtc_no_warning

    def compiled(source, options, arch, file, names, *rest):
        gpu.compiled += names
        image, symbols = real(source, options, arch, file, names, *rest) if gpu.nvrtc else (b"", {n: n for n in names})
        gpu.expressions |= {symbol: name for name, symbol in symbols.items()}
        return image, symbols

    compiler._compile_using_nvrtc_no_warning = compiled
