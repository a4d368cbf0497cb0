"""The fixings as they were understood."""

import datetime

import numpy as np

from asian_pricer.common.budget import Budget
from asian_pricer.common.finite import FiniteArithmetic
from asian_pricer.resolve import Resolved, resolve
from asian_pricer.schema.reply import Reply
from asian_pricer.schema.request import Trade


class Fixing(Reply):
    """With several assets, `price` and `forward` are the basket's."""

    date: datetime.date | None = None
    time: float
    weight: float
    known: bool
    price: float | None = None
    """Absent for a known fixing if only the average so far was given."""
    forward: float | None = None
    future: int | None = None
    """The place in `market.futures` of the contract that is read."""
    future_expiry: float | datetime.date | None = None


class Understood(Reply):
    """A schedule. Times are in years from today."""

    fixings: list[Fixing]
    """Empty for a continuous average."""
    continuous: bool
    start: float
    end: float
    expiry: float
    payment: float
    discount: float
    known_weight: float
    warnings: list[str]


def understood_schedule(trade: Trade, _: Budget) -> Understood:
    with FiniteArithmetic():
        resolved = resolve(trade.option, trade.market)
        problem, schedule = resolved.problem, resolved.schedule
        return Understood(
            fixings=_fixings(trade, resolved),
            continuous=schedule.continuous,
            start=schedule.start,
            end=schedule.end,
            expiry=problem.expiry,
            payment=problem.payment,
            discount=problem.discount,
            known_weight=problem.accrued_weight,
            warnings=resolved.warnings,
        )


def _fixings(trade: Trade, resolved: Resolved) -> list[Fixing]:
    problem, schedule, histories = resolved.problem, resolved.schedule, resolved.histories
    pairs = list(zip(problem.underlyings, histories, strict=False))
    itemised = all(history.itemised for history in histories)
    prices = np.sum([u.share * history.prices for u, history in pairs], axis=0).tolist() if itemised else []
    forwards = np.sum([u.share * problem.forwards(i, problem.times) for i, u in enumerate(problem.underlyings)], axis=0)
    fixings = []
    for index, label in enumerate([] if schedule.continuous else schedule.labels):
        day = label if isinstance(label, datetime.date) else None
        known, place = index < histories[0].count, index - schedule.before_today
        fixing = Fixing(date=day, time=schedule.times[index], weight=schedule.weights[index], known=known)
        if known or place < 0:
            fixing.price = prices[index] if index < len(prices) else None
        elif problem.strip and trade.market.futures:
            fixing.future = int(problem.strip.at_fixings[place])
            future = trade.market.futures[fixing.future]
            fixing.forward, fixing.future_expiry = future.price, future.expiry
        else:
            fixing.forward = float(forwards[place])
        fixings.append(fixing)
    return fixings
