"""Which problems the series takes, and what they cost."""

import numpy as np

from asian_pricer.core.arrays import Flags, Ints
from asian_pricer.core.compiled import compiled_loops
from asian_pricer.engines.methods.support import one_process_obstacle
from asian_pricer.model.problem import Problem
from asian_pricer.schema.method import Method

MOST_TERMS = 2700  # its matrices grow as their square
MOST_CELLS = 128  # of a continuous average
MOST_CLOCKS = 2_000_000
# Beyond this the convolution's time, which grows more slowly, is the less.
MOST_TERMS_OF_ONE_PRICE = 130


def obstacle(problem: Problem) -> str | None:
    """Return what keeps the series from pricing a problem, or None."""
    used = problem.used
    terms = problem.term_count(MOST_CELLS + 16 * (len(used) + len(problem.pillars())) if problem.window else 1)
    if terms > MOST_TERMS:
        return f"over {MOST_TERMS:,} prices in one average"
    if terms * len(used) ** 2 > MOST_CLOCKS and not all(problem.underlyings[i].has_steady_volatility for i in used):
        return "this many assets on volatility curves"
    return None


def is_the_quickest(problem: Problem) -> bool:
    """Return whether the series is the quickest of the methods that give a true price."""
    return bool(one_process_obstacle(problem) or (problem.window is None and beats_convolution(len(problem.times))))


def beats_convolution(fixings: Ints | int) -> Flags:
    """Return whether the series is quicker than the convolution, for one price with so many open fixings."""
    return np.less_equal(fixings, MOST_TERMS_OF_ONE_PRICE if compiled_loops() else -1)


def seconds(problem: Problem, _: Method) -> float:
    """Estimate the time of one price with a few nodes."""
    terms = problem.term_count(MOST_CELLS * 2 if problem.window else 1)
    return (2e-5 + 5e-8 * terms**2) if compiled_loops() else (5e-3 + 3e-7 * terms**2)
