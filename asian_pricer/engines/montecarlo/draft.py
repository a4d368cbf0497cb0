"""The plan of the price alone, on a given number of steps. Pilot runs try it, and the simulation is built on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from asian_pricer.core.budget import Budget
from asian_pricer.core.cached import copy_with
from asian_pricer.core.limits import check_memory
from asian_pricer.core.messages import Message
from asian_pricer.engines.montecarlo import importance, tails, techniques
from asian_pricer.engines.montecarlo.frame import Frame
from asian_pricer.engines.montecarlo.simulation import DOUBLE_ROUNDING, Simulation
from asian_pricer.engines.montecarlo.statistics import Readout
from asian_pricer.engines.paths.backends import select_backend
from asian_pricer.engines.paths.plan import SumColumn
from asian_pricer.engines.paths.time_grid import volatility_bends
from asian_pricer.engines.payoffs import Paths, Payoff, payoff_of
from asian_pricer.engines.payoffs.arithmetic import call_less_put
from asian_pricer.engines.payoffs.beyond_bound import BeyondBound
from asian_pricer.model.problem import Problem
from asian_pricer.model.problem.exercise import payoff_today
from asian_pricer.schema.method import Method
from asian_pricer.schema.request import Greek

_MORE_PATHS = "Raise method.paths."
_OTHER_TECHNIQUES = "Raise method.paths, or set method.variance_reduction to auto."
_OTHER_SEEDS = "Raise method.paths, and compare the prices of several seeds."


def check_memory_and_time(problem: Problem, steps: int | None, greeks: Sequence[Greek], budget: Budget) -> None:
    jumps = problem.model.steps_a_year() * problem.expiry
    rows = (len(problem.times) + (steps or 0) + jumps + len(volatility_bends(problem))) * (
        1 if problem.roll_schedule else len(problem.used)
    )
    tables = 1 + len(greeks) * (1 + len(problem.used))
    width = problem.model.table_width() + payoff_of(problem).table_width
    by_step = problem.reverts_unequally or (volatility_bends(problem) and "theta" in greeks)
    width += len(problem.used) * bool(by_step)  # a correlation for each step
    field = "method.steps" if steps else "option.fixings"
    # The pilot of the steps' error holds each table again, and twice as long; and a back end copies them all.
    copies = tables if problem.model.exact_steps else 4 * tables + 2
    check_memory(rows * (copies * width + (40 if problem.model.exact_steps else 200)), field)
    budget.check(rows * (6e-6 + tables * 2e-7), field)


@dataclass(frozen=True)
class Draft:
    problem: Problem
    frame: Frame
    payoff: Payoff
    sampling: techniques.Sampling  # its problem is the other side, where only that is bounded
    heavy: bool
    chose_techniques: bool  # the caller listed them, so `auto` is something else to try

    @classmethod
    def of(cls, problem: Problem, method: Method, shared: dict[Any, Any]) -> "Draft":
        """Lay out a problem's simulation, and choose its payoff and its variance reduction."""
        frame = Frame.of(problem, method.steps, shared)
        timeline, units = frame.timeline(problem), frame.units
        geometry = frame.geometry(timeline)
        bound = BeyondBound.of(timeline, units) if techniques.wants_bound(problem, method) else None
        heavy, simulated = frame.heavy and not bound, problem  # what is left beyond it has no tail
        if heavy and tails.simulates_other_side(problem, geometry, method):
            simulated, geometry = copy_with(problem, sign=-problem.sign), copy_with(geometry, sign=-problem.sign)
        chose_techniques = isinstance(method.variance_reduction, list)
        method = techniques.choose_techniques(simulated, geometry, method, heavy=heavy, bounded=bool(bound))
        payoff = bound or payoff_of(problem).fit(timeline, units, method.seed or 0)
        return cls(
            problem, frame, payoff, techniques.Sampling(simulated, geometry, units, method), heavy, chose_techniques
        )

    @property
    def simulates_other_side(self) -> bool:
        return self.sampling.problem.sign != self.problem.sign

    def paths(self, variant: Problem) -> Paths:
        """Return the paths of the simulated problem, or of a bump of it on the same random numbers."""
        frame = self.frame
        if variant is self.sampling.problem:
            paths = frame.paths(self.payoff, variant)
        else:
            paths = self.payoff.paths(frame.grid.timeline(variant), frame.units)
        return copy_with(paths, plan=self.sampling.apply(paths.plan, paths.table))

    def parity(self, variant: Problem) -> float:
        """Return the option less what is simulated in its place."""
        return self.problem.sign * call_less_put(variant) if self.simulates_other_side else 0.0

    def controls(self, base: Paths) -> dict[int, float]:
        """Return the means of the control variates whose coefficients are fitted."""
        controls: dict[int, float] = {column: control.mean for column, control in self.sampling.controls.items()}
        if self.sampling.uses("forward_control") and not self.heavy:
            controls[SumColumn.FORWARD] = base.forward
        return controls

    def _readout(self, base: Paths) -> Readout:
        """Return how the means of the plan's columns combine into the price."""
        mixes, offset, fitted = np.zeros((1, base.plan.columns)), base.known, self.controls(base)
        mixes[0, SumColumn.PAYOFF] = base.scale
        if self.sampling.uses("residual_control"):
            mixes = np.vstack([mixes, 0 * mixes])
            for column, (coefficient, mean) in (known := self.sampling.crossing.controls).items():
                mixes[0, column] = -base.scale * coefficient
                offset += base.scale * coefficient * mean
            mixes[1, SumColumn.SQUARED_RESIDUAL] = (
                self.sampling.crossing.leftover * mixes[0, SumColumn.SQUARED_RESIDUAL]
            )
            fitted.pop(SumColumn.FORWARD, None)
            fitted[SumColumn.LEAN] = known[SumColumn.LEAN][1]
        return Readout(mixes, np.full(len(mixes), offset + self.parity(self.problem)), fitted)

    def simulation(self, base: Paths) -> Simulation:
        """Return the simulation of the price, with no Greeks yet."""
        sampling, geometry = self.sampling, self.sampling.geometry
        gross, spread, backend = geometry.sum.gross, geometry.spread, select_backend(sampling.method.backend)
        if sampling.uses("fourier_control"):  # the sum and the mix of its logs part at second order
            spread *= min(spread / gross, 1.0) / 2
        return Simulation(
            plans=[base.plan],
            readout=self._readout(base),
            method=sampling.method,
            speed=backend.speed,
            threaded=backend.threaded,
            spread=base.scale * spread,
            rounding=base.scale * gross * (1e-8 if sampling.uses("fourier_control") else DOUBLE_ROUNDING),
            gross=base.scale * gross,
            rare_payoff=base.scale * self._rare_payoff(spread),
            least_deviation=base.scale * sampling.crossing.remainder if sampling.uses("residual_control") else 0.0,
            advice=_OTHER_TECHNIQUES if self.chose_techniques else _MORE_PATHS,
            remote=importance.remote_regions(geometry, sampling.shift, base.scale) if sampling.shifted else (),
            floor=payoff_today(self.problem),
            warnings=tuple(self._warnings()),
        )

    def _rare_payoff(self, spread: float) -> float:
        """Return about what a path pays, in the plan's unit, where hardly any path pays."""
        problem, geometry = self.problem, self.sampling.geometry
        if problem.pays != "excess":
            return spread
        if problem.barrier:  # the path may be far from the strike by the time that it reaches the barrier
            to_barrier = min(abs(problem.barrier.level / self.frame.units.payoff - geometry.sum.mean), 10 * spread)
            return spread + to_barrier + max(geometry.sign * (geometry.sum.mean + geometry.constant), 0.0)
        if problem.model.normal or geometry.sign * geometry.constant >= 0:
            return spread
        # A lognormal's overshoot grows in proportion to the strike that it has passed.
        return spread * min(max(abs(geometry.constant) / (geometry.sum.gross or 1.0), 1.0), 10.0)

    def _warnings(self) -> Iterator[Message]:
        """Yield the warnings that go with this simulation, whatever it draws."""
        problem, sampling = self.problem, self.sampling
        yield from self.payoff.warnings()
        if self.heavy and tails.is_untamed(sampling):
            yield tails.WARNING.followed_by(
                " {advice}", advice=_OTHER_TECHNIQUES if self.chose_techniques else _OTHER_SEEDS
            )
        if sampling.method.steps and not problem.window and problem.model.exact_steps:
            yield Message(
                "no_effect", "{method.steps} changes nothing here: this model is stepped exactly from fixing to fixing."
            )
        if sampling.uses("importance_sampling") and sampling.uses("conditional"):
            yield Message(
                "no_effect", "importance_sampling changes nothing here: conditional integrates its direction out."
            )
