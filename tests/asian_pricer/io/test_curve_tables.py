"""Curves as vendors and exchanges publish them, each held to the same market written as a request."""

import pytest

import asian_pricer
from asian_pricer import InvalidRequestError

TODAY = {"valuation_date": "2027-06-15", "rate": 0.04}
TRADE = "Underlying,Period,Type,Strike,Volume\n{},Sep-27,Put,{},1\n"
WTI = TRADE.format("WTI", 60)
FUTURES = [{"month": "2027-10", "price": 66, "volatility": 0.35}, {"month": "2027-11", "price": 65, "volatility": 0.3}]
CURVE = "Underlying,Month,Settle,Vol\nWTI,Oct-27,66,0.35\nWTI,Nov-27,65,0.3\n"
VOLATILITIES = {"vols.csv": "Month,WTI,Henry Hub\nOct-27,35,60\nNov-27,30,61"}


def value_of(underlying, name="WTI", strike=60, **market):
    option = {"type": "put", "strike": strike, "period": "2027-09", "underlying": name}
    return pytest.approx(
        asian_pricer.price(option, TODAY | {"underlyings": {name: underlying}} | market).price, rel=1e-10
    )


@pytest.mark.parametrize(
    "tables",
    [
        {"a.csv": "Ticker,PX_SETTLE,Vol\nCLV7 Comdty,66,0.35\nCLX7 Comdty,65,0.3\nCOZ7 Comdty,70,0.3"},
        {"a.csv": "Symbol,Last,Vol,Open,High,Volume\nCLV27.NYM,66,0.35,1,1,1\nCLX27.NYM,65,0.3,1,1,1"},
        {"a.csv": "Product,Month,Year,Settle,Vol\nNYMEX WTI,OCT,2027,66,0.35\nNYMEX WTI,11,27,65,0.3"},
        {"a.csv": "Underlying,Month,Bid,Ask\nWTI,JLY 27,1,\nWTI,Oct-27,65.9,66.1\nWTI,Nov-27,64,66"} | VOLATILITIES,
        {"a.csv": "Month,NYMEX WTI,ICE Brent\nOct-27,66,70\nNov-27,65,"} | VOLATILITIES,
        {"b.csv": ",WTI,Brent\nOct-27,0.35,0.3\nNov-27,0.3,0.3", "a.csv": ",WTI,Brent\nOct-27,66,70\nNov-27,65,69"},
        {"a.csv": "Month,WTI Settle,WTI Vol,Brent Settle\nOct-27,66,0.35,70\nNov-27,65,0.3,69"},
        {"a.csv": "Underlying,Oct-27,Nov-27\nWTI,66,65\nBrent,70,69"} | VOLATILITIES,
        {"a.csv": "Date,CLV27,CLX27\n2027-06-14,1,1\n2027-06-15,66,65"} | VOLATILITIES,
        {
            "a.csv": CURVE
            + "WTI,Dec-27,#N/A,0.3\nWTI,Jan-28,-5,0.3\nWTI,Feb-28,64,wide\n"
            + "ZC,Dec-27,x,y\nWTI,Mar-28,1,.3\nWTI,Mar-28,2,.3"
        },
    ],
    ids=lambda tables: tables["a.csv"][:30],
)
def test_a_curve_in_any_layout(priced, tables):
    result = priced(WTI, tables, **TODAY)
    assert result.totals.value == value_of({"futures": FUTURES})
    assert result.warnings == []


@pytest.mark.parametrize(
    ("rows", "says"),
    [
        ("WTI,Dec-27,#DIV/0!,0.3", 'row 4, Settle: "#DIV/0!" is not a number'),
        ("WTI,Dec-27,-5,0.3", "row 4, Settle: black_scholes needs a price above zero"),
        ("WTI,Dec-27,64,0.3\nWTI,Dec-27,63,0.3", "row 5, Settle: this already has another price in a.csv, row 4"),
        ("WTI,Dec-27,64,0,3", "more cells than the header"),
        ("WTI,Dez-27,64,0.3", "2027-12, which is missing"),
    ],
)
def test_a_bad_contract_fails_only_the_trades_that_read_it(priced, rows, says):
    good, bad = priced(WTI + "WTI,Oct-27,Put,60,1", {"a.csv": CURVE + rows}, {"b.csv": CURVE + rows}, **TODAY).results
    assert good.value == value_of({"futures": FUTURES})
    assert good.explain.other == pytest.approx(0, abs=1e-9)
    assert says in bad.error.detail


def test_a_bad_volatility_does_not_fail_a_swap(priced):
    result = priced(WTI + "WTI,Sep-27,Swap,60,1", {"a.csv": CURVE.replace("0.35", "tbd")}, **TODAY)
    assert [hasattr(row, "error") for row in result.results] == [True, False]


def test_an_exchanges_whole_file_may_have_more_products_than_a_market(priced):
    others = "".join(f"P{number},{month}-28,{number},x\n" for number in range(1200) for month in ("Jan", "Feb"))
    result = priced(WTI + "WTO,Sep-27,Put,60,1", {"a.csv": CURVE + others}, **TODAY)
    assert result.totals.value == value_of({"futures": FUTURES})
    assert result.warnings == []


SWAPS = {"swaps": [{"month": "2027-09", "price": 740, "volatility": 0.3}], "calendar": "XLON"}


@pytest.mark.parametrize(("name", "header"), [("JET", "Price"), ("GASOIL", "Swap")])
def test_months_with_no_expiry_rule_or_under_swap_are_monthly_averages(priced, name, header):
    table = f"Underlying,Month,{header},Vol,Calendar\n{name},Sep-27,740,0.3,XLON"
    assert priced(TRADE.format(name, 700), {"a.csv": table}, **TODAY).totals.value == value_of(SWAPS, name, 700)


@pytest.mark.parametrize(
    ("table", "times"),
    [
        (
            "Underlying,Prompt Date,Price\nCU,Cash,100\nCU,2027-12-15,104\nCU,2027-08-18,101",
            ["2027-08-18", "2027-12-15"],
        ),
        ("Date,Price\nSpot,100\n2027-08-18,101\n2027-12-15,104", ["2027-08-18", "2027-12-15"]),
        ("Tenor,CU,ZN\nSpot,100,1\n3M,101,1\n6M,104,1", [0.25, 0.5]),
        ("Underlying,Spot,3M,6M\nCU,100,101,104", [0.25, 0.5]),
    ],
)
def test_prices_beside_a_spot_are_forwards(priced, table, times):
    result = priced(
        TRADE.format("CU", 100), {"a.csv": table, "b.csv": "Underlying,Vol,Calendar,Spot Lag\nCU,0.2,LME,2"}, **TODAY
    )
    copper = {
        "spot": 100,
        "volatility": 0.2,
        "calendar": "LME",
        "spot_lag": 2,
        "forwards": {"at": times, "values": [101, 104]},
    }
    assert result.totals.value == value_of(copper, "CU", 100)
    assert result.warnings == []


def test_a_volatilitys_unit_depends_on_the_model(priced):
    trades = "Underlying,Period,Type,Strike,Model\nWTI,Sep-27,Put,60,Bachelier\nBRENT,Sep-27,Put,60,"
    table = CURVE.replace("0.35", "22").replace("0.3", "21") + "BRENT,Nov-27,66,35\nBRENT,Dec-27,65,30"
    normal, lognormal = priced(trades, {"a.csv": table}, **TODAY).results
    futures = [future | {"volatility": quote} for future, quote in zip(FUTURES, (22, 21), strict=True)]
    assert normal.value == value_of({"futures": futures}, model={"name": "bachelier"})
    futures = [future | {"month": month} for future, month in zip(FUTURES, ("2027-11", "2027-12"), strict=True)]
    assert lognormal.value == value_of({"futures": futures}, "BRENT")
    shared = priced(trades.replace("BRENT", "WTI"), {"a.csv": CURVE}, **TODAY).results[0]
    assert "a volatility of its own" in shared.error.detail


FX = "Underlying,Type,Strike,Expiry,Fixings\nUSDJPY,Put,150,1,12", "Pair,Spot,Vol\nUSDJPY,152,0.1"


def test_a_column_for_each_currency_gives_the_rate_and_the_foreign_rate(priced):
    result = priced(FX[0], {"a.csv": FX[1], "b.csv": "Tenor,EUR,USD,JPY\n6M,2%,4%,1%\n2Y,2%,4%,1%"})
    market = {"spot": 152, "volatility": 0.1, "rate": 0.01, "dividend_yield": 0.04}
    expected = asian_pricer.price({"type": "put", "strike": 150, "expiry": 1, "fixings": {"count": 12}}, market).price
    assert result.totals.value == pytest.approx(expected)
    assert result.warnings == []


@pytest.mark.parametrize(
    ("trades", "tables", "says"),
    [
        (FX[0], [FX[1]], "row 2, Spot: USDJPY has no foreign rate"),
        (WTI, [CURVE.replace("Vol", "Vol,Basis").replace("0.35", "0.35,2")], 'row 2 is not in the total: "Basis"'),
        (WTI, [CURVE, WTI], "was not read, since its file was sent as a market"),
        (WTI, [CURVE + "WTI,Dez-27,64,0.3"], "row 4, Month was left out"),
        (
            TRADE.format("TIO", 99),
            ["Underlying,Month,Expiry,Settle,Vol,Calendar\nTIO,Jun-27,2027-06-30,100,0.3,SGX"],
            "current_month",
        ),
    ],
)
def test_warnings(priced, trades, tables, says):
    result = priced(trades, {f"{number}.csv": table for number, table in enumerate(tables)}, **TODAY)
    assert result.totals.trades == 1
    assert says in " ".join(result.warnings)


def test_a_correlation_table_may_have_its_names_last(priced):
    tables = {"a.csv": CURVE + "BRENT,Nov-27,70,0.3\nBRENT,Dec-27,69,0.3"}
    first, last = (
        priced(TRADE.format("WTI-BRENT", -4), tables | {"b.csv": table}, **TODAY).totals
        for table in (",WTI,BRENT\nWTI,1,0.9\nBRENT,0.9,1", "WTI,BRENT,\n1,0.9,WTI\n0.9,1,BRENT")
    )
    assert last.value == first.value
    assert last.failed == 0


@pytest.mark.parametrize(
    ("trades", "options", "says"),
    [
        (WTI, {"rate": 0.04}, "^valuation_date: the trades have dates"),
        (WTI.encode() + b"+2AA-", TODAY | {"encoding": "utf-7"}, "cannot be read as utf-7"),
        (WTI + 'WTI,Sep-27,Put,60,"1\nWTI,Sep-27,Put,60,1\nWTI,Sep-27,Put,"60",1', TODAY, "row 3 is not CSV"),
    ],
)
def test_rejections(priced, trades, options, says):
    with pytest.raises(InvalidRequestError, match=says):
        priced(trades, {"a.csv": CURVE}, **options)
