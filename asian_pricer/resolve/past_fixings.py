"""Past fixings, matched to the schedule."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.resolve.schedule import Schedule
from asian_pricer.schema.market import PastFixings

_MOST_NAMED = 10


@dataclass(frozen=True, slots=True)
class History:
    """One underlying's known prices: the schedule's first fixings, or one average standing for them."""

    prices: Floats
    weights: Floats
    count: int  # fixings that are known
    itemised: bool = True
    warnings: tuple[Message, ...] = ()

    @property
    def weight(self) -> float:
        """Return the share of the average that has fixed."""
        return float(self.weights.sum()) if len(self.prices) else 0.0


NO_HISTORY = History(np.empty(0), np.empty(0), 0)


def resolve_history(
    past: PastFixings | None, schedule: Schedule, today: date | None, field: str, *, positive: bool
) -> History:
    begun = schedule.begun
    if past is None:
        if begun:
            raise InvalidRequestError(field, _missing_fixings_error(schedule, schedule.labels[: schedule.before_today]))
        return NO_HISTORY
    if (past.average is None) == (past.prices is None):
        raise InvalidRequestError(field, Message("conflicting_fields", "give either average or prices"))
    if past.average is not None:
        field += ".average"
        count = schedule.through_today if past.includes_today else schedule.before_today
        if not begun and not count:
            raise InvalidRequestError(
                field,
                Message("unused_field", "no fixing lies before today; remove this, or start the fixings in the past"),
            )
        history = _history_from_average(past.average, schedule, count)
    else:
        if past.includes_today:
            raise InvalidRequestError(
                f"{field}.includes_today",
                Message(
                    "unused_field", "this goes only with average, since prices show whether today has fixed; remove it"
                ),
            )
        field += ".prices"
        if schedule.continuous:
            raise InvalidRequestError(
                field, Message("invalid_value", "a continuous average has no single fixings; give the average so far")
            )
        prices = (
            _history_from_dates(past.prices, schedule, field) if isinstance(past.prices, dict) else past.prices or []
        )
        _check_length(len(prices), schedule, field)
        unused = (
            _unused_price_warnings(past.prices, schedule, today, field)
            if isinstance(past.prices, dict) and today
            else ()
        )
        history = History(np.array(prices, dtype=float), schedule.weights[: len(prices)], len(prices), warnings=unused)
    if positive and (history.prices <= 0).any():
        raise InvalidRequestError(
            field, Message("invalid_value", "a geometric average needs prices above zero; correct them")
        )
    return history


def _history_from_average(average: float, schedule: Schedule, count: int) -> History:
    """Return the history of which only the average so far is known."""
    if schedule.continuous:
        weight = (min(schedule.end, 0.0) - schedule.start) / (schedule.end - schedule.start)
    else:
        weight = float(schedule.weights[:count].sum())
    return History(np.array([average]), np.array([weight]), count, itemised=False)


def _history_from_dates(prices: dict[date, float | None], schedule: Schedule, field: str) -> list[float]:
    """Return the price of each fixing up to today. Only today's may be missing."""
    due = schedule.labels[: schedule.through_today]
    days = [label for label in due if isinstance(label, date)]
    if len(days) < len(due) and (prices or schedule.before_today):
        raise InvalidRequestError(
            field,
            Message("invalid_value", "these fixings have no dates; give the prices as a list, or use at or calendar"),
        )
    if missing := [day for day in days[: schedule.before_today] if prices.get(day) is None]:
        raise InvalidRequestError(field, _missing_fixings_error(schedule, [*missing]))
    return [price for day in days if (price := prices.get(day)) is not None]


def _unused_price_warnings(
    prices: dict[date, float | None], schedule: Schedule, today: date, field: str
) -> tuple[Message, ...]:
    """Warn of past prices that no fixing uses.

    A price on a day that the calendar has as closed suggests the wrong calendar.
    """
    if not schedule.calendar or not (days := [day for day in schedule.skipped(today) if prices.get(day) is not None]):
        return ()
    return (
        Message(
            "unused_fixing",
            "{field} has a price for {days}, which is not a fixing on the {calendar} calendar and was left "
            "out. If it counts, change the calendar or add the day to {option.fixings.extra_days}.",
            field=field,
            days=_name_fixing([*days]),
            calendar=schedule.calendar.name,
        ),
    )


def _check_length(given: int, schedule: Schedule, field: str) -> None:
    if given < schedule.before_today:
        raise InvalidRequestError(
            field, _missing_fixings_error(schedule, schedule.labels[given : schedule.before_today])
        )
    if given > schedule.through_today:
        message = Message(
            "conflicting_fields",
            "there are {given} prices, but only {count} fixings up to today; remove the rest",
            given=given,
            count=schedule.through_today,
        )
        raise InvalidRequestError(field, message)


def _missing_fixings_error(schedule: Schedule, labels: list[float | date]) -> Message:
    """Say which past fixings have no price."""
    if schedule.continuous:
        return Message(
            "missing_fixing",
            'averaging began at {start}; give the average so far, such as {{"average": 95}}',
            start=schedule.labels[0],
        ).with_file_wording("averaging began at {start}; add a column past_average, or a table of fixings")
    return Message(
        "missing_fixing",
        "no price for the fixing of {days}; add the missing prices, or give the average so far",
        days=_name_fixing(labels),
    )


def _name_fixing(labels: list[float | date]) -> str:
    """List some fixings for a message."""
    names = ", ".join(str(label) if isinstance(label, date) else f"time {label:.6g}" for label in labels[:_MOST_NAMED])
    return names + (f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else "")
