"""A quarter or a year, as a strip of monthly options."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.greeks.totals import sum_figures
from asian_pricer.pricing.series import Outcome, SeriesTask, price_series_tasks, run_to_result
from asian_pricer.pricing.simulated import SimulatedTask, run_together
from asian_pricer.pricing.task import Task
from asian_pricer.schema.reply import Json, Result


@dataclass(slots=True)
class StripTask(Task):
    """A strip of months, whose own contract is that of the first month that is not yet paid."""

    months: list[Task]
    done: list[Outcome] | None = None  # by month, once the series has had its turn

    @classmethod
    def of(cls, months: list[Task]) -> Task:
        if len(months) == 1:
            return months[0]
        first = next((month for month in months if month.contract.problem.payment >= 0), months[-1])
        return cls(first.contract, first.sign, first.strike, first.quantity, months[0].started, months)

    def seconds(self, budget: Budget) -> float:
        return sum(month.seconds(budget) for month in pending_tasks(self))

    def run(self, budget: Budget) -> Result:
        if budget.seconds < math.inf:
            budget.check(self.seconds(budget), "method")
        if self.done is None:
            return run_to_result(price_batch([self])[0], budget)
        run_together(simulations_in([self]), budget)
        replies = [run_to_result(month, budget).model_dump(mode="json", exclude_none=True) for month in self.done]
        return Result(**self.join_months(replies))

    def join_months(self, replies: list[Json]) -> Json:
        """The months may share their random numbers, so their errors are added, not their squares."""
        live = [reply for reply, month in zip(replies, self.months, strict=True) if month.contract.problem.payment >= 0]
        counted = live or replies[-1:]

        def mean(name: str) -> Any:
            return sum_figures([(reply[name], 1 / len(counted)) for reply in counted if name in reply])

        joined = {name: mean(name) for name in _MEANS if any(name in reply for reply in counted)}
        if "confidence_interval" in joined:
            ends = [(reply.get("confidence_interval", [reply["price"]] * 2), 1 / len(counted)) for reply in counted]
            joined["confidence_interval"] = sum_figures(ends)
        methods, schedules = [reply["method"] for reply in counted], [reply["fixings"] for reply in replies]
        alike = all(method == methods[0] for method in methods)
        return joined | {
            "value": math.fsum(reply["value"] for reply in replies),
            "quantity": self.quantity * len(live),
            "method": methods[0] if alike else self.contract.asked.model_dump(exclude_none=True),
            "fixings": {name: sum(schedule[name] for schedule in schedules) for name in ("count", "past")}
            | {"first": schedules[0]["first"], "last": schedules[-1]["last"]},
            **{name: self.contract.about[name] for name in self.contract.about.keys() & {"lot_sizes"}},
            **{name: counted[-1][name] for name in counted[-1].keys() & {"fit"}},
            "legs": replies,
            "warnings": [*dict.fromkeys(warning for reply in counted for warning in reply["warnings"])],
            "elapsed_ms": round(sum(reply["elapsed_ms"] for reply in replies), 3),
        }


_ANOTHER_STRIKE = 0.03
_MEANS = ("price", "probability", "std_error", "confidence_interval", "error_estimate", "greeks", "greek_std_errors")


def tasks_in(task: Task) -> list[Task]:
    return task.months if isinstance(task, StripTask) else [task]


def pending_tasks(outcome: Outcome) -> list[Task]:
    """Return the work that is still to do."""
    left = outcome.done or outcome.months if isinstance(outcome, StripTask) else [outcome]
    return [task for task in left if isinstance(task, Task)]


def simulations_in(outcomes: Iterable[Outcome]) -> list[SimulatedTask]:
    return [task for outcome in outcomes for task in pending_tasks(outcome) if isinstance(task, SimulatedTask)]


class WorkEstimator:
    """An estimate of the work of tasks, one after another.

    A method may do its work once for every strike of a contract.
    """

    def __init__(self, budget: Budget) -> None:
        self._budget, self._seen = budget, dict[int, Json]()

    def seconds(self, task: Task) -> float:
        if not task.contract.spec.shared_repricing or task.contract.problem.pays != "excess":
            return task.seconds(self._budget)
        total = 0.0
        for month in pending_tasks(task):
            about = month.contract.about  # a form is copied for each strike, but this is not
            total += month.seconds(self._budget) * (_ANOTHER_STRIKE if id(about) in self._seen else 1.0)
            self._seen[id(about)] = about
        return total


def price_batch(tasks: Sequence[Outcome]) -> list[Outcome]:
    """Price together all the tasks that the series takes. Anything else comes back as a task."""
    batch: list[Task] = []
    for task in tasks:
        if isinstance(task, SeriesTask):
            batch.append(task)
        elif isinstance(task, StripTask) and task.done is None:
            batch += task.months
    summable = [task for task in batch if isinstance(task, SeriesTask)]
    priced = iter(price_series_tasks(summable) if summable else ())
    outcomes: list[Outcome] = []
    for task in tasks:
        if isinstance(task, StripTask) and task.done is None:
            done = [next(priced) if isinstance(month, SeriesTask) else month for month in task.months]
            replies = [month for month in done if isinstance(month, dict)]
            left = replace(task, done=done)
            obstacle = next((month for month in done if isinstance(month, InvalidRequestError)), None)
            outcomes.append(task.join_months(replies) if len(replies) == len(done) else obstacle or left)
        else:
            outcomes.append(next(priced) if isinstance(task, SeriesTask) else task)
    return outcomes
