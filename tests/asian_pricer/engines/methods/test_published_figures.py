"""Figures from the literature."""

import pytest

from tests.support.trades import CONTINUOUS, VANILLA, assert_within_error, price, reply, simulation

MATHWORKS = {"strike": 90, "rate": 0.035, "volatility": 0.2, "fixings": CONTINUOUS}


@pytest.mark.parametrize(
    ("method", "changes", "expected", "delta"),
    [
        ("kemna_vorst", {"average": "geometric"}, 11.862580, 0.844986),
        ("levy", {}, 12.164734, 0.852806),
        ("turnbull_wakeman", {}, 12.164734, 0.852806),
        ("haug_haug_margrabe", {"fixings": {"count": 10, "include_start": True}}, 12.108746, 0.857864),
        ("black_scholes", VANILLA, 15.743809, 0.788666),
    ],
)
def test_mathworks_pricing_asian_options(method, changes, expected, delta):
    result = reply(method, ["delta"], **MATHWORKS | changes)
    assert result.price == pytest.approx(expected, abs=1e-6)
    assert result.greeks["delta"] == pytest.approx(delta, abs=2e-6)


@pytest.mark.parametrize(("steps", "expected"), [(2, 11.934380), (4, 12.047243)])
def test_mathworks_trees(steps, expected):
    assert price({"name": "crr", "steps": steps}, **MATHWORKS) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("steps", "averages", "exercise", "expected"),
    [(20, 4, "european", 7.17), (20, 4, "american", 7.77), (60, 100, "european", 5.58), (60, 100, "american", 6.17)],
)
def test_hull_options_futures_and_other_derivatives_section_27_5(steps, averages, exercise, expected):
    hull = {"spot": 50, "strike": 50, "rate": 0.1, "volatility": 0.4, "fixings": CONTINUOUS, "exercise": exercise}
    assert price({"name": "crr", "steps": steps, "averages": averages}, **hull) == pytest.approx(expected, abs=0.006)


@pytest.mark.parametrize(
    ("spot", "rate", "volatility", "expiry", "expected"),
    [
        (2.0, 0.02, 0.1, 1, 0.0559860415),
        (2.0, 0.18, 0.3, 1, 0.2183875466),
        (2.0, 0.0125, 0.25, 2, 0.1722687410),
        (1.9, 0.05, 0.5, 1, 0.1931737903),
        (2.0, 0.05, 0.5, 1, 0.2464156905),
        (2.1, 0.05, 0.5, 1, 0.3062203648),
        (2.0, 0.05, 0.5, 2, 0.3500952190),
    ],
)
@pytest.mark.parametrize("method", ["auto", "pde", {"name": "monte_carlo", "tolerance": 1e-5}])
def test_linetsky_2004_table_3(method, spot, rate, volatility, expiry, expected):
    result = reply(method, spot=spot, strike=2, rate=rate, volatility=volatility, expiry=expiry, fixings=CONTINUOUS)
    assert_within_error(result, expected, slack=5e-11)  # the table's rounding
    assert result.error_estimate < {"convolution": 2e-8, "pde": 2e-6, "monte_carlo": 1e-5}[result.method.name]


@pytest.mark.parametrize(("strike", "expected"), [(90, 11.9049157), (100, 4.8819616), (110, 1.3630380)])
def test_cerny_and_kyriakou_2011_table_4(strike, expected):
    result = price(strike=strike, rate=0.0367, volatility=0.17801, fixings={"count": 13, "include_start": True})
    assert result == pytest.approx(expected, abs=1e-6)


def test_lord_partially_exact_and_bounded_approximations():
    assert price(strike=237.9638, volatility=0.25, expiry=30, fixings={"count": 30}) == pytest.approx(19.1249, abs=2e-4)


@pytest.mark.parametrize(
    ("strike", "start", "expiry", "expected"), [(95, -0.25, 0.5, 5.6731), (105, -0.25, 0.5, 0.3565)]
)
def test_haug_1997_seasoned_levy(strike, start, expiry, expected):
    market = {"rate": 0.1, "dividend_yield": 0.05, "volatility": 0.15, "past_fixings": {"average": 100}}
    result = price("levy", strike=strike, expiry=expiry, fixings=CONTINUOUS | {"start": start}, **market)
    assert result == pytest.approx(expected, abs=6e-5)


def test_haug_option_pricing_formulas_table_4_28_with_a_volatility_curve():
    curve = {"at": [week / 52 for week in range(1, 27)], "values": [0.07 + 0.005 * week for week in range(1, 27)]}
    result = price("turnbull_wakeman", expiry=0.5, fixings={"count": 26}, dividend_yield=0.05, volatility=curve)
    assert result == pytest.approx(2.2819, abs=1e-4)


def test_clewlow_and_strickland_discrete_geometric():
    result = price(average="geometric", fixings={"count": 10}, rate=0.06, dividend_yield=0.03, volatility=0.2)
    assert result == pytest.approx(5.3425606635, abs=1e-9)


@pytest.mark.parametrize(
    ("technique", "paths", "expected"),
    [
        ([], 10_000, 0.0647),
        (["european_control"], 10_000, 0.0351),
        (["geometric_control"], 10_000, 0.0018),
        (["antithetic"], 20_000, 0.0309),
    ],
)
def test_dyakopu_2014_standard_errors_of_tables_4_1_to_4_4(technique, paths, expected):
    changes = {
        "spot": 80,
        "strike": 80,
        "rate": 0.06,
        "volatility": 0.2,
        "fixings": {"count": 101, "include_start": True},
    }
    result = reply(simulation(paths, variance_reduction=technique), **changes)
    assert result.std_error == pytest.approx(expected, rel=0.1)
    assert_within_error(result, price(**changes))


@pytest.mark.parametrize(("strike", "expected"), [(60, 47.4811265), (100, 28.0073695), (140, 17.0655420)])
def test_choi_2018_table_6_basket(strike, expected):
    basket = {
        "assets": [{"spot": 100, "volatility": 0.4}] * 4,
        "correlation": [[1 if row == column else 0.5 for column in range(4)] for row in range(4)],
        "basket": [0.25] * 4,
    }
    result = reply(
        simulation(), strike=strike, expiry=5, fixings={"count": 1}, rate=0, spot=None, volatility=None, **basket
    )
    assert_within_error(result, expected, slack=1e-4)
    assert result.std_error < 0.005


@pytest.mark.parametrize(
    ("model", "strike", "expiry", "fixings", "expected"),
    [
        # Kim and Wee, Quantitative Finance 14(10), Table 4; the Feller condition fails
        ({"kappa": 2, "theta": 0.09, "vol_of_vol": 1, "rho": -0.3}, 95, 1.5, CONTINUOUS, 11.6707),
        # Kim, Kim, Kim and Wee 2016, Tables 1 to 3
        ({"kappa": 1.15, "theta": 0.0348, "vol_of_vol": 0.39, "rho": -0.64}, 90, 1, {"count": 52}, 13.6950),
    ],
)
def test_geometric_averages_under_heston(model, strike, expiry, fixings, expected):
    market = {"model": {"name": "heston", "v0": 0.09, **model}, "volatility": None}
    result = reply(simulation(2**17), average="geometric", strike=strike, expiry=expiry, fixings=fixings, **market)
    assert_within_error(result, expected)
    assert result.std_error < 0.01
    assert result.error_estimate < 0.05
