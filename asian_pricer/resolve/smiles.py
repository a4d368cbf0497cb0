"""Smiles as they were quoted, checked and turned into volatilities by strike."""

import math
from datetime import date
from typing import ClassVar

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.curve import TermStructure
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import check_increasing, check_size, limits
from asian_pricer.core.messages import Message
from asian_pricer.model.smile.deltas import DeltaConvention, InvalidSmileError
from asian_pricer.model.smile.quotes import Smile
from asian_pricer.resolve.clock import Clock
from asian_pricer.resolve.quote_checks import MOST_GROWTH, SMALLEST_PRICE
from asian_pricer.schema.smile import DatedSmile, SmileQuotes, Smiles

_FX = ("atm", "risk_reversals", "butterflies", "strangles")
# Strikes that all lie this many times above or below the forward are in another unit, such as moneyness or cents.
_OTHER_UNIT = 5.0
_STEEPEST = 2.5  # a risk reversal or a butterfly, over the volatility at the money


class PinnedSmile(SmileQuotes):
    """Quotes by strike that were resolved once already. The forward may since have moved far from them."""

    written_as: ClassVar[type[SmileQuotes]] = SmileQuotes


class PinnedDatedSmile(PinnedSmile, DatedSmile):
    """The same, of one of a spot's expiries."""

    written_as: ClassVar[type[SmileQuotes]] = DatedSmile


def spot_smiles(
    given: Smiles, field: str, clock: Clock, spot: float, curves: tuple[TermStructure, TermStructure], *, normal: bool
) -> tuple[tuple[Smile, ...], list[float]]:
    """Return a spot's smiles, and their forwards.

    `curves` are the rate and the yield. A smile that expires today has nothing left to say.
    """
    if normal and (given.premium_adjusted or any(quotes.premium_adjusted for quotes in given.smiles)):
        raise InvalidRequestError(
            f"{field}.premium_adjusted", Message("unused_field", "this is a convention of lognormal quotes; remove it")
        )
    times = [clock.years(quotes.at, f"{field}.smiles.{index}.at") for index, quotes in enumerate(given.smiles)]
    check_increasing(times, f"{field}.smiles")
    if times[0] < 0 or times[-1] == 0:
        raise InvalidRequestError(
            f"{field}.smiles.0.at",
            Message("wrong_order", "{time} is not in the future; give a later expiry", time=given.smiles[0].at),
        )
    smiles, forwards = [], []
    for index, (quotes, years) in enumerate(zip(given.smiles, times, strict=True)):
        smile_field, (domestic, foreign) = f"{field}.smiles.{index}", (curve.at(years) for curve in curves)
        if max(abs(domestic), abs(foreign)) > MOST_GROWTH:
            raise InvalidRequestError(
                f"{smile_field}.at",
                Message("over_limit", "the rates compound beyond what can be priced; give an earlier time"),
            )
        if years > 0:
            forwards.append(spot * math.exp(domestic - foreign))
            discount = math.exp(-foreign) if (quotes.delta or given.delta) == "spot" else 1.0
            adjusted = given.premium_adjusted if quotes.premium_adjusted is None else quotes.premium_adjusted
            convention = DeltaConvention(forwards[-1], years, discount, adjusted, normal)
            dated = isinstance(quotes.at, date)
            smiles.append(
                resolve_smile(
                    quotes, smile_field, convention, f"expiry {quotes.at if dated else f'{years:.4g}'}", dated
                )
            )
    return tuple(smiles), forwards


def resolve_smile(quotes: SmileQuotes, field: str, convention: DeltaConvention, name: str, dated: bool = True) -> Smile:
    _check_form(quotes, field, normal=convention.normal)
    if quotes.values and min(quotes.values) <= 0:
        raise InvalidRequestError(f"{field}.values", Message("invalid_value", "give volatilities above zero"))
    try:
        strikes, values = _by_strike(quotes, field, convention)
    except InvalidSmileError as error:
        raise InvalidRequestError(field, Message.of(error)) from None
    return Smile(convention.years, tuple(strikes.tolist()), tuple(values.tolist()), dated, name)


def _check_form(quotes: SmileQuotes, field: str, *, normal: bool) -> None:
    """Check that the fields make one style of quote, with matching lengths and plausible sizes."""
    given = [name for name in SmileQuotes.model_fields if getattr(quotes, name) is not None]
    if "values" in given or not set(given) & set(_FX):
        wanted = ["deltas" if "deltas" in given and "strikes" not in given else "strikes", "values"]
    else:
        wanted = ["deltas", "atm", "risk_reversals", "strangles" if "strangles" in given else "butterflies"]
    for name in (*given, *wanted):
        if name not in given:
            raise InvalidRequestError(f"{field}.{name}", Message("missing_field", "this field is required; add it"))
        if name not in wanted:
            message = Message("conflicting_fields", "with {others}, remove this", others=" and ".join(wanted))
            raise InvalidRequestError(f"{field}.{name}", message)
    count = len(getattr(quotes, wanted[0]))
    for name in wanted[1:]:
        numbers = np.atleast_1d(getattr(quotes, name))
        if name != "atm" and len(numbers) != count:
            message = Message(
                "wrong_length",
                "there are {count} for {wanted} {kind}; give one each",
                count=len(numbers),
                wanted=count,
                kind=wanted[0],
            )
            raise InvalidRequestError(f"{field}.{name}", message)
        if quotes.atm and np.abs(numbers).max() > _STEEPEST * quotes.atm:
            raise InvalidRequestError(
                f"{field}.{name}", Message("invalid_value", "this is far larger than atm; give all in one unit")
            )
        if not normal:
            check_size(float(max(numbers, key=abs)), limits().max_volatility, f"{field}.{name}")


def _by_strike(quotes: SmileQuotes, field: str, convention: DeltaConvention) -> tuple[Floats, Floats]:
    """Return a smile's strikes and volatilities, converting quotes that are by delta."""
    if quotes.strikes is not None:
        strikes, first = np.unique(quotes.strikes, return_index=True)
        if not isinstance(quotes, PinnedSmile):
            _check_strikes(strikes, len(quotes.strikes), f"{field}.strikes", convention)
        return strikes, np.array(quotes.values)[first]
    deltas, most = quotes.deltas or [], 1.0 if quotes.values else 0.5
    for index, delta in enumerate(deltas):
        if not (1e-6 <= abs(delta) < most and (delta > 0 or quotes.values) if delta != "atm" else quotes.values):
            kinds = "a call's or, below zero, a put's" if quotes.values else "for the call and the put together"
            message = Message(
                "invalid_value",
                "give a decimal whose size is between 0 and {limit:g}, such as 0.25 for 25 delta: {kinds}",
                limit=most,
                kinds=kinds,
            )
            raise InvalidRequestError(f"{field}.deltas.{index}", message)
    if quotes.values:
        return convention.by_strike(deltas, quotes.values)
    sizes, atm, reversals = [float(delta) for delta in deltas], quotes.atm or 0.0, quotes.risk_reversals or []
    if len(set(sizes)) < len(sizes):
        raise InvalidRequestError(f"{field}.deltas", Message("repeated_value", "list each once"))
    if quotes.strangles:
        return convention.from_strangles(atm, sizes, reversals, quotes.strangles)
    return convention.from_butterflies(atm, sizes, reversals, quotes.butterflies or [])


def _check_strikes(strikes: Floats, count: int, field: str, convention: DeltaConvention) -> None:
    forward = convention.forward
    if len(strikes) < count:
        raise InvalidRequestError(field, Message("repeated_value", "list each once"))
    if convention.normal:
        return
    if strikes[0] < SMALLEST_PRICE:
        raise InvalidRequestError(
            field, Message("invalid_value", "give strikes above zero, or use the bachelier model")
        )
    if strikes[0] > _OTHER_UNIT * forward or strikes[-1] < forward / _OTHER_UNIT:
        message = Message(
            "implausible_value",
            "these run from {lowest:g} to {highest:g}, and the forward is {forward:.6g}; give prices",
            lowest=strikes[0],
            highest=strikes[-1],
            forward=forward,
        )
        raise InvalidRequestError(field, message)
