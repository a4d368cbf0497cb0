"""A book's figures do not depend on the order of its rows, on how it is cut, or on whether a trade is priced alone."""

import json
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import asian_pricer
from asian_pricer.core.budget import Budget
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.io.files.sheets import InputFile
from asian_pricer.io.reading import read_book
from asian_pricer.io.results.json_reply import write_json
from asian_pricer.portfolio.driver import assemble_book, price_slice
from asian_pricer.portfolio.risk.revaluation import Revaluation
from asian_pricer.portfolio.trades.storage import dump_table, load_table
from asian_pricer.schema.book_request import FileOptions
from tests.support.markets import book, flat, named_market

TODAY = date(2027, 6, 15)
LEVELS = [("WTI", 66), ("BRENT", 70), ("EURUSD", 1.09), ({"ULSD": 42, "WTI": -1}, 24), ({"WTI": 1, "BRENT": -1}, -4)]
LISTED = {"period": None, "fixings": None, "contract": "2027-11"}
POSITIONS = {
    "swap": {"type": "swap", "per": "day"},
    "future": LISTED | {"type": "future"},
    "listed": LISTED | {"margining": "futures", "premium": 2},
    "structure": {"per": "total", "premium": 0.5},
    "last days": {"fixings": {"last_days": 2}, "unit": "gal"},
}


@st.composite
def trades(draw):
    underlying, level = draw(st.sampled_from(LEVELS))
    option = {
        "type": draw(st.sampled_from(["call", "put"])),
        "strike": level * draw(st.integers(80, 120)) / 100,
        "underlying": underlying,
        "quantity": draw(st.integers(-5000, 5000)),
    }
    calendar = {"calendar": "weekdays"} if underlying == "EURUSD" else {}
    kind = draw(st.sampled_from(["period", "dates", "own market", "geometric", "invalid", *POSITIONS]))
    if kind == "own market":
        market = {"spot": draw(st.integers(90, 110)), "volatility": draw(st.integers(5, 60)) / 100}
        option |= {
            "strike": 100,
            "expiry": draw(st.integers(1, 20)) / 10,
            "fixings": {"count": draw(st.sampled_from([12, 21]))},
        }
        return {"option": option | {"underlying": None}, "market": market | {"correlations": None}}
    if kind == "dates":
        start = TODAY + timedelta(draw(st.integers(-14, 90)))
        option |= {"expiry": str(start + timedelta(draw(st.integers(3, 60)))), "payment_lag": 5}
        return {"option": option | {"fixings": calendar | {"start": str(start)}}}
    option |= {"period": draw(st.sampled_from(["2027-06", "2027-07", "Sep-27", "Q3-27", "Q4-27"])), "fixings": calendar}
    if kind == "structure":
        legs = [
            {"type": option.pop("type"), "strike": option.pop("strike")},
            {"type": "swap", "strike": level, "ratio": -2},
        ]
        option["structure"] = legs
    others = {"period": {}, "geometric": {"average": "geometric"}, "invalid": {"period": "2031-01"}}
    return {"option": option | (others | POSITIONS)[kind]}


def untimed(value):
    if isinstance(value, dict):
        return {name: untimed(inner) for name, inner in value.items() if name != "elapsed_ms"}
    return [*map(untimed, value)] if isinstance(value, list) else value


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(trades(), min_size=2, max_size=8), st.randoms())
def test_neither_order_nor_cut_changes_a_bit(drawn, random):
    drawn = [trade | {"id": f"T{number}"} for number, trade in enumerate(drawn)]
    fields = {"market": named_market(), "greeks": "all", "shifts": {"price": [-0.1, 0], "volatility": [0.02]}}
    expected = untimed(book(drawn, **fields))

    shuffled = random.sample(drawn, len(drawn))
    contents = read_book([InputFile("", {"trades": shuffled} | fields)], FileOptions())
    slices, revalued = [], []
    for rows in np.split(np.arange(len(drawn)), [random.randrange(1, len(drawn))]):
        stored = json.loads(json.dumps(dump_table(contents.trades[rows])))  # as a job keeps it
        slices.append((rows, priced := price_slice(load_table(stored), contents.settings, Budget())))
        revaluation = Revaluation(load_table(stored), priced.results.priced, contents.settings)
        revalued += [revaluation.run(slice(rung, rung + 1), Budget()) for rung in (1, 0)]
    actual = untimed(json.loads(write_json(assemble_book(contents, slices, Budget(), revalued))))

    assert sorted(actual["results"], key=lambda result: result["id"]) == expected["results"]
    assert actual["totals"] == expected["totals"]
    assert actual["ladder"]["values"] == expected["ladder"]["values"]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(trades(), min_size=1, max_size=6))
def test_a_row_is_the_same_trade_priced_alone(drawn):
    for trade, row in zip(drawn, book(drawn, market=named_market(), greeks="all")["results"], strict=True):
        market = trade["market"] | {"rate": 0.04} if "market" in trade else named_market()
        try:
            alone = asian_pricer.price(trade["option"], market, greeks="all").model_dump(mode="json", exclude_none=True)
        except InvalidRequestError as error:
            assert row["error"]["detail"] == str(error)  # noqa: PT017
            continue
        del row["id"], row["description"]
        close = {
            path: pytest.approx(cell, rel=1e-9, abs=1e-10) if type(cell) is float else cell
            for path, cell in flat(untimed(alone)).items()
        }
        assert flat(untimed(row)) == close


def test_two_schedules_cannot_share_one_undated_average():
    market = named_market()
    market["underlyings"]["WTI"]["past_fixings"] = {"average": 66}
    option = {"type": "call", "strike": 66, "underlying": "WTI", "expiry": "2027-06-30"}
    options = [option | {"fixings": {"start": start}} for start in ("2027-06-01", "2027-05-03", "2027-06-21")]
    forwards, backwards = (book(listed, market=market) for listed in (options, options[::-1]))
    assert ["error" in result for result in forwards["results"]] == [True, True, False]
    assert forwards["totals"] == backwards["totals"]


def test_a_spread_does_not_read_the_correlations_of_a_swap_beside_it():
    crack = {"type": "put", "strike": 24.48, "underlying": {"ULSD": 42, "WTI": -1}, "period": "2027-07"}
    swap = {"type": "swap", "strike": 1, "underlying": {"WTI": 1, "EURUSD": -60}, "period": "2027-08"}
    swap["fixings"] = {"calendar": "weekdays"}
    alone, beside = (book(options, market=named_market())["results"] for options in ([crack], [crack, swap]))
    assert beside[0]["price"] == alone[0]["price"]
    assert "error" not in beside[1]
