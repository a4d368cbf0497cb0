"""One file a payoff: what is true of it, its rows for the kernel, and its value when nothing is random."""

from asian_pricer.engines.payoffs.american import American
from asian_pricer.engines.payoffs.arithmetic import Arithmetic
from asian_pricer.engines.payoffs.geometric import Geometric
from asian_pricer.engines.payoffs.path_dependent import Watched
from asian_pricer.engines.payoffs.payoff import Paths, Payoff
from asian_pricer.model.problem import Problem

__all__ = ["Paths", "Payoff", "payoff_of"]

_PAYOFFS = (Watched(), American(), Geometric(), Arithmetic())


def payoff_of(problem: Problem) -> Payoff:
    """Return the first payoff that applies."""
    for payoff in _PAYOFFS:
        if payoff.applies(problem):
            break
    return payoff
