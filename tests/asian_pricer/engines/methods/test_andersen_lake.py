"""Listed American options, against QuantLib's QdFpAmericanEngine and against the grid."""

import math

import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

import asian_pricer
from tests.support import peers
from tests.support.markets import book, flat, month, named_market


def price(kind, strike, days, volatility, rate, method=None, greeks=()):
    future = {"month": "2040-01", "expiry": 10, "price": 100, "volatility": volatility}
    option = {"type": kind, "strike": strike, "underlying": "X", "contract": "2040-01", "expiry": days / 365}
    market = {"rate": rate, "underlyings": {"X": {"futures": [future]}}}
    return asian_pricer.price(option | {"exercise": "american"}, market, method, greeks)


def quantlib(kind, strike, days, volatility, rate, future=100.0):
    ql.Settings.instance().evaluationDate = peers.TODAY
    curve = ql.YieldTermStructureHandle(ql.FlatForward(peers.TODAY, rate, ql.Actual365Fixed()))
    surface = ql.BlackConstantVol(peers.TODAY, ql.NullCalendar(), volatility, ql.Actual365Fixed())
    process = ql.BlackProcess(ql.QuoteHandle(ql.SimpleQuote(future)), curve, ql.BlackVolTermStructureHandle(surface))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(peers.TODAY, peers.TODAY + days))
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    return option.NPV()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.sampled_from(["call", "put"]),
    st.floats(-3, 3),
    st.integers(1, 1400),
    st.floats(0.02, 1),
    st.floats(1.1e-3, 0.12),
)
def test_the_price_is_within_its_error_of_quantlibs(kind, deviations, days, volatility, rate):
    terms = kind, 100 * math.exp(deviations * volatility * math.sqrt(days / 365)), days, volatility, rate
    result = price(*terms)
    assert result.method.name == "andersen_lake"
    assert result.price == pytest.approx(quantlib(*terms), abs=result.error_estimate)


@pytest.mark.parametrize(("kind", "strike"), [("put", 80), ("put", 125), ("call", 85), ("call", 20)])
def test_the_greeks_are_the_slopes_of_quantlibs_prices(kind, strike):
    inputs = {"days": 400, "volatility": 0.3, "rate": 0.05, "future": 100.0}

    def moved(name, step):
        return [quantlib(kind, strike, **inputs | {name: inputs[name] + side * step}) for side in (-1, 0, 1)]

    def slope(name, step):
        down, _, up = moved(name, step)
        return (up - down) / (2 * step)

    down, middle, up = moved("future", 0.2)
    expected = {
        "delta": slope("future", 0.05),
        "gamma": (up - 2 * middle + down) / 0.04,
        "vega": slope("volatility", 1e-3),
    }
    expected |= {"rho": slope("rate", 1e-4), "theta": -365 * slope("days", 1)}
    actual = {path[0]: value for path, value in flat(price(kind, strike, 400, 0.3, 0.05, greeks="all").greeks).items()}
    assert actual == pytest.approx(expected, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(
    ("rates", "method"),
    [
        ([0.043, 0.04, 0.038], "andersen_lake"),
        ([0.03, 0.033, 0.035], "andersen_lake"),
        ([0.01, 0.04, 0.06], "pde"),
        ([-0.01] * 3, "pde"),
    ],
)
def test_a_curve_of_rates_agrees_with_the_grid(rates, method):
    terms = "put", 125, 550, 0.3, {"at": [0.25, 1, 2], "values": rates}
    result, grid = price(*terms, greeks="all"), price(*terms, method={"name": "pde"}, greeks="all")
    assert result.method.name == method
    assert flat(result.greeks) == pytest.approx(flat(grid.greeks), rel=1e-3)
    assert result.price == pytest.approx(grid.price, abs=(result.error_estimate or 0) + grid.error_estimate)


@pytest.mark.parametrize(("kind", "expected"), [("call", 105), ("put", 0)])
def test_a_negative_strike_leaves_no_choice(kind, expected):
    assert price(kind, -5, 200, 0.3, 0.05, greeks="all").price == expected


def test_strikes_that_share_their_bumps_have_the_greeks_that_they_have_alone():
    terms = {"period": None, "contract": "2028-01", "exercise": "american"}
    options = [month(type=kind, strike=strike, **terms) for kind in ("call", "put") for strike in (15, 60, 70, 160)]
    for option, row in zip(options, book(options, market=named_market(), greeks="all")["results"], strict=True):
        alone = asian_pricer.price(option, named_market(), greeks="all")
        assert row["price"] == alone.price
        assert row["greeks"] == alone.greeks
