"""The Greeks of exotic terms, their passage through time, and their use in analyses and books."""

from datetime import date

import numpy as np
import pytest

import asian_pricer
from asian_pricer.resolve import ResolvedMarket
from asian_pricer.resolve.roll_forward import roll_forward
from tests.support.exotics import BASE, DIGITAL, DIVIDENDS, SMILE, barrier
from tests.support.trades import (
    SEASONED,
    price,
    reply,
    simulation,
    trade,
)


@pytest.mark.parametrize("changes", [DIVIDENDS, BASE, DIGITAL | DIVIDENDS, BASE | SMILE])
def test_greeks_are_the_slopes_of_the_price(changes):
    greeks = reply(greeks="all", **changes).greeks
    for greek, field, level, step in (("delta", "spot", 100, 0.05), ("rho", "rate", 0.05, 1e-4)):
        slope = (price(**changes, **{field: level + step}) - price(**changes, **{field: level - step})) / (2 * step)
        assert greeks[greek] == pytest.approx(slope, rel=2e-4)

    def later(years):
        dividends = [dividend | {"at": dividend["at"] - years} for dividend in changes.get("dividends", ())] or None
        fixing_times = (np.arange(1, 13) / 12 - years).tolist()
        return price(**changes | {"dividends": dividends}, expiry=fixing_times[-1], fixings={"at": fixing_times})

    assert greeks["theta"] == pytest.approx((later(1e-4) - later(-1e-4)) / 2e-4, rel=2e-3)


ONE_FIXING = {"fixings": {"count": 1}}


@pytest.mark.parametrize(
    ("simulated", "made_of"),
    [
        (DIGITAL, [DIGITAL]),
        # With one fixing an up-and-in call is a call at the barrier, and digitals for the gap.
        (
            barrier("up_and_in", 120) | ONE_FIXING,
            [ONE_FIXING | more | {"strike": 120} for more in ({}, *[DIGITAL] * 20)],
        ),
    ],
    ids=["digital", "barrier"],
)
def test_the_error_bars_of_greeks_hold_across_a_jump(simulated, made_of):
    parts = [reply(greeks="all", **changes) for changes in made_of]
    runs = [reply(simulation(2**12, seed=seed), "all", **simulated) for seed in range(30)]
    for greek in runs[0].greeks:
        expected = sum(part.greeks[greek] for part in parts)
        scores = np.array([(run.greeks[greek] - expected) / run.greek_std_errors[greek] for run in runs])
        assert (np.abs(scores) < 1.96).mean() >= 0.86, greek
        assert 0.2 < np.sqrt((scores**2).mean()) < 1.35, greek


@pytest.mark.parametrize(
    "changes", [barrier("down_and_out", 95, "average"), barrier("down_and_out", 98), {"average": "maximum"}]
)
@pytest.mark.slow
def test_simulated_greeks_obey_the_equation_of_black_and_scholes(changes):
    result = reply(simulation(2**18), "all", **changes)
    weights = {"theta": 1, "delta": 0.05 * 100, "gamma": 0.045 * 100**2}
    errors = sum(weight * result.greek_std_errors[name] for name, weight in weights.items())
    assert sum(weight * result.greeks[name] for name, weight in weights.items()) == pytest.approx(
        0.05 * result.price, abs=3 * errors
    )
    assert result.greek_std_errors["theta"] < 0.1 * abs(result.greeks["theta"])


MORNINGS = [
    {"payoff": "digital"},
    {"average": "maximum"},
    barrier("up_and_in", 100),
    barrier("up_and_out", 125),
    barrier("down_and_out", 90, "average"),
    barrier("up_and_out", 125) | {"payoff": "vanilla"},
    BASE,
]


@pytest.mark.parametrize("itemised", [True, False])
@pytest.mark.parametrize(
    "changes", [*MORNINGS, {"dividends": [{"at": "2027-03-20", "amount": 2}, {"at": "2027-05-20", "amount": 2}]}]
)
def test_a_term_as_fixings_pass_at_todays_price(changes, itemised):
    def dated(today, prices):
        extreme = max if changes.get("average") == "maximum" else np.mean
        past = {"prices": prices} if itemised else {"average": float(extreme(prices))}
        if not itemised and "barrier" in changes:
            past["barrier_hit"] = max(prices) >= changes["barrier"]["level"] >= 100
        days = {"expiry": "2027-06-01", "fixings": {"at": [f"2027-0{month}-01" for month in range(1, 7)]}}
        return trade(**changes, **days, valuation_date=today, past_fixings=past)

    before = dated("2027-02-15", [96, 98])
    today = ResolvedMarket(asian_pricer.Market(**before["market"]))
    option, later = roll_forward(asian_pricer.Option(**before["option"]), today, date(2027, 4, 15))
    expected = asian_pricer.price(**dated("2027-04-15", [96, 98, 100, 100]), method=simulation(2**10))
    assert asian_pricer.price(option, later.market, simulation(2**10)).price == pytest.approx(expected.price, rel=1e-9)


@pytest.mark.parametrize("changes", [*MORNINGS, DIVIDENDS])
def test_every_analysis_takes_a_term(changes):
    request, method = trade(**changes), simulation(2**10)
    result = asian_pricer.scenarios(**request, method=method, vary={"spot": [95, 100]})
    assert result.prices[0] == pytest.approx(price(method, **changes, spot=95), rel=1e-6)
    assert len(asian_pricer.schedule(**request).fixings) == 12
    paths = asian_pricer.sample_paths(**request, count=2)
    assert paths.prices[0][0] == pytest.approx(100, rel=0.1)
    assert (np.diff(paths.averages) >= 0).all() == (changes.get("average") == "maximum")


def test_a_book_shares_contracts_without_changing_a_price_and_warns_of_mixed_currencies():
    terms = [DIGITAL, DIVIDENDS, SEASONED | {"average": "maximum"}, SEASONED | barrier("up_and_out", 125), BASE]
    quotes = [{"spot": 104, "strike": 98, "type": "put"}, {"volatility": 0.2, "rate": 0.01}]
    requests = [trade(**term | quoted) for term in terms for quoted in quotes] + [trade(**DIGITAL, expiry=2)]
    requests = [
        request | {"method": simulation(2**10)} if "past_fixings" in request["market"] else request
        for request in requests
    ]
    actual = asian_pricer.price_book({"trades": requests, "greeks": ["delta"]})
    for result, request in zip(actual.results, requests, strict=True):
        alone = asian_pricer.price(**request, greeks=["delta"])
        assert result.price == pytest.approx(alone.price, rel=1e-7)
        assert result.greeks["delta"] == pytest.approx(alone.greeks["delta"], rel=1e-7)
    assert "mixed currencies" in actual.warnings[0]
    assert not asian_pricer.price_book({"trades": requests[8:10]}).warnings
