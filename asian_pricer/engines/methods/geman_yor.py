"""A continuous average, by its Laplace transform in time."""

import math

import numpy as np
from scipy.special import comb, loggamma

from asian_pricer.core.arrays import Complexes, complex_log1p
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.flat_average import FlatAverage
from asian_pricer.schema.method import Method

_SHIFT = 6.5  # of the line of inversion; its aliasing is exp(-4 * this)
_EULER = 14
_NODES = 0.06 * np.arange(-80, 81)
_LEAST_DEVIATION = 2e-4
_ROWS = 256


def price(problem: Problem, _: Method) -> Estimate:
    """Invert the transform of Geman and Yor (1993), "Bessel processes, Asian options, and perpetuities", by Euler's
    summation.
    """
    average = FlatAverage.of(problem)
    if 2 * math.sqrt(h := average.clock) < _LEAST_DEVIATION:
        raise InvalidRequestError(
            "method.name",
            Message("method_not_applicable", "geman_yor takes too many terms at so low a variance; use auto"),
        )
    nu, terms = average.index, _terms(h)
    edge, steps = max(0.0, 2 * nu + 2), np.arange(2 * (terms + _EULER) + 3)
    points = edge + (_SHIFT + 0.5j * math.pi * steps) / h
    mu = np.sqrt(2 * points + nu * nu)
    larger = (mu + abs(nu)) / 2  # the smaller would cancel
    alpha, beta = (larger, points / 2 / larger) if nu > 0 else (points / 2 / larger, larger)
    z = 1 / (2 * h * average.strike)
    integrals = [_kummer(beta[step : step + _ROWS] - 1, alpha[step : step + _ROWS] + 2, z) for step in steps[::_ROWS]]
    parts = (np.array([1, 1j, -1, -1j])[steps % 4] * np.concatenate(integrals) / (points * (points - 2 - 2 * nu))).real
    parts[0] /= 2
    sums = parts.cumsum()[2 * terms :: 2] * (math.exp(edge * h + _SHIFT) / (2 * h * h))
    call, further = np.convolve(sums, comb(_EULER, np.arange(_EULER + 1)) / 2**_EULER, "valid")
    error = 10 * abs(further - call) + 1e-10 * (average.mean + average.strike)
    return Estimate(average.price(call, 1.0), average.scale * error)


def seconds(problem: Problem, _: Method) -> float:
    """Estimate how long a price takes."""
    return 1e-4 * (_terms(max(FlatAverage.of(problem).clock, _LEAST_DEVIATION**2 / 4)) + _EULER)


def _terms(clock: float) -> int:
    """Return how many terms the inversion needs at this variance."""
    return math.ceil(20 + 2.5 / math.sqrt(clock))


def _kummer(a: Complexes, b: Complexes, z: float) -> Complexes:
    """Return z^a / Gamma(a) times the integral of exp(-zt) t^(a - 1) (1 - t)^(b - 1) from 0 to 1.

    Its series cancels at a low variance, so this runs through the saddle point, in the logit of t.
    """
    a, b = a[:, None], b[:, None]
    total = z + a + b
    saddle = 2 * a / (total + np.sqrt((z + b - a) ** 2 + 4 * a * b))
    curvature = saddle * (1 - saddle) * (total - 2 * z * saddle)
    width, tilt = 2 * np.minimum(1, np.abs(curvature) ** -0.5), np.tan(-np.angle(curvature) / 2)
    bend = np.tanh(2 * (along := width * np.sinh(_NODES)))
    logits = np.log(saddle / (1 - saddle)) + along + 0.5j * tilt * bend
    log_t, log_rest = -complex_log1p(np.exp(-logits)), -complex_log1p(np.exp(logits))
    logs = a * (log_t + math.log(z)) + b * log_rest - z * np.exp(log_t) - loggamma(a)  # type: ignore[type-var]
    lengths = (1 + 1j * tilt * (1 - bend * bend)) * width * np.cosh(_NODES) * (_NODES[1] - _NODES[0])
    integrals: Complexes = (np.exp(logs) * lengths).sum(axis=1)
    return integrals
