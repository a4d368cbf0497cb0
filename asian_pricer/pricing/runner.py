"""Runs many tasks within one budget. A bad one fails alone."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeVar

from asian_pricer.core.budget import Budget
from asian_pricer.core.deadline import paced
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


def answered(items: Sequence[_T], task_of: Callable[[_T], Outcome], budget: Budget) -> list[Answer]:
    found = dict(pair for pairs in answering(items, task_of, budget) for pair in pairs)
    return [found[place] for place in range(len(items))]


def answering(
    items: Sequence[_T], task_of: Callable[[_T], Outcome], budget: Budget
) -> Iterator[list[tuple[int, Answer]]]:
    """Some answers at a time, with their places.

    Quick trades are priced as they are read. The others wait until the work of all of them is known.
    """
    tally, limited = WorkEstimator(budget), budget.seconds < math.inf
    quick: dict[int, Outcome] = {}
    waiting: dict[int, tuple[Outcome, float]] = {}
    deferred, simulations = 0.0, 0

    def has_to_wait(place: int, outcome: Outcome) -> bool:
        nonlocal deferred
        if isinstance(outcome, Task) and (seconds := _seconds(outcome, tally, budget)) > _QUICK_SECONDS:
            waiting[place], deferred = (outcome, seconds), deferred + seconds
            return True
        return False

    runs = growing(range(len(items)), _BATCH, from_one=limited)
    for run in paced(runs, "trades", map(len, runs), lambda: deferred):
        outcomes = [task_of(items[place]) for place in run]
        if limited and (new := simulations_in(outcomes)):
            simulations += len(new)
            for some in batches(new, IN_STEP):
                decide_together(some, budget, min(simulations * len(items) // (run[-1] + 1), IN_STEP))
        quick.update(pair for pair in zip(run, outcomes, strict=True) if not has_to_wait(*pair))
        if len(quick) >= _LEAST_BATCH or run is runs[-1]:
            steps = zip(quick.items(), price_batch([*quick.values()]), strict=True)
            yield [
                (place, after if type(after) is dict else finished_alone(after, budget))
                for (place, before), after in steps
                if type(after) is dict or after is before or not has_to_wait(place, after)  # the series handed it over
            ]
            quick = {}
        if deferred > budget.seconds:
            budget.check(deferred * len(items) / (run[-1] + 1), "trades")
    simulated = {place for place, (task, _) in waiting.items() if simulations_in([task])}
    runs = growing([place for place in waiting if place not in simulated], 16, from_one=limited)
    runs += growing(sorted(simulated), IN_STEP, from_one=limited)
    for run in paced(runs, "trades", [sum(waiting[place][1] for place in run) for run in runs]):
        outcomes = price_batch([waiting.pop(place)[0] for place in run])
        run_together(simulations_in(outcomes), budget)
        yield [(place, finished_alone(outcome, budget)) for place, outcome in zip(run, outcomes, strict=True)]


def growing(places: Sequence[int], most: int, *, from_one: bool) -> list[Sequence[int]]:
    """Within a limit on time the first runs are short, so that a refusal comes soon."""
    runs, first = [], 0
    while first < len(places):
        runs.append(places[first : first + (min(first // 2 + 1, most) if from_one else most)])
        first += len(runs[-1])
    return runs


def batches(items: Iterable[_T], size: int = _BATCH) -> Iterator[list[_T]]:
    each = iter(items)
    return iter(lambda: list(islice(each, size)), [])


def _seconds(task: Task, tally: WorkEstimator, budget: Budget) -> float:
    try:
        return tally.seconds(task) if budget.seconds < math.inf else float(task.simulates)
    except TooMuchWorkError:
        raise
    except InvalidRequestError:  # it fails alone when it runs
        return 0.0


def finished_alone(outcome: Outcome, budget: Budget) -> Answer:
    if not isinstance(outcome, Task):
        return outcome
    try:
        outcome.started = time.perf_counter()
        return outcome.run(budget).model_dump(mode="json", exclude_none=True)
    except TooMuchWorkError:  # it is no fault of this trade's
        raise
    except InvalidRequestError as error:
        return error
