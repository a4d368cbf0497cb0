"""Groups, the ladder and the change, each against whole books in the moved market; and the ways to get them."""

import csv
import io
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import asian_pricer
from asian_pricer.io.results.formats import FORMATS
from tests.support.docs import ROOT
from tests.support.harness import BIN
from tests.support.markets import CRACK, book, flat, month, named_market, priced_book
from tests.support.trades import MARKET, OPTION, price, trade

OPTIONS = [month(lots=3), month(period="2027-06", type="put", lots=-2), month(period="Q3-27", quantity=500, **CRACK)]
DESK = ROOT / "examples" / "desk"
NAMES = "trades", "curve", "fixings", "rates"


def moved(price=0.0, volatility=0.0, **changes):
    market = named_market(**changes)
    for future in (future for underlying in market["underlyings"].values() for future in underlying.get("futures", ())):
        future["price"] *= 1 + price
        future["volatility"] += volatility
    return market


def value(market, options=OPTIONS):
    totals = book(options, market=market)["totals"]
    assert not totals["failed"]
    return totals["value"]


def test_groups_by_tags():
    tagged = [{"option": option, "tags": {"desk": desk}} for option, desk in zip(OPTIONS, "ABA", strict=True)]
    groups = book(tagged, market=moved(), group_by="desk")["groups"]
    assert [(group["by"], group["value"]) for group in groups] == [
        ({"desk": "A"}, value(moved(), OPTIONS[::2])),
        ({"desk": "B"}, value(moved(), OPTIONS[1:2])),
    ]


def test_the_ladder_is_the_book_in_each_moved_market():
    def others(spot, volatility):
        return [
            trade(spot=spot, volatility=volatility, **changes)
            for changes in ({}, {"average": "geometric"}, {"fixings": {"count": 200}})
        ]

    shifts = {"price": [-0.2, 0.1], "volatility": [-0.9, 0, 0.25]}
    ladder = book([*OPTIONS, *others(100, 0.3)], market=moved(), shifts=shifts)["ladder"]
    for by, row in zip(shifts["price"], ladder["values"], strict=True):
        expected = [value(moved(by, up), [*OPTIONS, *others(100 * (1 + by), 0.3 + up)]) for up in (0, 0.25)]
        assert row[0] is None
        assert row[1:] == pytest.approx(expected, rel=1e-6)
    assert "below zero" in ladder["note"]


def test_each_step_of_the_change_is_a_revaluation():
    earlier = moved(-0.02, 0.03, valuation_date="2027-06-10", rate=0.05, futures_decorrelation=0.5)
    history = earlier["underlyings"]["WTI"]["past_fixings"]["prices"]
    for day in ("2027-06-10", "2027-06-11", "2027-06-14"):
        del history[day]
    paid = month(period=None, expiry="2027-06-11", fixings={"start": "2027-06-01"}, strike=60, lots=1)
    result = book([*OPTIONS, paid], market=moved(), previous_market=earlier)["explain"]
    before = value(earlier, [*OPTIONS, paid])
    history |= dict.fromkeys(("2027-06-10", "2027-06-11", "2027-06-14"), 68 * 0.98)
    real_history = moved()["underlyings"]["WTI"]["past_fixings"]["prices"]
    expected_cash, cash = (1000 * (np.mean([*prices.values()][:9]) - 60) for prices in (history, real_history))
    # The cash is taken out first, so each later value is short of the whole by what was paid in the end.
    values = [before, before - cash, value(earlier | {"valuation_date": "2027-06-15"}) + expected_cash - cash]
    values += [
        value(moved(0, up, rate=rate, futures_decorrelation=0.5)) for up, rate in ((0.03, 0.05), (0, 0.05), (0, 0.04))
    ]
    steps = [result[name] for name in ("previous", "paid", "time", "prices", "volatilities", "rates", "other")]
    assert steps == pytest.approx(np.diff([0, *values, value(moved())]), abs=1e-6)
    assert result["pnl"] == pytest.approx(sum(steps[2:]))


def test_a_spot_fixes_meanwhile_at_its_forward():
    option = OPTION | {"expiry": "2027-12-01", "fixings": {"at": ["2027-03-01", "2027-12-01"]}}
    earlier, today = MARKET | {"valuation_date": "2027-01-01"}, MARKET | {"valuation_date": "2027-04-01"}
    result = book([option], market=today | {"past_fixings": {"prices": [90]}}, previous_market=earlier)["explain"]
    aged = today | {"past_fixings": {"prices": [100 * np.exp(0.05 * 59 / 365)]}}
    assert result["previous"] + result["time"] == pytest.approx(value(aged, [option]))


def test_a_trade_that_the_earlier_market_cannot_price_is_named():
    earlier = moved()
    del earlier["correlations"]
    result = book(OPTIONS, market=moved(), previous_market=earlier)
    spread = result["results"][2]
    assert spread["explain"]["previous"] == spread["value"]
    assert spread["explain"]["pnl"] == 0
    assert "is 3" in result["warnings"][0]


def morning(service, route="/v1/book", **headers):
    files = [("files", (f"{name}.csv", (DESK / f"{name}.csv").read_bytes())) for name in NAMES]
    files.append(("previous", ("yesterday.csv", (DESK / "yesterday.csv").read_bytes())))
    options = {"greeks": "all", "group_by": "book", "price_shifts": "-10%,0"}
    return service.http.post(route, files=files, params=options, headers=headers).raise_for_status()


def explain_with_own_market(market, **more):
    option = {"type": "call", "strike": 100, "expiry": "2027-12-31", "fixings": {"at": ["2027-09-30", "2027-12-31"]}}
    today, earlier = (
        MARKET | {"valuation_date": f"2027-06-{day}", "spot": spot} for day, spot in ((15, 105), (14, 100))
    )
    reply = book([{"option": option, "market": market} | more], market=today, previous_market=earlier)
    return reply, lambda **fields: asian_pricer.price(option, earlier | fields).price


@pytest.mark.parametrize("market", [{"spot": 105}, {"valuation_date": "2027-06-15"}, {"rate": 0.05}])
def test_a_trades_market_that_repeats_the_books_moves_with_it(market):
    reply, earlier_price = explain_with_own_market(market)
    assert reply["explain"]["previous"] == pytest.approx(earlier_price())
    assert reply["warnings"] == []
    assert reply["explain"]["time"] < 0 < reply["explain"]["prices"]


def test_a_trades_own_price_is_never_taken_as_yesterdays():
    reply, earlier_price = explain_with_own_market({"spot": 90})
    assert reply["explain"]["previous"] == reply["totals"]["value"]
    assert reply["explain"]["pnl"] == 0
    assert "previous_market" in reply["warnings"][0]
    reply, _ = explain_with_own_market({"spot": 90}, previous_market={"spot": 92})
    assert reply["explain"]["previous"] == pytest.approx(earlier_price(spot=92))
    assert reply["warnings"] == []


def test_a_trades_own_volatility_is_held_with_a_warning():
    reply, earlier_price = explain_with_own_market({"volatility": 0.2})
    assert reply["explain"]["previous"] == pytest.approx(earlier_price(volatility=0.2))
    assert "as if those had not changed" in reply["warnings"][0]


def test_a_job_gives_the_same_report_and_a_retry_the_same_job(service):
    direct = morning(service).json()
    job, again = (morning(service, "/v1/jobs", **{"Idempotency-Key": "morning"}).json()["id"] for _ in range(2))
    result = service.wait_for(job)["result"]
    assert again == job
    assert direct["warnings"] == []
    assert result["reading"] == direct["reading"]
    assert "share" not in str(result)
    for part in ("totals", "groups", "ladder", "explain"):
        assert flat(result[part]) == pytest.approx(flat(direct[part]), abs=1e-6)


def test_a_form_that_is_cut_short_is_rejected(service):
    request = service.http.build_request("POST", "/v1/book", files={"files": (DESK / "trades.csv").read_bytes()})
    cut = service.http.post(
        "/v1/book", content=request.read()[:-80], headers={"Content-Type": request.headers["Content-Type"]}
    )
    assert "cut short" in cut.json()["detail"]


def test_the_workbook_and_the_csv_hold_numbers_and_the_reading(service):
    reply = morning(service).json()
    sheets = openpyxl.load_workbook(io.BytesIO(morning(service, Accept=FORMATS["xlsx"].media_type).content))
    assert sheets.sheetnames[:7] == ["results", "totals", "risk", "groups", "ladder", "change", "reading"]
    risk = {row[0]: row[1:] for row in sheets["risk"].values}
    greeks, lots = reply["totals"]["greeks"], reply["totals"]["lots"]["WTI"]["2027-08"]
    assert risk["WTI 2027-08"][1::2] == pytest.approx((lots, greeks["vega"]["WTI"]["2027-08"] / 100))
    first = next(csv.DictReader(io.StringIO(morning(service, Accept="text/csv").text)))
    assert float(first["delta WTI 2027-06"]) == reply["results"][0]["greeks"]["delta"]["WTI"]["2027-06"]
    assert "Settle as price" in first["how the files were read"]
    assert first["lots (as read)"] == "-40.0"


def test_a_long_id_stays_whole_in_the_workbook():
    written = FORMATS["xlsx"].write(priced_book([{"id": 12345678901234567, "option": OPTION}], market=MARKET))
    assert openpyxl.load_workbook(io.BytesIO(written))["results"]["A2"].value == "12345678901234567"


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_in_and_out(library):
    trades, *market = (DESK / f"{name}.csv" for name in NAMES)
    expected = asian_pricer.price_book(trades, market, greeks="all")
    fixings = (
        pd.read_csv(market[1], index_col=0, parse_dates=True)
        if library is pd
        else pl.read_csv(market[1], try_parse_dates=True)
    )
    frame = asian_pricer.price_book(library.read_csv(trades), [market[0], fixings, market[2]], greeks="all").to_frame()
    assert type(frame) is library.DataFrame
    assert list(frame["value"]) == [result.value for result in expected.results]


def test_dicts_timestamps_and_gaps():
    row = {"type": "call", "strike": 100, "fixings": 12, "expiry": pd.Timestamp("2028-01-04"), "dividend_yield": np.nan}
    result = asian_pricer.price_book([row | MARKET], valuation_date=np.datetime64("2027-01-04"))
    requests = asian_pricer.price_book([{"option": OPTION}], asian_pricer.Market(**MARKET))
    assert [result.totals.value, requests.totals.value] == pytest.approx([8.474289537] * 2, abs=1e-6)


def test_the_analyses_are_functions():
    assert (
        asian_pricer.bounds(OPTION, MARKET).lower < asian_pricer.compare(OPTION, MARKET, ["levy"]).true_price == price()
    )
    assert asian_pricer.implied_volatility(OPTION, {"spot": 100, "rate": 0.05}, price()).volatility == pytest.approx(
        0.3
    )
    assert asian_pricer.scenarios(OPTION, MARKET, {"spot": np.array([90.0])}).prices == [price(spot=90)]
    assert len(asian_pricer.schedule(OPTION, MARKET).fixings) == 12
    assert len(asian_pricer.sample_paths(OPTION, MARKET, 2).prices) == 2


def test_a_short_script_passes_mypy(tmp_path):
    script = """import asian_pricer
book = asian_pricer.price_book("trades.csv", ["curve.csv"], greeks="all", rate=0.04)
total: float = book.totals.value + asian_pricer.price({}, {}).price + asian_pricer.bounds({}, {}).lower
print(book.to_frame(), [result.id for result in book.results])"""
    (tmp_path / "script.py").write_text(script)
    command = [BIN / "mypy", tmp_path / "script.py"]  # strict, by the project's settings
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.stdout.startswith("Success"), done.stdout


@pytest.mark.parametrize("flag", ["--version", "--help"])
def test_help_and_version_load_nothing_heavy(flag):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", BIN / "asian-pricer", flag], capture_output=True, text=True, check=True
    )
    assert bool(done.stdout)
    assert "numpy" not in done.stderr
    assert "pydantic" not in done.stderr


def test_a_csv_grows_in_proportion_when_each_trade_has_its_own_tag():
    def size(count):
        tagged = [trade() | {"tags": {f"tag {number}": "x"}} for number in range(count)]
        content = FORMATS["csv"].write(priced_book(tagged))
        assert f"tag {count - 1}".encode() in content
        return len(content)

    assert size(4000) < 2.1 * size(2000)


def test_an_id_that_looks_like_markup_stays_text_in_a_workbook():
    content = FORMATS["xlsx"].write(priced_book([trade() | {"id": "<r>a & b</r>"}]))
    assert openpyxl.load_workbook(io.BytesIO(content))["results"]["A2"].value == "<r>a & b</r>"
