import re

import numpy as np
import pytest

from asian_pricer import InvalidRequestError
from asian_pricer.analysis.compare import CompareRequest, compare
from asian_pricer.analysis.implied import ImpliedRequest, implied_volatility
from asian_pricer.analysis.paths import PathsRequest, sample_paths
from asian_pricer.analysis.scenarios import ScenarioRequest, scenarios
from tests.support.trades import (
    AVERAGE_STRIKE,
    CONTINUOUS,
    FUTURES,
    MODELS,
    SEASONED,
    TWO_ASSETS,
    VANILLA,
    analyse,
    price,
    simulation,
    trade,
)


def implied(target, method=None, **changes):
    return analyse(
        implied_volatility, ImpliedRequest, **trade(**changes | {"volatility": None}), price=target, method=method
    )


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        (None, {"volatility": 0.3}),
        (None, SEASONED | {"type": "put", "volatility": 2.7}),
        (None, AVERAGE_STRIKE | {"volatility": 0.015, "rate": 0}),
        (None, {"average": "geometric", "volatility": 0.5}),
        (None, MODELS["bachelier"]),
        ({"name": "crr", "steps": 12}, {"volatility": 0.25}),
        (simulation(4096), {"volatility": 0.25}),
    ],
)
def test_implied_volatility_returns_the_input(method, changes):
    assert implied(price(method, **changes), method, **changes).volatility == pytest.approx(
        changes["volatility"], rel=1e-7
    )


@pytest.mark.parametrize("target", [1, 99])
def test_an_unreachable_price_is_rejected_with_the_range(target):
    with pytest.raises(InvalidRequestError) as caught:
        implied(target)
    ends = re.search(r"per unit from (\S+) to (\S+)$", caught.value.errors[0].message).groups()
    assert [*map(float, ends)] == pytest.approx([price(volatility=0), price(volatility=5)])


def test_a_geometric_call_has_two_implied_volatilities_and_a_peak():
    changes = {"average": "geometric", "fixings": CONTINUOUS}
    peak = max(price(**changes, volatility=volatility) for volatility in np.linspace(1, 2, 101))
    assert "higher volatility" in implied(peak - 1e-4, **changes).warnings[0]


def test_compare_lists_each_method_that_applies():
    actual = analyse(compare, CompareRequest, **trade(exercise="american", fixings={"count": 4}))
    assert [result.method.name for result in actual.results] == ["pde", "monte_carlo", "crr"]
    assert [result.price - result.distance for result in actual.results] == pytest.approx([actual.true_price] * 3)
    assert actual.vanilla.price == price(**VANILLA)
    with pytest.raises(InvalidRequestError, match=r"methods\.1\.name"):
        analyse(compare, CompareRequest, **trade(), methods=["levy", "kemna_vorst"])


def test_scenarios_are_the_single_prices_in_order():
    result = analyse(
        scenarios, ScenarioRequest, **trade(), vary={"spot": [90, 110], "strike": [95, 100, 105]}, greeks=["delta"]
    )
    assert result.prices == [[price(spot=spot, strike=strike) for strike in (95, 100, 105)] for spot in (90, 110)]
    assert result.results[1].inputs == {"spot": 90, "strike": 100}
    assert result.results[1].greeks["delta"] > 0


def test_simulated_scenarios_share_their_random_numbers():
    method = {"name": "monte_carlo", "tolerance": 0.1, "variance_reduction": []}
    result = analyse(scenarios, ScenarioRequest, **trade(), method=method, vary={"spot": [100, 100.01]})
    assert np.diff(result.prices)[0] / 0.01 == pytest.approx((price(spot=100.01) - price()) / 0.01, abs=0.03)


@pytest.mark.parametrize("vary", [{"volatility": [30]}, {"sopt": [1]}, {"assets.0.spot": [1]}])
def test_a_bad_scenario_is_named_as_the_user_wrote_it(vary):
    with pytest.raises(InvalidRequestError) as caught:
        analyse(scenarios, ScenarioRequest, **trade(), vary=vary)
    assert caught.value.errors[0].field == f"vary.{next(iter(vary))}"


@pytest.mark.parametrize(
    "changes", [SEASONED, FUTURES, TWO_ASSETS | {"basket": [0.3, 2]}, MODELS["heston"], MODELS["bachelier"]]
)
def test_sample_paths_carry_their_running_averages(changes):
    result = analyse(sample_paths, PathsRequest, **trade(**changes), count=100)
    past = changes.get("past_fixings", {}).get("prices", [])
    fixed = np.array(result.prices)[:, np.searchsorted(result.times, result.average_times)]
    assert np.array(result.averages)[:, -1] == pytest.approx(
        (sum(past) + fixed.sum(axis=1)) / (len(past) + fixed.shape[1])
    )
    assert np.mean(result.prices) == pytest.approx(101, abs=7)


JUNE = {"strike": 70, "expiry": "2027-06-30", "valuation_date": "2027-06-04", "spot": 80}
JUNE |= {"fixings": {"calendar": "weekdays", "start": "2027-06-01"}}
FIRST_DAYS = {"2027-06-01": 60.0, "2027-06-02": 62.0, "2027-06-03": 67.0}
ROLLING = FUTURES | {
    "futures": [
        {"expiry": "2027-06-07", "price": 80, "volatility": 0.3},
        {"expiry": "2027-07-20", "price": 70, "volatility": 0.3},
    ]
}


def on_days(days, method=None, **changes):
    return analyse(scenarios, ScenarioRequest, **trade(**changes), method=method, vary={"valuation_date": days})


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
@pytest.mark.parametrize("form", ["dated", "list", "average"])
@pytest.mark.parametrize(("market", "fixed"), [({}, [80, 80, 80]), (ROLLING, [80, 80, 70])])
def test_what_fixes_between_valuation_dates_fixes_at_the_spot(market, fixed, form, average):
    levels = [*FIRST_DAYS.values()]
    mean = np.mean(levels) if average == "arithmetic" else np.prod(levels) ** (1 / 3)
    given = {"dated": {"prices": FIRST_DAYS}, "list": {"prices": levels}, "average": {"average": mean}}[form]
    changes, method = JUNE | market | {"average": average}, {"name": "curran" if average == "arithmetic" else "auto"}
    result = on_days(["2027-06-04", "2027-06-09"], method, **changes, past_fixings=given).prices
    later = changes | {"valuation_date": "2027-06-09", "past_fixings": {"prices": levels + fixed}}
    assert result == pytest.approx([price(method, **changes, past_fixings=given), price(method, **later)], abs=1e-10)


@pytest.mark.parametrize(
    "changes",
    [
        {"fixings": {"count": 4}},
        {"fixings": {"continuous": True, "start": "2027-05-01"}, "past_fixings": {"average": 76}},
        {"fixings": {"continuous": True}, "average": "geometric", "strike": 72} | ROLLING,
        {"fixings": {"count": 2}, "rate": {"at": ["2027-06-04", "2027-07-01"], "values": [0.01, 0.05]}},
        {"fixings": {"count": 2}, "payoff": "relative", "strike": 1},
    ],
)
def test_a_day_in_a_scenario_costs_a_day_of_theta(changes):
    changes = JUNE | {"strike": 78} | changes
    today, tomorrow = analyse(
        scenarios,
        ScenarioRequest,
        **trade(**changes),
        greeks=["theta"],
        vary={"valuation_date": ["2027-06-04", "2027-06-05"]},
    ).results
    mean_theta = (today.greeks["theta"] + tomorrow.greeks["theta"]) / 2
    assert 365 * (tomorrow.price - today.price) == pytest.approx(mean_theta, rel=2e-3)


@pytest.mark.parametrize(
    ("changes", "paid"), [({"payoff": "vanilla", "fixings": None}, 10), (AVERAGE_STRIKE, 80 - (189 + 19 * 80) / 22)]
)
def test_a_scenario_past_expiry_ends_at_the_spot(changes, paid):
    changes = JUNE | {"payment": "2027-07-05", "rate": 0, "past_fixings": {"prices": FIRST_DAYS}} | changes
    assert on_days(["2027-07-01", "2027-07-06"], **changes).prices == pytest.approx([paid, 0])


def test_an_earlier_day_needs_the_prices_behind_an_average():
    earlier = JUNE | {"valuation_date": "2027-06-02", "past_fixings": {"prices": FIRST_DAYS}}
    assert on_days(["2027-06-02"], **JUNE, past_fixings={"prices": [60, 62, 67]}).prices == [price(**earlier)]
    assert on_days(["2027-05-02"], **JUNE, past_fixings={"average": 63}).results[0].fixings.past == 0
    with pytest.raises(InvalidRequestError, match=r"vary\.valuation_date: the average so far"):
        on_days(["2027-06-02"], **JUNE, past_fixings={"average": 63})
