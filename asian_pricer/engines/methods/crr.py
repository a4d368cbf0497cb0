"""The binomial lattice, with representative averages at each node."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import check_memory
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.finite_differences import Repricing
from asian_pricer.engines.greeks.stencils import BumpSizes
from asian_pricer.engines.methods.estimate import Estimate
from asian_pricer.engines.methods.grids import smooth_floor
from asian_pricer.engines.methods.support import one_process_obstacle
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.exercise import fixing_contribution, unfloored_payoff
from asian_pricer.schema.method import Method

_FINE_GRID = 800
_REACH = 5.0  # deviations at every step at once, which is far rarer than at any one
_ON_A_STEP = 1e-6


def settings(problem: Problem, method: Method) -> Method:
    """Return the method with its steps and averages filled in, or reject those that do not fit."""
    steps = method.steps or _default_steps(problem)
    averages = method.averages or "costabile"
    if problem.payoff == "vanilla" and isinstance(averages, int):
        raise InvalidRequestError(
            "method.averages", Message("unused_field", "a vanilla option has no average; remove this")
        )
    method = method.with_settings(steps=steps, averages=averages)
    field = "method.averages" if isinstance(averages, int) and averages > steps else "method.steps"
    check_memory(4 * (steps + 1) * (_averages_per_node(problem, method) + 8), field)
    return method


def seconds(problem: Problem, method: Method) -> float:
    """Estimate how long a price takes."""
    steps = method.steps or 0
    if problem.payoff == "vanilla":
        return steps * (3e-5 + 1e-8 * steps)
    return steps**2 / 2 * (3e-5 + 3e-8 * _averages_per_node(problem, method))


def price(problem: Problem, method: Method) -> Estimate:
    """Price on the lattice of Cox, Ross and Rubinstein (1979), "Option pricing: a simplified approach".

    The averages are those of Costabile, Massabo and Russo (2006), "An adjusted binomial model for pricing Asian
    options", or of Hull and White (1993), "Efficient procedures for valuing European and American path-dependent
    options".
    """
    lattice = _Lattice.of(problem, method)
    warnings = []
    if lattice.moved > _ON_A_STEP:
        warnings.append(
            Message(
                "inaccurate_price",
                "Fixings were moved by up to {share:.2g} of a step to lie on the lattice. Use more steps, or a "
                "number of steps that fits the schedule.",
                share=lattice.moved,
            )
        )
    if method.averages == "costabile" and problem.payoff != "vanilla" and not _fixes_on_every_node(problem):
        warnings.append(
            Message(
                "inaccurate_price",
                "Costabile's averages need every step to count equally, so each node kept a grid of {averages} "
                "averages instead.",
                averages=_FINE_GRID,
            )
        )
    return Estimate(lattice.roll_back(smooth=False), None, tuple(warnings))


def repricing(problem: Problem, method: Method, _: float) -> Repricing:
    """Return how to price the bumped problems on the lattice.

    The payoff's kink is smoothed, so that slopes do not jump as nodes cross the strike. Time passes by whole steps, so
    that the fixings keep their places on the lattice.
    """
    step = problem.expiry / (method.steps or 1)

    def reprice(bumped: Problem) -> float:
        steps = max(round(bumped.expiry / step), 1) if _is_even(problem) else method.steps
        return _Lattice.of(bumped, method.with_settings(steps=steps)).roll_back(smooth=True)

    return Repricing.as_it_is(reprice, BumpSizes(spot=0.25, other=0.02, years=step))


def _fixes_on_every_node(problem: Problem) -> bool:
    return problem.window == (0.0, problem.expiry) and _is_even(problem)


def _is_even(problem: Problem) -> bool:
    return problem.underlyings[problem.used[0]].volatility.flat


def obstacle(problem: Problem) -> str | None:
    """Return what keeps this method from pricing a problem, or None."""
    on_dates = problem.american and problem.window is None and not _is_even(problem)
    return one_process_obstacle(problem) or ("exercise on given dates under a volatility curve" if on_dates else None)


def _averages_per_node(problem: Problem, method: Method) -> float:
    """Estimate how many averages a node keeps."""
    if problem.payoff == "vanilla":
        return 1
    if isinstance(method.averages, int):
        return method.averages
    return (method.steps or 0) ** 2 / 8 if _fixes_on_every_node(problem) else _FINE_GRID


def _default_steps(problem: Problem) -> int:
    """Choose about 100 steps, such that every fixing lies on one if a modest number does that."""
    if problem.payoff == "vanilla":
        least = 500
    elif _fixes_on_every_node(problem):
        return 60
    else:
        least = 96
    marks = np.array(problem.window or problem.times[:600]) / (problem.expiry or 1.0)
    candidates = np.arange(least, least + 300)
    misses = np.abs((np.outer(candidates, marks) + 0.5) % 1 - 0.5).max(axis=1, initial=0.0)
    fitting = candidates[misses <= _ON_A_STEP]
    return int(fitting[0]) if len(fitting) else max(least, min(2 * len(problem.times), 400))


def _step_times(problem: Problem, steps: int) -> Floats:
    """Return the times of the lattice's steps.

    Every step has the same variance, so that the lattice recombines.
    """
    if _is_even(problem):
        return np.linspace(0.0, problem.expiry, steps + 1)
    fine = np.union1d(np.linspace(0.0, problem.expiry, 4097), np.clip([*problem.pillars()], 0, problem.expiry))
    variances = problem.variances(problem.used[0], fine)
    inner = np.interp(np.arange(1, steps) * (variances[-1] / steps), variances, fine)
    return np.concatenate([[0.0], inner, [problem.expiry]])


def _on_even_steps(problem: Problem, times: Floats) -> tuple[Ints, Floats, float]:
    """Return the step of each fixing, each step's weight in the average, and how many steps a fixing was moved."""
    positions = np.array(problem.window or problem.times) * ((len(times) - 1) / problem.expiry)
    nodes = np.rint(positions).astype(np.int64)
    moved = float(np.abs(positions - nodes).max(initial=0.0))
    if problem.window:
        nodes = np.arange(nodes[0], nodes[1] + 1)
    shares = np.full(len(nodes), (1 - problem.accrued_weight) / len(nodes)) if problem.window else problem.weights
    return nodes, np.bincount(nodes, shares, len(times)).astype(float), moved


def _between_steps(problem: Problem, times: Floats) -> tuple[Ints, Floats, float]:
    """Return the steps on which fixings fall, and each step's weight, on a lattice of uneven steps.

    Uneven steps fit no schedule, so a fixing's weight is shared by the two about it.
    """
    fixings = problem.discretise(8 * len(times))
    positions = np.interp(fixings.times, times, np.arange(len(times)))
    before, nodes = np.minimum(positions.astype(np.int64), len(times) - 2), np.rint(positions).astype(np.int64)
    later = fixings.weights * (positions - before)
    weights = np.bincount(before, fixings.weights - later, len(times)) + np.bincount(before + 1, later, len(times))
    return nodes, weights.astype(float), 0.0


@dataclass(frozen=True)
class _Lattice:
    problem: Problem
    averages: int | str | None
    spot: float
    jump: float  # ln u
    up: Floats  # the probability of a rise, by step
    discounts: Floats  # from today, by step
    weights: Floats  # in the average, by step
    exercisable: NDArray[np.bool_]
    moved: float

    @classmethod
    def of(cls, problem: Problem, method: Method) -> "_Lattice":
        """Build the lattice of a problem."""
        steps, index = method.steps or 1, problem.used[0]
        underlying = problem.underlyings[index]
        times = _step_times(problem, steps)
        jump = math.sqrt(problem.variances(index, times)[-1] / steps)
        growth = np.diff(np.log(problem.forwards(index, times)))
        if (worst := float(np.abs(growth).max())) >= jump:
            needed = math.floor(steps * (worst / jump) ** 2) + 1
            message = Message(
                "method_not_applicable",
                "with {steps} steps the chance of a rise is outside (0, 1); use at least {needed:,} steps",
                steps=steps,
                needed=needed,
            )
            raise InvalidRequestError("method.steps", message)
        up = (np.expm1(growth) - math.expm1(-jump)) / (2 * math.sinh(jump))
        placed = _on_even_steps if _is_even(problem) else _between_steps
        nodes, weights, moved = placed(problem, times)
        has_payoff = (problem.accrued_weight + weights.cumsum() > 0) | (problem.payoff == "vanilla")
        exercisable = problem.american & has_payoff & (np.bincount(nodes, minlength=steps + 1) > 0)
        discounts = np.exp(-problem.rate.accrual(times))
        discounts[-1] = problem.discount
        spot = underlying.share * underlying.spot
        return cls(problem, method.averages, spot, jump, up, discounts, weights, exercisable, moved)

    def levels(self, heights: np.ndarray) -> Floats:
        """Return the price at each height of the lattice."""
        return self.spot * np.exp(np.minimum(self.jump * heights, 600.0))

    def roll_back(self, *, smooth: bool) -> float:
        """Return today's value, by stepping back from the expiry. `smooth` rounds off the payoff's kink."""
        problem, last = self.problem, len(self.up)
        so_far = problem.accrued_weight + self.weights.cumsum()
        levels = self.levels(np.arange(-last, last + 1, 2))
        elasticity = abs(problem.average_share * self.weights[self.weights > 0][-1:].sum() + problem.terminal_share)
        widths = 1.2 * self.jump * elasticity * levels * smooth

        def payoff(step: int, level: Floats | float, sums: Floats) -> Floats:
            return float(self.discounts[step]) * unfloored_payoff(problem, level, sums, so_far[step])

        if problem.payoff == "vanilla":
            plain = smooth_floor(payoff(last, levels, np.zeros(1)), widths)
            for step in within_deadline(range(last - 1, -1, -1), "method", range(last + 3000, 3000, -1)):
                plain = self.up[step] * plain[1:] + (1 - self.up[step]) * plain[:-1]
                if self.exercisable[step]:
                    plain = np.maximum(plain, payoff(step, self.levels(np.arange(-step, step + 1, 2)), np.zeros(1)))
            return float(plain[0])
        sums = self.representatives(last)
        values = [smooth_floor(payoff(last, *node[:2]), node[2]) for node in zip(levels, sums, widths, strict=True)]
        for step in within_deadline(range(last - 1, -1, -1), "method", range(last, 0, -1)):
            additions = self.weights[step + 1] * fixing_contribution(problem, levels)
            levels, later, later_values = self.levels(np.arange(-step, step + 1, 2)), sums, values
            sums, values = self.representatives(step), []
            for rises, level_sums in enumerate(sums):
                fall, rise = (
                    np.interp(level_sums + additions[k], later[k], later_values[k]) for k in (rises, rises + 1)
                )
                held = fall + self.up[step] * (rise - fall)
                values.append(
                    np.maximum(held, payoff(step, levels[rises], level_sums)) if self.exercisable[step] else held
                )
        return float(values[0][0])

    def representatives(self, step: int) -> list[Floats]:
        """Return, for each node, by its number of rises, the weighted sums of readings that it keeps, ascending."""
        problem, weights = self.problem, self.weights[: step + 1]
        path, ends = np.arange(step + 1), np.arange(-step, step + 1, 2)[:, None]
        # The paths that fall first and that rise first give the least and the greatest sum.
        heights = [np.maximum(-path, ends - step + path), np.minimum(path, ends + step - path)]
        fine = self.averages == "costabile" and not _fixes_on_every_node(problem)
        if fine:  # leave out paths that stray too far from the straight line to matter
            line, room = ends * path / max(step, 1), _REACH * np.sqrt(path * (step - path) / max(step, 1))
            heights = [np.maximum(heights[0], line - room), np.minimum(heights[1], line + room)]
        least, greatest = (fixing_contribution(problem, self.levels(height)) @ weights for height in heights)
        if fine and not problem.geometric and weights[1:].any():
            today = weights[0] * self.spot
            return list(
                today + np.geomspace((least - today).clip(1e-300), (greatest - today).clip(1e-300), _FINE_GRID, axis=1)
            )
        if fine or isinstance(self.averages, int):
            return list(np.linspace(least, greatest, _FINE_GRID if fine else int(self.averages or 0), axis=1))
        return [self._costabile(rises, step - rises, least[rises]) for rises in range(step + 1)]

    def _costabile(self, rises: int, falls: int, least: float) -> Floats:
        """Return Costabile's representative sums at one node, ascending from `least`.

        Lowering the highest point one notch at a time passes each peak height in turn; this runs that backwards.
        """
        peaks = np.arange(2 - falls, rises + 1)
        repeats = np.minimum(np.minimum(rises - peaks + 1, peaks + falls - 1), min(rises, falls))
        notches = fixing_contribution(self.problem, self.levels(peaks)) - fixing_contribution(
            self.problem, self.levels(peaks - 2)
        )
        return least + float(self.weights[0]) * np.append(0.0, np.repeat(notches, repeats).cumsum())
