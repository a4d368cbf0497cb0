"""A 95% interval must hold the true price about 95% of the time."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.trades import (
    AVERAGE_STRIKE,
    CONTINUOUS,
    MODELS,
    SEASONED,
    TWO_ASSETS,
    VANILLA,
    assert_within_error,
    price,
    refusal,
    reply,
    simulation,
    some_thorough,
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


@pytest.mark.parametrize("name", some_thorough(RUNS, ["plain, few paths", "auto, few paths", "auto, to a tolerance"]))
def test_coverage(name):
    settings, held = RUNS[name], []
    for number, changes in enumerate(MIXED):
        true = price(**changes)
        for seed in range(100 * number, 100 * number + 75):
            low, high = reply({"name": "monte_carlo", "seed": seed, **settings}, **changes).confidence_interval
            held.append(low <= true <= high)
    assert 0.92 <= sum(held) / len(held) <= 0.98


@pytest.mark.parametrize("techniques", [[], ["geometric_control"], ["antithetic", "european_control"]])
def test_a_run_in_which_no_path_paid_claims_no_certainty(techniques):
    result = reply(simulation(1000, variance_reduction=techniques), ["delta"], strike=250)
    assert result.price == 0 < price(strike=250) < result.confidence_interval[1]
    assert result.greek_std_errors["delta"] > 0
    assert "No path paid" in result.warnings[0]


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

    assert (precision(1e-2), precision(1.5e-4)) == ("single", "double")
    assert refusal({"name": "monte_carlo", "tolerance": 1e-6, "precision": "single"}).field == "method.precision"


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
    assert (again.price, again.std_error, again.method) == (first.price, first.std_error, first.method)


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
