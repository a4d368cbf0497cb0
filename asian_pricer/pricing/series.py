"""The route of sums of lognormals, which are priced many at a time."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.finite import FiniteArithmetic
from asian_pricer.greeks.stencils import PER_UNDERLYING, by_underlying
from asian_pricer.methods import lognormal_sum
from asian_pricer.methods.choice import choose_method
from asian_pricer.methods.lognormal_sum.batch import Batch
from asian_pricer.methods.lognormal_sum.refinement import MOST_DOUBT
from asian_pricer.methods.support import one_process_obstacle
from asian_pricer.payoffs.intrinsic import intrinsic_price
from asian_pricer.pricing.deterministic import DeterministicTask
from asian_pricer.pricing.simulated import SimulatedTask
from asian_pricer.pricing.smile_report import readings
from asian_pricer.pricing.task import ResolvedContract, Task
from asian_pricer.problem.quotes import Quotes
from asian_pricer.schema.reply import GreekValue, Json, Result

Outcome = Json | Task | InvalidRequestError  # a reply, work that is left to do, or a refusal
_METHODS = {"name": "lognormal_sum"}, {"name": "convolution"}
_DOUBT_OF_A_SIMULATION = 5e-4  # of its Greeks, at the default accuracy
_USELESS_DOUBT = 0.05


def select_engine(
    contract: ResolvedContract,
    sign: float,
    strike: float,
    quantity: float,
    started: float,
    quotes: Quotes | None = None,
) -> Task:
    """The task of the form's method."""
    task = SeriesTask(contract, sign, strike, quantity, started, quotes=quotes)
    # The series has its own Greeks only of a problem as it stands.
    if (
        contract.spec.many_at_once
        and contract.problem.pays == "excess"
        and not (contract.problem.written and contract.greeks)
    ):
        return task
    with FiniteArithmetic():
        contract = task.own_contract()
        settled = intrinsic_price(contract.problem)
        if contract.spec.kind == "simulation" and settled is None:
            return SimulatedTask(contract, sign, strike, quantity, started)
        return DeterministicTask.of(contract, quantity, started, settled)


@dataclass(slots=True)
class SeriesTask(Task):
    def seconds(self, budget: Budget) -> float:
        return self.contract.seconds

    def run(self, budget: Budget) -> Result:
        budget.check(self.seconds(budget), "method")
        (outcome,) = summed([self])
        return run_to_result(outcome, budget)


def run_to_result(outcome: Outcome, budget: Budget) -> Result:
    if isinstance(outcome, InvalidRequestError):
        raise outcome
    return outcome.run(budget) if isinstance(outcome, Task) else Result(**outcome)


def batch_of(tasks: Sequence[Task]) -> tuple[list[ResolvedContract], Batch]:
    """And the distinct forms. Either every task has quotes, or none has."""
    contracts = list({id(task.contract): task.contract for task in tasks}.values())
    places = {id(contract): place for place, contract in enumerate(contracts)}
    which = np.array([places[id(task.contract)] for task in tasks])
    signs, strikes = np.array([task.sign for task in tasks]), np.array([task.strike for task in tasks], float)
    quotes = np.array([*chain.from_iterable(task.quotes or () for task in tasks)], float).reshape(len(tasks), -1)
    auto = np.array([contract.asked.name == "auto" for contract in contracts])
    return contracts, Batch(
        [contract.problem for contract in contracts], which, signs, strikes, quotes if quotes.size else None, auto
    )


def summed(tasks: Sequence[SeriesTask]) -> list[Outcome]:
    """Under `auto`, a trade that the series cannot price accurately comes back as the task of another method."""
    groups = [task for task in tasks if not task.quotes], [task for task in tasks if task.quotes]
    if not all(groups):
        return _summed(tasks)
    own, shared = (iter(_summed(group)) for group in groups)
    return [next(shared if task.quotes else own) for task in tasks]


def _summed(tasks: Sequence[SeriesTask]) -> list[Outcome]:
    contracts, batch = batch_of(tasks)
    with np.errstate(all="ignore"):
        priced = lognormal_sum.price_all(batch, greeks=any(f.greeks for f in contracts))
        accurate = priced.accurate()
        sure = accurate & (priced.doubt <= MOST_DOUBT)
    elapsed = round(1000 * (time.perf_counter() - tasks[0].started) / len(tasks), 3)
    writers = [_Writer(contract) for contract in contracts]
    smiles = _smiles(contracts, batch)
    figures = {
        name: getattr(priced, name).tolist() for name in {greek for contract in contracts for greek in contract.greeks}
    }
    outcomes: list[Outcome] = []
    columns = batch.which, priced.price, priced.error, priced.first, priced.recurred, accurate, sure
    rows = zip(tasks, *(column.tolist() for column in columns), strict=True)
    for place, (task, contract, price, error, first, recurred, is_accurate, is_sure) in enumerate(rows):
        writer, warnings = writers[contract], []
        if not (is_sure if task.contract.greeks else is_accurate):
            doubt, named = priced.doubt[place], task.contract.asked.name != "auto"
            if not (
                is_accurate and doubt < (_USELESS_DOUBT if named else bool(writer.error_bars) * _DOUBT_OF_A_SIMULATION)
            ):
                outcomes.append(_handed_over(task))
                continue
            warnings = [f"The Greeks may be off by {2 * doubt:.1g} of their size at the money."]
        if error > priced.allowed[place]:
            warnings.append(f"The series converges slowly for this trade, so the price may be off by {error:.1g}.")
        last, errors = first + writer.underlyings, {"error_estimate": error}
        greeks = {
            name: shape(figures[name][first:last]) if shape else figures[name][place] for name, shape in writer.shapes
        }
        if writer.error_bars:
            errors |= writer.error_bars | {"confidence_interval": [max(price - error, 0.0), price + error]}
        if place in smiles:
            errors["smile"], doubts = smiles[place]
            warnings += doubts
        outcomes.append(task.reply(price, errors, greeks, _METHODS[recurred], warnings, elapsed))
    return outcomes


def _smiles(contracts: list[ResolvedContract], batch: Batch) -> dict[int, tuple[Json, list[str]]]:
    """By place in the batch."""
    found: dict[int, tuple[Json, list[str]]] = {}
    for at, places in batch.reading_smiles():
        found.update(zip(places.tolist(), readings(contracts[at].problem, batch.strikes[places]), strict=True))
    return found


class _Writer:
    """What the replies of one form have in common."""

    __slots__ = ("error_bars", "shapes", "underlyings")

    def __init__(self, contract: ResolvedContract) -> None:
        problem, used = contract.problem, contract.problem.used
        self.underlyings, shape = len(used), by_underlying(problem, used) if contract.greeks else None
        self.shapes: list[tuple[str, Callable[[list[float]], GreekValue] | None]]
        self.shapes = [(greek, shape if greek in PER_UNDERLYING else None) for greek in contract.greeks]
        # Only a simulation has priced these before, and its clients read its error bars.
        self.error_bars: Json = {"std_error": 0.0} if one_process_obstacle(problem) else {}
        if self.error_bars and shape:
            zeros = shape([0.0] * len(used))
            self.error_bars["greek_std_errors"] = {greek: zeros if each else 0.0 for greek, each in self.shapes}


def _handed_over(task: SeriesTask) -> Task | InvalidRequestError:
    contract = task.own_contract()
    problem = contract.problem
    if contract.asked.name != "auto" and intrinsic_price(problem) is None:
        message = (
            "lognormal_sum does not converge for this trade, whose variance is high or whose legs cancel; use auto"
        )
        return InvalidRequestError("method.name", message)
    asked = contract.asked.having(name="auto") if contract.asked.name != "auto" else contract.asked
    try:
        contract = replace(contract, spec=choose_method(problem, asked, many_at_once=False), asked=asked)
        return select_engine(contract, task.sign, task.strike, task.quantity, time.perf_counter())
    except InvalidRequestError as error:
        return error
