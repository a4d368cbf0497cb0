"""Fits a model's few parameters to all the quotes, by least squares in volatility, from no guess."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq
from scipy.special import expit, logit

from asian_pricer.core.arrays import Floats
from asian_pricer.core.budget import Budget
from asian_pricer.core.curve import TermStructure
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.model.dynamics import Model
from asian_pricer.model.problem import Problem
from asian_pricer.model.smile.curves import quoted_expiries
from asian_pricer.model.smile.dupire import CallPrices, DupireStep, payoffs
from asian_pricer.model.smile.fourier import FourierRule
from asian_pricer.model.smile.grid import StrikeGrid
from asian_pricer.model.smile.surface import LEAST_VEGA
from asian_pricer.model.smile.vanillas import implied_deviations, time_values

_Pricer = Callable[[Model], Floats]  # the time value of each quote
_STARTS_TRIED = 3
_MOST_REFINEMENTS = 3
_SETTLED = 2e-6  # a finer rule moves no volatility by more


class ModelFit(NamedTuple):
    model: Model
    errors: Floats  # by quote; NaN for one that is too far out to be fitted
    vanilla_error: float  # how far those may be off


class _Quotes:
    def __init__(self, problem: Problem) -> None:
        self.problem, quoted = problem, quoted_expiries(problem)
        years = np.concatenate([np.full(len(expiry.smile.strikes), expiry.smile.years) for expiry in quoted])
        strikes = np.concatenate([np.divide(expiry.smile.strikes, expiry.forward) for expiry in quoted])
        deviations = np.concatenate([expiry.smile.values for expiry in quoted]) * np.sqrt(years)
        vegas = time_values(strikes, deviations)[1]
        self.kept = vegas > LEAST_VEGA
        self.years, self.strikes, self.deviations = years[self.kept], strikes[self.kept], deviations[self.kept]
        self._vegas, self._roots = vegas[self.kept], np.sqrt(self.years)

    def pricer(self, kind: type[Model], refinement: int) -> _Pricer:
        years, firsts = np.unique(self.years, return_index=True)
        strikes, deviations = (np.split(column, firsts[1:]) for column in (self.strikes, self.deviations))
        if kind.diffuses:
            return _price_by_dupire(self.problem, years, strikes, deviations, 128 << refinement)
        rule = FourierRule(years, strikes, deviations, refinement)
        return lambda model: rule.time_values(model.log_moments)

    def errors(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the errors in volatility, and their slopes in the values."""
        implied = implied_deviations(self.strikes, np.nan_to_num(values), self.deviations)
        vegas = np.maximum(time_values(self.strikes, implied)[1], 1e-3 * self._vegas)
        return (implied - self.deviations) / self._roots, 1 / (vegas * self._roots)


def _price_by_dupire(
    problem: Problem, years: Floats, strikes: list[Floats], deviations: list[Floats], cells: int
) -> _Pricer:
    """Price the quotes by Dupire's equation, for a model whose local variance keeps its shape.

    Each expiry is then one step from today.
    """
    steps = []
    for strike, width in zip(strikes, deviations, strict=True):
        grid = StrikeGrid.of(
            -12.0, min(width.mean(), 1.0), min(max(math.log(strike[-1]), 0) + 12 * width.max(), 25), cells
        )
        steps.append((grid, DupireStep(grid, payoffs(grid.points), grid.points.ravel())))
    edges = np.union1d([0.0, *(time for time in problem.pillars() if time < years[-1])], years)

    def price(model: Model) -> Floats:
        flat = replace(problem.underlyings[0], volatility=TermStructure((model.own_volatility() or 0.0,)))
        diffusion, values_by_expiry = model.diffusion(problem.with_underlying(0, flat))[0], []
        for (grid, step), expiry_strikes, expiry in zip(steps, strikes, years, strict=True):
            x = grid.points.ravel()
            (shape,), _, spans = diffusion.variances(x, edges[edges <= expiry])
            calls = CallPrices(grid.nodes, step.calls(np.sqrt(shape * spans.sum()) / x, False)[0])
            values_by_expiry.append(calls.at(expiry_strikes) - payoffs(expiry_strikes))
        return np.concatenate(values_by_expiry)

    return price


def fit_model(kind: type[Model], problem: Problem, budget: Budget) -> ModelFit:
    """Follow the best few of the model's starting points to their minima, and return the best fit.

    The best of those is then polished, on finer rules until they agree.
    """
    quotes = _Quotes(problem)
    if not quotes.kept.any():
        raise InvalidRequestError(
            "market", Message("invalid_smile", "every quote is too far from the forward to be fitted; add some nearer")
        )
    budget.check(1e-4 * len(quotes.years) + 0.02 * len(np.unique(quotes.years)), "market")
    ranges, starts = kind.unknowns(float(np.median(quotes.deviations / np.sqrt(quotes.years))))
    search = _Search(kind, quotes, *np.array(ranges, float).T)
    pricer = quotes.pricer(kind, 0)
    points = sorted(map(search.point, starts), key=lambda point: search.cost(pricer, point))
    tried = [search.minimum(pricer, point, tolerance=3e-3) for point in points[:_STARTS_TRIED]]
    point, warning = min(tried, key=lambda point: search.cost(pricer, point)), math.inf
    for refinement in range(1, _MOST_REFINEMENTS + 1):
        point = search.allowed_minimum(pricer, point)
        finer = quotes.pricer(kind, refinement)
        rough, errors = (quotes.errors(model_pricer(search.model(point)))[0] for model_pricer in (pricer, finer))
        if (warning := float(np.abs(errors - rough).max())) < _SETTLED:
            break
        pricer = finer
    by_quote = np.full(len(quotes.kept), np.nan)
    by_quote[quotes.kept] = errors
    return ModelFit(search.model(point), by_quote, warning)


class _Search:
    """A point is any real numbers. Each is squashed into its unknown's range."""

    def __init__(self, kind: type[Model], quotes: _Quotes, lowest: Floats, highest: Floats) -> None:
        self._kind, self._quotes, self._lowest, self._highest = kind, quotes, lowest, highest

    def point(self, unknowns: tuple[float, ...]) -> Floats:
        point: Floats = logit(((unknowns - self._lowest) / (self._highest - self._lowest)).clip(1e-9, 1 - 1e-9))
        return point

    def model(self, point: Floats) -> Model:
        return self._kind.from_unknowns(*(self._lowest + (self._highest - self._lowest) * expit(point)).tolist())

    def cost(self, pricer: _Pricer, point: Floats) -> float:
        return float(np.square(self._quotes.errors(pricer(self.model(point)))[0]).sum())

    def minimum(self, pricer: _Pricer, start: Floats, tolerance: float) -> Floats:
        # A slight pull to the start settles what the quotes leave open, as a few of one expiry do.
        pull, last = 1e-6 * np.eye(len(start)), {}

        def residuals(point: Floats) -> Floats:
            values = pricer(self.model(point))
            errors, slopes = self._quotes.errors(values)
            last[point.tobytes()] = values, slopes
            return np.concatenate([errors, pull @ (point - start)])

        def jacobian(point: Floats) -> Floats:
            values, slopes = last[point.tobytes()]
            moved = np.array([pricer(self.model(bumped_point)) for bumped_point in point + 1e-5 * np.eye(len(point))])
            return np.concatenate([(np.nan_to_num(moved - values) * (slopes / 1e-5)).T, pull])

        settings = {"ftol": tolerance, "xtol": 1e-9, "maxfev": 25 if tolerance > 1e-6 else 150, "factor": 0.3}
        solution: Floats = leastsq(residuals, start, (), jacobian, True, diag=np.ones(len(start)), **settings)[0]  # type: ignore[call-overload]
        return solution

    def allowed_minimum(self, pricer: _Pricer, start: Floats) -> Floats:
        """If the model rejects its best fit, as `cev` may, the top of its last unknown's range comes nearer to 1."""
        for _ in range(40):
            model = self.model(start := self.minimum(pricer, start, tolerance=1e-9))
            with suppress(InvalidRequestError):
                volatility = TermStructure((model.own_volatility() or 0.0,))
                model.resolve(lambda time, _: 0.0, volatility, float(self._quotes.years[-1]))
                break
            self._highest[-1] = 1 + 0.9 * (self._lowest + (self._highest - self._lowest) * expit(start) - 1)[-1]
        return start
