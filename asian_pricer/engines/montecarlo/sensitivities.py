"""Greeks by simulation: in the same pass where the path can be differentiated, else on common random numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from asian_pricer.core.arrays import Floats, increments
from asian_pricer.engines.greeks.stencils import BumpSizes, Key, Stencils, Weights, build_stencils
from asian_pricer.engines.montecarlo.geometry import Geometry
from asian_pricer.engines.paths.plan import Plan, SumColumn, TangentRows
from asian_pricer.engines.paths.time_grid import volatility_bends
from asian_pricer.engines.payoffs import Paths, payoff_of
from asian_pricer.model.problem import Problem, bumps
from asian_pricer.schema.request import Greek

Build = Callable[[Problem], Paths]
# Jumps and exercise decisions make a path's payoff discontinuous, which narrow bumps would magnify.
_WIDE = BumpSizes(spot=0.15, other=0.02)
_ACROSS_A_JUMP = BumpSizes(spot=0.25, other=0.08)
_NARROW = BumpSizes(other=2e-3)


@dataclass(frozen=True)
class Scheme:
    """The source of each Greek."""

    pathwise: list[Greek]
    bumped: Stencils

    @classmethod
    def of(cls, problem: Problem, base: Paths, greeks: Sequence[Greek]) -> "Scheme":
        """Decide which Greeks are pathwise, and build the bumps for the others."""
        if not greeks or not _differentiable(problem, base):
            return cls(
                [], build_stencils(problem, greeks, _ACROSS_A_JUMP if payoff_of(problem).jumps(problem) else _WIDE)
            )
        # As steps pass a curve's point their correlation changes, as a scale does under mean reversion. The path
        # carries no tangent of either.
        changing = volatility_bends(problem) or any(u.volatility.reversion for u in problem.underlyings)
        apart: list[Greek] = ["theta"] if "theta" in greeks and changing else []
        return cls([greek for greek in greeks if greek not in apart], build_stencils(problem, apart, _NARROW))

    def cost(self, base: Paths) -> float:
        """Return the cost of a sample with its pathwise Greeks, against one without."""
        return _with_tangents(base).seconds_per_sample / base.plan.seconds_per_sample if self.pathwise else 1.0

    def differentiate(self, base: Paths, build: Build, geometry: Geometry) -> tuple[Plan, dict[Key, Weights]]:
        """Return the plan with its tangents, and each pathwise Greek as a mix of its columns."""
        return _pathwise(self.bumped.problems[0], base, self.pathwise, build, geometry.kink_width)


def _differentiable(problem: Problem, base: Paths) -> bool:
    """Return whether a problem's Greeks can be taken path by path."""
    if problem.written or not problem.model.lognormal or not payoff_of(problem).floored_sum:
        return False
    for underlying in problem.underlyings:  # where a curve's variance stands still, a step's deviation has no slope
        curve = underlying.volatility
        if curve.pillars:
            pillars = np.array(curve.pillars)
            if (increments(curve.variance(pillars)) / increments(pillars)).min() < 0.01 * max(curve.quotes) ** 2:
                return False
    return set(problem.used) <= set(base.table.underlying.tolist())


def _pathwise(
    problem: Problem, base: Paths, greeks: Sequence[Greek], build: Build, kink_width: float
) -> tuple[Plan, dict[Key, Weights]]:
    """Return the plan with the tangents that pathwise Greeks need, and how each Greek mixes their sums.

    The tables are smooth in every input, so their tangents come from the bumps that define the Greeks.
    """
    plan, rows = base.plan, len(base.plan.model)
    bumped = build_stencils(
        problem, [greek for greek in greeks if greek not in ("delta", "gamma")], BumpSizes(other=1e-4)
    )
    tables = [_inputs(paths) for paths in (base, *map(build, bumped.problems[1:]))]
    slopes = {greek: np.zeros((4, rows)) for greek in ("theta", "rho", "dividend_rho", "vega")}
    ends = np.append(np.diff(base.table.underlying) != 0, True)
    read = base.table.underlying[ends].tolist()
    mixes: dict[Key, Weights] = {}
    for (greek, index), row in bumped.rows.items():
        by_row, (constant, scale) = (
            np.sum([weight * (tables[move][part] - tables[0][part]) for move, weight in row.weights.items()], axis=0)
            for part in (0, 1)
        )
        slopes[greek] += by_row
        column = SumColumn.FIRST_DELTA + 3 * read.index(index) + 2 if greek == "vega" else SumColumn[greek.upper()]
        mixes[greek, index] = {
            column: base.scale,
            SumColumn.PAID: base.scale * plan.sign * constant,
            SumColumn.PAYOFF: scale,
        }
    today = np.zeros(rows)
    for bucket, index in enumerate(read):
        spot = problem.underlyings[index].spot
        if (problem.times[:1] == 0).any():
            today[np.flatnonzero(ends)[bucket]] = (
                build(bumps.bump_spot(problem, index, spot)).plan.constant - plan.constant
            )
        elasticity, column = (problem.origin is None) / spot, SumColumn.FIRST_DELTA + 3 * bucket
        paid = plan.sign * today[ends][bucket]
        mixes["delta", index] = {column: base.scale * elasticity, SumColumn.PAID: base.scale * elasticity * paid}
        mixes["gamma", index] = {column + 1: base.scale * elasticity**2}
    loadings = np.zeros(rows) if plan.loadings is None else plan.loadings
    rho, dividend_rho, theta, vega = (_Inputs(*slopes[greek]) for greek in ("rho", "dividend_rho", "theta", "vega"))
    forwards = plan.payoff * np.exp(base.table.chain.mean + loadings**2 / 2)
    tangents = TangentRows(
        rate=rho.log_amount,
        dividend=dividend_rho.log_amount,
        theta_mean=theta.log_amount + theta.loading * loadings,
        theta_deviation=theta.deviation,
        theta_loading=theta.loading,
        vega_mean=vega.log_amount + vega.loading * loadings,
        vega_deviation=vega.deviation,
        vega_scale=vega.scale,
        vega_loading=vega.loading,
        typical=plan.sign * forwards * ndtr(plan.sign * (loadings - plan.root_guess)) * plan.integrated,
        ends_bucket=ends * 1.0,
        today=today,
    )
    wanted = {key: mix for key, mix in mixes.items() if key[0] in greeks}
    return replace(_with_tangents(base), tangents=np.column_stack(tangents), bandwidth=kink_width), wanted


def _with_tangents(base: Paths) -> Plan:
    """Return the plan that will carry the tangents, before they are known."""
    name, nanoseconds = ("ConditionalPathwise", 4.5) if base.plan.integrated else ("Pathwise", 0.8)
    buckets = 1 + int(np.count_nonzero(np.diff(base.table.underlying)))
    return replace(base.plan, payoff_name=name, payoff_nanoseconds=nanoseconds, buckets=buckets)


class _Inputs(NamedTuple):
    """The inputs on which a term's value depends, by row."""

    log_amount: Floats
    deviation: Floats
    scale: Floats
    loading: Floats


def _inputs(paths: Paths) -> tuple[Floats, Floats]:
    """Return the inputs of the terms, and then the constant and the discounted unit."""
    plan, chain = paths.plan, paths.table.chain
    log_amounts = chain.mean + np.log(np.abs(plan.payoff) + (plan.payoff == 0))
    loadings = np.zeros_like(log_amounts) if plan.loadings is None else plan.loadings
    return np.array(_Inputs(log_amounts, chain.deviation, chain.scale, loadings)), np.array(
        [plan.constant, paths.scale]
    )
