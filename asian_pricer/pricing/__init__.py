"""Takes a request to its reply, as a task for the series, for a formula or grid, or for a simulation."""

from asian_pricer.pricing.context import PricingContext, ResolvedTrade
from asian_pricer.pricing.deterministic import DeterministicTask
from asian_pricer.pricing.series_task import Outcome, run_to_result
from asian_pricer.pricing.simulated import SimulatedTask, decide_together, run_together
from asian_pricer.pricing.strips import StripTask, WorkEstimator, pending_tasks, price_batch, simulations_in, tasks_in
from asian_pricer.pricing.task import Task
from asian_pricer.schema.request import PriceRequest

__all__ = [
    "DeterministicTask",
    "Outcome",
    "PricingContext",
    "ResolvedTrade",
    "SimulatedTask",
    "StripTask",
    "Task",
    "WorkEstimator",
    "build_task",
    "decide_together",
    "pending_tasks",
    "price_batch",
    "run_to_result",
    "run_together",
    "simulations_in",
    "tasks_in",
]


def build_task(request: PriceRequest) -> Task:
    return PricingContext(request.market).task(request.option, request.method, request.greeks)
