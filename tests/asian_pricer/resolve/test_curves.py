"""Curves of monthly averages and of forwards by date, against sums that are worked out here."""

import math
from datetime import date, timedelta

import numpy as np
import pytest

import asian_pricer
from asian_pricer import InvalidRequestError
from tests.support.markets import JUNE, named_market, on_names

TODAY = date(2027, 6, 15)


def weekdays(month):
    days = (date(2027, month, 1) + timedelta(later) for later in range(31))
    return [day for day in days if day.month == month and day.weekday() < 5]


def price(underlying, greeks=(), **terms):
    market = {"valuation_date": str(TODAY), "rate": 0, "underlyings": {"X": {"calendar": "weekdays"} | underlying}}
    return asian_pricer.price({"type": "swap", "strike": 0, "underlying": "X"} | terms, market, greeks=greeks)


def jet(**fields):
    swaps = [{"month": "2027-06", "price": 90, "volatility": 0.3}, {"month": "2027-09", "price": 88, "volatility": 0.3}]
    return {"swaps": swaps, "past_fixings": {"prices": dict.fromkeys(JUNE, 79)}} | fields


@pytest.mark.parametrize(("quoted", "average", "delta"), [("whole", 90, 1), ("balance", 85, 12 / 22)])
def test_the_current_months_quote_is_read_as_it_is_said_to_be(quoted, average, delta):
    result = price(jet(current_month=quoted), ["delta"], period="2027-06")
    assert result.price == pytest.approx(average)
    assert result.greeks["delta"]["X"]["2027-06"] == pytest.approx(delta)


def test_a_month_with_fixings_must_say_what_its_quote_covers():
    with pytest.raises(InvalidRequestError, match="current_month"):
        price(jet(), period="2027-06")


def test_a_month_of_swaps_is_an_average_of_one_forward():
    option = {"type": "call", "strike": 91, "expiry": "2027-09-30", "fixings": {"at": [*map(str, weekdays(9))]}}
    plain = asian_pricer.price(option, {"valuation_date": str(TODAY), "rate": 0, "forward": 88, "volatility": 0.3})
    assert price(jet(), type="call", strike=91, period="2027-09").price == pytest.approx(plain.price)


def test_the_volatility_of_an_average_is_converted_by_its_second_moment():
    times = np.array([(day - TODAY).days / 365 for day in weekdays(9)])
    daily = jet()
    second_moment = np.exp(0.3**2 * np.minimum.outer(times, times)).mean()
    of_average = jet(volatility_of="average")
    of_average["swaps"][1]["volatility"] = math.sqrt(math.log(second_moment) / times[-1])
    terms = {"type": "put", "strike": 85, "period": "2027-09"}
    assert price(of_average, **terms).price == pytest.approx(price(daily, **terms).price)


@pytest.mark.parametrize("lag", [0, 2])
def test_each_fixing_reads_the_forward_for_its_delivery(lag):
    def delivery(day):
        return np.busday_offset(day, lag).item().toordinal()

    points = {date(2027, 9, 15): 9100, date(2027, 12, 15): 9050}
    copper = {"spot": 9000, "spot_lag": lag, "forwards": {"at": [*map(str, points)], "values": [*points.values()]}}
    knots = [delivery(TODAY), *map(date.toordinal, points)]
    average = np.interp([*map(delivery, weekdays(9))], knots, [9000, *points.values()]).mean()
    result = price(copper, ["delta"], period="2027-09")
    assert result.price == pytest.approx(average)
    assert result.greeks["delta"]["X"] == pytest.approx(average / 9000)
    with pytest.raises(InvalidRequestError, match="forwards"):
        price(copper, period="2027-12")


def test_a_missing_volatility_lies_between_its_neighbours_and_the_reply_says_so():
    market, terms = named_market(), {"period": None, "contract": "2027-10"}
    futures = market["underlyings"]["WTI"]["futures"]
    futures[2]["volatility"] = futures[3]["volatility"] = futures[4]["volatility"] = 0.3
    expected = on_names(market, **terms).price
    del futures[3]["volatility"]
    result = on_names(market, **terms)
    assert result.price == pytest.approx(expected)
    assert "2027-10" in " ".join(result.warnings)


@pytest.mark.parametrize(("quoted", "average"), [("whole", 90), ("balance", 85)])
def test_a_future_on_a_monthly_average_settles_on_that_average(quoted, average):
    future = price(jet(current_month=quoted), type="future", contract="2027-06", strike=80)
    assert future.price == pytest.approx(average - 80)


@pytest.mark.parametrize("expiry", [None, "2027-06-22"])
def test_options_on_a_monthly_average_contract_keep_parity_with_its_future(expiry):
    terms = {"contract": "2027-06", "strike": 91, "expiry": expiry}
    call, put = (price(jet(current_month="whole"), type=kind, **terms).price for kind in ("call", "put"))
    assert call - put == pytest.approx(90 - 91, abs=1e-6)


def test_an_option_that_expires_with_a_monthly_average_contract_is_an_average_price_option():
    listed = price(jet(), type="call", strike=91, contract="2027-09", exercise="american")
    assert listed.price == price(jet(), type="call", strike=91, period="2027-09").price
    assert "priced as a European" in listed.warnings[0]


def test_the_last_days_of_a_month_that_ends_on_a_weekend_are_open_days():
    july = {"swaps": [{"month": "2027-07", "price": 100}]}
    schedule = price(july, period="2027-07", fixings={"last_days": 7}).fixings
    assert [schedule.first, schedule.last] == [weekdays(7)[-7], weekdays(7)[-1]]


def test_an_expired_contracts_quote_is_its_final_settlement_price():
    market = named_market()
    market["underlyings"]["BRENT"]["futures"].insert(0, {"month": "2027-07", "price": 75})
    future = {"type": "future", "underlying": "BRENT", "contract": "2027-07", "strike": 70, "lots": 2}
    result = asian_pricer.price(future, market)
    assert result.value == 0
    assert result.pnl == pytest.approx(2000 * (75 - 70))


def test_a_swap_between_two_dated_forwards_only_earns_interest_as_time_passes():
    copper = {"spot": 9500, "calendar": "LME", "forwards": {"at": ["2027-08-12", "2027-12-15"], "values": [9700, 9900]}}
    market = {"valuation_date": "2027-05-12", "rate": 0.04, "underlyings": {"CU": copper}}
    swap = asian_pricer.price({"type": "swap", "strike": 9800, "period": "2027-10"}, market, greeks=["theta"])
    assert swap.greeks["theta"] == pytest.approx(0.04 * swap.price, abs=1e-3)


def test_theta_holds_the_volatility_that_is_quoted_for_an_average():
    """With that quote the price is nearly Black's to the last fixing, whose theta at the money is -price / 2T."""
    call = price(jet(volatility_of="average"), ["theta"], type="call", strike=88, period="2027-09")
    years = (date(2027, 9, 30) - TODAY).days / 365
    assert call.greeks["theta"] == pytest.approx(-call.price / (2 * years), rel=0.01)
