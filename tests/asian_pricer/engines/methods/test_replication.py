"""A digital on a smile is the slope of the plain option's price in its strike."""

import pytest

from tests.support.trades import CONTINUOUS, FUTURES, SEASONED, TWO_ASSETS, assert_within_error, reply, simulation

QUOTES = {"strikes": [70, 80, 90, 100, 110, 120], "values": [0.42, 0.37, 0.33, 0.3, 0.29, 0.3]}
STEEP = {"strikes": [90, 99, 101, 120], "values": [0.33, 0.31, 0.29, 0.3]}
ON_A_SPOT = {"volatility": {"smiles": [{"at": 1} | QUOTES]}}
ON_FUTURES = FUTURES | {"futures": [future | {"volatility": QUOTES} for future in FUTURES["futures"]]}
MARKETS = {
    "spot": ON_A_SPOT,
    "two expiries": {"volatility": {"smiles": [{"at": 0.4} | STEEP, {"at": 1} | QUOTES]}},
    "futures": ON_FUTURES,
    "continuous": ON_FUTURES | {"fixings": CONTINUOUS},
    "seasoned put": ON_A_SPOT | SEASONED | {"type": "put"},
    "geometric": ON_FUTURES | {"average": "geometric"},
    "bachelier": {
        "model": {"name": "bachelier"},
        "volatility": {"smiles": [{"at": 1, "strikes": [90, 100, 110], "values": [33, 30, 29.5]}]},
    },
}
STEP = 0.004  # less than the distance to the nearest quoted strike


def slopes_in_the_strike(strike, greeks=(), **changes):
    below, above = (reply(None, greeks, **changes, strike=strike + step) for step in (-STEP, STEP))
    per = (1 if changes.get("type") == "put" else -1) / (2 * STEP)
    slopes = {greek: per * (above.greeks[greek] - below.greeks[greek]) for greek in greeks}
    return slopes | {"price": per * (above.price - below.price)}


@pytest.mark.parametrize("name", MARKETS)
@pytest.mark.parametrize("strike", [99.99, 100, 100.01, 104])
def test_near_a_quoted_strike(name, strike):
    digital = reply(**MARKETS[name], payoff="digital", strike=strike)
    assert digital.method.name != "monte_carlo"
    assert digital.warnings == reply(**MARKETS[name]).warnings
    assert digital.price == pytest.approx(slopes_in_the_strike(strike, **MARKETS[name])["price"], abs=2e-5)


@pytest.mark.parametrize("name", MARKETS)
def test_a_simulation_holds_the_skew_too(name):
    digital = reply(simulation(2**15), **MARKETS[name], payoff="digital", strike=97)
    assert_within_error(digital, slopes_in_the_strike(97, **MARKETS[name])["price"])
    assert digital.std_error + digital.error_estimate < 3e-3


@pytest.mark.parametrize("method", [None, simulation(2**16)], ids=["auto", "simulated"])
def test_greeks_are_the_slopes_of_the_plain_options_greeks(method):
    greeks = ["delta", "vega", "rho"]
    digital = reply(method, greeks, **ON_A_SPOT, payoff="digital", strike=97)
    expected = slopes_in_the_strike(97, greeks, **ON_A_SPOT)
    for greek in greeks:
        error = digital.greek_std_errors[greek] if method else 0
        assert digital.greeks[greek] == pytest.approx(expected[greek], abs=4 * error + 2e-3 * abs(expected[greek])), (
            greek
        )


def test_a_digital_spread_holds_the_volatilities_that_it_read():
    smile = {"smiles": [{"at": 1, "strikes": [70, 130], "values": [0.26, 0.14]}]}

    def spread(*volatilities):
        assets = [{"spot": spot, "volatility": quote} for spot, quote in zip((100, 95), volatilities, strict=True)]
        terms = {"payoff": "digital", "strike": 7, "expiry": 0.05, "basket": [1, -1], "rate": 0}
        return reply(None, ["delta"], **TWO_ASSETS | terms | {"assets": assets}).greeks["delta"]

    assert spread(smile, smile) == pytest.approx(spread(0.2, 0.21), rel=1e-6)
