"""Runs many tasks within one budget. A bad one fails alone."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

from asian_pricer.core.budget import Budget
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.errors import InvalidRequestError, TooMuchWorkError
from asian_pricer.pricing import (
    Outcome,
    Task,
    WorkEstimator,
    decide_together,
    price_batch,
    run_together,
    simulations_in,
)
from asian_pricer.schema.reply import Json

_T = TypeVar("_T")
Answer = Json | InvalidRequestError
IN_STEP = 256  # simulations
_QUICK_SECONDS = 3e-4
_BATCH, _LEAST_BATCH = 2048, 256


def run_tasks(items: Sequence[_T], task_of: Callable[[_T], Outcome], budget: Budget) -> list[Answer]:
    by_index = dict(pair for pairs in iterate_answers(items, task_of, budget) for pair in pairs)
    return [by_index[index] for index in range(len(items))]


def iterate_answers(
    items: Sequence[_T], task_of: Callable[[_T], Outcome], budget: Budget
) -> Iterator[list[tuple[int, Answer]]]:
    """Yield some answers at a time, with their places.

    Quick trades are priced as they are read. The others wait until the work of all of them is known.
    """
    tally, limited = WorkEstimator(budget), budget.seconds < math.inf
    quick: dict[int, Outcome] = {}
    waiting: dict[int, tuple[Outcome, float]] = {}
    deferred, simulations = 0.0, 0

    def has_to_wait(index: int, outcome: Outcome) -> bool:
        nonlocal deferred
        if isinstance(outcome, Task) and (seconds := _seconds(outcome, tally, budget)) > _QUICK_SECONDS:
            waiting[index], deferred = (outcome, seconds), deferred + seconds
            return True
        return False

    runs = growing_batches(range(len(items)), _BATCH, from_one=limited)
    for run in within_deadline(runs, "trades", map(len, runs), lambda: deferred):
        outcomes = [task_of(items[position]) for position in run]
        if limited and (new := simulations_in(outcomes)):
            simulations += len(new)
            for some in batches(new, IN_STEP):
                decide_together(some, budget, min(simulations * len(items) // (run[-1] + 1), IN_STEP))
        quick.update(pair for pair in zip(run, outcomes, strict=True) if not has_to_wait(*pair))
        if len(quick) >= _LEAST_BATCH or run is runs[-1]:
            steps = zip(quick.items(), price_batch([*quick.values()]), strict=True)
            yield [
                (position, after if type(after) is dict else finish_task(after, budget))
                for (position, before), after in steps
                if type(after) is dict
                or after is before
                or not has_to_wait(position, after)  # the series handed it over
            ]
            quick = {}
        if deferred > budget.seconds:
            budget.check(deferred * len(items) / (run[-1] + 1), "trades")
    simulated = {position for position, (task, _) in waiting.items() if simulations_in([task])}
    runs = growing_batches([position for position in waiting if position not in simulated], 16, from_one=limited)
    runs += growing_batches(sorted(simulated), IN_STEP, from_one=limited)
    for run in within_deadline(runs, "trades", [sum(waiting[position][1] for position in run) for run in runs]):
        outcomes = price_batch([waiting.pop(position)[0] for position in run])
        run_together(simulations_in(outcomes), budget)
        yield [(position, finish_task(outcome, budget)) for position, outcome in zip(run, outcomes, strict=True)]


def growing_batches(indices: Sequence[int], most: int, *, from_one: bool) -> list[Sequence[int]]:
    """Cut the indices into runs of at most so many.

    Within a limit on time the first runs are short, so that an error comes soon.
    """
    runs, first = [], 0
    while first < len(indices):
        runs.append(indices[first : first + (min(first // 2 + 1, most) if from_one else most)])
        first += len(runs[-1])
    return runs


def batches(items: Iterable[_T], size: int = _BATCH) -> Iterator[list[_T]]:
    iterator = iter(items)
    return iter(lambda: list(islice(iterator, size)), [])


def _seconds(task: Task, tally: WorkEstimator, budget: Budget) -> float:
    """Estimate a task's time. With no limit on time, tell only whether it simulates."""
    try:
        return tally.seconds(task) if budget.seconds < math.inf else float(task.simulates)
    except TooMuchWorkError:
        raise
    except InvalidRequestError:  # it fails alone when it runs
        return 0.0


def finish_task(outcome: Outcome, budget: Budget) -> Answer:
    if not isinstance(outcome, Task):
        return outcome
    try:
        outcome.started = time.perf_counter()
        return outcome.run(budget).model_dump(mode="json", exclude_none=True)
    except TooMuchWorkError:  # it is no fault of this trade's
        raise
    except InvalidRequestError as error:
        return error
