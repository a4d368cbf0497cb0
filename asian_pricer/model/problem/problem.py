"""The resolved problem: all that a method needs, with dates, calendars and history worked out."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import exprel

from asian_pricer.core.arrays import Floats, Ints, increments, steps_over
from asian_pricer.core.cached import cached
from asian_pricer.core.curve import TermStructure
from asian_pricer.model.dynamics import BlackScholes, Model
from asian_pricer.model.problem.average_volatility import AverageVolatility
from asian_pricer.model.problem.payoff_names import Payoff
from asian_pricer.model.smile.quotes import Smile


@dataclass(slots=True)  # none of these is ever changed; but a book builds many, and frozen fields are slow to set
class Underlying:
    """An asset or a futures contract."""

    spot: float
    volatility: TermStructure
    dividend_yield: TermStructure | None  # None for a future, which has no drift
    share: float = 1.0  # its weight in the basket; for a relative option, over its initial price
    label: tuple[str, ...] = ()  # in a named market: its name, and a future's month
    smiles: tuple[Smile, ...] = ()  # if it has any, `volatility` is read from them
    dividends: tuple[tuple[float, float], ...] = ()  # in cash: the time and the amount of each
    skew: tuple[float, ...] = ()  # for a digital: the slope of each of `volatility`'s quotes in the option's strike
    # A quote may differ from `spot` or `volatility`, as a whole month's does. Greeks are to the quote.
    price_slope: float = 1.0  # of `spot` in its quote
    volatility_slope: float = 1.0
    average_volatility: AverageVolatility | None = None  # if that is what was quoted
    holds_forwards: bool = False  # its yield only stands for quoted forwards, which a change of rate leaves alone
    # What is derived from quotes that are held drifts as time passes. These are the slopes of its logs, a year.
    forward_drifts: tuple[float, ...] = ()  # by point of that yield
    volatility_drift: float = 0.0

    @property
    def has_steady_volatility(self) -> bool:
        """Return whether one number is its volatility at every time, and stays so as time passes."""
        return self.volatility.flat and not self.volatility_drift


@dataclass(slots=True)
class RollSchedule:
    """Which underlying one component of the average reads at each time. A spot's never rolls."""

    at_fixings: Ints
    at_expiry: int
    rolls: Floats  # the contracts' expiries, ascending
    order: Ints  # the contract that has each of those expiries
    weights: Floats | None = None  # where the components of a spread fix on different days

    def front(self, times: Floats) -> Ints:
        """Return the contract that is at the front at each time."""
        return self.order[self.rolls.searchsorted(times)]


class BarrierTerms(NamedTuple):
    side: float  # 1 if it is above
    level: float
    knocks_in: bool
    on_average: bool
    hit: bool = False
    watches_today: bool = True  # False once `hit` holds the outcome of today's open fixing

    def is_touched(self, levels: Floats | float) -> bool:
        """Return whether the barrier is touched, allowing for rounding, since an average that is on it may not be so in
        binary.
        """
        return bool(np.any(self.side * (levels - self.level) >= -1e-13 * abs(self.level)))


class Lookback(NamedTuple):
    side: float  # 1 for the highest fixing
    so_far: float | None
    watches_today: bool = True  # False once today's open fixing is known not to be the extreme

    def after(self, levels: Floats) -> "Lookback":
        """Return the lookback once these levels have been seen."""
        seen = levels if self.so_far is None else np.append(levels, self.so_far)
        return Lookback(self.side, self.side * float((self.side * seen).max()) if len(seen) else None)


class ConversionTerms(NamedTuple):
    rate: int  # the underlying that is the exchange rate
    daily: bool  # else it is a quanto, whose fixed rate is in the shares


class Run(NamedTuple):
    """The fixings that read one underlying."""

    underlying: int
    times: Floats
    weights: Floats


@dataclass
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
    roll_schedules: tuple[RollSchedule, ...] = ()  # empty where every underlying is read at every fixing
    gearing: float = 1.0  # of the average alone; where the payoff reads nothing else, the shares hold it
    # A relative option whose initial prices are yet to be set: each asset is 1 until this time.
    origin: float | None = None
    listed: bool = False  # the request had a list of underlyings, so Greeks are lists
    pays: Literal["excess", "digital", "base"] = "excess"  # of the average over the strike; or 1; or 1/K - 1/A
    barrier: BarrierTerms | None = None
    lookback: Lookback | None = None
    # Dividends, conversion and the base currency's measure are worked into plain inputs by adjustments.py.
    # Methods see only the result. Greeks bump the problem as it was `written`, and adjust that again.
    conversion: ConversionTerms | None = None
    written: "Problem | None" = None
    margined: bool = False  # daily and in cash, so that its value is not discounted
    linear: bool = False  # a swap or a future, which has no volatility. Its tasks and components have the sign 0

    @property
    def average_share(self) -> float:
        """Return the weight of the average in the payoff."""
        return -self.gearing if self.payoff == "average_strike" else float(self.payoff != "vanilla")

    @property
    def terminal_share(self) -> float:
        """Return the weight of the price at expiry in the payoff."""
        return 1.0 if self.payoff in ("average_strike", "vanilla") else 0.0

    @property
    def discount(self) -> float:
        """Return the discount factor to the payment, or 0 once it has been paid."""
        return math.exp(-self.rate.at(self.discounted_years)) if self.payment >= 0 else 0.0

    @property
    def discounted_years(self) -> float:
        return 0.0 if self.margined else self.payment

    @property
    def level(self) -> float:
        """Return the size of the underlying's price, against which errors are measured."""
        if len(self.underlyings) == 1 and self.origin is None:
            return abs(self.underlyings[0].share * self.underlyings[0].spot) or 1.0
        sizes = {
            i: abs(u.share * (u.spot if self.origin is None else 1.0)) for i in self.used for u in [self.underlyings[i]]
        }
        if not self.roll_schedules:
            return sum(sizes.values()) or 1.0
        return sum(max(sizes[index] for index in read) for read in self._read_by_component) or 1.0

    @property
    def roll_schedule(self) -> RollSchedule | None:
        """Return the one curve, if that is all that the trade reads."""
        return self.roll_schedules[0] if len(self.roll_schedules) == 1 else None

    @property
    def used(self) -> list[int]:
        """Return the underlyings that the payoff depends on."""
        return [0] if len(self.underlyings) == 1 else self._used

    @cached
    def _used(self) -> list[int]:
        """Return the underlyings that the payoff reads."""
        if not self.roll_schedules:
            return [index for index, underlying in enumerate(self.underlyings) if underlying.share] or [0]
        return [index for read in self._read_by_component for index in read]

    @cached
    def _read_by_component(self) -> list[list[int]]:
        at_expiry = bool(self.terminal_share or self.american)
        return [
            sorted({*roll_schedule.at_fixings.tolist(), *([roll_schedule.at_expiry] if at_expiry else [])})
            or [roll_schedule.at_expiry]
            for roll_schedule in self.discretise(1).roll_schedules
        ]

    @cached
    def buckets(self) -> dict[int, list[int]]:
        """Return the underlyings that have a delta and a vega, each with the others that its bumps move too."""
        if self.written:
            return self.written.buckets
        return self.model.buckets(self) | ({self.conversion.rate: []} if self.conversion else {})

    @property
    def is_fixed(self) -> bool:
        """Return whether every price that the payoff reads is known, so that no move of the market changes it."""
        is_open = self.window or self.terminal_share or self.weights.any() or (self.times > 0).any()
        return self.payment < 0 or not is_open

    @property
    def average(self) -> str:
        """Name the kind of average, as a request does."""
        if self.lookback:
            return "maximum" if self.lookback.side > 0 else "minimum"
        return "geometric" if self.geometric else "arithmetic"

    @property
    def first_reading(self) -> float:
        """Return the time of the first price that is still to come."""
        return self.window[0] if self.window else float(self.times[self.times > 0].min(initial=self.expiry))

    @property
    def last_reading(self) -> float:
        """Return the last time at which the payoff reads a price."""
        if self.terminal_share or self.american:
            return self.expiry
        return self.window[1] if self.window else float(self.times.max(initial=0.0))

    def runs(self) -> list[Run]:
        """Return the open fixings of a discrete problem, component by component and in order of time."""
        if not self.roll_schedules:
            return [Run(index, self.times, self.weights) for index in self.used]
        runs = []
        for roll_schedule in self.roll_schedules:
            weights, reads, first = (
                self.weights if roll_schedule.weights is None else roll_schedule.weights,
                roll_schedule.at_fixings.tolist(),
                0,
            )
            for index, count in Counter(reads).items():  # a contract that is left is never read again
                runs.append(Run(index, self.times[first : first + count], weights[first : first + count]))
                first += count
        return runs

    @property
    def at_expiry(self) -> list[int]:
        """Return the underlyings whose prices make the level at expiry."""
        return [roll_schedule.at_expiry for roll_schedule in self.roll_schedules] or self.used

    def level_of(self, indices: Iterable[int]) -> float:
        """Return today's value of these underlyings' shares."""
        return sum(u.share * (u.spot if self.origin is None else 1.0) for i in indices for u in [self.underlyings[i]])

    def term_count(self, if_continuous: int) -> int:
        """Return how many prices the average adds up."""
        return (len(self.times) or if_continuous) * (len(self.roll_schedules) or len(self.used))

    @property
    def single(self) -> bool:
        """Return whether the payoff depends on one price process, whose returns are independent under Black-Scholes."""
        return len(self.underlyings) == 1 or len(self._used) == 1

    def forwards(self, index: int, times: Floats) -> Floats:
        """Return the expected price of one underlying; its expected return, if its initial price is yet to be set."""
        return np.exp(self.log_growth(index, times)) * (self.underlyings[index].spot if self.origin is None else 1.0)

    @property
    def reads_smile(self) -> bool:
        return self.model.gaussian and self.payment >= 0 and any(self.underlyings[i].smiles for i in self.used)

    def smile_forwards(self, index: int) -> Floats:
        """Return the forward at the expiry of each of an underlying's smiles."""
        underlying, times = self.underlyings[index], np.array([smile.years for smile in self.underlyings[index].smiles])
        if underlying.dividend_yield is None:
            return np.full(len(times), underlying.spot)
        return underlying.spot * np.exp(self.rate.accrual(times) - underlying.dividend_yield.accrual(times))

    def log_growth(self, index: int, times: Floats) -> Floats:
        """Return the log of an underlying's forward over its spot, at each time."""
        dividends = self.underlyings[index].dividend_yield
        if dividends is None:
            return np.zeros_like(times)
        if self.origin is None and dividends.flat and self.rate.flat:
            return times * (self.rate.quotes[0] - dividends.quotes[0])
        return self._since_origin(self.rate, times, 1) - self._since_origin(dividends, times, 1)

    def variances(self, index: int, times: Floats) -> Floats:
        """Return the total variance of one underlying at ascending times."""
        volatility = self.underlyings[index].volatility
        variances = self._since_origin(volatility, times, 2)
        return variances if volatility.flat else np.maximum.accumulate(variances)

    @property
    def reverts_unequally(self) -> bool:
        return len(self.roll_schedules) > 1 and len({self.underlyings[i].volatility.reversion for i in self.used}) > 1

    def overlaps(self, knots: Floats) -> Floats:
        """Return, by two used underlyings and stretch up to each knot, the share of their correlation that their
        returns keep.

        It is below 1 where their volatilities grow at different rates.
        """
        if not self.reverts_unequally:
            return np.ones((1, 1, len(knots)))
        growths = np.outer([self.underlyings[i].volatility.reversion for i in self.used], increments(knots))
        reversion_factors = np.sqrt(exprel(2 * growths))
        overlaps: Floats = exprel(growths[:, None] + growths) / (reversion_factors[:, None] * reversion_factors)
        return overlaps

    def _since_origin(self, curve: TermStructure, times: Floats, power: int) -> Floats:
        """Return a curve's accrual up to each time, from when a relative option's initial prices are set."""
        accrual = curve.accrual(times, power)
        return np.where(times > self.origin, accrual - curve.at(self.origin, power), 0.0) if self.origin else accrual

    def discretise(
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
        roll_schedules = tuple(
            replace(roll_schedule, at_fixings=roll_schedule.front(times)) for roll_schedule in self.roll_schedules
        )
        return replace(self, times=times, weights=weights, window=None, roll_schedules=roll_schedules)

    def _breaks(self, *, at_pillars: bool) -> list[float]:
        """Return the ends of a continuous average's window, and the rolls between. `at_pillars` adds the curves'
        pillars.
        """
        start, end = self.window or (0.0, 0.0)
        breaks = {
            *(roll for roll_schedule in self.roll_schedules for roll in roll_schedule.rolls.tolist()),
            *(self.pillars() if at_pillars else ()),
        }
        return [start, *sorted(time for time in breaks if start + 1e-9 < time < end - 1e-9), end]

    def curves(self) -> list[TermStructure]:
        """Return every curve of the problem: its rate, volatilities and yields."""
        return [self.rate, *(c for u in self.underlyings for c in (u.volatility, u.dividend_yield) if c)]

    def pillars(self) -> set[float]:
        """Return every time at which a curve bends."""
        return {pillar for curve in self.curves() for pillar in curve.pillars}

    def with_underlying(self, index: int, underlying: Underlying) -> "Problem":
        return replace(self, underlyings=(*self.underlyings[:index], underlying, *self.underlyings[index + 1 :]))

    def gaussian_proxy(self) -> "Problem":
        """Return a Black-Scholes problem of about the same variance, to size grids and aim samples by."""
        if self.model.gaussian:
            return self
        underlyings = list(self.underlyings)
        for index in self.used:
            underlyings[index] = replace(
                underlyings[index], volatility=self.model.proxy_volatility(self, index), smiles=()
            )
        return replace(self, underlyings=tuple(underlyings), model=BlackScholes())
