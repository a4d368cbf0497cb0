"""A small market with names, and short ways to trade on it."""

import json
from copy import deepcopy

import asian_pricer
from asian_pricer.core.budget import Budget
from asian_pricer.io.files.sheets import InputFile
from asian_pricer.io.reading import read_book
from asian_pricer.io.results.json_reply import write_json
from asian_pricer.portfolio.driver import price_book
from asian_pricer.schema.book_request import FileOptions

JUNE = [f"2027-06-{day:02}" for day in (1, 2, 3, 4, 7, 8, 9, 10, 11, 14)]


def curve(first, level, count=9):
    months = [f"{2027 + (first + n - 1) // 12}-{(first + n - 1) % 12 + 1:02}" for n in range(count)]
    futures = [
        {"month": month, "price": level * (1 - 0.01 * n), "volatility": 0.36 - 0.01 * n}
        for n, month in enumerate(months)
    ]
    return {
        "futures": futures,
        "past_fixings": {"prices": {day: level * (0.95 + n / 200) for n, day in enumerate(JUNE)}},
    }


_NAMED = {
    "valuation_date": "2027-06-15",
    "rate": 0.04,
    "futures_decorrelation": 0.2,
    "underlyings": {
        "WTI": curve(7, 68),
        "BRENT": curve(8, 72),
        "ULSD": curve(7, 2.2),
        "EURUSD": {"spot": 1.09, "volatility": 0.08, "dividend_yield": 0.02},
    },
    "correlations": [{"between": ["WTI", "ULSD"], "value": 0.85}, {"between": ["BRENT", "WTI"], "value": 0.94}],
}
MONTH = {"type": "call", "strike": 67, "underlying": "WTI", "period": "2027-09"}
CRACK = {"underlying": {"ULSD": 42, "WTI": -1}, "strike": 23}


def named_market(**changes):
    return deepcopy(_NAMED) | changes


def month(**changes):
    return {name: value for name, value in (MONTH | changes).items() if value is not None}


def on_names(market=None, method=None, greeks=(), **changes):
    return asian_pricer.price(month(**changes), market or _NAMED, method, greeks)


def book(options, **fields):
    return json.loads(write_json(priced_book(options, **fields)))


def priced_book(options, **fields):
    trades = [option if "option" in option else {"option": option} for option in options]
    return price_book(
        read_book([InputFile("", json.dumps({"trades": trades} | fields).encode())], FileOptions()), Budget()
    )


def flat(figure, path=()):
    """A Greek of any shape, by path."""
    if not isinstance(figure, dict | list):
        return {path: figure}
    parts = figure.items() if isinstance(figure, dict) else enumerate(figure)
    return {key: value for name, part in parts for key, value in flat(part, (*path, name)).items()}
