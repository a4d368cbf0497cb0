"""The route of Monte Carlo."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.budget import Budget
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.finite import FiniteArithmetic
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.finite_differences import Repricing, bump_and_reprice
from asian_pricer.engines.montecarlo.build import build_simulation
from asian_pricer.engines.montecarlo.lockstep import Simulating, or_raise, run_in_lockstep
from asian_pricer.engines.montecarlo.run_settings import SimulationSettings, decide_settings
from asian_pricer.engines.montecarlo.simulation import Progress, Simulation
from asian_pricer.model.problem.exercise import gain_today
from asian_pricer.pricing.task import Task
from asian_pricer.schema.reply import Result

Watch = Callable[[Progress], None]
_SECONDS_OF_A_PLAN = 5e-4


@dataclass(slots=True)
class SimulatedTask(Task):
    """`decide_together` and `run_together` do its work ahead, with that of others."""

    most_bumped: int | None = None  # samples of the Greeks that are differences, if the caller limits them
    _decision: SimulationSettings | InvalidRequestError | None = None
    _seconds: float | None = None
    _outcome: Result | InvalidRequestError | None = None

    simulates = True

    def decide(self, budget: Budget) -> SimulationSettings:
        decide_together([self], budget)
        assert self._decision is not None
        return or_raise(self._decision)

    def seconds(self, budget: Budget) -> float:
        """Estimate how long the simulation takes.

        It takes a short pilot run.
        """
        if self._seconds is None:
            self.decide(budget)
        return self._seconds or 0.0

    def build(self, budget: Budget) -> Simulation:
        with FiniteArithmetic():
            return build_simulation(self.decide(budget))

    def run(self, budget: Budget, watch: Watch | None = None) -> Result:
        run_together([self], budget, watch)
        assert self._outcome is not None
        return or_raise(self._outcome)

    def _decide_in_steps(self, budget: Budget, company: int) -> Simulating[SimulationSettings]:
        period = self.period
        decision = yield from decide_settings(self.problem, period.asked, period.greeks, budget, period.shared, company)
        if self.most_bumped:
            decision = decision._replace(most_bumped=self.most_bumped)
        plans = len(decision.scheme.bumped.problems) + 8 * bool(decision.scheme.pathwise) if decision.scheme else 0
        self._seconds = _SECONDS_OF_A_PLAN * (1 + plans) + decision.seconds(budget.threads)
        return decision

    def _run_in_steps(self, budget: Budget, watch: Watch | None, alone: bool) -> Simulating[Result]:
        simulation = build_simulation(self.decide(budget))
        progress, self._decision = Progress.of(simulation), None  # a book need not keep its tables
        field = "method.tolerance" if simulation.method.tolerance else "method.paths"
        while not progress.finished:
            chunks: Iterable[tuple[int, int]] = progress.pending()
            if budget.seconds < math.inf:
                budget.check(simulation.seconds(progress.expected_samples(), budget.threads), field)
                if alone and len(listed := list(progress.pending())) > 3:
                    chunks = within_deadline(listed, field, [sum(simulation.counts(*chunk)) for chunk in listed])
            for first, count in chunks:
                progress.add(count, (yield simulation.ask(first, count)))
                if watch:
                    watch(progress)
        return self.result(simulation, np.asarray(progress.sums), progress.samples)

    def result(self, simulation: Simulation, sums: Floats, samples: int) -> Result:
        """Turn a simulation's sums into the reply."""
        with FiniteArithmetic():
            estimate = simulation.estimate(sums, samples)
            method = simulation.method.with_settings(paths=samples * simulation.paths_per_sample)
            greeks, errors, warnings = estimate.greeks, estimate.greek_std_errors, estimate.warnings
            if estimate.price == simulation.floor > 0:  # it is exercised today
                greeks, errors = (
                    bump_and_reprice(self.problem, self.period.greeks, Repricing.smooth(gain_today))[0],
                    {},
                )
            if method.tolerance and estimate.std_error > method.tolerance:
                warnings.append(
                    Message(
                        "inaccurate_price",
                        "The standard error is {std_error:.2g}, above the tolerance, after {paths:,} paths.",
                        std_error=estimate.std_error,
                        paths=method.paths,
                    )
                )
            interval = max(estimate.price - estimate.half_width, 0.0), estimate.price + estimate.half_width
            spread = {"std_error": estimate.std_error, "confidence_interval": interval}
            return self._result(
                estimate.price, method, warnings, greeks, errors, error_estimate=simulation.error_estimate, **spread
            )


def decide_together(tasks: Sequence[SimulatedTask], budget: Budget, company: int = 0) -> None:
    """Decide the settings of several simulations.

    Their pilots run in step. `company` is how many will run together, if that is more.
    """
    company = max(company, len(tasks))
    # The trades of one period follow each other, while its tables are at hand.
    new = sorted((task for task in tasks if task._decision is None), key=lambda task: id(task.period.shared))
    for task, outcome in zip(
        new, run_in_lockstep([t._decide_in_steps(budget, company) for t in new], budget.threads), strict=True
    ):
        task._decision = outcome


def run_together(tasks: Sequence[SimulatedTask], budget: Budget, watch: Watch | None = None) -> None:
    """Run the simulations in step. `budget` is for each of them."""
    started, new = time.perf_counter(), [task for task in tasks if task._outcome is None]
    decide_together(new, budget)
    outcomes = run_in_lockstep([task._run_in_steps(budget, watch, len(new) == 1) for task in new], budget.threads)
    timing = {"elapsed_ms": round(1000 * (time.perf_counter() - started) / max(len(new), 1), 3)}
    for task, outcome in zip(new, outcomes, strict=True):
        task._outcome = outcome.model_copy(update=timing) if len(new) > 1 and isinstance(outcome, Result) else outcome
