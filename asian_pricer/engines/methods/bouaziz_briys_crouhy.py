"""The linear approximation of an average strike option."""

from asian_pricer.engines.methods import bachelier_formula as bachelier
from asian_pricer.model.problem import Problem


def price(problem: Problem) -> float:
    """Linearise each price in the Brownian motion, which makes S - A normal.

    Bouaziz, Briys and Crouhy (1994), "The pricing of forward-starting Asian options". Each price is expanded about
    its forward, which keeps put-call parity; what is left is the normal model's formula on those exposures.
    """
    return bachelier.price(problem)
