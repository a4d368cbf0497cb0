"""A desk's tables of prices, fixings, rates and correlations, each held to the same market written as a request."""

import math
from datetime import date

import pytest

from asian_pricer import InvalidRequestError
from tests.support.blotters import rows, text
from tests.support.markets import CRACK, JUNE, book, month, named_market, on_names
from tests.support.trades import price

MARKET = named_market()
CURVES = {name: MARKET["underlyings"][name] for name in ("WTI", "ULSD")}
BLOTTER = "Underlying,Period,Lots,Type,Strike\nWTI,Jun-27,3,call,67\n42*ULSD - WTI,Sep-27,-2,call,23"
OPTIONS = [month(period="2027-06", lots=3), month(lots=-2, **CRACK)]
HISTORY = CURVES["WTI"]["past_fixings"]["prices"]


def prices(header, write):
    return "\n".join(
        [header, *(write(name, **future) for name, underlying in CURVES.items() for future in underlying["futures"])]
    )


def history(header, write):
    return "\n".join([header, *(write(date.fromisoformat(day), HISTORY[day]) for day in JUNE[::-1])])


def code(name, month):
    return f"{'CL' if name == 'WTI' else 'HO'}{'FGHJKMNQUVXZ'[int(month[5:]) - 1]}{month[2:4]}"


TABLES = {
    "curve.csv": prices(
        "Commodity,Month,Settle,Vol", lambda name, month, price, volatility: f"{name},{month},{price},{volatility}"
    ),
    "wti.csv": history("Date,Price", lambda day, price: f"{day},{price}"),
    "pairs.csv": ",WTI,ULSD\nWTI,1,\nULSD,85%,1",
    "rates.csv": "Tenor,Rate\n3M,4\n1Y,4",
}
OTHER_TABLES = [
    {},
    {
        "curve.csv": prices("Contract,Last", lambda name, month, price, **_: f"{code(name, month)},{price}"),
        "vols.csv": prices(
            "Contract,ATM Vol", lambda name, month, volatility, **_: f"{code(name, month)},{100 * volatility}"
        ),
    },
    {"wti.csv": history("Date,Underlying,Price", lambda day, price: f"{day},CL,{price}")},
    {
        "wti.csv": history(
            "Date;Brent;WTI;",
            lambda day, price: f"{day:%d.%m.%Y};N/A;{price};".replace(f"{price}", f"{price}".replace(".", ",")),
        )
    },
    {"wti.csv": history("observation_date,DCOILWTICO\n2027-05-31,.", lambda day, price: f"{day},{price}")},
    {
        "wti.csv": history(
            "Cushing OK Crude Oil Future Contract 1\nSource: EIA\nDay,Dollars per Barrel",
            lambda day, price: f"{day:%m/%d/%Y},{price}",
        )
    },
    {"pairs.csv": "One,Other,Correlation\nCL,ULSD,0.85"},
    {"rates.csv": "Date,Zero Rate\n2028-06-01,4%\n2027-01-01,9%\n2027-09-01,4%"},
]


@pytest.mark.parametrize("others", OTHER_TABLES)
def test_the_market_from_tables(priced, others):
    result = priced(BLOTTER, TABLES | others, valuation_date="2027-06-15", futures_decorrelation=0.2)
    assert result.totals.value == pytest.approx(book(OPTIONS, market=MARKET)["totals"]["value"], rel=1e-9)
    assert all("spot price" in warning for warning in result.warnings)


def test_a_history_serves_rows_with_their_own_prices_but_not_another_underlyings(priced):
    trades = "Underlying,Type,Strike,Period,Spot,Vol,Rate,Yield,Calendar"
    trades += "".join(f"\n{name},call,60,Jun-27,66,0.1,0,0,NYMEX" for name in ("EURUSD", "BRENT"))
    ecb = history("Date,USD,JPY,", lambda day, price: f"{day},{price},163.06,")
    result = priced(
        trades,
        {"ecb.csv": ecb},
        valuation_date="2027-06-15",
    )
    assert result.results[0].price == pytest.approx((sum(HISTORY.values()) + 11 * 66) / 21 - 60, abs=1e-6)
    assert "no price for the fixing" in result.results[1].error.detail


def test_a_rows_own_volatility_wins_and_a_bad_quote_names_its_cell(priced):
    settings = {"valuation_date": "2027-06-15", "futures_decorrelation": 0.2}
    result = priced("Underlying,Period,Type,Strike,Vol\nWTI,Jun-27,call,67,41%", TABLES, **settings)
    market = named_market()
    for future in market["underlyings"]["WTI"]["futures"]:
        future["volatility"] = 0.41
    assert result.totals.value == pytest.approx(book([month(period="2027-06")], market=market)["totals"]["value"])
    wti, crack = priced(
        BLOTTER,
        TABLES | {"curve.csv": TABLES["curve.csv"].replace("ULSD,2027-10,", "ULSD,2027-10,#DIV/0!")},
        **settings,
    ).results
    assert wti.price > 0
    assert crack.error.errors[0].field == "curve.csv, row 14, Settle"
    assert crack.error.errors[0].message.startswith('"#DIV/0!')


@pytest.mark.parametrize(
    ("others", "options", "says"),
    [
        ({"more.csv": "Underlying,Month,Kurs\nWTI,Jul-27,1"}, {}, 'more.csv: .*"Month" as month.*for price .*"Kurs"'),
        ({"data.csv": "Date,Price\n2027-06-01,1"}, {}, "these prices have no name"),
        ({"more.json": '{"underlyings": {"WTI": {"futures": 7}}}'}, {}, "a list of futures"),
        ({"notes.csv": "a,b\n1,2"}, {}, "notes.csv: no header row"),
        ({}, {"columns": "Lotz:lots"}, 'no table has the header "Lotz"'),
        ({}, {"columns": "Lots:size"}, "there is no column size"),
        ({}, {"group_by": "Desk"}, "no trade has Desk"),
    ],
)
def test_rejections(priced, others, options, says):
    with pytest.raises(InvalidRequestError, match=says):
        priced(BLOTTER, TABLES | others, valuation_date="2027-06-15", **options)


def test_an_earlier_blotter_gives_rows_their_earlier_prices(priced):
    earlier = rows(**{"Futures Price": (66, 65), "As of": ("2026-12-14",) * 2})
    result = priced(rows(), previous={"old.csv": text(earlier)}).explain
    assert result.previous == pytest.approx(priced(earlier).totals.value, abs=1e-6)
    assert result.volatilities == pytest.approx(0, abs=1e-6)
    assert result.rates == pytest.approx(0, abs=1e-6)
    assert result.other == pytest.approx(0, abs=1e-6)
    assert result.previous + result.time == pytest.approx(priced(rows(**{"Futures Price": (66, 65)})).totals.value)


def test_earlier_files_need_only_hold_prices(priced):
    earlier = prices("Commodity,Month,Settle", lambda name, month, price, **_: f"{name},{month},{price * 0.99}")
    result = priced(BLOTTER, TABLES, {"old.csv": earlier}, valuation_date="2027-06-15")
    assert result.explain.volatilities == 0
    assert result.explain.other == pytest.approx(0, abs=1e-8)
    assert result.explain.note is None
    assert result.explain.prices != 0
    assert "as of 2027-06-14" in result.warnings[0]


TERMS = """Type;Strike;Expiry;Fixings;Spot;Rate;Vol;Payoff;Average;Barrier Level;Barrier Type;Settlement;Dividends
call;100;1;12;100;5%;30%;binary;;;;Cash;
call;100;1;12;100;5%;30%;;Max;0;none;Cash;
call;100;1;12;100;5%;30%;;;130,5;Up & Out;Cash;
call;100;1;12;100;5%;30%;;;;;Cash;"0,25: 1,5; 0,75: 2"
"""


def test_each_term_has_its_column(priced):
    terms = [
        {"payoff": "digital"},
        {"average": "maximum"},
        {"barrier": {"kind": "up_and_out", "level": 130.5}},
        {"dividends": [{"at": 0.25, "amount": 1.5}, {"at": 0.75, "amount": 2}]},
    ]
    result = priced(TERMS)
    assert [row.price for row in result.results] == pytest.approx([price(**changes) for changes in terms], rel=1e-8)
    assert result.warnings == []
    assert result.results[0].probability == pytest.approx(result.results[0].price * math.exp(0.05))
    (base,) = priced("type,strike,expiry,fixings,spot,rate,vol,settlement\ncall,100,1,12,100,5%,30%,Base").results
    assert base.price == pytest.approx(price(settlement="base"), rel=1e-8)


def test_terms_on_a_market_from_tables(priced):
    blotter = """Underlying,Period,Type,Strike,Conversion,Fixed Rate,Barrier,Barrier Kind,Barrier Hit,Past Average
WTI,Sep-27,call,100,USDAUD,,,,,
WTI,Sep-27,call,100,usdaud,1.45,,,,
WTI,Jun-27,call,67,,,67,up_and_in,,
WTI,Jun-27,call,67,,,90,up_and_in,yes,66
WTI,Jun-27,call,67,,,90,up_and_in,,66
WTI,Jun-27,call,67,,,900,up_and_in,yes,"""
    tables = TABLES | {
        "fx.csv": "Pair,Spot,Vol,Yield\nUSDAUD,1.5,11%,5%",
        "pairs.csv": "A,B,Correlation\nWTI,USDAUD,-0.3",
    }
    results = priced(blotter, tables, valuation_date="2027-06-15", futures_decorrelation=0.2).results
    market = named_market(correlations=[{"between": ["WTI", "USDAUD"], "value": -0.3}])
    market["underlyings"]["USDAUD"] = {"spot": 1.5, "volatility": 0.11, "dividend_yield": 0.05}
    expected = [
        on_names(market, strike=100, conversion={"underlying": "USDAUD"} | rate) for rate in ({}, {"fixed_rate": 1.45})
    ]
    expected.append(on_names(period="2027-06"))
    market["underlyings"]["WTI"]["past_fixings"] = {"average": 66}
    expected.append(on_names(market, period="2027-06"))
    assert [result.price for result in results[:4]] == pytest.approx(
        [expected.price for expected in expected], rel=1e-8
    )
    assert "cannot tell" in results[4].error.detail
    assert "no past fixing touches" in " ".join(results[5].warnings)


@pytest.mark.parametrize(("column", "cell"), [("dividends", "0.25: soon"), ("barrier", "130"), ("fixed_rate", "1.5")])
def test_a_term_that_cannot_be_read_fails_its_row_however_late_it_comes(priced, column, cell):
    lines = [f"type,strike,expiry,fixings,spot,rate,vol,{column}", *["call,100,1,2,100,5%,30%,"] * 1001]
    result = priced("\n".join(lines) + cell)
    assert result.totals.failed == 1
    assert result.results[-1].error.errors[0].field == column
