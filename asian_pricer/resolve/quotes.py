"""Rates, volatilities and model parameters, checked against the limits."""

import math
from datetime import date
from itertools import pairwise

from scipy.special import gammaincc

from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.common.limits import limits
from asian_pricer.problem.curve import TermStructure
from asian_pricer.resolve.clock import Clock
from asian_pricer.schema.market import Curve
from asian_pricer.schema.models import Cev, LocalVolatility, Model, Nig

# exp() of more than this, times a price, squared, would overflow.
_MOST_GROWTH = 60.0


def resolve_rate(quote: float | Curve, field: str, clock: Clock, horizon: float) -> TermStructure:
    curve = _term_structure(quote, field, clock)
    largest = max(curve.quotes, key=abs)
    _check_size(largest, limits().max_rate, field)
    if abs(largest) * horizon > _MOST_GROWTH:
        message = (
            f"{largest:g} over {horizon:g} years compounds beyond what can be priced; lower it or shorten the trade"
        )
        raise InvalidRequestError(field, message)
    return curve


def resolve_volatility(quote: float | Curve, field: str, clock: Clock, *, normal: bool) -> TermStructure:
    curve = _term_structure(quote, field, clock)
    if min(curve.quotes) < 0:
        raise InvalidRequestError(field, "a volatility cannot be negative; give 0 or more")
    if not normal:
        _check_size(max(curve.quotes), limits().max_volatility, field)
    if isinstance(quote, Curve) and curve.pillars and (point := curve.first_fall()) is not None:
        least = curve.quotes[point - 1] * math.sqrt(curve.pillars[point - 1] / curve.pillars[point])
        when = quote.at[point + len(quote.at) - len(curve.pillars)]
        raise InvalidRequestError(
            field, f"total variance falls at {when}; raise that volatility to {least:.6g} or more"
        )
    return curve


def resolve_model(model: Model, clock: Clock, volatility: TermStructure, horizon: float) -> Model:
    """Check a model's parameters against each other, and turn its dates into years."""
    if isinstance(model, Nig):
        if abs(model.beta) >= model.alpha:
            raise InvalidRequestError("market.model.beta", "this is no distribution; keep the size of beta below alpha")
        if abs(model.beta + 1) >= model.alpha:
            message = "the forward is infinite; keep the size of beta + 1 below alpha"
            raise InvalidRequestError("market.model.alpha", message)
    elif isinstance(model, Cev) and model.beta > 1 and (variance := volatility.at(horizon, 2)) > 0:
        # Above beta = 1 the price is a strict local martingale, and loses this share of its forward.
        lost = gammaincc(0.5 / (model.beta - 1), 0.5 / ((model.beta - 1) ** 2 * variance))
        if lost > 1e-4:
            message = f"the price explodes and misses its forward by {lost:.2%}; bring beta nearer to 1"
            raise InvalidRequestError("market.model.beta", message)
    elif isinstance(model, LocalVolatility):
        times = [clock.years(time, "market.model.times") for time in model.times]
        _check_increasing(times, "market.model.times")
        _check_increasing(model.spots, "market.model.spots")
        if len(model.values) != len(times) or any(len(row) != len(model.spots) for row in model.values):
            message = f"give {len(times)} rows, one per time, each with {len(model.spots)} volatilities, one per spot"
            raise InvalidRequestError("market.model.values", message)
        _check_size(max(map(max, model.values)), limits().max_volatility, "market.model.values")
        return model.model_copy(update={"times": times})
    return model


def _term_structure(quote: float | Curve, field: str, clock: Clock) -> TermStructure:
    if not isinstance(quote, Curve):
        return TermStructure((quote,))
    if len(quote.at) != len(quote.values):
        raise InvalidRequestError(
            f"{field}.values", f"there are {len(quote.values)} for {len(quote.at)} times; give one each"
        )
    pillars = [clock.years(time, f"{field}.at") for time in quote.at]
    _check_increasing(pillars, f"{field}.at")
    if pillars[0] < 0:
        raise InvalidRequestError(f"{field}.at", f"{quote.at[0]} is in the past; start the curve today or later")
    if len(set(quote.values)) == 1:
        return TermStructure((quote.values[0],))
    first = int(pillars[0] == 0)  # nothing has accrued by today, whatever the quote
    dated = tuple(isinstance(time, date) for time in quote.at[first:])
    return TermStructure(tuple(quote.values[first:]), tuple(pillars[first:]), dated)


def _check_increasing(values: list[float], field: str) -> None:
    if any(later <= earlier for earlier, later in pairwise(values)):
        raise InvalidRequestError(field, "list each once, in increasing order")


def _check_size(value: float, most: float, field: str) -> None:
    if abs(value) > most:
        message = f"{value:g} is beyond the limit of {most:g}; if you meant {value:g}%, send {_decimal(value)}"
        raise InvalidRequestError(field, message)


def _decimal(percent: float) -> str:
    return f"{percent / 100:.2f}" if percent == round(percent) else f"{percent / 100:g}"
