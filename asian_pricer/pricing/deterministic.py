"""The route of formulas and grids, and of any trade that needs no model."""

from dataclasses import dataclass, replace

from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.finite import FiniteArithmetic
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.finite_differences import Repricing, bump_and_reprice
from asian_pricer.engines.greeks.stencils import price_count
from asian_pricer.engines.methods import bounds
from asian_pricer.engines.methods.choice import choose_method
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.engines.methods.replication import PRICES
from asian_pricer.engines.methods.support import one_process_obstacle
from asian_pricer.engines.methods.table import METHODS
from asian_pricer.engines.montecarlo.run_settings import resolve_basic_settings
from asian_pricer.engines.payoffs.intrinsic import price_on_forwards
from asian_pricer.pricing import replicated
from asian_pricer.pricing.simulated import SimulatedTask
from asian_pricer.pricing.task import ResolvedPeriod, Task
from asian_pricer.schema.method import Method
from asian_pricer.schema.reply import Result

_ERROR_OF_A_SIMULATION = 1e-4  # of the level, with its time steps
_ERROR_OF_THE_SERIES = 2e-7
# The same two for a digital, since a slope magnifies the errors of prices.
_DIGITAL_ERROR_OF_A_SIMULATION, _DIGITAL_ERROR_OF_THE_SERIES = 1e-3, 1e-5


@dataclass(slots=True)
class DeterministicTask(Task):
    method: Method
    intrinsic: float | None  # the price, if it needs no model

    @classmethod
    def of(cls, period: ResolvedPeriod, quantity: float, started: float, settled: float | None) -> "DeterministicTask":
        problem, spec, method = period.problem, period.spec, period.asked
        if spec.kind != "simulation":
            method = spec.resolve(problem, method.with_settings(name=spec.name) if method.given() else spec.plain)
        return cls(period, problem.sign, problem.strike, quantity, started, method, settled)

    def seconds(self, budget: Budget) -> float:
        prices = price_count(self.problem, self.period.greeks) if self.period.greeks else 1
        if self.intrinsic is not None:
            return 3e-4 * prices
        prices *= PRICES[self.problem.pays]
        if self.period.spec.many_at_once:
            return prices * (3e-4 + self.period.seconds)
        check = bounds.seconds(self.problem) if self.period.spec.kind == "approximation" else 0.0
        return prices * self.period.spec.seconds(self.problem, self.method) + min(check, 0.02)

    def run(self, budget: Budget) -> Result:
        budget.check(self.seconds(budget), "method")
        with FiniteArithmetic():
            price, error, warnings = self._estimate()
            if self._is_worse_than_simulating(error):
                return self._hand_over().run(budget)
            greeks, extra_warnings = (
                bump_and_reprice(self.problem, self.period.greeks, self._repricing(Estimate(price, error)))
                if self.period.greeks
                else ({}, [])
            )
            if self.period.spec.error_bars or (self.period.spec.many_at_once and one_process_obstacle(self.problem)):
                ends = max(price - (error or 0.0), 0.0), price + (error or 0.0)
                bars = {"error_estimate": error, "std_error": 0.0, "confidence_interval": ends}
                return self._result(price, self.method, [*warnings, *extra_warnings], greeks, {}, **bars)
            if self.period.spec.kind != "simulation":
                return self._result(price, self.method, [*warnings, *extra_warnings], greeks, error_estimate=error)
            method = resolve_basic_settings(self.method)
            return self._result(
                price, method, extra_warnings, greeks, {}, std_error=0.0, confidence_interval=(price, price)
            )

    @property
    def _is_derived(self) -> bool:
        spec = self.period.spec
        return spec.many_at_once or (self.problem.pays != "excess" and spec.kind != "simulation")

    def _is_worse_than_simulating(self, error: float | None) -> bool:
        problem, spec = self.problem, self.period.spec
        if problem.pays == "digital":
            allowed = _DIGITAL_ERROR_OF_THE_SERIES if spec.many_at_once else _DIGITAL_ERROR_OF_A_SIMULATION
        else:
            size = 1 / problem.level if problem.pays == "base" else problem.level
            allowed = size * (_ERROR_OF_THE_SERIES if spec.many_at_once else _ERROR_OF_A_SIMULATION)
        unsettled = (spec.error_bars or self._is_derived) and not (error or 0.0) <= allowed
        if unsettled and spec.many_at_once and self.period.asked.name != "auto":
            raise InvalidRequestError(
                "method.name",
                Message("method_not_applicable", "lognormal_sum does not converge for this trade; use auto"),
            )
        return unsettled and self.period.asked.name == "auto" and problem.model.risk_neutral

    def _hand_over(self) -> Task:
        """Return the task of another method, for a trade that this one could not price accurately."""
        spec = METHODS["monte_carlo"]
        if self.period.spec.many_at_once:
            spec = choose_method(self.problem, self.period.asked, many_at_once=False)
        elif obstacle := spec.support.obstacle_to(self.problem):
            raise InvalidRequestError(
                "option", Message("not_supported", "no method prices {obstacle}; change it", obstacle=obstacle)
            )
        period = replace(self.period, spec=spec)
        if spec.kind == "simulation":
            return SimulatedTask(period, self.sign, self.strike, self.quantity, self.started)
        return DeterministicTask.of(period, self.quantity, self.started, None)

    def _estimate(self) -> Estimate:
        if self.intrinsic is not None:
            return Estimate(self.intrinsic, 0.0 if self.period.spec.kind == "numerical" else None)
        if self._is_derived:
            (estimate,) = replicated.derived_estimates([self.problem], self.period.spec, self.method)
            return estimate._replace(error=None) if self.period.spec.kind == "approximation" else estimate
        estimate = self.period.spec.price(self.problem, self.method)
        if self.period.spec.kind != "approximation":
            return estimate
        return estimate._replace(warnings=(*estimate.warnings, *bounds.bound_warnings(self.problem, estimate.price)))

    def _repricing(self, unbumped: Estimate) -> Repricing:
        """Return how this task's method prices the bumped problems."""
        spec, price = self.period.spec, unbumped.price
        if self._is_derived:
            return replicated.repricing(self.problem, spec, self.method, unbumped)
        if self.intrinsic is None and spec.shared_repricing:
            return spec.shared_repricing(self.problem, self.period.shared)
        if self.intrinsic is None and spec.repricing:
            return spec.repricing(self.problem, self.method, price)
        # A lattice cannot take the sliver of volatility that a bump from zero gives it.
        if self.intrinsic is not None and spec.kind == "lattice":
            return Repricing.smooth(price_on_forwards)
        return Repricing.smooth(lambda bumped: spec.price(bumped, self.method).price, price)
