"""A continuous average, as a closed form and a small correction on a grid."""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dgtsv
from scipy.special import exprel

from asian_pricer.common.arrays import Floats
from asian_pricer.common.black import positive_part
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.methods.estimate import Estimate
from asian_pricer.problem import Problem
from asian_pricer.problem.flat_average import FlatAverage
from asian_pricer.schema.method import Method

_POINTS, _STEPS = 100, 50  # of the coarsest of three grids
_MOST_VARIANCE = 4.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def price(problem: Problem, _: Method) -> Estimate:
    """Zhang (2001), "A semi-analytical method for pricing and hedging continuously sampled arithmetic average rate
    options". Time is in shares of the average's length.
    """
    average = FlatAverage.of(problem)
    growth, variance = average.growth * average.years, 4 * average.clock
    if variance > _MOST_VARIANCE:
        raise InvalidRequestError("method.name", "zhang's grid is too coarse at so high a variance; use auto")
    state = (average.strike - average.mean) * math.exp(-growth)
    coarse, middle, fine = (_correction(state, growth, variance, level) for level in (1, 2, 4))
    rougher, correction = (4 * middle - coarse) / 3, (4 * fine - middle) / 3
    call = positive_part(-state, 2 * float(_spread(np.ones(1), growth, variance)[0])) + correction
    error = abs(correction - rougher) + 2e-8 * math.sqrt(variance) + 1e-7 * variance**2
    return Estimate(average.price(math.exp(growth) * call, 1.0), average.scale * math.exp(growth) * error)


def seconds(problem: Problem, _: Method) -> float:
    return 0.02


def _holding(times: Floats, growth: float) -> Floats:
    holding: Floats = times * exprel(-growth * times)
    return holding


def _spread(times: Floats, growth: float, variance: float) -> Floats:
    """Half the variance of the closed form's normal. Its own closed form cancels where the growth is small."""
    spread: Floats = variance / 4 * times * (_holding(np.outer(times, (_NODES + 1) / 2), growth) ** 2 @ _WEIGHTS)
    return spread


def _correction(state: float, growth: float, variance: float, level: int) -> float:
    """By Crank and Nicolson's steps, with nodes that crowd about the kink."""
    steps, whole = _STEPS * level, float(exprel(-growth))
    width = 0.1 * math.sqrt(2 * _spread(np.ones(1), growth, variance)[0])
    reach = 6 * math.sqrt(variance)
    ends = np.arcsinh(np.array([math.expm1(-3 * reach), math.expm1(reach)]) * whole / width)
    nodes = width * np.sinh(np.linspace(ends[0], ends[1], _POINTS * level + 1))
    if not nodes[0] < state < nodes[-1]:
        return 0.0
    times, inner, gaps = (np.arange(steps) + 0.5) / steps, nodes[1:-1], np.diff(nodes)
    holdings, spreads = _holding(times, growth)[:, None], _spread(times, growth, variance)[:, None]
    sources = inner * (inner + 2 * holdings) * np.exp(-(inner**2) / (4 * spreads)) / np.sqrt(16 * math.pi * spreads)
    rates = variance / steps * (inner + holdings) ** 2 / (2 * (gaps[1:] + gaps[:-1]))
    values = np.zeros(len(nodes))
    for down, up, source in zip(rates / gaps[:-1], rates / gaps[1:], sources * (variance / steps), strict=True):
        halfway = dgtsv(-down[1:], 1 + down + up, -up[:-1], values[1:-1] + source / 2)[3]
        values[1:-1] = 2 * halfway - values[1:-1]
    return float(CubicSpline(nodes, values)(state))
