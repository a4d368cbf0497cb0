"""A trade's size in the unit of its price, month by month."""

from datetime import date
from typing import TypeVar

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.resolve.resolved_market import BasketComponent
from asian_pricer.resolve.units import conversion_factor
from asian_pricer.schema.option import Option
from asian_pricer.schema.periods import period_of
from asian_pricer.schema.validation import printable

_Size = TypeVar("_Size", float, Floats)


def size_multiples(per: str, days: Ints, months: Ints | int) -> Floats:
    """Return each month's size as a multiple of the size that was given.

    `days` are the calendar days that each covers, and `months` how many months its trade has.
    """
    multiples: Floats = days * 1.0 if per == "day" else np.ones(len(days))
    return multiples / months if per == "total" else multiples


def month_multiples(option: Option, today: date | None) -> list[float]:
    """Return each month's size as a multiple of the size that is given by day, by month or in total."""
    named = option.period or option.contract
    days = [month.last_day.day for month in period_of(named).months] if named else [0]
    if option.per == "month":
        return [1.0] * len(days)
    if option.per == "day" and not named:
        fixings = option.fixings
        start, end = (fixings.start or today, fixings.end or option.expiry) if fixings and not fixings.at else (0, 0)
        if not (isinstance(start, date) and isinstance(end, date)):
            raise InvalidRequestError(
                "option.per",
                Message("missing_field", "a size for each day needs a period, or dates that start and end"),
            )
        days = [(end - start).days + 1]
    multiples: list[float] = size_multiples(option.per, np.array(days), len(days)).tolist()
    return multiples


def size_in_units(quantity: _Size, lots: _Size | None, lot: _Size | float | None, unit_factor: float = 1.0) -> _Size:
    """Return the size of a trade, or of each row, in the unit of its price.

    Raises:
        InvalidRequestError: Some size is in lots and in units too, or in lots of no known size.
    """
    if lots is None:
        return quantity * unit_factor
    if np.any(quantity != 1):
        raise InvalidRequestError("option.lots", Message("conflicting_fields", "give lots or quantity, not both"))
    if lot is None:
        message = Message(
            "missing_field",
            "the size of a lot is not known for this underlying; give it a lot_size, or give quantity in units",
        )
        raise InvalidRequestError("option.lots", message)
    return lots * lot


def lot_and_unit_factor(option: Option, components: list[BasketComponent]) -> tuple[float | None, float]:
    """Return the units in a lot, and in one of `quantity`.

    A spread has those of its components whose weight is 1 or -1, before any fixed rate of conversion.
    """
    whole = (option.conversion and option.conversion.fixed_rate) or 1.0
    sources = [component.source for component in components if abs(component.weight) == whole]
    lots = {source.lot_size for source in sources}
    lot = lots.pop() if len(lots) == 1 else None
    if option.unit is None:
        return lot, 1.0
    if option.lots is not None:
        raise InvalidRequestError(
            "option.unit", Message("unused_field", "lots have no unit; give quantity with it, or remove it")
        )
    factors = {source.unit and conversion_factor(option.unit, source.unit, source.product) for source in sources}
    if len(factors) == 1 and (factor := factors.pop()):
        return lot, factor
    if len(units := {source.unit for source in sources}) != 1 or None in units:
        message = Message(
            "missing_field", "the unit of this price is not known; give the underlying a unit, or remove this one"
        )
    else:
        message = Message(
            "unknown_unit",
            "no factor from {given} to {unit} is known; give the size in {unit}",
            given=printable(option.unit),
            unit=printable(units.pop()),
        )
    raise InvalidRequestError("option.unit", message)
