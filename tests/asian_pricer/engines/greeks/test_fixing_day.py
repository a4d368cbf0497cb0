"""Greeks of barriers and lookbacks on a fixing day, before today's fixing is known.

With one fixing after today's, each option is a sum of vanillas and digitals, whose Greeks are closed forms.
"""

import math

import pytest
from scipy.stats import norm

import asian_pricer
from tests.support.trades import reply, simulation, trade

YEARS, VOLATILITY = 0.25, 0.3
DEVIATION = VOLATILITY * math.sqrt(YEARS)


def on_a_fixing_day(past, **terms):
    schedule = {"expiry": YEARS, "fixings": {"at": [-0.25, 0, YEARS]}, "past_fixings": {"prices": [past]}}
    return schedule | {"rate": 0, "volatility": VOLATILITY} | terms


def black_call(spot, strike):
    d1 = math.log(spot / strike) / DEVIATION + DEVIATION / 2
    return spot * norm.cdf(d1) - strike * norm.cdf(d1 - DEVIATION)


def black_digital(spot, strike):
    return norm.cdf(math.log(spot / strike) / DEVIATION - DEVIATION / 2)


def assert_greeks(result, true_price, error_caps=(0.02, 0.02)):
    """The step is far smaller than the distance to any level, so the differences stay on one side of it."""
    below, here, above = (true_price(100 + step) for step in (-1e-3, 0, 1e-3))
    true = {"delta": (above - below) / 2e-3, "gamma": (above - 2 * here + below) / 1e-6}
    for (greek, expected), cap in zip(true.items(), error_caps, strict=True):
        error = result.greek_std_errors[greek]
        assert result.greeks[greek] == pytest.approx(expected, abs=4 * error + 1e-7), greek
        assert error <= cap, greek


@pytest.mark.parametrize("kind", ["down_and_out", "down_and_in"])
@pytest.mark.parametrize("level", [99.8, 100.2])
def test_bumps_do_not_carry_todays_fixing_across_a_barrier(kind, level):
    def true_price(spot):
        knocked_out = (black_call(spot, level) + (level - 95) * black_digital(spot, level)) * (spot > level)
        return knocked_out if kind == "down_and_out" else black_call(spot, 95) - knocked_out

    terms = on_a_fixing_day(105, payoff="vanilla", strike=95, barrier={"kind": kind, "level": level})
    assert_greeks(reply(simulation(2**16), ["delta", "gamma"], **terms), true_price)


def test_bumps_do_not_carry_todays_average_across_a_barrier():
    def true_price(spot):
        touching = 3 * 100.4 - 101 - spot  # the last fixing that brings the average down to the barrier
        return black_call(spot, touching) + (touching - 95) * black_digital(spot, touching)

    barrier = {"kind": "down_and_out", "level": 100.4, "on": "average"}
    terms = on_a_fixing_day(101, payoff="vanilla", strike=95, barrier=barrier)
    assert_greeks(reply(simulation(2**16), ["delta", "gamma"], **terms), true_price)


@pytest.mark.parametrize(("past", "strike"), [(100.3, 95), (99.7, 95), (90, 100.3), (90, 99.7), (99.8, 100.2)])
def test_bumps_do_not_carry_todays_fixing_across_a_lookbacks_extreme_or_strike(past, strike):
    def true_price(spot):
        floor = max(past, spot, strike)
        return floor - strike + black_call(spot, floor)

    terms = on_a_fixing_day(past, average="maximum", strike=strike)
    result = reply(simulation(2**16), ["delta", "gamma"], **terms)
    assert_greeks(result, true_price)
    assert not result.warnings


@pytest.mark.parametrize(("past", "strike"), [(100, 95), (90, 100)])
def test_a_lookback_that_is_exactly_on_its_kink_says_which_side_its_greeks_are_for(past, strike):
    result = reply(simulation(2**16), ["delta", "gamma"], **on_a_fixing_day(past, average="maximum", strike=strike))
    assert_greeks(result, lambda spot: spot - strike + black_call(spot, spot))
    assert "sets a new extreme" in result.warnings[0]


def test_totals_carry_the_errors_of_simulated_greeks():
    terms = on_a_fixing_day(105, barrier={"kind": "down_and_out", "level": 99.8})
    simulated = [trade(**terms, quantity=size) | {"method": simulation(2**10)} for size in (100, -300)]
    book = asian_pricer.price_book({"trades": [*simulated, trade()], "greeks": ["delta", "theta"]})
    errors = book.results[0].greek_std_errors
    assert min(errors.values()) > 0
    assert book.totals.greek_std_errors == pytest.approx({greek: 400 * error for greek, error in errors.items()})
    assert asian_pricer.price_book({"trades": [trade()], "greeks": "all"}).totals.greek_std_errors is None
