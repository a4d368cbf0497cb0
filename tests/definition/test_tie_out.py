"""A future's P&L is its size times its move, so each figure here is worked by hand."""

import numpy as np
import pytest

import asian_pricer
from asian_pricer import InvalidRequestError, Market
from asian_pricer.model.problem.average_volatility import AverageVolatility

FUTURE = {"type": "future", "underlying": "WTI", "contract": "2027-07", "strike": 60, "lots": 1}
HEADER = "Id,Instrument,Underlying,Period,Strike,Lots,Trade Date"


def market(day, wti):
    def curve(price):
        return {"futures": [{"month": f"2027-{month:02}", "price": price} for month in (7, 8, 9, 10)]}

    return {"valuation_date": f"2027-05-{day}", "rate": 0, "underlyings": {"WTI": curve(wti), "BRENT": curve(wti + 4)}}


def files(folder, day, wti, rows, header=HEADER):
    prices = [
        f"2027-05-{day},{name},{month}-27,{price}"
        for name, price in (("WTI", wti), ("BRENT", wti + 4))
        for month in ("Jul", "Aug", "Sep", "Oct")
    ]
    texts = {f"trades{day}.csv": [header, *rows], f"curve{day}.csv": ["Date,Underlying,Contract,Price", *prices]}
    for name, lines in texts.items():
        (folder / name).write_text("\n".join(lines))
    return [folder / name for name in texts]


def explain_of_blotters(folder, earlier_rows, rows):
    return asian_pricer.price_book(
        files(folder, 13, 67, rows), previous=files(folder, 12, 66, earlier_rows), rate=0
    ).explain


def test_a_trade_dated_after_today_is_not_new_every_day():
    trade = {"option": FUTURE | {"trade_date": "2027-05-20"}}
    explain = asian_pricer.price_book([trade], market(13, 67), previous=market(12, 66)).explain
    assert explain.pnl == pytest.approx(1000)
    assert "trade date after today" in explain.note


@pytest.mark.parametrize(
    ("row", "pnl"), [("A,Future,WTI,Jul-27,60,1,2027-05-13", 1000), ("A,Future,BRENT,Jul-27,60,1,2027-05-03", 5000)]
)
def test_a_row_whose_date_or_underlying_is_amended_was_held_as_it_stood(tmp_path, row, pnl):
    explain = explain_of_blotters(tmp_path, ["A,Future,WTI,Jul-27,60,1,2027-05-03"], [row])
    assert explain.previous == pytest.approx(6000)
    assert explain.pnl == pytest.approx(pnl)
    assert explain.note is None


@pytest.mark.parametrize(
    ("rows", "words"), [([], "no longer in the blotter"), (["B,Future,WTI,Jul-27,x,1,"], "failed")]
)
def test_a_row_that_drops_out_of_the_explain_is_named(tmp_path, rows, words):
    kept = "A,Future,WTI,Jul-27,60,1,"
    note = explain_of_blotters(tmp_path, [kept, "B,Future,WTI,Jul-27,50,1,"], [kept, *rows]).note
    assert words in note
    assert "The first is B" in note


_TODAY = market(13, 67)
_ONE_CURVE = {"underlyings": {"WTI": _TODAY["underlyings"]["WTI"]}}


@pytest.mark.parametrize("own", [_TODAY, Market(**_TODAY), Market(**_TODAY).model_dump(), _ONE_CURVE])
@pytest.mark.parametrize("shared", [_TODAY, Market(**_TODAY).model_dump()])
def test_a_market_that_repeats_the_books_moves_with_it_however_it_is_written(own, shared):
    explain = asian_pricer.price_book([{"option": FUTURE, "market": own}], shared, previous=market(12, 66)).explain
    assert explain.pnl == pytest.approx(1000)
    assert explain.note is None


@pytest.mark.parametrize("form", [dict, lambda fields: Market(**fields)])
def test_a_trades_own_earlier_market_is_enough_for_an_explain(form):
    trade = {"option": FUTURE, "market": form(_TODAY), "previous_market": form(market(12, 66))}
    assert asian_pricer.price_book([trade]).explain.pnl == pytest.approx(1000)


@pytest.mark.parametrize("price", [{"WTI": 0.1, "CL": 0.2}, {"WTI": {"2027-07": 0.2, "Q3-27": 0.1}}])
def test_a_scenario_cannot_move_one_price_in_two_ways(price):
    with pytest.raises(InvalidRequestError, match=r"scenarios\.0\.price"):
        asian_pricer.price_book([{"option": FUTURE}], _TODAY, scenarios=[{"name": "both", "price": price}])


_SERIES = {"2027-05-11": 66.0, "2027-05-12": 67.0}


@pytest.mark.parametrize(
    ("history", "words"),
    [
        ({"prices": {"WTI": _SERIES}, "volatilities": {"WIT": _SERIES}}, "has no WIT"),
        ({"prices": {"WTI": _SERIES, "CL": _SERIES}}, "one underlying"),
    ],
)
def test_no_series_of_a_history_is_dropped_for_its_name(history, words):
    with pytest.raises(InvalidRequestError, match=words):
        asian_pricer.price_book({"trades": [{"option": FUTURE}], "market": _TODAY, "history": history})


@pytest.mark.parametrize(("futures", "of_futures"), [([], {}), (["B,Future,WTI,Jul-27,60,-100,"], {"2027-07": 100})])
def test_a_rows_own_forward_for_july_is_not_the_july_future(tmp_path, futures, of_futures):
    rows, header = ["A,Swap,WTI,Jul-27,66,100,67", *futures], HEADER.replace("Trade Date", "Forward")
    reply = asian_pricer.price_book(files(tmp_path, 12, 66, rows, header), rate=0, greeks=["delta"])
    assert {trade.contract: trade.size for trade in reply.hedge} == {"2027-07 (own forward)": -100} | of_futures


def test_the_days_that_pass_in_a_scenario_fix_at_its_shifted_price():
    option = {"type": "swap", "strike": 0, "period": "2027-06", "fixings": {"calendar": "weekdays"}}
    today = {"spot": 100, "rate": 0, "valuation_date": "2027-05-28"}
    vary = {"price_shift": [0.1], "valuation_date": ["2027-06-16"]}
    assert asian_pricer.scenarios(option, today, vary=vary).prices == [[pytest.approx(110)]]


def test_an_average_whose_only_open_fixing_is_todays_has_no_volatility_to_convert():
    quote = AverageVolatility(quote=0.3, years=0.0, unit_variances=(0.0,), normal=False)
    assert quote.daily(np.array([0.3, 0.4])).tolist() == [0.3, 0.4]
