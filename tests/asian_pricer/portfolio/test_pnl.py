"""P&L since a trade was done, and the daily explain with new, amended and closed trades."""

import pytest

import asian_pricer
from tests.support.markets import JUNE, book, month, named_market, on_names

STEPS = ("time", "prices", "volatilities", "rates", "other", "new_trades", "amended")
HEADER = "id,book,underlying,period,type,strike,lots,premium\n"


def test_pnl_is_the_value_and_what_was_paid_less_the_premium():
    market = named_market()
    may = [f"2027-05-{day:02}" for week in (3, 10, 17, 24) for day in range(week, week + 5)]
    market["underlyings"]["WTI"]["past_fixings"]["prices"] |= dict.fromkeys(may, 70)
    result = on_names(market, period="2027-05/2027-07", lots=2, premium=1.5)
    assert result.pnl == pytest.approx(result.value + 2000 * (70 - 67) - 1.5 * 6000)
    assert on_names(period="2027-05/2027-07", lots=2, premium=1.5).pnl is None


def test_the_total_pnl_is_left_out_unless_every_trade_has_one():
    options = [month(type="swap", lots=1), month(lots=-2, premium=4)]
    totals = book(options, market=named_market())["totals"]
    assert totals["pnl"] == pytest.approx(totals["value"] + 8000)
    totals = book([*options, month()], market=named_market())["totals"]
    assert "pnl" not in totals
    assert "premium" in totals["note"]


def test_a_trade_dated_today_was_not_held_yesterday():
    earlier = named_market(valuation_date="2027-06-14")
    del earlier["underlyings"]["WTI"]["past_fixings"]["prices"][JUNE[-1]]
    reply = book([month(lots=10, premium=2, trade_date="2027-06-15")], market=named_market(), previous_market=earlier)
    explain = reply["explain"]
    assert explain["previous"] == 0
    assert explain["premiums"] == 20_000
    assert explain["pnl"] == explain["new_trades"] == pytest.approx(reply["totals"]["value"] - 20_000)


def test_two_blotters_tell_new_amended_and_closed_trades(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    def curve(name, day, level):
        rows = "".join(f"{day},WTI,2027-{number},{level},0.3\n" for number in (10, 11))
        return write(name, "date,underlying,month,price,volatility\n" + rows)

    def value(rows, market):
        return asian_pricer.price_book(write("alone.csv", HEADER + rows), market, rate=0.04).totals.value

    held, closed, new = "1,A,WTI,Sep-27,call,70,5,3\n", "2,C,WTI,Sep-27,put,60,4,1\n", "4,B,WTI,Sep-27,put,64,7,2\n"
    before, after = "3,B,WTI,Sep-27,call,72,2,3\n", "3,B,WTI,Sep-27,call,72,6,3\n"
    then, now = curve("then.csv", "2027-06-14", 66), curve("now.csv", "2027-06-15", 68)
    previous = [write("earlier.csv", HEADER + held + closed + before), then]
    trades = write("today.csv", HEADER + held + after + new)
    result = asian_pricer.price_book(trades, now, previous=previous, rate=0.04, group_by="book")

    explain = result.explain
    assert explain.previous == pytest.approx(value(held + closed + before, then))
    assert explain.closed == pytest.approx(-value(closed, then))
    assert explain.new_trades == pytest.approx(value(new, now) - 14_000)
    assert explain.amended == pytest.approx(value(after, now) - value(before, now) - 12_000)
    assert explain.pnl == pytest.approx(sum(getattr(explain, step) for step in STEPS))
    parts = explain.previous + explain.paid + explain.pnl + explain.premiums + explain.closed
    assert parts == pytest.approx(result.totals.value)
    for rows in (result.results, result.groups):
        assert sum(row.explain.pnl for row in rows) == pytest.approx(explain.pnl)
    assert sum(group.explain.closed for group in result.groups) == pytest.approx(explain.closed)


PAID = {"expiry": "2027-06-04", "fixings": {"at": JUNE[:4]}, "strike": 100, "quantity": 10, "premium": 1}


@pytest.mark.parametrize(
    ("terms", "payoff"),
    [
        ({}, 4),
        ({"payoff": "digital"}, 1),
        ({"average": "maximum"}, 10),
        ({"payoff": "average_strike", "strike": None}, 2),
        ({"payoff": "vanilla", "exercise": "american"}, 6),
        ({"barrier": {"kind": "up_and_out", "level": 108}}, 0),
        ({"barrier": {"kind": "up_and_in", "level": 108}}, 4),
        ({"settlement": "base"}, 1 / 100 - 1 / 104),
    ],
)
def test_any_payoff_that_has_been_paid_counts_in_pnl(terms, payoff):
    history = {"prices": dict(zip(JUNE, [98, 102, 110, 106], strict=False))}
    market = {"valuation_date": "2027-06-15", "spot": 90, "rate": 0.04, "volatility": 0.3, "past_fixings": history}
    result = asian_pricer.price({"type": "call"} | PAID | terms, market)
    assert result.pnl == pytest.approx(10 * (payoff - 1))


def test_one_average_so_far_is_not_taken_for_a_strips_paid_months():
    market = named_market()
    market["underlyings"]["WTI"]["past_fixings"] = {"average": 66}
    assert on_names(market, type="swap", period="2027-05/2027-07").pnl is None
    reply = book([month(type="swap", period=period) for period in ("2027-05", "2027-06")], market=market)
    assert "may be wrong" in reply["warnings"][0]


def test_a_payment_whose_fixings_are_missing_is_taken_at_the_earlier_forward_with_a_warning():
    earlier, today = named_market(rate=0), named_market(rate=0, valuation_date="2027-07-01")
    reply = book([month(type="swap", period="2027-06", lots=1)], market=today, previous_market=earlier)
    assert reply["explain"]["paid"] == pytest.approx(-reply["explain"]["previous"])
    assert reply["explain"]["pnl"] == pytest.approx(0, abs=1e-9)
    assert "does not show" in reply["warnings"][0]
