"""Smiles from a desk's files. Each layout must give what the same quotes give in JSON."""

import pytest

import asian_pricer
from tests.support.smiles import DELTAS

TRADES = "id,type,strike,underlying,period\nA,call,75,WTI,2027-09\nB,put,55,WTI,2027-09\n"
CURVE = "underlying,month,price\nWTI,2027-10,66\nWTI,2027-11,65.5\n"
QUOTES = {"2027-10": [0.41, 0.37, 0.34, 0.33, 0.335], "2027-11": [0.4, 0.36, 0.33, 0.32, 0.325]}
OPTION_EXPIRIES = {"2027-10": "2027-09-16", "2027-11": "2027-10-15"}
STRIKES = [50, 58, 66, 74, 82]
LABELS = ["10P", "25P", "ATM", "25C", "10C"]


@pytest.fixture
def priced(tmp_path):
    def price(*tables, trades=TRADES, **options):
        paths = [tmp_path / f"{number}.csv" for number in range(1 + len(tables))]
        for path, text in zip(paths, (trades, *tables), strict=True):
            path.write_text(text)
        return asian_pricer.price_book(paths[0], paths[1:], valuation_date="2027-06-15", rate=0.04, **options)

    return price


def in_json(points, option_expiries=None, **more):
    futures = [
        {"month": month, "price": level, "volatility": points | {"values": values}}
        | ({"option_expiry": option_expiries[month]} if option_expiries else {})
        for (month, values), level in zip(QUOTES.items(), (66, 65.5), strict=True)
    ]
    market = {"valuation_date": "2027-06-15", "rate": 0.04, "underlyings": {"WTI": {"futures": futures, **more}}}
    options = ({"type": "call", "strike": 75}, {"type": "put", "strike": 55})
    return [asian_pricer.price(option | {"period": "2027-09"}, market).price for option in options]


def long(header, row, points):
    rows = (
        row.format(month=month, point=point, value=value, percent=100 * value, expiry=OPTION_EXPIRIES[month])
        for month, values in QUOTES.items()
        for point, value in zip(points, values, strict=True)
    )
    return "\n".join([header, *rows])


def wide(header, start, scale=1):
    rows = (
        f"{cells},{','.join(f'{scale * v:.4g}' for v in values)}"
        for cells, values in zip(start, QUOTES.values(), strict=True)
    )
    return "\n".join([header, *rows])


BY_DELTA = {
    "labels": [CURVE, long("underlying,month,delta,volatility", "WTI,{month},{point},{value}", LABELS)],
    "signed": [CURVE, long("Month;Delta;Vol %", "{month};{point};{percent:.1f}", [-10, -25, "atm", 25, 10])],
    "typed": [
        CURVE,
        long("month,type,delta,vol", "{month},{point},{value}", ["P,0.1", "put,25", "ATM,", "C,.25", "call,10%"]),
    ],
    "by the options' expiry": [CURVE, long("underlying,expiry,delta,vol", "CL,{expiry},{point},{value}", LABELS)],
    "with prices, and months as contracts": [
        long(
            "contract,future_price,delta,vol",
            "{month},PRICE,{point},{value}",
            ["(0.1)", "0.25-", "DNS", '"0,25"', "10d"],
        )
        .replace("10,PRICE", "10,66")
        .replace("PRICE", "65.5")
    ],
    "wide": [CURVE, wide("underlying,month,10P,25P,ATM,25C,10C", ["WTI,Oct-27", "WTI,Nov-27"])],
    "wide, in percent": [CURVE, wide("Contract,10D Put,25D Put,ATM Vol,25D Call,10D Call", ["CLV27", "CLX27"], 100)],
    "with its prices": [wide("contract,settle,P10,P25,ATM,C25,C10", ["CLV27,66", "CLX27,65.5"])],
    "over the curve's own": [
        "contract,price,vol\nCLV27,66,0.34\nCLX27,65.5,0.33\n",
        wide("contract,10P,25P,ATM,25C,10C", ["CLV27", "CLX27"]),
    ],
}


@pytest.mark.parametrize("layout", BY_DELTA)
def test_by_delta(priced, layout):
    book = priced(*BY_DELTA[layout])
    assert [result.price for result in book.results] == pytest.approx(in_json({"deltas": DELTAS}), rel=1e-12)
    assert book.warnings == []


def test_by_strike_where_a_price_is_the_options_own(priced):
    book = priced(CURVE, long("underlying,month,strike,settle,vol", "WTI,{month},{point},1.5,{value}", STRIKES))
    assert [result.price for result in book.results] == pytest.approx(in_json({"strikes": STRIKES}), rel=1e-12)


BY_STRIKE = {
    "a column for each strike": wide("Underlying,Month,50,58,66,74,82", ["WTI,Oct-27", "WTI,Nov-27"], 100),
    "an empty corner": wide(",50,58,66,74,82", ["Oct-27", "Nov-27"]),
    "a column for each month": "Strike,Oct-27,Nov-27\n"
    + "\n".join(f"{strike},{first},{second}" for strike, first, second in zip(STRIKES, *QUOTES.values(), strict=True)),
    "a chain": long(
        "Underlying,Month,Put/Call,Strike,Implied Vol",
        "WTI,{month},{point},{value}",
        ["P,50", "P,58", "C,66", "C,74", "C,82"],
    )
    + "\nWTI,2027-10,C,50,0.9\nWTI,2027-10,P,82,0.9",
}


@pytest.mark.parametrize("layout", BY_STRIKE)
def test_grids_and_chains_by_strike(priced, layout):
    book = priced(CURVE, BY_STRIKE[layout])
    assert [result.price for result in book.results] == pytest.approx(in_json({"strikes": STRIKES}), rel=1e-12)
    assert book.warnings == []


def test_a_chain_is_no_blotter_even_when_it_is_not_sent_as_a_market(tmp_path):
    for name, table in {"a.csv": TRADES, "b.csv": CURVE, "c.csv": BY_STRIKE["a chain"]}.items():
        (tmp_path / name).write_text(table)
    book = asian_pricer.price_book(sorted(tmp_path.iterdir()), valuation_date="2027-06-15", rate=0.04)
    assert [result.price for result in book.results] == pytest.approx(in_json({"strikes": STRIKES}), rel=1e-12)


def test_moneyness_is_a_share_of_each_contracts_price(priced):
    strikes = "month,strike,vol\n" + "\n".join(
        f"{month},{share * level},{value}"
        for (month, values), level in zip(QUOTES.items(), (66, 65.5), strict=True)
        for share, value in zip((0.8, 0.9, 1, 1.1, 1.2), values, strict=True)
    )
    grid = wide("Month,80%,90%,ATM,110%,120%", ["Oct-27", "Nov-27"], 100)
    assert priced(CURVE, grid).totals.value == pytest.approx(priced(CURVE, strikes).totals.value, rel=1e-12)


def test_bare_deltas_are_those_of_calls(priced):
    book = priced(CURVE, wide("Month,90D,75D,50D,25D,10D", ["Oct-27", "Nov-27"]))
    expected = in_json({"deltas": [0.9, 0.75, 0.5, 0.25, 0.1]})
    assert [result.price for result in book.results] == pytest.approx(expected, rel=1e-12)


FX_TRADE, FX_SPOT = "type,payoff,strike,expiry\nput,vanilla,1.2,0.5\n", "pair,spot,foreign rate\nEURUSD,1.35,0.03\n"
FX_QUOTES = "tenor,ATM,25RR,25BF,delta type\n3M,10,-1,0.2,spot\n6M,11,{},{}\n1Y,12,-4,0.8,forward\n"


def test_a_tenor_with_only_atm_takes_its_neighbours_skew(priced):
    alone, written_out = (priced(FX_SPOT, FX_QUOTES.format(skew, "spot"), trades=FX_TRADE) for skew in (",", "-2,0.4"))
    assert alone.totals.value == pytest.approx(written_out.totals.value, rel=1e-9)


@pytest.mark.parametrize("kind", ["spot", "forward"])
def test_the_kind_of_delta_may_change_by_tenor(priced, kind):
    smile = {"at": 0.5, "atm": 0.11, "deltas": [0.25], "risk_reversals": [-0.02], "butterflies": [0.004]}
    market = {"spot": 1.35, "rate": 0.04, "dividend_yield": 0.03, "volatility": {"smiles": [smile], "delta": kind}}
    expected = asian_pricer.price({"type": "put", "payoff": "vanilla", "strike": 1.2, "expiry": 0.5}, market).price
    assert priced(FX_SPOT, FX_QUOTES.format("-2,0.4", kind), trades=FX_TRADE).totals.value == pytest.approx(expected)


def test_a_quote_of_zero_is_left_out_and_named(priced):
    book = priced(CURVE, long("month,strike,vol", "{month},{point},{value}", STRIKES) + "\n2027-10,120,0")
    assert [result.price for result in book.results] == pytest.approx(in_json({"strikes": STRIKES}), rel=1e-12)
    assert "row 12, vol is 0" in book.warnings[0]


def test_option_expiry_mean_reversion_and_the_model_have_columns(priced):
    curve = "contract,price,option expiry,mean reversion\nCLV27,66,2027-09-01,0.8\nCLX27,65.5,2027-10-01,\n"
    trades = TRADES.replace("period", "period,model").replace("09\n", "09,Local Volatility\n")
    book = priced(curve, BY_DELTA["wide"][1], trades=trades)
    expiries = {"2027-10": "2027-09-01", "2027-11": "2027-10-01"}
    expected = in_json({"deltas": DELTAS}, expiries, mean_reversion=0.8, model={"name": "local_volatility"})
    assert [result.price for result in book.results] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "table",
    [
        "pair,tenor,ATM,25RR,25 MS,delta type\nEURUSD,1Y,18.25,-0.6,0.95,spot\nEURUSD,6M,19.4,-0.5,0.9,spot\n",
        "pair,tenor,atm,rr25,market_strangle25,delta_type\nEURUSD,1,0.1825,-0.006,0.0095,spot\n",
        "pair,expiry,ATM,25D RR,25D Strangle,Delta Type\nEURUSD,1,18.25%,-0.6%,0.95%,Spot\n",
    ],
)
def test_fx_quotes_give_clarks_strangle_its_price(priced, table):
    """Clark (2011), "Foreign exchange option pricing", chapter 3."""
    trades = "type,payoff,strike,expiry,rate\ncall,vanilla,1.544922,1,0.0294\nput,vanilla,1.205034,1,0.0294\n"
    spot = "pair,spot,foreign rate\nEURUSD,1.3465,0.0346\n"
    assert priced(spot, table, trades=trades).totals.value == pytest.approx(0.0786339, abs=2e-7)


@pytest.mark.parametrize(
    ("table", "says"),
    [
        ("month,delta,vol\n2027-10,25P,0.3\n2027-10,-0.25,0.31\n", "row 3: this already has another volatility"),
        ("month,delta,vol\n2027-10,wing,0.3\n", "row 2: give this quote a strike, or a delta"),
        ("month,ATM,25RR,25BF\n2027-10,30%,-0.1,0.1\n", "add % to it"),
        ("month,ATM,25RR,10RR\n2027-10,0.3,-0.02,-0.04\n", "a risk reversal and a butterfly"),
    ],
)
def test_a_smile_that_makes_no_sense_fails_its_trades_by_its_row(priced, table, says):
    assert says in priced(CURVE, table).results[0].error.detail


def test_a_quote_with_no_future_is_named(priced):
    assert (
        "row 2 was left out: no future expires then"
        in priced(CURVE, "expiry,strike,vol\n2027-09-03,60,0.3").warnings[0]
    )


def test_a_bad_quote_fails_its_trades_and_names_its_row(priced):
    (error,) = priced(CURVE, BY_DELTA["wide"][1].replace("0.36", "n/a")).results[0].error.errors
    assert error.field == "2.csv, row 3"


def test_wings_that_look_like_spreads_get_a_warning(priced):
    book = priced(CURVE, "month,25P,ATM,25C\n2027-10,0.04,0.34,0.01\n2027-11,0.04,0.33,0.01\n")
    assert "not as a spread over ATM" in book.warnings[0]
