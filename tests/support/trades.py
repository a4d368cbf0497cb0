"""Short ways to write a trade."""

import pytest

import asian_pricer
from asian_pricer.core.budget import Budget
from asian_pricer.schema.validation import parse

OPTION = {"type": "call", "strike": 100, "expiry": 1, "fixings": {"count": 12}}
MARKET = {"spot": 100, "rate": 0.05, "volatility": 0.3}
CONTINUOUS = {"continuous": True}
AVERAGE_STRIKE = {"payoff": "average_strike", "strike": None}
VANILLA = {"payoff": "vanilla", "fixings": None}
SEASONED = {"expiry": 0.5, "fixings": {"at": [-0.25, -0.125, 0.125, 0.25, 0.5]}, "past_fixings": {"prices": [96, 103]}}
CURVES = {
    "rate": {"at": [0.25, 1, 2], "values": [0.05, 0.04, 0.035]},
    "volatility": {"at": [0.25, 0.75, 1], "values": [0.4, 0.3, 0.28]},
    "dividend_yield": {"at": [0.5, 1], "values": [0.01, 0.02]},
}
HESTON = {"name": "heston", "v0": 0.09, "kappa": 1.5, "theta": 0.06, "vol_of_vol": 0.4, "rho": -0.6}
WITHOUT_BOUND = {"variance_reduction": ["forward_control", "geometric_control"], "sampler": "sobol"}
MODELS = {
    "heston": {"model": HESTON, "volatility": None},
    "heston without Feller": {"model": HESTON | {"kappa": 0.5, "vol_of_vol": 1.0}, "volatility": None},
    "merton": {"model": {"name": "merton", "intensity": 0.8, "jump_mean": -0.1, "jump_volatility": 0.2}},
    "nig": {"model": {"name": "nig", "alpha": 12, "beta": -4, "delta": 0.6}, "volatility": None},
    "cev": {"model": {"name": "cev", "beta": 0.5}},
    "local_volatility": {
        "model": {
            "name": "local_volatility",
            "times": [0, 1],
            "spots": [60, 100, 140],
            "values": [[0.45, 0.3, 0.25], [0.35, 0.25, 0.22]],
        },
        "volatility": None,
    },
    "bachelier": {"model": {"name": "bachelier"}, "volatility": 30},
}
TWO_ASSETS = {
    "spot": None,
    "volatility": None,
    "assets": [{"spot": 100, "volatility": 0.4}, {"spot": 35, "volatility": 0.25, "dividend_yield": 0.01}],
    "correlation": [[1, 0.5], [0.5, 1]],
}
FUTURES = {
    "spot": None,
    "volatility": None,
    "futures": [{"expiry": 0.45, "price": 102, "volatility": 0.36}, {"expiry": 1.2, "price": 98, "volatility": 0.3}],
    "futures_decorrelation": 0.5,
}


def trade(**changes):
    """The standard monthly trade, with fields of its option or market changed; None removes one."""
    parts = {"option": dict(OPTION), "market": dict(MARKET)}
    for name, value in changes.items():
        parts["option" if name in asian_pricer.Option.model_fields else "market"][name] = value
    return {key: {name: value for name, value in part.items() if value is not None} for key, part in parts.items()}


def reply(method=None, greeks=(), **changes):
    return asian_pricer.price(
        **trade(**changes), method={"name": method} if isinstance(method, str) else method, greeks=greeks
    )


def price(method=None, **changes):
    return reply(method, **changes).price


def simulation(paths=2**14, **settings):
    return {"name": "monte_carlo", "paths": paths, **settings}


def analyse(work, model, **request):
    return work(parse(model, request), Budget())


def rejection(method=None, greeks=(), **changes):
    with pytest.raises(asian_pricer.InvalidRequestError) as caught:
        reply(method, greeks, **changes)
    return caught.value.errors[0]


def assert_within_error(result, expected, slack=0.0):
    """Four standard errors, and the reported time-step error."""
    allowed = 4 * (result.std_error or 0) + (result.error_estimate or 0) + slack
    assert abs(result.price - expected) <= allowed, (result.price, expected, allowed)


def some_slow(cases, always):
    """Mark the cases of a test as slow, but for those that the quick set always runs."""
    return [case if case in always else pytest.param(case, marks=pytest.mark.slow) for case in cases]
