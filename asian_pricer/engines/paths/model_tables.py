"""A model's rows for its kernel. Gaussian models share theirs: a chain of exact steps."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from asian_pricer.core.arrays import Floats, Ints, increments
from asian_pricer.engines.paths.plan import ChainRows
from asian_pricer.engines.paths.time_grid import Timeline
from asian_pricer.model.dynamics.model import Model, TimeSteps
from asian_pricer.model.problem import Problem


@dataclass(frozen=True)
class Units:
    """Simulated numbers are kept near 1, where single precision is safe. Bumped problems share their base's units."""

    payoff: float
    prices: Floats  # by underlying

    @classmethod
    def of(cls, problem: Problem) -> "Units":
        """Choose the units in which a problem's prices and payoff are near 1."""
        count, unit = len(problem.underlyings), problem.level
        if problem.model.normal:
            unit += max(math.sqrt(u.volatility.at(problem.expiry, 2)) * abs(u.share) for u in problem.underlyings)
        if problem.model.normal or problem.roll_schedule:
            share = abs(problem.underlyings[problem.used[0]].share) if problem.single or problem.roll_schedule else 1.0
            return cls(unit, np.full(count, unit / (share or 1.0)))
        return cls(unit, np.array([u.spot if problem.origin is None else 1.0 for u in problem.underlyings]))


@dataclass(frozen=True)
class ModelTable:
    """Rows run through every step of the first asset, then of the next."""

    model: Model
    rows: Floats
    underlying: Ints  # by row
    forwards: Floats  # by row
    shares: Floats  # by row: what the model's price is worth in the payoff's unit
    mixing: Floats | None = None
    start: float = 0.0

    @property
    def chain(self) -> ChainRows:
        """Return the table's columns by name."""
        return ChainRows(*self.rows.T)

    @property
    def assets(self) -> int:
        """Return how many assets have draws of their own."""
        return 1 if self.mixing is None else self.mixing.shape[1]


def model_table(timeline: Timeline, units: Units) -> ModelTable:
    """Return the rows that step the model over a timeline, with the forward of each."""
    problem = timeline.problem
    if problem.model.gaussian:
        return gaussian_table(timeline, units)
    model, times, unit = problem.model, timeline.times, float(units.prices[0])
    reads, first = timeline.reads[0], problem.underlyings[problem.used[0]]
    spots = np.array([underlying.spot for underlying in problem.underlyings])[reads]
    forwards, start = np.exp(problem.log_growth(0, times)) * spots / unit, math.log(first.spot / unit)
    drifts, variances = increments(np.log(forwards) - start), increments(problem.variances(0, times))
    steps = TimeSteps(times, increments(times), drifts, variances, start, unit, problem, reads, forwards)
    rows = np.column_stack(np.broadcast_arrays(*model.table(steps)))
    return ModelTable(model, rows, reads, forwards, np.full(len(times), first.share * unit / units.payoff), start=start)


def gaussian_table(timeline: Timeline, units: Units) -> ModelTable:
    """Tabulate exact steps. For a model that is not Gaussian, those of its proxy."""
    problem, times, mixing = timeline.problem.gaussian_proxy(), timeline.times, None
    if problem.roll_schedule:
        underlying = timeline.reads[0]
        decays, deviations, scales, forwards, variances = _front_future(problem, times, underlying)
    else:
        underlying = np.repeat(problem.used, len(times))
        by_asset = np.array([problem.variances(index, times) for index in problem.used])
        forwards = np.concatenate([problem.forwards(index, times) for index in problem.used])
        decays = np.tile(np.arange(len(times)) > 0, len(by_asset)).astype(float)
        deviations, variances, scales = (
            np.sqrt(increments(by_asset)).ravel(),
            by_asset.ravel(),
            np.ones(len(underlying)),
        )
        if not problem.single and problem.correlation is not None:
            mixing = _mixing_matrices(problem, problem.correlation[np.ix_(problem.used, problem.used)], times)
    unit = units.prices[underlying]
    forwards = forwards / unit
    if problem.model.normal:
        deviations, means = deviations / unit, forwards
    else:
        means = np.log(forwards) - variances / 2
    shares = np.array([u.share for u in problem.underlyings])[underlying] * unit / units.payoff
    rows = np.column_stack(ChainRows(decays, deviations, scales, means))
    return ModelTable(problem.model, rows, underlying, forwards, shares, mixing)


def _front_future(problem: Problem, times: Floats, contracts: Ints) -> tuple[Floats, ...]:
    """Return the tables that step the front future, each by step: decays, deviations, scales, prices and variances.

    Correlation is Markov in both time and contract, and the front contract only moves on, so one chain is exact.
    """
    reversion = problem.underlyings[contracts[0]].volatility.reversion
    decays = np.exp(-reversion * increments(times))
    if problem.correlation is not None:
        decays[1:] *= problem.correlation[contracts[1:], contracts[:-1]]
    clock, (variances, prices) = times * exprel(-2 * reversion * times), np.empty((2, len(times)))
    deviations = np.sqrt(np.maximum(clock - decays**2 * np.append(0.0, clock[:-1]), 0.0))
    for index in np.unique(contracts).tolist():
        on_contract = contracts == index
        variances[on_contract], prices[on_contract] = (
            problem.variances(index, times[on_contract]),
            problem.forwards(index, times[on_contract]),
        )
    return decays, deviations, np.sqrt(variances / np.maximum(clock, 1e-300)), prices, variances


def _mixing_matrices(problem: Problem, correlation: Floats, times: Floats) -> Floats:
    """Return one Cholesky factor for all steps, or one for each.

    Returns are less correlated over a step in which volatilities change unequally, as they do under mean reversion, or
    once theta has moved the steps past a curve's point.
    """
    factor = _triangular_factor(correlation)[None]
    bends = [bend for index in problem.used for bend in problem.underlyings[index].volatility.pillars]
    knots = np.union1d(times, np.clip(bends, 0, times[-1]))
    variances = increments(np.array([problem.variances(index, knots) for index in problem.used]))
    steps, overlaps = times.searchsorted(knots), problem.overlaps(knots)
    for step in np.flatnonzero(np.bincount(steps) > (not problem.reverts_unequally)):
        parts = variances[:, steps == step] + 1e-100
        shares = np.sqrt(parts / parts.sum(axis=1, keepdims=True))
        overlap = (shares[:, None] * shares * overlaps[:, :, steps == step]).sum(axis=2)
        if overlap.min() < 1 - 1e-11:
            factor = factor.repeat(len(times), axis=0) if len(factor) < len(times) else factor
            factor[step] = _triangular_factor(correlation * overlap)
    return factor


def _triangular_factor(correlation: Floats) -> Floats:
    """Return a Cholesky factor, even of a singular matrix."""
    values, vectors = np.linalg.eigh(correlation)
    factor = np.linalg.qr((vectors * np.sqrt(np.where(values > 1e-13, values, 0.0))).T)[1].T
    lower: Floats = factor * np.where(factor.diagonal() < 0, -1.0, 1.0) / np.linalg.norm(factor, axis=1, keepdims=True)
    return lower
