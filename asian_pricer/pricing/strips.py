"""Trades with several parts: a strip of months, a structure of legs, or both."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.engines.greeks.sums import sum_figures
from asian_pricer.pricing.pnl import month_weights, pnl_since_dealt
from asian_pricer.pricing.series_task import Outcome, SeriesTask, price_series_tasks, run_to_result
from asian_pricer.pricing.simulated import SimulatedTask, run_together
from asian_pricer.pricing.task import ResolvedPeriod, Task
from asian_pricer.schema.reply import Json, Result


class Composition(NamedTuple):
    sizes: Sequence[float]  # by month, in units
    multiples: Sequence[float]  # the same in proportion, which a size of zero still has
    ratios: Sequence[float]  # by leg of the structure
    premium: float | None  # of a structure; any other trade's is in its periods


@dataclass(slots=True)
class StripTask(Task):
    """A trade of several parts, whose own period is that of the first part that is not yet paid."""

    months: list[Task]  # each month's legs in turn
    composition: Composition
    done: list[Outcome] | None = None  # by part, once the series has had its turn

    @classmethod
    def of(cls, months: list[Task], composition: Composition) -> Task:
        if len(months) == 1 and not composition.ratios:
            return months[0]
        first = next((month for month in months if month.period.problem.payment >= 0), months[-1])
        return cls(first.period, first.sign, first.strike, first.quantity, months[0].started, months, composition)

    @property
    def periods(self) -> list[ResolvedPeriod]:
        """Return each month's period."""
        return [month.period for month in self.months[:: len(self.composition.ratios) or 1]]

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
        sizes, multiples, ratios, _ = self.composition
        if count := len(ratios):
            replies = [self._join_legs(replies[count * month :][:count], size) for month, size in enumerate(sizes)]
        if len(replies) == 1:
            return replies[0]
        is_unpaid = np.array([period.problem.payment >= 0 for period in self.periods])
        weights = month_weights(np.array(multiples), is_unpaid, np.zeros(len(replies), np.int64)).tolist()
        weighted = [(reply, weight) for reply, weight in zip(replies, weights, strict=True) if weight]
        schedules = [reply["fixings"] for reply in replies]
        return self._combine(replies, weighted) | {
            "quantity": math.fsum(compress(sizes, is_unpaid)),
            "fixings": {name: sum(schedule[name] for schedule in schedules) for name in ("count", "past")}
            | {"first": schedules[0]["first"], "last": schedules[-1]["last"]},
            "legs": replies,
        }

    def _join_legs(self, replies: list[Json], size: float) -> Json:
        joined = self._combine(replies, [*zip(replies, self.composition.ratios, strict=True)]) | {"quantity": size}
        joined.pop("probability", None)
        if "pnl" in joined and self.composition.premium is not None:
            joined["pnl"] = pnl_since_dealt(joined["pnl"], 0.0, self.composition.premium, size)
        return joined | {name: replies[0][name] for name in ("fixings", "period") if name in replies[0]}

    def _combine(self, replies: list[Json], weighted: list[tuple[Json, float]]) -> Json:
        """Add up the replies of a trade's parts. `weighted` has those that count in its price, with their weights.

        The parts may share their random numbers, so their errors are added, not their squares.
        """
        joined = {
            name: sum_figures(
                [
                    (reply[name], abs(weight) if "error" in name else weight)
                    for reply, weight in weighted
                    if name in reply
                ]
            )
            for name in _PER_UNIT
            if any(name in reply for reply, _ in weighted)
        }
        if "std_error" in joined:
            ends = (
                (sorted(reply.get("confidence_interval", [reply["price"]] * 2), reverse=weight < 0), weight)
                for reply, weight in weighted
            )
            joined["confidence_interval"] = sum_figures(ends)
        if all("pnl" in reply for reply in replies):
            joined["pnl"] = math.fsum(reply["pnl"] for reply in replies)
        counted = [reply for reply, _ in weighted]
        methods = [reply["method"] for reply in counted if reply["method"] != {"name": "auto"}] or [{"name": "auto"}]
        alike = all(method == methods[0] for method in methods)
        notices = {notice["message"]: notice for reply in counted for notice in reply["notices"]}
        return joined | {
            "value": math.fsum(reply["value"] for reply in replies),
            "method": methods[0] if alike else self.period.asked.model_dump(exclude_none=True),
            **{name: self.period.about[name] for name in self.period.about.keys() & {"lot_sizes"}},
            **{name: counted[-1][name] for name in counted[-1].keys() & {"fit"}},
            "warnings": [*notices],
            "notices": [*notices.values()],
            "elapsed_ms": round(sum(reply["elapsed_ms"] for reply in replies), 3),
        }


_ANOTHER_STRIKE = 0.03
_PER_UNIT = ("price", "probability", "std_error", "error_estimate", "greeks", "greek_std_errors", "delta_in_units")


def tasks_in(task: Task) -> list[Task]:
    """Return a trade's parts. A plain trade is its own one part."""
    return task.months if isinstance(task, StripTask) else [task]


def legs_by_month(task: Task) -> list[list[Task]]:
    """Return the legs of each month of a trade."""
    legs = tasks_in(task)
    count = len(task.composition.ratios) or 1 if isinstance(task, StripTask) else 1
    return [legs[first : first + count] for first in range(0, len(legs), count)]


def with_parts(task: Task, parts: list[Task]) -> Task:
    return StripTask.of(parts, task.composition) if isinstance(task, StripTask) else parts[0]


def pending_tasks(outcome: Outcome) -> list[Task]:
    """Return the work that is still to do."""
    left = outcome.done or outcome.months if isinstance(outcome, StripTask) else [outcome]
    return [task for task in left if isinstance(task, Task)]


def simulations_in(outcomes: Iterable[Outcome]) -> list[SimulatedTask]:
    return [task for outcome in outcomes for task in pending_tasks(outcome) if isinstance(task, SimulatedTask)]


class WorkEstimator:
    """An estimate of the work of tasks, one after another.

    A method may do its work once for every strike of a period.
    """

    def __init__(self, budget: Budget) -> None:
        self._budget, self._seen = budget, dict[int, Json]()

    def seconds(self, task: Task) -> float:
        """Estimate a task's time. A period that has been counted before costs less at another strike."""
        if not task.period.spec.shared_repricing or task.period.problem.pays != "excess":
            return task.seconds(self._budget)
        total = 0.0
        for month in pending_tasks(task):
            about = month.period.about  # a form is copied for each strike, but this is not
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
