"""Early exercise: the vanilla's own grid, and the simulated policy."""

import math

import pytest
import QuantLib as ql

from tests.support import peers
from tests.support.trades import AVERAGE_STRIKE, CONTINUOUS, CURVES, MODELS, VANILLA, price, reply, simulation

AMERICAN_PUT = VANILLA | {"type": "put", "exercise": "american"}


def quantlib(kind="put", spot=100.0, rate=0.05, volatility=0.3, dividend_yield=0.0, days=365):
    process = peers.quoted_process(ql.QuoteHandle(ql.SimpleQuote(spot)), rate, volatility, dividend_yield)
    engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
    return peers.vanilla(engine, 100, ql.Option.Put if kind == "put" else ql.Option.Call, days, american=True)


@pytest.mark.parametrize("days", [2, 365, 3650])
@pytest.mark.parametrize(
    ("kind", "market"),
    [
        ("put", {}),
        ("put", {"spot": 82, "volatility": 0.2}),
        ("put", {"spot": 60}),
        ("put", {"spot": 120, "dividend_yield": 0.09, "volatility": 0.6}),
        ("put", {"volatility": 0.08, "rate": 0.07}),
        ("call", {}),
        ("call", {"spot": 115, "dividend_yield": 0.08}),
    ],
)
def test_a_vanilla_against_quantlibs_integral_equation(kind, market, days):
    result = reply(**AMERICAN_PUT | {"type": kind}, expiry=days / 365, **market)
    assert abs(result.price - quantlib(kind, days=days, **market)) < result.error_estimate
    assert result.error_estimate < 2e-5 * market.get("spot", 100)


@pytest.mark.parametrize("spot", [82, 100])
@pytest.mark.slow
def test_its_greeks_against_quantlibs_prices(spot):
    market = {"spot": spot, "rate": 0.05, "volatility": 0.2, "dividend_yield": 0.001}

    def moved(name, step):
        return [quantlib(**market | {name: market[name] + side * step}) for side in (-1, 0, 1)]

    names = {"delta": "spot", "vega": "volatility", "rho": "rate", "dividend_rho": "dividend_yield"}
    expected = {greek: (moved(name, 1e-4)[2] - moved(name, 1e-4)[0]) / 2e-4 for greek, name in names.items()}
    down, value, up = moved("spot", 0.1)
    expected["gamma"] = (up - 2 * value + down) / 0.01
    expected["theta"] = (quantlib(**market, days=364) - quantlib(**market, days=366)) * 365 / 2
    assert reply(None, "all", **AMERICAN_PUT, **market).greeks == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        CURVES,
        {"rate": -0.01, "dividend_yield": -0.04, "volatility": 0.1, "expiry": 3, "spot": 40},
        {"rate": -0.01, "dividend_yield": -0.04, "volatility": 0.1, "expiry": 3},
        {"type": "call", "strike": -20, "dividend_yield": 0.02, "rate": -0.1},
    ],
    ids=["curves", "below two boundaries", "above two boundaries", "a negative strike"],
)
@pytest.mark.slow
def test_any_time_is_the_limit_of_many_dates(changes):
    """The grid for dates is another method, and its error falls as one over their number."""
    some, more = (price(**AMERICAN_PUT | changes | {"fixings": {"count": count}}) for count in (480, 960))
    assert price(**AMERICAN_PUT | changes) == pytest.approx(2 * more - some, abs=2e-4)


def test_exercise_within_a_window():
    window = {"start": 0.25, "end": 0.75}
    some, more = (
        price(**AMERICAN_PUT | {"fixings": {"count": count + 1, "include_start": True} | window})
        for count in (128, 256)
    )
    assert price(**AMERICAN_PUT | {"fixings": CONTINUOUS | window}) == pytest.approx(2 * more - some, abs=2e-4)


def test_a_long_put_is_the_perpetual_one():
    """McKean (1965)."""
    power = 2 * 0.2 / 0.09
    boundary = 100 * power / (1 + power)
    expected = (100 - boundary) * math.pow(100 / boundary, -power)
    assert price(**AMERICAN_PUT, rate=0.2, expiry=50) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"payoff": "vanilla", "volatility": 0.6, "expiry": 5, "dividend_yield": 0.005},
        {"payoff": "vanilla", "volatility": 0.6, "expiry": 5, "dividend_yield": 0.05},
        {"payoff": "vanilla", "type": "put", "volatility": 0.7, "rate": 0.001},
        AVERAGE_STRIKE,
    ],
)
@pytest.mark.slow
def test_a_simulated_policy_is_near_the_best(changes):
    american = changes | {"exercise": "american", "fixings": {"count": 50}}
    result, best = reply(simulation(2**18), **american), price(**american)
    assert -4 * result.std_error < best - result.price < 4 * result.std_error + 2e-3 * best


def test_a_call_that_is_never_exercised_early_is_simulated_as_a_european():
    result, european = (reply(simulation(), **MODELS["heston"] | VANILLA, exercise=e) for e in ("american", "european"))
    assert result.price == european.price
    assert result.warnings == []
