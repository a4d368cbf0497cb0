"""The route of Monte Carlo."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.budget import Budget
from asian_pricer.core.deadline import paced
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.finite import FiniteArithmetic
from asian_pricer.greeks.slopes import Repricing, slopes
from asian_pricer.montecarlo.build import build
from asian_pricer.montecarlo.decide import Decision, decide
from asian_pricer.montecarlo.lockstep import Simulating, or_raise, together
from asian_pricer.montecarlo.simulation import Progress, Simulation
from asian_pricer.pricing.task import Task
from asian_pricer.problem.exercise import gain_today
from asian_pricer.schema.reply import Result

Watch = Callable[[Progress], None]
_SECONDS_OF_A_PLAN = 5e-4


@dataclass(slots=True)
class SimulatedTask(Task):
    """`decide_together` and `run_together` do its work ahead, with that of others."""

    most_bumped: int | None = None  # samples of the Greeks that are differences, if the caller limits them
    _decision: Decision | InvalidRequestError | None = None
    _seconds: float | None = None
    _outcome: Result | InvalidRequestError | None = None

    simulates = True

    def decided(self, budget: Budget) -> Decision:
        decide_together([self], budget)
        assert self._decision is not None
        return or_raise(self._decision)

    def seconds(self, budget: Budget) -> float:
        """It takes a short pilot run."""
        if self._seconds is None:
            self.decided(budget)
        return self._seconds or 0.0

    def built(self, budget: Budget) -> Simulation:
        with FiniteArithmetic():
            return build(self.decided(budget))

    def run(self, budget: Budget, watch: Watch | None = None) -> Result:
        run_together([self], budget, watch)
        assert self._outcome is not None
        return or_raise(self._outcome)

    def _deciding(self, budget: Budget, company: int) -> Simulating[Decision]:
        contract = self.contract
        decision = yield from decide(self.problem, contract.asked, contract.greeks, budget, contract.shared, company)
        if self.most_bumped:
            decision = decision._replace(most_bumped=self.most_bumped)
        plans = len(decision.scheme.bumped.problems) + 8 * bool(decision.scheme.pathwise) if decision.scheme else 0
        self._seconds = _SECONDS_OF_A_PLAN * (1 + plans) + decision.seconds(budget.threads)
        return decision

    def _running(self, budget: Budget, watch: Watch | None, alone: bool) -> Simulating[Result]:
        simulation = build(self.decided(budget))
        progress, self._decision = Progress.of(simulation), None  # a book need not keep its tables
        field = "method.tolerance" if simulation.method.tolerance else "method.paths"
        while not progress.finished:
            chunks: Iterable[tuple[int, int]] = progress.pending()
            if budget.seconds < math.inf:
                budget.check(simulation.seconds(progress.expected_samples(), budget.threads), field)
                if alone and len(listed := list(progress.pending())) > 3:
                    chunks = paced(listed, field, [sum(simulation.counts(*chunk)) for chunk in listed])
            for first, count in chunks:
                progress.add(count, (yield simulation.ask(first, count)))
                if watch:
                    watch(progress)
        return self.result(simulation, np.asarray(progress.sums), progress.samples)

    def result(self, simulation: Simulation, sums: Floats, samples: int) -> Result:
        with FiniteArithmetic():
            found = simulation.estimate(sums, samples)
            method = simulation.method.having(paths=samples * simulation.paths_per_sample)
            greeks, errors, warnings = found.greeks, found.greek_std_errors, found.warnings
            if found.price == simulation.floor > 0:  # it is exercised today
                greeks, errors = slopes(self.problem, self.contract.greeks, Repricing.smooth(gain_today))[0], {}
            if method.tolerance and found.std_error > method.tolerance:
                warnings.append(
                    f"The standard error is {found.std_error:.2g}, above the tolerance, after {method.paths:,} paths."
                )
            interval = max(found.price - found.half_width, 0.0), found.price + found.half_width
            spread = {"std_error": found.std_error, "confidence_interval": interval}
            return self._result(
                found.price, method, warnings, greeks, errors, error_estimate=simulation.error_estimate, **spread
            )


def decide_together(tasks: Sequence[SimulatedTask], budget: Budget, company: int = 0) -> None:
    """Their pilots run in step. `company` is how many will run together, if that is more."""
    company = max(company, len(tasks))
    # The trades of one contract follow each other, while its tables are at hand.
    new = sorted((task for task in tasks if task._decision is None), key=lambda task: id(task.contract.shared))
    for task, outcome in zip(new, together([t._deciding(budget, company) for t in new], budget.threads), strict=True):
        task._decision = outcome


def run_together(tasks: Sequence[SimulatedTask], budget: Budget, watch: Watch | None = None) -> None:
    """`budget` is for each."""
    started, new = time.perf_counter(), [task for task in tasks if task._outcome is None]
    decide_together(new, budget)
    outcomes = together([task._running(budget, watch, len(new) == 1) for task in new], budget.threads)
    each = {"elapsed_ms": round(1000 * (time.perf_counter() - started) / max(len(new), 1), 3)}
    for task, own in zip(new, outcomes, strict=True):
        task._outcome = own.model_copy(update=each) if len(new) > 1 and isinstance(own, Result) else own
