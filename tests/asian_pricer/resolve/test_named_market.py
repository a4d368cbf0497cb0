"""Named underlyings are held to the same trades written out in dates and lists."""

from datetime import date

import pytest

import asian_pricer
from asian_pricer.analysis.implied import ImpliedRequest, implied_volatility
from asian_pricer.analysis.scenarios import ScenarioRequest, scenarios
from asian_pricer.analysis.trade_bounds import BoundsRequest, find_bounds
from asian_pricer.analysis.understood_schedule import understood_schedule
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.periods import Month
from asian_pricer.schema.request import Trade
from tests.support import desks
from tests.support.markets import CRACK, book, flat, month, named_market, on_names
from tests.support.trades import analyse, assert_within_error, simulation, trade

# Last trading days as CME Group and ICE list them; most were moved by a holiday.
EXPIRIES = [
    ("B", "2024-05", "2024-03-28"),
    ("B", "2026-10", "2026-08-28"),
    ("CL", "2026-01", "2025-12-19"),
    ("CL", "2026-06", "2026-05-19"),
    ("G", "2020-04", "2020-04-08"),
    ("HO", "2021-06", "2021-05-28"),
    ("HO", "2024-04", "2024-03-28"),
    ("NG", "2025-12", "2025-11-25"),
    ("NG", "2026-12", "2026-11-25"),
    ("RB", "2021-06", "2021-05-28"),
    ("RB", "2024-04", "2024-03-28"),
]


@pytest.mark.parametrize(("symbol", "contract", "last_day"), EXPIRIES)
def test_expiry_rules(symbol, contract, last_day):
    assert product_named(symbol).expiry(Month(*map(int, contract.split("-")))) == date.fromisoformat(last_day)


@pytest.mark.parametrize(
    ("name", "calendar", "roll", "months", "expiries"),
    [
        ("WTI", "NYMEX", "after_expiry", ["2027-07", "2027-08"], ["2027-06-22", "2027-07-20"]),
        ("BRENT", "IFEU", "on_expiry", ["2027-08", "2027-09"], ["2027-06-30", "2027-07-30"]),
    ],
)
def test_a_product_brings_its_calendar_expiries_roll_and_lot(name, calendar, roll, months, expiries):
    market = named_market()
    underlying = market.pop("underlyings")[name]
    del market["correlations"]
    futures = [
        {"expiry": expiry, "price": future["price"], "volatility": future["volatility"]}
        for future, expiry in zip(underlying["futures"], expiries, strict=False)
    ]
    fixings = {"calendar": calendar, "start": "2027-06-01"}
    option = {"type": "call", "strike": 67, "expiry": "2027-06-30", "fixings": fixings, "roll": roll, "payment_lag": 2}
    expected = asian_pricer.price(option, market | underlying | {"futures": futures}, greeks="all")
    result = on_names(underlying=name, period="Jun-27", lots=-3, payment_lag=2, greeks="all")
    assert result.price == pytest.approx(expected.price, rel=1e-12)
    assert result.value == pytest.approx(-3000 * expected.price, rel=1e-12)
    assert result.greeks["delta"] == {name: pytest.approx(dict(zip(months, expected.greeks["delta"], strict=True)))}


@pytest.mark.parametrize("period", ["Sep-27", "sep27", "September 2027", "U27", "CLU27"])
def test_ways_to_write_a_month(period):
    assert on_names(period=period).price == on_names().price


def test_a_strip_is_its_months_and_a_paid_one_leaves_the_mean():
    strip = on_names(period="Q3-27", lots=2, greeks=["theta"])
    months = [on_names(period=f"2027-0{number}", lots=2, greeks=["theta"]) for number in (7, 8, 9)]
    assert strip.value == pytest.approx(sum(month.value for month in months))
    assert strip.greeks["theta"] == pytest.approx(sum(month.greeks["theta"] for month in months) / 3)
    assert [leg.period for leg in strip.legs] == ["2027-07", "2027-08", "2027-09"]
    assert on_names(period="2027-Q2").price == pytest.approx(on_names(period="2027-06").price)


def test_gearing_and_spread_move_the_strike():
    assert on_names(gearing=2, spread=3, strike=137).price == pytest.approx(2 * on_names().price, abs=1e-6)


@pytest.mark.parametrize("changes", [CRACK, {"underlying": {"WTI": 1, "BRENT": -1}, "strike": -4, "type": "put"}])
@pytest.mark.parametrize("period", ["2027-06", "2027-09"])
def test_a_spread_against_simulation_and_parity(changes, period):
    """In both months NYMEX has a holiday on which ICE settles."""
    changes = changes | {"period": period}
    result = on_names(**changes)
    assert result.method.name == "lognormal_sum"
    assert_within_error(on_names(method=simulation(), **changes), result.price)
    call, put = (on_names(**changes | {"type": kind}).price for kind in ("call", "put"))
    legs = (
        weight * on_names(underlying=name, strike=0, period=period).price
        for name, weight in changes["underlying"].items()
    )
    discount = analyse(understood_schedule, Trade, option=month(**changes), market=named_market()).discount
    assert call - put == pytest.approx(sum(legs) - discount * changes["strike"], abs=1e-5)


def test_an_american_spread_is_worth_its_european():
    assert on_names(method=simulation(), exercise="american", **CRACK).price > on_names(**CRACK).price


def without(name, contract):
    market = named_market()
    futures = market["underlyings"][name]["futures"]
    futures[:] = [future for future in futures if future["month"] != contract]
    return market


@pytest.mark.parametrize(
    ("market", "changes", "field", "says"),
    [
        (without("WTI", "2027-10"), {}, "market.underlyings.WTI.futures", "2027-10"),
        (None, {"period": "2028-06"}, "market.underlyings.WTI.futures", "2028-07"),
        (None, {"underlying": "WTO"}, "option.underlying", "WTI"),
        (None, {"underlying": {"BRENT": 1, "ULSD": -42}}, "market.correlations", "ULSD"),
        (None, {"underlying": "EURUSD"}, "option.fixings", "calendar"),
        (None, {"lots": 2, "quantity": 5}, "option.lots", "not both"),
        (None, {"period": "Summer"}, "option.period", "2027-06"),
    ],
)
def test_rejections(market, changes, field, says):
    with pytest.raises(asian_pricer.InvalidRequestError) as caught:
        on_names(market, **changes)
    assert caught.value.errors[0].field == field, caught.value
    assert says in caught.value.errors[0].message, caught.value


@pytest.mark.parametrize("fault", [{"price": -1}, {"price": "high"}, {"volatility": 35}])
def test_a_fault_in_one_underlying_fails_only_its_trades(fault):
    market = named_market()
    market["underlyings"]["BRENT"]["futures"][0] |= fault
    wti, brent = book([month(), month(underlying="BRENT", period="2027-06")], market=market)["results"]
    assert wti["price"] == on_names().price
    assert brent["error"]["errors"][0]["field"].startswith("market.underlyings.BRENT.futures.0.")


def test_totals_are_the_slopes_of_the_books_value():
    options = [month(lots=3), month(period="Q3-27", type="put", lots=-2), month(quantity=500, **CRACK)]

    def value(by):
        market = named_market()
        market["underlyings"]["WTI"]["futures"][3]["price"] += by
        return book(options, market=market)["totals"]["value"]

    totals = book(options, market=named_market(), greeks="all")["totals"]
    assert totals["greeks"]["delta"]["WTI"]["2027-10"] == pytest.approx((value(0.05) - value(-0.05)) / 0.1, rel=1e-4)
    assert totals["lots"]["ULSD"]["2027-10"] == pytest.approx(totals["greeks"]["delta"]["ULSD"]["2027-10"] / 42_000)


@pytest.mark.parametrize("write", [desks.months, desks.released_months, desks.own_dates])
def test_a_trade_has_the_same_reply_in_a_book_as_alone(write):
    whole = write(60)
    for booked, result in zip(
        whole["trades"], book(whole["trades"], market=whole["market"], greeks="all")["results"], strict=True
    ):
        alone = asian_pricer.price(booked["option"], whole["market"], greeks="all")
        assert result["value"] == alone.value
        assert result["fixings"]["count"] == alone.fixings.count
        assert flat(result["greeks"]) == pytest.approx(flat(alone.greeks), rel=1e-12)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"fixings": {"count": 5, "include_start": True}, "dividend_yield": 0.07},
        {"fixings": {"count": 4, "start": 0.2}, "payment": 3},
        {"fixings": {"at": [-0.1, 0.2, 0.4]}, "past_fixings": {"prices": [96]}},
        {"payoff": "average_strike", "strike": None, "gearing": 1.1},
        {"average": "geometric"},
        {"payoff": "vanilla", "fixings": None},
    ],
)
def test_rows_that_share_a_contract_keep_their_own_quotes(changes):
    quotes = [("call", 100, 0.1, 0.05, 0.5), ("put", 90, 0.6, -0.01, 2.0), ("put", 130, 0.3, 0, 1)]
    names = "type", "spot", "volatility", "rate", "expiry"
    trades = [trade(**dict(zip(names, row, strict=True)), **changes) for row in quotes]
    for booked, result in zip(trades, book(trades, greeks="all")["results"], strict=True):
        alone = asian_pricer.price(**booked, greeks="all").model_dump(mode="json", exclude_none=True)
        assert result["price"] == pytest.approx(alone["price"], abs=1e-9)
        assert result["greeks"] == pytest.approx(alone["greeks"], rel=1e-6, abs=1e-9)
        assert result.get("fixings") == pytest.approx(alone.get("fixings"))


def test_implied_volatility_on_futures():
    market = named_market()
    for future in market["underlyings"]["WTI"]["futures"]:
        future["volatility"] = 0.41
    quoted = on_names(market).price
    result = analyse(implied_volatility, ImpliedRequest, option=month(), market=named_market(), price=quoted)
    assert result.volatility == pytest.approx(0.41, abs=1e-7)


def test_scenarios_move_a_curve_and_a_correlation():
    vary = {"underlyings.WTI.price_shift": [0.1], "volatility_shift": [0.05], "correlations.ULSD.WTI": [0.5]}
    result = analyse(scenarios, ScenarioRequest, option=month(**CRACK), market=named_market(), vary=vary)
    market = named_market(correlations=[{"between": ["WTI", "ULSD"], "value": 0.5}])
    for name in ("WTI", "ULSD"):
        for future in market["underlyings"][name]["futures"]:
            future["price"] *= 1.1 if name == "WTI" else 1
            future["volatility"] += 0.05
    assert result.prices == [[[pytest.approx(on_names(market, **CRACK).price, abs=1e-9)]]]


def test_bounds_hold_a_strip():
    result = analyse(find_bounds, BoundsRequest, option=month(period="Q4-27"), market=named_market())
    assert result.lower < on_names(period="Q4-27").price < result.upper


@pytest.mark.parametrize("name", ["WTI", "wti", "CL"])
def test_a_grid_of_scenarios_takes_any_name_that_a_trade_takes(name):
    swap = month(type="swap", period="2027-09")
    vary = {f"underlyings.{name}.price_shift": [0, -0.2], f"underlyings.{name}.futures.2027-10.price": [60]}
    (today,), (fallen,) = asian_pricer.scenarios(swap, named_market(rate=0), vary=vary).prices
    assert fallen + 67 == pytest.approx(0.8 * (today + 67))


def test_a_scenario_that_moves_one_underlying_under_two_names_is_rejected():
    with pytest.raises(asian_pricer.InvalidRequestError, match="wti and CL are one underlying"):
        book([month()], market=named_market(), scenarios=[{"name": "both", "price": {"wti": -0.1, "CL": 0.1}}])


@pytest.mark.parametrize(
    "terms",
    [
        {"underlying": "BRENT"},
        {"period": None, "contract": "2027-10"},
        {"period": None, "contract": "2027-10", "type": "future"},
        {"fixings": {"last_days": 3}},
    ],
)
def test_writing_out_the_defaults_changes_no_price(terms):
    option, market = asian_pricer.Option(**month(**terms)), asian_pricer.Market(**named_market())
    written_out = asian_pricer.price(option.model_dump(), market.model_dump())
    assert written_out.price == on_names(**terms).price
    assert written_out.warnings == []
