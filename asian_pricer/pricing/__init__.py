"""From a request to its reply, by the deterministic route or the simulated one."""

import time

from asian_pricer.common.finite import FiniteArithmetic
from asian_pricer.greeks.stencils import wanted_greeks
from asian_pricer.methods.settled import settled_price
from asian_pricer.methods.table import choose_method
from asian_pricer.pricing.deterministic import DeterministicTask
from asian_pricer.pricing.simulated import SimulatedTask
from asian_pricer.pricing.task import Task
from asian_pricer.resolve import resolve
from asian_pricer.schema.method import AUTO
from asian_pricer.schema.request import PriceRequest

__all__ = ["DeterministicTask", "SimulatedTask", "Task", "understand"]


def understand(request: PriceRequest) -> Task:
    started = time.perf_counter()
    with FiniteArithmetic():
        resolved = resolve(request.option, request.market)
        problem, method = resolved.problem, request.method or AUTO
        entry, settled = choose_method(problem, method), settled_price(problem)
        greeks, warnings = wanted_greeks(problem, request.greeks), resolved.warnings
        if entry.kind != "simulation":
            method = entry.resolve(problem, method.having(name=entry.name) if method.given() else entry.plain)
    if problem.origin is not None and ("delta" in greeks or "gamma" in greeks):
        warnings.append(
            "The initial prices follow the spots, so delta and gamma are zero. Give initial_prices to hold them."
        )
    understood = problem, entry, method, greeks, request.option.quantity, resolved.summary, warnings, started
    if entry.kind == "simulation" and settled is None:
        return SimulatedTask(*understood)
    return DeterministicTask(*understood, settled)
