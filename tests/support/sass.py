"""Compiles the CUDA kernels with NVRTC, which needs no GPU, and reads the machine code. The tests use it too."""

import os
import re
import subprocess
import tempfile
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from asian_pricer.model.dynamics import MODELS
from asian_pricer.model.dynamics.fitted_volatility import FittedVolatility
from gpu_kernels.device import COMPILER_OPTIONS
from gpu_kernels.launcher import kernel_name
from gpu_kernels.source_files import cuda_source

ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)
ONE_PRICE_MODELS = tuple(model.kernel for model in (*MODELS.values(), FittedVolatility) if model.risk_neutral)
PLAIN = kernel_name("Lognormal", "Arithmetic", single=True, staged=False)
_ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")
_INSTRUCTION = re.compile(r"^\s+/\*([0-9a-f]{4,})\*/\s+(?:@!?U?P\w+\s+)?([A-Z][\w.]*)(.*);", re.MULTILINE)


def every_kernel(*, single):
    """Each instantiation that the launcher can ask for."""
    payoffs = re.findall(r"X\((\w+)\)", re.search(r"#define EACH_PAYOFF\(X\)(.*)", cuda_source())[1])
    combinations = [(m, p, staged) for m in ONE_PRICE_MODELS for p in payoffs for staged in (False, True)]
    combinations += [(m, p, True) for m in ("LognormalBasket", "NormalBasket") for p in payoffs[1:]]
    combinations += [("Heston", "BeyondBound", staged) for staged in (False, True)]
    combinations += [("Lognormal", p, True) for p in ("Pathwise", "Conditional", "ConditionalPathwise")]
    return [
        kernel_name(model, payoff, single=single, staged=staged)
        for model, payoff, staged in combinations
        if not (model.startswith("Normal") and payoff.startswith("Geometric"))
    ]


@dataclass
class Kernel:
    registers: int
    local_bytes: int  # stack and local memory: where spills would go
    shared_bytes: int
    parameters: list  # sizes in bytes, in order
    instructions: list  # (address, opcode, operands)

    def _opcodes(self, first, last):
        return [opcode for address, opcode, _ in self.instructions if first <= address <= last]

    def _loop_spans(self):
        """From the target of each backward branch to the branch."""
        for address, opcode, operands in self.instructions:
            target = re.search(r"0x([0-9a-f]+)\s*$", operands) if opcode.startswith("BRA") else None
            if target and int(target[1], 16) < address:
                yield int(target[1], 16), address

    @property
    def instructions_per_step(self):
        """Of a streamed kernel: the smallest loop that makes random numbers runs four steps."""
        loops = [self._opcodes(*span) for span in self._loop_spans()]
        return (
            min(
                len(loop) for loop in loops if sum(op.startswith(("IMAD.WIDE.U32", "IMAD.HI.U32")) for op in loop) >= 12
            )
            / 4
        )

    @property
    def instructions_per_term(self):
        """Of a staged kernel: its innermost loops that take an exponential, each over the times it was unrolled."""
        spans = list(self._loop_spans())
        innermost = [s for s in spans if not any(s != t and s[0] <= t[0] and t[1] <= s[1] for t in spans)]
        bodies = [self._opcodes(*span) for span in innermost]
        return sum(len(body) / body.count("MUFU.EX2") for body in bodies if "MUFU.EX2" in body)


def compile_kernels(names, architecture):
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(cuda_source(), "kernels.cu", [], [])
    for name in names:
        nvrtc.addNameExpression(program, name)
    try:
        nvrtc.compileProgram(program, [*COMPILER_OPTIONS, *_ADDED_BY_CUPY, f"-arch=sm_{architecture}"])
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    symbols = {name: nvrtc.getLoweredName(program, name) for name in names} | {"fold": "fold"}
    with tempfile.TemporaryDirectory() as folder:
        cubin = Path(folder, "kernels.cubin")
        cubin.write_bytes(nvrtc.getCUBIN(program) + b"\0")  # CuPy drops the last byte
        usage, sass, elf = (_cuobjdump(flag, cubin) for flag in ("-res-usage", "-sass", "-elf"))
    codes = dict(part.split("\n", 1) for part in sass.split("Function : ")[1:])
    infos = dict(part.split("\n", 1) for part in elf.split("\n.nv.")[1:] if part.startswith("info."))
    return {name: _read(symbol, usage, codes[symbol], infos[f"info.{symbol}"]) for name, symbol in symbols.items()}


def _cuobjdump(flag, cubin):
    tools = next(
        p for root in find_spec("nvidia").submodule_search_locations for p in Path(root).glob("*/bin/cuobjdump")
    ).parent
    environment = os.environ | {"PATH": f"{tools}{os.pathsep}{os.environ['PATH']}"}  # it calls nvdisasm
    return subprocess.run(
        [tools / "cuobjdump", flag, cubin], env=environment, capture_output=True, text=True, check=True
    ).stdout


def _read(symbol, usage, code, info):
    used = dict(re.findall(r"(\w+):(\d+)", usage.split(f"Function {symbol}:")[1].splitlines()[1]))
    sizes = sorted(
        (int(n, 16), int(size, 16))
        for n, size in re.findall(r"Ordinal\s*: (\w+)\s+Offset\s*: \w+\s+Size\s*: (\w+)", info)
    )
    return Kernel(
        int(used["REG"]),
        int(used["STACK"]) + int(used["LOCAL"]),
        int(used["SHARED"]),
        [size for _, size in sizes],
        [(int(address, 16), opcode, operands) for address, opcode, operands in _INSTRUCTION.findall(code)],
    )
