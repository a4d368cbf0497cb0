"""Holds one desk's book to the definition. Each check counts what was drawn, and what it could compare."""

from collections import Counter, defaultdict
from copy import deepcopy
from datetime import date

import numpy as np
import pytest

import asian_pricer
from asian_pricer.pricing.shortcuts import shortcuts_off
from asian_pricer.resolve.calendars import Calendar
from asian_pricer.resolve.clock import year_fraction
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.periods import period_of
from tests.definition import by_hand
from tests.definition.markets import LEVELS
from tests.support.markets import book as price_book
from tests.support.markets import flat

PRICE_ACCURACY, REVALUATION_ACCURACY = 2e-7, 2e-6  # twice what is promised, as shares of the price level
GREEK_ACCURACY = 2e-3  # of a Greek, or of its size at the money
# The size at the money of each Greek, for a price of 1 with some months to run.
_GREEK_SIZES = {"delta": 0.2, "gamma": 2.0, "vega": 0.1, "theta": 0.1, "rho": 0.1, "dividend_rho": 0.1}


def run(book):
    return price_book(book["trades"], **{name: value for name, value in book.items() if name != "trades"})


def level_of(trade, market):
    """Return the size of the prices that a trade reads, in the unit of its own price."""
    option = trade["option"]
    weights = option["underlying"] if isinstance(option.get("underlying"), dict) else {option.get("underlying", ""): 1}
    level = sum(abs(weight) * LEVELS[name] for name, weight in weights.items()) * (150 if "conversion" in option else 1)
    if option.get("payoff") in ("digital", "relative"):
        level = 50 if option["payoff"] == "digital" else 2  # a digital is a slope, which magnifies errors
    if option.get("settlement") == "base":
        level = 50 / level
    return (
        level * sum(abs(leg.get("ratio", 1)) for leg in option.get("structure", [{}])) * len(market.get("assets", "1"))
    )


def size_of(result):
    return sum(abs(month["quantity"]) for month in result.get("legs", [result]))


def error_of(*results):
    """Return the errors that these replies admit to, per unit."""
    return sum(result.get("error_estimate", 0.0) for result in results)


def priced_rows(book, reply):
    """Yield each trade that was priced, with its result and the market that it reads."""
    for trade, result in zip(book["trades"], reply["results"], strict=True):
        if "error" not in result:
            yield trade, result, by_hand.for_trade(by_hand.own_market(trade, book["market"]), trade["option"])


def check_rows(desk):
    """A row is the same trade priced alone, with its defaults written out, and with the shortcuts off."""
    made = Counter()
    for day in (desk.days[0], desk.days[-1]):
        book = desk.book_for_rows(day)
        reply = run(book)
        with shortcuts_off():
            plain = run(desk.book(day) | {"trades": [trade | {"greeks": None} for trade in book["trades"]]})
        for trade, result, without in zip(book["trades"], reply["results"], plain["results"], strict=True):
            market = by_hand.own_market(trade, book["market"])
            alone = by_hand.price(trade, market, trade.get("greeks", "all"))
            made["drawn"] += 1
            if "error" in alone:
                assert result["error"]["errors"] == alone["error"], trade
                assert "error" in without, trade
                continue
            made["compared"] += 1
            _assert_same_reply(result, alone, trade, market)
            _assert_same_money(without, alone, trade, market)
            _check_the_contract(trade, alone, market)
            option, whole_market = asian_pricer.Option(**trade["option"]), asian_pricer.Market(**market)
            written_out = by_hand.price(trade | {"option": option.model_dump()}, whole_market.model_dump())
            _assert_same_money(written_out, alone, trade, market)
        assert reply["totals"]["value"] == pytest.approx(sum(row.get("value", 0) for row in reply["results"]))
    return made


def _check_the_contract(trade, result, market):
    """A future is worth its quote less its strike, and the last days of a contract are days on which it trades."""
    option = trade["option"]
    source = market.get("underlyings", {}).get(option["underlying"]) if type(option.get("underlying")) is str else None
    if (
        source
        and option.get("type") == "future"
        and source.get("current_month") != "balance"
        and not result["warnings"]
    ):
        (quote,) = (one["price"] for one in by_hand.contracts_in(source) if one["month"] == option["contract"])
        level = option.get("gearing", 1) * quote + option.get("spread", 0)
        if market["valuation_date"] not in source["past_fixings"]["prices"]:  # or its last day may have closed
            assert result["price"] == pytest.approx(level - option["strike"], abs=1e-9), trade
    if source and "calendar" in source and "last_days" in option.get("fixings", ()):
        assert Calendar.from_name(source["calendar"]).is_open(date.fromisoformat(result["fixings"]["last"])), trade


def _assert_same_money(result, expected, trade, market):
    assert "error" not in result, (trade, result)
    tolerance = PRICE_ACCURACY * level_of(trade, market) + error_of(result, expected)
    assert result["price"] == pytest.approx(expected["price"], abs=tolerance), trade
    for name in ("value", "pnl", "quantity"):
        assert result.get(name) == pytest.approx(expected.get(name), abs=tolerance * size_of(expected)), (name, trade)


def _assert_same_reply(result, alone, trade, market):
    _assert_same_money(result, alone, trade, market)
    assert result.keys() >= alone.keys(), trade
    for name in ("fixings", "period", "lot_sizes", "warnings"):
        assert result.get(name) == alone.get(name), (name, trade)
    assert flat(result["greeks"]) == pytest.approx(flat(alone["greeks"]), rel=1e-4, abs=1e-7 * level_of(trade, market))


def check_blotter(desk):
    """A blotter's row with a volatility of its own is the trade alone on a curve that has that volatility."""
    market, made = desk.world.market(desk.first), Counter()
    options = [trade["option"] for trade in desk.trades(desk.first)]
    columns = ("underlying", "period", "type", "strike")
    rows = [
        {name: option[name] for name in columns} | {"quantity": 70.0, "volatility": 0.21 + 0.013 * number}
        for number, option in enumerate(options)
        if option.keys() >= {*columns} and isinstance(option["underlying"], str) and "conversion" not in option
    ]
    if not rows:
        return made
    reply = asian_pricer.price_book(rows, market, greeks=["delta", "vega"], scenarios=desk.scenarios[:2])
    changes = defaultdict(float)
    for row, result in zip(rows, reply.model_dump(mode="json", exclude_none=True)["results"], strict=True):
        trade = {"option": {name: row[name] for name in (*columns, "quantity")}}
        own = deepcopy(by_hand.for_trade(market, trade["option"]))
        source = own["underlyings"][row["underlying"]]
        for quoted in by_hand.contracts_in(source) or [source]:
            quoted["volatility"] = row["volatility"]
        alone = by_hand.price(trade, own, ["delta", "vega"])
        assert ("error" in result) == ("error" in alone), (row, result, alone)
        if "error" not in alone:
            made += Counter(drawn=1, compared=1)
            _assert_same_reply(result, alone, trade, own)
            for scenario in desk.scenarios[:2]:
                change = _change(trade, alone, own, _named_move(scenario))
                changes[scenario["name"]] += np.array(change or (np.nan, 0))
    for outcome in reply.scenarios if changes else ():
        change, tolerance = changes[outcome.name]
        assert outcome.pnl == (None if np.isnan(change) else pytest.approx(change, abs=tolerance)), outcome.name
    return made


def check_greeks(desk):
    """Each Greek is the slope of the trade's value as its quotes move, and so is the one with the shortcuts off."""
    made, book = Counter(), desk.book(desk.days[desk.seed % 3], greeks="all")
    for trade, result, quoted in priced_rows(book, run(book)):
        made["drawn"] += 1
        market = by_hand.pinned(quoted)
        if _has_rough_greeks(result) or (market := _holding_the_smile(market, trade, result)) is None:
            continue
        made["compared"] += 1
        with shortcuts_off():
            plain = flat(by_hand.price(trade, market, [*result["greeks"].keys() - {"theta"}])["greeks"])
        for path, figure in flat(result["greeks"]).items():
            if path[0] != "theta":
                roughness = 6 if _is_on_a_grid(result) else 1
                slope, size = _slope(trade, market, path, rise=2e-3 * roughness)
                tolerance = roughness * GREEK_ACCURACY * max(abs(slope), size)
                assert figure == pytest.approx(slope, abs=tolerance), (path, trade)
                assert plain[path] == pytest.approx(slope, abs=tolerance), ("shortcuts off", path, trade)
    return made


def _is_on_a_grid(result):
    """A difference of such prices has the noise of their grids, which move with the quotes."""
    return any(month["method"]["name"] in ("diffusion", "pde") for month in result.get("legs", [result]))


def _has_rough_greeks(result):
    """test_consistency.py holds a simulation's Greeks, with their error bars."""
    says_so = any("may be off" in warning for warning in result["warnings"])
    return says_so or any(month["method"].get("paths") for month in result.get("legs", [result]))


def _holding_the_smile(market, trade, result):
    """Return the market in which the trade's Greeks are plain slopes, or None if there is no one such market.

    Greeks hold the volatilities that a smile gave. They are read somewhere else as prices move or days fix, unless the
    strike is fixed and no fixing is near.
    """
    option, sources = trade["option"], by_hand.sources_in(market)
    quotes = [
        quoted.get("volatility") for source in sources.values() for quoted in (source, *by_hand.contracts_in(source))
    ]
    has_smile = any(isinstance(quote, dict) and "at" not in quote for quote in quotes)
    is_linear = option.get("type") in ("swap", "future")
    is_fitted = any("model" in source for source in sources.values())
    if not has_smile or is_linear or is_fitted:
        return market
    is_one_price = len(sources) == 1 and option.get("payoff") not in ("average_strike", "relative")
    if is_one_price and not _fixes_soon(trade, market):
        return market
    if "smile" not in result or option.get("payoff") == "digital":
        return None
    read = result["smile"]["volatility"]
    for key, source in sources.items():
        of_source = read[key] if len(sources) > 1 or isinstance(key, str) else read
        if source.get("volatility_of") == "average" or (isinstance(of_source, dict) and "at" in of_source):
            return None
        if not by_hand.contracts_in(source):
            source["volatility"] = of_source or source["volatility"]
        for index, contract in enumerate(by_hand.contracts_in(source)):
            figure = of_source[index] if isinstance(of_source, list) else of_source.get(contract["month"])
            contract["volatility"] = figure or contract["volatility"]
    return market


def _fixes_soon(trade, market):
    schedule = asian_pricer.schedule(trade["option"], market)
    is_accruing = schedule.continuous and schedule.start <= 0
    return is_accruing or any(0 <= fixing.time < 2.5 / 365 for fixing in schedule.fixings)


def _slope(trade, market, path, rise):
    """Return one Greek by differences of values, and its size at the money. A price's step is `rise` of itself."""
    greek, *labels = path
    level, today = level_of(trade, market), date.fromisoformat(market["valuation_date"])
    if greek in ("rho", "dividend_rho"):
        name = "rate" if greek == "rho" else "dividend_yield"
        down, up = (by_hand.with_rates_shifted(market, **{name: shift}) for shift in (-5e-4, 5e-4))
        return (by_hand.price(trade, up)["price"] - by_hand.price(trade, down)["price"]) / 1e-3, 0.1 * level
    key, month, quote, share = _quote_at(market, labels, today)
    if share == 0:
        return 0.0, level
    is_normal = "bachelier" in str(market)

    def price_after(rise, shift):
        move = by_hand.moved(market, lambda *at: (rise, shift, 0.0) if at == (key, month) else (0.0, 0.0, 0.0))
        return by_hand.price(trade, move)["price"]

    if greek == "vega":
        step = 1e-3 * (quote if is_normal else 1)
        size = _GREEK_SIZES["vega"] * level * 1e-3 / step
        return (price_after(0, step) - price_after(0, -step)) / (2 * step), size

    step, prices = rise * quote * share, [price_after(multiple * rise, 0) for multiple in range(-2, 3)]
    weights = (1, -8, 0, 8, -1) if greek == "delta" else (-1, 16, -30, 16, -1)
    order = 1 if greek == "delta" else 2
    slope = sum(weight * price for weight, price in zip(weights, prices, strict=True)) / (12 * step**order)
    return slope, _GREEK_SIZES[greek] * level / (quote * share) ** order


def _quote_at(market, labels, today):
    """Return the source and the month that a Greek is to, the price of its open days, and their share of the quote."""
    sources = by_hand.sources_in(market)
    key = labels[0] if "underlyings" in market or "assets" in market else 0
    if not (contracts := by_hand.contracts_in(sources[key])):
        return key, None, sources[key].get("spot", sources[key].get("forward")), 1.0
    contract = contracts[labels[0]] if key == 0 else next(one for one in contracts if one["month"] == labels[1])
    return key, contract["month"], *by_hand.open_part(sources[key], contract, today)


def check_theta(desk):
    """The change to the next day's value lies between the two days' thetas, and the explain puts it all in time."""
    made, day = Counter(), desk.days[desk.seed % 3]
    book = desk.book(day, greeks=["theta"])
    years = year_fraction(day, day + by_hand.ONE_DAY, book["market"].get("day_count", "act/365"))
    for trade, result, quoted in priced_rows(book, run(book)):
        made["drawn"] += 1
        market = by_hand.pinned(quoted)
        _check_the_step_of_time(trade, market)
        if not years or _has_rough_greeks(result) or (market := _holding_the_smile(market, trade, result)) is None:
            continue
        option, later = by_hand.nearer(trade["option"], by_hand.next_day(market, trade["option"].get("roll")), years)
        if option.get("fixings", {}).get("continuous"):
            later = _with_a_days_average(later)
        tomorrow = by_hand.price(trade | {"option": option}, later, ["theta"])
        if "error" in tomorrow or _ends_a_month(result, tomorrow, trade, later, option):
            continue
        made["compared"] += 1
        change = (tomorrow["price"] - result["price"]) / years
        theta, theta_tomorrow = result["greeks"]["theta"], tomorrow["greeks"]["theta"]
        size = max(abs(change), _GREEK_SIZES["theta"] * level_of(trade, market))
        tolerance = GREEK_ACCURACY * size + error_of(result, tomorrow) / years
        # A fixing tomorrow slows the decay at once, so tomorrow's theta no longer bounds how it bent during the day.
        # Each of a month's fixings also changes the daily volatility that the quote for its average stands for.
        steps = _fixes_soon(trade, market) or _reads_a_begun_average(trade, market)
        bend = abs(theta - theta_tomorrow) + (0.15 * size if steps else 0.0)
        if market.get("day_count") != "30/360":  # under which a day is not the same time for every date
            assert theta == pytest.approx(change, abs=bend + 5 * tolerance), trade
        with shortcuts_off():
            plain = by_hand.price(trade, market, ["theta"])["greeks"]["theta"]
        assert plain == pytest.approx(change, abs=tolerance), ("shortcuts off", trade)
    return made


def _reads_a_begun_average(trade, market):
    fixings = asian_pricer.schedule(trade["option"], market).fixings
    names = [name for name, source in by_hand.sources_in(market).items() if source.get("volatility_of") == "average"]
    return any(one.underlying in names and one.future_month == market["valuation_date"][:7] for one in fixings)


def _with_a_days_average(market):
    for source in by_hand.sources_in(market).values():
        source["past_fixings"] = {"average": source.get("spot", source.get("forward"))}
    return market


def _ends_a_month(today, tomorrow, trade, later, option):
    """Return whether some month is paid or fixes for the last time by tomorrow, when its theta says little."""
    schedule = asian_pricer.schedule(option, later)
    ends = [time for month in schedule.legs or [schedule] for time in (month.end, month.payment)]
    return today["quantity"] != tomorrow["quantity"] or any(-1.5 / 365 < time < 1.5 / 365 for time in ends)


def _check_the_step_of_time(trade, market):
    if type(trade["option"].get("expiry")) is float:  # it comes no nearer in a book
        return
    later = by_hand.next_day(market, trade["option"].get("roll"))
    row = {name: trade[name] for name in trade.keys() & {"option", "method"}}
    row["option"] = {name: value for name, value in row["option"].items() if name != "trade_date"}
    (result,) = (reply := run({"trades": [row], "market": later, "previous_market": market}))["results"]
    if "error" in result or "does not show" in reply["explain"].get("note", ""):
        return
    assert "note" not in reply["explain"], trade
    tolerance = (PRICE_ACCURACY * level_of(trade, market) + 2 * error_of(result)) * size_of(result)
    assert result["explain"]["time"] == pytest.approx(result["explain"]["pnl"], abs=tolerance), trade


def check_scenarios(desk):
    """Each rung, named scenario and day of the history is every trade priced alone in the moved market."""
    made, book = Counter(), desk.book_with_moves(desk.days[desk.seed % 3])

    reply = run(book)
    rows = [(trade, result, by_hand.pinned(market)) for trade, result, market in priced_rows(book, reply)]
    for label, (pnl, by_row, move_of) in _scenarios_of(desk, book, reply).items():
        made["drawn"] += 1
        changes = {trade["tags"]["row"]: _change(trade, result, market, move_of) for trade, result, market in rows}
        if None in changes.values():
            assert pnl is None, label
            assert reply["warnings"]
            continue
        made["compared"] += 1
        assert pnl is not None, (label, reply["warnings"])
        for row, (change, tolerance) in changes.items() if by_row else ():
            assert by_row[row] == pytest.approx(change, abs=tolerance), (label, book["trades"][row])
        total, tolerance = map(sum, zip((0, 1e-6), *changes.values(), strict=True))
        assert pnl == pytest.approx(total, abs=tolerance), label
    return made


def _change(trade, result, market, move_of):
    """Return a trade's P&L in a moved market and how near to it a book must be, or None if it has no value there."""
    sources = by_hand.sources_in(market)
    shifts_nig = any(move_of(key, None)[1] for key, source in sources.items() if "nig" in str(source.get("model")))
    if shifts_nig and trade["option"].get("type") not in ("swap", "future") and _has_open_prices(trade, market):
        return None
    after = by_hand.price(trade, by_hand.moved(market, move_of))
    if "error" in after:
        return None
    tolerance = REVALUATION_ACCURACY * level_of(trade, market) + error_of(result, after)
    return after["value"] - result["value"], tolerance * size_of(result) + 1e-9


def _has_open_prices(trade, market):
    schedule = asian_pricer.schedule(trade["option"], market)
    reads_expiry = trade["option"].get("payoff") == "average_strike" and schedule.expiry > 0
    return schedule.continuous or reads_expiry or not all(fixing.known for fixing in schedule.fixings)


def _scenarios_of(desk, book, reply):
    """Return, by scenario, the book's P&L, each row's if the reply has it, and the move of each quote."""
    scenarios, value = {}, reply["totals"]["value"]
    for rise, (rung,) in zip(desk.shifts["price"], reply["ladder"]["values"], strict=True):
        move = rise, desk.shifts["volatility"][0], 0.0
        scenarios[f"rung {rise}"] = None if rung is None else rung - value, None, lambda *_, move=move: move
    for index, scenario in enumerate(desk.scenarios):
        by_row = {group["by"]["row"]: group["scenarios"][index]["pnl"] for group in reply["groups"]}
        scenarios[scenario["name"]] = reply["scenarios"][index]["pnl"], by_row, _named_move(scenario)
    for index, day in enumerate(reply.get("risk", {}).get("dates", ())):
        scenarios[day] = reply["risk"]["pnl"][index], None, _historical_move(desk, book, day)
    return scenarios


def _named_move(scenario):
    def size(moves, name, month):
        if not isinstance(moves, dict):
            return moves
        same = [
            move
            for written, move in moves.items()
            if (product_named(written) or written.upper()) == (product_named(name) or name)
        ]
        if not same or not isinstance(same[0], dict):
            return sum(same)
        return sum(move for period, move in same[0].items() if month in map(str, period_of(period).months))

    return lambda *at: (size(scenario.get("price", 0), *at), size(scenario.get("volatility", 0), *at), 0.0)


def _historical_move(desk, book, day):
    """Today's k-th contract takes the move of the one that was k-th on that day, or else of the last before it."""
    history, today = book["history"], date.fromisoformat(book["market"]["valuation_date"])

    def ends(series, name, month):
        before, after = series[max(past for past in series if past < day)], series[day]
        if month is None:
            return before, after
        (source,) = (source for source in desk.world.sources if source.name == name)
        rank = [*map(str, source.months(today))].index(month)
        then = [past for past in after if past in before][: rank + 1][-1]
        return before[then], after[then]

    def move_of(key, month):
        name = key or "price"
        before, after = ends(history["prices"][name], name, month)
        low, high = ends(history["volatilities"][name], name, month) if name in history["volatilities"] else (0, 0)
        is_absolute = name in book["risk"]["absolute"]
        return 0.0 if is_absolute else after / before - 1, high - low, after - before if is_absolute else 0.0

    return move_of


def check_hedge(desk):
    """The hedge in each contract offsets the book's delta, once each trade's is in its underlying's own currency."""
    book = desk.book(desk.days[0], greeks=["delta"])
    reply, units = run(book), defaultdict(float)
    if desk.world.kind != "named":
        return Counter()
    sources = book["market"]["underlyings"]
    for trade, result, _ in priced_rows(book, reply):
        for (name, *month), delta in flat(result["greeks"]["delta"]).items():
            rate = sources["USDJPY"]["spot"] if "conversion" in trade["option"] and name != "USDJPY" else 1.0
            if trade["option"].get("settlement") == "base":
                rate = 1 / sources[name]["spot"]
            units[name, *month] += delta * result["quantity"] / rate
    lots, expected = flat(reply["totals"].get("lots", {})), {}
    for (name, *month), held in units.items():
        product = product_named(sources[name].get("product", name))
        if lot := sources[name].get("lot_size", product and product.lot):
            assert lots[name, *month] == pytest.approx(held / lot, abs=1e-9), (name, month)
        expected[name, *month] = -held / (lot or 1)
    hedge = {(trade["underlying"], *filter(None, [trade.get("contract")])): trade["size"] for trade in reply["hedge"]}
    assert hedge.keys() <= expected.keys()
    assert dict.fromkeys(expected, 0) | hedge == pytest.approx(expected, abs=0.5)
    return Counter(drawn=len(expected), compared=len(expected))


def check_explain(desk):
    """Between any two days `explain.pnl` is the change in `pnl`, and each step brings one kind of quote."""
    made = Counter()
    for earlier, day in (desk.days[:2], desk.days[::2]):
        book, book_then = desk.book_since(earlier, day), desk.book(earlier)
        reply, results_then = run(book), run(book_then)["results"]
        for trade, result, market in priced_rows(book, reply):
            row, explain = trade["tags"]["row"], result["explain"]
            tolerance = (2 * PRICE_ACCURACY * level_of(trade, market) + 4 * error_of(result)) * size_of(result) + 1e-9
            parts = explain["previous"] + explain["paid"] + explain["pnl"] + explain["premiums"]
            assert parts == pytest.approx(result["value"], abs=tolerance), trade
            made["drawn"] += 1
            then, is_new = results_then[row], str(earlier) < trade["option"].get("trade_date", "") <= str(day)
            if "error" in then and not is_new:
                assert explain["pnl"] == 0, trade
                assert "could not be revalued" in reply["explain"]["note"]
            elif "pnl" in result and (is_new or "pnl" in then):
                made["compared"] += 1
                change = result["pnl"] - (0 if is_new else then["pnl"])
                assert explain["pnl"] == pytest.approx(change, abs=tolerance), trade
                if not is_new:
                    market_then = by_hand.own_market(book_then["trades"][row], book_then["market"])
                    _check_steps(trade, result, market, by_hand.for_trade(market_then, trade["option"]), tolerance)
    return made


def _check_steps(trade, result, market, market_then, tolerance):
    """The conventions and the correlations of a desk do not change, so nothing is left for `other`."""
    explain, market_then = result["explain"], by_hand.pinned(market_then)
    assert explain["other"] == pytest.approx(0, abs=tolerance), trade
    after_prices, after_volatilities = (
        by_hand.price(trade, by_hand.with_quotes_of(market, market_then, held))["value"]
        for held in (("volatility", "rate", "dividend_yield"), ("rate", "dividend_yield"))
    )
    assert explain["volatilities"] == pytest.approx(after_volatilities - after_prices, abs=tolerance), trade
    assert explain["rates"] == pytest.approx(result["value"] - after_volatilities, abs=tolerance), trade


CHECKS = (check_rows, check_blotter, check_greeks, check_theta, check_scenarios, check_hedge, check_explain)
