"""The requests that Swagger UI offers. The tests run every one."""

from typing import Any

from asian_pricer.engines.methods.table import METHODS

_OPTION = {"type": "call", "strike": 100, "expiry": 1, "fixings": {"count": 12}}
_MARKET = {"spot": 100, "rate": 0.05, "volatility": 0.3}
_TRADE = {"option": _OPTION, "market": _MARKET}
_AVERAGE_STRIKE = {"type": "call", "payoff": "average_strike", "expiry": 1, "fixings": {"count": 12}}
_HESTON = {"name": "heston", "v0": 0.09, "kappa": 1.5, "theta": 0.09, "vol_of_vol": 0.5, "rho": -0.6}
_JUNE = {
    "option": {
        "type": "call",
        "strike": 67,
        "expiry": "2027-06-30",
        "payment_lag": 2,
        "fixings": {"calendar": "NYMEX", "start": "2027-06-01", "end": "2027-06-30"},
    },
    "market": {
        "valuation_date": "2027-03-15",
        "rate": 0.04,
        "futures": [
            {"expiry": "2027-06-22", "price": 68.4, "volatility": 0.36},
            {"expiry": "2027-07-20", "price": 67.1, "volatility": 0.33},
        ],
    },
}
_SMILES = {
    "smiles": [
        {"at": 0.25, "strikes": [80, 90, 100, 110, 120], "values": [0.385, 0.34, 0.3, 0.275, 0.265]},
        {"at": 1, "deltas": [-0.1, -0.25, "atm", 0.25, 0.1], "values": [0.37, 0.325, 0.285, 0.262, 0.255]},
    ]
}
_FITTED = _MARKET | {"volatility": _SMILES, "model": {"name": "local_volatility"}}
# What a method's example changes in the common trade.
_CHANGES: dict[str, dict[str, Any]] = {
    "black_scholes": {"option": {"type": "call", "payoff": "vanilla", "strike": 100, "expiry": 1}},
    "kemna_vorst": {"option": _OPTION | {"average": "geometric"}},
    "bachelier": {
        "option": _OPTION | {"strike": -2},
        "market": {"spot": -1.5, "rate": 0.04, "volatility": 3, "model": {"name": "bachelier"}},
    },
    "schroder": {
        "option": {"type": "call", "payoff": "vanilla", "strike": 100, "expiry": 1},
        "market": _MARKET | {"model": {"name": "cev", "beta": 0.5}},
    },
    "pde": {"option": _OPTION | {"exercise": "american"}},
    "andersen_lake": {
        "option": {"type": "put", "strike": 65, "underlying": "WTI", "contract": "2027-12", "exercise": "american"},
        "market": {
            "valuation_date": "2027-03-15",
            "rate": 0.04,
            "underlyings": {"WTI": {"futures": [{"month": "2027-12", "price": 66.2, "volatility": 0.31}]}},
        },
    },
    "diffusion": {"market": _FITTED},
    "kim_wee": {"option": _OPTION | {"average": "geometric"}, "market": {"spot": 100, "rate": 0.05, "model": _HESTON}},
    "yao_chen": {"market": _MARKET | {"model": {"name": "uncertain", "drift": 0.05}}},
    **{name: {"option": _OPTION | {"fixings": {"continuous": True}}} for name in ("geman_yor", "zhang", "dufresne")},
    "monte_carlo": {"method": {"name": "monte_carlo", "tolerance": 0.0001}},
    "crr": {"option": _OPTION | {"fixings": {"continuous": True}}, "method": {"name": "crr", "steps": 40}},
    "levy": {"option": _OPTION | {"fixings": {"continuous": True}}},
    "bouaziz_briys_crouhy": {"option": _AVERAGE_STRIKE},
}

PRICE = {
    "auto": _TRADE | {"greeks": "all"},
    **{name: _TRADE | {"method": {"name": name}} | _CHANGES.get(name, {}) for name in METHODS},
    "a month of front futures": _JUNE | {"greeks": ["delta", "vega"]},
    "a smile, read at the strike": {"option": _OPTION | {"strike": 110}, "market": _MARKET | {"volatility": _SMILES}},
    "a digital": {"option": _OPTION | {"payoff": "digital"}, "market": _MARKET},
    "a barrier": {"option": _OPTION | {"barrier": {"kind": "up_and_out", "level": 130}}, "market": _MARKET},
    "cash dividends": {"option": _OPTION, "market": _MARKET | {"dividends": [{"at": 0.49, "amount": 5}]}},
    "heston": {"option": _OPTION, "market": {"spot": 100, "rate": 0.05, "model": _HESTON}},
}
ANALYSES: dict[str, dict[str, Any]] = {
    "/compare": {"every method": _TRADE},
    "/solve-strike": {
        "a zero-cost collar": {
            "option": {
                "structure": [{"type": "put", "strike": 90}, {"type": "call", "ratio": -1}],
                "expiry": 1,
                "fixings": {"count": 12},
            },
            "market": _TRADE["market"],
        }
    },
    "/bounds": {"monthly fixings": _TRADE},
    "/implied-volatility": {"from a price": {"option": _OPTION, "market": {"spot": 100, "rate": 0.05}, "price": 8.5}},
    "/calibrate": {
        "heston": {"market": _FITTED | {"model": {"name": "heston"}}},
        "local_volatility": {"market": _FITTED},
    },
    "/scenarios": {
        "spot by volatility": _TRADE | {"vary": {"spot": [90, 100, 110], "volatility": [0.2, 0.3]}, "greeks": ["delta"]}
    },
    "/schedule": {"a month of front futures": _JUNE},
    "/paths": {"three paths": _TRADE | {"count": 3}},
}
BOOK = {
    "two trades in one market": {
        "trades": [{"id": "A", "option": _OPTION}, {"id": "B", "option": _AVERAGE_STRIKE | {"quantity": -5}}],
        "market": _MARKET,
    }
}
BOOK_CSV = "id,type,strike,expiry,spot,rate,volatility,fixings\nA,call,100,1,100,0.05,0.3,12\n"
JOB = {
    "a hundred million paths": _TRADE | {"method": {"name": "monte_carlo", "paths": 10**8, "variance_reduction": []}},
    **BOOK,
}
