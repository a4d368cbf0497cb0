"""Digitals, barriers, lookbacks, conversion, the base currency and cash dividends."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

import asian_pricer
from tests.support.exotics import BASE, DIGITAL, DIVIDENDS, SMILE, barrier
from tests.support.markets import CRACK, JUNE, flat, named_market, on_names
from tests.support.smiles import LOCAL
from tests.support.trades import (
    AVERAGE_STRIKE,
    CONTINUOUS,
    CURVES,
    FUTURES,
    MODELS,
    SEASONED,
    TWO_ASSETS,
    VANILLA,
    assert_within_error,
    price,
    rejection,
    reply,
    simulation,
    trade,
)

BASKET = TWO_ASSETS | {"basket": [0.6, 1.1]}
TIMES = np.array([0.125, 0.25, 0.5])  # the open fixings of SEASONED, after 96 and 103


@cache
def motions(count):
    """Independent Brownian motions at TIMES, by replicate and path."""
    points = np.array([qmc.Sobol(3 * count, seed=seed).random(2**13) for seed in range(8)])
    return [(draws * np.sqrt(np.diff(TIMES, prepend=0))).cumsum(-1) for draws in np.split(ndtri(points), count, -1)]


def lognormal(spot, growth, volatility, motion):
    return spot * np.exp((growth - volatility**2 / 2) * TIMES + volatility * motion)


def after(past, prices):
    return np.concatenate([np.broadcast_to(past, (*prices.shape[:2], len(past))), prices], axis=-1)


def assert_pays(result, discounted):
    """As the contract's own words do, on paths that share no code with the product."""
    means = discounted.mean(axis=1)
    assert means.mean() > 20 * means.std()
    assert_within_error(result, means.mean(), slack=5 * means.std(ddof=1) / math.sqrt(len(means)))


def so_far(s):
    return s.cumsum(-1) / np.arange(1, 6)


def call(average, strike=100):
    return np.maximum(average - strike, 0)


WRITTEN_OUT = {
    "digital put": (DIGITAL | {"type": "put"}, lambda s: 1.0 * (s.mean(-1) < 100)),
    "geared geometric digital": (
        DIGITAL | {"average": "geometric", "gearing": 2, "spread": -103},
        lambda s: 1.0 * (2 * np.exp(np.log(s).mean(-1)) > 203),
    ),
    "maximum": ({"average": "maximum"}, lambda s: call(s.max(-1))),
    "minimum, put": ({"average": "minimum", "type": "put", "strike": 90}, lambda s: call(-s.min(-1), -90)),
    "floating lookback": (AVERAGE_STRIKE | {"average": "minimum"}, lambda s: s[..., -1] - s.min(-1)),
    "geared floating lookback": (
        AVERAGE_STRIKE | {"average": "maximum", "type": "put", "gearing": 0.9, "spread": 2},
        lambda s: call(0.9 * s.max(-1) + 2, s[..., -1]),
    ),
    "one touch": (DIGITAL | {"average": "maximum", "strike": 115}, lambda s: 1.0 * (s.max(-1) > 115)),
    "up and out": (barrier("up_and_out", 125), lambda s: call(s.mean(-1)) * (s.max(-1) < 125)),
    "geared, down and in": (
        barrier("down_and_in", 92) | {"type": "put", "gearing": 3, "strike": 300},
        lambda s: call(-3 * s.mean(-1), -300) * (s.min(-1) <= 92),
    ),
    "on the average": (barrier("up_and_out", 107, "average"), lambda s: call(s.mean(-1)) * (so_far(s).max(-1) < 107)),
    "on the geometric average": (
        barrier("up_and_in", 104, "average") | {"average": "geometric"},
        lambda s: call(np.exp(np.log(s).mean(-1))) * (np.exp(so_far(np.log(s))).max(-1) >= 104),
    ),
    "vanilla": (barrier("down_and_out", 94) | {"payoff": "vanilla"}, lambda s: call(s[..., -1]) * (s.min(-1) > 94)),
    "vanilla, on the average": (
        barrier("up_and_in", 104, "average") | {"payoff": "vanilla"},
        lambda s: call(s[..., -1]) * (so_far(s).max(-1) >= 104),
    ),
    "average strike": (
        barrier("up_and_out", 130) | AVERAGE_STRIKE,
        lambda s: call(s[..., -1], s.mean(-1)) * (s.max(-1) < 130),
    ),
    "lookback with a barrier": (
        barrier("down_and_out", 90) | {"average": "maximum"},
        lambda s: call(s.max(-1)) * (s.min(-1) > 90),
    ),
    # What is paid in the base currency is worth the last price in the quote currency, which today's spot converts.
    "base call": (BASE, lambda s: call(-1 / s.mean(-1), -1 / 100) * s[..., -1] / 100),
    "base put, geometric": (
        BASE | {"type": "put", "average": "geometric"},
        lambda s: call(np.exp(-np.log(s).mean(-1)), 1 / 100) * s[..., -1] / 100,
    ),
    "base, sure to pay": (BASE | {"strike": 30}, lambda s: (1 / 30 - 1 / s.mean(-1)) * s[..., -1] / 100),
    "base vanilla": (BASE | {"payoff": "vanilla"}, lambda s: call(-1 / s[..., -1], -1 / 100) * s[..., -1] / 100),
    "base with a barrier": (
        BASE | barrier("up_and_out", 125),
        lambda s: call(-1 / s.mean(-1), -1 / 100) * (s.max(-1) < 125) * s[..., -1] / 100,
    ),
}


EITHER_METHOD = pytest.mark.parametrize("method", [None, simulation(2**15)], ids=["auto", "simulated"])


@EITHER_METHOD
@pytest.mark.parametrize("name", WRITTEN_OUT)
def test_a_term_pays_what_the_contract_says(name, method):
    changes, payoff = WRITTEN_OUT[name]
    prices = after([96, 103], lognormal(100, 0.03, 0.3, motions(1)[0]))
    assert_pays(reply(method, **SEASONED | changes, dividend_yield=0.02), math.exp(-0.025) * payoff(prices))


@EITHER_METHOD
@pytest.mark.parametrize("name", ["maximum", "up and out", "on the average", "digital put", "floating lookback"])
def test_a_term_on_a_basket_and_on_futures(name, method):
    (changes, payoff), (one, other) = WRITTEN_OUT[name], motions(2)
    first, second = lognormal(100, 0.05, 0.4, one), lognormal(35, 0.04, 0.25, 0.5 * one + math.sqrt(0.75) * other)
    pasts = {"prices": [96, 103]}, {"prices": [36, 34]}
    assets = [asset | {"past_fixings": past} for asset, past in zip(BASKET["assets"], pasts, strict=True)]
    result = reply(method, **SEASONED | BASKET | changes | {"assets": assets, "past_fixings": None})
    assert_pays(result, math.exp(-0.025) * payoff(0.6 * after([96, 103], first) + 1.1 * after([36, 34], second)))
    together = math.exp(-0.5 * 0.75)
    later = lognormal(98, 0, 0.3, together * one + math.sqrt(1 - together**2) * other)
    front = np.where(TIMES < 0.45, lognormal(102, 0, 0.36, one), later)
    assert_pays(reply(method, **SEASONED | FUTURES | changes), math.exp(-0.025) * payoff(after([96, 103], front)))


@pytest.mark.parametrize("method", [None, "pde", simulation(2**15)], ids=["auto", "pde", "simulated"])
@pytest.mark.parametrize(
    ("changes", "payoff"),
    [
        ({}, lambda s: call(s.mean(-1))),
        (AVERAGE_STRIKE | {"type": "put"}, lambda s: call(s.mean(-1), s[..., -1])),
        (DIGITAL, lambda s: 1.0 * (s.mean(-1) > 100)),
        ({"payoff": "vanilla"}, lambda s: call(s[..., -1])),
    ],
)
def test_cash_dividends_are_held_in_escrow(changes, payoff, method):
    dividends = [{"at": ex_date, "amount": amount} for ex_date, amount in ((-0.1, 5), (0.25, 3), (0.4, 4), (0.6, 9))]
    first, second = 3 * math.exp(-0.05 * 0.25), 4 * math.exp(-0.05 * 0.4)
    held = np.array([first + second, second, 0]) * np.exp(0.05 * TIMES)
    prices = after([96, 103], lognormal(100 - first - second, 0.05, 0.3, motions(1)[0]) + held)
    assert_pays(reply(method, **SEASONED | changes, dividends=dividends), math.exp(-0.025) * payoff(prices))


def test_dividends_on_a_continuous_average_are_the_limit_of_fixings():
    midpoints = {"at": ((np.arange(400) + 0.5) / 400).tolist()}
    assert price(**DIVIDENDS, fixings=CONTINUOUS) == pytest.approx(price(**DIVIDENDS, fixings=midpoints), abs=3e-5)


def abroad(conversion, method=None, greeks=(), rate=0.05, asset=(), exchange=(), **changes):
    """A share that is quoted in a currency whose rate is 2%."""
    share = {"spot": 100, "volatility": 0.3, "dividend_yield": 0.01, "past_fixings": {"prices": [96, 103]}}
    pair = {"spot": 1.5, "volatility": 0.15, "dividend_yield": 0.02, "past_fixings": {"prices": [1.4, 1.55]}}
    market = {"rate": rate, "underlyings": {"SHARE": share | dict(asset), "FX": pair | dict(exchange)}}
    market["correlations"] = [{"between": ["SHARE", "FX"], "value": -0.6}]
    option = {"type": "call", "strike": 150, "underlying": "SHARE", "expiry": 0.5, "fixings": SEASONED["fixings"]}
    option |= {"conversion": {"underlying": "FX"} | conversion} | changes
    return asian_pricer.price({k: v for k, v in option.items() if v is not None}, market, method, greeks)


@EITHER_METHOD
@pytest.mark.parametrize("conversion", [{}, {"fixed_rate": 1.45}], ids=["daily", "quanto"])
@pytest.mark.parametrize(
    ("changes", "payoff"),
    [
        ({}, lambda s: call(s.mean(-1), 150)),
        ({"average": "geometric"}, lambda s: call(np.exp(np.log(s).mean(-1)), 150)),
        (AVERAGE_STRIKE, lambda s: call(s[..., -1], s.mean(-1))),
        (barrier("up_and_out", 190), lambda s: call(s.mean(-1), 150) * (s.max(-1) < 190)),
        ({"average": "maximum"}, lambda s: call(s.max(-1), 150)),
    ],
)
def test_conversion_priced_from_the_other_currency(changes, payoff, conversion, method):
    """There the share has no quanto drift, and the payment must be converted back."""
    one, other = motions(2)
    share, rate = (
        lognormal(100, 0.02 - 0.01, 0.3, one),
        1 / lognormal(1 / 1.5, 0.02 - 0.05, 0.15, 0.6 * one + 0.8 * other),
    )
    converted = after([96, 103], share) * (conversion.get("fixed_rate") or after([1.4, 1.55], rate))
    assert_pays(abroad(conversion, method, **changes), 1.5 * math.exp(-0.01) * payoff(converted) / rate[..., -1])


@pytest.mark.parametrize("conversion", [{}, {"fixed_rate": 1.45}], ids=["daily", "quanto"])
def test_the_greeks_of_a_converted_trade_move_the_quotes(conversion):
    greeks = abroad(conversion, greeks="all").greeks

    def slope(moved, step=1e-4):
        return (abroad(conversion, **moved(step)).price - abroad(conversion, **moved(-step)).price) / (2 * step)

    for name, key, spot, volatility in (("SHARE", "asset", 100, 0.3), ("FX", "exchange", 1.5, 0.15)):
        expected = slope(lambda by, key=key, spot=spot: {key: {"spot": spot + by}})
        assert greeks["delta"][name] == pytest.approx(expected, rel=1e-4, abs=1e-6)
        expected = slope(lambda by, key=key, volatility=volatility: {key: {"volatility": volatility + by}})
        assert greeks["vega"][name] == pytest.approx(expected, rel=1e-4)
    assert greeks["rho"] == pytest.approx(slope(lambda by: {"rate": 0.05 + by}), rel=1e-4)


@pytest.mark.parametrize("changes", [{}, CRACK, {"period": "2027-06"}, {"period": "2027-Q4"}])
@pytest.mark.parametrize("fixed", [{}, {"fixed_rate": 2}])
def test_a_rate_that_cannot_move_only_scales_a_month(changes, fixed):
    market = named_market()
    still = {"spot": 2, "volatility": 0, "dividend_yield": 0.04, "past_fixings": {"prices": dict.fromkeys(JUNE, 2)}}
    market["underlyings"]["PEG"] = still
    market["correlations"] += [{"between": [name, "PEG"], "value": 0} for name in ("WTI", "ULSD")]
    terms = changes | {"strike": 2 * changes.get("strike", 67), "conversion": {"underlying": "PEG"} | fixed}
    result, plain = on_names(market, greeks=["delta", "theta"], **terms), on_names(greeks=["delta", "theta"], **changes)
    assert result.price == pytest.approx(2 * plain.price, rel=1e-7)
    for key, value in flat(plain.greeks).items():
        assert flat(result.greeks)[key] == pytest.approx(2 * value, rel=1e-3, abs=1e-6)


MARKETS = {
    "standard": {},
    "continuous": {"fixings": CONTINUOUS},
    "seasoned curves": SEASONED | CURVES,
    "geometric": {"average": "geometric"},
    "futures": FUTURES,
    "spread": TWO_ASSETS | {"basket": [1.7, -2]},
    "dividends": DIVIDENDS,
    "smile": SMILE,
    "local volatility": LOCAL,
    **{name: MODELS[name] for name in ("bachelier", "merton", "cev")},
}


@pytest.mark.parametrize("name", MARKETS)
def test_a_digital_is_the_slope_in_the_strike(name):
    changes = MARKETS[name]
    result, put = (reply(**changes | DIGITAL, strike=103, type=side) for side in ("call", "put"))
    slope = (price(**changes, strike=102.95) - price(**changes, strike=103.05)) / 0.1
    assert result.method.name != "monte_carlo"
    assert result.price == pytest.approx(slope, abs=3e-6 + (result.error_estimate or 0))
    assert result.probability + put.probability == pytest.approx(1, abs=1e-6)


def test_a_digital_on_one_fixing_has_the_greeks_of_reiner_and_rubinstein_1991():
    result = reply(greeks="all", **DIGITAL, fixings={"count": 1}, strike=110)
    score = (math.log(100 / 110) + 0.005) / 0.3
    density = math.exp(-0.05 - score**2 / 2) / math.sqrt(2 * math.pi)
    assert result.probability == pytest.approx(ndtr(score), abs=1e-9)
    expected = {"delta": density / 30, "gamma": -density * (score + 0.3) / 900, "vega": -density * (score + 0.3) / 0.3}
    assert {name: result.greeks[name] for name in expected} == pytest.approx(expected, rel=2e-3)


@settings(max_examples=15)
@given(
    st.sampled_from([{}, FUTURES, BASKET, AVERAGE_STRIKE, {"average": "geometric", "type": "put"}, MODELS["merton"]]),
    st.sampled_from(["up", "down"]),
    st.floats(0.02, 0.3),
    st.sampled_from(["price", "average"]),
)
def test_in_and_out_make_the_plain_option(changes, side, distance, on):
    level = 100 * (1 + distance if side == "up" else 1 - distance)
    both = [reply(simulation(2**12), **changes | barrier(f"{side}_and_{end}", level, on)) for end in ("in", "out")]
    plain = reply(**changes)
    allowed = 4 * sum(result.std_error or 0 for result in (*both, plain)) + 1e-9
    assert both[0].price + both[1].price == pytest.approx(plain.price, abs=allowed)


@pytest.mark.parametrize(
    ("past", "level", "hit"),
    [
        ({"prices": [96, 103]}, 103, True),
        ({"prices": [96, 103]}, 103.01, False),
        ({"average": 99.5, "barrier_hit": True}, 103.01, True),
        ({"average": 99.5, "barrier_hit": False}, 103.01, False),
        ({"average": 99.5}, 99, True),
    ],
)
def test_the_history_decides_a_barrier(past, level, hit):
    out, in_ = (price(**SEASONED | barrier(f"up_and_{end}", level) | {"past_fixings": past}) for end in ("out", "in"))
    assert (out == 0) == hit
    assert (in_ == pytest.approx(price(**SEASONED), abs=1e-9)) == hit


@pytest.mark.parametrize("past", [{"average": 99.5}, {"prices": [96, 103], "barrier_hit": True}])
def test_a_history_that_cannot_tell_or_tells_otherwise_is_rejected(past):
    changes = SEASONED | barrier("up_and_out", 130) | {"past_fixings": past}
    assert rejection(**changes).field == "market.past_fixings.barrier_hit"


def test_todays_fixing_touches_and_a_day_without_a_fixing_does_not():
    below = barrier("up_and_out", 100) | {"type": "put"}
    assert price(**below, fixings={"count": 12, "include_start": True}) == 0
    assert price(**below) > 1


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (DIGITAL, 1),
        (DIGITAL | {"strike": 101}, 0),  # on the strike neither side pays
        (DIGITAL | {"strike": 101, "type": "put"}, 0),
        ({"average": "maximum"}, 4),
        (AVERAGE_STRIKE | {"average": "minimum"}, 8),
        (BASE, 1 / 100 - 1 / 101),
        (barrier("down_and_in", 96), 1),
        (barrier("down_and_in", 95), 0),
        (barrier("up_and_out", 101, "average"), 0),
    ],
)
def test_a_term_once_everything_has_fixed(changes, expected):
    fixed = {"expiry": -0.1, "payment": 0.1, "fixings": {"at": [-0.3, -0.2, -0.1]}, "dividend_yield": 0.05}
    result = reply(greeks=["delta"], **fixed | changes, past_fixings={"prices": [96, 103, 104]})
    assert result.price == pytest.approx(math.exp(-0.005) * expected, abs=1e-12)
    assert result.greeks["delta"] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("changes", "field", "words"),
    [
        (DIGITAL | {"exercise": "american"}, "option.payoff", "a digital with American exercise"),
        ({"average": "maximum", "fixings": CONTINUOUS}, "option.average", "a lookback with a continuous schedule"),
        (barrier("up_and_in", 120) | {"exercise": "american"}, "option.barrier", "a barrier with American"),
        (barrier("up_and_in", 120) | VANILLA, "option.fixings", "watched at the fixings"),
        (BASE | FUTURES, "option.settlement", "with futures"),
        (BASE | MODELS["heston"], "option.settlement", "another model"),
        (BASE | {"strike": 0}, "option.strike", "above zero"),
        (DIVIDENDS | {"average": "geometric"}, "market.dividends", "cash dividends with a geometric average"),
        (DIVIDENDS | {"spot": 6}, "market.dividends", "more than the spot"),
        (DIVIDENDS | FUTURES, "market.dividends", "futures"),
        ({"conversion": {"underlying": "FX"}}, "option.conversion.underlying", "market.underlyings"),
    ],
)
def test_a_combination_that_is_not_priced_is_rejected_by_name(changes, field, words):
    result = rejection(**changes)
    assert result.field == field, result
    assert words in result.message, result


@pytest.mark.parametrize("name", ["convolution", "levy", "crr", "pde", "lognormal_sum"])
@pytest.mark.parametrize(
    ("changes", "words"), [(barrier("up_and_in", 120), "barrier"), ({"average": "maximum"}, "lookback")]
)
def test_no_formula_ignores_a_term(name, changes, words):
    assert words in rejection(name, **changes).message


@pytest.mark.parametrize("changes", [DIGITAL, BASE, barrier("up_and_in", 120), {"average": "minimum"}])
def test_the_bounds_of_a_plain_option_are_not_given_for_another(changes):
    with pytest.raises(asian_pricer.InvalidRequestError, match="bounds do not hold"):
        asian_pricer.bounds(**trade(**changes))


def test_a_barrier_on_a_smile_warns_unless_the_whole_smile_is_used():
    changes = barrier("up_and_out", 130) | SMILE
    assert "local_volatility" in reply(simulation(2**10), **changes).warnings[-1]
    fitted = reply(simulation(2**10), **changes, model={"name": "local_volatility"})
    assert "slope" not in " ".join(fitted.warnings)
