"""A floored sum, as its lower bound and what it pays beyond that. Only the second is simulated.

The bound pays the sum wherever a mix of the prices' logs is above a threshold, and has an exact value by Fourier
inversion. Fusai and Kyriakou (2016), "General optimized lower and upper bounds for discrete and continuous arithmetic
Asian options". What is left is small, and so is the bias that time steps give it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.engines.paths.model_tables import Units
from asian_pricer.engines.paths.time_grid import Timeline
from asian_pricer.engines.payoffs.arithmetic import Arithmetic
from asian_pricer.engines.payoffs.payoff import Paths
from asian_pricer.model.problem import Problem

_ACCURACY = 2e-9  # of the level
_MOST_NUMBERS = 500_000
_FIRST_PERIOD, _FIRST_REACH = 24.0, 12.0  # in deviations of the mix, and over them


class _Rule(NamedTuple):
    period: float
    reach: float

    def frequencies(self, deviation: float) -> Floats:
        spacing = 2 * math.pi / self.period
        return np.arange(0.5, math.ceil(self.reach / spacing)) * (spacing / deviation)


class _Bound(NamedTuple):
    call: float  # undiscounted, in the plan's unit
    threshold: float  # for the mix of the logs of prices over their forwards
    tail: float  # about what frequencies beyond the last would add


def _bound(problem: Problem, times: Floats, amounts: Floats, constant: float, rule: _Rule) -> _Bound:
    """Return the best lower bound on the call from exercising on a mix of log prices, with its threshold and error.

    The mix has the amounts for its weights. The best threshold is where the sum's mean, given the mix, is zero.
    """
    variances = problem.gaussian_proxy().variances(0, times)
    deviation = math.sqrt(np.diff(variances, prepend=0.0) @ amounts[::-1].cumsum()[::-1] ** 2)
    u = rule.frequencies(deviation)
    moments = problem.model.joint_moments(times, amounts, 1j * u)
    waves = (np.append(amounts, constant) @ moments) * (2 * u[0] / math.pi)
    mean = float(amounts.sum()) + constant
    centre = min(max((-float(amounts @ variances) / 2 - mean) / deviation, -rule.period / 3), rule.period / 3)
    best, width = centre * deviation, deviation * max(2.0, abs(centre) / 2)
    for _ in range(4):
        trials = best + width * np.linspace(-1, 1, 17)
        trials = trials.clip(-0.4 * rule.period * deviation, 0.4 * rule.period * deviation)
        calls = mean / 2 + (np.exp(-1j * np.outer(trials, u)) @ (waves / u)).imag  # Gil-Pelaez (1951)
        best, width = float(trials[calls.argmax()]), width / 8
    return _Bound(float(calls.max()), best, float(np.abs(waves / u)[-len(u) // 8 :].sum()))


class BeyondBound(Arithmetic):
    def __init__(self, rule: _Rule) -> None:
        self._rule, self._known = rule, dict[bytes, _Bound]()

    @classmethod
    def of(cls, timeline: Timeline, units: Units) -> "BeyondBound | None":
        """Build the payoff, or return None where the inversion does not settle soon enough."""
        rule, paths = _Rule(_FIRST_PERIOD, _FIRST_REACH), Arithmetic().paths(timeline, units)
        times, amounts = _terms(paths, timeline)
        while len(times) * len(rule.frequencies(1.0)) <= _MOST_NUMBERS / 2 and rule.period * rule.reach < 2e4:
            bound = _bound(timeline.problem, times, amounts, paths.plan.constant, rule)
            if not math.isfinite(bound.call):
                break
            if bound.tail > _ACCURACY:
                rule = rule._replace(reach=1.7 * rule.reach)
                continue
            rule = rule._replace(period=1.6 * rule.period)
            if (
                abs(_bound(timeline.problem, times, amounts, paths.plan.constant, rule).call - bound.call)
                < 10 * _ACCURACY
            ):
                return cls(rule)
        return None

    def build_plan(self, paths: Paths, timeline: Timeline, units: Units) -> Paths:
        paths, problem = super().build_plan(paths, timeline, units), timeline.problem
        plan, forwards, (times, amounts) = paths.plan, paths.table.forwards, _terms(paths, timeline)
        key = np.concatenate([times, amounts, [plan.constant]]).tobytes() + problem.model.model_dump_json().encode()
        if key not in self._known:  # a finer grid has the same
            self._known[key] = _bound(problem, times, amounts, plan.constant, self._rule)
        bound, mix = self._known[key], plan.payoff * forwards
        threshold = bound.threshold + float(mix @ np.log(forwards))
        known = bound.call - (problem.sign < 0) * (paths.forward + plan.constant)
        plan = replace(plan, payoff=np.column_stack([plan.payoff, mix]), threshold=threshold)
        return replace(paths, plan=plan, known=paths.scale * known)


def _terms(paths: Paths, timeline: Timeline) -> tuple[Floats, Floats]:
    """Return the times that the sum reads, and each term's mean."""
    read = paths.plan.payoff != 0
    return timeline.times[read], (paths.plan.payoff * paths.table.forwards)[read]
