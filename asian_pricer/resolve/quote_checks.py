"""Prices, rates and volatilities, checked against the limits."""

import math
from datetime import date

from asian_pricer.core.curve import TermStructure
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import check_increasing, check_size, limits
from asian_pricer.core.messages import Message
from asian_pricer.model.dynamics import Model
from asian_pricer.resolve.clock import Clock
from asian_pricer.schema.market import Curve

SMALLEST_PRICE = 1e-12
# exp() of more than this, times a price, squared, would overflow.
MOST_GROWTH = 60.0


def resolve_rate(quote: float | Curve, field: str, clock: Clock) -> TermStructure:
    curve = _term_structure(quote, field, clock)
    check_size(max(curve.quotes, key=abs), limits().max_rate, field)
    return curve


def check_growth(curve: TermStructure | None, field: str, horizon: float) -> None:
    if curve and abs(largest := max(curve.quotes, key=abs)) * horizon > MOST_GROWTH:
        message = Message(
            "over_limit",
            "{largest:g} over {horizon:g} years compounds beyond what can be priced; lower it or shorten the trade",
            largest=largest,
            horizon=horizon,
        )
        raise InvalidRequestError(field, message)


def check_price(price: float, field: str, model: Model) -> None:
    if price < SMALLEST_PRICE and not model.normal:
        raise InvalidRequestError(
            field,
            Message(
                "invalid_value",
                "{model} needs a price above zero; correct it, or use the bachelier model",
                model=model.name,
            ),
        )


def resolve_volatility(quote: float | Curve, field: str, clock: Clock, *, normal: bool) -> TermStructure:
    curve = _term_structure(quote, field, clock)
    if min(curve.quotes) < 0:
        raise InvalidRequestError(field, Message("invalid_value", "a volatility cannot be negative; give 0 or more"))
    if not normal:
        check_size(max(curve.quotes), limits().max_volatility, field)
    if isinstance(quote, Curve) and curve.pillars and (point := curve.first_fall()) is not None:
        least = curve.quotes[point - 1] * math.sqrt(curve.pillars[point - 1] / curve.pillars[point])
        when = quote.at[point + len(quote.at) - len(curve.pillars)]
        raise InvalidRequestError(
            field,
            Message(
                "invalid_smile",
                "total variance falls at {when}; raise that volatility to {least:.6g} or more",
                when=when,
                least=least,
            ),
        )
    return curve


def check_lengths(curve: Curve, field: str) -> None:
    """Check that a curve has a value for each of its times."""
    if len(curve.at) != len(curve.values):
        template = "there are {count} for {times} times; give one each"
        message = Message("wrong_length", template, count=len(curve.values), times=len(curve.at))
        raise InvalidRequestError(f"{field}.values", message)


def _term_structure(quote: float | Curve, field: str, clock: Clock) -> TermStructure:
    """Check a number or a curve, and return it with its times in years."""
    if not isinstance(quote, Curve):
        return TermStructure((quote,))
    check_lengths(quote, field)
    pillars = [clock.years(time, f"{field}.at") for time in quote.at]
    check_increasing(pillars, f"{field}.at")
    if pillars[0] < 0:
        raise InvalidRequestError(
            f"{field}.at",
            Message("wrong_order", "{time} is in the past; start the curve today or later", time=quote.at[0]),
        )
    if len(set(quote.values)) == 1:
        return TermStructure((quote.values[0],))
    first = int(pillars[0] == 0)  # nothing has accrued by today, whatever the quote
    dated = tuple(isinstance(time, date) for time in quote.at[first:])
    return TermStructure(tuple(quote.values[first:]), tuple(pillars[first:]), dated)
