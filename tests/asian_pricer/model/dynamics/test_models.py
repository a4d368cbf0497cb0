"""Each model against something independent, and several underlyings."""

import math

import numpy as np
import pytest
import QuantLib as ql
from scipy import integrate, stats

from asian_pricer.core.black import black
from tests.support import peers
from tests.support.trades import (
    AVERAGE_STRIKE,
    CONTINUOUS,
    CURVES,
    FUTURES,
    HESTON,
    MODELS,
    SEASONED,
    TWO_ASSETS,
    VANILLA,
    WITHOUT_BOUND,
    assert_within_error,
    price,
    rejection,
    reply,
    simulation,
)

ONE_FIXING = {"fixings": {"count": 1}}


def heston_call(model):
    return peers.vanilla(ql.AnalyticHestonEngine(ql.HestonModel(peers.heston(model))), 100)


def merton_call(model):
    growth = math.exp(model["jump_mean"] + model["jump_volatility"] ** 2 / 2)
    forward = 100 * math.exp(0.05 - model["intensity"] * (growth - 1))
    calls = [
        black(1, forward * growth**jumps, 100, 0.09 + jumps * model["jump_volatility"] ** 2) for jumps in range(40)
    ]
    return math.exp(-0.05) * stats.poisson(model["intensity"]).pmf(range(40)) @ calls


def nig_call(model):
    law = stats.norminvgauss(model["alpha"] * model["delta"], model["beta"] * model["delta"], scale=model["delta"])
    scale = (
        100 * math.exp(0.05) / integrate.quad(lambda x: math.exp(x) * law.pdf(x), -8, 8, points=[0], epsabs=1e-13)[0]
    )
    return (
        math.exp(-0.05)
        * integrate.quad(lambda x: (scale * math.exp(x) - 100) * law.pdf(x), math.log(100 / scale), 8)[0]
    )


def cev_call(model):
    """Schroder (1989), "Computing the constant elasticity of variance option pricing formula"."""
    power = 2 * (1 - model["beta"])
    k = 2 * 0.05 / (0.09 * 100**power * power * math.expm1(0.05 * power))
    x, y = 2 * k * 100**power * math.exp(0.05 * power), 2 * k * 100**power
    return 100 * stats.ncx2.sf(y, 2 + 2 / power, x) - 100 * math.exp(-0.05) * stats.ncx2.cdf(x, 2 / power, y)


def local_volatility_call(model):
    """Explicit finite differences in the log spot."""
    logs, steps = np.linspace(math.log(100) - 2.5, math.log(100) + 2.5, 501), 4000
    first, last = (np.interp(np.exp(logs[1:-1]), model["spots"], row) for row in model["values"])
    values = np.maximum(100 - np.exp(logs), 0)
    for time in (np.arange(steps)[::-1] + 0.5) / steps:
        variance = (first + (last - first) * time) ** 2
        slope, bend = (values[2:] - values[:-2]) / 0.02, np.diff(values, 2) / 1e-4
        values[1:-1] += (variance / 2 * (bend - slope) + 0.05 * (slope - values[1:-1])) / steps
    return values[250] + 100 - 100 * math.exp(-0.05)


EUROPEAN = {
    "heston": heston_call,
    "merton": merton_call,
    "nig": nig_call,
    "cev": cev_call,
    "local_volatility": local_volatility_call,
}
JUMPS_AND_SMILES = [name for name in MODELS if name != "bachelier"]


@pytest.mark.parametrize("name", JUMPS_AND_SMILES)
def test_one_fixing_is_the_models_european_price(name):
    model = MODELS[name]["model"]
    result = reply(simulation(2**16), **MODELS[name], **ONE_FIXING)
    assert_within_error(
        result, EUROPEAN[model["name"]](model), slack=2e-3 * (name == "local_volatility")
    )  # that grid's error
    assert result.std_error + (result.error_estimate or 0) < 0.08


@pytest.mark.parametrize("name", ["merton", "nig"])
def test_the_convolution_under_jumps_has_the_european_price(name):
    result = reply(**MODELS[name] | VANILLA)
    assert result.method.name == "convolution"
    assert_within_error(result, EUROPEAN[name](MODELS[name]["model"]), slack=1e-8)


@pytest.mark.parametrize("name", ["merton", "nig"])
@pytest.mark.parametrize(
    "changes", [{}, SEASONED | {"type": "put"}, AVERAGE_STRIKE | SEASONED, {"fixings": CONTINUOUS}]
)
def test_convolution_and_simulation_check_each_other(name, changes):
    true = reply(**MODELS[name], **changes)
    assert true.error_estimate < 1e-3
    assert_within_error(reply(simulation(2**17), **MODELS[name], **changes), true.price, true.error_estimate)


@pytest.mark.parametrize(
    "market",
    [
        {"model": HESTON | {"theta": 0.09, "vol_of_vol": 0}, "volatility": None},
        {"model": HESTON | {"kappa": 0, "vol_of_vol": 1e-5, "rho": 1}, "volatility": None},
        {"model": MODELS["merton"]["model"] | {"intensity": 0}},
        {"model": {"name": "nig", "alpha": 1e4, "beta": 0, "delta": 900}, "volatility": None},
        {"model": {"name": "cev", "beta": 1}},
        {"model": {"name": "local_volatility", "times": [0], "spots": [100], "values": [[0.3]]}, "volatility": None},
    ],
)
def test_the_black_scholes_limit(market):
    for method in ("auto", simulation()):
        assert_within_error(reply(method, **market), price(), slack=1e-4)


@pytest.mark.parametrize("name", JUMPS_AND_SMILES)
def test_the_discounted_price_is_a_martingale(name):
    curves = {key: CURVES[key] for key in ("rate", "dividend_yield")}
    result = reply(
        simulation(2**15, variance_reduction=[], sampler="sobol"), **MODELS[name], **ONE_FIXING, **curves, strike=1e-9
    )
    assert result.price == pytest.approx(100 * math.exp(-0.02), abs=4 * result.std_error)


@pytest.mark.parametrize("name", ["heston without Feller", "cev"])
def test_time_step_bias_is_reported(name):
    model = MODELS[name]["model"] | ({"beta": -1} if name == "cev" else {})
    market = MODELS[name] | {"model": model} | ONE_FIXING
    result = reply(simulation(2**18, steps=2, **WITHOUT_BOUND), **market)
    bias = abs(result.price - EUROPEAN[model["name"]](model))
    assert 4 * result.std_error < bias < result.error_estimate
    assert "time-step error" in result.warnings[0]


@pytest.mark.parametrize("beta", [0, -1])
def test_cev_stays_accurate_where_paths_are_absorbed(beta):
    model = {"name": "cev", "beta": beta}
    result = reply(simulation(2**16), model=model, **ONE_FIXING)
    assert_within_error(result, cev_call(model))
    assert result.std_error + result.error_estimate < 0.05


def test_a_payoff_that_is_zero_on_every_path_needs_no_more_steps():
    assert price(simulation(64), **MODELS["heston"] | AVERAGE_STRIKE | ONE_FIXING, exercise="american") == 0


def test_steps_rise_with_a_tighter_tolerance():
    loose, tight = (
        reply({"name": "monte_carlo", "tolerance": tolerance}, fixings=CONTINUOUS) for tolerance in (1e-2, 1e-4)
    )
    assert tight.method.steps > loose.method.steps
    assert tight.error_estimate < 1e-4


@pytest.mark.parametrize(
    ("model", "field"),
    [
        ({"name": "nig", "alpha": 2, "beta": 1.5, "delta": 0.3}, "market.model.alpha"),
        ({"name": "nig", "alpha": 2, "beta": -2.5, "delta": 0.3}, "market.model.beta"),
        ({"name": "cev", "beta": 4}, "market.model.beta"),
    ],
)
def test_parameters_with_no_finite_forward_are_rejected_by_name(model, field):
    assert rejection(model=model, volatility=0.3 if model["name"] == "cev" else None).field == field


def test_bachelier_takes_negative_prices():
    times = np.arange(1, 13) / 12
    law = stats.norm(-1.5, 3 * math.sqrt(np.minimum.outer(times, times).mean()))
    changes = {"model": {"name": "bachelier"}, "spot": -1.5, "strike": -2, "volatility": 3, "dividend_yield": 0.05}
    assert price(**changes) == pytest.approx(math.exp(-0.05) * law.expect(lambda x: x + 2, lb=-2), abs=1e-9)
    assert_within_error(reply(simulation(), **changes), price(**changes))


def brute_force(means, covariance, payoff, count=400_000):
    """A plain simulation with NumPy's own generator and a dense covariance."""
    values = payoff(np.exp(np.random.default_rng(1).multivariate_normal(means, covariance, count, method="eigh")))
    return math.exp(-0.05) * values.mean(), 4 * values.std() / math.sqrt(count)


QUARTERS = np.arange(1, 5) / 4


@pytest.mark.parametrize(
    ("changes", "payoff"),
    [
        ({"basket": [1, -2], "strike": 25}, lambda a, b: (a - 2 * b).mean(axis=1) - 25),
        ({"basket": [1, 2], "strike": 170, "average": "geometric"}, lambda a, b: stats.gmean(a + 2 * b, axis=1) - 170),
        ({"basket": [1, -2]} | AVERAGE_STRIKE, lambda a, b: (a - 2 * b)[:, -1] - (a - 2 * b).mean(axis=1)),
        ({"basket": [1, -1], "payoff": "relative", "strike": None}, lambda a, b: (a / 100 - b / 35).mean(axis=1)),
        (
            {"basket": [1, -1], "payoff": "relative", "strike": 0.05, "initial_prices": [90, 36]},
            lambda a, b: (a / 90 - b / 36).mean(axis=1) - 0.05,
        ),
        (
            {"basket": [1, -1], "payoff": "relative", "strike": 0, "average": "geometric"},
            lambda a, b: stats.gmean(a, axis=1) / 100 - stats.gmean(b, axis=1) / 35,
        ),
    ],
)
@pytest.mark.parametrize("correlation", [0.5, -1.0])
def test_several_assets_against_a_dense_simulation(changes, payoff, correlation):
    matrix = np.array([[1, correlation], [correlation, 1]])
    covariance = np.kron(matrix * np.outer([0.4, 0.25], [0.4, 0.25]), np.minimum.outer(QUARTERS, QUARTERS))
    means = (
        np.concatenate([math.log(100) + 0.05 * QUARTERS, math.log(35) + 0.04 * QUARTERS]) - covariance.diagonal() / 2
    )
    expected, slack = brute_force(means, covariance, lambda s: np.maximum(payoff(s[:, :4], s[:, 4:]), 0))
    result = reply(simulation(), **TWO_ASSETS | {"correlation": matrix.tolist(), "fixings": {"count": 4}} | changes)
    assert_within_error(result, expected, slack)


@pytest.mark.parametrize("changes", [{}, {"exercise": "american"}, CURVES | {"dividend_yield": None}])
def test_a_basket_of_one_asset_twice_is_that_asset(changes):
    twins = {
        "assets": [{"spot": 100, "volatility": changes.get("volatility", 0.3)}] * 2,
        "correlation": [[1, 1], [1, 1]],
        "basket": [0.25, 0.75],
    }
    result = reply(simulation(2**16), **changes | twins | {"spot": None, "volatility": None})
    assert_within_error(result, price(**changes), slack=0.02 * ("exercise" in changes))


def test_a_relative_option_that_starts_later_is_the_same_option_paid_later():
    relative = TWO_ASSETS | {"basket": [1, -1], "payoff": "relative", "strike": None}
    now, later = (
        reply(simulation(), **relative),
        reply(simulation(), ["delta"], **relative, expiry=1.5, fixings={"count": 12, "start": 0.5}),
    )
    assert_within_error(later, math.exp(-0.025) * now.price, 4 * now.std_error)
    assert later.greeks["delta"] == [0, 0]


def test_an_impossible_correlation_is_rejected_with_a_fix_that_works():
    def changes(size):
        matrix = [[1, size, -size], [size, 1, size], [-size, size, 1]]
        return TWO_ASSETS | {
            "assets": [{"spot": 30, "volatility": 0.2}] * 3,
            "basket": [1, 1, 1],
            "correlation": matrix,
        }

    error = rejection(**changes(0.9))
    assert error.field == "market.correlation"
    assert "0.5555" in error.message
    assert price(simulation(), **changes(0.9 * 0.5555)) > 0


@pytest.mark.parametrize("decorrelation", [0, 0.5])
def test_futures_against_quadrature(decorrelation):
    """One fixing on each contract: given the first, the second is Black's formula."""
    correlation = math.exp(-decorrelation * 0.75) * math.sqrt(0.4)

    def given_first(z):
        first = 102 * math.exp(0.36 * math.sqrt(0.4) * z - 0.36**2 * 0.2)
        second = 98 * math.exp(0.3 * correlation * z - (0.3 * correlation) ** 2 / 2)
        return black(1, second / 2, 100 - first / 2, 0.09 * (1 - correlation**2))

    result = reply(**FUTURES | {"futures_decorrelation": decorrelation}, fixings={"at": [0.4, 1]})
    assert result.price == pytest.approx(math.exp(-0.05) * stats.norm.expect(given_first, lb=-9, ub=9), abs=1e-4)
    assert result.std_error <= 2.1e-5


@pytest.mark.parametrize(
    "changes",
    [
        {"average": "geometric"},
        {"average": "geometric"} | AVERAGE_STRIKE,
        {"average": "geometric", "fixings": CONTINUOUS},
    ],
)
def test_futures_by_formula_and_by_simulation(changes):
    assert_within_error(reply(simulation(), **FUTURES | changes), price("kemna_vorst", **FUTURES | changes))


def test_a_local_volatility_that_steps_in_time_is_the_curve_of_its_total_variance():
    surface = {"name": "local_volatility", "times": [0.1, 0.1 + 1e-9], "spots": [100], "values": [[0.4], [0.25]]}
    curve = {"at": [0.1, 1], "values": [0.4, math.sqrt(0.016 + 0.9 * 0.0625)]}
    result = reply(simulation(2**16), model=surface, volatility=None)
    assert_within_error(result, price(volatility=curve))
    assert result.error_estimate < 1e-4


@pytest.mark.slow
def test_a_burst_of_local_volatility_shows_in_the_error_estimate():
    """All the variance comes in a thousandth of a year, so the price is that of the same smile spread thin."""
    smile, vanilla = np.array([0.5, 0.3, 0.1]), VANILLA | {"strike": 115, "rate": 0, "volatility": None}
    even = {"name": "local_volatility", "times": [0], "spots": [60, 100, 140], "values": [(smile / 10).tolist()]}
    times, rows = [0.3, 0.3 + 1e-7, 0.301, 0.301 + 1e-7], [0 * smile, 10 * smile, 10 * smile, 0 * smile]
    burst = even | {"times": times, "values": np.array(rows).tolist()}
    expected = reply(simulation(2**16), **vanilla, model=even, expiry=10)
    assert_within_error(reply(simulation(2**16), **vanilla, model=burst), expected.price, 4 * expected.std_error)
