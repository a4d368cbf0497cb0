"""A 95% interval must hold the true price about 95% of the time."""

import math
import random

import numpy as np
import pytest
from scipy.stats import norm

from tests.support.trades import (
    AVERAGE_STRIKE,
    CONTINUOUS,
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
    some_slow,
)

MIXED = [
    {},
    {"type": "put", "strike": 90},
    {"strike": 125},
    {"strike": 80, "volatility": 0.5},
    SEASONED,
    AVERAGE_STRIKE,
    {"fixings": CONTINUOUS},
    MODELS["merton"],
]
RUNS = {
    "plain": {"paths": 4096, "variance_reduction": []},
    "plain, few paths": {"paths": 128, "variance_reduction": []},
    "antithetic, few paths": {"paths": 256, "variance_reduction": ["antithetic"]},
    "geometric control, few paths": {"paths": 256, "variance_reduction": ["geometric_control"]},
    "european control, few paths": {"paths": 256, "variance_reduction": ["european_control"]},
    "importance sampling, few paths": {"paths": 256, "variance_reduction": ["importance_sampling"]},
    "sobol": {"paths": 2048, "variance_reduction": [], "sampler": "sobol"},
    "auto, few paths": {"paths": 128},
    "auto": {"paths": 4096},
    "plain, to a tolerance": {"tolerance": 0.06, "variance_reduction": []},
    "auto, to a tolerance": {"tolerance": 2e-4, "paths": 8192},
}


@pytest.mark.parametrize("name", some_slow(RUNS, ["plain, few paths", "auto, few paths", "auto, to a tolerance"]))
def test_coverage(name):
    settings, held, misses = RUNS[name], [], []
    for number, changes in enumerate(MIXED):
        true = price(**changes)
        for seed in range(100 * number, 100 * number + 75):
            result = reply({"name": "monte_carlo", "seed": seed, **settings}, **changes)
            held.append(result.confidence_interval[0] <= true <= result.confidence_interval[1])
            misses.append((result.price - true) / math.hypot(result.std_error, (result.error_estimate or 0) / 2))
    if "variance_reduction" in settings:
        assert 0.92 <= np.mean(held) <= 0.98
        return
    # The residual control leaves errors with heavy tails: more than 95% lie within two true standard errors.
    # So these bars are held to the size of the errors from above, and to each trade's coverage from below.
    assert np.mean(held) >= 0.94
    assert np.reshape(held, (len(MIXED), -1)).mean(axis=1).min() >= 0.88
    assert 0.6 <= np.sqrt(np.mean(np.square(misses))) <= 1.1


def varied_trade(draw):
    """Draw a trade that has a true price, from two deviations in the money to three out of it."""
    years, volatility = draw.choice((1 / 12, 0.25, 1, 3)), draw.uniform(0.1, 0.6)
    count, sign = draw.choice((2, 4, 12, 21, 52)), draw.choice((1, -1))
    distance = sign * draw.choice((-2, -1, 0, 0, 0.5, 1, 1.5, 2, 3)) * volatility * math.sqrt(years / 3)
    terms = {"type": "call" if sign > 0 else "put", "strike": 100 * math.exp(distance), "expiry": years}
    terms |= {"fixings": {"count": count}, "volatility": volatility}
    futures = [{"expiry": part * years, "price": 100, "volatility": volatility} for part in (0.55, 1.2)]
    assets = [{"spot": 100, "volatility": volatility}, {"spot": 80, "volatility": 0.8 * volatility}]
    pair = TWO_ASSETS | {"assets": assets, "fixings": {"count": min(count, 12)}}
    return terms | draw.choice(
        (
            *[{}] * 3,
            AVERAGE_STRIKE,
            {"fixings": {"count": 2 * count, "start": -0.99 * years}, "past_fixings": {"average": terms["strike"]}},
            FUTURES | {"futures": futures},
            pair | {"basket": [1, -1], "strike": 20 + 90 * distance},
            pair | {"basket": [1, 1], "strike": 180 * math.exp(distance)},
            {"average": "geometric"},
            {"payoff": "digital"},
            {"model": {"name": "bachelier"}, "volatility": 100 * volatility},
        )
    )


@pytest.mark.slow
def test_intervals_hold_the_true_price_on_varied_trades():
    runs = [{"paths": 64}, {"paths": 128}, {"paths": 256}, {"paths": 1024}, {"tolerance": 1e-3, "paths": 4096}]
    runs.append({"paths": 512, "variance_reduction": []})
    held, misses = [], []
    for seed in range(2400):
        terms = varied_trade(draw := random.Random(seed))
        true, result = reply(**terms), reply({"name": "monte_carlo", "seed": seed} | draw.choice(runs), **terms)
        if true.method.name != "monte_carlo" and result.std_error > 3 * (true.error_estimate or 0):
            held.append(result.confidence_interval[0] <= true.price <= result.confidence_interval[1])
            misses.append(abs(result.price - true.price) / result.std_error)
    assert len(held) >= 2000
    assert 0.94 <= np.mean(held) <= 0.98
    assert max(misses) < 5.5
    assert 0.8 < np.sqrt(np.mean(np.square(misses))) < 1.1


@pytest.mark.parametrize("techniques", [[], ["geometric_control"], ["antithetic", "european_control"]])
def test_a_run_in_which_no_path_paid_claims_no_certainty(techniques):
    result = reply(simulation(1000, variance_reduction=techniques), ["delta"], strike=250)
    assert result.price == 0 < price(strike=250) < result.confidence_interval[1]
    assert result.greek_std_errors["delta"] > 0
    assert "No path paid" in result.warnings[0]


@pytest.mark.parametrize("method", [None, simulation(64), simulation(64, variance_reduction=[])])
def test_assets_that_cancel_to_first_order_claim_no_certainty(method):
    """One normal moves the two assets in opposite ways, so the price is an integral over a line."""
    z = np.linspace(-10, 10, 200_001)
    expected = np.trapezoid(np.maximum(100 * np.exp(-0.045) * np.cosh(0.3 * z) - 150, 0) * norm.pdf(z), z)
    assets = {"assets": [{"spot": 100, "volatility": 0.3}] * 2, "correlation": [[1, -1], [-1, 1]]}
    result = reply(method, **TWO_ASSETS | assets | VANILLA, basket=[0.5, 0.5], strike=150, rate=0)
    assert_within_error(result, expected)
    assert ("auto" in " ".join(result.warnings)) == ("variance_reduction" in (method or {}))
    assert method or result.std_error < expected / 100


def test_a_barrier_that_no_path_touched_allows_for_what_such_a_path_pays():
    terms = {"barrier": {"kind": "up_and_in", "level": 250}, "strike": 0, "fixings": {"count": 1}}
    result = reply(simulation(64), **terms)
    expected = 100 * norm.cdf((np.log(100 / 250) + 0.05) / 0.3 + 0.15)
    assert result.price == 0 < expected < result.confidence_interval[1]
    assert result.confidence_interval[1] > 3 / 64 * 250 * 0.9  # the rule of three, for paths that pay 250


def test_a_run_in_which_every_path_paid_claims_no_certainty():
    result = reply(simulation(1000, variance_reduction=["forward_control"]), strike=45)
    assert_within_error(result, price(strike=45))


def test_importance_sampling_reaches_far_out_of_the_money():
    changes = {"strike": 180, "volatility": 0.2}
    result = reply(simulation(10**5, variance_reduction=["importance_sampling"]), **changes)
    assert_within_error(result, price(**changes))
    assert result.std_error < 0.01 * result.price


def test_a_heavy_tail_is_flagged_where_nothing_tames_it():
    assert "Rare paths" in reply(simulation(variance_reduction=[]), volatility=2).warnings[0]
    assert not reply(simulation(), volatility=2).warnings


def test_precision_moves_to_double_before_rounding_matters():
    def precision(tolerance):
        method = {
            "name": "monte_carlo",
            "tolerance": tolerance,
            "variance_reduction": ["geometric_control"],
            "sampler": "sobol",
        }
        return reply(method, volatility=0.6).method.precision

    assert precision(1e-2) == "single"
    assert precision(1.5e-4) == "double"
    assert rejection({"name": "monte_carlo", "tolerance": 1e-6, "precision": "single"}).field == "method.precision"


def test_single_precision_counts_its_rounding_in_the_error():
    result = reply(simulation(2**16, precision="single"))
    assert result.std_error > 1e-5 > 10 * reply(simulation(2**16, precision="double")).std_error
    assert_within_error(result, price())


def test_a_tolerance_is_met_or_missed_with_a_warning():
    assert reply({"name": "monte_carlo", "tolerance": 1e-5}).std_error <= 1e-5
    capped = reply(simulation(10_000, tolerance=1e-4, variance_reduction=[]))
    assert 10_000 <= capped.method.paths < 10_100
    assert "above the tolerance" in capped.warnings[0]


@pytest.mark.parametrize(
    "changes", [{}, {"fixings": CONTINUOUS}, MODELS["heston"], {"exercise": "american"}, {"volatility": 2}]
)
@pytest.mark.parametrize("settings", [{"tolerance": 0.02}, {"tolerance": 0.3, "variance_reduction": ["antithetic"]}])
def test_the_resolved_settings_give_the_same_bits(changes, settings):
    first = reply({"name": "monte_carlo", **settings}, **changes)
    again = reply(first.method, **changes)
    assert again.price == first.price
    assert again.std_error == first.std_error
    assert again.method == first.method


@pytest.mark.parametrize(
    ("correlation", "basket", "strike"),
    [(-1, [0.5, 0.5], 215), (-1, [0.5, 0.5], 600), (-1, [0.5, 0.5], 4000), (1, [-1, 1.3], 12)],
)
@pytest.mark.parametrize("techniques", ["auto", ["importance_sampling"]])
def test_a_payoff_that_pays_in_two_regions(correlation, basket, strike, techniques):
    """One normal moves both assets, so the price is an integral over a line."""
    z = np.linspace(-12, 12, 2_000_001)
    first, second = (100 * np.exp(0.05 + deviation * z - deviation**2 / 2) for deviation in (0.8, 0.6 * correlation))
    payoffs = np.maximum(basket[0] * first + basket[1] * second - strike, 0)
    assets = [{"spot": 100, "volatility": volatility} for volatility in (0.8, 0.6)]
    market = TWO_ASSETS | {"assets": assets, "correlation": [[1, correlation], [correlation, 1]]}
    result = reply(simulation(2**18, variance_reduction=techniques), **market | VANILLA, basket=basket, strike=strike)
    assert_within_error(result, np.exp(-0.05) * np.trapezoid(payoffs * norm.pdf(z), z))


def test_importance_sampling_still_sees_the_jumps():
    changes = {"type": "put", "strike": 60, "volatility": 0.1}
    changes["model"] = {"name": "merton", "intensity": 0.01, "jump_mean": -1.0, "jump_volatility": 0.1}
    assert_within_error(
        reply(simulation(2**18, variance_reduction=["importance_sampling"]), **changes), price(**changes)
    )
