"""The checks that a compiled kernel must pass before it prices anything."""

from collections.abc import Callable

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.engines.paths.backends import select_backend
from asian_pricer.engines.paths.plan import Plan

_SAMPLES = 32


def first_plans() -> list[Plan]:
    """Return small plans in each precision, to check a back end as it starts."""
    rows = np.array([[1.0, 0.1, 1.0, 0.0]] * 7)
    return [
        Plan("Lognormal", "Arithmetic", rows, np.full(7, 1 / 7), 1.0, -1.0, seed=2**40 + 7, single=single)
        for single in (True, False)
    ]


def agrees_with_numpy(sums: Callable[[Plan, int, int], Floats], plan: Plan) -> bool:
    """Compare a back end with NumPy path by path.

    Rounding may put a path or two on the other side of a kink, or of a choice to exercise.
    """
    computed, wanted = (back_end(plan, 64, _SAMPLES) for back_end in (sums, select_backend("numpy").sums))
    sizes = np.abs(np.nan_to_num(wanted)).max(axis=1, keepdims=True) + 1e-2
    tolerance = (2e-4 + 1e-6 * plan.draws) if plan.single else 1e-7
    near = np.isclose(computed / sizes, wanted / sizes, rtol=0, atol=tolerance, equal_nan=True)
    return int((~near.all(axis=0)).sum()) <= 3
