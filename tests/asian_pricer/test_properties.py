"""Identities that any true price obeys."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from asian_pricer import InvalidRequestError
from asian_pricer.analysis.trade_bounds import BoundsRequest, find_bounds
from asian_pricer.engines.methods.table import METHODS
from tests.support.trades import AVERAGE_STRIKE, MODELS, analyse, price, reply, simulation, trade


@st.composite
def trades(draw):
    gaps = np.array(draw(st.lists(st.floats(1e-4, 1), min_size=1, max_size=10)))
    weights = draw(st.lists(st.floats(0.01, 1), min_size=len(gaps), max_size=len(gaps)))
    return {
        "strike": draw(st.floats(40, 250)),
        "expiry": gaps.cumsum()[-1],
        "fixings": {"at": gaps.cumsum().tolist(), "weights": weights},
        "rate": draw(st.floats(-0.03, 0.15)),
        "dividend_yield": draw(st.floats(-0.03, 0.15)),
        "volatility": draw(st.floats(0.01, 1.5)),
    }


@given(trades())
def test_parity(changes):
    times, weights = map(np.array, changes["fixings"].values())
    mean = 100 * np.average(np.exp((changes["rate"] - changes["dividend_yield"]) * times), weights=weights)
    forward = math.exp(-changes["rate"] * changes["expiry"]) * (mean - changes["strike"])
    assert price(**changes) - price(**changes, type="put") == pytest.approx(forward, abs=1e-7)


@given(trades())
def test_bounds(changes):
    bounds = analyse(find_bounds, BoundsRequest, **trade(**changes))
    assert bounds.lower - 1e-7 <= price(**changes) <= bounds.upper + 1e-7
    assert price(**changes, average="geometric") <= price(**changes) + 1e-7


@given(trades(), st.floats(1e-5, 1e3))
def test_scaling_spot_and_strike_scales_the_price(changes, factor):
    scaled = changes | {"spot": 100 * factor, "strike": changes["strike"] * factor}
    assert price(**scaled) == pytest.approx(factor * price(**changes), abs=1e-8 * factor)


@given(trades())
def test_a_call_rises_with_spot_and_volatility_and_is_convex_in_strike(changes):
    base = price(**changes)
    assert price(**changes, spot=101) >= base - 1e-8
    assert price(**changes | {"volatility": changes["volatility"] + 0.01}) >= base - 1e-8
    assert sum(price(**changes | {"strike": changes["strike"] + shift}) for shift in (-1, 1)) >= 2 * base - 1e-8


@given(trades())
def test_an_average_strike_call_is_an_average_price_put_in_reversed_time(changes):
    """Henderson and Wojakowski (2002). One side is simulated forwards, so the two share no code."""
    changes |= {"volatility": min(changes["volatility"], 0.6)}
    times, weights = changes["fixings"].values()
    reversed_fixings = {"at": [changes["expiry"] - time for time in reversed(times)], "weights": weights[::-1]}
    swapped = {"rate": changes["dividend_yield"], "dividend_yield": changes["rate"], "fixings": reversed_fixings}
    forwards = reply(simulation(2048), **changes | AVERAGE_STRIKE)
    assert forwards.price == pytest.approx(
        price(**changes | swapped | {"strike": 100, "type": "put"}), abs=5 * forwards.std_error + 1e-7
    )


EXTREMES = st.fixed_dictionaries(
    {
        "type": st.sampled_from(["call", "put"]),
        "spot": st.sampled_from([1e-12, 1, 1e15]),
        "strike": st.sampled_from([-1e15, 0, 5e-324, 1, 1e15]),
        "expiry": st.sampled_from([1e-300, 1e-10, 1, 100]),
        "rate": st.sampled_from([-0.5, 0, 0.5]),
        "volatility": st.sampled_from([0, 1e-200, 1e-9, 0.3, 5]),
        "fixings": st.sampled_from(
            [
                {"count": 1},
                {"count": 3, "include_start": True},
                {"count": 3, "weights": [1, 1e-300, 0]},
                {"continuous": True},
            ]
        ),
        "average": st.sampled_from(["arithmetic", "arithmetic", "geometric"]),
    },
    optional={"exercise": st.just("american")},
)
QUICK = {"monte_carlo": simulation(64), "crr": {"name": "crr", "steps": 6}, "pde": {"name": "pde", "points": 48}}


@pytest.mark.parametrize("name", METHODS)
@given(
    EXTREMES,
    st.sampled_from([{}, {}, AVERAGE_STRIKE]),
    st.sampled_from([(), "all"]),
    st.sampled_from(list(MODELS)),
    st.booleans(),
)
def test_extreme_inputs_give_a_finite_price_or_a_rejection(name, changes, payoff, greeks, model, use_model):
    changes = changes | payoff | (MODELS[model] if use_model and name in ("monte_carlo", "bachelier") else {})
    if name == "pde" and "continuous" in changes["fixings"]:
        greeks = ()  # only to keep the test quick
    try:
        result = reply(QUICK.get(name, name), greeks, **changes)
    except InvalidRequestError as error:
        assert error.errors[0].field  # noqa: PT017
    else:
        assert math.isfinite(result.price)
        assert result.price >= 0 or METHODS[name].kind == "approximation"
