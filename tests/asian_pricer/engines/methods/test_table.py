"""What must hold for each row of the table of methods."""

import math
from typing import get_args

import numpy as np
import pytest

from asian_pricer import InvalidRequestError
from asian_pricer.analysis.trade_bounds import BoundsRequest, find_bounds
from asian_pricer.engines.methods import american_pde, convolution, pde
from asian_pricer.engines.methods.table import METHODS
from asian_pricer.schema.method import MethodName
from asian_pricer.schema.request import GREEKS
from tests.support.methods import NEAREST_TRADES, SETTINGS, problem
from tests.support.trades import (
    CURVES,
    SEASONED,
    VANILLA,
    analyse,
    price,
    rejection,
    reply,
    trade,
)

every_method = pytest.mark.parametrize("name", SETTINGS)


def run(name, greeks=(), **changes):
    return reply(SETTINGS[name], greeks, **changes | NEAREST_TRADES.get(name, {}))


def kind(name):
    return METHODS[SETTINGS[name]["name"]].kind


def noise(*results):
    return 1e-9 + sum(4 * (result.std_error or 0) + (result.error_estimate or 0) for result in results)


def test_the_schema_names_every_row():
    assert set(get_args(MethodName)) == {"auto", *METHODS}


@every_method
@pytest.mark.parametrize("changes", [{"dividend_yield": 0.02, "payment": 1.1}, SEASONED | {"payment": 0.6}])
def test_put_call_parity(name, changes):
    fixings, growth = (
        changes.get("fixings", {}).get("at") or [month / 12 for month in range(1, 13)],
        0.05 - changes.get("dividend_yield", 0),
    )
    past = changes.get("past_fixings", {}).get("prices", [])
    times = np.array(fixings[len(past) :])
    final, average = 100 * math.exp(growth * times[-1]), (sum(past) + 100 * np.exp(growth * times).sum()) / len(fixings)
    if name == "kemna_vorst":
        logs = np.log(past).sum() + (math.log(100) + (growth - 0.045) * times).sum()
        average = math.exp(logs / len(fixings) + 0.045 * np.minimum.outer(times, times).sum() / len(fixings) ** 2)
    forward = {"black_scholes": final - 100, "bouaziz_briys_crouhy": final - average}.get(name, average - 100)
    call, put = (run(name, **changes, type=side) for side in ("call", "put"))
    assert call.price - put.price == pytest.approx(
        math.exp(-0.05 * changes["payment"]) * forward, abs=noise(call, put) + 1e-6 * (name == "crr")
    )


@every_method
@pytest.mark.parametrize("strike", [70, 100, 140])
def test_a_price_is_inside_the_bounds_or_carries_a_warning(name, strike):
    if name in ("black_scholes", "kemna_vorst", "bachelier"):
        assert rejection(name, strike=strike).field == "method.name"  # the bounds are for arithmetic lognormal averages
        return
    bounds, result = (
        analyse(
            find_bounds,
            BoundsRequest,
            **trade(**{"strike": strike} | ({} if name == "diffusion" else NEAREST_TRADES.get(name, {}))),
        ),
        run(name, strike=strike),
    )
    slack = 0.05 if name == "crr" else 1e-7 + noise(result)
    inside = bounds.lower - slack <= result.price <= bounds.upper + slack
    if kind(name) == "approximation":
        assert inside != any("no-arbitrage" in warning for warning in result.warnings)
    else:
        assert inside


@every_method
def test_one_fixing_is_the_vanilla(name):
    vanilla = 14.231254785985819  # the Black-Scholes formula, by hand
    # These three are not lognormal even then, and the last two have no lognormal vanilla to equal.
    expected, tolerance = {
        "milevsky_posner": (vanilla, 0.4),
        "tsao_huang": (vanilla, 1.0),
        "crr": (vanilla, 0.07),
        "bouaziz_briys_crouhy": (0.0, 0.0),
        "bachelier": (math.exp(-0.05) * (5.1271096376 * 0.5678499036 + 30 * 0.3931584594), 1e-4),
    }.get(name, (vanilla, 0.0))
    result = run(name, fixings={"count": 1})
    assert result.price == pytest.approx(expected, abs=tolerance + noise(result))


@every_method
def test_no_jump_in_value_across_a_fixing(name):
    def at(moment, **history):
        return run(
            name, expiry=0.75 + moment, fixings={"at": [moment + quarter / 4 for quarter in range(4)]}, **history
        )

    before, on, after = at(1e-9), at(0), at(-1e-9, past_fixings={"prices": [100]})
    assert before.price == pytest.approx(on.price, abs=1e-5 + noise(before, on))
    # An approximation fits its law to the open fixings, so it moves a little as one leaves them.
    refits = kind(name) == "approximation" and name not in ("curran", "bouaziz_briys_crouhy")
    assert after.price == pytest.approx(on.price, abs=0.2 if refits else 1e-5 + noise(after, on))


@every_method
def test_the_resolved_method_gives_the_same_price(name):
    first = run(name)
    assert reply(first.method.model_dump(exclude_none=True), **NEAREST_TRADES.get(name, {})).price == first.price


@every_method
def test_greeks_are_near_those_of_the_true_price(name):
    result, true = run(name, "all", **SEASONED), reply(None, "all", **SEASONED | NEAREST_TRADES.get(name, {}))
    tolerance = {"approximation": 0.2, "lattice": 0.03, "simulation": 1e-3}.get(kind(name), 1e-4)
    assert list(result.greeks) == list(GREEKS)
    assert result.greeks == pytest.approx(true.greeks, rel=tolerance)


@every_method
def test_curves_are_followed(name):
    changes = CURVES | NEAREST_TRADES.get(name, {})
    result = run(name, **CURVES)
    assert result.price == pytest.approx(
        price(**changes), rel={"approximation": 0.04, "lattice": 0.003}.get(kind(name), 0), abs=noise(result) + 1e-8
    )


@every_method
def test_a_setting_that_a_method_does_not_take_is_rejected(name):
    spare = "averages" if name == "monte_carlo" else "paths"
    with pytest.raises(InvalidRequestError, match=f"method.{spare}"):
        reply(SETTINGS[name] | {spare: 100}, **NEAREST_TRADES.get(name, {}))


@pytest.mark.parametrize(
    ("solve", "sizes", "least", "most"),
    [
        (lambda size: pde.european_price(problem(), 40, 12, size), (2, 4, 8), 1.8, 2.2),
        (lambda size: price({"name": "crr", "steps": size}, **VANILLA), (100, 200, 400), 0.9, 1.1),
        (lambda size: price({"name": "crr", "steps": size}, fixings={"continuous": True}), (12, 24, 48), 0.8, 1.2),
        (lambda size: american_pde.holding_value(problem(exercise="american"), size), (64, 128, 256), 2.5, 6),
    ],
    ids=["pde", "crr vanilla", "crr Costabile", "American pde"],
)
def test_order_of_convergence(solve, sizes, least, most):
    coarse, middle, fine = map(solve, sizes)
    assert least < math.log2(abs((middle - coarse) / (fine - middle))) < most


def test_the_convolution_converges_faster_than_any_power():
    true = 8.474289537  # QuantLib's Choi engine and the pde agree with this
    errors = [abs(convolution.discrete_price(problem(), resolution)[0] - true) for resolution in (0.3, 0.6, 1.2)]
    assert errors[0] > 1e3 * errors[1]
    assert errors[2] < 1e-9


def test_the_lattice_refuses_exercise_dates_that_its_uneven_steps_would_miss():
    assert "volatility curve" in rejection("crr", **CURVES, exercise="american").message
