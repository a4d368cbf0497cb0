"""A plan in the form that the kernel source reads, on a GPU or a CPU. source/job.h declares the same Job."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from asian_pricer.montecarlo.plan import DIRECTION_GROUP, Plan

_REAL_TABLES = ("model", "payoff", "shares", "mixing", "directions", "functionals", "loadings", "tangents")
_WORD_TABLES = ("sobol", "scrambles")
_REALS = ("sign", "constant", "terminal", "start", "start_variance", "bandwidth", "root_guess", "log_likelihood")
_COUNTS = ("factors", "integrated", "antithetic", "coarsened", "shifted", "columns")
JOB = np.dtype(
    [
        *((name, np.uint64) for name in (*_REAL_TABLES, *_WORD_TABLES, "scratch", "sums", "first", "count", "seed")),
        *((name, np.float64) for name in _REALS),
        ("control_offsets", np.float64, 4),
        ("control_deviations", np.float64, 2),
        *((name, np.int32) for name in ("steps", "assets", "draws", "model_width", "mixing_stride", *_COUNTS)),
        *((name, np.int32) for name in ("slots", "first_slot", "threads")),
    ],
    align=True,
)


def real_type(plan: Plan) -> type[np.floating[Any]]:
    return np.float32 if plan.single else np.float64


def tables(plan: Plan) -> dict[str, NDArray[Any]]:
    """Contiguous, in the plan's precision: the kernel knows nothing of strides."""
    found = {name: table for name in (*_REAL_TABLES, *_WORD_TABLES) if (table := getattr(plan, name)) is not None}
    if plan.directions is not None:
        padded = np.pad(plan.directions, ((0, 0), (0, -plan.factors % DIRECTION_GROUP)))
        found["directions"] = padded.reshape(plan.draws, -1, DIRECTION_GROUP).transpose(1, 0, 2)
    return {
        name: np.ascontiguousarray(table, np.uint32 if name in _WORD_TABLES else real_type(plan))
        for name, table in found.items()
    }


def job(plan: Plan, addresses: dict[str, int]) -> NDArray[Any]:
    """One Job, with what a launch sets left at zero."""
    record = np.zeros((), JOB)
    for name in (*_REALS, *_COUNTS, "seed", "control_offsets", "control_deviations", "steps", "assets", "draws"):
        record[name] = getattr(plan, name)
    record["model_width"] = plan.model.shape[1]
    record["mixing_stride"] = 0 if plan.mixing is None or len(plan.mixing) == 1 else plan.assets**2
    for name, address in addresses.items():
        record[name] = address
    return record


def scratch_rows(plan: Plan) -> int:
    """The numbers that a staged path keeps: its draws, then a basket's state, the terms and the Greeks' buckets."""
    draws = -(-plan.draws * (1 + plan.coarsened) // 4) * 4
    return draws + plan.assets + plan.steps * plan.integrated + 3 * plan.buckets
