"""Made-up books, of the kinds that desks hold. The tests use them too."""

import math
import random
from datetime import date, timedelta
from statistics import NormalDist

from asian_pricer.resolve.products import product_named
from asian_pricer.schema.periods import Month, period_of
from tests.support.docs import ROOT

FIXINGS = 21
TODAY, THIS_MONTH = date(2027, 5, 12), Month(2027, 5)
LEVELS = {"WTI": 68.0, "BRENT": 72.0, "ULSD": 2.2}


_DESK = ROOT / "examples" / "desk"
# The arguments of price_book for the example desk's morning.
EXAMPLE = {
    "trades": _DESK / "trades.csv",
    "market": [_DESK / f"{name}.csv" for name in ("curve", "fixings", "rates")],
    "previous": _DESK / "yesterday.csv",
    "history": _DESK / "history.csv",
    "mapping": _DESK / "desk.toml",
}


def market(names=tuple(LEVELS), contracts=28):
    def underlying(name):
        level, first = LEVELS[name], 2 if name == "BRENT" else 1
        days = product_named(name).calendar.fixing_days(TODAY - timedelta(75), TODAY - timedelta(1), "daily")
        return {
            "futures": [
                {
                    "month": str(THIS_MONTH.plus(later)),
                    "price": round(level * 0.997**later, 4),
                    "volatility": round(0.26 + 0.13 * 0.93**later, 4),
                }
                for later in range(first, first + contracts)
            ],
            "past_fixings": {
                "prices": {str(day): round(level * (1 + 0.02 * math.sin(day.toordinal())), 3) for day in days}
            },
        }

    pairs = (("WTI", "BRENT", 0.94), ("WTI", "ULSD", 0.85), ("BRENT", "ULSD", 0.86))
    return {
        "valuation_date": str(TODAY),
        "rate": 0.04,
        "futures_decorrelation": 0.2,
        "underlyings": {name: underlying(name) for name in names},
        "correlations": [{"between": pair, "value": value} for *pair, value in pairs if set(pair) <= set(names)],
    }


def _terms(draw, level):
    return {"type": draw.choice(("call", "put")), "strike": round(level * draw.uniform(0.7, 1.3), 5)}


def _book(options, shared):
    return {
        "market": shared,
        "greeks": "all",
        "trades": [{"id": f"T{n}", "option": option} for n, option in enumerate(options)],
    }


def months(count):
    """Over two years; this month's are seasoned."""
    draw = random.Random(count)
    options = (
        _terms(draw, 70)
        | {
            "underlying": draw.choice(("WTI", "BRENT")),
            "period": str(THIS_MONTH.plus(draw.randrange(24))),
            "lots": draw.randint(-50, 50),
        }
        for _ in range(count)
    )
    return _book(options, market(("WTI", "BRENT")))


def hedged(count):
    """Options, swaps, futures, listed options and collars in equal parts. The last have two legs."""
    book = months(count)
    for number, trade in enumerate(book["trades"]):
        option, kind = trade["option"], number % 5
        if kind in (1, 2):
            option["contract"] = str(period_of(option.pop("period")).months[0].plus(3))
        if kind in (2, 3):
            option["type"] = "future" if kind == 2 else "swap"
        if kind == 4:
            floor = {"type": option.pop("type"), "strike": option.pop("strike")}
            option["structure"] = [floor, {"type": "call", "strike": floor["strike"] + 12, "ratio": -1}]
    return book


def listed_americans(count):
    book = months(count)
    for trade in book["trades"]:
        contract = period_of(trade["option"].pop("period")).months[0].plus(3)
        trade["option"] |= {"underlying": "WTI", "contract": str(contract), "exercise": "american"}
    return book


def with_smiles(book):
    """Each future gets 17 quotes by delta, with a skew like WTI's."""
    sizes = [size / 100 for size in range(10, 50, 5)]
    deltas = [*(-size for size in sizes), "atm", *reversed(sizes)]
    scores = [NormalDist().inv_cdf(size) for size in (*sizes, 0.5, *(1 - size for size in reversed(sizes)))]
    for underlying in book["market"]["underlyings"].values():
        for future in underlying["futures"]:
            values = [round(future["volatility"] * (1 - 0.09 * z + 0.04 * z * z), 4) for z in scores]
            future["volatility"] = {"deltas": deltas, "values": values}
    return book


def local_months(count, scale):
    """WTI months over a year, under the local volatility of 13 smiles. `scale` multiplies the first quote."""
    draw, shared = random.Random(count), market(("WTI",), 13)
    shared["underlyings"]["WTI"] |= {"model": {"name": "local_volatility"}, "mean_reversion": 0.5}
    del shared["futures_decorrelation"]
    options = (
        _terms(draw, 68) | {"period": str(THIS_MONTH.plus(draw.randrange(12))), "lots": 10} for _ in range(count)
    )
    book = with_smiles(_book(options, shared))
    shared["underlyings"]["WTI"]["futures"][0]["volatility"]["values"][0] *= scale
    return book


def released_months(count):
    """WTI months with no names: a calendar, dates, and a list of futures."""
    draw, shared, wti = random.Random(count), market(("WTI",)), product_named("WTI")
    curve = shared.pop("underlyings")["WTI"]
    del shared["correlations"]
    for later, future in enumerate(curve["futures"], start=1):
        del future["month"]
        future["expiry"] = str(wti.expiry(THIS_MONTH.plus(later)))
    options = (
        _terms(draw, 70)
        | {
            "expiry": str(month.last_day),
            "fixings": {"calendar": "NYMEX", "start": str(month.day(1))},
            "quantity": 1000,
        }
        for month in (THIS_MONTH.plus(draw.randrange(24)) for _ in range(count))
    )
    return _book(options, shared | curve)


def own_dates(count):
    """From two weeks to a quarter long, starting on any day from six weeks ago."""
    draw, options = random.Random(count), []
    for _ in range(count):
        start = TODAY + timedelta(draw.randint(-42, 640))
        end = max(start + timedelta(draw.randint(14, 92)), TODAY + timedelta(3))
        underlying, level = draw.choice((("WTI", 68), ("BRENT", 72)))
        if draw.random() < 0.2:
            underlying, level = draw.choice((({"ULSD": 42, "WTI": -1}, 24), ({"WTI": 1, "BRENT": -1}, -4)))
        dates = {"expiry": str(end), "fixings": {"start": str(start)}, "payment_lag": 5}
        options.append(_terms(draw, level) | dates | {"underlying": underlying, "lots": draw.randint(-50, 50)})
    return _book(options, market())


def plain_csv(count):
    draw = random.Random(count)
    lines = ["id,type,strike,expiry,spot,rate,volatility,fixings"]
    lines += [
        f"T{number},{draw.choice(('call', 'put'))},{draw.uniform(80, 120):.2f},{draw.uniform(0.1, 2):.4f},"
        f"{draw.uniform(90, 110):.2f},{draw.uniform(0, 0.06):.4f},{draw.uniform(0.1, 0.6):.4f},{FIXINGS}"
        for number in range(count)
    ]
    return "\n".join(lines)


def single_trades():
    year = {"expiry": "2028-05-31", "fixings": {"start": "2027-06-01"}}
    options = {
        "A WTI month": ({"underlying": "WTI", "strike": 68, "period": "2027-09"}, market(("WTI",), 14)),
        "A crack spread": (
            {"underlying": {"ULSD": 42, "WTI": -1}, "strike": 24, "period": "2027-09"},
            market(("WTI", "ULSD"), 14),
        ),
        "A year over 13 futures": ({"underlying": "WTI", "strike": 68} | year, market(("WTI",), 14)),
    }
    return {
        name: {"option": option | {"type": "call"}, "market": underlying_market, "greeks": "all"}
        for name, (option, underlying_market) in options.items()
    }


def as_files(book):
    """A book of months as the three CSV files that a desk would have."""
    named, options = book["market"]["underlyings"], [trade["option"] | {"id": trade["id"]} for trade in book["trades"]]
    trades = ["Trade ID,Underlying,Period,Side,Lots,Type,Strike"] + [
        f"{o['id']},{o['underlying']},{o['period']},{'Sell' if o['lots'] < 0 else 'Buy'},{abs(o['lots'])},{o['type']},"
        f"{o['strike']}"
        for o in options
    ]
    curve, fixings = ["Underlying,Month,Price,Vol"], ["Date,Underlying,Price"]
    for name, underlying in named.items():
        curve += [
            f"{name},{future['month']},{future['price']},{future['volatility']}" for future in underlying["futures"]
        ]
        fixings += [f"{day},{name},{price}" for day, price in underlying["past_fixings"]["prices"].items()]
    tables = {"trades.csv": trades, "curve.csv": curve, "fixings.csv": fixings}
    options = {name: book["market"][name] for name in ("valuation_date", "rate", "futures_decorrelation")}
    files = [("files", (name, "\n".join(lines))) for name, lines in tables.items()]
    return {"files": files, "params": options | {"greeks": "all"}}


def settlement_file(count):
    """An exchange's daily file: WTI and Brent among hundreds of other products."""
    draw, lines = random.Random(count), ["Product Symbol,Contract Month,Contract Year,Contract,Open,High,Settle,Vol"]
    curves = {name: underlying["futures"] for name, underlying in market(("WTI", "BRENT"))["underlyings"].items()}
    for number in range(count // 28 - 1):
        curves[f"P{number}"] = [future | {"price": round(draw.uniform(1, 900), 3)} for future in curves["WTI"]]
    for name, futures in curves.items():
        for month, price, volatility in map(dict.values, futures):
            code = f"{name}{'FGHJKMNQUVXZ'[int(month[5:]) - 1]}{month[2:4]}"
            lines.append(f"{name},{month[5:]},{month[:4]},{code},{price},{price},{price},{volatility}")
    return "\n".join(lines)


def with_spreads(book):
    """Every fifth month becomes a crack spread, or WTI less Brent."""
    draw = random.Random(5)
    for trade in book["trades"][::5]:
        underlying, level = draw.choice((({"ULSD": 42, "WTI": -1}, 24), ({"WTI": 1, "BRENT": -1}, -4)))
        trade["option"] |= _terms(draw, level) | {"underlying": underlying}
    return book | {"market": market()}


def with_history(book, moves):
    """Each contract's price and volatility take a random walk, with a part that all share."""
    draw, history = random.Random(moves), {"prices": {}, "volatilities": {}}
    days = product_named("WTI").calendar.fixing_days(TODAY - timedelta(moves * 3 // 2 + 20), TODAY, "daily")[
        -moves - 1 :
    ]
    shared = [(draw.gauss(0, 0.02) * draw.choice((0.6, 0.6, 1.6)), draw.gauss(0, 0.008)) for _ in days]
    for name in book["market"]["underlyings"]:
        quotes, prices, volatilities = {}, {}, {}
        for day, (price_move, volatility_move) in zip(days, shared, strict=True):
            months = [str(Month(day.year, day.month).plus(later)) for later in range(30)]
            for later, month in enumerate(months):
                price, volatility = quotes.get(month, (LEVELS[name], 0.5))
                price *= math.exp(0.98**later * price_move + draw.gauss(0, 0.002))
                quotes[month] = (
                    round(price, 4),
                    round(volatility + 0.95**later * volatility_move + draw.gauss(0, 0.001), 4),
                )
            prices[str(day)], volatilities[str(day)] = (
                {month: quotes[month][part] for month in months} for part in (0, 1)
            )
        history["prices"][name], history["volatilities"][name] = prices, volatilities
    return book | {"history": history, "greeks": None}


def with_ladder(request):
    rungs = {"price_shifts": ",".join(f"{5 * n}%" for n in range(-5, 6)), "volatility_shifts": "-0.1,-0.05,0,0.05,0.1"}
    return request | {"params": request["params"] | rungs}
