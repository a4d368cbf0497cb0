"""Runs many tasks within one budget. A bad one fails alone."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeVar

from asian_pricer.common.budget import Budget
from asian_pricer.common.errors import InvalidRequestError, TooMuchWorkError
from asian_pricer.pricing import Outcome, Tally, Task, advanced, decide_together, run_together, simulations_in
from asian_pricer.schema.reply import Json

_T = TypeVar("_T")
# Every trade may cost this much, since the limit on their number already bounds the sum.
_UNCOUNTED_SECONDS = 3e-4
_BATCH = 2048
IN_STEP = 256  # simulations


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
        quick = [place for place, each in enumerate(_decided(batch, budget), first) if not has_to_wait(each)]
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
    for places in _in_step(outcomes, waiting):
        for place, outcome in zip(places, advanced([outcomes[place] for place in places]), strict=True):
            if outcome is not outcomes[place]:
                has_to_wait(outcome)
            outcomes[place] = outcome
        run_together(simulations_in(outcomes[place] for place in places), budget)
        for place in places:
            outcomes[place] = finished_alone(outcomes[place], budget)
            advance(1)
    return [outcome for outcome in outcomes if not isinstance(outcome, Task)]


def _decided(batch: list[Outcome], budget: Budget) -> Iterator[Outcome]:
    """With its simulations' pilots run in step: more at a time as the book goes on, so a refusal wastes little."""
    company, first = min(len(simulations_in(batch)), IN_STEP) if budget.seconds < math.inf else 0, 0
    while company and (some := batch[first : first + min(first + 1, IN_STEP)]):
        decide_together(simulations_in(some), budget, company)
        first += len(some)
        yield from some
    yield from batch[first:]


def _in_step(outcomes: list[Outcome], waiting: list[int]) -> Iterator[list[int]]:
    """Many simulations at a time, or a few other trades."""
    simulated = {place for place in waiting if simulations_in([outcomes[place]])}
    yield from batches(sorted(simulated), IN_STEP)
    yield from batches((place for place in waiting if place not in simulated), 16)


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
