"""The settings and trades with which every method is tested."""

from asian_pricer import Market, Option
from asian_pricer.engines.methods.table import METHODS
from asian_pricer.resolve import resolve
from tests.support.trades import AVERAGE_STRIKE, MODELS, VANILLA, simulation, trade

# The nearest trade to the standard one that a method prices.
NEAREST_TRADES = {
    "black_scholes": VANILLA,
    "kemna_vorst": {"average": "geometric"},
    "bachelier": MODELS["bachelier"],
    "diffusion": {"model": {"name": "cev", "beta": 1}},
    "bouaziz_briys_crouhy": AVERAGE_STRIKE,
}


# These take neither that trade nor its near kin. test_transforms_and_bounds.py holds each to the same.
NARROW = ("geman_yor", "zhang", "dufresne", "kim_wee", "yao_chen", "schroder", "andersen_lake")


SETTINGS = {name: {"name": name} for name in METHODS if name not in NARROW} | {
    "monte_carlo": simulation(),
    "crr": {"name": "crr", "steps": 48},
    "turnbull_wakeman, 4 moments": {"name": "turnbull_wakeman", "moments": 4},
}


def problem(**changes):
    parts = trade(**changes)
    return resolve(Option(**parts["option"]), Market(**parts["market"])).problem
