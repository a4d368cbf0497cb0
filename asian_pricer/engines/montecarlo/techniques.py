"""Chooses the variance reduction, and writes it into a plan."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asian_pricer.core.arrays import Floats
from asian_pricer.core.cached import cached, copy_with
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.engines.montecarlo import importance
from asian_pricer.engines.montecarlo.control_variates import Exchange, european_control, geometric_control
from asian_pricer.engines.montecarlo.geometry import Geometry
from asian_pricer.engines.montecarlo.residual import MOST_TERMS, Crossing, at_guess, residual_of
from asian_pricer.engines.montecarlo.weighted_sum import MOST_FACTORS, WeightedSum, affordable_factors
from asian_pricer.engines.paths.model_tables import ModelTable, Units
from asian_pricer.engines.paths.plan import REPLICATES, FunctionalRows, Plan, SumColumn
from asian_pricer.engines.payoffs import payoff_of
from asian_pricer.model.problem import Problem
from asian_pricer.schema.method import Method, Technique

_RARE_DISTANCE = 2.2
_SEE_A_SLIVER = 1024  # of fewer paths, hardly any pay beyond the bound


def choose_techniques(problem: Problem, geometry: Geometry, method: Method, *, heavy: bool, bounded: bool) -> Method:
    """Resolve `variance_reduction` and `sampler`. If it is `bounded`, the Fourier bound can be had."""
    asked, sampler = method.variance_reduction, method.sampler
    if isinstance(asked, list):
        for technique in asked:
            if obstacle := _obstacle(technique, problem, geometry) or _missing_requirement(technique, asked, bounded):
                raise InvalidRequestError(
                    "method.variance_reduction",
                    Message(
                        "method_not_applicable",
                        "{technique} {obstacle}; leave it out, or use auto",
                        technique=technique,
                        obstacle=obstacle,
                    ),
                )
        return method.with_settings(
            variance_reduction=list(dict.fromkeys(asked)), sampler="sobol" if sampler == "sobol" else "pseudo"
        )
    if bounded:  # what is left pays on a sliver of the paths, where Sobol points and mirrors gain nothing
        return method.with_settings(
            variance_reduction=["fourier_control"], sampler="sobol" if sampler == "sobol" else "pseudo"
        )
    chosen: list[Technique] = ["forward_control"]
    if not heavy and _gains_by_the_residual(problem, geometry):
        chosen += ["conditional", "residual_control"]
    elif not _obstacle("conditional", problem, geometry):
        chosen.append("conditional")
    elif (
        problem.model.gaussian
        and payoff_of(problem).follows_the_sum
        and (geometry.design.distance > _RARE_DISTANCE or heavy)
    ):
        chosen = ["forward_control", "importance_sampling"] if heavy else ["importance_sampling"]
    elif not problem.model.normal and not heavy and not (problem.model.gaussian and problem.geometric):
        chosen.append("geometric_control")
    if sampler == "pseudo" and "residual_control" not in chosen:
        chosen.append("antithetic")
    return method.with_settings(variance_reduction=chosen, sampler="pseudo" if sampler == "pseudo" else "sobol")


def _gains_by_the_residual(problem: Problem, geometry: Geometry) -> bool:
    """Return whether the residual's control variates help.

    They do not far from the money, where the direction that serves every strike is a poor one.
    """
    if not (problem.single or problem.roll_schedule) or _obstacle("residual_control", problem, geometry):
        return False
    return abs(geometry.sum.mean + geometry.constant) < _RARE_DISTANCE * geometry.sum.deviation


def wants_bound(problem: Problem, method: Method) -> bool:
    """Return whether to try the Fourier bound as a control variate."""
    listed = method.variance_reduction
    can = problem.model.has_joint_moments and payoff_of(problem).floored_sum
    return can and (
        "fourier_control" in listed if isinstance(listed, list) else (method.paths or _SEE_A_SLIVER) >= _SEE_A_SLIVER
    )


def _missing_requirement(technique: Technique, asked: list[Technique], bounded: bool) -> str | None:
    """Return what a technique needs of the other techniques or of the model and lacks, or None."""
    if technique == "fourier_control" and not bounded:
        return "needs a European arithmetic option under heston, whose transform dies away soon enough"
    if technique == "residual_control" and "antithetic" in asked:
        return "with antithetic leaves a remainder too skewed for a true error bar"
    return "needs conditional too" if technique == "residual_control" and "conditional" not in asked else None


def _obstacle(technique: Technique, problem: Problem, geometry: Geometry) -> str | None:
    """Return why a technique cannot serve this problem, or None."""
    if technique in ("geometric_control", "european_control") and problem.model.normal:
        return "needs a model of positive prices"
    if technique == "importance_sampling" and not payoff_of(problem).follows_the_sum:
        return "needs European exercise, and a payoff that rises with the average"
    if technique in ("conditional", "residual_control"):
        if not problem.model.lognormal or not payoff_of(problem).floored_sum:
            return "needs a European arithmetic option under black_scholes"
        if technique == "residual_control" and len(geometry.sum.weights) > MOST_TERMS:
            return f"needs at most {MOST_TERMS:,} prices in the average"
        residual = technique == "residual_control"
        if not (
            geometry.sum.rises_centrally(geometry.constant) if residual else geometry.leading_direction is not None
        ):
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
        """Return the direction of the draws that is integrated out, or None."""
        if self.uses("residual_control"):
            return self.geometry.sum.shape.central_direction
        return self.geometry.leading_direction if self.uses("conditional") else None

    @property
    def shifted(self) -> bool:
        """Return whether importance sampling shifts the draws."""
        # The integrated direction already points at the best path, so there is nothing left to shift.
        return self.uses("importance_sampling") and self.integrated is None

    @cached
    def shift(self) -> Floats:
        return (
            importance.importance_shift(self.problem, self.geometry)
            if self.shifted
            else np.zeros(len(self.geometry.sum.weights))
        )

    @cached
    def controls(self) -> dict[SumColumn, Exchange]:
        """Return each control variate that is in use, by its column."""
        controls = {}
        if self.uses("geometric_control"):
            controls[SumColumn.GEOMETRIC_CONTROL] = geometric_control(self.geometry)
        if self.uses("european_control"):
            strike = None if self.problem.payoff == "average_strike" else self.problem.strike / self.units.payoff
            controls[SumColumn.EUROPEAN_CONTROL] = european_control(self.geometry, strike)
        return controls

    def apply(self, plan: Plan, table: ModelTable) -> Plan:
        """Return the plan with the chosen variance reduction.

        `table` is that of the plan's own problem.
        """
        if self.integrated is None:
            return copy_with(plan, **self._fields)
        weighted_sum, loadings, (root, table_at_guess, *_) = self.geometry.sum, self._loadings, self.crossing
        if table is not weighted_sum.table:
            loadings = WeightedSum(table, weighted_sum.weights).spread(self.integrated)
            table_at_guess = at_guess(loadings, root)
        conditional = {"loadings": loadings, "root_guess": root, "at_guess": table_at_guess}
        return copy_with(plan, **self._fields, **conditional, payoff_name="Conditional", payoff_nanoseconds=3.5)

    @cached
    def _loadings(self) -> Floats:
        """Return each term's loading on the factor that is integrated out."""
        weighted_sum = self.geometry.sum
        return (
            weighted_sum.central_loadings
            if self.uses("residual_control")
            else weighted_sum.spread(np.asarray(self.integrated))
        )

    @cached
    def crossing(self) -> Crossing:
        """Return where the payoff starts to pay along the factor that is integrated out."""
        if self.uses("residual_control"):
            return residual_of(self.geometry.sum).at(self.geometry.constant, self.geometry.sign)
        root = self.geometry.crossing(self._loadings)
        return Crossing(root, at_guess(self._loadings, root), {})

    @cached
    def _fields(self) -> dict[str, Any]:
        """Return the plan's fields that the techniques set."""
        fields = {"seed": self.method.seed, "antithetic": self.uses("antithetic"), **self._direction_fields()}
        return fields | self._functional_fields() if self.controls or self.shifted else fields

    def _direction_fields(self) -> dict[str, Any]:
        """Return the plan's fields for Sobol points and the directions that they take."""
        integrated = int(self.integrated is not None)
        first = self.geometry.design.direction if self.integrated is None else self.integrated
        if self.method.sampler != "sobol":
            return {"directions": first[:, None], "integrated": 1} if integrated else {}
        mixes, weighted_sum = self.problem.model.spot_normals(), self.geometry.sum
        if self.uses("residual_control"):
            directions = weighted_sum.shape.central_directions
        else:
            first = first if first.any() else np.eye(len(first), 1)[:, 0]
            directions = weighted_sum.principal_directions(
                first, affordable_factors(len(first) * mixes.shape[1]) // len(mixes)
            )
        return {
            "directions": directions if mixes.size == 1 else np.kron(directions, mixes.T),
            "integrated": integrated,
            "sobol": _direction_numbers(),
            "scrambles": _scrambles(self.method.seed or 0),
        }

    def _functional_fields(self) -> dict[str, Any]:
        """Return the plan's fields for importance sampling and the control variates."""
        shift = self.shift
        slopes, offsets, deviations = np.zeros((2, 2, len(shift))), np.zeros((2, 2)), np.zeros(2)
        for column, control in self.controls.items():
            index = column - SumColumn.GEOMETRIC_CONTROL
            loadings = np.zeros(2) if self.integrated is None else self.integrated @ control.slopes
            slopes[index] = control.slopes.T
            offsets[index] = control.offsets + shift @ control.slopes + loadings**2 / 2
            deviations[index] = abs(loadings[0] - loadings[1])
        (geometric_long, geometric_short), (european_long, european_short) = slopes
        table = np.column_stack(
            FunctionalRows(
                shift, geometric_long, geometric_short, european_long, european_short, self.geometry.sum.mix(shift)
            )
        )
        return {
            "functionals": np.kron(table, self.problem.model.spot_normals()[:1].T),
            "shifted": self.shifted,
            "log_likelihood": -float(shift @ shift) / 2,
            "control_offsets": tuple(offsets.ravel().tolist()),
            "control_deviations": tuple(deviations.tolist()),
        }


@lru_cache(maxsize=64)
def _scrambles(seed: int) -> NDArray[np.uint32]:
    """Return the random words that scramble each factor's Sobol points in each replicate."""
    words = np.random.SeedSequence(seed).generate_state(MOST_FACTORS * 2 * REPLICATES)
    scrambles = words.astype(np.uint32).reshape(MOST_FACTORS, 2, REPLICATES)
    scrambles[:, 1] |= 1
    return scrambles


@cache
def _direction_numbers() -> NDArray[np.uint32]:
    """Return the direction numbers of Joe and Kuo (2008), "Constructing Sobol sequences with better two-dimensional
    projections".
    """
    from scipy.stats import qmc  # slow to import, and most requests never need it

    # SciPy runs in Gray code order and has no public access to the numbers, so this is its one private name we use.
    numbers = np.asarray(qmc.Sobol(MOST_FACTORS, scramble=False, bits=32)._sv, dtype=np.uint32)  # type: ignore[attr-defined]
    bits = np.arange(32, dtype=np.uint32)
    reversed_numbers: NDArray[np.uint32] = ((numbers[..., None] >> bits & 1) << bits[::-1]).sum(
        axis=-1, dtype=np.uint32
    )
    return reversed_numbers
