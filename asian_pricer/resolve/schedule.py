"""Every form of schedule as times and weights."""

from bisect import bisect_left, bisect_right
from datetime import date
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from asian_pricer.common.arrays import Floats
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.common.limits import limits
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
    before_today: int = 0
    through_today: int = 0
    calendar: Calendar = Calendar(WEEKDAYS)
    warnings: tuple[str, ...] = ()
    skipped: tuple[date, ...] = ()  # the weekdays of a daily window that are no fixings

    @property
    def continuous(self) -> bool:
        return not len(self.times)


def resolve_schedule(fixings: Fixings, expiry: float | date, clock: Clock) -> Schedule:
    form = _form(fixings)
    start = 0.0 if fixings.start is None else fixings.start
    end = expiry if fixings.end is None else fixings.end
    if form == "count":
        schedule = _counted(fixings.count or 0, fixings.include_start, start, end, clock)
    elif form == "at":
        schedule = listed(fixings.at or [], clock)
    elif form == "calendar":
        start = clock.require_today(f"{_FIELD}.calendar") if fixings.start is None else start
        calendar = Calendar.named(fixings.calendar or "", fixings.holidays or (), fixings.extra_days or ())
        schedule = _business_days(calendar, fixings.frequency or "daily", start, end, clock)
    else:
        first, last = _span(start, end, clock, may_be_empty=False)
        schedule = Schedule(np.empty(0), np.empty(0), [start, end], first, last)
    final = schedule.labels[-1]
    if isinstance(final, date) and isinstance(expiry, date):
        late = final > expiry
    else:
        late = schedule.end > clock.years(expiry, "option.expiry") + SAME_TIME
    if late:
        message = f"the last fixing, {final}, is after the expiry, {expiry}; move option.expiry or the fixings"
        raise InvalidRequestError(_FIELD + (".at" if form == "at" else ".end"), message)
    return schedule if fixings.weights is None else _weighted(schedule, fixings.weights)


def _form(fixings: Fixings) -> str:
    given = {name for name, value in vars(fixings).items() if value is not None and value is not False}
    forms = given & _TAKES.keys()
    if len(forms) != 1:
        raise InvalidRequestError(
            _FIELD, 'give exactly one of count, at, calendar and continuous, such as {"count": 12}'
        )
    (form,) = forms
    if spare := given - _TAKES[form]:
        raise InvalidRequestError(f"{_FIELD}.{min(spare)}", f"this has no meaning beside {form}; remove it")
    return form


def _span(start: float | date, end: float | date, clock: Clock, *, may_be_empty: bool) -> tuple[float, float]:
    first, last = clock.years(start, f"{_FIELD}.start"), clock.years(end, f"{_FIELD}.end")
    if last < first or (last - first < SAME_TIME and not may_be_empty):
        raise InvalidRequestError(
            f"{_FIELD}.start", f"the start, {start}, is not before the end, {end}; give an earlier one"
        )
    return first, last


def _check_count(count: int, field_name: str) -> None:
    if count > (most := limits().max_fixings):
        raise InvalidRequestError(
            field_name, f"{count:,} fixings are more than the limit; give at most {most:,}, or continuous"
        )


@lru_cache(maxsize=128)
def _equal_parts(count: int) -> tuple[Floats, Floats]:
    """Of the unit interval: their lengths and their ends, from 0. Trades share these, so they are read-only."""
    lengths, ends = np.full(count, 1 / count), np.arange(count + 1) / count
    lengths.flags.writeable = ends.flags.writeable = False
    return lengths, ends


def _discrete(times: Floats, labels: list[float | date], positions: list[float], start: float) -> Schedule:
    weights = _equal_parts(len(times))[0]
    return Schedule(
        times, weights, labels, start, float(times[-1]), bisect_left(positions, 0), bisect_right(positions, 0)
    )


def _counted(count: int, include_start: bool, start: float | date, end: float | date, clock: Clock) -> Schedule:
    _check_count(count, f"{_FIELD}.count")
    first, last = _span(start, end, clock, may_be_empty=count == 1)
    if include_start and count == 1 and first != last:
        raise InvalidRequestError(
            f"{_FIELD}.count", "one fixing cannot be at both start and end; give 2 or more, or use at"
        )
    times = _equal_parts(max(count - include_start, 1))[1][-count:] * (last - first)
    if first:
        times += first
        times[np.abs(times) < SAME_TIME] = 0.0
    times[-1] = last
    positions = times.tolist()
    return _discrete(times, positions, positions, first)


def listed(labels: list[float | date], clock: Clock) -> Schedule:
    positions = [clock.position(label, f"{_FIELD}.at.{index}") for index, label in enumerate(labels)]
    for index in range(1, len(labels)):
        if positions[index] <= positions[index - 1]:
            message = f"{labels[index]} is not after {labels[index - 1]}; list each time once, in increasing order"
            raise InvalidRequestError(f"{_FIELD}.at.{index}", message)
    times = np.array([clock.years(label, _FIELD) for label in labels] if clock.day_count == "30/360" else positions)
    return _discrete(times, labels, positions, min(float(times[0]), 0.0))


@lru_cache(maxsize=256)  # a book's trades share a few months
def _business_days(
    calendar: Calendar, frequency: str, start: float | date, end: float | date, clock: Clock
) -> Schedule:
    if not isinstance(start, date) or not isinstance(end, date):
        which = "end" if isinstance(start, date) else "start"
        raise InvalidRequestError(f"{_FIELD}.{which}", 'a calendar runs between dates; give one such as "2027-06-30"')
    first, _ = _span(start, end, clock, may_be_empty=True)
    days = calendar.fixing_days(start, end, frequency)
    if not days:
        raise InvalidRequestError(_FIELD, f"{calendar.name} has no business day from {start} to {end}; widen the dates")
    _check_count(len(days), _FIELD)
    weekdays = Calendar(WEEKDAYS).fixing_days(start, end, frequency) if frequency == "daily" else []
    skipped, warnings = tuple(day for day in weekdays if not calendar.is_open(day)), calendar.warnings(start, end)
    return listed([*days], clock)._replace(start=first, calendar=calendar, warnings=tuple(warnings), skipped=skipped)


def _weighted(schedule: Schedule, weights: list[float]) -> Schedule:
    if len(weights) != len(schedule.times):
        message = (
            f"there are {len(weights)} weights for {len(schedule.times)} fixings; give one each, past ones included"
        )
        raise InvalidRequestError(f"{_FIELD}.weights", message)
    if not any(weights):
        raise InvalidRequestError(f"{_FIELD}.weights", "all are zero; make at least one positive")
    scaled = np.array(weights) / max(weights)
    return schedule._replace(weights=scaled / scaled.sum())
