"""A contract's dates: each component's schedule, the expiry and the payment."""

from datetime import date
from typing import NamedTuple

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.resolve.calendars import WEEKDAYS, Calendar
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.resolved_market import BasketComponent
from asian_pricer.resolve.schedule import SAME_TIME, Schedule, listed_schedule, resolve_schedule
from asian_pricer.schema.option import Fixings, Option
from asian_pricer.schema.periods import period_of

_ANY_TIME = Fixings(continuous=True)
_UNSAID = Fixings()


class Dates(NamedTuple):
    schedules: list[Schedule]  # by component
    expiry: float | date
    payment: float
    warnings: list[Message]
    calendars: list[Calendar]  # on which a payment's lag is counted


def months_of(option: Option) -> list[Option]:
    """Return an option for each month of a trade.

    A period of several months is a strip of monthly options. Any other option is itself.
    """
    if option.period is None or len(months := period_of(option.period).months) == 1:
        return [option]
    for name in ("expiry", "payment", "initial_prices"):
        if getattr(option, name) is not None:
            raise InvalidRequestError(
                f"option.{name}", Message("unused_field", "each month of a strip has its own; remove this")
            )
    if option.fixings and option.fixings.weights:
        raise InvalidRequestError(
            "option.fixings.weights", Message("unused_field", "each month of a strip has its own; remove this")
        )
    return [option.model_copy(update={"period": str(month)}) for month in months]


def resolve_dates(option: Option, components: list[BasketComponent], clock: Clock) -> Dates:
    if option.expiry is not None:
        clock.years(option.expiry, "option.expiry")  # before a schedule that ends on it takes the blame
    usual = [component.source.calendar for component in components]
    by_calendar = {calendar: _schedule(option, calendar, clock) for calendar in dict.fromkeys(usual)}
    given = [schedule for calendar in usual if (schedule := by_calendar[calendar])]
    expiry = option.expiry
    if expiry is None:  # it is a period's
        expiry = max(day for schedule in given if isinstance(day := schedule.labels[-1], date))
    years = clock.years(expiry, "option.expiry")
    calendars = [
        (schedule.calendar if schedule else None) or calendar or Calendar(WEEKDAYS)
        for calendar, schedule in by_calendar.items()
    ]
    payment, warnings = resolve_payment(option, expiry, calendars, clock)
    american = option.exercise == "american"
    if not given or (option.payoff == "vanilla" and not american and not option.barrier):
        only = (
            resolve_schedule(_ANY_TIME, expiry, clock)
            if american and years > SAME_TIME
            else listed_schedule([expiry], clock)
        )
        given = [only] * len(components)
    of_schedules = [*dict.fromkeys(warning for schedule in given for warning in schedule.warnings)]
    return Dates(
        given, expiry, payment, of_schedules or warnings if payment >= 0 else of_schedules + warnings[-1:], calendars
    )


def _schedule(option: Option, calendar: Calendar | None, clock: Clock) -> Schedule | None:
    """Return one component's schedule, or None for an option with no fixings.

    The underlying brings the calendar, and a period the window.
    """
    fixings, window = option.fixings, None
    if option.period is not None:
        (month,) = period_of(option.period).months
        fixings, window = fixings or _UNSAID, (month.day(1), month.last_day)
        if option.payoff == "vanilla" and not option.barrier:
            raise InvalidRequestError(
                "option.period", Message("unused_field", "a vanilla has no average; give its expiry")
            )
        for name in ("count", "at", "continuous", "start", "end"):
            if getattr(fixings, name) not in (None, False):
                raise InvalidRequestError(
                    f"option.fixings.{name}",
                    Message("conflicting_fields", "{option.period} takes the place of this; remove one"),
                )
        if not calendar and not fixings.calendar:
            message = Message(
                "missing_field",
                'a period needs a known product, or a calendar such as {{"calendar": "weekdays"}}; add either',
            ).with_file_wording(
                "a period needs a known product, or a calendar; add a column calendar, such as NYMEX or weekdays"
            )
            raise InvalidRequestError("option.fixings", message)
    elif option.expiry is None:
        raise InvalidRequestError(
            "option.expiry", Message("missing_field", "this field is required; add it, or a period")
        )
    if fixings is None:
        return None
    return resolve_schedule(fixings, option.expiry, clock, calendar.name if calendar else None, window)


def resolve_payment(
    option: Option, expiry: float | date, calendars: list[Calendar], clock: Clock
) -> tuple[float, list[Message]]:
    """Return the years to payment, and any warnings."""
    years = clock.years(expiry, "option.expiry")
    if option.payment is None and option.payment_lag is None and years > 0:
        return years, []
    when, field, warnings = expiry, "option.payment", []
    if option.payment_lag is not None:
        field = "option.payment_lag"
        if option.payment is not None:
            raise InvalidRequestError(field, Message("conflicting_fields", "give payment or payment_lag, not both"))
        if not isinstance(expiry, date):
            raise InvalidRequestError(
                field, Message("missing_field", "business days count from a date; give expiry as one, or use payment")
            )
        when = max(calendar.after(expiry, option.payment_lag) for calendar in calendars)
        warnings = calendars[0].warnings(expiry, when)
    elif option.payment is not None:
        when = option.payment
    position, earliest = clock.position(when, field), clock.position(expiry, "option.expiry")
    if position < earliest:
        raise InvalidRequestError(
            field,
            Message(
                "wrong_order", "{when} is before the expiry, {expiry}; give a later time", when=when, expiry=expiry
            ),
        )
    if option.exercise == "american" and position > earliest:
        raise InvalidRequestError(
            field, Message("unused_field", "an American option pays at once on exercise; remove this")
        )
    if position < 0:
        return position, [
            *warnings,
            Message("trade_paid", "This trade was paid at {when}, so nothing is left of its value.", when=when),
        ]
    return clock.years(when, field), warnings
