"""A continuous average, as a closed form and a small correction on a grid."""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg.lapack import dgtsv
from scipy.special import exprel

from asian_pricer.core.arrays import Floats
from asian_pricer.core.black import positive_part
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.flat_average import FlatAverage
from asian_pricer.schema.method import Method

_POINTS, _STEPS = 100, 50  # of the coarsest of three grids
_MOST_VARIANCE = 4.0
_NEIGHBOURS = np.array([1.0, 0.98, 0.95])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def price(problem: Problem, _: Method) -> Estimate:
    """Price by the method of Zhang (2001), "A semi-analytical method for pricing and hedging continuously sampled
    arithmetic average rate options".

    Time is in shares of the average's length.
    """
    average = FlatAverage.of(problem)
    growth, variance = average.growth * average.years, 4 * average.clock
    if variance > _MOST_VARIANCE:
        raise InvalidRequestError(
            "method.name",
            Message("method_not_applicable", "zhang's grid is too coarse at so high a variance; use auto"),
        )
    state = (average.strike - average.mean) * math.exp(-growth)
    # Two extrapolations can agree by chance at one state, so their gap is read at its neighbours too.
    coarse, middle, fine = (_corrections(state * _NEIGHBOURS, growth, variance, level) for level in (1, 2, 4))
    rougher, correction = (4 * middle - coarse) / 3, (4 * fine - middle) / 3
    call = positive_part(-state, 2 * float(_spread(np.ones(1), growth, variance)[0])) + float(correction[0])
    error = float(np.abs(correction - rougher).max()) + 2e-8 * math.sqrt(variance) + 1e-7 * variance**2
    return Estimate(average.price(math.exp(growth) * call, 1.0), average.scale * math.exp(growth) * error)


def seconds(problem: Problem, _: Method) -> float:
    """Estimate how long a price takes."""
    return 0.02


def _hedge_holding(times: Floats, growth: float) -> Floats:
    holding: Floats = times * exprel(-growth * times)
    return holding


def _spread(times: Floats, growth: float, variance: float) -> Floats:
    """Return half the variance of the closed form's normal. Its own closed form cancels where the growth is small."""
    spread: Floats = variance / 4 * times * (_hedge_holding(np.outer(times, (_NODES + 1) / 2), growth) ** 2 @ _WEIGHTS)
    return spread


def _less_time_value(state: float, times: Floats, growth: float, variance: float) -> Floats:
    """Return the correction where exercise is certain or impossible: it takes away the closed form's time value."""
    return -np.array([positive_part(-abs(state), 2 * spread) for spread in _spread(times, growth, variance).tolist()])


def _corrections(states: Floats, growth: float, variance: float, level: int) -> Floats:
    """Solve for the corrections by Crank and Nicolson's steps, with nodes that crowd about the kink."""
    steps, whole = _STEPS * level, float(exprel(-growth))
    width = 0.1 * math.sqrt(2 * _spread(np.ones(1), growth, variance)[0])
    reach = 6 * math.sqrt(variance)
    ends = np.arcsinh(np.array([math.expm1(-3 * reach), math.expm1(reach)]) * whole / width)
    nodes = width * np.sinh(np.linspace(ends[0], ends[1], _POINTS * level + 1))
    times, inner, gaps = (np.arange(steps) + 0.5) / steps, nodes[1:-1], np.diff(nodes)
    holdings, spreads = _hedge_holding(times, growth)[:, None], _spread(times, growth, variance)[:, None]
    sources = inner * (inner + 2 * holdings) * np.exp(-(inner**2) / (4 * spreads)) / np.sqrt(16 * math.pi * spreads)
    rates = variance / steps * (inner + holdings) ** 2 / (2 * (gaps[1:] + gaps[:-1]))
    values = np.zeros(len(nodes))
    lowest = _less_time_value(nodes[0], np.arange(1, steps + 1) / steps, growth, variance)
    for down, up, source, edge in zip(
        rates / gaps[:-1], rates / gaps[1:], sources * (variance / steps), lowest, strict=True
    ):
        known = values[1:-1] + source / 2
        known[0] += down[0] * (values[0] + edge) / 2
        halfway = dgtsv(-down[1:], 1 + down + up, -up[:-1], known)[3]
        values[0], values[1:-1] = edge, 2 * halfway - values[1:-1]
    outside = [_less_time_value(state, np.ones(1), growth, variance)[0] for state in states]
    return np.where((nodes[0] < states) & (states < nodes[-1]), CubicSpline(nodes, values)(states), outside)
