"""What the library needs to know of each model outside the kernels."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from asian_pricer.common.arrays import Floats, increments
from asian_pricer.problem import Problem
from asian_pricer.problem.curve import TermStructure
from asian_pricer.schema.models import BlackScholes, Heston, LocalVolatility, Merton, Model, Nig

Complexes = NDArray[np.inexact[Any]]


def jump_exponent(model: Model, power: Complexes) -> Complexes:
    """ln E[R ** power] over one year, where R is the jump part of a return, scaled to have mean 1.

    Merton (1976), "Option pricing when underlying stock returns are discontinuous";
    Barndorff-Nielsen (1997), "Normal inverse Gaussian distributions and stochastic volatility modelling".
    """

    def raw(u: Complexes) -> Complexes:
        if isinstance(model, Merton):
            return model.intensity * np.expm1(u * model.jump_mean + (u * model.jump_volatility) ** 2 / 2)
        if isinstance(model, Nig):
            alpha, beta = model.alpha, model.beta
            roots = math.sqrt(alpha**2 - beta**2) + np.sqrt(alpha**2 - (beta + u) ** 2)
            exponents: Complexes = model.delta * u * (2 * beta + u) / roots
            return exponents
        return np.zeros_like(u)

    exponent: Complexes = raw(power) - power * raw(np.ones(1, dtype=np.complex128))
    return exponent


def finite_powers(model: Model) -> tuple[float, float]:
    """The open interval of powers of a return that have a finite mean."""
    return (-model.alpha - model.beta, model.alpha - model.beta) if isinstance(model, Nig) else (-math.inf, math.inf)


def surface_variances(model: LocalVolatility, times: Floats) -> Floats:
    """The local variance at each of the surface's spots, summed over each step up to these times."""
    pillars = np.array(model.times, dtype=float)
    knots = np.union1d(np.append(0.0, times), pillars.clip(0, times[-1]))
    rows = np.array([np.interp(knots, pillars, column) for column in np.array(model.values).T])
    pieces = (rows[:, :-1] ** 2 + rows[:, :-1] * rows[:, 1:] + rows[:, 1:] ** 2) * (np.diff(knots) / 3)
    return increments(np.pad(pieces.cumsum(axis=1), ((0, 0), (1, 0)))[:, knots.searchsorted(times)])


def gaussian_proxy(problem: Problem) -> Problem:
    """A Black-Scholes problem of about the same variance. It sizes grids and aims samples; it never sets a price."""
    if problem.gaussian:
        return problem
    model, underlying, horizon = problem.model, problem.underlyings[0], max(problem.expiry, 1e-9)
    variance = underlying.volatility.at(horizon, 2) / horizon
    if isinstance(model, Heston):
        variance = model.theta + (model.v0 - model.theta) * float(exprel(-model.kappa * horizon))
    elif isinstance(model, Merton):
        variance += model.intensity * (model.jump_mean**2 + model.jump_volatility**2)
    elif isinstance(model, Nig):
        variance = model.delta * model.alpha**2 / (model.alpha**2 - model.beta**2) ** 1.5
    elif isinstance(model, LocalVolatility):
        times = np.linspace(0, horizon, 9)
        rows = np.column_stack([np.interp(times, np.array(model.times), column) for column in np.array(model.values).T])
        at_spot = np.mean([np.interp(underlying.spot, model.spots, row) ** 2 for row in rows])
        variance = max(float(at_spot), 0.01 * float(np.max(model.values)) ** 2)
    flat = replace(underlying, volatility=TermStructure((math.sqrt(max(variance, 0.0)),)))
    return replace(problem.with_underlying(0, flat), model=BlackScholes())


def peak_width(problem: Problem, volatility: float, years: float) -> float:
    """The width of the peak of a return's density over so many years, as a share of its deviation.

    `volatility` is the proxy's. Over a short time jumps are rare, and most of the density is far narrower than that.
    """
    model = problem.model
    if isinstance(model, Nig):
        return min(model.delta * math.sqrt(years) / volatility, 1.0)
    if isinstance(model, Merton):
        diffusion = math.sqrt(problem.underlyings[0].volatility.at(problem.expiry, 2) / problem.expiry)
        share, no_jump = max(diffusion / volatility, 0.01), math.exp(-min(model.intensity * years, 100))
        return min(share * max(math.pow(share / no_jump, 0.25), 1.0), 1.0)  # a light peak can be straddled
    return 1.0


def has_heavy_tail(problem: Problem) -> bool:
    """Whether the final price's fourth moment is so large that a sample cannot be trusted to show its variance."""
    if problem.normal:
        return False
    model, horizon, proxy = problem.model, np.array([problem.expiry]), gaussian_proxy(problem)
    if max(float(proxy.variances(index, horizon)[0]) for index in proxy.used) > 1:
        return True
    if isinstance(model, Heston):
        return _moment_explosion_time(model, 4.0) < 1.25 * problem.expiry
    if finite_powers(model)[1] <= 4:
        return True
    return bool(problem.expiry * jump_exponent(model, np.array([4.0 + 0j]))[0].real > 6)


def _moment_explosion_time(model: Heston, power: float) -> float:
    """Andersen and Piterbarg (2007), "Moment explosions in stochastic volatility models"."""
    pull = model.rho * model.vol_of_vol * power - model.kappa
    discriminant = pull**2 - model.vol_of_vol**2 * power * (power - 1)
    root = math.sqrt(abs(discriminant)) or 1e-150
    if discriminant < 0:
        return 2 * math.atan2(root, pull) / root
    return math.log((pull + root) / (pull - root)) / root if pull > root else math.inf
