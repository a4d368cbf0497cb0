"""The resolved problem: all that a method needs, with dates, calendars and history worked out."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from asian_pricer.common.arrays import Floats, Ints, steps_over
from asian_pricer.common.curve import TermStructure
from asian_pricer.models import BlackScholes, Model
from asian_pricer.schema.option import Payoff


@dataclass(frozen=True, slots=True)
class Underlying:
    """An asset or a futures contract."""

    spot: float
    volatility: TermStructure
    dividend_yield: TermStructure | None  # None for a future, which has no drift
    share: float = 1.0  # its weight in the basket; for a relative option, over its initial price


@dataclass(frozen=True, slots=True)
class Strip:
    """Which futures contract is read when."""

    at_fixings: Ints
    at_expiry: int
    rolls: Floats  # the contracts' expiries, ascending
    order: Ints  # the contract that has each of those expiries


@dataclass  # never changed, but not frozen: a book builds one for each trade, and frozen fields are slow to set
class Problem:
    """A call pays on `average_share * average + terminal_share * price at expiry - strike`; a put on minus that.

    The average is `accrued` plus the weighted open fixings; a geometric one is the exponential of the same in logs.
    Methods are pure functions of a problem, and a Greek is the slope between two of them.
    """

    sign: float
    payoff: Payoff
    written_payoff: Payoff  # differs once the price at expiry is known, and has become a constant
    strike: float
    geometric: bool
    american: bool
    expiry: float
    payment: float
    times: Floats  # the open fixings, from today on; empty if the average is continuous
    weights: Floats
    window: tuple[float, float] | None  # the open part of a continuous average
    accrued: tuple[float, ...]  # one entry, but one per asset for a relative option
    accrued_weight: float
    underlyings: tuple[Underlying, ...]
    rate: TermStructure
    model: Model
    correlation: Floats | None = None
    strip: Strip | None = None
    # A relative option whose initial prices are yet to be set: each asset is 1 until this time.
    origin: float | None = None
    listed: bool = False  # the request had a list of underlyings, so Greeks are lists

    @property
    def average_share(self) -> float:
        return {"average_strike": -1.0, "vanilla": 0.0}.get(self.payoff, 1.0)

    @property
    def terminal_share(self) -> float:
        return 1.0 if self.payoff in ("average_strike", "vanilla") else 0.0

    @property
    def discount(self) -> float:
        return math.exp(-self.rate.at(self.payment)) if self.payment >= 0 else 0.0

    @property
    def level(self) -> float:
        """The size of the underlying's price, against which errors are measured."""
        if len(self.underlyings) == 1 and self.origin is None:
            return abs(self.underlyings[0].share * self.underlyings[0].spot) or 1.0
        sizes = [abs(u.share * (u.spot if self.origin is None else 1.0)) for u in self.underlyings]
        return (max(sizes[index] for index in self.used) if self.strip else sum(sizes)) or 1.0

    @property
    def used(self) -> list[int]:
        """The underlyings that the payoff depends on."""
        return [0] if len(self.underlyings) == 1 else self._used

    @cached_property
    def _used(self) -> list[int]:
        if self.strip is None:
            return [index for index, underlying in enumerate(self.underlyings) if underlying.share] or [0]
        fixings = self.discretised(1).strip or self.strip
        read = {*fixings.at_fixings.tolist(), *([fixings.at_expiry] if self.terminal_share or self.american else [])}
        return sorted(read) or [fixings.at_expiry]

    @property
    def single(self) -> bool:
        """Whether the payoff rests on one price process, whose returns are independent under Black-Scholes."""
        return len(self.underlyings) == 1 or len(self._used) == 1

    def forwards(self, index: int, times: Floats) -> Floats:
        """The expected price of one underlying; its expected return, if its initial price is yet to be set."""
        underlying = self.underlyings[index]
        dividends = underlying.dividend_yield
        if dividends is None:
            growth = np.zeros_like(times)
        elif self.origin is None and dividends.flat and self.rate.flat:
            growth = times * (self.rate.quotes[0] - dividends.quotes[0])
        else:
            growth = self._since_origin(self.rate, times, 1) - self._since_origin(dividends, times, 1)
        return np.exp(growth) * (underlying.spot if self.origin is None else 1.0)

    def variances(self, index: int, times: Floats) -> Floats:
        """The total variance of one underlying at ascending times."""
        volatility = self.underlyings[index].volatility
        variances = self._since_origin(volatility, times, 2)
        return variances if volatility.flat else np.maximum.accumulate(variances)

    def _since_origin(self, curve: TermStructure, times: Floats, power: int) -> Floats:
        accrual = curve.accrual(times, power)
        return np.where(times > self.origin, accrual - curve.at(self.origin, power), 0.0) if self.origin else accrual

    def discretised(
        self, count: int, refinement: int = 1, *, at_pillars: bool = True, like: "Problem | None" = None
    ) -> "Problem":
        """Replace a continuous average by about `count * refinement` fixings at the midpoints of equal cells.

        Cells end where a curve bends or a future rolls, so the error is a series in their width. A bumped problem
        takes as many cells as the one that it is `like`.
        """
        if self.window is None:
            return self
        start, end = self.window
        edges = self._breaks(at_pillars=at_pillars)
        lengths = np.diff(like._breaks(at_pillars=at_pillars) if like else edges)
        counts = steps_over(lengths, count) * refinement
        cells = [np.linspace(*piece, number + 1) for piece, number in zip(pairwise(edges), counts, strict=True)]
        left, right = np.concatenate([c[:-1] for c in cells]), np.concatenate([c[1:] for c in cells])
        times = (left + right) / 2
        weights = (right - left) * ((1 - self.accrued_weight) / (end - start))
        strip = self.strip and replace(self.strip, at_fixings=self.strip.order[self.strip.rolls.searchsorted(times)])
        return replace(self, times=times, weights=weights, window=None, strip=strip)

    def _breaks(self, *, at_pillars: bool) -> list[float]:
        start, end = self.window or (0.0, 0.0)
        breaks = {*(self.strip.rolls.tolist() if self.strip else ()), *(self.pillars() if at_pillars else ())}
        return [start, *sorted(time for time in breaks if start + 1e-9 < time < end - 1e-9), end]

    def curves(self) -> list[TermStructure]:
        return [self.rate, *(c for u in self.underlyings for c in (u.volatility, u.dividend_yield) if c)]

    def pillars(self) -> set[float]:
        """Every time at which a curve bends."""
        return {pillar for curve in self.curves() for pillar in curve.pillars}

    def with_underlying(self, index: int, underlying: Underlying) -> "Problem":
        return replace(self, underlyings=(*self.underlyings[:index], underlying, *self.underlyings[index + 1 :]))

    def gaussian_proxy(self) -> "Problem":
        """A Black-Scholes problem of about the same variance, to size grids and aim samples by."""
        if self.model.gaussian:
            return self
        variance = self.model.rough_variance(self, max(self.expiry, 1e-9))
        flat = replace(self.underlyings[0], volatility=TermStructure((math.sqrt(max(variance, 0.0)),)))
        return replace(self.with_underlying(0, flat), model=BlackScholes())
