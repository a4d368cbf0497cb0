"""A book's value as all prices and volatilities move together."""

import math
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from asian_pricer.core.budget import Budget
from asian_pricer.core.deadline import paced
from asian_pricer.core.errors import InvalidRequestError, TooMuchWorkError
from asian_pricer.methods import lognormal_sum
from asian_pricer.portfolio.running import answered, batches
from asian_pricer.pricing import Task, WorkEstimator, tasks_in
from asian_pricer.pricing.series import SeriesTask, batch_of
from asian_pricer.pricing.shifts import shifted, shifted_problem
from asian_pricer.schema.reply import Json

_FIELD = "shifts"
_BATCH = 8192


def laddered(tasks: Sequence[Task], shifts: dict[str, list[float]], budget: Budget) -> Json:
    """These trades' share: a value for each rung, or None and why."""
    rungs = list(product(shifts["price"], shifts["volatility"]))
    months = [month for task in tasks for month in tasks_in(task) if month.contract.problem.payment >= 0]
    alone = [month for month in months if not isinstance(month, SeriesTask)]
    if budget.seconds < math.inf:
        budget.check(len(rungs) * sum(map(WorkEstimator(budget).seconds, alone)), _FIELD)
    summed = [month for month in months if isinstance(month, SeriesTask)]
    groups = [month for month in summed if month.quotes], [month for month in summed if not month.quotes]
    together = [_Together(batch) for group in groups for batch in batches(group, _BATCH)]
    values: list[float | None] = []
    why = None
    for price, volatility in paced(rungs, _FIELD):
        try:
            left = list(alone)
            parts = [batch.value(price, volatility, left) for batch in together]
            values.append(math.fsum([*parts, *_values(left, price, volatility, budget)]))
        except TooMuchWorkError:
            raise
        except InvalidRequestError as error:
            values.append(None)
            why = why or error.errors[0].message
    return {"values": values, "why": why}


class _Together:
    """Trades that the series prices in one call a rung."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        self._tasks, self._batch = tasks, batch_of(tasks)[1]
        self._quantities = np.array([task.quantity for task in tasks])

    def value(self, price: float, volatility: float, left: list[Task]) -> float:
        """Adds to `left` those that it cannot price accurately."""
        batch = self._batch
        if batch.quotes is None:
            batch = batch._replace(
                problems=[shifted_problem(each, price, volatility, _FIELD) for each in batch.problems]
            )
        else:
            for extreme in (batch.quotes[:, 1].argmin(), batch.quotes[:, 1].argmax()):  # checks the shift
                shifted_problem(self._tasks[int(extreme)].problem, price, volatility, _FIELD)
            batch = batch._replace(quotes=batch.quotes * [1 + price, 1, 1, 1, 1] + [0, volatility, 0, 0, 0])
        with np.errstate(all="ignore"):
            priced = lognormal_sum.price_all(batch, greeks=False)
        accurate = priced.accurate()
        left += [self._tasks[place] for place in np.flatnonzero(~accurate).tolist()]
        return math.fsum((priced.price * self._quantities)[accurate].tolist())


def _values(tasks: list[Task], price: float, volatility: float, budget: Budget) -> Iterator[float]:
    for outcome in answered(tasks, lambda task: shifted(task, price, volatility, _FIELD, greeks=False), budget):
        if isinstance(outcome, InvalidRequestError):
            raise outcome
        yield outcome["value"]


def ladder_of(shifts: dict[str, list[float]], shares: list[Json]) -> Json:
    """The fields of Ladder. A rung that would leave a priced trade out has no value."""
    why = next((share["why"] for share in shares if share["why"]), None)
    rungs = range(len(shifts["price"]) * len(shifts["volatility"]))
    by_rung = [[share["values"][rung] for share in shares] for rung in rungs]
    values = [None if None in parts else math.fsum(parts) for parts in by_rung]
    note = {"note": f"Some rungs of the ladder have no value: {why}."} if why else {}
    return shifts | {"values": [*batches(values, len(shifts["volatility"]))]} | note
