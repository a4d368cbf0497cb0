"""How a Gaussian model reads a smile: each fixing takes the volatility at the strike that remains."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats, increments
from asian_pricer.model.problem.problem import Problem
from asian_pricer.model.smile.quotes import curve_at, curve_through, without_falls

# In its last hour a fixing comes to count as known, at its forward. Else the strike would jump as it fixes.
ALL_BUT_FIXED = 1 / (365 * 24)
_SKEW_STEP = 1e-8  # of the price level


class SmileLookup(NamedTuple):
    """The volatilities that are read for trades that differ in their strike alone."""

    strikes: Floats | None  # that remain. With no fixed strike, each smile is read at its forward
    quoted: dict[int, Floats]  # by underlying that has smiles: the volatility, by trade and smile

    @classmethod
    def of(cls, problem: Problem, strikes: Floats) -> "SmileLookup":
        """Read each underlying's smiles for each of these strikes."""
        remaining, quoted = _remaining_strikes(problem, strikes), {}
        for index in problem.used:
            if smiles := problem.underlyings[index].smiles:
                where = (
                    problem.smile_forwards(index)[:, None] + 0 * strikes
                    if remaining is None
                    else [remaining] * len(smiles)
                )
                quoted[index] = np.array(
                    [smile.at(read_strikes) for smile, read_strikes in zip(smiles, where, strict=True)]
                ).T
        return cls(remaining, quoted)


def read_smiles_at_strike(problem: Problem) -> Problem:
    """Return the problem with the volatilities that its smiles give at its strike."""
    if not problem.reads_smile:
        return problem
    underlyings, step = list(problem.underlyings), _SKEW_STEP * problem.level
    for index, values in SmileLookup.of(problem, problem.strike + np.array([0.0, -step, step])).quoted.items():
        smiles, volatility = underlyings[index].smiles, underlyings[index].volatility
        _, below, above = without_falls(smiles, values)
        skew = (above - below) / (2 * step)  # exactly on a quoted strike, the mean of the two sides
        underlyings[index] = replace(
            underlyings[index],
            volatility=curve_through(smiles, values[0], volatility),
            skew=tuple(skew.tolist()) if problem.pays == "digital" and skew.any() else (),
        )
    return replace(problem, underlyings=tuple(underlyings))


def move_along_skew(problem: Problem, strike_change: float) -> Problem:
    """Give a digital's problem the volatilities of a nearby strike, on the tangent of each smile.

    The smiles themselves have a kink at every quoted strike, which a difference must not straddle.
    """
    if not problem.reads_smile:
        return problem
    underlyings = []
    for underlying in problem.underlyings:
        quotes = np.add(underlying.volatility.quotes, strike_change * np.array(underlying.skew or 0.0))
        volatility = replace(underlying.volatility, quotes=tuple(quotes.tolist()))
        underlyings.append(replace(underlying, volatility=volatility, smiles=(), skew=()))
    return replace(problem, underlyings=tuple(underlyings))


def skew_reach(problem: Problem) -> float:
    """Return the change of strike over which the skew would double or remove some period's variance."""
    reach = math.inf
    for underlying in (underlying for underlying in problem.underlyings if underlying.skew):
        quotes, years = np.array(underlying.volatility.quotes), np.array(underlying.volatility.pillars or 1.0)
        variances, slopes = increments(quotes**2 * years), np.abs(increments(2 * quotes * underlying.skew * years))
        moving = (slopes > 0) & (variances > 1e-9 * variances.max())
        reach = min(reach, (variances[moving] / slopes[moving]).min(initial=math.inf))
    return reach


def read_smiles_at_forward(problem: Problem) -> Problem:
    """Return the problem with no smiles, but with each one's volatility at its forward."""
    underlyings = list(problem.underlyings)
    for index, underlying in enumerate(underlyings):
        if underlying.smiles:
            volatility = curve_at(underlying.smiles, problem.smile_forwards(index).tolist(), underlying.volatility)
            underlyings[index] = replace(underlying, volatility=volatility, smiles=(), skew=())
    return replace(problem, underlyings=tuple(underlyings))


def _remaining_strikes(problem: Problem, strikes: Floats) -> Floats | None:
    """Return the mean of the open fixings at which the option starts to pay."""
    if (parts := known_and_open_parts(problem)) is None:
        return None
    (accrued, open_weight), underlying = parts, problem.underlyings[problem.used[0]]
    unit = 1.0 if problem.origin is None else underlying.spot
    if not problem.geometric:
        return (strikes - accrued) / (open_weight * underlying.share) * unit
    outer, inner = (underlying.share, 1.0) if problem.payoff == "relative" else (1.0, underlying.share)
    logs = (np.log(np.maximum(strikes / outer, 1e-300)) - accrued) / open_weight
    remaining: Floats = np.exp(np.minimum(logs, 300.0)) / inner * unit
    return remaining


def known_and_open_parts(problem: Problem) -> tuple[float, float] | None:
    """Return what the known fixings add to the average, and the weight of the others; or None with no fixed strike."""
    index = problem.used[0]
    share = problem.underlyings[index].share
    if (
        not (problem.single or problem.roll_schedule)
        or problem.payoff == "average_strike"
        or problem.origin
        or not share
    ):
        return None
    if problem.payoff == "vanilla":
        return 0.0, 1.0
    accrued = problem.accrued[index if problem.payoff == "relative" else 0]
    open_weight = 1 - problem.accrued_weight if problem.window else float(problem.weights.sum())
    inner = 1.0 if problem.geometric and problem.payoff == "relative" else share
    if len(times := problem.times) and times[0] < ALL_BUT_FIXED:
        last = max(times[problem.weights > 0].max(initial=0.0), 1e-300)
        for run in problem.runs():
            known = run.weights * (1 - np.minimum(run.times / min(ALL_BUT_FIXED, last), 1.0) ** 2)
            levels = inner * problem.forwards(run.underlying, run.times)
            accrued += float(known @ (np.log(levels) if problem.geometric else levels))
            open_weight -= float(known.sum())
    return (accrued, open_weight) if open_weight >= 1e-12 else None
