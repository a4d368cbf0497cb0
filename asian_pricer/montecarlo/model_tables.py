"""Each model's rows for gpu_kernels/source/models.h."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel, ndtri, pdtrc

from asian_pricer.common.arrays import Floats, Ints, increments
from asian_pricer.dynamics import gaussian_proxy, surface_variances
from asian_pricer.montecarlo.grid import Timeline
from asian_pricer.problem import Problem
from asian_pricer.schema.models import Cev, Heston, LocalVolatility, Merton, Nig

_MOST_JUMPS = 14


@dataclass(frozen=True)
class Units:
    """Simulated numbers are kept near 1, where single precision is safe. Bumped problems share their base's units."""

    payoff: float
    prices: Floats  # by underlying

    @classmethod
    def of(cls, problem: Problem) -> "Units":
        count, unit = len(problem.underlyings), problem.level
        if problem.normal:
            unit += max(math.sqrt(u.volatility.at(problem.expiry, 2)) * abs(u.share) for u in problem.underlyings)
        if problem.normal or problem.strip:
            share = abs(problem.underlyings[problem.used[0]].share) if problem.single else 1.0
            return cls(unit, np.full(count, unit / (share or 1.0)))
        return cls(unit, np.array([u.spot if problem.origin is None else 1.0 for u in problem.underlyings]))


@dataclass(frozen=True)
class ModelTable:
    """Rows run through every step of the first asset, then of the next."""

    name: str
    rows: Floats
    underlying: Ints  # by row
    forwards: Floats  # by row
    shares: Floats  # by row: what the model's price is worth in the payoff's unit
    mixing: Floats | None = None
    start: float = 0.0
    start_variance: float = 0.0

    @property
    def assets(self) -> int:
        return 1 if self.mixing is None else self.mixing.shape[1]


def model_table(timeline: Timeline, units: Units) -> ModelTable:
    problem = timeline.problem
    if problem.gaussian:
        return gaussian_table(timeline, units)
    model, times, unit = problem.model, timeline.times, float(units.prices[0])
    forwards, start = problem.forwards(0, times) / unit, math.log(problem.underlyings[0].spot / unit)
    drifts, years = increments(np.log(forwards) - start), increments(times)
    variances = increments(problem.variances(0, times))
    if isinstance(model, Heston):
        columns = _heston(model, drifts, years)
    elif isinstance(model, Merton):
        columns = _merton(model, drifts, years, variances)
    elif isinstance(model, Nig):
        columns = _nig(model, drifts, years)
    elif isinstance(model, Cev):
        columns = _cev(model, drifts, variances, start)
    elif isinstance(model, LocalVolatility):
        columns = _local_volatility(model, drifts, times, unit)
    return ModelTable(
        type(model).__name__,
        np.column_stack(np.broadcast_arrays(*columns)),
        np.zeros(len(times), dtype=np.int64),
        forwards,
        np.full(len(times), problem.underlyings[0].share * unit / units.payoff),
        start=start,
        start_variance=model.v0 if isinstance(model, Heston) else 0.0,
    )


def gaussian_table(timeline: Timeline, units: Units) -> ModelTable:
    """Exact steps. For a model that is not Gaussian, those of its proxy."""
    problem, times, contracts = gaussian_proxy(timeline.problem), timeline.times, timeline.dates.contracts
    mixing = None
    if contracts is not None:
        underlying = contracts[timeline.date_steps.searchsorted(np.arange(len(times)))]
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
            mixing = _mixing(problem, problem.correlation[np.ix_(problem.used, problem.used)], times)
    unit = units.prices[underlying]
    forwards = forwards / unit
    if problem.normal:
        deviations, means = deviations / unit, forwards
    else:
        means = np.log(forwards) - variances / 2
    shares = np.array([u.share for u in problem.underlyings])[underlying] * unit / units.payoff
    rows = np.column_stack([decays, deviations, scales, means])
    return ModelTable("Normal" if problem.normal else "Lognormal", rows, underlying, forwards, shares, mixing)


def _front_future(problem: Problem, times: Floats, contracts: Ints) -> tuple[Floats, ...]:
    """Correlation is Markov in both time and contract, and the front contract only moves on, so one chain is exact."""
    decays = np.ones(len(times))
    if problem.correlation is not None:
        decays[1:] = problem.correlation[contracts[1:], contracts[:-1]]
    deviations = np.sqrt(np.maximum(times - decays**2 * np.append(0.0, times[:-1]), 0.0))
    volatilities = np.array([future.volatility.quotes[0] for future in problem.underlyings])[contracts]
    prices = np.array([future.spot for future in problem.underlyings])[contracts]
    return decays, deviations, volatilities, prices, volatilities**2 * times


def _mixing(problem: Problem, correlation: Floats, times: Floats) -> Floats:
    """One factor for all steps, or one for each. Returns are less correlated over a step in which volatilities change
    unequally, as they do once theta has moved the steps past a curve's point.
    """
    factor = _triangular_factor(correlation)[None]
    bends = [bend for index in problem.used for bend in problem.underlyings[index].volatility.pillars]
    knots = np.union1d(times, np.clip(bends, 0, times[-1]))
    variances = increments(np.array([problem.variances(index, knots) for index in problem.used]))
    steps = times.searchsorted(knots)
    for step in np.flatnonzero(np.bincount(steps) > 1):
        parts = variances[:, steps == step] + 1e-100
        shares = np.sqrt(parts / parts.sum(axis=1, keepdims=True))
        if (overlap := shares @ shares.T).min() < 1 - 1e-11:
            factor = factor.repeat(len(times), axis=0) if len(factor) < len(times) else factor
            factor[step] = _triangular_factor(correlation * overlap)
    return factor


def _triangular_factor(correlation: Floats) -> Floats:
    """As Cholesky's, but for a singular matrix too."""
    values, vectors = np.linalg.eigh(correlation)
    factor = np.linalg.qr((vectors * np.sqrt(np.where(values > 1e-13, values, 0.0))).T)[1].T
    lower: Floats = factor * np.where(factor.diagonal() < 0, -1.0, 1.0) / np.linalg.norm(factor, axis=1, keepdims=True)
    return lower


def _heston(model: Heston, drifts: Floats, years: Floats) -> list[Floats | float]:
    """The quadratic-exponential scheme with its martingale correction.

    Andersen (2008), "Simple and efficient simulation of the Heston stochastic volatility model". The integral of the
    variance uses the weights that make its mean exact, not the trapezoid's, so it holds as vol_of_vol vanishes.
    """
    kappa, theta, rho, vol_of_vol = model.kappa, model.theta, model.rho, max(model.vol_of_vol, 1e-7)
    decay, span = np.exp(-kappa * years), years * exprel(-kappa * years)
    half_span = span / (1 + decay)
    return [
        drifts,
        decay,
        theta * kappa * span,
        vol_of_vol**2 * decay * span,
        vol_of_vol**2 * theta * kappa * span**2 / 2,
        half_span,
        theta * np.maximum(years - 2 * half_span, 0.0),
        rho / vol_of_vol * (1 + kappa * half_span) - rho**2 * half_span / 2,
        1 - rho**2,
    ]


def _merton(model: Merton, drifts: Floats, years: Floats, variances: Floats) -> list[Floats | float]:
    """Exact: a normal draw counts the jumps by how many thresholds it passes (Merton 1976)."""
    growth, expected = model.jump_mean + model.jump_volatility**2 / 2, model.intensity * years
    thresholds = -ndtri(pdtrc(np.arange(_MOST_JUMPS)[:, None], expected).clip(1e-300))
    return [drifts - expected * math.expm1(growth), variances, growth, model.jump_volatility**2, *thresholds]


def _nig(model: Nig, drifts: Floats, years: Floats) -> list[Floats | float]:
    """Exact: a Brownian motion on an inverse Gaussian clock, drawn as in Michael, Schucany and Haas (1976)."""
    gamma, scale = math.sqrt(model.alpha**2 - model.beta**2), model.delta * np.maximum(years, 1e-15)
    compensator = scale * (2 * model.beta + 1) / (gamma + math.sqrt(model.alpha**2 - (model.beta + 1) ** 2))
    return [drifts - compensator, scale / gamma, 1 / (2 * scale * gamma), model.beta + 0.5]


def _cev(model: Cev, drifts: Floats, variances: Floats, log_spot: float) -> list[Floats | float]:
    """Cox (1975), "Notes on option pricing I". The log moves by a z + b z^2, which matches a step's variance and
    skewness to second order, less the constant that keeps the forward exact.

    Near zero the local variance has no bound, and one such step could throw a path anywhere. Capped, it only sinks.
    """
    power = model.beta - 1
    mid_step = log_spot - drifts / 2
    return [drifts, variances, 2 * power, mid_step, np.maximum(4 * variances, 0.5), power * (power - 3) / 2]


def _local_volatility(model: LocalVolatility, drifts: Floats, times: Floats, unit: float) -> list[Floats | float]:
    """Dupire (1994), "Pricing with a smile", by Euler steps in the log, with a step's exact variance at each spot."""
    spots, deviations = np.array(model.spots) / unit, np.sqrt(surface_variances(model, times))
    segments = zip(spots[:-1], np.diff(spots), np.diff(deviations, axis=0) / np.diff(spots)[:, None], strict=True)
    return [drifts, deviations[0], *(column for segment in segments for column in segment)]


def spot_normals(problem: Problem) -> Floats:
    """Orthonormal mixes of one step's normals that move the spot. The first is its own Brownian motion."""
    if isinstance(problem.model, Heston):
        rho = problem.model.rho
        return np.array([[math.sqrt(1 - rho**2), rho], [-rho, math.sqrt(1 - rho**2)]])
    return np.eye(1, {"merton": 2, "nig": 3}.get(problem.model.name, 1))
