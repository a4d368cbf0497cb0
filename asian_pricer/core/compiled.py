"""The methods' hot loops, compiled from gpu_kernels/source/loops/. Each has a NumPy twin in its method's file."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Protocol

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.errors import BackendUnavailableError

if TYPE_CHECKING:
    from asian_pricer.core.arrays import Complexes
    from asian_pricer.methods.diffusion.transform import TransformSteps
    from asian_pricer.methods.lognormal_sum.corrected_bound import BoundBatch
    from asian_pricer.methods.lognormal_sum.series import Rule, Trades
    from asian_pricer.methods.lognormal_sum.tables import Sums
    from asian_pricer.smile.dupire import DupireTables


class Loops(Protocol):
    def density_recursions(
        self, ends: Ints, amounts: Floats, steps: Floats, strikes: Floats, resolution: float
    ) -> Floats: ...

    def call_bounds(self, amounts: Floats, weights: Floats, variances: Floats, strike: float) -> list[float]: ...

    def sum_series(
        self, sums: "Sums", trades: "Trades", rule: "Rule", outcomes: Floats, by_bucket: Floats | None
    ) -> None: ...

    def bound_prices(self, batch: "BoundBatch") -> Floats: ...

    def bound_pnl(self, batch: "BoundBatch", ends: Ints) -> tuple[Floats, Flags]: ...

    def sum_transform(self, steps: "TransformSteps", damping: float, spacing: float, count: int) -> "Complexes": ...

    def dupire_step(
        self, tables: "DupireTables", knots: int, first_call: float
    ) -> Callable[[Floats, bool], tuple[Floats, Floats]]: ...


@cache
def compiled_loops() -> Loops | None:
    """Return the compiled loops, or None where they were not built; `asian-pricer doctor` says why."""
    for entry in entry_points(group="asian_pricer.loops"):
        with suppress(BackendUnavailableError):
            loops: Loops = entry.load()()
            return loops
    return None
