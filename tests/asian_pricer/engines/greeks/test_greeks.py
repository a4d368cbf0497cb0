import math

import numpy as np
import pytest
import QuantLib as ql
from scipy import stats
from scipy.stats import norm

from tests.support import peers
from tests.support.trades import (
    AVERAGE_STRIKE,
    CONTINUOUS,
    CURVES,
    FUTURES,
    MODELS,
    SEASONED,
    TWO_ASSETS,
    VANILLA,
    WITHOUT_BOUND,
    price,
    rejection,
    reply,
    simulation,
    some_slow,
)

TODAY_FIXES = {"fixings": {"count": 5, "include_start": True}}


@pytest.mark.parametrize("method", ["black_scholes", "convolution", "pde"])
@pytest.mark.parametrize(
    ("strike", "expiry", "volatility"), [(100, 1, 0.3), (140, 1, 0.2), (100, 1 / 365, 0.01), (150, 4, 0.6)]
)
def test_a_vanilla_has_the_textbook_greeks(method, strike, expiry, volatility):
    deviation, carried, discounted = (
        volatility * math.sqrt(expiry),
        100 * math.exp(-0.02 * expiry),
        strike * math.exp(-0.05 * expiry),
    )
    d1 = math.log(carried / discounted) / deviation + deviation / 2
    n1, n2, density = norm.cdf(d1), norm.cdf(d1 - deviation), norm.pdf(d1)
    expected = {
        "delta": carried * n1 / 100,
        "gamma": carried * density / deviation / 100**2,
        "vega": carried * density * math.sqrt(expiry),
        "theta": -carried * density * deviation / (2 * expiry) - 0.05 * discounted * n2 + 0.02 * carried * n1,
        "rho": expiry * discounted * n2,
        "dividend_rho": -expiry * carried * n1,
    }
    result = reply(
        method, "all", **VANILLA, strike=strike, expiry=expiry, volatility=volatility, dividend_yield=0.02
    ).greeks
    assert result == pytest.approx(expected, rel=1e-4 if method == "pde" else 1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        SEASONED,
        AVERAGE_STRIKE | SEASONED,
        {"average": "geometric"},
        {"fixings": {"at": [1e-7, 0.5, 1]}},
        {"exercise": "american"},
    ],
)
def test_theta_is_the_passage_of_time(changes):
    """Between fixings the price obeys the Black-Scholes equation; a shorter contract's would not."""
    result = reply(None, "all", **changes, dividend_yield=0.02)
    greeks = result.greeks
    assert greeks["theta"] == pytest.approx(0.05 * result.price - 3 * greeks["delta"] - 450 * greeks["gamma"], rel=1e-4)


def test_theta_of_a_continuous_average_counts_what_accrues():
    def value(passed=0.0, average=95.0):
        return price(
            expiry=0.5 - passed, fixings=CONTINUOUS | {"start": -0.5 - passed}, past_fixings={"average": average}
        )

    day = 1e-4
    later, earlier = (value(passed, (47.5 + 100 * passed) / (0.5 + passed)) for passed in (day, -day))
    result = reply(None, ["theta"], expiry=0.5, fixings=CONTINUOUS | {"start": -0.5}, past_fixings={"average": 95})
    assert result.greeks["theta"] == pytest.approx((later - earlier) / (2 * day), rel=1e-5)


def test_todays_fixing_moves_with_the_spot_unless_it_is_given():
    certain = TODAY_FIXES | {"strike": 0, "rate": 0}
    assert reply(None, ["delta"], **certain).greeks["delta"] == pytest.approx(1)
    assert reply(None, ["delta"], **certain, past_fixings={"prices": [100]}).greeks["delta"] == pytest.approx(0.8)


@pytest.mark.parametrize(
    ("method", "changes", "tolerance"),
    [
        ({"name": "crr", "steps": 100}, VANILLA, 2e-4),
        ({"name": "crr", "steps": 100}, VANILLA | {"exercise": "american", "type": "put"}, 5e-3),
        ({"name": "crr", "steps": 24}, {"fixings": CONTINUOUS}, 5e-3),
        ({"name": "pde", "points": 400, "steps": 48}, {}, 1e-4),
        ("pde", {"exercise": "american", "fixings": {"count": 4}}, 2e-4),
    ],
)
@pytest.mark.slow
def test_grid_greeks_do_not_jitter_as_spot_moves(method, changes, tolerance):
    spots = np.linspace(97, 103, 9)
    results = [reply(method, ["delta", "gamma", "vega"], **changes, spot=spot).greeks for spot in spots]
    for greek in ("delta", "gamma", "vega"):
        values = np.array([result[greek] for result in results])
        assert values == pytest.approx(np.polynomial.Polynomial.fit(spots, values, 3)(spots), rel=tolerance)


ESTIMATORS = {"auto": "auto", "plain": [], "mixed": ["antithetic", "geometric_control", "importance_sampling"]}


@pytest.mark.parametrize("techniques", ESTIMATORS.values(), ids=ESTIMATORS)
@pytest.mark.parametrize(
    "changes",
    [
        {"dividend_yield": 0.02},
        SEASONED | {"type": "put", "payment": 0.6},
        TODAY_FIXES,
        AVERAGE_STRIKE | SEASONED,
        CURVES,
        {"fixings": CONTINUOUS | {"start": -0.3}, "past_fixings": {"average": 98}},
        {"average": "geometric"},
        {"volatility": {"at": [0.3, 0.6, 1], "values": [0.4, 0.4 * math.sqrt(0.5), 0.3]}},
        {"volatility": 0.8, "expiry": 2},
    ],
)
def test_simulated_greeks_hold_the_true_ones(techniques, changes):
    result, true = (
        reply(simulation(2**15, variance_reduction=techniques), "all", **changes),
        reply(None, "all", **changes),
    )
    for greek, expected in true.greeks.items():
        error = result.greek_std_errors[greek]
        assert result.greeks[greek] == pytest.approx(expected, abs=4 * error + 3e-4 * abs(expected)), greek
        assert 0 < error < 0.3 * abs(expected)


@pytest.mark.parametrize("techniques", ["auto", []])
@pytest.mark.parametrize("changes", [TWO_ASSETS | {"basket": [0.6, 1.1]}, FUTURES, FUTURES | TODAY_FIXES])
def test_each_underlying_has_its_own_greeks(changes, techniques):
    result, near = (
        reply(simulation(2**15, variance_reduction=techniques), "all", **changes),
        reply("curran", "all", **changes),
    )
    for greek, expected in near.greeks.items():
        assert np.shape(expected) == ((2,) if greek in ("delta", "gamma", "vega") else ())
        allowed = 4 * np.array(result.greek_std_errors[greek]) + 0.025 * np.abs(expected)  # Curran's own error
        assert (np.abs(np.subtract(result.greeks[greek], expected)) <= allowed).all(), greek


def test_the_greeks_of_a_spread_are_margrabes():
    result = reply(simulation(), ["delta", "gamma"], **TWO_ASSETS | VANILLA, basket=[1, -3], strike=0)
    deviation = math.sqrt(0.16 + 0.0625 - 0.1)
    d1 = math.log(100 / (105 * math.exp(-0.01))) / deviation + deviation / 2
    assert result.greeks["delta"] == pytest.approx(
        [norm.cdf(d1), -3 * math.exp(-0.01) * norm.cdf(d1 - deviation)], abs=1e-4
    )
    assert result.greeks["gamma"][0] == pytest.approx(norm.pdf(d1) / deviation / 100, rel=1e-3)


@pytest.mark.parametrize("name", ["merton", "nig", "bachelier"])
def test_greeks_on_common_random_numbers(name):
    result, true = reply(simulation(2**16), "all", **MODELS[name]), reply(None, "all", **MODELS[name])
    assert ("vega" in true.greeks) == (name != "nig")
    for greek, expected in true.greeks.items():
        assert result.greeks[greek] == pytest.approx(
            expected, abs=4 * result.greek_std_errors[greek] + 3e-4 * abs(expected)
        ), greek


def test_theta_keeps_the_cells_of_a_continuous_average_over_a_roll():
    futures = [{"expiry": 0.51, "price": 98, "volatility": 0.3}, {"expiry": 1.2, "price": 103, "volatility": 0.3}]
    changes = FUTURES | {"futures": futures, "fixings": CONTINUOUS, "average": "geometric"}
    result, true = reply(simulation(steps=100), ["theta"], **changes), reply(None, ["theta"], **changes)
    assert result.greeks["theta"] == pytest.approx(
        true.greeks["theta"], abs=4 * result.greek_std_errors["theta"], rel=0
    )


def test_a_greek_that_does_not_apply_is_rejected_by_name():
    assert "leave out vega" in rejection(None, ["vega"], **MODELS["nig"]).message
    assert "leave out dividend_rho" in rejection(None, ["dividend_rho"], **FUTURES).message


def test_the_dated_times_of_a_local_volatility_come_nearer():
    """With one spot the surface is a volatility curve, and the price at expiry is Black's."""
    times = ["2027-01-04", "2027-04-05"]
    surface = {"name": "local_volatility", "times": times, "spots": [100], "values": [[0.45], [0.25]]}
    changes = VANILLA | {"model": surface, "volatility": None, "rate": 0, "valuation_date": times[0]}
    result = reply(simulation(2**16), ["theta"], **changes | {"expiry": "2028-01-04"})
    deviation = math.sqrt((0.45**2 + 0.45 * 0.25 + 0.25**2) / 3 * 91 / 365 + 0.25**2 * 274 / 365)
    expected = -100 * norm.pdf(deviation / 2) * 0.45**2 / (2 * deviation)
    assert result.greeks["theta"] == pytest.approx(expected, abs=4 * result.greek_std_errors["theta"])
    assert result.greek_std_errors["theta"] < 0.02 * abs(expected)


@pytest.mark.parametrize("points", some_slow([[0.25, 1], [0.3, 0.9]], [[0.25, 1]]), ids=["on fixings", "between"])
@pytest.mark.parametrize("techniques", some_slow(["auto", []], [[]]))
def test_theta_of_a_spread_on_a_volatility_curve(points, techniques):
    """Under the normal model the price is exact; a lognormal with little variance is nearly that model."""
    level = 1e5
    assets = [{"spot": level, "volatility": {"at": points, "values": [40, 30]}}, {"spot": level, "volatility": 30}]
    spread = TWO_ASSETS | {"basket": [1, -1], "strike": 0, "rate": 0, "correlation": [[1, 0.9], [0.9, 1]]}
    expected = reply(None, ["theta"], **spread | {"assets": assets}, model={"name": "bachelier"}).greeks["theta"]
    lognormal = [
        {"spot": level, "volatility": {"at": points, "values": [40 / level, 30 / level]}},
        {"spot": level, "volatility": 30 / level},
    ]
    for changes in ({"assets": assets, "model": {"name": "bachelier"}}, {"assets": lognormal}):
        result = reply(simulation(2**20, variance_reduction=techniques), ["theta"], **spread | changes)
        assert result.greeks["theta"] == pytest.approx(expected, abs=4 * result.greek_std_errors["theta"])
        assert result.greek_std_errors["theta"] < 0.03 * abs(expected)


FIXING_DAY = {"expiry": 0.5, "fixings": {"count": 12, "start": -0.5}, "past_fixings": {"average": 110}}


def test_an_american_has_the_greeks_of_todays_choice():
    """Exercise is best at 101 and not at 102. The slopes are those of prices that lie on the same side."""
    american = FIXING_DAY | {"exercise": "american"}
    exercised = reply(None, ["delta", "gamma"], **american, spot=101)
    assert exercised.price == 8.5
    assert exercised.greeks == pytest.approx({"delta": 1 / 6, "gamma": 0}, abs=1e-9)
    spots = np.linspace(102, 108, 7)
    held = np.polynomial.Polynomial.fit(spots, [price(**american, spot=spot) for spot in spots], 4)
    result = reply(None, ["delta", "gamma"], **american, spot=102).greeks
    assert result == pytest.approx({"delta": held.deriv()(102), "gamma": held.deriv(2)(102)}, rel=5e-3)


@pytest.mark.parametrize("days", [1, 7])
@pytest.mark.parametrize("strike", [100.0, 100.05, 101.0])
@pytest.mark.slow
def test_a_short_option_under_jumps_has_the_density_for_its_gamma(strike, days):
    alpha, beta, scale = 6.0, -3.0, 0.16 * days / 365
    law = stats.norminvgauss(alpha * scale, beta * scale, scale=scale)
    log_growth = scale * (math.sqrt(alpha**2 - beta**2) - math.sqrt(alpha**2 - (beta + 1) ** 2))
    model = {"name": "nig", "alpha": alpha, "beta": beta, "delta": 0.16}
    result = reply(None, ["gamma"], **VANILLA, model=model, volatility=None, rate=0, expiry=days / 365, strike=strike)
    assert result.greeks["gamma"] == pytest.approx(
        law.pdf(math.log(strike / 100) + log_growth) * strike / 1e4, rel=1e-4
    )
    assert not result.warnings


def test_a_greek_on_a_kink_says_so():
    assert "gamma" in " ".join(reply(None, ["gamma"], volatility=0, rate=0).warnings)
    beside = reply(None, ["delta", "gamma"], volatility=0, rate=0, strike=99.99)
    assert beside.greeks == pytest.approx({"delta": 1, "gamma": 0}, abs=1e-5)
    assert beside.warnings == []


@pytest.mark.slow
def test_a_simulated_gamma_under_rare_jumps():
    jumps = {"name": "merton", "intensity": 0.17, "jump_mean": -0.39, "jump_volatility": 0.34}
    changes = {"model": jumps, "volatility": 0.03, "strike": 104.5}
    result, true = reply(simulation(2**19), ["gamma"], **changes), reply(None, ["gamma"], **changes)
    assert result.greeks["gamma"] == pytest.approx(true.greeks["gamma"], abs=4 * result.greek_std_errors["gamma"])
    assert result.greek_std_errors["gamma"] < 0.02 * true.greeks["gamma"]


def test_a_simulated_greeks_error_holds_the_bias_of_its_time_steps():
    """Two steps a year are far too few. QuantLib's analytic Heston price gives the true delta."""
    market = MODELS["heston without Feller"] | VANILLA
    up, down = (
        peers.vanilla(ql.AnalyticHestonEngine(ql.HestonModel(peers.heston(market["model"], spot=spot))), 100)
        for spot in (100.01, 99.99)
    )
    result = reply(simulation(2**20, steps=2, **WITHOUT_BOUND), ["delta"], **market)
    assert 2e-3 < abs(result.greeks["delta"] - (up - down) / 0.02) < 3 * result.greek_std_errors["delta"]
