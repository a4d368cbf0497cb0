"""Every form of schedule as times and weights."""

from bisect import bisect_left, bisect_right
from datetime import date
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import limits
from asian_pricer.core.messages import Message
from asian_pricer.resolve.calendars import WEEKDAYS, Calendar
from asian_pricer.resolve.clock import Clock
from asian_pricer.schema.option import Fixings

_FIELD = "option.fixings"
# Times closer than this are the same time: a third of a millisecond, far above rounding.
SAME_TIME = 1e-11
_TAKES = {
    "count": {"count", "include_start", "start", "end", "weights"},
    "at": {"at", "weights"},
    "calendar": {"calendar", "holidays", "extra_days", "frequency", "start", "end", "weights"},
    "continuous": {"continuous", "start", "end"},
}


class Schedule(NamedTuple):
    """The whole schedule. A continuous one has no times, and runs from the first label to the last."""

    times: Floats
    weights: Floats
    labels: list[float | date]  # each fixing as the user would name it
    start: float
    end: float
    positions: Floats  # the times, in strict order of dates
    slack: Floats | None = None  # by fixing, how far rounding may have moved it; dates have none
    before_today: int = 0
    through_today: int = 0
    calendar: Calendar | None = None
    warnings: tuple[Message, ...] = ()
    daily_window: tuple[date, date] | None = None

    @property
    def continuous(self) -> bool:
        return not len(self.times)

    @property
    def begun(self) -> bool:
        """Return whether any of the average lies before today."""
        return self.start < 0 if self.continuous else self.before_today > 0

    def skipped(self, today: date) -> list[date]:
        """Return the weekdays of a daily window, up to today, that are no fixings."""
        if self.daily_window is None or today < self.daily_window[0]:
            return []
        weekdays = Calendar(WEEKDAYS).fixing_days(self.daily_window[0], min(self.daily_window[1], today), "daily")
        return sorted(set(weekdays).difference(self.labels[: self.through_today]))


def resolve_schedule(
    fixings: Fixings,
    expiry: float | date | None,
    clock: Clock,
    usual_calendar: str | None = None,
    window: tuple[date, date] | None = None,
) -> Schedule:
    """Turn any form of `fixings` into times and weights.

    `usual_calendar` serves if no form is given. With no expiry there must be a window.
    """
    given = frozenset([name for name, value in vars(fixings).items() if value is not None and value is not False])
    form = _schedule_kind(given, "calendar" if usual_calendar else None)
    start, end = window or (
        0.0 if fixings.start is None else fixings.start,
        expiry if fixings.end is None else fixings.end,
    )
    end = 0.0 if end is None else end
    if form != "at" and fixings.start is None and not window:
        _check_not_past(end, "option.expiry" if fixings.end is None else f"{_FIELD}.end", clock)
    if form == "count":
        schedule = _even_schedule(fixings.count or 0, fixings.include_start, start, end, clock)
    elif form == "at":
        schedule = listed_schedule(fixings.at or [], clock)
    elif form == "calendar":
        if fixings.start is None and not window:
            start = clock.require_today(f"{_FIELD}.calendar")
        name = fixings.calendar or usual_calendar or ""
        days_off, extra_days = tuple(fixings.holidays or ()), tuple(fixings.extra_days or ())
        schedule = _business_days(name, days_off, extra_days, fixings.frequency or "daily", start, end, clock)
    else:
        first, last = _span(start, end, clock, may_be_empty=False)
        schedule = Schedule(np.empty(0), np.empty(0), [start, end], first, last, np.empty(0))
    final = schedule.labels[-1]
    if isinstance(final, date) and isinstance(expiry, date):
        late = final > expiry
    else:
        late = expiry is not None and schedule.end > clock.years(expiry, "option.expiry") + SAME_TIME
    if late:
        message = Message(
            "wrong_order",
            "the last fixing, {final}, is after the expiry, {expiry}; move {option.expiry} or the fixings",
            final=final,
            expiry=expiry,
        )
        raise InvalidRequestError(_FIELD + (".at" if form == "at" else ".end"), message)
    return schedule if fixings.weights is None else _apply_weights(schedule, fixings.weights)


def _check_not_past(end: float | date, field: str, clock: Clock) -> None:
    """Reject the end of a schedule that begins today, if it has passed."""
    if clock.years(end, field) < 0:
        template = "{end} is in the past; give a later time, or {option.fixings.start} and the past fixings"
        raise InvalidRequestError(field, Message("wrong_order", template, end=end))


@cache
def _schedule_kind(given: frozenset[str], usual: str | None) -> str:
    """Return which form of schedule these fields make: count, at, calendar or continuous."""
    forms = given & _TAKES.keys() or {usual} - {None}
    if len(forms) != 1:
        raise InvalidRequestError(
            _FIELD,
            Message(
                "missing_field", 'give exactly one of count, at, calendar and continuous, such as {{"count": 12}}'
            ).with_file_wording("give either a number of fixings or a calendar"),
        )
    (form,) = map(str, forms)
    if spare := given - _TAKES[form]:
        raise InvalidRequestError(
            f"{_FIELD}.{min(spare)}", Message("unused_field", "this has no meaning beside {form}; remove it", form=form)
        )
    return form


def _span(start: float | date, end: float | date, clock: Clock, *, may_be_empty: bool) -> tuple[float, float]:
    """Return a schedule's start and end in years, which must be in order."""
    first, last = clock.years(start, f"{_FIELD}.start"), clock.years(end, f"{_FIELD}.end")
    if last < first or (last - first < SAME_TIME and not may_be_empty):
        raise InvalidRequestError(
            f"{_FIELD}.start",
            Message(
                "wrong_order",
                "the start, {start}, is not before the end, {end}; give an earlier one",
                start=start,
                end=end,
            ),
        )
    return first, last


def _check_count(count: int, field_name: str) -> None:
    if count > (most := limits().max_fixings):
        raise InvalidRequestError(
            field_name,
            Message(
                "over_limit",
                "{count:,} fixings are more than the limit; give at most {limit:,}, or continuous",
                count=count,
                limit=most,
            ),
        )


@lru_cache(maxsize=512)
def _equal_parts(count: int) -> tuple[Floats, Floats, Floats]:
    """Divide the unit interval, and return the parts' lengths, their ends from 0, and their slack.

    Trades share these read-only arrays.
    """
    lengths, ends, slack = np.full(count, 1 / count), np.arange(count + 1) / count, np.full(count, SAME_TIME)
    lengths.flags.writeable = ends.flags.writeable = slack.flags.writeable = False
    return lengths, ends, slack


def _even_schedule(count: int, include_start: bool, start: float | date, end: float | date, clock: Clock) -> Schedule:
    """Return so many evenly spaced fixings, of which the last is at the end."""
    _check_count(count, f"{_FIELD}.count")
    first, last = _span(start, end, clock, may_be_empty=count == 1)
    if include_start and count == 1 and first != last:
        raise InvalidRequestError(
            f"{_FIELD}.count",
            Message("invalid_value", "one fixing cannot be at both start and end; give 2 or more, or use at"),
        )
    times = _equal_parts(max(count - include_start, 1))[1][-count:] * (last - first)
    if first:
        times += first
        times[np.abs(times) < SAME_TIME] = 0.0
    times[-1] = last
    labels, (weights, _, slack) = times.tolist(), _equal_parts(count)
    return Schedule(times, weights, labels, first, last, times, slack, bisect_left(labels, 0), bisect_right(labels, 0))


def listed_schedule(labels: list[float | date], clock: Clock) -> Schedule:
    """Return fixings of equal weight at these times or dates."""
    positions = [clock.position(label, f"{_FIELD}.at.{index}") for index, label in enumerate(labels)]
    for index in range(1, len(labels)):
        if positions[index] <= positions[index - 1]:
            message = Message(
                "wrong_order",
                "{time} is not after {before}; list each time once, in increasing order",
                time=labels[index],
                before=labels[index - 1],
            )
            raise InvalidRequestError(f"{_FIELD}.at.{index}", message)
    times = np.array([clock.years(label, _FIELD) for label in labels] if clock.day_count == "30/360" else positions)
    start, end, weights = min(float(times[0]), 0.0), float(times[-1]), _equal_parts(len(labels))[0]
    slack = np.array([0.0 if isinstance(label, date) else SAME_TIME for label in labels])
    past = bisect_left(positions, 0), bisect_right(positions, 0)
    return Schedule(times, weights, labels, start, end, np.array(positions), slack, *past)


@lru_cache(maxsize=256)  # a book's trades share a few months
def _business_days(
    name: str,
    days_off: tuple[date, ...],
    extra_days: tuple[date, ...],
    frequency: str,
    start: float | date,
    end: float | date,
    clock: Clock,
) -> Schedule:
    """Return the fixings that a calendar has between two dates, at a frequency."""
    calendar = Calendar.from_name(name, days_off, extra_days)
    if not isinstance(start, date) or not isinstance(end, date):
        which = "end" if isinstance(start, date) else "start"
        raise InvalidRequestError(
            f"{_FIELD}.{which}",
            Message("missing_field", 'a calendar runs between dates; give one such as "2027-06-30"'),
        )
    first, _ = _span(start, end, clock, may_be_empty=True)
    days = calendar.fixing_days(start, end, frequency)
    if not days:
        raise InvalidRequestError(
            _FIELD,
            Message(
                "invalid_value",
                "{calendar} has no business day from {start} to {end}; widen the dates",
                calendar=calendar.name,
                start=start,
                end=end,
            ),
        )
    _check_count(len(days), _FIELD)
    (positions, times), today = clock.positions(days, _FIELD), clock.require_today(_FIELD)
    return Schedule(
        times,
        _equal_parts(len(days))[0],
        [*days],
        first,
        float(times[-1]),
        positions,
        before_today=bisect_left(days, today),
        through_today=bisect_right(days, today),
        calendar=calendar,
        warnings=tuple(calendar.warnings(start, end)),
        daily_window=(start, end) if frequency == "daily" else None,
    )


def _apply_weights(schedule: Schedule, weights: list[float]) -> Schedule:
    if len(weights) != len(schedule.times):
        message = Message(
            "wrong_length",
            "there are {count} weights for {fixings} fixings; give one each, past ones included",
            count=len(weights),
            fixings=len(schedule.times),
        )
        raise InvalidRequestError(f"{_FIELD}.weights", message)
    if not any(weights):
        raise InvalidRequestError(
            f"{_FIELD}.weights", Message("invalid_value", "all are zero; make at least one positive")
        )
    scaled = np.array(weights) / max(weights)
    return schedule._replace(weights=scaled / scaled.sum())
