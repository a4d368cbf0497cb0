"""Settlement calendars, and the history that goes with them."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from asian_pricer.analysis.understood_schedule import understood_schedule
from asian_pricer.schema.request import Trade
from tests.support.trades import analyse, price, rejection, reply, trade

JANUARY = {
    "strike": 74,
    "expiry": "2025-01-31",
    "fixings": {"calendar": "NYMEX", "start": "2025-01-01"},
    "valuation_date": "2025-01-13",
    "spot": 78,
}
# Front-month CL settlements, from ORE's Examples/Products/Input/fixings.csv. NYSE was shut on the 9th.
DAYS, SETTLED = (2, 3, 6, 7, 8, 9, 10), (73.13, 73.96, 73.56, 74.25, 73.32, 73.92, 76.57)
HISTORY = {f"2025-01-{day:02}": level for day, level in zip(DAYS, SETTLED, strict=True)}


def year(calendar, number, **more):
    fixings = {"calendar": calendar, "start": f"{number}-01-01", **more}
    request = trade(expiry=f"{number}-12-31", fixings=fixings, valuation_date=f"{number - 1}-12-31")
    return analyse(understood_schedule, Trade, **request)


def january(past_fixings, **fixings):
    return reply(**JANUARY | {"fixings": JANUARY["fixings"] | fixings, "past_fixings": past_fixings})


@pytest.mark.parametrize("name", ["NYMEX", "comex", "CME", "XCME"])
def test_nymex_has_no_settlement_on_federal_holidays_but_had_one_on_a_day_of_mourning(name):
    days = {fixing.date for fixing in year(name, 2025).fixings}
    assert date(2025, 1, 9) in days
    assert not days & {date(2025, month, day) for month, day in ((1, 20), (2, 17), (5, 26), (6, 19), (9, 1))}
    assert len(days) == 261 - 10  # the weekdays, less ten holidays


@pytest.mark.parametrize(("name", "count"), [("every_day", 366), ("ICE", 262 - 3), ("TARGET", 262 - 6)])
def test_the_other_names(name, count):
    assert len(year(name, 2024).fixings) == count


def test_extra_days_count_for_fixings_and_for_payment():
    given = {"prices": HISTORY}
    assert january(given, calendar="NYSE", extra_days=["2025-01-09"]).price == january(given).price
    later = JANUARY | {"past_fixings": given, "fixings": JANUARY["fixings"] | {"extra_days": ["2025-02-01"]}}
    assert price(**later, payment_lag=1) == price(**later, payment="2025-02-01")
    both = JANUARY["fixings"] | {"extra_days": ["2025-01-09"], "holidays": ["2025-01-09"]}
    assert rejection(**JANUARY | {"fixings": both}).field == "option.fixings.extra_days"


def test_a_price_on_a_day_that_is_no_fixing_gets_a_warning_and_a_blank_does_not():
    assert "2025-01-09" in january({"prices": HISTORY}, calendar="NYSE").warnings[0]
    assert not january({"prices": HISTORY | {"2025-01-09": None, "2024-12-25": 70.0}}, calendar="NYSE").warnings
    assert "2025-01-09" in rejection(**JANUARY, past_fixings={"prices": HISTORY | {"2025-01-09": None}}).message


def test_an_average_that_includes_today():
    whole = HISTORY | {"2025-01-13": 78.82}
    averaged = january({"average": np.mean([*whole.values()]), "includes_today": True})
    assert averaged.price == pytest.approx(january({"prices": whole}).price, abs=1e-12)
    assert averaged.fixings.past == 8
    assert rejection(**JANUARY, past_fixings={"prices": whole, "includes_today": True}).field.endswith("includes_today")


@pytest.mark.parametrize(
    ("name", "number", "words"),
    [("XSHG", 2028, "lacks some"), ("NSE", 2036, "lacks some"), ("XIST", 2040, "only estimates")],
)
def test_a_calendar_warns_where_its_moving_holidays_run_out(name, number, words):
    assert words in year(name, number).warnings[0]
    assert not year(name, 2025).warnings


@pytest.mark.parametrize("name", ["NYMEX", "NYSE", "ICE", "XLON", "TARGET", "XTSE", "JPX"])
def test_a_calendar_of_fixed_rules_does_not_warn(name):
    assert not any(year(name, number).warnings for number in range(2027, 2041))


@pytest.mark.parametrize("name", ["NYCE", "ICEU", "CBOT", "TOCOM", "DME"])
def test_another_exchange_is_never_suggested(name):
    assert "did you mean" not in rejection(**JANUARY | {"fixings": {"calendar": name}}).message


def test_a_misspelt_word_is_suggested():
    assert "did you mean NYMEX" in rejection(**JANUARY | {"fixings": {"calendar": "nymx"}}).message


@pytest.mark.parametrize(
    "index",
    [
        list,
        pd.to_datetime,
        lambda days: pd.PeriodIndex(days, freq="D"),
        lambda days: pd.to_datetime([f"{day} 14:30" for day in days]).tz_localize("America/New_York"),
    ],
)
def test_a_dated_series_keeps_its_dates(index):
    """Newest first, with a gap and a price from before the window: as a list, it would be misread."""
    longer = dict(reversed(({"2024-12-31": 71.72, "2025-01-01": np.nan} | HISTORY).items()))
    series = pd.Series([*longer.values()], index([*longer]))
    assert january({"prices": series}).price == january({"prices": HISTORY}).price


def test_a_series_with_no_dates_is_a_list_and_one_with_a_day_twice_is_rejected():
    assert january({"prices": pd.Series(SETTLED)}).price == january({"prices": HISTORY}).price
    twice = pd.Series([1.0, 2.0], pd.to_datetime(["2025-01-02 09:00", "2025-01-02 14:30"]))
    assert "more than one price" in rejection(**JANUARY, past_fixings={"prices": twice}).message


@pytest.mark.parametrize("stamp", [pd.Timestamp, np.datetime64])
def test_a_timestamp_is_a_date_only_at_midnight(stamp):
    given = JANUARY | {"past_fixings": {"prices": HISTORY}}
    assert price(**given | {"expiry": stamp("2025-01-31T00:00")}) == price(**given)
    assert "time of day" in rejection(**given | {"expiry": stamp("2025-01-31T16:00")}).message
