"""A continuous average as the limit of discrete ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.model.problem import Problem

COARSEST = 8
_ORDERS = 4


class Limit(NamedTuple):
    value: Floats
    error: float
    rougher: Floats  # the estimate before


def limit_of_schedules(
    problem: Problem,
    evaluate: Callable[[Problem], float | list[float] | Floats],
    tolerance: float,
    most_cells: int,
    judged: slice = slice(None),
) -> Limit:
    """Apply Romberg's (1955) extrapolation over midpoint schedules, halving the cells until it settles to `tolerance`.

    Any discrete method gains continuous averages this way, under curves too, and with none of the removable poles that
    the continuous formulas have.
    """
    previous: list[Floats] = []
    refinement, change = 1, np.inf
    while True:
        discrete = problem.discretise(COARSEST, refinement)
        row = [np.atleast_1d(evaluate(discrete))]
        for order, coarser in enumerate(previous[:_ORDERS], start=1):
            row.append(row[-1] + (row[-1] - coarser) / (4**order - 1))
        last_change, change = change, float(np.abs(row[-1] - previous[-1])[judged].max()) if previous else np.inf
        # Two estimates can agree by chance, so the one before must have been close as well.
        error = max(change, last_change / 100)
        if error <= tolerance or (
            refinement >= 4 and max(COARSEST * refinement, len(discrete.times) // 2) >= most_cells
        ):
            return Limit(row[-1], error, previous[-1])
        previous, refinement = row, 2 * refinement


def on_any_schedule(problem: Problem, formula: Callable[[Problem], float]) -> float:
    if problem.window is None:
        return formula(problem)
    return float(limit_of_schedules(problem, formula, 1e-12 * problem.level, 2048).value[0])
