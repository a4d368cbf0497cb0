"""Strikes from deltas. Reiswich and Wystup (2010), "A guide to FX options quoting conventions"."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import brentq, root
from scipy.special import log_ndtr, ndtri

from asian_pricer.core.arrays import Floats
from asian_pricer.core.black import black, positive_part
from asian_pricer.core.messages import Message

Delta = float | Literal["atm"]


class InvalidSmileError(ValueError):
    """No smile has these quotes. The message says what to change."""


@dataclass(frozen=True, slots=True)
class DeltaConvention:
    forward: float
    years: float
    discount: float = 1.0  # of a spot delta: the foreign discount factor
    premium_adjusted: bool = False
    normal: bool = False

    def strike(self, delta: Delta, volatility: float) -> float:
        """Return the strike that has this delta at this volatility.

        A negative delta is a put's, and `atm` is where the straddle has none.
        """
        deviation = volatility * math.sqrt(self.years)
        score = 0.0 if delta == "atm" else self._score(delta, deviation)
        if self.normal:
            return self.forward - deviation * score
        exponent = deviation * (deviation / (-2 if self.premium_adjusted else 2) - score)
        return self.forward * math.exp(min(max(exponent, -300), 300))

    def _score(self, delta: float, deviation: float) -> float:
        """Return Black's d1; or d2, if the premium is taken off."""
        side, size = math.copysign(1.0, delta), abs(delta) / self.discount
        if size < 1 and not self.premium_adjusted:
            return side * float(ndtri(size))

        def excess(score: float) -> float:
            return float(log_ndtr(side * score)) - deviation * (score + deviation / 2) - math.log(size)

        if self.premium_adjusted and side < 0:
            return float(brentq(excess, -40 - abs(math.log(size)) / deviation - deviation, 40, xtol=1e-14))
        if self.premium_adjusted:  # a call's delta rises and then falls with its strike; desks mean the higher strike
            peak = brentq(lambda d: -d * d / 2 - float(log_ndtr(d)) - math.log(deviation * 2.5066282746310002), -99, 40)
            if excess(peak) >= 0:
                return float(brentq(excess, peak - 40, peak, xtol=1e-14))
        raise InvalidSmileError(
            Message(
                "invalid_smile", "no strike has a delta of {delta:g} at this expiry; give a smaller one", delta=delta
            )
        )

    def by_strike(self, deltas: Sequence[Delta], values: Sequence[float]) -> tuple[Floats, Floats]:
        """Return ascending strikes, and their volatilities."""
        if min(values) <= 0:
            raise InvalidSmileError(
                Message(
                    "invalid_smile",
                    "these quotes make a volatility of {least:.4g}; check their signs and units",
                    least=min(values),
                )
            )
        usual = [self.strike(delta, min(values)) for delta in deltas]
        order = np.argsort(usual, kind="stable")
        strikes = np.array([self.strike(deltas[index], values[index]) for index in order])
        volatilities, rounding = np.array(values)[order], 1e-9 * (abs(self.forward) + np.ptp(strikes))
        repeats = np.diff(np.sort(usual)) <= rounding
        for position in np.flatnonzero(np.where(repeats, np.diff(volatilities) != 0, np.diff(strikes) <= 0)).tolist():
            one, other = deltas[order[position]], deltas[order[position + 1]]
            fault = (
                "are one quote, with two volatilities"
                if repeats[position]
                else "have their strikes the wrong way round"
            )
            raise InvalidSmileError(
                Message(
                    "invalid_smile",
                    "the deltas {one} and {other} {fault}; correct a volatility",
                    one=one,
                    other=other,
                    fault=fault,
                )
            )
        kept = np.append(True, ~repeats)
        return strikes[kept], volatilities[kept]

    def from_butterflies(
        self, atm: float, deltas: Sequence[float], reversals: Sequence[float], butterflies: Sequence[float] | Floats
    ) -> tuple[Floats, Floats]:
        """Return strikes and their volatilities, from the volatility at the money, risk reversals and smile
        butterflies.
        """
        wings = [atm + np.add(butterflies, np.multiply(reversals, side)) for side in (-0.5, 0.5)]
        return self.by_strike(["atm", *(-delta for delta in deltas), *deltas], [atm, *np.concatenate(wings).tolist()])

    def from_strangles(
        self, atm: float, deltas: Sequence[float], reversals: Sequence[float], strangles: Sequence[float]
    ) -> tuple[Floats, Floats]:
        """Return the smile on which each broker's strangle has its price: that at the one volatility `atm` + strangle,
        with the strikes of that volatility.

        Clark (2011), "Foreign exchange option pricing", section 3.5.
        """
        if (least := atm + min(strangles)) <= 0:
            raise InvalidSmileError(
                Message(
                    "invalid_smile",
                    "these quotes make a volatility of {least:.4g}; check their signs and units",
                    least=least,
                )
            )
        pairs = [
            [self.strike(side * d, atm + strangle) for side in (-1, 1)]
            for d, strangle in zip(deltas, strangles, strict=True)
        ]
        prices = [self._strangle(pair, [atm + strangle] * 2) for pair, strangle in zip(pairs, strangles, strict=True)]

        def misses(butterflies: Floats) -> Floats:
            try:
                smile = self.from_butterflies(atm, deltas, reversals, butterflies)
            except InvalidSmileError:  # on the way, but not at the answer
                return np.full(len(pairs), 10.0)
            return np.array([self._strangle(pair, np.interp(pair, *smile).tolist()) for pair in pairs]) / prices - 1

        for skew in (0.0, 0.25, 0.5):
            solution = root(misses, np.add(strangles, skew * np.abs(reversals)), tol=1e-12)
            if np.abs(solution.fun).max() < 1e-9:
                return self.from_butterflies(atm, deltas, reversals, solution.x)
        raise InvalidSmileError(
            Message("invalid_smile", "no smile gives these strangles their prices; check them and the risk reversals")
        )

    def _strangle(self, strikes: list[float], volatilities: list[float]) -> float:
        """Return the price of a put and a call, each at its own strike and volatility."""
        components = [(side, k, v * v * self.years) for side, k, v in zip((-1, 1), strikes, volatilities, strict=True)]
        if self.normal:
            return sum(positive_part(side * (self.forward - strike), variance) for side, strike, variance in components)
        return sum(black(side, self.forward, strike, variance) for side, strike, variance in components)
