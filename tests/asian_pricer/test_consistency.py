"""Every kind of trade against itself: Greeks against prices, simulations against each other and the true price.

`TRADES=3000 make test ARGS='--dist load tests/asian_pricer/test_consistency.py'` is the long run.
"""

import math
import os

import numpy as np
import pytest

import asian_pricer
from asian_pricer.pricing import SimulatedTask, advanced, understand
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse
from tests.random_trades import RandomTrade
from tests.trades import some_thorough

FIRST = int(os.environ.get("FIRST_TRADE", "0"))
FOUND_FAULTS = (486, 706)
SEEDS = sorted({*range(FIRST, FIRST + int(os.environ.get("TRADES", "20"))), *FOUND_FAULTS})
QUICK = (0, 1, 9, 10, 11, 12, 13, 15, 16, 17, 18, *FOUND_FAULTS)
SIGMAS = 4.5
SIMULATED = {"name": "monte_carlo", "paths": 2**15}
PLAIN = {"name": "monte_carlo", "paths": 2**16, "variance_reduction": [], "seed": 2}
# By multiple of the step: a rule, and a cruder one that shows its error.
SLOPE = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}, {-1: -0.5, 1: 0.5}
CURVATURE = {-2: -1 / 12, -1: 16 / 12, 0: -2.5, 1: 16 / 12, 2: -1 / 12}, {-1: 1, 0: -2, 1: 1}
ONWARD = {0: -11 / 6, 1: 3, 2: -1.5, 3: 1 / 3}, {0: -1.5, 1: 2, 2: -0.5}


def priced(request, method=None, greeks=()):
    """With no method: `auto`, but on few paths where that simulates."""
    if method is None and isinstance(
        advanced([understand(parse(PriceRequest, request | {"greeks": "all"}))])[0], SimulatedTask
    ):
        method = SIMULATED
    if method and request["option"].get("fixings", {}).get("continuous"):
        method = method | {"steps": 32}
    return asian_pricer.price(**request, method=method, greeks=greeks)


def doubt(*results):
    noise = math.hypot(*(result.std_error or 0 for result in results))
    return SIGMAS * noise + sum(result.error_estimate or 0 for result in results) + 1e-12 * results[0].price


def untrusted(*results):
    return any("Rare paths" in warning or "paid" in warning for result in results for warning in result.warnings)


def each_greek(result):
    for greek, values in result.greeks.items():
        errors = np.atleast_1d((result.greek_std_errors or {}).get(greek, np.zeros(np.shape(values))))
        for index, value in enumerate(np.atleast_1d(values)):
            yield greek, index, value, errors[index]


def scale_of(trade, greek, index):
    """How far the input moves before the price bends."""
    if greek in ("delta", "gamma"):
        return trade.spots[index] * trade.deviation
    if greek == "vega":
        return 0.5 * trade.volatility * (trade.level if trade.model == "bachelier" else 1)
    return (
        trade.days / 365 / 2
        if greek == "theta"
        else min(trade.deviation * 365 / trade.days, 0.02 if trade.american else 1)
    )


def promised(trade, greek, index, value):
    """What docs/methods.md promises of a Greek that is not simulated."""
    at_the_money = 0.4 * trade.gross * trade.deviation / scale_of(trade, greek, index) ** (1 + (greek == "gamma"))
    accuracy = 1e-4 if not trade.american else 1e-2 if trade.continuous and trade.payoff != "vanilla" else 1e-3
    return accuracy * max(abs(value), 1e-2 * at_the_money)


def slope_of_prices(trade, result, greek, index, share):
    """And its error: from the prices' own, and from the width of the step."""
    rules, step = {"gamma": CURVATURE, "theta": ONWARD}.get(greek, SLOPE), share * scale_of(trade, greek, index)
    by = step
    if greek == "theta":
        by = min(365 * step, trade.quiet_days / 3.01)
        by = max(math.floor(by), 1) if trade.dated else by
        step = by / 365
    method = SIMULATED | {"steps": result.method.steps} if result.method.name == "monte_carlo" else None
    moved = "delta" if greek == "gamma" else greek
    prices = {at: priced(trade.request(moved, index, at * by), method) for at in rules[0]}
    per = step ** (1 + (greek == "gamma"))
    slope, cruder = (sum(weight * prices[at].price for at, weight in rule.items()) / per for rule in rules)
    noise = math.hypot(*(weight * (prices[at].std_error or 0) for at, weight in rules[0].items())) / per
    grid = 0 if method else sum(abs(weight) * (prices[at].error_estimate or 0) for at, weight in rules[0].items()) / per
    return slope, SIGMAS * noise + grid + 2 * abs(slope - cruder)


def has_no_slope_in_time(trade):
    """Today's choice is lost a moment later, and a day may be too long a step."""
    exercise_today = trade.american and not trade.continuous and 0 in trade.fixing_days
    return exercise_today or (trade.dated and trade.quiet_days < 3)


@pytest.mark.parametrize("seed", SEEDS if "TRADES" in os.environ else some_thorough(SEEDS, QUICK))
def test_a_trade_agrees_with_itself(seed):
    trade = RandomTrade(seed)
    request = trade.request()
    best = priced(request, greeks="all")
    simulated = best if best.method.name == "monte_carlo" else priced(request, SIMULATED, "all")
    plain = priced(request, PLAIN)

    if trade.american:
        european = priced(request | {"option": request["option"] | {"exercise": "european"}})
        for american in (best, simulated, plain):
            assert untrusted(american, european) or american.price >= european.price - doubt(american, european)
            assert untrusted(american) or best is simulated or american.price <= best.price + doubt(american, best)
    else:
        for one, other in ((best, simulated), (best, plain), (simulated, plain)):
            assert untrusted(one, other) or abs(one.price - other.price) <= doubt(one, other)
        if best is not simulated and not untrusted(simulated) and not best.warnings:
            for (greek, index, true, _), (*_, found, error) in zip(
                each_greek(best), each_greek(simulated), strict=True
            ):
                assert abs(found - true) <= SIGMAS * error + promised(trade, greek, index, true), (greek, index)

    if untrusted(best) or (trade.american and best is simulated):  # each price has a policy of its own
        return
    narrowing = 0.1 if trade.kind == "assets" and abs(trade.correlation) == 1 else 1  # their moves nearly cancel
    for greek, index, value, error in each_greek(best):
        if any(f"accurate {greek}" in w for w in best.warnings) or (greek == "theta" and has_no_slope_in_time(trade)):
            continue
        allowed = SIGMAS * error + promised(trade, greek, index, value)
        for share in (narrowing / 4,) if error else (0.1,) if trade.american else (0.1, 0.01):
            slope, slack = slope_of_prices(trade, best, greek, index, share)
            assert abs(value - slope) <= allowed + slack, (greek, index, share)
