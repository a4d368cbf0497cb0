"""The controls with exact means, what a default run aims at, and simulations that run together."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import asian_pricer
from asian_pricer.engines.paths.backends import select_backend
from tests.support.trades import (
    AVERAGE_STRIKE,
    CONTINUOUS,
    FUTURES,
    HESTON,
    MARKET,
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
    trade,
)

ON_HESTON = MODELS["heston"]
WITHOUT_RESIDUAL = {"variance_reduction": ["forward_control", "conditional"], "sampler": "sobol"}


@pytest.mark.parametrize("changes", [{}, {"type": "put", "strike": 85}, SEASONED, AVERAGE_STRIKE, FUTURES])
def test_the_residual_keeps_the_true_price_and_takes_most_of_the_error(changes):
    result = reply(simulation(2048), **changes)
    assert "residual_control" in result.method.variance_reduction
    assert_within_error(result, price(**changes), slack=1e-6)
    assert result.std_error < reply(simulation(2048, **WITHOUT_RESIDUAL), **changes).std_error / 2


@pytest.mark.parametrize(("volatility", "precision"), [(0.15, "double"), (0.3, "double"), (0.6, "single")])
def test_a_short_run_knows_its_precision_and_runs_its_paths_once(volatility, precision, monkeypatch):
    backend, counts = select_backend("auto", 0.0), []
    sums = backend.sums
    monkeypatch.setattr(backend, "sums", lambda plan, first, count: counts.append(count) or sums(plan, first, count))
    assert reply(simulation(128), volatility=volatility).method.precision == precision
    assert counts == [128]


def test_the_residual_can_be_asked_for_on_a_basket():
    changes, asked = TWO_ASSETS | {"basket": [0.6, 1.1]}, ["conditional", "residual_control"]
    assert_within_error(reply(simulation(4096, variance_reduction=asked), **changes), price(**changes), slack=1e-5)


@pytest.mark.parametrize(
    ("techniques", "changes"),
    [
        (["residual_control"], {}),
        (["conditional", "residual_control", "antithetic"], {}),
        (["conditional", "residual_control"], {"fixings": {"count": 2000}}),
        (["fourier_control"], {}),
        (["fourier_control"], ON_HESTON | {"average": "geometric"}),
    ],
)
def test_a_control_that_does_not_apply_is_rejected(techniques, changes):
    assert rejection(simulation(variance_reduction=techniques), **changes).field == "method.variance_reduction"


@pytest.mark.parametrize(
    "changes",
    [{}, {"type": "put", "strike": 80}, SEASONED, AVERAGE_STRIKE, {"fixings": {"count": 5, "include_start": True}}],
)
def test_the_fourier_bound_agrees_with_paths_that_do_not_use_it(changes):
    bounded, other = (
        reply(method, **ON_HESTON, **changes) for method in (simulation(2**15), simulation(2**15, **WITHOUT_BOUND))
    )
    assert bounded.method.variance_reduction == ["fourier_control"]
    assert_within_error(other, bounded.price)
    assert bounded.std_error < other.std_error / 4


def test_the_bound_is_the_price_of_a_vanilla():
    """Fang and Oosterlee (2008), "A novel pricing method for European options", table 4."""
    model = {"name": "heston", "v0": 0.0175, "kappa": 1.5768, "theta": 0.0398, "vol_of_vol": 0.5751, "rho": -0.5711}
    assert price(simulation(8192), **VANILLA, rate=0, volatility=None, model=model) == pytest.approx(
        5.785155450, abs=1e-5
    )


def test_with_no_volatility_of_variance_the_bound_leads_to_the_lognormal_price():
    model = HESTON | {"theta": 0.09, "vol_of_vol": 1e-6}
    assert_within_error(reply(simulation(2**16), volatility=None, model=model), price())


@settings(max_examples=10)
@given(st.floats(70, 140), st.floats(0.05, 1.2), st.floats(-0.9, 0.6))
def test_parity_holds_beyond_the_bound(strike, vol_of_vol, rho):
    market = {"strike": strike, "volatility": None, "model": HESTON | {"vol_of_vol": vol_of_vol, "rho": rho}}
    call, put = (price(simulation(1024, steps=12), type=kind, **market) for kind in ("call", "put"))
    forward = 100 * np.exp(0.05 * np.arange(1, 13) / 12).mean()
    assert min(call, put) == 0 or call - put == pytest.approx(np.exp(-0.05) * (forward - strike), abs=1e-8)


@pytest.mark.slow
def test_error_bars_beyond_the_bound_cover():
    held = []
    for number, changes in enumerate([{}, {"strike": 125}, {"type": "put", "strike": 80}, SEASONED]):
        true = price(simulation(2**21, steps=12, seed=10**6), **ON_HESTON, **changes)
        for seed in range(100 * number, 100 * number + 60):
            low, high = reply(simulation(8192, steps=12, seed=seed), **ON_HESTON, **changes).confidence_interval
            held.append(low <= true <= high)
    assert 0.92 <= np.mean(held) <= 0.98


def test_the_step_error_beyond_the_bound_covers_the_gap_to_short_steps():
    coarse, fine = (reply(simulation(2**19, steps=steps), **MODELS["heston without Feller"]) for steps in (12, 96))
    assert (
        abs(coarse.price - fine.price) < coarse.error_estimate + 4 * np.hypot(coarse.std_error, fine.std_error) < 3e-3
    )


@pytest.mark.parametrize("method", [None, {"tolerance": 5e-3}, {"paths": 8192}])
@pytest.mark.parametrize("changes", [{}, {"average": "geometric"}, ON_HESTON, MODELS["merton"]])
def test_greeks_do_not_move_the_price(method, changes, monkeypatch):
    monkeypatch.setattr("asian_pricer.engines.montecarlo.run_settings.DEFAULT_SECONDS", 0.02)
    method = {"name": "monte_carlo"} | (method or {})
    alone, both = (reply(method, greeks, **changes) for greeks in ((), ["delta", "vega"]))
    assert both.method == alone.method
    assert both.price == pytest.approx(alone.price, abs=1e-11)
    assert both.std_error == pytest.approx(alone.std_error, abs=1e-11)


def test_a_default_run_stops_at_its_error_whatever_the_back_end(monkeypatch):
    here = reply(**ON_HESTON)
    assert here.std_error < 2e-4
    monkeypatch.setattr(type(select_backend("simd")), "speed", 40.0)
    there = reply(**ON_HESTON)
    assert there.method == here.method
    assert there.price == pytest.approx(here.price, abs=1e-11)


@pytest.mark.parametrize(
    "changes", [{}, FUTURES, ON_HESTON, {"fixings": CONTINUOUS}, {"average": "geometric"}, {"volatility": 1.5}]
)
def test_trades_that_share_a_contract_have_the_prices_that_they_have_alone(changes):
    method, terms = simulation(1024), [{"strike": 100}, {"strike": 90, "type": "put"}, {"strike": 160}, {"strike": 101}]
    whole = [trade(**changes, **term) for term in terms]
    book = {"trades": [{"option": trade["option"]} for trade in whole], "market": whole[0]["market"], "method": method}
    for result, term in zip(asian_pricer.price_book(book).results, terms, strict=True):
        alone = reply(method, **changes, **term)
        assert result.price == alone.price
        assert result.std_error == alone.std_error
        assert result.method == alone.method


def test_one_bad_simulation_of_a_book_fails_alone():
    trades = [
        {"option": trade()["option"], "method": simulation(128, variance_reduction=techniques)}
        for techniques in ([], ["fourier_control"], [])
    ]
    totals = asian_pricer.price_book({"trades": trades, "market": MARKET}).totals
    assert totals.priced == 2
    assert totals.failed == 1
