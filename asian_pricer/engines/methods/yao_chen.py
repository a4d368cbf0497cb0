"""Any payoff that rises with the whole path, under the uncertain model."""

import math

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import betainc, expit

from asian_pricer.core.arrays import Floats
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.model.problem import Problem

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)
_FARTHEST = 600.0  # logit


def price(problem: Problem) -> float:
    """Price an average under the uncertain model.

    Each quantile of the average is the average of one path: Yao and Chen (2013), "A numerical method for solving
    uncertain differential equations"; Sun and Chen (2015), "Asian option pricing formula for uncertain financial
    market".
    """
    if problem.payment < 0:
        return 0.0
    amounts, powers, strike, steepest = _terms(problem)
    if problem.sign > 0 and steepest >= 1:
        message = Message(
            "method_not_applicable",
            "under the uncertain model this call is infinite, as volatility times years is over 1.81; lower either",
        )
        raise InvalidRequestError("market.volatility", message)

    def excess(logit: float) -> float:
        return float(amounts @ np.exp(np.minimum(powers * logit, _FARTHEST))) - strike

    if excess(-_FARTHEST) >= 0 or excess(_FARTHEST) <= 0:
        edge = -math.copysign(_FARTHEST, excess(0.0))
    else:
        edge = float(brentq(excess, -_FARTHEST, _FARTHEST, xtol=1e-13))
    belief = float(expit(-problem.sign * edge))
    if steepest >= 0.99 and problem.sign < 0:
        put = quad(lambda share: -excess(math.log(share / (1 - share))), 0, belief, epsabs=0, epsrel=1e-11, limit=200)
        return problem.discount * max(put[0], 0.0)
    # The integral of (belief / (1 - belief)) ** power is an incomplete beta function.
    paid = betainc(1 - problem.sign * powers, 1 + problem.sign * powers, belief) / np.sinc(powers)
    return problem.discount * max(problem.sign * (float(amounts @ paid) - strike * belief), 0.0)


def _terms(problem: Problem) -> tuple[Floats, Floats, float, float]:
    """Return the amounts, powers and strike for which a call pays `amounts @ exp(powers * x) - strike` at a logit x,
    and the largest power.
    """
    underlying, times, weights = problem.underlyings[0], problem.times, problem.weights
    drift, spread = problem.model.quantile_growth(underlying.volatility.quotes[0])
    level, accrued, last = underlying.share * underlying.spot, problem.accrued[0], problem.last_reading
    if problem.terminal_share:
        times, weights, accrued = np.array([problem.expiry]), np.ones(1), 0.0
    elif problem.window:
        times = problem.window[0] + (last - problem.window[0]) * (_NODES + 1) / 2
        weights = _WEIGHTS / 2 * (1 - problem.accrued_weight)
    else:
        times, weights = times[weights > 0], weights[weights > 0]
        last = float(times.max(initial=0.0))
    if problem.geometric:
        last = float(weights @ times)
        level, accrued = math.exp(accrued + weights.sum() * math.log(level)), 0.0
        times, weights = np.array([last]), np.ones(1)
    return level * weights * np.exp(drift * times), spread * times, problem.strike - accrued, spread * last
