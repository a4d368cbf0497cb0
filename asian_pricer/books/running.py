"""Runs many tasks within one budget. A bad one fails alone."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

from asian_pricer.common.budget import Budget
from asian_pricer.common.errors import InvalidRequestError, TooMuchWorkError
from asian_pricer.pricing import Outcome, Tally, Task, advanced
from asian_pricer.schema.reply import Json

_T = TypeVar("_T")
# Every trade may cost this much, since the limit on their number already bounds the sum.
_UNCOUNTED_SECONDS = 3e-4
_BATCH = 2048


def answered(
    tasks: Iterable[Outcome], budget: Budget, advance: Callable[[int], None] = lambda _: None
) -> list[Json | InvalidRequestError]:
    """Quick trades are priced as they are read. The others wait until the work of all of them is known."""
    outcomes: list[Outcome] = []
    waiting: list[int] = []
    seconds, tally = 0.0, Tally(budget)

    def has_to_wait(outcome: Outcome) -> bool:
        nonlocal seconds
        if isinstance(outcome, Task) and (cost := _seconds(outcome, tally, budget)) > _UNCOUNTED_SECONDS:
            budget.check(seconds := seconds + cost, "trades")
            return True
        return False

    for batch in batches(tasks):
        first, started = len(outcomes), time.perf_counter()
        outcomes += batch
        quick = [place for place in range(first, len(outcomes)) if not has_to_wait(outcomes[place])]
        waiting += sorted(set(range(first, len(outcomes))).difference(quick))
        for place, outcome in zip(quick, advanced([outcomes[place] for place in quick]), strict=True):
            if type(outcome) is dict:
                outcomes[place] = outcome
            elif outcome is not outcomes[place] and has_to_wait(outcome):  # the series has handed it over
                waiting.append(place)
                outcomes[place] = outcome
            else:
                outcomes[place] = finished_alone(outcome, budget)
        # The estimates do not know which trades will need many nodes.
        budget.check(
            seconds := seconds + max(time.perf_counter() - started - _UNCOUNTED_SECONDS * len(batch), 0.0), "trades"
        )
        advance(len(batch) - sum(place >= first for place in waiting))
    for places in batches(waiting, 16):
        for place, outcome in zip(places, advanced([outcomes[place] for place in places]), strict=True):
            if outcome is not outcomes[place]:
                has_to_wait(outcome)
            outcomes[place] = finished_alone(outcome, budget)
            advance(1)
    return [outcome for outcome in outcomes if not isinstance(outcome, Task)]


def batches(items: Iterable[_T], size: int = _BATCH) -> Iterator[list[_T]]:
    each = iter(items)
    return iter(lambda: list(islice(each, size)), [])


def _seconds(task: Task, tally: Tally, budget: Budget) -> float:
    try:
        return tally.seconds(task) if budget.seconds < math.inf else float(task.simulates)
    except TooMuchWorkError:
        raise
    except InvalidRequestError:  # it fails alone when it runs
        return 0.0


def finished_alone(outcome: Outcome, budget: Budget) -> Json | InvalidRequestError:
    if not isinstance(outcome, Task):
        return outcome
    try:
        outcome.started = time.perf_counter()
        return outcome.run(budget).model_dump(mode="json", exclude_none=True)
    except InvalidRequestError as error:
        return error
