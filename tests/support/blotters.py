"""Two trades as a desk's blotter has them, and what they are worth."""

import pytest

import asian_pricer

TODAY = {"valuation_date": "2026-12-15", "rate": 0.042}


def forward(kind, strike, start, expiry, price, volatility, greeks=()):
    option = {"type": kind, "strike": strike, "expiry": expiry, "fixings": {"calendar": "NYMEX", "start": start}}
    market = TODAY | {"futures": [{"expiry": "2030-01-01", "price": price, "volatility": volatility}]}
    return asian_pricer.price(option, market, greeks=greeks)


CALL, PUT = ("call", 70, "2027-06-01", "2027-06-30", 67, 0.35), ("put", 65, "2027-12-01", "2027-12-31", 65.4, 0.3)
WANTED = pytest.approx(10_000 * forward(*CALL).price - 25_000 * forward(*PUT).price, abs=0.05)
COLUMNS = {
    "Deal No": ("T1", "T2"),
    "C/P": ("C", "P"),
    "Strike": (70, 65),
    "Quantity": (10_000, -25_000),
    "As of": ("2026-12-15",) * 2,
    "Calendar": ("NYMEX",) * 2,
    "Period Start": ("2027-06-01", "2027-12-01"),
    "Expiry": ("2027-06-30", "2027-12-31"),
    "Futures Price": (67, 65.4),
    "Rate": (0.042,) * 2,
    "Vol": (0.35, 0.3),
}


def rows(*without, **more):
    columns = {name: cells for name, cells in (COLUMNS | more).items() if name not in without}
    return [[*columns], *map(list, zip(*columns.values(), strict=True))]


def text(table):
    return "\n".join(",".join(map(str, row)) for row in table)
