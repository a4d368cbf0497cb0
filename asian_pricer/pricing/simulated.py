"""The route of Monte Carlo."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from asian_pricer.common.arrays import Floats
from asian_pricer.common.budget import Budget
from asian_pricer.common.finite import FiniteArithmetic
from asian_pricer.greeks.slopes import Repricing, slopes
from asian_pricer.montecarlo.build import build
from asian_pricer.montecarlo.decide import Decision, decide, forecast
from asian_pricer.montecarlo.simulation import Progress, Simulation
from asian_pricer.pricing.task import Task
from asian_pricer.problem.exercise import gain_today
from asian_pricer.schema.reply import Result


@dataclass(slots=True)
class SimulatedTask(Task):
    _decision: Decision | None = None

    simulates = True

    def decided(self, budget: Budget) -> Decision:
        if self._decision is None:
            with FiniteArithmetic():
                self._decision = decide(self.problem, self.form.asked, self.form.greeks, budget)
        return self._decision

    def seconds(self, budget: Budget) -> float:
        """It takes a short pilot run."""
        simulation = self.decided(budget).simulation
        with FiniteArithmetic():
            return 0.005 + simulation.seconds(forecast(simulation)[1], budget.threads)

    def built(self, budget: Budget) -> Simulation:
        with FiniteArithmetic():
            return build(self.decided(budget))

    def run(self, budget: Budget, watch: Callable[[Progress], None] | None = None) -> Result:
        simulation = self.built(budget)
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
        return self.result(simulation, np.asarray(progress.sums), progress.samples)

    def result(self, simulation: Simulation, sums: Floats, samples: int) -> Result:
        with FiniteArithmetic():
            found = simulation.estimate(sums, samples)
            method = simulation.method.having(paths=samples * simulation.paths_per_sample)
            greeks, errors, warnings = found.greeks, found.greek_std_errors, found.warnings
            if found.price == simulation.floor > 0:  # it is exercised today
                greeks, errors = slopes(self.problem, self.form.greeks, Repricing.smooth(gain_today))[0], {}
            if method.tolerance and found.std_error > method.tolerance:
                warnings.append(
                    f"The standard error is {found.std_error:.2g}, above the tolerance, after {method.paths:,} paths."
                )
            interval = max(found.price - found.half_width, 0.0), found.price + found.half_width
            spread = {"std_error": found.std_error, "confidence_interval": interval}
            return self._result(
                found.price, method, warnings, greeks, errors, error_estimate=simulation.error_estimate, **spread
            )
