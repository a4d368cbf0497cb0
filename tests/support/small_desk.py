"""A few WTI and Brent trades with every part of a book's report, as JSON and as files."""

import math

TODAY, YESTERDAY = "2027-05-12", "2027-05-11"
_DAYS = [f"2027-05-{day:02}" for day in (3, 4, 5, 6, 7, 10, 11)]
_LEVELS = {"WTI": 68.0, "BRENT": 72.0}
_MONTHS = {
    "WTI": ["2027-06", "2027-07", "2027-08", "2027-09"],
    "BRENT": ["2027-07", "2027-08", "2027-09", "2027-10"],
}


def _price(name, day, rank=0):
    """Return a made-up settlement of the contract that is `rank` places behind the front one."""
    return round(_LEVELS[name] * 0.996**rank + math.sin(int(day[-2:]) * len(name)) * 0.9**rank, 2)


def market(day=TODAY):
    """Return the market of TODAY or of YESTERDAY."""
    front_volatility = 0.36 if day == TODAY else 0.37

    def underlying(name):
        futures = [
            {"month": month, "price": _price(name, day, rank), "volatility": round(front_volatility - rank / 100, 2)}
            for rank, month in enumerate(_MONTHS[name])
        ]
        fixings = {past: _price(name, past) for past in _DAYS if past < day}
        return {"futures": futures, "past_fixings": {"prices": fixings}}

    return {
        "valuation_date": day,
        "rate": 0.04 if day == TODAY else 0.041,
        "futures_decorrelation": 0.2,
        "underlyings": {name: underlying(name) for name in _LEVELS},
    }


HISTORY = {
    name: {day: {month: _price(name, day, rank) for rank, month in enumerate(months)} for day in _DAYS}
    for name, months in _MONTHS.items()
}
SCENARIOS = [
    {"name": "Glut", "price": {"WTI": -0.2, "BRENT": -0.18}, "volatility": {"WTI": 0.1, "BRENT": 0.1}},
    {"name": "Outage", "price": {"BRENT": {"2027-09": 0.15}}},
]
_COLLAR = [{"type": "put", "strike": 62}, {"type": "call", "strike": 75, "ratio": -1}]
OPTIONS = {
    "month": {"type": "put", "underlying": "WTI", "period": "2027-05", "strike": 67, "lots": -4, "premium": 2.1},
    "new": {
        "type": "call",
        "underlying": "BRENT",
        "period": "2027-07",
        "strike": 74,
        "lots": 3,
        "premium": 2.6,
        "trade_date": TODAY,
    },
    "swap": {"type": "swap", "underlying": "BRENT", "period": "2027-06/2027-07", "strike": 70.5, "lots": 2},
    "future": {"type": "future", "underlying": "WTI", "contract": "2027-08", "strike": 67.1, "lots": -5},
    "listed": {
        "type": "put",
        "underlying": "WTI",
        "contract": "2027-09",
        "exercise": "american",
        "strike": 64,
        "lots": 3,
        "premium": 3.3,
    },
    "collar": {"structure": _COLLAR, "underlying": "WTI", "period": "2027-07", "lots": 2, "premium": 0},
}


def json_book(**changes):
    """Return the body of POST /v1/book, with some fields changed."""
    trades = [
        {"id": name, "option": option, "tags": {"desk": ("Flow", "Hedges")[number % 2]}}
        for number, (name, option) in enumerate(OPTIONS.items())
    ]
    return {
        "trades": trades,
        "market": market(),
        "previous_market": market(YESTERDAY),
        "greeks": "all",
        "group_by": "desk",
        "shifts": {"price": [-0.1, 0, 0.1], "volatility": [0, 0.05]},
        "scenarios": SCENARIOS,
        "history": {"prices": HISTORY},
    } | changes


_HEADER = "Ticket,Book,Instrument,Underlying,Period,Side,Clips,Type,Strike,Premium\n"
_UNCHANGED = """\
A-1,Flow,APO,Cushing Light,May-27,Gave,4,Put,67,2.10
A-2,Hedges,Swap,BRENT,Jun-27,Buy,2,,70.50,
A-3,Hedges,Future,Cushing Light,Aug-27,Gave,5,,67.10,
"""
# Since yesterday A-4 was amended, A-5 was closed and A-6 was dealt.
_ONLY_TODAY = """\
A-4,Flow,APO,BRENT,Jul-27,Buy,6,Call,74,2.60
A-6,Hedges,Listed Option,Cushing Light,Sep-27,Buy,3,Put,64,3.30
"""
_ONLY_YESTERDAY = """\
A-4,Flow,APO,BRENT,Jul-27,Buy,4,Call,74,2.60
A-5,Flow,APO,Cushing Light,Jun-27,Buy,1,Call,70,1.40
"""
_SCENARIO_TABLE = """\
Scenario,Underlying,Price,Volatility
Glut,WTI,-20%,0.1
Glut,BRENT,-18%,0.1
Outage,BRENT,15%,0.05
"""
_MAPPING = """\
greeks = "all"
group_by = "Book"
rate = "4%"
futures_decorrelation = 0.2
price_shifts = "-10%,0,10%"

[columns]
Ticket = "id"
Clips = "lots"

[values.side]
Gave = "sell"

[names]
"Cushing Light" = "WTI"
"""


def curve_table(day):
    """Return the futures of `market(day)` as CSV, with no date."""
    return "Underlying,Month,Settle,Vol\n" + "".join(
        f"{name},{future['month']},{future['price']},{future['volatility']}\n"
        for name, underlying in market(day)["underlyings"].items()
        for future in underlying["futures"]
    )


def history_table():
    """Return HISTORY as CSV."""
    return "Date,Underlying,Month,Settle\n" + "".join(
        f"{day},{name},{month},{price}\n"
        for name, days in HISTORY.items()
        for day, prices in days.items()
        for month, price in prices.items()
    )


def form(more_rows=""):
    """Return a book as the parts of a form. Each is the part's name, the file's name and its text."""
    fixings = "Date,WTI,BRENT\n" + "".join(f"{day},{_price('WTI', day)},{_price('BRENT', day)}\n" for day in _DAYS)
    return [
        ("files", "trades.csv", _HEADER + _UNCHANGED + _ONLY_TODAY + more_rows),
        ("market", "curve.csv", f"Settlements as of {TODAY}\n{curve_table(TODAY)}"),
        ("market", "fixings.csv", fixings),
        ("previous", "earlier-trades.csv", _HEADER + _UNCHANGED + _ONLY_YESTERDAY),
        ("previous", "earlier-curve.csv", f"Settlements as of {YESTERDAY}\n{curve_table(YESTERDAY)}"),
        ("history", "history.csv", history_table()),
        ("scenarios", "scenarios.csv", _SCENARIO_TABLE),
        ("mapping", "desk.toml", _MAPPING),
    ]


def as_upload(parts):
    """Return the parts of a form as httpx takes them, in its argument `files`."""
    return [(part, (name, text.encode())) for part, name, text in parts]
