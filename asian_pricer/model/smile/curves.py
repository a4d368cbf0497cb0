"""A problem's quotes, as the fit takes them."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.model.smile.quotes import Smile
from asian_pricer.model.smile.surface import FittedSlice, OutOfReachError, Quotes, fit_next_slice

if TYPE_CHECKING:
    from asian_pricer.model.problem import Problem

# A future with one volatility has a flat smile, here at 10 and 25 delta.
_FLAT_SCORES = (-1.28, -0.67, 0.0, 0.67, 1.28)


class QuotedSmile(NamedTuple):
    underlying: int
    smile: Smile
    forward: float


def reversion_of(problem: "Problem") -> float:
    return problem.underlyings[problem.used[0]].volatility.reversion


def loadings(problem: "Problem", indices: Ints, ends: Floats | float) -> Floats:
    """Return the loadings of these underlyings, over their forwards, on the x of the slices that end at these times."""
    if not (reversion := reversion_of(problem)) or not (roll_schedule := problem.roll_schedule):
        return np.ones(len(indices))
    shares: Floats = np.exp(-reversion * (roll_schedule.rolls[roll_schedule.order.argsort()][indices] - ends))
    return shares


def quoted_expiries(problem: "Problem") -> list[QuotedSmile]:
    """Return the quoted smiles in order of time."""
    if not problem.roll_schedule:
        pairs = zip(problem.underlyings[0].smiles, problem.smile_forwards(0).tolist(), strict=True)
        return [QuotedSmile(0, smile, forward) for smile, forward in pairs]
    quoted = []
    for index, underlying in enumerate(problem.underlyings):
        years, volatility = underlying.volatility.quoted_to, underlying.volatility.quotes[0]
        if years > 0 and underlying.smiles:
            quoted.append(QuotedSmile(index, underlying.smiles[0], underlying.spot))
        elif years > 0 and volatility:
            strikes = tuple(underlying.spot * math.exp(score * volatility * math.sqrt(years)) for score in _FLAT_SCORES)
            name = " ".join(underlying.label) or f"market.futures.{index}"
            quoted.append(
                QuotedSmile(index, Smile(years, strikes, (volatility,) * len(strikes), name=name), underlying.spot)
            )
    return sorted(quoted, key=lambda quoted_smile: quoted_smile.smile.years)


def fit_smiles_until(problem: "Problem", horizon: float) -> list[tuple[QuotedSmile, FittedSlice]]:
    """Return each expiry's quotes and their fit, up to the first that reaches the horizon."""
    quoted, reversion = quoted_expiries(problem), reversion_of(problem)
    shares = loadings(
        problem,
        np.array([quoted_smile.underlying for quoted_smile in quoted]),
        np.array([quoted_smile.smile.years for quoted_smile in quoted]),
    )
    fits: list[tuple[QuotedSmile, FittedSlice]] = []
    for quoted_expiry, loading in zip(quoted, shares.tolist(), strict=True):
        smile = quoted_expiry.smile
        quotes = Quotes(
            smile.years, tuple([strike / quoted_expiry.forward for strike in smile.strikes]), smile.values, loading
        )
        try:
            fits.append((quoted_expiry, fit_next_slice(fits[-1][1] if fits else None, quotes, reversion)))
        except OutOfReachError as error:
            raise InvalidRequestError(
                "market", Message("invalid_smile", "the quotes of {smile} {reason}", smile=smile.name, reason=error)
            ) from None
        if smile.years >= horizon:
            break
    return fits
