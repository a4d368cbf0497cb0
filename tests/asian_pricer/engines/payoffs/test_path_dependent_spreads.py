"""Digitals, barriers and lookbacks on spreads, against payoffs that are written out on independent paths."""

import math
from datetime import date, timedelta

import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import qmc

import asian_pricer
from tests.support.trades import assert_within_error, simulation

TODAY, RATE, CORRELATION = date(2027, 9, 1), 0.04, 0.9
WEEK = [TODAY + timedelta(days) for days in (1, 2, 5, 6, 7)]  # 6 September is Labor Day, when only Brent settles
QUOTES = {"WTI": ("2027-10", 68, 0.36), "BRENT": ("2027-11", 72, 0.3)}


def spread_market(model="black_scholes", today=TODAY, volatility_scale=1, history=()):
    underlyings = {}
    for name, (month, price, volatility) in QUOTES.items():
        quote = volatility * volatility_scale * (price if model == "bachelier" else 1)
        underlyings[name] = {
            "futures": [{"month": month, "price": price, "volatility": quote}],
            "past_fixings": {"prices": dict.fromkeys(history, price)},
        }
    correlations = [{"between": list(QUOTES), "value": CORRELATION}]
    market = {"valuation_date": today, "rate": RATE, "model": {"name": model}}
    return market | {"underlyings": underlyings, "correlations": correlations}


def spread_option(**terms):
    schedule = {"fixings": {"start": WEEK[0]}, "expiry": WEEK[-1]}
    return {"type": "call", "strike": -4.1, "underlying": {"WTI": 1, "BRENT": -1}} | schedule | terms


def independent_paths(model):
    """Return WTI's and Brent's prices by replicate, path and day."""
    times = np.array([(day - TODAY).days / 365 for day in WEEK])
    normals = ndtri([qmc.Sobol(2 * len(WEEK), seed=seed).random(2**14) for seed in range(8)])
    first, second = ((part * np.sqrt(np.diff(times, prepend=0))).cumsum(-1) for part in np.split(normals, 2, -1))
    motions = first, CORRELATION * first + math.sqrt(1 - CORRELATION**2) * second
    for (_, price, volatility), motion in zip(QUOTES.values(), motions, strict=True):
        noise = volatility * motion
        yield price * (1 + noise if model == "bachelier" else np.exp(noise - volatility**2 * times / 2))


def assert_pays(result, payoffs):
    means = payoffs.mean(axis=1) * math.exp(-RATE * 7 / 365)
    assert means.mean() > 20 * means.std()
    assert_within_error(result, means.mean(), slack=5 * means.std(ddof=1) / math.sqrt(len(means)))


@pytest.mark.parametrize("model", ["black_scholes", "bachelier"])
@pytest.mark.parametrize("method", [None, simulation(2**15)], ids=["auto", "simulated"])
def test_a_digital_averages_each_leg_on_its_own_calendar(model, method):
    wti, brent = independent_paths(model)
    averages = (68 + np.delete(wti, 2, axis=-1).sum(-1)) / 5 - (72 + brent.sum(-1)) / 6
    option = spread_option(payoff="digital", fixings={"start": TODAY})
    result = asian_pricer.price(option, spread_market(model), method)
    assert_pays(result, 1.0 * (averages > -4.1))


@pytest.mark.parametrize(("strike", "pays"), [(-4.01, 1), (-3.99, 0)])
@pytest.mark.parametrize("today", [TODAY, WEEK[1], WEEK[2]])
def test_a_digital_with_no_volatility_compares_the_legs_own_averages(strike, pays, today):
    market = spread_market(today=today, volatility_scale=0, history=[day for day in WEEK[:2] if day < today])
    result = asian_pricer.price(spread_option(payoff="digital", strike=strike), market, simulation())
    assert result.price == pytest.approx(pays * math.exp(-RATE * (WEEK[-1] - today).days / 365))


def test_sample_paths_average_each_leg_on_its_own_calendar():
    paths = asian_pricer.sample_paths(spread_option(), spread_market(volatility_scale=1e-6), count=1)
    assert paths.averages[0][-1] == pytest.approx(-4, abs=1e-3)
    assert paths.prices[0] == pytest.approx([-4] * len(paths.times), abs=1e-3)


WATCHED = {
    "barrier": (
        {"barrier": {"kind": "up_and_out", "level": -2.5}},
        lambda spread: np.maximum(spread.mean(-1) + 4.1, 0) * (spread.max(-1) < -2.5),
    ),
    "barrier on the average": (
        {"barrier": {"kind": "down_and_in", "level": -4.1, "on": "average"}},
        lambda spread: np.maximum(spread.mean(-1) + 4.1, 0) * ((spread.cumsum(-1) / np.arange(1, 6)).min(-1) <= -4.1),
    ),
    "lookback": ({"average": "maximum"}, lambda spread: np.maximum(spread.max(-1) + 4.1, 0)),
}


@pytest.mark.parametrize("model", ["black_scholes", "bachelier"])
@pytest.mark.parametrize("name", WATCHED)
def test_a_barrier_or_a_lookback_watches_the_spread_on_one_calendar(name, model):
    (terms, payoff), (wti, brent) = WATCHED[name], independent_paths(model)
    option = spread_option(fixings={"calendar": "weekdays", "start": WEEK[0]}, **terms)
    assert_pays(asian_pricer.price(option, spread_market(model), simulation(2**16)), payoff(wti - brent))


@pytest.mark.parametrize("name", WATCHED)
def test_a_barrier_or_a_lookback_on_two_calendars_is_an_error(name):
    with pytest.raises(asian_pricer.InvalidRequestError, match="give one calendar"):
        asian_pricer.price(spread_option(**WATCHED[name][0]), spread_market())
