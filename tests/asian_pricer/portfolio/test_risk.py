"""Scenarios and value at risk, each held to the same book priced again in a market that was moved by hand."""

import json
from copy import deepcopy
from datetime import date, timedelta

import pytest

import asian_pricer
from asian_pricer import InvalidRequestError
from tests.support import desks
from tests.support.markets import CRACK, book, month, named_market

SMILE = {"strikes": [55, 66, 80], "values": [0.42, 0.36, 0.33]}
LISTED = month(period=None, contract="2027-10")
OPTIONS = {
    "a month": month(),
    "a month that has begun": month(period="2027-06", strike=66),
    "a strip of collars": month(
        period="2027-Q3",
        type=None,
        strike=None,
        structure=[{"type": "put", "strike": 60}, {"type": "call", "strike": 76, "ratio": -1}],
    ),
    "a long average": month(period=None, expiry="2028-01-31", fixings={"start": "2027-06-16"}),
    "a swap": month(type="swap", underlying="BRENT"),
    "a future": LISTED | {"type": "future"},
    "a listed American": LISTED | {"exercise": "american"},
    "a spread": month(**CRACK),
    "a geometric average": month(average="geometric"),
}
STRESS = {"name": "glut", "price": {"WTI": -0.2, "brent": {"Nov-27": -0.15}}, "volatility": {"CL": 0.1}}


def market_with(smiles):
    market = named_market()
    for future in market["underlyings"]["WTI"]["futures"] if smiles else ():
        future["volatility"] = deepcopy(SMILE)
    return market


def moved(market, name, price, volatility=0.0, only=None):
    for future in market["underlyings"][name]["futures"]:
        if only in (None, future["month"]):
            quote = future["volatility"]
            shifted = (
                quote | {"values": [v + volatility for v in quote["values"]]}
                if isinstance(quote, dict)
                else quote + volatility
            )
            future |= {"price": future["price"] * (1 + price), "volatility": shifted}
    return market


@pytest.mark.parametrize("smiles", [False, True])
def test_a_scenario_is_a_full_revaluation_and_no_move_is_exactly_zero(smiles):
    trades = [{"option": option, "tags": {"kind": name}} for name, option in OPTIONS.items()]
    reply = book(
        trades, market=market_with(smiles), scenarios=[STRESS, {"name": "calm"}], group_by="kind", greeks=["delta"]
    )
    stressed = book(trades, market=moved(moved(market_with(smiles), "WTI", -0.2, 0.1), "BRENT", -0.15, only="2027-11"))
    expected = [
        after["value"] - before["value"] for after, before in zip(stressed["results"], reply["results"], strict=True)
    ]
    assert [group["scenarios"][0]["pnl"] for group in reply["groups"]] == pytest.approx(expected, abs=1e-6 * 68)
    assert [holder["scenarios"][1]["pnl"] for holder in (reply, *reply["groups"])] == [0.0] * (len(trades) + 1)


def test_simulated_trades_share_their_random_numbers():
    """With fresh numbers, a move of a hundredth of a percent would be lost in the noise."""
    trade = {"option": month(), "method": {"name": "monte_carlo", "tolerance": 0.05, "variance_reduction": []}}
    reply = book([trade], market=named_market(), scenarios=[{"name": "tiny", "price": 1e-4}])
    (exact,) = book([month()], market=named_market(), scenarios=[{"name": "tiny", "price": 1e-4}])["scenarios"]
    assert reply["scenarios"][0]["pnl"] == pytest.approx(exact["pnl"], rel=0.1)


def test_a_scenario_that_would_leave_a_trade_out_has_no_figure():
    reply = book([month()], market=named_market(), scenarios=[{"name": "flat", "volatility": -0.5}, STRESS])
    assert [outcome["pnl"] is None for outcome in reply["scenarios"]] == [True, False]
    assert "In flat" in reply["warnings"][0]


# WTI's July contract expires on 22 June. Each price is its own first one times the moves before it.
ROLL = {
    "2026-06-18": {"2026-07": 50, "2026-08": 40, "2026-09": 20},
    "2026-06-22": {"2026-07": 55, "2026-08": 42, "2026-09": 19},
    "2026-06-23": {"2026-08": 21, "2026-09": 20.9, "2026-10": 99},
}
FUTURES = [
    {"option": {"type": "future", "underlying": "WTI", "contract": contract, "strike": 0}, "tags": {"rank": contract}}
    for contract in ("2027-07", "2027-08", "2027-09", "2028-01")
]


def moves_by_rank(prices, **fields):
    reply = book(
        FUTURES,
        market=named_market(),
        history={"prices": {"WTI": prices}},
        group_by="rank",
        risk={"window": 1} | fields,
    )
    return [-group["risk"]["var"] / (1 if fields else group["value"]) for group in reply["groups"]], reply["warnings"]


def test_moves_are_taken_within_a_contract_and_applied_by_rank():
    assert moves_by_rank(dict([*ROLL.items()][:2]))[0] == pytest.approx([0.1, 0.05, -0.05, -0.05])
    assert moves_by_rank(ROLL) == (pytest.approx([-0.5, 0.1, 0.1, 0.1]), [])
    assert moves_by_rank(ROLL, absolute=["WTI"])[0] == pytest.approx([-21, 1.9, 1.9, 1.9])


def test_a_price_below_zero_takes_the_next_contracts_move():
    """WTI's settlements of 17 and 20 April 2020, from the EIA."""
    prices = {"2020-04-17": {"2020-05": 18.27, "2020-06": 25.03}, "2020-04-20": {"2020-05": -37.63, "2020-06": 20.43}}
    moves, (warning,) = moves_by_rank(prices)
    assert moves == pytest.approx([20.43 / 25.03 - 1] * 4)
    assert "2020-04-20" in warning


def test_var_and_shortfall_are_order_statistics_and_contributions_add_up():
    """500 moves of a spot, whose losses are 1 to 500 in some order."""
    losses, level, prices = [(37 * day) % 500 + 1 for day in range(500)], 1e6, {"2024-12-31": 1e6}
    for day, loss in enumerate(losses):
        prices[str(date(2025, 1, 1) + timedelta(day))] = level = level - loss
    swap = {"type": "swap", "underlying": "X", "strike": 0, "expiry": 1, "fixings": {"count": 1}}
    trades = [{"option": swap | {"quantity": size}, "tags": {"desk": size}} for size in (3, -2)]
    market = {"valuation_date": "2027-06-15", "rate": 0, "underlyings": {"X": {"spot": 1000}}}
    reply = book(trades, market=market, history={"prices": {"X": prices}}, risk={"absolute": ["X"]}, group_by="desk")
    risk, (long, short) = reply["risk"], (group["risk"] for group in reply["groups"])
    assert risk["var"] == pytest.approx(496)
    assert risk["expected_shortfall"] == pytest.approx(494)
    assert risk["pnl"] == pytest.approx([-loss for loss in losses])
    assert risk["dates"][0] == "2025-01-01"
    assert long["contribution"] == pytest.approx(3 * 494)
    assert short["contribution"] == pytest.approx(-2 * 494)
    assert short["var"] == pytest.approx(-2 * 5)


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"history": {"prices": {"BRENT": ROLL}}}, "history"),
        ({"history": {"prices": {"WTI": {"2026-06-18": 50, "2026-06-22": 55}}}}, "history.prices.WTI"),
        ({"history": {"prices": {"WTI": {"2030-01-01": {"2030-03": 1}}}}}, "history"),
        ({"history": {"prices": {"WTI": ROLL}}, "risk": {"absolute": ["WTO"]}}, "risk.absolute"),
        ({"risk": {"window": 5}}, "risk"),
        ({"scenarios": [{"name": "a", "price": {"WTO": 0.1}}]}, "scenarios.0.price.WTO"),
        ({"scenarios": [{"name": "a", "price": {"WTI": {"2037-09": 0.1}}}]}, "scenarios.0.price.WTI.2037-09"),
        ({"scenarios": [{"name": "a", "price": {"WTI": -20}}]}, "scenarios.0.price.WTI"),
    ],
)
def test_what_would_move_nothing_is_an_error(fields, field):
    with pytest.raises(InvalidRequestError) as raised:
        book([month()], market=named_market(), **fields)
    assert raised.value.errors[0].field == field


def test_a_row_with_its_own_price_is_not_left_out_of_the_risk():
    trade = {
        "option": {"type": "call", "strike": 1, "expiry": 1, "fixings": {"count": 2}},
        "market": {"spot": 1, "volatility": 0.2},
    }
    with pytest.raises(InvalidRequestError, match="history: trade 2 reads a price with no name"):
        book([month(), trade], market=named_market(), history={"prices": {"WTI": ROLL}})


HISTORY_FILES = [
    "Date,Underlying,Month,Price\n"
    + "".join(f"{day},CL,{name},{price}\n" for day, prices in ROLL.items() for name, price in prices.items()),
    "date,CL01,CL02,CL03\n" + "".join(f"{day},{','.join(map(str, prices.values()))}\n" for day, prices in ROLL.items()),
    "Date;CLN26;CLQ26;CLU26\n18.06.2026;50;40;20\n22.06.2026;55;42;19\n23.06.2026;#N/A;21;20,9",
    json.dumps({"prices": {"WTI": ROLL}}),
]


@pytest.mark.parametrize("content", HISTORY_FILES, ids=["long", "nearby", "contracts", "JSON"])
def test_a_history_and_scenarios_from_files(tmp_path, content):
    (tmp_path / "history").write_text(content)
    (tmp_path / "stress.csv").write_text(
        "Scenario,Underlying,Month,Price,Vol\nglut,WTI,,-20%,0.1\nglut,Brent,Nov-27,-0.15,"
    )
    trades, market = [{"option": OPTIONS["a month"]}, *FUTURES], named_market()
    result = asian_pricer.price_book(
        trades, market, history=tmp_path / "history", scenarios=tmp_path / "stress.csv", confidence="90%"
    )
    expected = book(trades, market=market, history={"prices": {"WTI": ROLL}}, scenarios=[STRESS])
    assert result.risk.pnl == expected["risk"]["pnl"]
    assert result.scenarios[0].pnl == expected["scenarios"][0]["pnl"]
    assert result.warnings == []


def test_a_job_that_is_cut_by_scenarios_gives_the_same_bits(service):
    contents = desks.with_history(desks.with_spreads(desks.months(5)), 40) | {
        "scenarios": [{"name": "up", "price": 0.1}],
        "group_by": "n",
    }
    contents["trades"].append({"option": {"type": "call"}})
    for number, trade in enumerate(contents["trades"]):
        trade["tags"] = {"n": number % 2}
    direct, job = (
        service.post(contents, "/v1/book"),
        service.wait_for(service.post(contents, "/v1/jobs")["id"])["result"],
    )
    assert [job[name] for name in ("risk", "scenarios", "groups")] == [
        direct[name] for name in ("risk", "scenarios", "groups")
    ]
    assert "leave out 1 trades" in job["risk"]["note"]


@pytest.mark.parametrize(
    ("part", "header"), [("history", "Date,Underlying,Month,Settle"), ("scenarios", "Scenario,Underlying,Price")]
)
def test_a_file_with_no_rows_is_an_error_and_not_a_book_with_no_risk(tmp_path, part, header):
    (path := tmp_path / "empty.csv").write_text(f"{header}\n")
    with pytest.raises(InvalidRequestError, match="no rows"):
        asian_pricer.price_book(**desks.EXAMPLE | {part: path})


def test_a_scenarios_rows_belong_together_whatever_their_case(tmp_path):
    (path := tmp_path / "stress.csv").write_text("Scenario,Underlying,Price\nGlut,WTI,-10%\nGLUT,BRENT,-10%\n")
    from_file, from_json = (
        asian_pricer.price_book(**desks.EXAMPLE | {"history": None, "scenarios": scenarios}).scenarios
        for scenarios in (path, [{"name": "Glut", "price": {"WTI": -0.1, "BRENT": -0.1}}])
    )
    assert from_file == from_json
