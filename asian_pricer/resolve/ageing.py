"""A trade's times that are given in years, brought nearer as time passes. A curve's points in years stay tenors."""

from datetime import date
from typing import TypeVar

from pydantic import BaseModel

from asian_pricer.resolve.pinned_quotes import Quoted
from asian_pricer.resolve.price_sources import PriceSource
from asian_pricer.schema.option import Option

_Timed = TypeVar("_Timed", bound=BaseModel)


def age_option(option: Option, years: float) -> Option:
    """Return a trade after so many years have passed. A schedule that began today keeps that start."""
    if not years:
        return option
    if fixings := option.fixings:
        if fixings.at:
            fixings = fixings.model_copy(update={"at": [_nearer(time, years) for time in fixings.at]})
        elif fixings.start is None and not option.period:
            fixings = fixings.model_copy(update={"start": 0.0})
        option = option.model_copy(update={"fixings": _age_fields(fixings, years, "start", "end")})
    return _age_fields(option, years, "expiry", "payment")


def age_source(given: Quoted, _: PriceSource, *, years: float) -> Quoted:
    """Return a spot or a curve with its dividends and its contracts' expiries nearer."""
    changes = {}
    for field, times in (("dividends", ("at",)), ("futures", ("expiry", "option_expiry"))):
        if years and (entries := getattr(given, field, None)):
            changes[field] = [_age_fields(entry, years, *times) for entry in entries]
    return given.model_copy(update=changes) if changes else given


def _age_fields(timed: _Timed, years: float, *fields: str) -> _Timed:
    """Return a copy in which these times are so many years nearer."""
    times = {field: getattr(timed, field) for field in fields}
    return timed.model_copy(update={field: _nearer(time, years) for field, time in times.items() if time is not None})


def _nearer(time: float | date, years: float) -> float | date:
    """Bring a time in years nearer. A date stays."""
    return time if isinstance(time, date) else time - years
