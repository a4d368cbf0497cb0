"""`auto` against independent methods, over the whole range that it promises."""

import math
from itertools import product

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from asian_pricer.core.black import black
from asian_pricer.core.compiled import compiled_loops
from asian_pricer.engines.methods import convolution
from tests.support import peers
from tests.support.trades import (
    AVERAGE_STRIKE,
    CONTINUOUS,
    CURVES,
    SEASONED,
    VANILLA,
    assert_within_error,
    price,
    rejection,
    reply,
    simulation,
)


def two_fixings(spot, strike, first, second, volatility, rate=0.05):
    """Given the first fixing, the put is Black's formula; integrate that adaptively."""

    def given_first(z):
        level = spot * math.exp((rate - volatility**2 / 2) * first + volatility * math.sqrt(first) * z)
        forward = level * math.exp(rate * (second - first))
        return stats.norm.pdf(z) * black(-1, forward / 2, strike - level / 2, volatility**2 * (second - first))

    kinks = [
        (math.log(k * strike / spot) - (rate - volatility**2 / 2) * first) / volatility / math.sqrt(first)
        for k in (1, 2)
    ]
    points = [kink + offset for kink in kinks for offset in (-0.1, -0.03, -0.01, 0, 0.01, 0.03, 0.1) if abs(kink) < 8]
    return (
        math.exp(-rate * second)
        * integrate.quad(given_first, -9, 9, points=points or None, epsabs=1e-13 * spot, epsrel=1e-13, limit=400)[0]
    )


@pytest.mark.parametrize(("volatility", "expiry"), list(product([0.01, 0.3, 1.5], [1 / 365, 1, 30])))
@pytest.mark.parametrize(("spot", "share"), [(0.001, 0.5), (100, 1e-4), (100_000, 1 - 1e-4)])
def test_two_fixings_against_quadrature(volatility, expiry, spot, share):
    for score in (-3, 0, 3):
        strike = spot * math.exp(0.04 * expiry + score * min(volatility * math.sqrt(expiry), 1))
        result = reply(
            type="put",
            spot=spot,
            strike=strike,
            expiry=expiry,
            volatility=volatility,
            fixings={"at": [share * expiry, expiry]},
        )
        assert (
            abs(result.price - two_fixings(spot, strike, share * expiry, expiry, volatility))
            <= result.error_estimate
            <= 1e-8 * spot
        )


@pytest.mark.parametrize(
    "changes",
    [
        {"fixings": {"at": [1e-7, 0.5, 0.5 + 2e-6, 0.5 + 4e-6, 1 - 2e-6, 1]}},
        {"fixings": {"at": [0.1, 0.35, 0.4, 1], "weights": [0, 5, 1e-6, 1]}},
        {"volatility": {"at": [0.3, 0.6, 1], "values": [0.4, 0.4 * math.sqrt(0.5), 0.3]}},
        {"volatility": {"at": [0.3, 1], "values": [0, 0.3]}},
        CURVES | {"fixings": CONTINUOUS},
        {"fixings": CONTINUOUS | {"start": 0.6}},
        AVERAGE_STRIKE | {"fixings": CONTINUOUS | {"start": -0.5, "end": 0.7}, "past_fixings": {"average": 93}},
        AVERAGE_STRIKE | SEASONED | {"type": "put", "dividend_yield": 0.07},
        AVERAGE_STRIKE | {"expiry": 2, "fixings": {"count": 13, "include_start": True, "end": 1}},
    ],
)
def test_three_methods_agree_on_awkward_trades(changes):
    true = reply(**changes)
    assert true.error_estimate < 1e-6
    assert not true.warnings
    assert_within_error(reply("pde", **changes), true.price, true.error_estimate)
    assert_within_error(reply(simulation(), **changes), true.price, true.error_estimate)


@pytest.mark.parametrize(
    "changes", [{"type": "put"}, {"strike": 300}, AVERAGE_STRIKE, AVERAGE_STRIKE | {"type": "put"}]
)
def test_simulation_and_grid_stay_honest_at_a_high_variance(changes):
    changes = changes | {"volatility": 1.2, "expiry": 10}
    for method in ("pde", simulation()):
        assert_within_error(reply(method, **changes), price(**changes), 1e-6)


def test_where_the_accuracy_is_out_of_reach_the_reply_says_so():
    result = reply("convolution", type="put", strike=1e7)
    assert result.error_estimate > 1e-6
    assert "out of reach" in result.warnings[0]


def test_fixings_that_must_be_merged_report_what_that_costs(monkeypatch):
    changes = {"fixings": {"at": [0.5, 0.5 + 1e-5, 1 - 1e-5, 1]}}
    exact = price(**changes)
    monkeypatch.setattr(convolution, "_MOST_PAIRS", 5000)
    merged = reply("convolution", **changes)
    assert 1e-6 < abs(merged.price - exact) < merged.error_estimate
    assert merged.warnings


@given(st.lists(st.tuples(st.floats(0.01, 1), st.floats(1e-4, 2)), min_size=1, max_size=12), st.floats(0.3, 3))
def test_the_compiled_recursion_is_the_numpy_one(terms, strike):
    amounts, steps = np.array(terms).T.copy()
    (compiled,) = compiled_loops().density_recursions(np.array([len(steps)]), amounts, steps, np.array([strike]), 1.2)
    put, _, mass, _ = convolution.density_recursion(amounts, steps, strike, 1.2)
    # The compiled loop takes a bell's nodes as powers of one ratio, so it rounds once for each.
    nodes = 2 * 7.6 * 1.2 * np.sqrt(1 + steps[1:] / steps[:-1] + steps[1:] / 0.45**2).sum()
    assert compiled[0] == pytest.approx(put, abs=1e-12 + 4 * np.finfo(float).eps * nodes * max(strike, 1))
    assert compiled[2] == pytest.approx(mass, abs=1e-12 + 4 * np.finfo(float).eps * nodes * max(strike, 1))


def test_against_quantlib():
    process = peers.black_scholes(12, dividend_yield=0.02)
    changes = {"type": "put", "strike": 105, "dividend_yield": 0.02}

    def theirs(engine, **more):
        return peers.asian(12, engine(process), 105, ql.Option.Put, **more)

    assert price(**changes) == pytest.approx(theirs(ql.ChoiAsianEngine), abs=2e-5)
    assert price("turnbull_wakeman", **changes) == pytest.approx(theirs(ql.TurnbullWakemanAsianEngine), abs=1e-10)
    geometric = theirs(ql.AnalyticDiscreteGeometricAveragePriceAsianEngine, average=ql.Average.Geometric)
    assert price(average="geometric", **changes) == pytest.approx(geometric, abs=1e-10)


def test_an_american_vanilla_against_quantlib():
    engine = ql.QdFpAmericanEngine(peers.black_scholes(365, 36, 0.06, 0.2), ql.QdFpAmericanEngine.highPrecisionScheme())
    expected = peers.vanilla(engine, 40, ql.Option.Put, american=True)
    changes = VANILLA | {
        "type": "put",
        "exercise": "american",
        "spot": 36,
        "strike": 40,
        "rate": 0.06,
        "volatility": 0.2,
    }
    result = reply(**changes)
    assert abs(result.price - expected) <= result.error_estimate <= 2e-5 * 36
    assert price("crr", **changes) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    "changes", [{}, {"type": "put", "average": "geometric"}, AVERAGE_STRIKE, SEASONED | {"type": "put"}]
)
def test_american_exercise_by_grid_lattice_and_simulation(changes):
    changes = changes | {"exercise": "american"}
    grid, lower = reply(**changes), reply(simulation(2**17), **changes)
    assert grid.error_estimate <= 2e-3
    assert grid.price > price(**changes | {"exercise": "european"})
    assert price("crr", **changes) == pytest.approx(grid.price, abs=0.03)
    assert 0.997 * grid.price - 4 * lower.std_error < lower.price < grid.price + 4 * lower.std_error
    assert "lower estimate" in lower.warnings[0]


def test_two_exercise_dates_against_quadrature():
    def given_first(z):
        level = 100 * math.exp(0.005 * 0.5 + 0.3 * math.sqrt(0.5) * z)
        held = math.exp(-0.025) * black(-1, level * math.exp(0.025) / 2, 105 - level / 2, 0.045)
        return stats.norm.pdf(z) * max(105 - level, held)

    expected = math.exp(-0.025) * integrate.quad(given_first, -9, 9, limit=400, epsabs=1e-10)[0]
    result = reply(type="put", strike=105, exercise="american", fixings={"count": 2})
    assert abs(result.price - expected) <= result.error_estimate <= 2e-3


@pytest.mark.parametrize("method", ["auto", "crr", simulation()])
def test_an_american_deep_in_the_money_is_exercised_today(method):
    changes = {"exercise": "american", "fixings": {"at": [-0.5, 0, 0.5, 1]}, "past_fixings": {"prices": [200]}}
    result = reply(method, ["delta"], **changes)
    assert result.price == pytest.approx(50)
    assert result.greeks["delta"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (
            {
                "expiry": 0,
                "payment": 0.1,
                "fixings": {"at": [-0.2, -0.1, 0]},
                "past_fixings": {"prices": [100, 105, 110]},
            },
            5 * math.exp(-0.005),
        ),
        ({"strike": -5, "rate": 0}, 105),
        ({"strike": 0, "type": "put"}, 0),
        ({"volatility": 0, "fixings": CONTINUOUS}, math.exp(-0.05) * (2000 * math.expm1(0.05) - 100)),
        ({"volatility": 0, "fixings": CONTINUOUS, "average": "geometric"}, math.exp(-0.05) * 100 * math.expm1(0.025)),
        ({"volatility": 0, "type": "put", "strike": 110, "exercise": "american"}, 110 * math.exp(-0.05 / 12) - 100),
        (SEASONED | {"rate": 0, "past_fixings": {"average": 300}}, 80),
        (
            AVERAGE_STRIKE
            | {"expiry": -0.1, "payment": 0, "fixings": {"at": [-0.2, -0.1]}, "past_fixings": {"prices": [90, 110]}},
            10,
        ),
    ],
)
@pytest.mark.parametrize("method", ["auto", "crr", "monte_carlo"])
def test_trades_that_need_no_model(method, changes, expected):
    result = reply(method, "all", **changes)
    assert result.price == pytest.approx(expected, abs=1e-9)
    assert not result.std_error


def test_a_lattice_says_how_many_steps_fix_it():
    changes = {"rate": 0.3, "volatility": 0.05, "fixings": CONTINUOUS}
    assert "at least 37 steps" in rejection({"name": "crr", "steps": 10}, **changes).message
    assert price({"name": "crr", "steps": 37}, **changes) > 0


@pytest.mark.parametrize(
    ("method", "changes", "field"),
    [
        ({"name": "crr", "steps": 10**6}, {"fixings": CONTINUOUS}, "method.steps"),
        ({"name": "crr", "steps": 50, "averages": 10**9}, {}, "method.averages"),
        ({"name": "pde", "points": 10**9}, {}, "method.points"),
        ({"name": "pde", "points": 10**5}, {"exercise": "american"}, "method.points"),
        (simulation(steps=10**9), {}, "method.steps"),
    ],
)
def test_a_grid_too_large_is_rejected_before_memory_is_taken(method, changes, field):
    assert rejection(method, **changes).field == field
