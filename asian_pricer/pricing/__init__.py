"""From a request to its reply. A desk understands it as a task of one of three routes: summed, deterministic or
simulated.
"""

from asian_pricer.pricing.desk import Contract, Desk
from asian_pricer.pricing.deterministic import DeterministicTask
from asian_pricer.pricing.simulated import SimulatedTask, decide_together, run_together
from asian_pricer.pricing.strips import StripTask, Tally, advanced, months_in, months_left, simulations_in
from asian_pricer.pricing.summed import Outcome, finished
from asian_pricer.pricing.task import Task
from asian_pricer.schema.request import PriceRequest

__all__ = [
    "Contract",
    "Desk",
    "DeterministicTask",
    "Outcome",
    "SimulatedTask",
    "StripTask",
    "Tally",
    "Task",
    "advanced",
    "decide_together",
    "finished",
    "months_in",
    "months_left",
    "run_together",
    "simulations_in",
    "understand",
]


def understand(request: PriceRequest) -> Task:
    return Desk(request.market).task(request.option, request.method, request.greeks)
