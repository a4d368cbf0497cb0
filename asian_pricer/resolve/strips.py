"""The open fixings of a trade's legs, as one schedule."""

from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.model.problem import Strip
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.dates import Dates
from asian_pricer.resolve.history import History
from asian_pricer.resolve.market import Leg
from asian_pricer.resolve.schedule import Schedule, listed_schedule
from asian_pricer.schema.option import Option

_NEVER = np.array([np.inf])


class OpenFixings(NamedTuple):
    times: Floats
    weights: Floats
    strips: tuple[Strip, ...]


def open_fixings(option: Option, legs: list[Leg], dates: Dates, histories: list[History], clock: Clock) -> OpenFixings:
    first = dates.schedules[0]
    times, weights = first.times[first.before_today :], _open_weights(first, histories[0])
    if len(legs) == 1:
        curve = legs[0].source.curve
        return OpenFixings(times, weights, (_strip(option, legs[0], first, dates, clock),) if curve else ())
    pairs = list(zip(dates.schedules, histories, strict=True))
    alike = all(s is first or s.labels == first.labels for s, _ in pairs) and len({h.count for h in histories}) == 1
    if alike and not any(leg.source.curve for leg in legs):
        return OpenFixings(times, weights, ())
    strips = [_strip(option, leg, schedule, dates, clock) for leg, schedule in zip(legs, dates.schedules, strict=True)]
    if alike:
        return OpenFixings(times, weights, tuple(strips))
    _check_apart(option, legs, histories)
    union = np.unique(np.concatenate([schedule.positions[schedule.before_today :] for schedule in dates.schedules]))
    times = np.zeros(len(union))
    for strip, (schedule, history) in zip(strips, pairs, strict=True):
        positions = schedule.positions[schedule.before_today :]
        columns = union.searchsorted(positions)
        times[columns], strip.weights = schedule.times[schedule.before_today :], np.zeros(len(union))
        strip.weights[columns] = _open_weights(schedule, history)
        # On another leg's day it reads, with no weight, what it will read next.
        reads = np.append(strip.at_fixings, strip.at_fixings[-1] if len(columns) else strip.at_expiry)
        strip.at_fixings = reads[positions.searchsorted(union)]
    return OpenFixings(times, np.mean([np.asarray(strip.weights) for strip in strips], axis=0), tuple(strips))


def _open_weights(schedule: Schedule, history: History) -> Floats:
    """Today's fixing stays on the schedule with no weight once it is known: it is still a day to exercise on."""
    weights = schedule.weights[schedule.before_today :]
    if (known := history.count - schedule.before_today) > 0:
        weights = weights.copy()
        weights[:known] = 0.0
    return weights


def _check_apart(option: Option, legs: list[Leg], histories: list[History]) -> None:
    """Legs that fix on different days have an average each, but no level that is averaged."""
    if (
        option.exercise == "american"
        or option.average != "arithmetic"
        or option.barrier
        or option.payoff == "relative"
        or not legs[0].source.name
    ):
        for leg, history in zip(legs, histories, strict=True):
            if history.count != histories[0].count and not leg.source.name:
                raise InvalidRequestError(
                    f"{leg.source.field}.past_fixings",
                    Message("invalid_value", "give today's fixing for every asset or for none"),
                )
        message = Message(
            "not_supported",
            "this option needs its legs to fix together; give one calendar, and today's fixing for all or none",
        )
        raise InvalidRequestError("option.fixings", message)


def _strip(option: Option, leg: Leg, schedule: Schedule, dates: Dates, clock: Clock) -> Strip:
    """Find the front contract at each open fixing, and at expiry if the payoff reads it."""
    curve, first_open = leg.source.curve, schedule.before_today
    if curve is None:
        return Strip(np.full(len(schedule.times) - first_open, leg.first), leg.first, _NEVER, np.array([leg.first]))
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
    at_expiry = int(last[-1] if len(last) else curve.order[-1]) + leg.first
    return Strip(at_fixings + leg.first, at_expiry, curve.rolls, curve.order + leg.first)
