"""Chooses the variance reduction, and writes it into a plan."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asian_pricer.common.arrays import Floats
from asian_pricer.common.cached import cached
from asian_pricer.common.errors import InvalidRequestError
from asian_pricer.montecarlo import importance
from asian_pricer.montecarlo.controls import Exchange, european_control, geometric_control
from asian_pricer.montecarlo.geometry import Geometry
from asian_pricer.montecarlo.model_tables import Units
from asian_pricer.montecarlo.plan import DIRECTION_GROUP, REPLICATES, Column, FunctionalRows, Plan
from asian_pricer.payoffs import payoff_of
from asian_pricer.problem import Problem
from asian_pricer.schema.method import Method, Technique

_MOST_FACTORS = 32
_MOST_DIRECTION_NUMBERS = 4_000_000
_RARE_DISTANCE = 2.2


def choose(problem: Problem, geometry: Geometry, method: Method, *, heavy: bool) -> Method:
    """Resolve `variance_reduction` and `sampler`."""
    asked, sampler = method.variance_reduction, method.sampler
    if isinstance(asked, list):
        for technique in asked:
            if obstacle := _obstacle(technique, problem, geometry):
                raise InvalidRequestError(
                    "method.variance_reduction", f"{technique} {obstacle}; leave it out, or use auto"
                )
        return method.having(
            variance_reduction=list(dict.fromkeys(asked)), sampler="sobol" if sampler == "sobol" else "pseudo"
        )
    chosen: list[Technique] = ["forward_control"]
    if not _obstacle("conditional", problem, geometry):
        chosen.append("conditional")
    elif (
        problem.model.gaussian
        and payoff_of(problem).follows_the_sum
        and (geometry.design.distance > _RARE_DISTANCE or heavy)
    ):
        chosen = ["forward_control", "importance_sampling"] if heavy else ["importance_sampling"]
    elif not problem.model.normal and not heavy and not (problem.model.gaussian and problem.geometric):
        chosen.append("geometric_control")
    if sampler == "pseudo":
        chosen.append("antithetic")
    return method.having(variance_reduction=chosen, sampler="pseudo" if sampler == "pseudo" else "sobol")


def _obstacle(technique: Technique, problem: Problem, geometry: Geometry) -> str | None:
    if technique in ("geometric_control", "european_control") and problem.model.normal:
        return "needs a model of positive prices"
    if technique == "importance_sampling" and not payoff_of(problem).follows_the_sum:
        return "needs European exercise, and a payoff that rises with the average"
    if technique == "conditional":
        if not problem.model.lognormal or not payoff_of(problem).floored_sum:
            return "needs a European arithmetic option under black_scholes"
        if geometry.leading_direction is None:
            return "needs one factor that moves the whole payoff one way, and these weights and correlations have none"
    return None


@dataclass(frozen=True)
class Sampling:
    """The resolved techniques for one problem. Its bumped problems reuse them, and so draw the same numbers."""

    problem: Problem
    geometry: Geometry
    units: Units
    method: Method

    def uses(self, technique: Technique) -> bool:
        return isinstance(self.method.variance_reduction, list) and technique in self.method.variance_reduction

    @cached
    def integrated(self) -> Floats | None:
        return self.geometry.leading_direction if self.uses("conditional") else None

    @property
    def shifted(self) -> bool:
        # The integrated direction already points at the best path, so there is nothing left to shift.
        return self.uses("importance_sampling") and self.integrated is None

    @cached
    def shift(self) -> Floats:
        return importance.shift(self.problem, self.geometry) if self.shifted else np.zeros(len(self.geometry.weights))

    @cached
    def controls(self) -> dict[Column, Exchange]:
        controls = {}
        if self.uses("geometric_control"):
            controls[Column.GEOMETRIC_CONTROL] = geometric_control(self.geometry)
        if self.uses("european_control"):
            strike = None if self.problem.payoff == "average_strike" else self.problem.strike / self.units.payoff
            controls[Column.EUROPEAN_CONTROL] = european_control(self.geometry, strike)
        return controls

    def applied(self, plan: Plan, geometry: Geometry) -> Plan:
        """`geometry` is that of the plan's own problem."""
        plan = replace(plan, **self._fields)
        if self.integrated is None:
            return plan
        loadings = geometry.spread(self.integrated)
        return replace(
            plan, payoff_name="Conditional", payoff_nanoseconds=3.5, loadings=loadings, root_guess=self._root_guess
        )

    @cached
    def _root_guess(self) -> float:
        return 0.0 if self.integrated is None else self.geometry.crossing(self.geometry.spread(self.integrated))

    @cached
    def _fields(self) -> dict[str, Any]:
        fields = {"seed": self.method.seed, "antithetic": self.uses("antithetic"), **self._direction_fields()}
        return fields | self._functional_fields() if self.controls or self.shifted else fields

    def _direction_fields(self) -> dict[str, Any]:
        integrated = int(self.integrated is not None)
        first = self.geometry.design.direction if self.integrated is None else self.integrated
        if self.method.sampler != "sobol":
            return {"directions": first[:, None], "integrated": 1} if integrated else {}
        mixes = self.problem.model.spot_normals()
        affordable = _MOST_DIRECTION_NUMBERS // (len(first) * mixes.shape[1]) // DIRECTION_GROUP * DIRECTION_GROUP
        count = min(_MOST_FACTORS, max(affordable, DIRECTION_GROUP)) // len(mixes)
        if not first.any():
            first = np.eye(len(first), 1)[:, 0]
        words = np.random.SeedSequence(self.method.seed).generate_state(_MOST_FACTORS * 2 * REPLICATES)
        scrambles = words.astype(np.uint32).reshape(_MOST_FACTORS, 2, REPLICATES)
        scrambles[:, 1] |= 1
        return {
            "directions": np.kron(self.geometry.principal_directions(first, count), mixes.T),
            "integrated": integrated,
            "sobol": _direction_numbers(),
            "scrambles": scrambles,
        }

    def _functional_fields(self) -> dict[str, Any]:
        shift = self.shift
        slopes, offsets, deviations = np.zeros((2, 2, len(shift))), np.zeros((2, 2)), np.zeros(2)
        for column, control in self.controls.items():
            place = column - Column.GEOMETRIC_CONTROL
            loadings = np.zeros(2) if self.integrated is None else self.integrated @ control.slopes
            slopes[place] = control.slopes.T
            offsets[place] = control.offsets + shift @ control.slopes + loadings**2 / 2
            deviations[place] = abs(loadings[0] - loadings[1])
        (geometric_long, geometric_short), (european_long, european_short) = slopes
        table = np.column_stack(
            FunctionalRows(
                shift, geometric_long, geometric_short, european_long, european_short, self.geometry.mixed(shift)
            )
        )
        return {
            "functionals": np.kron(table, self.problem.model.spot_normals()[:1].T),
            "shifted": self.shifted,
            "log_likelihood": -float(shift @ shift) / 2,
            "control_offsets": tuple(offsets.ravel().tolist()),
            "control_deviations": tuple(deviations.tolist()),
        }


@cache
def _direction_numbers() -> NDArray[np.uint32]:
    """Those of Joe and Kuo (2008), "Constructing Sobol sequences with better two-dimensional projections"."""
    from scipy.stats import qmc  # slow to import, and most requests never need it

    # SciPy runs in Gray code order and has no public access to the numbers, so this is its one private name we use.
    numbers = np.asarray(qmc.Sobol(_MOST_FACTORS, scramble=False, bits=32)._sv, dtype=np.uint32)  # type: ignore[attr-defined]
    bits = np.arange(32, dtype=np.uint32)
    reversed_numbers: NDArray[np.uint32] = ((numbers[..., None] >> bits & 1) << bits[::-1]).sum(
        axis=-1, dtype=np.uint32
    )
    return reversed_numbers
