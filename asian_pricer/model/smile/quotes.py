"""The quotes of one expiry, by strike, however they were given."""

from dataclasses import dataclass, field, replace

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.curve import TermStructure


@dataclass(frozen=True, slots=True)
class Smile:
    years: float
    strikes: tuple[float, ...]  # ascending
    values: tuple[float, ...]
    dated: bool = True  # as time passes its expiry comes nearer, which a tenor does not
    name: str = field(default="", compare=False)  # in warnings

    def at(self, strikes: Floats | float) -> Floats:
        """Interpolate linearly in strike, and hold the volatility flat outside the quotes."""
        values: Floats = np.interp(np.atleast_1d(strikes), self.strikes, self.values)
        return values

    def shift_by(self, shift: float) -> "Smile":
        return replace(self, values=tuple(value + shift for value in self.values))

    def advance_time(self, years: float) -> "Smile":
        return replace(self, years=self.years - years * self.dated)


def without_falls(smiles: tuple[Smile, ...], values: Floats) -> Floats:
    """Return volatilities by smile, on the last axis, raised where their total variance would fall."""
    if len(smiles) == 1:
        return values
    years = np.array([smile.years for smile in smiles])
    variances = values**2 * years
    highest = np.maximum.accumulate(variances, axis=-1)
    return np.where(highest > variances, np.sqrt(highest / years), values)


def curve_through(smiles: tuple[Smile, ...], values: Floats, like: TermStructure) -> TermStructure:
    """Return the curve through one volatility for each smile.

    A future's keeps the mean reversion of the curve that it is `like`.
    """
    if len(smiles) == 1:
        return replace(like, quotes=(float(values[0]),))
    quotes = tuple(without_falls(smiles, values).tolist())
    return TermStructure(quotes, tuple(smile.years for smile in smiles), tuple(smile.dated for smile in smiles))


def curve_at(smiles: tuple[Smile, ...], strikes: list[float], like: TermStructure) -> TermStructure:
    """Return the curve with each smile read at a strike of its own."""
    return curve_through(smiles, np.concatenate([*map(Smile.at, smiles, strikes)]), like)
