"""The workbook that a desk forwards."""

import io
import math
import subprocess
import sys

import openpyxl
import pytest

import asian_pricer
from asian_pricer.core.budget import Budget
from asian_pricer.io.files.sheets import InputFile
from asian_pricer.io.reading import read_book
from asian_pricer.io.results.formats import FORMATS
from asian_pricer.io.results.json_reply import priced_book_of
from asian_pricer.portfolio.driver import price_book
from asian_pricer.schema.book_request import FileOptions
from asian_pricer.schema.json_input import load_json
from tests.support import desks
from tests.support.docs import ROOT
from tests.support.markets import CRACK, month, named_market, priced_book
from tests.support.trades import MARKET, OPTION, trade


def workbook_of(book):
    return openpyxl.load_workbook(io.BytesIO(FORMATS["xlsx"].write(book)))


def rows_by_id(sheet):
    header, *rows = sheet.values
    return {row[0]: dict(zip(header, row, strict=True)) for row in rows}


def text_of(sheet):
    return " ".join(str(cell) for row in sheet.values for cell in row if cell is not None)


@pytest.fixture(scope="module")
def morning():
    def files(*paths):
        return [InputFile(path.name, path.read_bytes()) for path in paths]

    desk = desks.EXAMPLE
    options = FileOptions(mapping=desk["mapping"].read_text(), strict=True)
    book = read_book(files(desk["trades"], *desk["market"]), options, files(desk["previous"]), files(desk["history"]))
    return price_book(book, Budget())


def test_it_opens_on_a_summary_after_the_released_sheets(morning):
    workbook, reply = workbook_of(morning), morning.summary.model_dump(exclude_none=True)
    assert workbook.sheetnames[:8] == ["results", "totals", "risk", "groups", "ladder", "change", "reading", "summary"]
    assert [sheet.title for sheet in workbook if sheet.sheet_view.tabSelected] == [workbook.active.title] == ["summary"]
    assert all(sheet.freeze_panes for sheet in workbook if sheet.sheet_state == "visible")
    summary = {row[0]: row[1:] for row in workbook.active.values}
    assert {"The book on 2027-05-12", "There are no failures or warnings."} < summary.keys()
    shown = [summary[label][0] for label in ("Value", "The day's P&L", "Value at risk, 99%")]
    assert shown == pytest.approx([reply["totals"]["value"], reply["explain"]["pnl"], reply["risk"]["var"]])
    assert [len(workbook[name]._charts) for name in ("summary", "gains and losses", "cash flows")] == [3, 1, 1]
    assert workbook["gains and losses"]["C7"].value == 0  # nothing moves


def test_the_hedge_leaves_under_half_a_lot_in_each_contract(morning, tmp_path):
    rows = list(workbook_of(morning).active.values)
    first = next(index for index, row in enumerate(rows) if row[0] == "Contract")
    hedges = [
        f"H{month}{index},Hedges,,,{'Swap' if 'JET' in name else 'Future'},{name.split(',')[0]},{month},"
        f"{'Buy' if lots > 0 else 'Sell'},{abs(lots)},,50,,\n"
        for month, *cells in rows[first + 1 :]
        for index, (name, lots) in enumerate(zip(rows[first][1:], cells, strict=True))
        if lots
    ]
    (hedged := tmp_path / "hedged.csv").write_text(desks.EXAMPLE["trades"].read_text() + "".join(hedges))
    totals = asian_pricer.price_book(hedged, desks.EXAMPLE["market"], mapping=desks.EXAMPLE["mapping"]).totals
    assert totals.failed == 0
    assert len(hedges) > 20
    # A swap's delta is discounted, so it is a little under its size.
    assert max(abs(lots) for by_month in totals.lots.values() for lots in by_month.values()) < 0.65


def test_a_sold_put_earns_its_theta_and_the_positions_add_up(morning):
    workbook, totals = workbook_of(morning), morning.summary.totals.model_dump()
    positions, results = rows_by_id(workbook["positions"]), rows_by_id(workbook["results"])
    assert positions["A-101"]["Theta, per day"] == pytest.approx(-40_000 * results["A-101"]["theta"] / 365)
    assert positions["A-101"]["Theta, per day"] > 0
    assert results["A-101"]["Premium"] == 2.85
    total = positions["Total"]
    assert [total[name] for name in ("Value", "P&L since dealt", "WTI delta, lots", "Day's P&L")] == pytest.approx(
        [totals["value"], totals["pnl"], sum(totals["lots"]["WTI"].values()), morning.summary.explain.pnl]
    )


def test_a_stored_reply_gives_the_same_workbook(morning):
    direct, stored = map(workbook_of, (morning, priced_book_of(load_json(FORMATS["json"].write(morning)))))
    for name in ("summary", "positions", "gains and losses", "cash flows"):
        assert list(stored[name].values) == list(direct[name].values)


@pytest.mark.parametrize("method", [None, {"name": "monte_carlo", "paths": 64}])
@pytest.mark.parametrize("day_count", ["act/365", "act/360", "act/act", "30/360"])
def test_a_swaps_cash_flows_fall_on_its_payment_dates_and_are_not_discounted(day_count, method):
    market = named_market(day_count=day_count)
    for future in market["underlyings"]["WTI"]["futures"]:
        future.update(price=70, volatility=1e-9)
    option = month(type="call" if method else "swap", strike=60, period="Q3-27", quantity=100, payment_lag=2)
    flows = priced_book([{"option": option, "method": method}], market=market).summary.model_dump(exclude_none=True)[
        "cash_flows"
    ]
    assert [flow["date"] for flow in flows] == ["2027-08-03", "2027-09-02", "2027-10-04"]
    assert [flow["amount"] for flow in flows] == pytest.approx([1000] * 3, abs=0.01)


def test_cash_flows_with_no_dates_are_in_years_and_add_up_to_the_value():
    reply = priced_book([trade(), trade(), trade(expiry=2)]).summary.model_dump(exclude_none=True)
    assert [flow["time"] for flow in reply["cash_flows"]] == [1, 2]
    assert reply["cash_flows"][0]["amount"] == pytest.approx(2 * 8.474289537 * math.exp(0.05))
    assert sum(flow["value"] for flow in reply["cash_flows"]) == pytest.approx(reply["totals"]["value"])


def test_unread_numbers_are_numbers_and_a_books_warning_is_not_a_trades():
    text = "id,type,strike,expiry,fixings,spot,rate,vol,Menge,Account\n=1+1,call,100,1,12,100,5%,30%,1.25,007\n"
    workbook = workbook_of(price_book(read_book([InputFile("", text.encode())], FileOptions()), Budget()))
    row = rows_by_id(workbook["results"])["=1+1"]
    assert row["Menge"] == 1.25
    assert row["Account"] == "007"
    assert row["warnings"] is None
    assert "Menge" in text_of(workbook.active)
    assert workbook["positions"]["A2"].data_type == "s"


def test_every_failure_is_shown_and_there_is_no_total_of_zero():
    workbook = workbook_of(priced_book([trade(volatility=10 + number) for number in range(12)]))
    assert "no total" in text_of(workbook.active)
    assert "Value" not in rows_by_id(workbook.active)
    assert workbook["notices"].max_row == 13
    assert rows_by_id(workbook["positions"])["Total"]["Value"] is None


@pytest.mark.parametrize("greeks", [None, "all"])
@pytest.mark.parametrize(
    ("options", "market"),
    [
        ([OPTION], MARKET),
        ([month(period="Q3-27", **CRACK), month(period="2027-05")], named_market()),
        (
            [OPTION | {"basket": [1, 1]}],
            {"rate": 0, "assets": [{"spot": 50, "volatility": 0.3}] * 2, "correlation": [[1, 0], [0, 1]]},
        ),
    ],
)
def test_any_shape_of_market_has_a_workbook(options, market, greeks):
    book = priced_book(options, market=market, greeks=greeks, shifts={"price": [0.1]})
    workbook = workbook_of(book)
    assert rows_by_id(workbook["positions"])["Total"]["Value"] == pytest.approx(book.summary.totals.value)
    assert ("Contract" in text_of(workbook.active)) == bool(greeks)


def test_the_example_history_is_what_its_program_prints():
    done = subprocess.run([sys.executable, ROOT / "examples/tools/make_history.py"], capture_output=True, check=True)
    assert done.stdout == desks.EXAMPLE["history"].read_bytes()
