"""The open fixings of a trade's components, as one schedule."""

from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.model.problem import RollSchedule
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.dates import Dates
from asian_pricer.resolve.past_fixings import History
from asian_pricer.resolve.resolved_market import BasketComponent
from asian_pricer.resolve.schedule import Schedule, listed_schedule
from asian_pricer.schema.option import Option

_NEVER = np.array([np.inf])


class OpenFixings(NamedTuple):
    times: Floats
    weights: Floats
    roll_schedules: tuple[RollSchedule, ...]


def open_fixings(
    option: Option, components: list[BasketComponent], dates: Dates, histories: list[History], clock: Clock
) -> OpenFixings:
    first = dates.schedules[0]
    times, weights = first.times[first.before_today :], _open_weights(first, histories[0])
    if len(components) == 1:
        curve = components[0].source.curve
        return OpenFixings(
            times, weights, (_roll_schedule_of(option, components[0], first, dates, clock),) if curve else ()
        )
    pairs = list(zip(dates.schedules, histories, strict=True))
    alike = all(s is first or s.labels == first.labels for s, _ in pairs) and len({h.count for h in histories}) == 1
    if alike and not any(component.source.curve for component in components):
        return OpenFixings(times, weights, ())
    roll_schedules = [
        _roll_schedule_of(option, component, schedule, dates, clock)
        for component, schedule in zip(components, dates.schedules, strict=True)
    ]
    if alike:
        return OpenFixings(times, weights, tuple(roll_schedules))
    _check_apart(option, components, histories)
    union = np.unique(np.concatenate([schedule.positions[schedule.before_today :] for schedule in dates.schedules]))
    times = np.zeros(len(union))
    for roll_schedule, (schedule, history) in zip(roll_schedules, pairs, strict=True):
        positions = schedule.positions[schedule.before_today :]
        columns = union.searchsorted(positions)
        times[columns], roll_schedule.weights = schedule.times[schedule.before_today :], np.zeros(len(union))
        roll_schedule.weights[columns] = _open_weights(schedule, history)
        # On another component's day it reads, with no weight, what it will read next.
        reads = np.append(
            roll_schedule.at_fixings, roll_schedule.at_fixings[-1] if len(columns) else roll_schedule.at_expiry
        )
        roll_schedule.at_fixings = reads[positions.searchsorted(union)]
    return OpenFixings(
        times,
        np.mean([np.asarray(roll_schedule.weights) for roll_schedule in roll_schedules], axis=0),
        tuple(roll_schedules),
    )


def _open_weights(schedule: Schedule, history: History) -> Floats:
    """Return the weights of the fixings from today on.

    Today's fixing stays on the schedule with no weight once it is known: it is still a day to exercise on.
    """
    weights = schedule.weights[schedule.before_today :]
    if (known := history.count - schedule.before_today) > 0:
        weights = weights.copy()
        weights[:known] = 0.0
    return weights


def _check_apart(option: Option, components: list[BasketComponent], histories: list[History]) -> None:
    """Reject an option that needs its components to fix on the same days.

    Components that fix on different days have an average each, but no level that is averaged.
    """
    if (
        option.exercise == "american"
        or option.average != "arithmetic"
        or option.barrier
        or option.payoff == "relative"
        or not components[0].source.name
    ):
        for component, history in zip(components, histories, strict=True):
            if history.count != histories[0].count and not component.source.name:
                raise InvalidRequestError(
                    f"{component.source.field}.past_fixings",
                    Message("invalid_value", "give today's fixing for every asset or for none"),
                )
        message = Message(
            "not_supported",
            "this option needs its legs to fix together; give one calendar, and today's fixing for all or none",
        )
        raise InvalidRequestError("option.fixings", message)


def _roll_schedule_of(
    option: Option, component: BasketComponent, schedule: Schedule, dates: Dates, clock: Clock
) -> RollSchedule:
    """Find the front contract at each open fixing, and at expiry if the payoff reads it."""
    curve, first_open = component.source.curve, schedule.before_today
    if curve is None:
        return RollSchedule(
            np.full(len(schedule.times) - first_open, component.first),
            component.first,
            _NEVER,
            np.array([component.first]),
        )
    roll = option.roll or (curve.product.roll if curve.product else "after_expiry")
    last: Ints
    if schedule.continuous:
        at_fixings = last = curve.order[:0]
        if schedule.end > 0:
            last = curve.front(listed_schedule(schedule.labels[-1:], clock), slice(None), "after_expiry")
            curve.check_window(max(schedule.start, 0.0), schedule.end)
    else:
        at_fixings = last = curve.front(schedule, slice(first_open, None), roll)
    reads_expiry = option.payoff not in ("average_price", "digital") and clock.years(dates.expiry, "option.expiry") >= 0
    if reads_expiry:
        last = curve.front(listed_schedule([dates.expiry], clock), slice(None), roll)
    at_expiry = int(last[-1] if len(last) else curve.order[-1]) + component.first
    return RollSchedule(at_fixings + component.first, at_expiry, curve.rolls, curve.order + component.first)
