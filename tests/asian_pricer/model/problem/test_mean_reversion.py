"""A future's variance that arrives late, against covariances that are written out here."""

import math
from datetime import date

import numpy as np
import pytest
from scipy.integrate import quad

from asian_pricer.core.black import black, positive_part
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.periods import Month
from tests.support.markets import CRACK, flat, named_market, on_names
from tests.support.trades import VANILLA, assert_within_error, price, rejection, reply, simulation

CURVE = [
    {"expiry": 0.45, "option_expiry": 0.4, "price": 102, "volatility": 0.36},
    {"expiry": 1.2, "price": 98, "volatility": 0.3},
]
LATE = {"spot": None, "volatility": None, "futures": CURVE, "mean_reversion": 1.5, "futures_decorrelation": 0.5}


def volatility(quote, quoted_to, reversion):
    """Clewlow and Strickland's, scaled so that the quote holds."""
    mean_square = quad(lambda t: math.exp(2 * reversion * t), 0, quoted_to)[0] / quoted_to
    return lambda t: quote * math.exp(reversion * t) / math.sqrt(mean_square)


def covariance(one, other, until):
    return quad(lambda t: one(t) * other(t), 0, until)[0]


@pytest.mark.parametrize("method", [None, "convolution", "pde"])
def test_a_quote_holds_at_its_option_expiry(method):
    expected = math.exp(-0.05 * 0.4) * black(1, 102, 100, 0.36**2 * 0.4)
    assert price(method, **LATE, **VANILLA, expiry=0.4) == pytest.approx(expected, abs=1e-5)


def test_a_geometric_average_over_two_contracts():
    times, first, second = np.arange(1, 13) / 12, volatility(0.36, 0.4, 1.5), volatility(0.3, 1.2, 1.5)
    terms = [(t, first, 102) if t <= 0.45 else (t, second, 98) for t in times]
    matrix = np.array(
        [[covariance(v, w, min(s, t)) * (1 if v is w else math.exp(-0.375)) for t, w, _ in terms] for s, v, _ in terms]
    )
    mean = np.mean([math.log(level) for *_, level in terms]) - matrix.diagonal().mean() / 2 + matrix.mean() / 2
    expected = math.exp(-0.05) * black(1, math.exp(mean), 100, matrix.mean())
    assert price(**LATE, average="geometric") == pytest.approx(expected, rel=1e-10)
    assert_within_error(reply(simulation(), **LATE, average="geometric"), expected)


def test_a_spread_whose_legs_revert_at_different_rates():
    legs = {"X": (100, 20, 2.0), "Y": (90, 25, 0.0)}
    market = {
        "rate": 0,
        "model": {"name": "bachelier"},
        "correlations": [{"between": ["X", "Y"], "value": 0.9}],
        "underlyings": {
            name: {"futures": [{"expiry": 2, "price": level, "volatility": quote}], "mean_reversion": reversion}
            for name, (level, quote, reversion) in legs.items()
        },
    }
    a, b = (volatility(quote, 2, reversion) for _, quote, reversion in legs.values())
    variance = np.mean(
        [covariance(a, a, t) + covariance(b, b, t) - 1.8 * covariance(a, b, t) for t in (1.5, 1.5, 1.5, 2)]
    )
    terms = {"underlying": {"X": 1, "Y": -1}, "period": None, "expiry": 2, "fixings": {"at": [1.5, 2]}, "strike": 12}
    assert on_names(market, **terms).price == pytest.approx(positive_part(-2, variance), rel=1e-10)
    assert_within_error(on_names(market, simulation(), **terms), positive_part(-2, variance))


@pytest.mark.parametrize("terms", [{}, CRACK], ids=["month", "crack"])
def test_the_series_and_simulation_agree_on_the_greeks(terms):
    market = named_market()
    market["underlyings"]["WTI"]["mean_reversion"], market["underlyings"]["ULSD"]["mean_reversion"] = 3.0, 0.5
    summed, simulated = (on_names(market, method, "all", **terms) for method in (None, simulation(2**13)))
    assert summed.method.name == "lognormal_sum"
    assert_within_error(simulated, summed.price)
    errors = flat(simulated.greek_std_errors)
    for key, value in flat(simulated.greeks).items():
        assert flat(summed.greeks)[key] == pytest.approx(value, abs=4 * errors[key] + 1e-4 * abs(value)), key


def test_theta_holds_the_quote():
    def after(years):
        moved = [f | {name: f[name] - years for name in f.keys() & {"expiry", "option_expiry"}} for f in CURVE]
        return price(**LATE | {"futures": moved}, expiry=1 - years, fixings={"at": [0.3 - years, 1 - years]})

    result = reply(None, ["theta"], **LATE, fixings={"at": [0.3, 1]}).greeks["theta"]
    assert result == pytest.approx((after(1e-3) - after(-1e-3)) / 2e-3, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "month", "expected"),  # from the list in ORE's test of commodity volatility curves
    [
        ("WTI", Month(2020, 2), "2020-01-15"),
        ("WTI", Month(2020, 3), "2020-02-14"),
        ("WTI", Month(2020, 7), "2020-06-17"),
    ],
)
def test_options_expire_by_the_products_rule(name, month, expected):
    product = product_named(name)
    assert product.option_expiry(product.expiry(month)) == date.fromisoformat(expected)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"mean_reversion": 1}, "market.mean_reversion"),
        (LATE | {"mean_reversion": -1}, "market.mean_reversion"),
        (LATE | {"futures": [CURVE[1] | {"option_expiry": 1.3}]}, "market.futures.0.option_expiry"),
        (LATE | {"futures": [CURVE[1] | {"expiry": 90}]}, "market.mean_reversion"),
    ],
)
def test_rejections(changes, field):
    assert rejection(**changes).field == field
