"""The fixings as they were understood."""

import datetime
from collections.abc import Iterator

import numpy as np
from pydantic import Field

from asian_pricer.core.budget import Budget
from asian_pricer.core.finite import FiniteArithmetic
from asian_pricer.core.messages import Message
from asian_pricer.model.problem.adjustments import forwards_with_dividends
from asian_pricer.resolve import Resolved, ResolvedMarket, months_of, resolve
from asian_pricer.resolve.instruments import check_instrument
from asian_pricer.schema.reply import Notice, Reply, Warned
from asian_pricer.schema.request import Trade


class Fixing(Reply):
    """With `assets`, `price` and `forward` are the basket's. Each named underlying has fixings of its own."""

    underlying: str | None = None
    date: datetime.date | None = None
    time: float
    weight: float
    known: bool
    price: float | None = None
    """Absent for a known fixing if only the average so far was given."""
    forward: float | None = None
    future: int | None = None
    """The place in `futures` of the contract that is read."""
    future_month: str | None = None
    future_expiry: float | datetime.date | None = None


class Month(Warned):
    """A schedule. Times are in years from today."""

    period: str | None = None
    fixings: list[Fixing]
    """Empty for a continuous average."""
    continuous: bool
    start: float
    end: float
    expiry: float
    payment: float
    discount: float
    known_weight: float
    warnings: list[Message]
    notices: list[Notice] = Field(default_factory=list)


class Understood(Month):
    """A strip has all its months' fixings, and the last month's expiry and payment."""

    legs: list[Month] | None = None


def understood_schedule(trade: Trade, _: Budget) -> Understood:
    """Describe a trade's fixings as they were resolved, with what each reads."""
    with FiniteArithmetic():
        check_instrument(trade.option)
        market = ResolvedMarket(trade.market).for_trade(trade.option)
        months = [_describe_month(resolve(option, market), option.period) for option in months_of(trade.option)]
    if len(months) == 1:
        return Understood(**dict(months[0]))
    whole = {
        "period": trade.option.period,
        "fixings": [fixing for month in months for fixing in month.fixings],
        "start": months[0].start,
        "known_weight": sum(month.known_weight for month in months) / len(months),
        "warnings": [*dict.fromkeys(warning for month in months for warning in month.warnings)],
    }
    return Understood(**dict(months[-1]) | whole, legs=months)


def _describe_month(resolved: Resolved, period: str | None) -> Month:
    problem, schedules = resolved.problem, resolved.dates.schedules
    by_component = [list(_list_fixings(resolved, index)) for index in range(len(schedules))]
    return Month(
        period=period,
        fixings=[fixing for own_fixings in by_component for fixing in own_fixings]
        if resolved.components[0].source.name
        else _list_basket_fixings(resolved, by_component),
        continuous=schedules[0].continuous,
        start=min(schedule.start for schedule in schedules),
        end=max(schedule.end for schedule in schedules),
        expiry=problem.expiry,
        payment=problem.payment,
        discount=problem.discount,
        known_weight=problem.accrued_weight if problem.payment >= 0 else 1.0,
        warnings=resolved.warnings,
    )


def _list_fixings(resolved: Resolved, position: int) -> Iterator[Fixing]:
    problem, (source, _, first) = resolved.problem, resolved.components[position]
    schedule, history, curve = resolved.dates.schedules[position], resolved.histories[position], source.curve
    forwards, written = problem.forwards(first, schedule.times.clip(0)), problem.written
    if written and not written.conversion:
        forwards = forwards_with_dividends(written, first, schedule.times.clip(0))
    reads = resolved.reads(position)
    for index, label in enumerate([] if schedule.continuous else schedule.labels):
        day, known = (
            label if isinstance(label, datetime.date) else None,
            index < max(history.count, schedule.before_today),
        )
        fixing = Fixing(
            underlying=source.name, date=day, time=schedule.times[index], weight=schedule.weights[index], known=known
        )
        if known:
            fixing.price = float(history.prices[index]) if history.itemised and index < history.count else None
        elif curve:
            fixing.future = int(reads[index - schedule.before_today]) - first
            future = curve.underlyings[fixing.future]
            fixing.forward = float(problem.forwards(first + fixing.future, schedule.times[index : index + 1])[0])
            fixing.future_expiry = curve.expiries[fixing.future]
            fixing.future_month = (
                future.label[1] if future.label and future.label[1] != str(fixing.future_expiry) else None
            )
        else:
            fixing.forward = float(forwards[index])
        yield fixing


def _list_basket_fixings(resolved: Resolved, by_component: list[list[Fixing]]) -> list[Fixing]:
    """Return the fixings of a basket, with its components' prices and forwards weighted and added up."""
    shares = [resolved.problem.underlyings[component.first].share for component in resolved.components]
    for together in zip(*by_component, strict=True):
        for name in ("price", "forward"):
            levels = [getattr(fixing, name) for fixing in together]
            setattr(together[0], name, None if None in levels else float(np.dot(shares, levels)))
    return by_component[0]
