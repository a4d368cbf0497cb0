"""The change in a book's value since an earlier market, one kind of input at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import cache
from typing import Any

from pydantic_core import to_jsonable_python

from asian_pricer.core.budget import Budget
from asian_pricer.core.deadline import paced
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import day_of
from asian_pricer.portfolio.book import Book, Line
from asian_pricer.portfolio.running import answered
from asian_pricer.portfolio.trades import Understanding, merged_market
from asian_pricer.pricing import Outcome, Task, tasks_in
from asian_pricer.resolve.products import product_named
from asian_pricer.resolve.roll_forward import without_passed
from asian_pricer.resolve.sticky_strike import json_by_strike
from asian_pricer.schema.periods import read_period
from asian_pricer.schema.reply import Json

STEPS = ("previous", "paid", "time", "prices", "volatilities", "rates", "other")
_OTHER = {"correlation", "correlations", "futures_decorrelation", "mean_reversion", "model"}
# For each step after time: the fields that are still as they were.
_HELD = {
    "prices": {"volatility", "rate", "dividend_yield", *_OTHER},
    "volatilities": {"rate", "dividend_yield", *_OTHER},
    "rates": _OTHER,
}
_NO_MARKET = (
    "it has a price of its own but no earlier one; give it a previous_market, or a row of its id in the earlier files"
)


def explained(book: Book, lines: Sequence[Line], budget: Budget) -> Json:
    """These trades' share of each step but the last, and why any of them is in none."""
    today, earlier = book.defaults.get("market") or {}, book.previous_market or {}
    by_day: dict[Any, list[Line]] = {}
    for line in lines:
        own = line["request"].get("market") or {}
        by_day.setdefault(own.get("valuation_date", today.get("valuation_date")), []).append(line)
    steps: dict[str, list[float]] = {step: [] for step in STEPS[:-1]}
    failures: list[str] = []
    for day, own_lines in by_day.items():
        for line, values in zip(
            own_lines, _revalued(book, own_lines, day and day_of(day), earlier, budget), strict=True
        ):
            if isinstance(values, str):
                failures.append(f"{line['id']}: {values}")
                continue
            before, paid, *later = values
            moves = (after - start for start, after in zip([before + paid, *later], later, strict=False))
            for step, change in zip(steps.values(), (before, paid, *moves), strict=True):
                step.append(change)
    return {name: math.fsum(own) for name, own in steps.items()} | {"failed": len(failures), "why": failures[:1]}


def _revalued(book: Book, lines: list[Line], day: date | None, earlier: Json, budget: Budget) -> Iterator[Any]:
    """By trade: its earlier value, what is paid of that, and its value after each step; or why it has none."""
    today, method = book.defaults.get("market") or {}, {"method": book.defaults.get("method")}

    def tasks(shared: Json, markets: list[Any], later: date | None = None) -> Callable[[int], Outcome]:
        """By place."""
        task = Understanding(method | {"market": shared}, later).task
        return lambda at: task({"id": 0, "request": lines[at]["request"] | {"market": markets[at], "greeks": None}})

    now = [line["request"].get("market") for line in lines]
    then = [line.get("previous", own) for line, own in zip(lines, now, strict=True)]
    aging = cache(tasks(earlier, then, day))
    steps: list[Callable[[int], Outcome]] = [tasks(earlier, then), aging]
    held_own = [
        own and json_by_strike(merged_market(earlier, before or {})) for own, before in zip(now, then, strict=True)
    ]
    held_shared = json_by_strike(earlier)
    for held in _HELD.values():
        markets = [
            own and _blend(own, before, held, day, whole=False) for own, before in zip(now, held_own, strict=True)
        ]
        steps.append(tasks(_blend(today, held_shared, held, day), markets))
    stages = [answered(range(len(lines)), step, budget) for step in paced(steps, "previous_market")]
    aged = map(aging, range(len(lines)))
    for line, task, *outcomes in zip(lines, aged, *stages, strict=True):
        refusal = next((outcome for outcome in outcomes if isinstance(outcome, InvalidRequestError)), None)
        if line.get("previous", {}) is None or refusal or not isinstance(task, Task):
            yield _NO_MARKET if line.get("previous", {}) is None else str(refusal)
            continue
        months = zip(outcomes[0].get("legs", outcomes[:1]), tasks_in(task), strict=True)
        paid = -math.fsum(before["value"] for before, month in months if month.contract.problem.payment < 0)
        yield outcomes[0]["value"], paid, *(outcome["value"] for outcome in outcomes[1:])


def _blend(now: Any, then: Any, held: set[str], day: date | None, *, whole: bool = True) -> Any:
    """Today's market or underlying, with the held fields as they were. Unless it is `whole`, none is removed."""
    now, then = (
        part if isinstance(part, dict) else to_jsonable_python(part, exclude_none=True) for part in (now, then)
    )
    if not isinstance(now, dict) or not isinstance(then, dict):
        return now
    # A quote that is new has nothing to be held at.
    blend = {name: value for name, value in now.items() if not whole or name not in held - {"volatility", "rate"}}
    blend |= {name: without_passed(then[name], day) for name in held & then.keys() if whole or name in now}
    if isinstance(named := now.get("underlyings"), dict) and isinstance(before := then.get("underlyings"), dict):
        by_name = {product_named(name) or name.lower(): own for name, own in before.items()}
        blend["underlyings"] = {
            name: _blend(own, by_name.get(product_named(name) or name.lower()), held, day)
            for name, own in named.items()
        }
    for name in ("futures", "assets"):
        if isinstance(now.get(name), list) and isinstance(then.get(name), list):
            by_label = {_label(own, place): own for place, own in enumerate(then[name])}
            blend[name] = [_blend(own, by_label.get(_label(own, at)), held, day) for at, own in enumerate(now[name])]
    return blend


def _label(entry: Any, place: int) -> Any:
    """What a future keeps from day to day: its month, or the date of its expiry."""
    month, expiry = (entry.get(name) if isinstance(entry, dict) else None for name in ("month", "expiry"))
    if isinstance(month, str) and (period := read_period(month)):
        return period.months
    return place if isinstance(expiry, int | float | None) else str(expiry)[:10]


def explain_of(shares: list[Json], total: float) -> Json:
    """The fields of Explain."""
    steps = {step: math.fsum(share[step] for share in shares) + 0.0 for step in STEPS[:-1]}
    explain: Json = steps | {"other": math.fsum([total, *(-change for change in steps.values())])}
    if failed := sum(share["failed"] for share in shares):
        why = next(why for share in shares for why in share["why"])
        explain["note"] = (
            f'Of the trades, {failed:,} could not be revalued and went whole into "other". The first is {why}'
        )
    return explain
