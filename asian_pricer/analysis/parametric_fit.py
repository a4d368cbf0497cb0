"""Fits a model's few parameters to all the quotes, by least squares in volatility, from no guess."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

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
from asian_pricer.model.smile.strike_grid import StrikeGrid
from asian_pricer.model.smile.surface import LEAST_VEGA
from asian_pricer.model.smile.vanillas import implied_deviations, time_values

_Pricer = Callable[[Model], Floats]  # the time value of each quote
_STARTS_TRIED = 3
_MOST_REFINEMENTS = 3
_MOST_NARROWINGS = 40
_BUMP = 1e-5
_SETTLED = 2e-6  # a finer rule moves no volatility by more


class ModelFit(NamedTuple):
    model: Model
    errors: Floats  # by quote; NaN for one that is too far out to be fitted
    vanilla_error: float  # how far those may be off


class _Quotes:
    """The quotes that can be fitted, in order of expiry, on a forward of 1.

    Attributes:
        kept: (all quotes,) Whether each is near enough to the forward to have a vega.
        years, strikes, deviations: (kept quotes,) A deviation is the volatility times the root of the years.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, quoted = problem, quoted_expiries(problem)
        years = np.concatenate([np.full(len(expiry.smile.strikes), expiry.smile.years) for expiry in quoted])
        strikes = np.concatenate([np.divide(expiry.smile.strikes, expiry.forward) for expiry in quoted])
        deviations = np.concatenate([expiry.smile.values for expiry in quoted]) * np.sqrt(years)
        _, vegas = time_values(strikes, deviations)
        self.kept = vegas > LEAST_VEGA
        self.years = years[self.kept]
        self.strikes = strikes[self.kept]
        self.deviations = deviations[self.kept]
        self._vegas = vegas[self.kept]
        self._root_years = np.sqrt(self.years)

    @property
    def typical_volatility(self) -> float:
        return float(np.median(self.deviations / self._root_years))

    def build_pricer(self, kind: type[Model], refinement: int) -> _Pricer:
        """Return a function that prices these quotes under a model of this kind. Each refinement is a finer rule."""
        years, firsts = np.unique(self.years, return_index=True)
        strikes, deviations = np.split(self.strikes, firsts[1:]), np.split(self.deviations, firsts[1:])
        if kind.diffuses:
            return _price_by_dupire(self.problem, years, strikes, deviations, cells=128 * 2**refinement)
        rule = FourierRule(years, strikes, deviations, refinement)
        return lambda model: rule.time_values(model.log_moments)

    def errors(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the error in volatility of each quote's time value, and the slope of that error in the value."""
        implied = implied_deviations(self.strikes, np.nan_to_num(values), self.deviations)
        _, vegas = time_values(self.strikes, implied)
        vegas = np.maximum(vegas, 1e-3 * self._vegas)
        return (implied - self.deviations) / self._root_years, 1 / (vegas * self._root_years)


def _price_by_dupire(
    problem: Problem, years: Floats, strikes: list[Floats], deviations: list[Floats], cells: int
) -> _Pricer:
    """Return a pricer by Dupire's equation, for a model whose local variance keeps its shape.

    Each expiry is then one step from today. `strikes` and `deviations` have an array for each of the `years`.
    """
    steps = []
    for of_expiry, widths in zip(strikes, deviations, strict=True):
        highest = min(max(math.log(of_expiry[-1]), 0) + 12 * widths.max(), 25)  # in the log of the price
        grid = StrikeGrid.of(-12.0, min(widths.mean(), 1.0), highest, cells)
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
    ranges, starts = kind.unknowns(quotes.typical_volatility)
    search = _Search(kind, quotes, ranges)
    pricer = quotes.build_pricer(kind, refinement=0)
    point = search.best_rough_minimum(pricer, starts)
    for refinement in range(1, _MOST_REFINEMENTS + 1):
        point = search.allowed_minimum(pricer, point)
        finer = quotes.build_pricer(kind, refinement)
        errors = search.errors(finer, point)
        vanilla_error = float(np.abs(errors - search.errors(pricer, point)).max())
        if vanilla_error < _SETTLED:
            break
        pricer = finer
    by_quote = np.full(len(quotes.kept), np.nan)
    by_quote[quotes.kept] = errors
    return ModelFit(search.model_at(point), by_quote, vanilla_error)


class _Search:
    """Searches for a model's unknowns. A point has any real number for each, which is squashed into its range."""

    def __init__(self, kind: type[Model], quotes: _Quotes, ranges: Sequence[tuple[float, float]]) -> None:
        self._kind, self._quotes = kind, quotes
        self._lowest, self._highest = np.array(ranges, float).T

    def model_at(self, point: Floats) -> Model:
        return self._kind.from_unknowns(*self._unknowns_at(point).tolist())

    def errors(self, pricer: _Pricer, point: Floats) -> Floats:
        """Return each quote's error in volatility."""
        errors, _ = self._quotes.errors(pricer(self.model_at(point)))
        return errors

    def best_rough_minimum(self, pricer: _Pricer, starts: Iterable[tuple[float, ...]]) -> Floats:
        """Follow the best few starting values of the unknowns a short way, and return the best point reached."""

        def cost(point: Floats) -> float:
            return float(np.square(self.errors(pricer, point)).sum())

        points = sorted(map(self._point_of, starts), key=cost)
        return min((self._minimum(pricer, point, tolerance=3e-3) for point in points[:_STARTS_TRIED]), key=cost)

    def allowed_minimum(self, pricer: _Pricer, start: Floats) -> Floats:
        """Return the nearest minimum whose model is valid.

        If the model rejects its best fit, as `cev` may, the top of its last unknown's range comes nearer to 1.
        """
        point = start
        for _ in range(_MOST_NARROWINGS):
            point = self._minimum(pricer, point, tolerance=1e-9)
            if self._is_valid(self.model_at(point)):
                break
            self._highest[-1] = 1 + 0.9 * (self._unknowns_at(point)[-1] - 1)
        return point

    def _unknowns_at(self, point: Floats) -> Floats:
        unknowns: Floats = self._lowest + (self._highest - self._lowest) * expit(point)
        return unknowns

    def _point_of(self, unknowns: tuple[float, ...]) -> Floats:
        shares = (unknowns - self._lowest) / (self._highest - self._lowest)
        point: Floats = logit(shares.clip(1e-9, 1 - 1e-9))
        return point

    def _is_valid(self, model: Model) -> bool:
        volatility = TermStructure((model.own_volatility() or 0.0,))
        try:
            model.resolve(lambda time, _: 0.0, volatility, float(self._quotes.years[-1]))
        except InvalidRequestError:
            return False
        return True

    def _minimum(self, pricer: _Pricer, start: Floats, tolerance: float) -> Floats:
        """Return the least-squares point near the start, by the method of Levenberg and Marquardt."""
        # A slight pull to the start settles what the quotes leave open, as a few of one expiry do.
        pull = 1e-6 * np.eye(len(start))
        priced: dict[bytes, tuple[Floats, Floats]] = {}  # the Jacobian is asked for at points that have been priced

        def residuals(point: Floats) -> Floats:
            values = pricer(self.model_at(point))
            errors, slopes = self._quotes.errors(values)
            priced[point.tobytes()] = values, slopes
            return np.concatenate([errors, pull @ (point - start)])

        def jacobian(point: Floats) -> Floats:
            values, slopes = priced[point.tobytes()]
            bumped = np.array([pricer(self.model_at(moved)) for moved in point + _BUMP * np.eye(len(point))])
            return np.concatenate([(np.nan_to_num(bumped - values) * (slopes / _BUMP)).T, pull])

        settings: dict[str, Any] = {"ftol": tolerance, "xtol": 1e-9, "factor": 0.3, "diag": np.ones(len(start))}
        most_steps = 25 if tolerance > 1e-6 else 150
        solution: Floats = leastsq(residuals, start, Dfun=jacobian, full_output=True, maxfev=most_steps, **settings)[0]
        return solution
