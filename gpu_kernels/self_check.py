"""The known-answer check that a compiled back end must pass before it prices anything."""

import numpy as np

from asian_pricer.common.errors import BackendUnavailableError
from asian_pricer.montecarlo.backends import Backend, select
from asian_pricer.montecarlo.plan import Column, Plan


def check_against_numpy(backend: Backend) -> None:
    rows = np.array([[1.0, 0.1, 1.0, 0.0]] * 7)
    for single, tolerance in ((True, 1e-4), (False, 1e-10)):
        plan = Plan("Lognormal", "Arithmetic", rows, np.full(7, 1 / 7), 1.0, -1.0, seed=2**40 + 7, single=single)
        found, wanted = (
            each.sums(plan, 64, 256)[[Column.PAYOFF, Column.FORWARD]] for each in (backend, select("numpy"))
        )
        if not np.abs(found - wanted).max() <= tolerance:
            raise BackendUnavailableError(
                "its paths differ from NumPy's in the start-up check; update the driver or the compiler"
            )
