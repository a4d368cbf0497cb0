"""Fits the slices of a local volatility to the quotes, one expiry at a time, by least squares."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.model.smile.dupire import CallPrices, DupireStep, payoffs
from asian_pricer.model.smile.slices import Slice, clock
from asian_pricer.model.smile.strike_grid import StrikeGrid, cubics
from asian_pricer.model.smile.vanillas import implied_deviations, time_values

MOST_KNOTS = 24
_CELLS = 128
_SMOOTHING = 1e-3  # a unit of second difference in the log volatility costs as much as this error in a quote
_ANCHOR = 1e-4  # and so does a unit from the first guess, which keeps the fit finite where quotes hold an arbitrage
_FLOOR = 0.04  # of a local volatility, as a share of the quoted one
LEAST_VEGA = 1e-5  # a quote further out has no price to speak of


class Quotes(NamedTuple):
    """The quotes of one expiry. Strikes are over the forward."""

    years: float
    strikes: tuple[float, ...]
    values: tuple[float, ...]
    loading: float = 1.0  # over the forward, at that expiry


@dataclass(frozen=True, eq=False)
class FittedSlice:
    slice: Slice
    errors: Floats  # in volatility, by quote; NaN for one that is too far out to be fitted
    calls: CallPrices
    width: float  # the largest deviation of ln x that the quotes so far show


@lru_cache(maxsize=4096)  # a book's trades share every slice, and a bump shares those before it
def fit_next_slice(before: FittedSlice | None, quotes: Quotes, reversion: float) -> FittedSlice:
    start, end = before.slice.years if before else 0.0, quotes.years
    if end <= start:
        raise OutOfReachError("run to the same time as another contract's; give each its own option_expiry")
    pull, target = math.exp(-reversion * (end - start)), _Target.of(quotes)
    width = max(float(target.deviations.max()), before.width * pull if before else 0.0)
    reach, central = 7 * width + width**2 / 2, float(np.interp(1.0, target.strikes, target.deviations))
    lowest, highest = min(math.log(target.strikes[0]), 0) - reach, max(math.log(target.strikes[-1]), 0) + reach
    grid = StrikeGrid.of(max(lowest, -25), min(central, 1.0), min(highest, 25), _CELLS)
    picked = np.linspace(0, len(target.strikes) - 1, min(len(target.strikes), MOST_KNOTS)).round().astype(int)
    knots, implied = target.strikes[picked], target.deviations[picked]
    indices = np.concatenate([knots, grid.points.ravel()])
    earlier = pull * before.calls.at(1 + (indices - 1) / pull) if before else payoffs(indices)
    so_far = implied_deviations(knots, earlier[: len(knots)] - payoffs(knots), implied) if before else 0.0
    even = implied * math.sqrt(1 - start / end)
    guess = np.sqrt(np.maximum(implied**2 - so_far**2, even**2 / 4))
    step = DupireStep(grid, earlier[len(knots) :].reshape(grid.points.shape), knots)
    deviations = _least_squares(step, grid, target, guess, _FLOOR * even)
    calls = CallPrices(grid.nodes, step.calls(deviations, False)[0])
    values = (calls.at(target.strikes) - payoffs(target.strikes)) * quotes.loading
    wanted, errors = np.array(quotes.values)[target.kept] * math.sqrt(end), np.full(len(quotes.strikes), np.nan)
    errors[target.kept] = implied_deviations(np.array(quotes.strikes)[target.kept], values, wanted) - wanted
    volatilities = deviations / math.sqrt(clock(reversion, start, end, end))
    return FittedSlice(
        Slice(end, tuple(knots.tolist()), tuple(volatilities.tolist())), errors / math.sqrt(end), calls, width
    )


class _Target(NamedTuple):
    """The quotes that can be fitted, as options on x."""

    kept: Ints
    strikes: Floats
    time_values: Floats
    vegas: Floats  # in the quoted volatility
    deviations: Floats

    @classmethod
    def of(cls, quotes: Quotes) -> "_Target":
        """Return the quotes of one expiry as the prices and the weights that a fit aims at."""
        root_years, loading = math.sqrt(quotes.years), quotes.loading
        strikes, deviations = np.array(quotes.strikes), np.multiply(quotes.values, root_years)
        values, vegas = time_values(strikes, deviations)
        relative_strikes = 1 + (strikes - 1) / loading
        kept = np.flatnonzero((vegas > LEAST_VEGA) & (values < 0.99 * loading * np.minimum(relative_strikes, 1.0)))
        if not len(kept):
            raise OutOfReachError(
                "are all too far from the forward to be fitted; add some nearer, or lower mean_reversion"
            )
        relative_strikes, values, deviations = relative_strikes[kept], values[kept] / loading, deviations[kept]
        if loading != 1:
            deviations = implied_deviations(relative_strikes, values, deviations / loading)
        return cls(kept, relative_strikes, values, vegas[kept] * root_years / loading, deviations)


class OutOfReachError(ValueError):
    """An expiry cannot be fitted. The message follows "its quotes"."""


def _least_squares(step: DupireStep, grid: StrikeGrid, target: _Target, guess: Floats, floor: Floats) -> Floats:
    """Return the deviation at each knot. The unknowns are the logs of their excess over the floor."""
    first, eye, (indices, weights) = np.log(guess - floor), np.eye(len(guess)), cubics(grid.nodes, target.strikes)
    readout = np.zeros((len(indices), len(grid.nodes)))  # from calls at the nodes to errors in volatility
    np.put_along_axis(readout, indices, weights / target.vegas[:, None], axis=1)
    bends = _SMOOTHING * (eye[2:] - 2 * eye[1:-1] + eye[:-2])
    wanted, anchors = (target.time_values + payoffs(target.strikes)) / target.vegas, _ANCHOR * eye

    def residuals(logs: Floats) -> Floats:
        trial_values = floor + np.exp(np.minimum(logs, first + 6))
        return np.concatenate(
            [
                readout @ step.calls(trial_values, False)[0] - wanted,
                bends @ np.log(trial_values),
                anchors @ (logs - first),
            ]
        )

    def jacobian(logs: Floats) -> Floats:
        excess = np.exp(np.minimum(logs, first + 6))
        fitted_values = floor + excess
        return np.concatenate(
            [readout @ step.calls(fitted_values, True)[1] * excess, bends * (excess / fitted_values), anchors]
        )

    solution = leastsq(
        residuals, first, (), jacobian, True, ftol=1e-9, xtol=1e-7, maxfev=80, factor=1.0, diag=eye.diagonal()
    )
    deviations: Floats = floor + np.exp(np.minimum(solution[0], first + 6))
    return deviations
