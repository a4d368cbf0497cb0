"""Dates, calendars, history and refusals."""

import math
from datetime import date, timedelta

import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

import asian_pricer
from asian_pricer.analysis.understood_schedule import understood_schedule
from asian_pricer.resolve.clock import year_fraction
from asian_pricer.schema.request import Trade
from tests.support.trades import (
    AVERAGE_STRIKE,
    CONTINUOUS,
    FUTURES,
    HESTON,
    MARKET,
    OPTION,
    SEASONED,
    TWO_ASSETS,
    VANILLA,
    analyse,
    price,
    rejection,
    reply,
    simulation,
    trade,
)

JUNE = {
    "strike": 67,
    "expiry": "2025-06-30",
    "payment_lag": 2,
    "fixings": {"calendar": "NYSE", "start": "2025-06-01", "end": "2025-06-30"},
    "spot": 70,
    "dividend_yield": 0.05,
    "valuation_date": "2025-03-14",
}
JUNE_DAYS = [date(2025, 6, day) for day in range(2, 31) if date(2025, 6, day).weekday() < 5 and day != 19]
DAY_COUNTS = {
    "act/365": ql.Actual365Fixed(),
    "act/360": ql.Actual360(),
    "act/act": ql.ActualActual(ql.ActualActual.ISDA),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
}


def schedule(**changes):
    return analyse(understood_schedule, Trade, **trade(**changes))


@given(
    st.dates(date(2020, 1, 1), date(2030, 1, 1)), st.integers(0, 3000), st.sampled_from(list(DAY_COUNTS)), st.booleans()
)
def test_day_counts_against_quantlib(start, days, name, month_ends):
    end = start + timedelta(days)
    if month_ends:
        start, end = (day.replace(day=1) - timedelta(1) for day in (start, end))
    assert year_fraction(start, end, name) == pytest.approx(
        DAY_COUNTS[name].yearFraction(ql.Date.from_date(start), ql.Date.from_date(end))
    )


def test_an_exchange_calendar_against_quantlib():
    year = {"calendar": "nyse", "start": "2026-01-01", "end": "2026-12-31"}
    days = [fixing.date for fixing in schedule(**JUNE | {"fixings": year, "expiry": "2026-12-31"}).fixings]
    assert days == [
        day.to_date()
        for day in ql.UnitedStates(ql.UnitedStates.NYSE).businessDayList(ql.Date(1, 1, 2026), ql.Date(31, 12, 2026))
    ]


@pytest.mark.parametrize(
    ("fixings", "days"),
    [
        ({"frequency": "weekly", "holidays": ["2025-06-13"]}, [6, 12, 20, 27, 30]),
        ({"frequency": "Monthly"}, [30]),
        ({"calendar": "weekdays", "start": "2025-06-18", "end": "2025-06-23"}, [18, 19, 20, 23]),
    ],
)
def test_frequencies_and_extra_holidays(fixings, days):
    assert [fixing.date.day for fixing in schedule(**JUNE | {"fixings": JUNE["fixings"] | fixings}).fixings] == days


def test_a_payment_lag_skips_holidays():
    assert schedule(**JUNE | {"payment_lag": 4}).payment * 365 == pytest.approx(
        (date(2025, 7, 7) - date(2025, 3, 14)).days
    )


def test_a_year_that_the_calendar_does_not_cover_gives_a_warning():
    far = {"expiry": "2110-06-30", "fixings": {"calendar": "NYSE", "start": "2110-06-01"}}
    assert "does not cover 2110" in reply(**JUNE | far).warnings[0]


@pytest.mark.parametrize("with_today", [False, True])
def test_one_trade_on_each_day_of_its_life(with_today):
    """Each day is priced again as the plain option that is left: open fixings in years, and a lowered strike."""
    history = {day.isoformat(): 64 + 0.4 * number for number, day in enumerate(JUNE_DAYS)}
    for today in (date(2025, 5, 28) + timedelta(days) for days in range(38)):
        known = {
            day: level for day, level in history.items() if with_today or day != today.isoformat()
        }  # later days are ignored
        result = reply(None, "all", **JUNE | {"valuation_date": today.isoformat(), "past_fixings": {"prices": known}})
        fixed = [known.get(day.isoformat(), 70) for day in JUNE_DAYS if day <= today]
        times, payment = (
            [(day - today).days / 365 for day in JUNE_DAYS if day > today],
            (date(2025, 7, 2) - today).days / 365,
        )
        if times:
            left = {
                "strike": (20 * 67 - sum(fixed)) / len(times),
                "expiry": times[-1],
                "payment": payment,
                "fixings": {"at": times},
            }
            expected = len(times) / 20 * price(**left, spot=70, dividend_yield=0.05)
        else:
            expected = (sum(fixed) / 20 - 67) * math.exp(-0.05 * payment) * (payment >= 0)
        assert result.price == pytest.approx(expected, abs=1e-8), today
        assert result.fixings.past == len(fixed) - (today in JUNE_DAYS and not with_today)
        assert bool(result.warnings) == (payment < 0)


def test_a_missing_fixing_is_rejected_by_its_date():
    history = {day.isoformat(): 65 for day in JUNE_DAYS if day.day != 10}
    error = rejection(**JUNE | {"valuation_date": "2025-06-16", "past_fixings": {"prices": history}})
    assert error.field == "market.past_fixings.prices"
    assert "2025-06-10;" in error.message


@pytest.mark.parametrize(("roll", "last_day_of_first"), [("after_expiry", 20), ("on_expiry", 18)])
def test_both_roll_rules(roll, last_day_of_first):
    futures = [
        {"expiry": "2025-07-22", "price": 67.1, "volatility": 0.33},
        {"expiry": "2025-06-20", "price": 68.4, "volatility": 0.36},
    ]
    fixings = schedule(
        **JUNE | {"spot": None, "volatility": None, "dividend_yield": None}, futures=futures, roll=roll
    ).fixings
    assert [(fixing.future, fixing.forward) for fixing in fixings] == [
        (1, 68.4) if day.day <= last_day_of_first else (0, 67.1) for day in JUNE_DAYS
    ]


def test_one_future_is_a_spot_with_no_carry_and_others_have_no_greeks():
    futures = [{"expiry": -0.1, "price": 50, "volatility": 1}, {"expiry": 1.2, "price": 100, "volatility": 0.3}]
    result, expected = (
        reply(None, ["delta"], **FUTURES | {"futures": futures}),
        reply(None, ["delta"], dividend_yield=0.05),
    )
    assert result.method.name == expected.method.name
    assert result.std_error is None
    assert [result.price, *result.greeks["delta"]] == pytest.approx([expected.price, 0, expected.greeks["delta"]])


def test_thirty_360_keeps_the_order_of_days_with_the_same_time():
    changes = {
        "day_count": "30/360",
        "valuation_date": "2025-07-31",
        "expiry": "2025-08-31",
        "fixings": {"at": ["2025-07-30", "2025-07-31", "2025-08-31"]},
    }
    assert "2025-07-30" in rejection(**changes).message
    assert reply(**changes, past_fixings={"prices": [99]}).fixings.past == 1


def test_curves_are_linear_in_accrual_and_flat_outside():
    curves = {"rate": {"at": [1, 2], "values": [0.02, 0.04]}, "volatility": {"at": [1, 2], "values": [0.2, 0.3]}}
    for expiry, rate, volatility in [(0.5, 0.02, 0.2), (1.5, 0.05 / 1.5, math.sqrt(0.11 / 1.5)), (3, 0.04, 0.3)]:
        assert price(payoff="vanilla", expiry=expiry, **curves) == pytest.approx(
            price(payoff="vanilla", expiry=expiry, rate=rate, volatility=volatility)
        )


def test_a_past_average_is_of_the_options_own_kind_and_weights():
    weighted = SEASONED | {"fixings": SEASONED["fixings"] | {"weights": [1, 3, 2, 2, 2]}}
    for average, value in (("arithmetic", (96 + 3 * 103) / 4), ("geometric", (96 * 103**3) ** 0.25)):
        assert price(**weighted | {"past_fixings": {"average": value}}, average=average) == pytest.approx(
            price(**weighted, average=average)
        )


def test_the_library_takes_models_or_dicts_and_names_in_any_case():
    models = asian_pricer.price(
        asian_pricer.Option(**OPTION | {"type": "CALL", "quantity": -3}),
        asian_pricer.Market(**MARKET),
        {"name": "Levy"},
        ("Delta",),
    )
    assert models.value == -3 * price("levy")
    assert list(models.greeks) == ["delta"]
    assert all(callable(getattr(asian_pricer, name)) for name in asian_pricer.__all__)
    assert len(asian_pricer.__all__) == 17  # each name is a promise


@pytest.mark.parametrize(
    ("changes", "field", "says"),
    [
        ({"volatility": 30}, "market.volatility", "0.30"),
        ({"volatility": -0.1}, "market.volatility", "0 or more"),
        ({"volatility": None}, "market.volatility", "required"),
        ({"volatility": {"at": [0.5, 1], "values": [0.4, 0.2]}}, "market.volatility", "0.282843"),
        ({"volatility": {"at": [0.5], "values": ["x"]}}, "market.volatility.values.0", "number"),
        ({"rate": 5}, "market.rate", "0.05"),
        ({"rate": {"at": [1, 1], "values": [0, 0]}}, "market.rate.at", "increasing"),
        ({"spot": -1}, "market.spot", "bachelier"),
        ({"spot": True}, "market.spot", "number"),
        ({"spot": "100"}, "market.spot", "without quotes"),
        ({"spot": [100]}, "market.spot", "not a list"),
        ({"rate": [0.04, 0.05]}, "market.rate", "or a curve"),
        ({"volatility": [{"at": 1, "strikes": [100], "values": [0.3]}]}, "market.volatility", "or smiles"),
        ({"spot": math.nan}, "market.spot", "finite"),
        ({"expiry": 365}, "option.expiry", "years"),
        ({"expiry": "2027-02-30"}, "option.expiry", "calendar"),
        ({"expiry": "2027-06-30"}, "market.valuation_date", "add"),
        ({"divident_yield": 0.1}, "market.divident_yield", "dividend_yield?"),
        ({"strike": None}, "option.strike", "required"),
        ({"payoff": "average_strike"}, "option.strike", "remove"),
        ({"fixings": None}, "option.fixings", "count"),
        ({"fixings": {"count": 10**9}}, "option.fixings.count", "20,000"),
        ({"fixings": {"count": 12, "at": [1]}}, "option.fixings", "exactly one"),
        ({"fixings": {"at": [1], "start": 0}}, "option.fixings.start", "remove"),
        ({"fixings": {"at": [0.5, 0.5]}}, "option.fixings.at.1", "increasing"),
        ({"fixings": {"at": [0.5, 1.5]}}, "option.fixings.at", "after the expiry"),
        ({"fixings": {"count": 2, "weights": [1]}}, "option.fixings.weights", "one each"),
        ({"fixings": {"count": 2, "weights": [0, 0]}}, "option.fixings.weights", "positive"),
        (JUNE | {"fixings": {"calendar": "NYSEE"}}, "option.fixings.calendar", "NYSE?"),
        ({"payment": 0.5}, "option.payment", "later"),
        ({"payment_lag": 2}, "option.payment_lag", "date"),
        ({"payment": 1.1, "exercise": "american"}, "option.payment", "at once"),
        ({"past_fixings": {"average": 95}}, "market.past_fixings.average", "no fixing"),
        (SEASONED | {"past_fixings": {"prices": [1, 2, 3]}}, "market.past_fixings.prices", "only 2"),
        ({"fixings": CONTINUOUS | {"start": -1}}, "market.past_fixings", "average"),
        (
            AVERAGE_STRIKE
            | {"expiry": -0.1, "payment": 0.1, "fixings": {"at": [-0.2]}, "past_fixings": {"prices": [9]}},
            "market.past_fixings",
            "at expiry",
        ),
        ({"model": HESTON}, "market.volatility", "remove"),
        ({"model": HESTON | {"rho": 2}, "volatility": None}, "market.model.rho", "1"),
        ({"model": {"name": "sabr"}}, "market.model", "heston"),
        ({"roll": "on_expiry"}, "option.roll", "futures"),
        (TWO_ASSETS, "option.basket", "2"),
        (TWO_ASSETS | {"basket": [1, 1], "spot": 1}, "market.spot", "remove"),
        (TWO_ASSETS | {"basket": [1, 1], "correlation": [[1, 0.5], [0.4, 1]]}, "market.correlation", "symmetric"),
        (FUTURES | {"expiry": 2}, "market.futures", "later"),
    ],
)
def test_bad_input_names_the_field_and_the_fix(changes, field, says):
    error = rejection(**changes)
    assert error.field == field, error
    assert says in error.message, error


def test_a_method_that_cannot_price_names_those_that_can():
    assert "pde, monte_carlo, crr" in rejection("levy", exercise="american").message


def test_limits_are_settings(limit):
    limit("max_fixings", 10)
    assert rejection().field == "option.fixings.count"


@pytest.mark.parametrize(
    ("method", "changes", "field"),
    [
        (None, VANILLA | {"average": "geometric"}, "option.average"),
        (None, {"payoff": "vanilla"}, "option.fixings"),
        (None, VANILLA | {"past_fixings": {"average": 90}}, "past_fixings"),
        (None, {"day_count": "act/360"}, "market.day_count"),
        (simulation(64, steps=50), {}, "method.steps"),
        (simulation(64, variance_reduction=["conditional", "importance_sampling"]), {}, "importance_sampling"),
    ],
)
def test_a_field_that_changes_nothing_gets_a_warning(method, changes, field):
    assert [warning.split(" changes nothing")[0] for warning in reply(method, **changes).warnings] == [field]


def test_a_relative_option_says_when_its_initial_prices_are_set():
    relative = {"payoff": "relative", "strike": 1}
    assert "today's price" in reply(**relative, fixings={"at": [0.75, 1]}).warnings[0]
    assert "at fixings.start, 0.5" in reply(**relative, fixings={"count": 2, "start": 0.5}).warnings[0]
    assert not reply(**relative).warnings
