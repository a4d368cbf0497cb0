"""Every instrument on every kind of curve against itself: Greeks against prices, and simulation against the
true price.
"""

import pytest

import asian_pricer
from tests.support.markets import JUNE, flat

MONTHS = [f"2027-{number:02}" for number in range(6, 13)]
COLLAR = [{"type": "put", "strike": 62}, {"type": "call", "strike": 74, "ratio": -1}]
AVERAGES = {
    "call": {"type": "call", "strike": 68, "period": "2027-06"},
    "swap": {"type": "swap", "strike": 66, "period": "2027-06/2027-08", "per": "day"},
    "collar": {"structure": COLLAR, "period": "2027-09", "margining": "futures"},
}
ON_FUTURES = {
    "future": {"type": "future", "strike": 66, "contract": "2027-09"},
    "american": {"type": "put", "strike": 70, "contract": "2027-11", "exercise": "american"},
    "last days": {"type": "call", "strike": 66, "period": "2027-10", "fixings": {"last_days": 3}},
}
CURVES = ("futures", "whole", "balance", "average", "forwards")
TRADES = [*((name, curve) for name in AVERAGES for curve in CURVES), *((name, "futures") for name in ON_FUTURES)]


def market(curve, price=0.0, volatility=0.0, rate=0.0):
    """Return a market with one kind of curve, in which every price, volatility or rate is moved."""
    quotes = [
        {"month": month, "price": 68 - n / 2 + price, "volatility": 0.35 - n / 100 + volatility}
        for n, month in enumerate(MONTHS)
    ]
    forwards = {"at": ["2027-08-16", "2027-12-15"], "values": [level * (1 + price / 68) for level in (67, 69)]}
    underlying = {
        "futures": {"product": "WTI", "futures": quotes[1:]},
        "whole": {"swaps": quotes, "current_month": "whole"},
        "balance": {"swaps": quotes, "current_month": "balance"},
        "average": {"swaps": quotes, "current_month": "whole", "volatility_of": "average"},
        "forwards": {"spot": 68 + price, "volatility": 0.3 + volatility, "forwards": forwards, "spot_lag": 2},
    }[curve]
    underlying |= {"calendar": "NYMEX", "past_fixings": {"prices": dict.fromkeys(JUNE, 67)}}
    return {"valuation_date": "2027-06-15", "rate": 0.04 + rate, "underlyings": {"X": underlying}}


@pytest.mark.parametrize(("name", "curve"), TRADES)
def test_the_greeks_are_the_slopes_of_the_price(name, curve):
    option = (AVERAGES | ON_FUTURES)[name] | {"underlying": "X"}
    greeks = asian_pricer.price(option, market(curve), greeks=["delta", "vega", "rho"]).greeks
    for greek, moved, step in (("delta", "price", 1e-2), ("vega", "volatility", 1e-3), ("rho", "rate", 1e-3)):
        down, up = (asian_pricer.price(option, market(curve, **{moved: side * step})).price for side in (-1, 1))
        assert sum(flat(greeks[greek]).values()) == pytest.approx((up - down) / (2 * step), rel=1e-4, abs=1e-6), greek


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("name", ["call", "collar"])
def test_a_simulation_agrees_with_the_true_price(name, curve):
    option = AVERAGES[name] | {"underlying": "X"}
    true = asian_pricer.price(option, market(curve), greeks=["delta", "vega"])
    plain = {"name": "monte_carlo", "paths": 2**16, "variance_reduction": []}
    simulated = asian_pricer.price(option, market(curve), plain, ["delta", "vega"])
    assert simulated.price == pytest.approx(true.price, abs=4.5 * simulated.std_error)
    errors = flat(simulated.greek_std_errors)
    for path, figure in flat(simulated.greeks).items():
        assert figure == pytest.approx(flat(true.greeks)[path], abs=4.5 * errors[path], rel=1e-4), path
