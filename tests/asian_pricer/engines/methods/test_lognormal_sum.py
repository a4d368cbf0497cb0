"""The series against quadrature, the convolution, simulation and its own twin."""

import math
import random

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from asian_pricer import InvalidRequestError
from asian_pricer.core.black import black_each
from asian_pricer.engines.methods.lognormal_sum import refinement
from tests.support.markets import CRACK, flat, on_names
from tests.support.trades import (
    AVERAGE_STRIKE,
    CONTINUOUS,
    CURVES,
    FUTURES,
    SEASONED,
    TWO_ASSETS,
    assert_within_error,
    price,
    reply,
    simulation,
)


def two_assets_by_quadrature(kind, strike, weights, volatilities, correlation, years):
    """Given the second asset the first is lognormal. Spots are 100 and 80, and rates zero."""
    scores = np.linspace(-9, 9, 20_001)
    first, second = (volatility * math.sqrt(years) for volatility in volatilities)
    forwards = weights[0] * 100 * np.exp(correlation * first * scores - (correlation * first) ** 2 / 2)
    strikes, sign = strike - weights[1] * 80 * np.exp(second * scores - second**2 / 2), 1.0 if kind == "call" else -1.0
    open_ = strikes * black_each(sign, forwards / np.abs(strikes), 1.0, first**2 * (1 - correlation**2))
    values = np.where(strikes > 0, open_, np.maximum(sign * (forwards - strikes), 0))
    return float(values @ np.exp(-(scores**2) / 2)) * (scores[1] - scores[0]) / math.sqrt(2 * math.pi)


@settings(max_examples=150)
@given(
    st.sampled_from(["call", "put"]),
    st.floats(-2.5, 2.5),
    st.sampled_from([1, 0.3, -0.5, -1.25]),
    st.tuples(st.floats(0.05, 0.7), st.floats(0.05, 0.7)),
    st.floats(-0.95, 0.99),
    st.floats(0.05, 3),
)
@example("put", -2.4, -0.5, (0.39, 0.59), 0.92, 1.94)  # the way to the boundary is not the sum's slope
@example("call", 1.9, 0.3, (0.65, 0.66), -0.79, 0.78)  # a second region, off the first factor
@example("call", -0.33, 1, (0.235, 0.49), -0.52, 1.17)  # a boundary that turns between nodes
def test_the_error_estimate_never_understates(kind, distance, weight, volatilities, correlation, years):
    strike = 100 + 80 * weight + distance * 100 * volatilities[0] * math.sqrt(years)
    assets = [
        {"spot": spot, "volatility": volatility} for spot, volatility in zip((100, 80), volatilities, strict=True)
    ]
    market = TWO_ASSETS | {"assets": assets, "correlation": [[1, correlation], [correlation, 1]], "rate": 0}
    changes = {"type": kind, "strike": strike, "expiry": years, "fixings": {"count": 1}, "basket": [1, weight]}
    try:
        result = reply("lognormal_sum", **market, **changes)
    except InvalidRequestError:  # it does not converge
        return
    expected = two_assets_by_quadrature(kind, strike, (1, weight), volatilities, correlation, years)
    assert abs(result.price - expected) <= result.error_estimate + 1e-10
    assert result.error_estimate <= 1e-7 * (100 + 80 * abs(weight))


@pytest.mark.parametrize("seed", range(40))
def test_one_price_against_the_convolution(seed):
    draw = random.Random(seed)
    changes = {"type": draw.choice(("call", "put")), "strike": draw.uniform(70, 140), "expiry": draw.uniform(0.1, 2)}
    changes |= {"volatility": draw.uniform(0.05, 0.6), "fixings": {"count": draw.choice((2, 5, 21, 63))}}
    changes |= draw.choice(({}, {}, CURVES, SEASONED, AVERAGE_STRIKE, {"payment": 2.5}))
    expected, result = reply("convolution", "all", **changes), reply(None, "all", **changes)
    assert abs(result.price - expected.price) <= result.error_estimate + expected.error_estimate
    assert result.error_estimate <= 1e-6
    assert result.price == price(**changes)
    for name, figure in expected.greeks.items():
        at_the_money = {"delta": 0.5, "gamma": 0.03, "theta": 10}.get(name, 20)
        assert result.greeks[name] == pytest.approx(
            figure, rel=1e-3 if name == "gamma" else 1e-4, abs=at_the_money * 1e-6
        ), name
    series = reply("lognormal_sum", **changes)
    assert abs(series.price - expected.price) <= series.error_estimate + expected.error_estimate


SUMS = [
    FUTURES,
    FUTURES | {"fixings": CONTINUOUS},
    FUTURES | AVERAGE_STRIKE | {"type": "put"},
    FUTURES | SEASONED,
    TWO_ASSETS | {"basket": [1, 2], "strike": 175, "rate": CURVES["rate"]},
    TWO_ASSETS | {"basket": [1, -2], "strike": 28},
    TWO_ASSETS | {"basket": [1, -1], "payoff": "relative", "strike": 0.02, "initial_prices": [98, 36]},
]


@pytest.mark.parametrize("changes", SUMS)
def test_against_simulation_whose_fields_the_reply_keeps(changes):
    result = reply(None, "all", **changes)
    assert result.method.name == "lognormal_sum"
    assert result.warnings == []
    assert_within_error(reply(simulation(), **changes), result.price)
    assert result.confidence_interval[0] < result.price < result.confidence_interval[1]
    assert result.std_error == 0
    assert flat(result.greek_std_errors).keys() == flat(result.greeks).keys()


@pytest.mark.parametrize("changes", SUMS)
def test_greeks_against_bumps(changes):
    greeks, field = reply(None, "all", **changes).greeks, "futures" if "futures" in changes else "assets"

    def moved(index, name, by):
        listed = [
            entry | {name: entry[name] + by} if position == index else entry
            for position, entry in enumerate(changes[field])
        ]
        return price(**changes | {field: listed})

    def slope(value_at, step):
        return (8 * (value_at(step) - value_at(-step)) - value_at(2 * step) + value_at(-2 * step)) / (12 * step)

    for position in (0, 1):
        name = "price" if field == "futures" else "spot"
        step = changes[field][position][name] / 100
        far, near = (
            moved(position, name, n * step) + moved(position, name, -n * step) - 2 * price(**changes) for n in (2, 1)
        )
        assert greeks["gamma"][position] == pytest.approx((16 * near - far) / (12 * step**2), rel=1e-3)
        for greek, what, size in (("delta", name, step), ("vega", "volatility", 0.01)):
            assert greeks[greek][position] == pytest.approx(slope(lambda by: moved(position, what, by), size), rel=1e-4)  # noqa: B023


def test_auto_hands_over_what_pays_in_two_regions():
    """With opposite returns, the sum is high whichever way the one factor goes."""
    changes = TWO_ASSETS | {
        "correlation": [[1, -1], [-1, 1]],
        "basket": [1, 4.5],
        "strike": 262,
        "fixings": {"count": 1},
    }
    scores = np.linspace(-9, 9, 200_001)
    level = 100 * np.exp(0.05 + 0.4 * scores - 0.08) + 157.5 * np.exp(0.04 - 0.25 * scores - 0.25**2 / 2)
    expected = (
        np.maximum(level - 262, 0) @ np.exp(-0.05 - scores**2 / 2) * (scores[1] - scores[0]) / math.sqrt(2 * math.pi)
    )
    result = reply(**changes)
    assert result.method.name == "monte_carlo"
    assert_within_error(result, expected, 1e-8)


@pytest.mark.parametrize(
    "priced",
    [
        lambda: on_names(greeks="all", **CRACK),
        *(lambda changes=case: reply("lognormal_sum", "all", **changes) for case in (CURVES, *SUMS[2:])),
    ],
)
def test_the_compiled_series_is_the_numpy_one(priced, monkeypatch):
    compiled = priced()
    monkeypatch.setattr(refinement, "compiled_loops", lambda: None)
    twin = priced()
    assert flat([twin.price, twin.greeks]) == pytest.approx(flat([compiled.price, compiled.greeks]), rel=1e-8)
    assert twin.error_estimate == pytest.approx(compiled.error_estimate, rel=1e-3)
