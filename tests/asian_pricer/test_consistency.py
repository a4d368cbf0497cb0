"""Every kind of trade against itself: Greeks against prices, simulations against each other and the true price.

`TRADES=3000 make test-slow ARGS='tests/asian_pricer/test_consistency.py'` is the long run.
"""

import math
import os
from collections import Counter

import pytest

import asian_pricer
from asian_pricer.pricing import SimulatedTask, build_task, price_batch
from asian_pricer.schema.request import PriceRequest
from asian_pricer.schema.validation import parse
from tests.support.markets import flat
from tests.support.random_trades import ONE_SPOT_MODELS, random_trade

FIRST, TRADES = int(os.environ.get("FIRST_TRADE", "0")), int(os.environ.get("TRADES", "100"))
BATCH, MOST_SKIPPED = 25, 0.2
FOUND_FAULTS = (486, 706)
QUICK = (0, 1, 5, 10, 13, 15, 17, 19, 21, 29, 33, 39, 61, 95)
SIGMAS = 4.5
SIMULATED = {"name": "monte_carlo", "paths": 2**15}
PLAIN = {"name": "monte_carlo", "paths": 2**16, "variance_reduction": [], "seed": 2}
# By multiple of the step: a rule, and a cruder one that shows its error.
SLOPE = {-2: 1 / 12, -1: -8 / 12, 1: 8 / 12, 2: -1 / 12}, {-1: -0.5, 1: 0.5}
CURVATURE = {-2: -1 / 12, -1: 16 / 12, 0: -2.5, 1: 16 / 12, 2: -1 / 12}, {-1: 1, 0: -2, 1: 1}
ONWARD = {0: -11 / 6, 1: 3, 2: -1.5, 3: 1 / 3}, {0: -1.5, 1: 2, 2: -0.5}
ONWARD_CURVATURE = {0: 2, 1: -5, 2: 4, 3: -1}, {0: 1, 1: -2, 2: 1}


def priced(request, method=None, greeks=()):
    """With no method: `auto`, but on few paths where that simulates."""
    if method is None and isinstance(
        price_batch([build_task(parse(PriceRequest, request | {"greeks": "all"}))])[0], SimulatedTask
    ):
        method = SIMULATED
    if method and request["option"].get("fixings", {}).get("continuous"):
        method = method | {"steps": 32}
    return asian_pricer.price(**request, method=method, greeks=greeks)


def doubt(*results):
    noise = math.hypot(*(result.std_error or 0 for result in results))
    return SIGMAS * noise + sum(result.error_estimate or 0 for result in results) + 1e-12 * results[0].price


def untrusted(*results):
    return any("Rare paths" in warning for result in results for warning in result.warnings)


def is_in_doubt(result, greek):
    return any(f"accurate {greek}" in warning or "Greeks may be off" in warning for warning in result.warnings)


def each_greek(trade, result):
    errors = flat(result.greek_std_errors or {})
    for (greek, *path), value in flat(result.greeks).items():
        yield greek, trade.index_of(path), value, errors.get((greek, *path), 0)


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
    time_value = 0.4 if "digital" in trade.features else 0.4 * trade.gross * trade.deviation
    at_the_money = time_value / scale_of(trade, greek, index) ** (1 + (greek == "gamma"))
    accuracy = 1e-4 if not trade.american else 1e-2 if trade.continuous and trade.payoff != "vanilla" else 1e-3
    if {"digital", "conversion"}.intersection(trade.features):
        accuracy = 1e-3
    return accuracy * max(abs(value), 1e-2 * at_the_money)


def slope_of_prices(trade, result, greek, index, share):
    """And its error: from the prices' own, and from the width of the step."""
    rules, step = {"gamma": CURVATURE, "theta": ONWARD}.get(greek, SLOPE), share * scale_of(trade, greek, index)
    if greek in ("delta", "gamma") and min(room := trade.room(index)) < 2.1 * step:
        rules = ONWARD if greek == "delta" else ONWARD_CURVATURE
        step = math.copysign(min(step, max(room) / 4.1), room[1] - room[0])
    by = step
    if greek == "theta":
        by = min(365 * step, trade.quiet_days / 3.01)
        by = max(math.floor(by), 1) if trade.dated else by
        step = by / 365
    method = SIMULATED | {"steps": result.method.steps} if result.method.name == "monte_carlo" else None
    moved = "delta" if greek == "gamma" else greek
    prices = {move: priced(trade.request(moved, index, move * by), method) for move in rules[0]}
    per = step ** (1 + (greek == "gamma"))
    slope, cruder = (sum(weight * prices[move].price for move, weight in rule.items()) / per for rule in rules)
    noise = math.hypot(*(weight * (prices[move].std_error or 0) for move, weight in rules[0].items())) / abs(per)
    grid = (
        0
        if method
        else sum(abs(weight) * (prices[move].error_estimate or 0) for move, weight in rules[0].items()) / abs(per)
    )
    return slope, SIGMAS * noise + grid + 2 * abs(slope - cruder)


def has_no_slope_in_time(trade):
    """Today's choice is lost a moment later, and a day may be too long a step."""
    exercise_today = trade.american and not trade.continuous and 0 in trade.fixing_days
    return exercise_today or (trade.dated and trade.quiet_days < 3)


class Comparisons(Counter):
    """Counts the comparisons that were made, and those that a warning in a reply ruled out."""

    def applies(self, warned):
        self["skipped" if warned else "made"] += 1
        return not warned


def check_prices(trade, best, simulated, comparisons):
    request = trade.request()
    plain = priced(request, PLAIN)
    if trade.american:
        european = priced(request | {"option": request["option"] | {"exercise": "european"}})
        for american in (best, simulated, plain):
            if comparisons.applies(untrusted(american, european)):
                assert american.price >= european.price - doubt(american, european)
            if best is not simulated and comparisons.applies(untrusted(american)):
                assert american.price <= best.price + doubt(american, best)
        return
    for one, other in ((best, simulated), (best, plain), (simulated, plain)):
        if one is not other and comparisons.applies(untrusted(one, other)):
            assert abs(one.price - other.price) <= doubt(one, other)


def check_simulated_greeks(trade, best, simulated, comparisons):
    pairs = zip(each_greek(trade, best), each_greek(trade, simulated), strict=True)
    for (greek, index, true, _), (*_, estimate, error) in pairs:
        if comparisons.applies(untrusted(simulated) or is_in_doubt(best, greek)):
            assert abs(estimate - true) <= SIGMAS * error + promised(trade, greek, index, true), (greek, index)


def check_greeks_against_prices(trade, best, comparisons):
    narrowing = 0.1 if trade.kind == "assets" and abs(trade.correlation) == 1 else 1  # their moves nearly cancel
    for greek, index, value, error in each_greek(trade, best):
        if (greek == "theta" and has_no_slope_in_time(trade)) or (trade.holds_its_smile and greek != "vega"):
            continue
        if comparisons.applies(untrusted(best) or is_in_doubt(best, greek)):
            allowed = SIGMAS * error + promised(trade, greek, index, value)
            for share in (narrowing / 4,) if error else (0.1,) if trade.american else (narrowing / 10, 0.01):
                slope, slack = slope_of_prices(trade, best, greek, index, share)
                assert abs(value - slope) <= allowed + slack, (greek, index, share)


def check_trade(trade, comparisons):
    best = priced(trade.request(), greeks="all")
    simulated = best if best.method.name == "monte_carlo" else priced(trade.request(), SIMULATED, "all")
    check_prices(trade, best, simulated, comparisons)
    if best is not simulated and not trade.american:
        check_simulated_greeks(trade, best, simulated, comparisons)
    if best is not simulated or not trade.american:  # each simulated American price has a policy of its own
        check_greeks_against_prices(trade, best, comparisons)


def check_trades(seeds):
    comparisons = Comparisons()
    for seed in seeds:
        try:
            check_trade(random_trade(seed), comparisons)
        except Exception as error:
            error.add_note(f"This is the trade of seed {seed}: {random_trade(seed).request()}")
            raise
    assert comparisons["skipped"] <= MOST_SKIPPED * comparisons.total(), comparisons


def test_a_trade_of_each_kind_agrees_with_itself():
    check_trades(QUICK)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(FIRST, FIRST + TRADES, BATCH))
def test_random_trades_agree_with_themselves(first):
    check_trades(range(first, first + BATCH))


@pytest.mark.slow
@pytest.mark.parametrize("seed", FOUND_FAULTS)
def test_a_trade_that_once_failed_agrees_with_itself(seed):
    check_trade(random_trade(seed), Comparisons())


def test_the_quick_set_has_every_model_and_feature():
    drawn = {name for trade in map(random_trade, QUICK) for name in (trade.model, trade.kind, *trade.features)}
    terms = {"digital", "barrier", "lookback", "smile", "names", "conversion", "two calendars", "fixing day"}
    assert drawn >= {*ONE_SPOT_MODELS, "assets", "futures", *terms}
