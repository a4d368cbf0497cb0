"""The transforms, series and bounds of the literature, against their tables and against the true price."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import asian_pricer
from tests.support.trades import (
    CONTINUOUS,
    CURVES,
    FUTURES,
    MODELS,
    SEASONED,
    VANILLA,
    assert_within_error,
    price,
    rejection,
    reply,
    simulation,
    trade,
)

FLAT_METHODS = ("geman_yor", "zhang", "dufresne")
LINETSKY = [  # 2004, Table 3: spot, rate, volatility, years and the call at 2
    (2.0, 0.02, 0.1, 1, 0.0559860415),
    (2.0, 0.18, 0.3, 1, 0.2183875466),
    (2.0, 0.0125, 0.25, 2, 0.1722687410),
    (1.9, 0.05, 0.5, 1, 0.1931737903),
    (2.1, 0.05, 0.5, 1, 0.3062203648),
    (2.0, 0.05, 0.5, 2, 0.3500952190),
]


@pytest.mark.parametrize(("spot", "rate", "volatility", "expiry", "expected"), LINETSKY)
@pytest.mark.parametrize(
    ("method", "tolerance"),
    [("geman_yor", 2e-10), ("zhang", 1e-7), ("dufresne", 2e-5), ({"name": "dufresne", "terms": 40}, 1e-8)],
)
def test_linetsky_2004_table_3(method, tolerance, spot, rate, volatility, expiry, expected):
    result = price(method, spot=spot, strike=2, rate=rate, volatility=volatility, expiry=expiry, fixings=CONTINUOUS)
    assert result == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("strike", "rate", "volatility", "expected"),
    [
        (100, 0.09, 0.05, 4.3082350),
        (105, 0.09, 0.05, 0.9583841),
        (100, 0.05, 0.1, 3.6413864),
        (100, 0.09, 0.3, 8.8287588),
    ],
)
def test_zhang_2001_table_1(strike, rate, volatility, expected):
    result = price("zhang", strike=strike, rate=rate, volatility=volatility, fixings=CONTINUOUS)
    assert result == pytest.approx(expected, abs=2e-6)


@settings(max_examples=25)
@given(
    st.sampled_from([0.01, 0.05, 0.3, 0.9]),
    st.sampled_from([0.05, 1, 4]),
    st.sampled_from([-0.07, 0.0, 1e-9, 0.05]),
    st.floats(-3, 3),
    st.sampled_from(["call", "put"]),
    st.booleans(),
)
def test_the_error_estimates_hold(volatility, expiry, growth, score, side, begun):
    strike = 100 * math.exp(growth * expiry / 2 + score * volatility * math.sqrt(expiry / 3) / (1 + begun))
    changes = {"volatility": volatility, "expiry": expiry, "dividend_yield": 0.05 - growth, "strike": strike}
    changes |= {"type": side, "fixings": CONTINUOUS | {"start": -expiry * begun}, "payment": expiry + 0.1}
    changes |= {"past_fixings": {"average": 100}} if begun else {}
    true = reply("convolution", **changes)
    for name in ("geman_yor", "zhang"):
        result = reply(name, **changes)
        assert_within_error(result, true.price, slack=true.error_estimate)
        assert result.error_estimate < 3e-4 * volatility**2 * expiry * 100 + 1e-5


@pytest.mark.parametrize("name", FLAT_METHODS)
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"fixings": {"count": 12}}, "discrete fixings"),
        (CURVES, "curves"),
        ({"fixings": CONTINUOUS | {"start": 0.5}}, "yet to start"),
        (FUTURES, "one price"),
        ({"average": "geometric"}, "geometric"),
        ({"exercise": "american"}, "American"),
    ],
)
def test_a_transform_refuses_what_its_mathematics_does_not_hold(name, changes, words):
    assert words in rejection(name, **{"fixings": CONTINUOUS} | changes).message


@pytest.mark.parametrize("name", FLAT_METHODS)
def test_a_transform_on_one_future_and_beyond_the_strike(name):
    one = FUTURES | {"futures": FUTURES["futures"][1:], "fixings": CONTINUOUS, "gearing": 2, "spread": -90}
    assert price(name, **one) == pytest.approx(price(**one), rel=1e-5)
    sure = {"fixings": CONTINUOUS | {"start": -1}, "past_fixings": {"average": 250}}
    assert price(name, **sure) == pytest.approx(math.exp(-0.05) * (25 + 50 * math.expm1(0.05) / 0.05))


@pytest.mark.parametrize(("strike", "true"), [(95, 19.0144), (100, 16.5766), (105, 14.3830)])
def test_ju_2002_table_4(strike, true):
    """He reports errors of 0.006 at most against these; the matched lognormal is 0.2 off."""
    changes = {"strike": strike, "rate": 0.09, "expiry": 3, "fixings": {"count": 157, "include_start": True}}
    assert price("ju", **changes) == pytest.approx(true, abs=0.006)


@pytest.mark.parametrize(("strike", "expected"), [(50, 54.31), (100, 28.01), (150, 15.17)])
def test_ju_on_the_basket_of_krekel_and_others_2004(strike, expected):
    assets = {"assets": [{"spot": 100, "volatility": 0.4}] * 4, "correlation": (0.5 + 0.5 * np.eye(4)).tolist()}
    terms = {"basket": [0.25] * 4, "strike": strike, "expiry": 5, "fixings": {"count": 1}, "rate": 0}
    assert price("ju", spot=None, volatility=None, **assets, **terms) == pytest.approx(expected, abs=0.005)


def test_jus_running_sums_for_one_price_are_his_matrix_sums():
    twins = {"assets": [{"spot": 100, "volatility": 0.6}] * 2, "correlation": [[1, 1], [1, 1]], "basket": [0.4, 0.6]}
    assert price("ju", spot=None, volatility=None, **twins) == pytest.approx(price("ju", volatility=0.6), rel=1e-12)


def moment_bounds(moments, **changes):
    result = asian_pricer.bounds(**trade(**changes), moments=moments).bounds
    return result["moments_lower"], result["moments_upper"]


def test_two_moments_give_the_bounds_of_scarf_1958():
    times = np.arange(1, 13) / 12
    forwards = 100 * np.exp(0.05 * times) / 12
    mean, second = forwards.sum(), forwards @ np.exp(0.09 * np.minimum.outer(times, times)) @ forwards
    upper = (mean - 100 + math.sqrt(second - mean**2 + (mean - 100) ** 2)) / 2
    assert moment_bounds(2) == pytest.approx(np.exp(-0.05) * np.array([mean - 100, upper]), abs=2e-4)


@pytest.mark.parametrize(
    "changes",
    [{"fixings": CONTINUOUS}, SEASONED | {"type": "put"}, CURVES | {"strike": 140}, {"volatility": 1.2, "expiry": 4}],
)
def test_more_moments_close_in_on_the_true_price(changes):
    (least, most), (lower, upper) = (moment_bounds(count, **changes) for count in (2, 8))
    assert least <= lower <= price(**changes) <= upper <= most
    assert upper - lower < (0.7 if "volatility" not in changes or "rate" in changes else 1.0001) * (most - least)


@pytest.mark.parametrize(("moments", "changes"), [(3, {}), (22, {}), (4, FUTURES)])
def test_moment_bounds_are_rejected_by_their_field(moments, changes):
    with pytest.raises(asian_pricer.InvalidRequestError, match="moments"):
        moment_bounds(moments, **changes)


UNCERTAIN = {"spot": 20, "strike": 25, "rate": 0.08, "volatility": 0.32, "expiry": 2}
UNCERTAIN |= {"model": {"name": "uncertain", "drift": 0.06}}


@pytest.mark.parametrize(("side", "expected"), [("call", 6.91), ("put", 4.40)])
def test_the_european_examples_of_lius_uncertainty_theory(side, expected):
    result = reply(**UNCERTAIN | VANILLA, type=side)
    assert result.price == pytest.approx(expected, abs=0.01)
    assert result.method.name == "yao_chen"
    assert "not an arbitrage-free price" in result.warnings[0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("changes", "average"),
    [
        ({"fixings": CONTINUOUS}, lambda rate: 20 * math.expm1(2 * rate) / (2 * rate)),
        ({"fixings": CONTINUOUS, "average": "geometric"}, lambda rate: 20 * math.exp(rate)),
        (
            {"fixings": {"at": [-1, 1, 2]}, "past_fixings": {"prices": [28]}},
            lambda rate: (28 + 20 * math.exp(rate) + 20 * math.exp(2 * rate)) / 3,
        ),
    ],
)
def test_an_uncertain_price_is_the_integral_over_its_quantiles(sign, changes, average):
    def weighed(logit):
        paid = max(sign * (average(0.06 + math.sqrt(3) / math.pi * 0.32 * logit) - 25), 0)
        return paid / (4 * math.cosh(logit / 2) ** 2)

    expected = math.exp(-0.16) * quad(weighed, -80, 80, points=[-5, 0, 1, 2, 5], limit=200)[0]
    assert price(**UNCERTAIN | changes, type="call" if sign > 0 else "put") == pytest.approx(expected, abs=1e-7)


def test_what_the_uncertain_model_refuses():
    wild = UNCERTAIN | {"volatility": 1.0}
    assert "infinite" in rejection(**wild).message
    assert 0 < price(**wild, type="put") < 25
    for changes in ({"exercise": "american"}, {"average": "maximum"}, {"payoff": "average_strike", "strike": None}):
        assert "no method prices" in rejection(**UNCERTAIN | changes).message
    assert "uncertain" in rejection("monte_carlo", **UNCERTAIN).message


@pytest.mark.parametrize(
    ("kappa", "theta", "vol_of_vol", "rho", "expiry", "fixings", "strike", "expected"),
    [
        (1.15, 0.348, 0.39, -0.64, 0.2, CONTINUOUS, 100, 3.4478),  # Kim and Wee (2014), Tables 1 and 4
        (1.15, 0.348, 0.39, -0.64, 1.5, CONTINUOUS, 100, 11.3374),
        (2, 0.09, 1, -0.3, 3, CONTINUOUS, 110, 8.2611),
        (1.15, 0.0348, 0.39, -0.64, 1 / 12, {"count": 4}, 100, 2.4389),  # Kim, Kim, Kim and Wee (2016)
        (1.15, 0.0348, 0.39, -0.64, 1, {"count": 52}, 110, 2.9479),
        (1.15, 0.0348, 0.39, -0.64, 3, {"count": 156}, 100, 12.0639),
    ],
)
def test_geometric_averages_under_heston(kappa, theta, vol_of_vol, rho, expiry, fixings, strike, expected):
    model = {"name": "heston", "v0": 0.09, "kappa": kappa, "theta": theta, "vol_of_vol": vol_of_vol, "rho": rho}
    result = reply(model=model, volatility=None, average="geometric", expiry=expiry, fixings=fixings, strike=strike)
    assert result.method.name == "kim_wee"
    assert result.price == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize("changes", [SEASONED | {"type": "put"}, {"payoff": "digital"}, {"rate": CURVES["rate"]}])
def test_kim_wee_agrees_with_the_simulation_and_with_black_scholes(changes):
    changes = changes | {"average": "geometric"}
    heston = MODELS["heston without Feller"]
    assert_within_error(reply(simulation(2**15), **heston | changes), price("kim_wee", **heston | changes))
    still = {"model": heston["model"] | {"vol_of_vol": 0, "theta": 0.09}, "volatility": None}
    assert price("kim_wee", **still | changes) == pytest.approx(price(**changes), abs=1e-7)


@pytest.mark.parametrize("beta", [-4, 0.5, 0.98, 1.2])
@pytest.mark.parametrize("changes", [{"strike": 60}, CURVES | {"type": "put", "payment": 1.2}, {"strike": 1e4}])
def test_schroders_formula_agrees_with_the_grid(beta, changes):
    changes = VANILLA | changes | {"model": {"name": "cev", "beta": beta}}
    exact = reply(**changes)
    assert exact.method.name == "schroder"
    assert_within_error(reply("diffusion", **changes), exact.price)


def test_a_comparison_leaves_out_a_slow_method_unless_it_is_named():
    quiet = trade(fixings=CONTINUOUS, volatility=0.002)
    assert "geman_yor" in {row.method for row in asian_pricer.compare(**quiet).skipped}
    (named,) = [
        row for row in asian_pricer.compare(**quiet, methods=["geman_yor"]).results if row.method.name == "geman_yor"
    ]
    assert named.price == pytest.approx(price(fixings=CONTINUOUS, volatility=0.002), abs=1e-7)


NARROW = {name: {"fixings": CONTINUOUS} for name in FLAT_METHODS} | {
    "kim_wee": MODELS["heston"] | {"average": "geometric"},
    "schroder": MODELS["cev"] | VANILLA,
    "yao_chen": {"model": UNCERTAIN["model"]},
}


@pytest.mark.parametrize("name", NARROW)
def test_parity_greeks_and_the_resolved_method(name):
    def forward(strike):
        return price(name, **NARROW[name], strike=strike) - price(name, **NARROW[name], strike=strike, type="put")

    assert forward(90) - forward(115) == pytest.approx(25 * math.exp(-0.05), abs=1e-8)
    result = reply(name, "all", **NARROW[name])
    assert price(result.method.model_dump(exclude_none=True), **NARROW[name]) == result.price
    up, down = (price(name, **NARROW[name], rate=0.05 + by) for by in (1e-3, -1e-3))
    assert result.greeks["rho"] == pytest.approx((up - down) / 2e-3, rel=1e-4)
    if name in FLAT_METHODS:
        assert result.greeks == pytest.approx(reply(None, "all", **NARROW[name]).greeks, rel=1e-3)


@pytest.mark.parametrize("variance", [0.25, 1, 3, 4])
@pytest.mark.parametrize("rate", [-0.05, 0.05, 0.3])
def test_zhang_is_within_its_error_estimate_deep_in_the_money_too(variance, rate):
    for strike in (5, 20, 50, 100, 300):
        terms = {"strike": strike, "rate": rate, "volatility": (variance / 4) ** 0.5, "expiry": 4}
        result = reply("zhang", **terms, fixings=CONTINUOUS)
        assert abs(result.price - price("geman_yor", **terms, fixings=CONTINUOUS)) <= result.error_estimate, strike
