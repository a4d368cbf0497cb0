"""A problem's quotes, as the fit takes them."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.smile.quotes import Smile
from asian_pricer.smile.surface import Fitted, OutOfReachError, Quotes, next_slice

if TYPE_CHECKING:
    from asian_pricer.problem import Problem

# A future with one volatility has a flat smile, here at 10 and 25 delta.
_FLAT_SCORES = (-1.28, -0.67, 0.0, 0.67, 1.28)


class Quoted(NamedTuple):
    underlying: int
    smile: Smile
    forward: float


def reversion_of(problem: "Problem") -> float:
    return problem.underlyings[problem.used[0]].volatility.reversion


def loadings(problem: "Problem", indices: Ints, ends: Floats | float) -> Floats:
    """Over their forwards: of these underlyings, on the x of the slices that end at these times."""
    if not (reversion := reversion_of(problem)) or not (strip := problem.strip):
        return np.ones(len(indices))
    shares: Floats = np.exp(-reversion * (strip.rolls[strip.order.argsort()][indices] - ends))
    return shares


def expiries(problem: "Problem") -> list[Quoted]:
    """In order of time."""
    if not problem.strip:
        pairs = zip(problem.underlyings[0].smiles, problem.smile_forwards(0).tolist(), strict=True)
        return [Quoted(0, smile, forward) for smile, forward in pairs]
    quoted = []
    for index, own in enumerate(problem.underlyings):
        years, volatility = own.volatility.quoted_to, own.volatility.quotes[0]
        if years > 0 and own.smiles:
            quoted.append(Quoted(index, own.smiles[0], own.spot))
        elif years > 0 and volatility:
            strikes = tuple(own.spot * math.exp(score * volatility * math.sqrt(years)) for score in _FLAT_SCORES)
            name = " ".join(own.label) or f"market.futures.{index}"
            quoted.append(Quoted(index, Smile(years, strikes, (volatility,) * len(strikes), name=name), own.spot))
    return sorted(quoted, key=lambda own: own.smile.years)


def fitted_until(problem: "Problem", horizon: float) -> list[tuple[Quoted, Fitted]]:
    """Each expiry's quotes and their fit, up to the first that reaches the horizon."""
    quoted, reversion = expiries(problem), reversion_of(problem)
    shares = loadings(
        problem, np.array([own.underlying for own in quoted]), np.array([own.smile.years for own in quoted])
    )
    found: list[tuple[Quoted, Fitted]] = []
    for own, loading in zip(quoted, shares.tolist(), strict=True):
        smile = own.smile
        quotes = Quotes(smile.years, tuple([strike / own.forward for strike in smile.strikes]), smile.values, loading)
        try:
            found.append((own, next_slice(found[-1][1] if found else None, quotes, reversion)))
        except OutOfReachError as error:
            raise InvalidRequestError("market", f"the quotes of {smile.name} {error}") from None
        if smile.years >= horizon:
            break
    return found
