"""The same problem with one thing changed: the definition of each Greek."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.curve import TermStructure
from asian_pricer.model.problem import Problem, RollSchedule, Underlying


def bump_spot(problem: Problem, index: int, change: float) -> Problem:
    underlyings = list(problem.underlyings)
    for other in problem.buckets.get(index, ()):
        underlyings[other] = replace(
            underlyings[other], spot=underlyings[other].spot * (1 + change / underlyings[index].spot)
        )
    underlyings[index] = replace(underlyings[index], spot=underlyings[index].spot + change)
    return replace(problem, underlyings=tuple(underlyings))


def bump_volatility(problem: Problem, index: int, shift: float) -> Problem:
    for contract in (index, *problem.buckets.get(index, ())):
        problem = problem.model.bump_volatility(problem, contract, shift)
    return problem


def bump_rate(problem: Problem, shift: float) -> Problem:
    return _shift_yields(replace(problem, rate=problem.rate.shift_by(shift)), shift, of_quoted_forwards=True)


def bump_yields(problem: Problem, shift: float) -> Problem:
    return _shift_yields(problem, shift, of_quoted_forwards=False)


def _shift_yields(problem: Problem, shift: float, *, of_quoted_forwards: bool) -> Problem:
    shifted = (
        replace(u, dividend_yield=u.dividend_yield.shift_by(shift))
        if u.dividend_yield and u.holds_forwards == of_quoted_forwards
        else u
        for u in problem.underlyings
    )
    return replace(problem, underlyings=tuple(shifted))


def next_event(problem: Problem) -> float:
    """Return how far time can pass before the problem changes its form: until anything that comes nearer reaches today,
    or reaches a curve's point that stays a tenor.
    """
    points = [
        (time, dated) for curve in problem.curves() for time, dated in zip(curve.pillars, curve.dated, strict=True)
    ]
    points += problem.model.points(problem)
    moving = np.concatenate(
        [
            [problem.expiry, problem.payment, problem.origin or 0.0, *(problem.window or ())],
            [time for time, dated in points if dated],
            problem.times,
            [ex_date for underlying in problem.underlyings for ex_date, _ in underlying.dividends],
            *(roll_schedule.rolls for roll_schedule in problem.roll_schedules),
        ]
    )
    moving, standing = moving[moving > 0], np.unique([0.0, *(time for time, dated in points if time > 0 and not dated)])
    # What is on a point already, to rounding, has passed it.
    gaps = moving - standing[(standing.searchsorted(moving - 1e-11) - 1).clip(0)]
    return float(gaps.min(initial=math.inf))


def advance_time(problem: Problem, years: float) -> Problem:
    """Let time pass, up to the next event, with the market held: what fixes meanwhile fixes at the spot."""
    fixed, window = problem.times <= 0, problem.window
    weights = problem.weights[fixed]
    components = [
        (s.at_fixings[fixed], weights if s.weights is None else s.weights[fixed]) for s in problem.roll_schedules
    ]
    if window is not None:
        start, end = window
        weights = np.array([(1 - problem.accrued_weight) * max(years - start, 0.0) / (end - start)])
        components = [(roll_schedule.front(np.array([1e-9])), weights) for roll_schedule in problem.roll_schedules]
        window = (max(start - years, 0.0), end - years)
    accrued = np.add(problem.accrued, _readings(problem, weights, components))
    if todays := todays_fixing(problem):
        problem = _with_monitored_fixing(problem, todays)
    roll_schedules = tuple(
        RollSchedule(
            s.at_fixings[~fixed],
            s.at_expiry,
            s.rolls - years,
            s.order,
            None if s.weights is None else s.weights[~fixed],
        )
        for s in problem.roll_schedules
    )
    underlyings = tuple(_age_underlying(underlying, problem.rate, years) for underlying in problem.underlyings)
    return replace(
        problem,
        model=problem.model.advance_time(years),
        expiry=max(problem.expiry - years, 0.0) if problem.expiry > 0 else 0.0,
        payment=problem.payment - years if problem.payment > 0 else problem.payment,
        times=problem.times[~fixed] - years,
        weights=problem.weights[~fixed],
        window=window,
        accrued=tuple(accrued.tolist()),
        accrued_weight=problem.accrued_weight + float(weights.sum()),
        underlyings=underlyings,
        rate=problem.rate.advance_time(years),
        roll_schedules=roll_schedules,
        origin=problem.origin and problem.origin - years,
    )


def _age_underlying(underlying: Underlying, rate: TermStructure, years: float) -> Underlying:
    """Return a spot or a contract after time has passed, with its quotes held."""
    volatility = underlying.volatility.advance_time(years)
    smiles = tuple(smile.advance_time(years) for smile in underlying.smiles)
    if underlying.volatility_drift:
        growth = 1 + underlying.volatility_drift * years
        volatility = replace(volatility, quotes=tuple(quote * growth for quote in volatility.quotes))
        smiles = tuple(replace(smile, values=tuple(value * growth for value in smile.values)) for smile in smiles)
    carry = underlying.dividend_yield and underlying.dividend_yield.advance_time(years)
    if carry and underlying.forward_drifts and underlying.dividend_yield:
        before, after = np.array(underlying.dividend_yield.pillars), np.array(carry.pillars)
        log_forwards = rate.accrual(before) - before * carry.quotes + years * np.array(underlying.forward_drifts)
        yields = (rate.advance_time(years).accrual(after) - log_forwards) / after
        carry = replace(carry, quotes=tuple(yields.tolist()))
    dividends = tuple((ex_date - years, amount) for ex_date, amount in underlying.dividends)
    return replace(underlying, volatility=volatility, dividend_yield=carry, smiles=smiles, dividends=dividends)


class TodaysFixing(NamedTuple):
    """The level that a barrier or a lookback sees today, if today's fixing comes in at today's prices."""

    level: float
    average: float


def todays_fixing(problem: Problem) -> TodaysFixing | None:
    """Return None unless the option has a barrier or a lookback, and a fixing today whose price is not yet given."""
    if not (problem.barrier or problem.lookback) or not (weights := problem.weights[problem.times <= 0]).any():
        return None
    weight, one = float(weights.sum()), np.ones(1)
    reading = float(
        _readings(problem, one, [(roll_schedule.at_fixings[:1], one) for roll_schedule in problem.roll_schedules])[0]
    )
    mean = (problem.accrued[0] + weight * reading) / (problem.accrued_weight + weight)
    return TodaysFixing(math.exp(reading), math.exp(mean)) if problem.geometric else TodaysFixing(reading, mean)


def hold_todays_outcome(problem: Problem) -> Problem:
    """Settle whether today's open fixing touches the barrier, and whether it is a new extreme, at today's prices.

    The price jumps or has a kink where either answer changes. Delta and gamma are its slopes on this side of those
    levels, so their bumps must not ask again.
    """
    if not (todays := todays_fixing(problem)):
        return problem
    watched, lookback = _with_monitored_fixing(problem, todays), problem.lookback
    if lookback and lookback.so_far is not None:
        is_extreme = lookback.side * (todays.level - lookback.so_far) >= 0
        lookback = lookback._replace(so_far=None) if is_extreme else lookback._replace(watches_today=False)
    barrier = watched.barrier and watched.barrier._replace(watches_today=False)
    return replace(problem, barrier=barrier, lookback=lookback)


def _with_monitored_fixing(problem: Problem, todays: TodaysFixing) -> Problem:
    barrier, lookback = problem.barrier, problem.lookback
    if barrier and barrier.watches_today and barrier.is_touched(todays.average if barrier.on_average else todays.level):
        barrier = barrier._replace(hit=True)
    if lookback and lookback.watches_today:
        lookback = lookback.after(np.array([todays.level]))
    return replace(problem, barrier=barrier, lookback=lookback)


def _readings(problem: Problem, weights: Floats, components: list[tuple[Ints, Floats]]) -> Floats:
    """Return what fixings with these weights add to `accrued` if they fix at today's prices.

    Each component has its own too.
    """
    if not weights.any():
        return np.zeros(1)
    spots = np.array([underlying.spot if problem.origin is None else 1.0 for underlying in problem.underlyings])
    values = np.array([underlying.share for underlying in problem.underlyings]) * spots
    if problem.conversion and problem.conversion.daily:
        values *= spots[problem.conversion.rate]
    if problem.payoff == "relative":
        readings: Floats = weights.sum() * (np.log(spots) if problem.geometric else values)
        return readings
    components = components or [(np.full(len(weights), index), weights) for index in problem.used]
    if problem.geometric:
        return np.array([weights @ np.log(sum(values[reads] for reads, _ in components))])
    return np.array([sum(leg_weights @ values[reads] for reads, leg_weights in components)])
