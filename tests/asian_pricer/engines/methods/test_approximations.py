"""Each formula against its definition, written out with dense matrices."""

import math
from itertools import product

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from asian_pricer.analysis.trade_bounds import BoundsRequest, find_bounds
from asian_pricer.core.black import black
from asian_pricer.engines.methods import bounds
from tests.support.methods import problem
from tests.support.trades import AVERAGE_STRIKE, CONTINUOUS, FUTURES, SEASONED, analyse, price, reply, trade

TIMES, WEIGHTS, STRIKE = np.array([0.2, 0.5, 0.6, 1.0]), np.array([0.1, 0.2, 0.3, 0.4]), 104
TRADE = {"strike": STRIKE, "fixings": {"at": TIMES.tolist(), "weights": WEIGHTS.tolist()}}
COVARIANCE, AMOUNTS, DISCOUNT = (
    0.09 * np.minimum.outer(TIMES, TIMES),
    WEIGHTS * 100 * np.exp(0.05 * TIMES),
    math.exp(-0.05),
)
LOG_MEANS = math.log(100) + 0.005 * TIMES
G_VARIANCE = WEIGHTS @ COVARIANCE @ WEIGHTS
G_MEAN = math.exp(WEIGHTS @ LOG_MEANS + G_VARIANCE / 2)


def moment(order):
    total = 0.0
    for picks in product(range(4), repeat=order):
        block = COVARIANCE[np.ix_(picks, picks)]
        total += AMOUNTS[list(picks)].prod() * math.exp(np.triu(block, 1).sum())
    return total


def expected_payoff(density):
    return integrate.quad(lambda x: (x - STRIKE) * density(x), STRIKE, 1500, epsabs=1e-12)[0]


def edgeworth():
    variance = math.log(moment(2) / moment(1) ** 2)
    law = stats.lognorm(math.sqrt(variance), scale=moment(1) * math.exp(-variance / 2))
    third = moment(3) - law.moment(3)
    fourth = moment(4) - law.moment(4) - 4 * moment(1) * third
    h = 0.02
    slope = (law.pdf(STRIKE + h) - law.pdf(STRIKE - h)) / (2 * h)
    curvature = (law.pdf(STRIKE + h) - 2 * law.pdf(STRIKE) + law.pdf(STRIKE - h)) / h**2
    return expected_payoff(law.pdf) - third / 6 * slope + fourth / 24 * curvature


def reciprocal_gamma():
    shape = (2 * moment(2) - moment(1) ** 2) / (moment(2) - moment(1) ** 2)
    return expected_payoff(stats.invgamma(shape, scale=moment(1) * (shape - 1)).pdf)


def conditioned():
    loadings = COVARIANCE @ WEIGHTS / math.sqrt(G_VARIANCE)

    def excess(z):
        return AMOUNTS @ np.exp(loadings * z - loadings**2 / 2) - STRIKE

    return integrate.quad(lambda z: excess(z) * stats.norm.pdf(z), optimize.brentq(excess, -9, 9), 12)[0]


def quadratic_form():
    means = LOG_MEANS - math.log(STRIKE)
    mean = STRIKE * WEIGHTS @ (means + (means**2 + COVARIANCE.diagonal()) / 2)
    slopes, weighted = WEIGHTS * (1 + means), np.diag(WEIGHTS) @ COVARIANCE
    deviation = STRIKE * math.sqrt(slopes @ COVARIANCE @ slopes + np.trace(weighted @ weighted) / 2)
    return expected_payoff(stats.norm(STRIKE + mean, deviation).pdf)


@pytest.mark.parametrize(
    ("method", "definition"),
    [
        ("levy", lambda: black(1, moment(1), STRIKE, math.log(moment(2) / moment(1) ** 2))),
        ({"name": "turnbull_wakeman", "moments": 4}, edgeworth),
        ("modified_geometric", lambda: black(1, moment(1), STRIKE, G_VARIANCE)),
        ("vorst", lambda: black(1, G_MEAN, STRIKE - moment(1) + G_MEAN, G_VARIANCE)),
        ("curran", conditioned),
        ("milevsky_posner", reciprocal_gamma),
        ("tsao_huang", quadratic_form),
    ],
)
def test_definitions(method, definition):
    assert price(method, **TRADE) == pytest.approx(DISCOUNT * definition(), abs=1e-6)


def test_the_linearised_average_strike_has_a_third_of_the_variance():
    result = price("bouaziz_briys_crouhy", **AVERAGE_STRIKE, rate=0, fixings=CONTINUOUS)
    assert result == pytest.approx(30 / math.sqrt(3) / math.sqrt(2 * math.pi), abs=1e-9)


@pytest.mark.parametrize("carry", [0, -0.09, -0.045])
@pytest.mark.parametrize("volatility", [0.3, 1e-6])
def test_the_continuous_moments_have_no_poles(carry, volatility):
    mean = 100 * integrate.quad(lambda t: math.exp(carry * t), 0, 1)[0]
    variance = (
        2e4
        * integrate.dblquad(
            lambda s, t: math.exp(carry * (s + t)) * math.expm1(volatility**2 * s), 0, 1, 0, lambda t: t, epsabs=0
        )[0]
    )
    result = price("levy", strike=mean, dividend_yield=0.05 - carry, volatility=volatility, fixings=CONTINUOUS)
    assert result == pytest.approx(DISCOUNT * black(1, mean, mean, math.log1p(variance / mean**2)), abs=1e-10)


def test_four_moments_do_not_cancel_at_a_small_variance():
    changes = {"volatility": 0.01, "expiry": 1 / 365, "rate": 0}
    assert price({"name": "turnbull_wakeman", "moments": 4}, **changes) == pytest.approx(price(**changes), abs=1e-9)


@pytest.mark.parametrize(
    "changes", [{}, {"type": "put", "strike": 80}, SEASONED, AVERAGE_STRIKE, {"fixings": CONTINUOUS}, FUTURES]
)
def test_all_six_bounds_hold(changes):
    result, true = analyse(find_bounds, BoundsRequest, **trade(**changes)), price(**changes)
    assert max(result.bounds[name] for name in bounds.LOWER) == result.lower < true
    assert min(result.bounds[name] for name in bounds.UPPER) == result.upper > true
    assert true - result.lower < 0.03


def test_the_bounds_against_their_definitions():
    result = analyse(find_bounds, BoundsRequest, **trade(**TRADE)).bounds
    loadings = COVARIANCE @ WEIGHTS / math.sqrt(G_VARIANCE)

    def variance_given(z):
        parts = AMOUNTS * np.exp(loadings * z - loadings**2 / 2)
        return parts @ np.expm1(COVARIANCE - np.outer(loadings, loadings)) @ parts

    certain = (math.log(STRIKE) - WEIGHTS @ LOG_MEANS) / math.sqrt(G_VARIANCE)
    geometric = black(1, G_MEAN, STRIKE, G_VARIANCE)
    expected = {
        "geometric_lower": geometric,
        "rogers_shi_lower": conditioned(),
        "geometric_upper": geometric + moment(1) - G_MEAN,
        "vanilla_strip_upper": sum(
            w * black(1, a / w, STRIKE, 0.09 * t) for a, w, t in zip(AMOUNTS, WEIGHTS, TIMES, strict=True)
        ),
        "rogers_shi_upper": conditioned()
        + stats.norm.expect(lambda z: math.sqrt(variance_given(z)), lb=-12, ub=12) / 2,
        "nielsen_sandmann_upper": conditioned()
        + math.sqrt(stats.norm.expect(variance_given, lb=-12, ub=certain) * stats.norm.cdf(certain)) / 2,
    }
    assert result == pytest.approx({name: DISCOUNT * value for name, value in expected.items()}, abs=1e-7)


@pytest.mark.parametrize(
    "changes",
    [TRADE, SEASONED | {"type": "put"}, AVERAGE_STRIKE, {"strike": 30, "fixings": {"count": 5, "include_start": True}}],
)
def test_the_compiled_bounds_are_the_numpy_ones(changes):
    assert bounds._quick_bounds(problem(**changes)) == pytest.approx(
        bounds._discrete_bounds(problem(**changes)), abs=1e-9
    )


@pytest.mark.parametrize("fixings", [{"count": 12}, {"count": 1000}, CONTINUOUS])
def test_an_approximation_outside_the_bounds_is_flagged(fixings):
    assert "below the lower" in reply("levy", strike=150, fixings=fixings).warnings[0]
    assert not reply("curran", strike=150, fixings=fixings).warnings
