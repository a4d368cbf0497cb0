"""Simulations that between them run every model, payoff and pass of the kernel source."""

import numpy as np

from asian_pricer.core.budget import Budget
from asian_pricer.engines.paths.backends import select_backend
from asian_pricer.pricing import build_task
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse
from tests.support.smiles import FITTED, LOCAL
from tests.support.trades import AVERAGE_STRIKE, FUTURES, MODELS, SEASONED, TWO_ASSETS, trade

PLAIN = {"variance_reduction": []}
EVERYTHING = {
    "variance_reduction": ["antithetic", "geometric_control", "european_control", "importance_sampling"],
    "sampler": "sobol",
}
BASKET = TWO_ASSETS | {"basket": [0.6, 1.1]}
SEVEN = {"fixings": {"count": 7, "include_start": True}}
_SKEWED = {"strikes": [80, 100, 120], "values": [0.36, 0.31, 0.29]}
FITTED_FUTURES = FUTURES | {
    "futures": [future | {"volatility": _SKEWED} for future in FUTURES["futures"]],
    "mean_reversion": 0.7,
    "model": FITTED,
}
CASES = {
    "plain": (PLAIN, {"fixings": {"count": 13}}, ()),
    "mirrored put": ({"variance_reduction": ["antithetic"]}, SEASONED | {"type": "put"}, ()),
    "every pass": (EVERYTHING, {"fixings": {"count": 70}}, ()),
    "geometric": (PLAIN, AVERAGE_STRIKE | {"average": "geometric"}, ()),
    "american": (PLAIN, {"exercise": "american"}, ()),
    "pathwise": (EVERYTHING, SEVEN, "all"),
    "conditional": ({"variance_reduction": ["conditional", "geometric_control"]}, AVERAGE_STRIKE, ()),
    "conditional futures": ({}, FUTURES | SEVEN, "all"),
    "conditional spread": ({}, TWO_ASSETS | {"basket": [1, -2], "strike": 30}, "all"),
    "shifted basket": (EVERYTHING, BASKET, ()),
    "geometric basket": (PLAIN, BASKET | {"average": "geometric"}, ()),
    "geometric american basket": ({}, BASKET | {"average": "geometric", "exercise": "american"}, ()),
    "normal american basket": (PLAIN, BASKET | {"model": {"name": "bachelier"}, "exercise": "american"}, ()),
    "heston american": ({"steps": 12}, MODELS["heston"] | {"exercise": "american"}, ()),
    "heston beyond its bound": ({"steps": 24, "variance_reduction": ["fourier_control"]}, MODELS["heston"], ()),
    "residual": ({}, {"fixings": {"count": 40}}, ()),
    "heston, every pass": (EVERYTHING | {"steps": 24}, MODELS["heston without Feller"], ()),
    "fitted futures": (PLAIN | {"steps": 15}, FITTED_FUTURES | {"fixings": {"count": 5}}, ()),
    "fitted geometric american": ({"steps": 12}, LOCAL | {"average": "geometric", "exercise": "american"}, ()),
    "barrier": (PLAIN, SEASONED | {"barrier": {"kind": "up_and_out", "level": 120}}, ()),
    "barrier on a geometric basket": (
        PLAIN,
        BASKET | {"average": "geometric", "barrier": {"kind": "up_and_in", "level": 104, "on": "average"}},
        (),
    ),
    "lookback on futures": (PLAIN, FUTURES | AVERAGE_STRIKE | {"average": "minimum"}, ()),
    "digital": (PLAIN, {"payoff": "digital", "average": "maximum", "strike": 115}, ()),
    "in the base currency": (PLAIN, {"settlement": "base", "type": "put"}, ()),
    **{name: (PLAIN | {"steps": 15}, market | {"fixings": {"count": 5}}, ()) for name, market in MODELS.items()},
}


def simulation_of(settings, changes, greeks=(), **more):
    method = {"name": "monte_carlo", "paths": 512, "seed": 2**40 + 5, "backend": "simd", **settings, **more}
    return build_task(parse(PriceRequest, trade(**changes) | {"method": method, "greeks": greeks})).build(Budget())


def plan_of(name, precision):
    return simulation_of(*CASES[name], precision=precision).plans[0]


def assert_same_as_numpy(backend, plan):
    """Path by path: there are more groups than samples, or for Sobol points few samples in each."""
    first = 2**32 - 64 if plan.sobol is None else 64  # across the counter's low word
    result, expected = (implementation.sums(plan, first, 160) for implementation in (backend, select_backend("numpy")))
    assert np.abs(expected[0]).max() > 0
    scale = np.abs(expected).max(axis=1, keepdims=True) + 1e-3
    np.testing.assert_allclose(result / scale, expected / scale, rtol=0, atol=3e-4 if plan.single else 1e-8)
