"""Runs the named benchmarks, or all, and writes each one's figures between its markers in docs/."""

import platform
import re
import sys
import tempfile
from pathlib import Path

from asian_pricer.core.cores import available_cores
from benchmarks.books import books, desk_trades, ore, settlement_file
from benchmarks.deterministic import methods, true_price
from benchmarks.estimators import estimators
from benchmarks.kernels import kernels
from benchmarks.load import load, sizes
from benchmarks.risk import linear_time_price, ore_var, scenario_scaling, value_at_risk
from benchmarks.serving import serving
from benchmarks.simulation import throughput, time_to_error, vector_widths
from benchmarks.smiles import smiles
from service.doctor import processor
from service.warmup import readiness

DOCS = Path(__file__).parent.parent / "docs"


def machine(_):
    backends = readiness().backends
    gpu = backends["cuda"].detail if backends["cuda"].available else "no GPU"
    return (
        f"Measured on {available_cores()} cores of {processor()} and {gpu}, with Python "
        f"{platform.python_version()} and {backends['simd'].detail}."
    )


BENCHMARKS = (
    machine,
    throughput,
    vector_widths,
    time_to_error,
    estimators,
    true_price,
    methods,
    desk_trades,
    books,
    settlement_file,
    ore,
    value_at_risk,
    scenario_scaling,
    linear_time_price,
    ore_var,
    smiles,
    serving,
    load,
    sizes,
    kernels,
)

for benchmark in BENCHMARKS:
    name = benchmark.__name__
    if sys.argv[1:] and name not in sys.argv[1:]:
        continue
    with tempfile.TemporaryDirectory() as folder:
        figures = benchmark(folder)
    print(f"## {name}\n\n{figures}\n", flush=True)
    block = re.compile(rf"(<!-- bench: {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        if match := block.search(text := page.read_text()):
            page.write_text(f"{text[: match.end(1)]}{figures}\n\n{text[match.start(2) :]}")
