"""Small markets with smiles. The quotes are made up, unless a source is named."""

from copy import deepcopy

from tests.support.markets import named_market

DELTAS = [-0.1, -0.25, "atm", 0.25, 0.1]
SKEW = [0.07, 0.03, 0.0, -0.012, -0.008]
BY_STRIKE = {
    "smiles": [
        {"at": 0.25, "strikes": [80, 90, 100, 110, 120], "values": [0.385, 0.34, 0.3, 0.275, 0.265]},
        {"at": 0.6, "strikes": [70, 85, 100, 115, 135], "values": [0.39, 0.335, 0.29, 0.267, 0.256]},
        {"at": 1.5, "strikes": [60, 80, 100, 125, 160], "values": [0.38, 0.325, 0.285, 0.26, 0.25]},
    ]
}
FITTED = {"name": "local_volatility"}
SMILE = {"volatility": BY_STRIKE}
LOCAL = SMILE | {"model": FITTED}


def wti(**changes):
    """The named market, with a smile by delta on each WTI future."""
    market = named_market(futures_decorrelation=None)
    underlying = market["underlyings"]["WTI"]
    for future in underlying["futures"]:
        future["volatility"] = {"deltas": DELTAS, "values": [future["volatility"] + skew for skew in SKEW]}
    underlying |= changes
    return deepcopy(market)
