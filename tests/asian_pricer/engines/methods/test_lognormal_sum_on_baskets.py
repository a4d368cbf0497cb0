"""The series on volatile baskets and spreads, which can pay in several regions, against quadrature."""

import math

import numpy as np
import pytest
from scipy.special import ndtr

import asian_pricer
from asian_pricer.engines.methods.lognormal_sum import refinement
from tests.support.trades import assert_within_error

SERIES = {"name": "lognormal_sum"}


def basket_request(kind, strike, years, weights, spots, volatilities, correlation, fixings=1):
    assets = [{"spot": spot, "volatility": quote} for spot, quote in zip(spots, volatilities, strict=True)]
    return {
        "option": {"type": kind, "strike": strike, "expiry": years, "fixings": {"count": fixings}, "basket": weights},
        "market": {"rate": 0, "assets": assets, "correlation": correlation},
    }


def price_by_quadrature(kind, strike, years, weights, spots, volatilities, correlation, points):
    """Take one asset by Black's formula, given the others, and the others by the trapezoid rule."""
    amounts, covariance = np.multiply(weights, spots), np.outer(volatilities, volatilities) * correlation * years
    order = np.argsort(np.abs(amounts) / volatilities / np.sqrt(np.linalg.inv(covariance).diagonal()))
    amounts, covariance = amounts[order], covariance[np.ix_(order, order)]
    factor, axis = np.linalg.cholesky(covariance), np.linspace(-10, 10, points)
    scores = np.stack(np.meshgrid(*[axis] * (len(amounts) - 1)), axis=-1).reshape(-1, len(amounts) - 1)
    masses = np.exp(-(scores**2).sum(axis=1) / 2)
    loadings, deviation = factor[:, :-1], factor[-1, -1]
    means = amounts * np.exp(scores @ loadings.T - (loadings**2).sum(axis=1) / 2)
    side = np.sign(amounts[-1])
    forwards, strikes = side * means[:, -1], side * (strike - means[:, :-1].sum(axis=1))
    sign = side if kind == "call" else -side
    d1 = (np.log(forwards) - np.log(strikes.clip(1e-100))) / deviation + deviation / 2
    return sign * (forwards * ndtr(sign * d1) - strikes * ndtr(sign * (d1 - deviation))) @ masses / masses.sum()


def random_basket(seed):
    draw = np.random.default_rng(seed)
    count = draw.choice([2, 3, 3])
    loadings = draw.normal(size=(count, draw.choice([1, 2, count]))) + draw.choice([0, 0, 1.5])
    covariance = loadings @ loadings.T + np.diag(draw.uniform(0.05, 0.6, count))
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    years, volatilities = draw.choice([0.25, 1, 3]), draw.uniform(0.1, draw.choice([0.4, 0.8, 1.2]), count)
    spots, weights = draw.uniform(50, 110, count), draw.choice([1, 1, 0.5, -0.5, -1], count)
    exposures = weights * spots * volatilities
    strike = weights @ spots + math.sqrt(exposures @ correlation @ exposures * years) * draw.uniform(-3, 3)
    terms = draw.choice(["call", "put"]), strike, years, weights, spots, volatilities, correlation.clip(-1, 1)
    return [term.tolist() for term in terms]


def test_the_error_estimate_holds_on_random_baskets():
    converged = 0
    for seed in range(300):
        terms = random_basket(seed)
        try:
            result = asian_pricer.price(**basket_request(*terms), method=SERIES)
        except asian_pricer.InvalidRequestError:
            continue
        converged += 1
        coarse, fine = (price_by_quadrature(*terms, points) for points in (251, 401))
        assert abs(result.price - fine) <= result.error_estimate + abs(fine - coarse) + 1e-9, seed
    assert converged > 200


def correlated(*entries):
    size = round((1 + math.sqrt(1 + 8 * len(entries))) / 2)
    upper = np.zeros((size, size))
    upper[np.triu_indices(size, 1)] = entries
    return (upper + upper.T + np.eye(size)).tolist()


SECOND_REGIONS = {
    "four assets": (
        *("call", 419.56, 3, [1, -1, -0.5, 0.5], [98.3, 83.6, 91.5, 73], [0.628, 0.552, 1.061, 1.461]),
        correlated(0.829, 0.892, -0.941, 0.62, -0.885, -0.84),
    ),
    "a spread whose short leg overtakes": (
        *("call", 20.11, 3, [-0.5, 1.0], [55.13, 78.52], [0.3948, 0.2471]),
        correlated(0.9687),
    ),
    "the first search ends in the far region": (
        *("call", -15.09, 1, [-0.5, 1.0, -1.0], [95.27, 50.67, 50.22], [1.4296, 0.751, 0.2496]),
        correlated(0.8877, 0.844, 0.959),
    ),
}


@pytest.mark.parametrize("name", SECOND_REGIONS)
@pytest.mark.parametrize("compiled", [True, False])
def test_a_second_paying_region_is_not_missed(name, compiled, monkeypatch):
    if not compiled:
        monkeypatch.setattr(refinement, "compiled_loops", lambda: None)
    terms = SECOND_REGIONS[name]
    with pytest.raises(asian_pricer.InvalidRequestError, match="does not converge"):
        asian_pricer.price(**basket_request(*terms), method=SERIES)
    expected = price_by_quadrature(*terms, {2: 20001, 3: 601, 4: 101}[len(terms[3])])
    assert_within_error(asian_pricer.price(**basket_request(*terms)), expected, slack=1e-6 * expected)


def test_a_node_at_which_the_sum_never_crosses_the_strike_leaves_the_greeks_right():
    def request(spot):
        terms = "call", 206.09, 0.25, [1, 1, 1], [spot, 91.8, 57], [0.346, 0.19, 0.338]
        return basket_request(*terms, correlated(0.6378433967624109, -0.8608384023761946, -0.4362774308592762), 2)

    below, above = (asian_pricer.price(**request(52.8 + step), method=SERIES).price for step in (-0.1, 0.1))
    result = asian_pricer.price(**request(52.8), method=SERIES, greeks=["delta"])
    assert result.greeks["delta"][0] == pytest.approx((above - below) / 0.2, rel=1e-3)


@pytest.mark.parametrize("strike", [17.0, 31.0])
def test_a_spread_days_from_expiry_and_far_from_its_strike_is_worth_its_intrinsic_value(strike):
    """Two open fixings of 25 cannot move the average by a dollar, so the value follows from the forwards."""
    assets = [
        {"spot": spot, "volatility": volatility, "past_fixings": {"average": spot}}
        for spot, volatility in ((92, 0.38), (68, 0.37))
    ]
    market = {"rate": 0, "assets": assets, "correlation": [[1, 0.85], [0.85, 1]]}
    fixings = {"at": [day / 365 for day in (*range(-23, 0), 1, 2)]}
    option = {"type": "call", "strike": strike, "expiry": 2 / 365, "fixings": fixings, "basket": [1, -1]}
    result = asian_pricer.price(option, market, greeks="all")
    assert result.method.name == "lognormal_sum"
    assert result.price == pytest.approx(max(24 - strike, 0), abs=1e-11)


def test_a_node_at_a_turning_point_does_not_spoil_the_greeks():
    def priced(volatility, **asked):
        correlation = correlated(0.6378433967624109, -0.8608384023761946, -0.4362774308592762)
        terms = [1, 1, 1], [52.8, 91.8, 57.0], [volatility, 0.19, 0.338], correlation, 2
        return asian_pricer.price(**basket_request("call", 206.09, 0.25, *terms), method=SERIES, **asked)

    slope = (priced(0.351).price - priced(0.341).price) / 0.01
    assert priced(0.346, greeks=["vega"]).greeks["vega"][0] == pytest.approx(slope, rel=1e-3)
