"""A continuous average, by a Laguerre series for the density of its reciprocal."""

import math
from decimal import Decimal, getcontext, localcontext
from itertools import pairwise

from scipy.special import gammaincc

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.flat_average import FlatAverage
from asian_pricer.schema.method import Method

_DEFAULT_TERMS = 10
_LEAST_CLOCK, _MOST_PULL = 1e-7, 300.0


def settings(problem: Problem, method: Method) -> Method:
    """Return the method with its number of terms filled in."""
    return method.with_settings(terms=method.terms or _DEFAULT_TERMS)


def seconds(problem: Problem, method: Method) -> float:
    """Estimate how long a price takes."""
    average, terms = FlatAverage.of(problem), method.terms or _DEFAULT_TERMS
    digits = _digits(average, terms)
    return terms * _reach(average, terms) / _step(digits) * (4e-6 + 2e-10 * digits**2)


def price(problem: Problem, method: Method) -> Estimate:
    """Price by the series of Dufresne (2000), "Laguerre series for Asian and other options", with a gamma weight that
    matches two moments.

    The sums alternate, so they are taken in many digits.
    """
    average, terms = FlatAverage.of(problem), method.terms or _DEFAULT_TERMS
    if average.clock < _LEAST_CLOCK or _pull(average) > _MOST_PULL:
        raise InvalidRequestError(
            "method.name",
            Message("method_not_applicable", "dufresne needs too many digits at so low a variance; use auto"),
        )
    with localcontext(prec=_digits(average, terms)):
        h, moments = Decimal(average.clock), _reciprocal_moments(average, max(terms, 2))
        rate = moments[1] / (moments[2] - moments[1] ** 2)
        if (shape := rate * moments[1] - 1) <= 0:
            raise InvalidRequestError(
                "method.name",
                Message("method_not_applicable", "dufresne's series does not hold at so high a variance; use auto"),
            )
        edge = rate / (2 * h * Decimal(average.strike))
        # Every tail follows from the first and one density, whose own rounding nothing magnifies.
        first, second = (float(gammaincc(float(shape) + more, float(edge))) for more in (0, 1))
        tail, density, rising = Decimal(first), Decimal(second - first), Decimal(1)
        scaled, payoffs = [], []
        for j in range(terms + 1):
            scaled.append(rate**j * moments[j] / rising)
            payoffs.append((tail + density) / edge - tail / (shape + j))
            tail, density, rising = tail + density, density * edge / (shape + j + 1), rising * (shape + j + 1)
        put, weight = Decimal(0), rate / (2 * h)
        for k in range(terms + 1):
            put += weight * scaled[0] * payoffs[0]
            scaled, payoffs = ([one - other for one, other in pairwise(column)] for column in (scaled, payoffs))
            weight *= (shape + k + 1) / (k + 1)
    return Estimate(average.price(float(put), -1.0))


def _reciprocal_moments(average: FlatAverage, count: int) -> list[Decimal]:
    """Return the moments of 1 / (2 h A). The first is an integral, and each next one a slope of the last in h."""
    h, nu, step = Decimal(average.clock), Decimal(average.index), Decimal(_step(_digits(average, count)))
    root, sums = h.sqrt(), [Decimal(0)] * count
    # Each exponential at a node is the one before times a ratio.
    x, bell, fall, fall_of_fall = step / 2, (-step * step / 8).exp(), (-step * step).exp(), (-step * step).exp()
    pulled, grown = ((nu - 1) * root * x).exp(), (root * x).exp()
    pull, growth = pulled * pulled, grown * grown
    while x < _reach(average, count):
        weight, before, hermite = bell * (pulled + 1 / pulled) / (grown - 1 / grown), Decimal(1), x
        for j in range(count):
            sums[j] += weight * hermite
            before = x * hermite - (2 * j + 1) * before
            hermite = x * before - (2 * j + 2) * hermite
        x, bell, fall, pulled, grown = x + step, bell * fall, fall * fall_of_fall, pulled * pull, grown * growth
    size = step * (-nu * nu * h / 2).exp() / (2 * _pi() * h).sqrt()
    slopes, moments = [size * derivative_sum / (2 * h) ** j for j, derivative_sum in enumerate(sums)], [Decimal(1)]
    for m in range(1, count + 1):
        moments.append(slopes[0])
        slopes = [((2 * m - nu) ** 2 * slope / 2 - later) / (2 * m) for slope, later in pairwise(slopes)]
    return moments


def _pi() -> Decimal:
    """Compute pi by Gauss and Legendre's means; each round doubles the digits."""
    a, b, t = Decimal(1), Decimal("0.5").sqrt(), Decimal("0.25")
    for done in range(getcontext().prec.bit_length()):
        a, b, t = (a + b) / 2, (a * b).sqrt(), t - 2**done * (a - b) ** 2 / 4
    return (a + b) ** 2 / (4 * t)


def _digits(average: FlatAverage, terms: int) -> int:
    """Return the decimal digits that so many terms need."""
    return 25 + math.ceil(terms * (1.5 + 2 * max(-math.log10(max(average.clock, _LEAST_CLOCK)), 0.0)))


def _step(digits: int) -> float:
    """Return the quadrature's step for so many digits."""
    return min(1 / 8, 2 / math.sqrt(digits))


def _pull(average: FlatAverage) -> float:
    """Return the size of the drift over the period, in deviations."""
    return abs(average.growth - average.volatility**2) * math.sqrt(average.years) / max(average.volatility, 1e-300)


def _reach(average: FlatAverage, terms: int) -> float:
    """Return how far the quadrature must extend."""
    return min(_pull(average), _MOST_PULL) + math.sqrt(4.6 * _digits(average, terms)) + 2 * math.sqrt(terms) + 4
