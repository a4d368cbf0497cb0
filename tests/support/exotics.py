"""Terms that the tests of exotic payoffs share."""

DIGITAL, BASE = {"payoff": "digital"}, {"settlement": "base"}
DIVIDENDS = {"dividends": [{"at": 0.25, "amount": 3}, {"at": 0.6, "amount": 4}, {"at": 1.5, "amount": 9}]}
SMILE = {"volatility": {"smiles": [{"at": 1, "strikes": [80, 100, 120], "values": [0.36, 0.31, 0.29]}]}}


def barrier(kind, level, on="price"):
    return {"barrier": {"kind": kind, "level": level, "on": on}}
