"""A trade's size in the unit of its price, month by month."""

from datetime import date

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.resolve.market import Leg
from asian_pricer.resolve.units import conversion_factor
from asian_pricer.schema.option import Option
from asian_pricer.schema.periods import period_of
from asian_pricer.schema.validation import printable


def month_multiples(option: Option, today: date | None) -> list[float]:
    """Return each month's size as a multiple of the size that was given."""
    named = option.period or option.contract
    months = period_of(named).months if named else ()
    if option.per != "day":
        return [1 / len(months) if option.per == "total" else 1.0 for _ in months] or [1.0]
    if months:
        return [float(month.last_day.day) for month in months]
    fixings = option.fixings
    start, end = (fixings.start or today, fixings.end or option.expiry) if fixings and not fixings.at else (None, None)
    if not (isinstance(start, date) and isinstance(end, date)):
        raise InvalidRequestError("option.per", "a size for each day needs a period, or dates that start and end")
    return [(end - start).days + 1.0]


def lot_and_unit_factor(option: Option, legs: list[Leg]) -> tuple[float | None, float]:
    """Return the units in a lot, and in one of `quantity`. A spread has those of its legs whose weight is 1 or -1."""
    whole = (option.conversion and option.conversion.fixed_rate) or 1.0
    sources = [leg.source for leg in legs if abs(leg.weight) == whole]
    lots = {source.lot_size for source in sources}
    lot = lots.pop() if len(lots) == 1 else None
    if option.unit is None:
        return lot, 1.0
    if option.lots is not None:
        raise InvalidRequestError("option.unit", "lots have no unit; give quantity with it, or remove it")
    factors = {source.unit and conversion_factor(option.unit, source.unit, source.product) for source in sources}
    if len(factors) == 1 and (factor := factors.pop()):
        return lot, factor
    if len(units := {source.unit for source in sources}) != 1 or None in units:
        message = "the unit of this price is not known; give the underlying a unit, or remove this one"
    else:
        message = (
            f"no factor from {printable(option.unit)} to {printable(unit := units.pop())} is known; give the "
            f"size in {printable(unit)}"
        )
    raise InvalidRequestError("option.unit", message)
