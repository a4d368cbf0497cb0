"""From a request to its reply."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from asian_pricer.common.arrays import Floats
from asian_pricer.common.budget import Budget
from asian_pricer.common.finite import FiniteArithmetic
from asian_pricer.greeks.slopes import Repricing, slopes
from asian_pricer.greeks.stencils import as_reply, price_count, wanted_greeks
from asian_pricer.methods import bounds
from asian_pricer.methods.estimate import Estimate
from asian_pricer.methods.settled import price_on_forwards, settled_price
from asian_pricer.methods.table import Entry, choose_method
from asian_pricer.montecarlo import planner
from asian_pricer.montecarlo.simulation import Progress, Simulation
from asian_pricer.problem import Problem
from asian_pricer.problem.exercise import gain_today
from asian_pricer.resolve import resolve
from asian_pricer.schema.method import AUTO, Method
from asian_pricer.schema.reply import Result, ScheduleSummary
from asian_pricer.schema.request import Greek, PriceRequest


@dataclass(slots=True)
class Task:
    """A request that is understood, with its method chosen; nothing costly has run yet."""

    problem: Problem
    entry: Entry
    method: Method
    greeks: list[Greek]
    quantity: float
    summary: ScheduleSummary | None
    warnings: list[str]
    settled: float | None
    started: float

    @classmethod
    def of(cls, request: PriceRequest) -> "Task":
        started = time.perf_counter()
        with FiniteArithmetic():
            resolved = resolve(request.option, request.market)
            problem, method = resolved.problem, request.method or AUTO
            entry, settled = choose_method(problem, method), settled_price(problem)
            greeks, warnings = wanted_greeks(problem, request.greeks), resolved.warnings
            if entry.price is not None:
                method = entry.resolve(problem, method.having(name=entry.name) if method.given() else entry.plain)
        if problem.origin is not None and ("delta" in greeks or "gamma" in greeks):
            warnings.append(
                "The initial prices follow the spots, so delta and gamma are zero. Give initial_prices to hold them."
            )
        return cls(
            problem, entry, method, greeks, request.option.quantity, resolved.summary, warnings, settled, started
        )

    @property
    def simulates(self) -> bool:
        return self.entry.price is None and self.settled is None

    @property
    def seconds(self) -> float:
        """The estimated work of a deterministic method."""
        prices = price_count(self.problem, self.greeks) if self.greeks else 1
        if self.settled is not None:
            return 3e-4 * prices
        check = bounds.seconds(self.problem) if self.entry.kind == "approximation" else 0.0
        return prices * self.entry.seconds(self.problem, self.method) + min(check, 0.02)

    def run(self, budget: Budget, watch: Callable[[Progress], None] | None = None) -> Result:
        if not self.simulates:
            budget.check(self.seconds, "method")
            with FiniteArithmetic():
                return self._deterministic()
        simulation = self.prepare(budget)
        progress = Progress(simulation, simulation.first_target)
        field = "method.tolerance" if simulation.method.tolerance else "method.paths"
        with FiniteArithmetic():
            while not progress.finished:
                if budget.seconds < math.inf:
                    budget.check(simulation.seconds(progress.expected_samples(), budget.threads), field)
                for first, count in progress.pending():
                    progress.add(count, simulation.run_chunk(first, count, budget.threads))
                    if watch:
                        watch(progress)
        return self.simulated(simulation, np.asarray(progress.sums), progress.samples)

    def simulation_seconds(self, budget: Budget) -> float:
        """The estimated work of a simulation. It takes a short pilot run."""
        simulation = self.prepare(budget)
        with FiniteArithmetic():
            return 0.005 + simulation.seconds(planner.forecast(simulation)[1], budget.threads)

    def prepare(self, budget: Budget) -> Simulation:
        with FiniteArithmetic():
            return planner.prepare(self.problem, self.method, self.greeks, budget)

    def simulated(self, simulation: Simulation, sums: Floats, samples: int) -> Result:
        with FiniteArithmetic():
            found = simulation.estimate(sums, samples)
            method = simulation.method.having(paths=samples * simulation.paths_per_sample)
            greeks, errors = found.greeks, found.greek_std_errors
            if found.price == simulation.floor > 0:  # it is exercised today
                greeks, errors = slopes(self.problem, self.greeks, Repricing.smooth(gain_today))[0], {}
            if method.tolerance and found.std_error > method.tolerance:
                missed = (
                    f"The standard error is {found.std_error:.2g}, above the tolerance, after {method.paths:,} paths."
                )
                found = replace(found, warnings=[*found.warnings, missed])
            return self._reply(
                found.price,
                method,
                found.warnings,
                std_error=found.std_error,
                confidence_interval=(max(found.price - found.half_width, 0.0), found.price + found.half_width),
                error_estimate=simulation.error_estimate,
                greeks=as_reply(self.problem, self.greeks, greeks) or None,
                greek_std_errors=as_reply(self.problem, self.greeks, errors) or None,
            )

    def _deterministic(self) -> Result:
        entry, problem, method = self.entry, self.problem, self.method
        pricer = entry.price or (lambda variant, _: Estimate(price_on_forwards(variant)))
        if self.settled is None:
            estimate = pricer(problem, method)
            warnings = [
                *estimate.warnings,
                *(bounds.breaches(problem, estimate.price) if entry.kind == "approximation" else ()),
            ]
        else:
            estimate, warnings = Estimate(self.settled, 0.0 if entry.kind == "numerical" else None), []
        fields: dict[str, Any] = {"error_estimate": estimate.error}
        if self.greeks:
            # A lattice cannot take the sliver of volatility that a bump from zero gives it.
            if self.settled is not None and entry.kind == "lattice":
                repricing = Repricing.smooth(price_on_forwards)
            elif entry.repricing and self.settled is None:
                repricing = entry.repricing(problem, method, estimate.price)
            else:
                repricing = Repricing.smooth(lambda bumped: pricer(bumped, method).price, estimate.price)
            values, doubts = slopes(problem, self.greeks, repricing)
            fields["greeks"], warnings = as_reply(problem, self.greeks, values), warnings + doubts
        if entry.price is None:
            method = planner.resolved_basics(method)
            fields |= {"std_error": 0.0, "confidence_interval": (estimate.price,) * 2}
            fields["greek_std_errors"] = as_reply(problem, self.greeks, {}) or None
        return self._reply(estimate.price, method, warnings, **fields)

    def _reply(self, price: float, method: Method, warnings: list[str], **fields: Any) -> Result:
        return Result(
            price=price + 0.0,
            value=price * self.quantity + 0.0,
            method=method,
            fixings=self.summary,
            warnings=self.warnings + warnings,
            elapsed_ms=round(1000 * (time.perf_counter() - self.started), 3),
            **fields,
        )
