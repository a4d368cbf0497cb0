"""A prepared simulation: how its samples are cut into chunks, when to stop, and what its sums mean.

A chunk is a pure function of the simulation and its range, and chunks are added in order. So threads, workers and
a resumed job all give the same bits.
"""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from asian_pricer.common.arrays import Floats
from asian_pricer.common.cached import cached
from asian_pricer.greeks.stencils import Key, truncation
from asian_pricer.montecarlo.backends import select
from asian_pricer.montecarlo.importance import Region
from asian_pricer.montecarlo.plan import REPLICATES, Column, Plan
from asian_pricer.montecarlo.statistics import Readout, Statistics, summarise
from asian_pricer.schema.method import Method

MOST_SAMPLES = REPLICATES * 2**32
_THREAD_BLOCK_SECONDS = 0.004
_BLOCK_SECONDS = 0.05
_CHUNK_SECONDS = 0.4
_FEW_PATHS = 30
_FIRST_ROUND = {"sobol": 1024, "pseudo": 8192}


def whole_rounds(samples: float) -> int:
    return max(1, math.ceil(samples / REPLICATES)) * REPLICATES


@dataclass(frozen=True)
class Simulated:
    price: float
    std_error: float
    half_width: float  # of the 95% interval
    greeks: dict[Key, float]
    greek_std_errors: dict[Key, float]
    warnings: list[str]


@dataclass(frozen=True)
class Simulation:
    plans: list[Plan]
    readout: Readout
    method: Method  # resolved, but for `paths` where there is a tolerance
    speed: float  # this and the next are the back end's, which the process that merges sums may not have
    threaded: bool
    spread: float  # about the size of a payoff
    rounding: float  # what the arithmetic's precision may cost the price
    remote: tuple[Region, ...] = ()  # where the option pays, but shifted paths seldom go
    floor: float = 0.0  # what an American option pays at once
    bias: float = 0.0  # as much of the time-step error as stands out from its noise
    error_estimate: float | None = None
    keys: tuple[Key, ...] = ()  # of the outputs after the price
    growths: dict[Key, float] = field(default_factory=dict)  # of the outputs after those: bumped Greeks' cruder rules
    cost: float = 1.0  # of a sample, against that of `plans`: more while the Greeks are yet to be built
    greek_biases: dict[Key, float] = field(default_factory=dict)  # from time steps
    warnings: tuple[str, ...] = ()

    @property
    def paths_per_sample(self) -> int:
        return 1 + self.plans[0].antithetic

    @property
    def most_samples(self) -> int:
        return whole_rounds(self.method.paths / self.paths_per_sample) if self.method.paths else MOST_SAMPLES

    @cached
    def seconds_per_sample(self) -> float:
        return sum(plan.seconds_per_sample for plan in self.plans) * self.cost / self.speed

    def seconds(self, samples: float, threads: int) -> float:
        return samples * self.seconds_per_sample / (threads if self.threaded else 1)

    @property
    def block(self) -> int:
        """The samples of one call to the back end. NumPy and a GPU need many at once to be efficient."""
        if self.threaded:
            return whole_rounds(_THREAD_BLOCK_SECONDS / self.seconds_per_sample)
        return whole_rounds(min(max(_BLOCK_SECONDS / self.seconds_per_sample, 2048), 1 / self.seconds_per_sample))

    @property
    def first_target(self) -> int:
        return (
            min(self.most_samples, _FIRST_ROUND[self.method.sampler or ""])
            if self.method.tolerance
            else self.most_samples
        )

    def chunks(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        """Ranges of about 0.4 s on one thread, as a first sample and a count."""
        size = self.block * max(round(_CHUNK_SECONDS / self.seconds(self.block, 1)), 1)
        return ((start, min(size, last - start)) for start in range(first, last, size))

    def run_chunk(self, first: int, count: int, threads: int = 1) -> Floats:
        backend, size = select(self.method.backend), self.block

        def run_block(start: int) -> Floats:
            return np.concatenate([backend.sums(plan, start, min(size, first + count - start)) for plan in self.plans])

        starts = range(first, first + count, size)
        if threads == 1 or len(starts) == 1 or not self.threaded:
            return reduce(np.add, map(run_block, starts))
        with ThreadPoolExecutor(min(threads, len(starts))) as pool:
            return reduce(np.add, pool.map(run_block, starts))

    def samples_needed(self, sums: Floats, samples: int) -> float:
        """To reach the tolerance or the cap, if Sobol points do as well as they can."""
        if self.method.tolerance is None:
            return self.most_samples
        excess = self.estimate(sums, samples).std_error / self.method.tolerance
        if not excess > 1:
            return samples
        # An error that rests on few paying paths is a bound that falls as 1 / n.
        linear = self.method.sampler == "sobol" or self._unseen(sums, samples) > 0
        return min(samples * min(excess, 1e30) ** (1 if linear else 2), self.most_samples)

    def next_target(self, sums: Floats, samples: int) -> int:
        """Where the next round ends; at `samples` if the run is over."""
        growth = self.samples_needed(sums, samples) / samples
        if growth <= 1:
            return samples
        if self.method.sampler == "sobol":  # its points are balanced at powers of two
            return min(samples << min(max(1, int(math.log2(growth))), 5), self.most_samples)
        return min(whole_rounds(samples * min(max(1.04 * growth, 1.1), 64)), self.most_samples)

    def estimate(self, sums: Floats, samples: int) -> Simulated:
        statistics = summarise(self.readout, sums, samples)
        price, unseen = float(statistics.values[0]), self._unseen(sums, samples)
        std_error = math.hypot(statistics.std_errors[0], self.rounding, unseen)
        greeks, errors = self._greeks(statistics, unseen)
        warnings = list(self.warnings)
        if not sums[Column.PAYOFF].any() and not self.readout.offsets[0]:
            warnings.append("No path paid, so the standard error is only a bound. Use importance_sampling or auto.")
        elif unseen and sums[Column.PAID].sum() < _FEW_PATHS:
            warnings.append("Few paths paid, so the standard error is itself uncertain. Run more paths, or use auto.")
        if self.bias > std_error:
            warnings.append("The time-step error is larger than the standard error. Raise method.steps.")
        half_width = statistics.quantile * math.hypot(std_error, self.bias)
        return Simulated(max(price, self.floor), std_error, half_width, greeks, errors, warnings)

    def _greeks(self, statistics: Statistics, unseen: float) -> tuple[dict[Key, float], dict[Key, float]]:
        """With errors that include what more paths would not shrink: the width of bumps, and the time steps."""
        plan, greeks, errors = self.plans[0], {}, {}
        cruder = dict(zip(self.growths, statistics.values[1 + len(self.keys) :].tolist(), strict=True))
        for row, key in enumerate(self.keys, start=1):
            value = greeks[key] = float(statistics.values[row])
            # A Greek knows no more of unseen payoffs than the price does.
            doubt = unseen / (self.spread or 1.0) * float(np.abs(self.readout.mixes[row]).max())
            if key in cruder:
                width = max(truncation(value, cruder[key], self.growths[key]), 2e-4 * abs(value))
            elif key[0] == "gamma" and not plan.integrated:
                width, doubt = 2e-4 * value, doubt / plan.bandwidth
            else:
                width = 1e-7 * value
            errors[key] = math.hypot(statistics.std_errors[row], doubt, width, self.greek_biases.get(key, 0.0))
        return greeks, errors

    def _unseen(self, sums: Floats, samples: int) -> float:
        """Where almost no path pays, or almost all do and their noise cancels, allow for one more exception."""
        plan, paths = self.plans[0], samples * self.paths_per_sample
        if plan.integrated or (plan.shifted and sums[Column.PAYOFF].any()):
            visits = ((region.worth, paths * region.chance) for region in self.remote)
            return max((worth / math.sqrt(1 + seen) for worth, seen in visits if seen < _FEW_PATHS), default=0.0)
        paid = sums[Column.PAID].sum() * self.paths_per_sample
        cancels = self.readout.control_means or plan.antithetic
        fewest = min(paid, paths - paid) if cancels else paid
        return 1.5 * self.spread / paths / math.sqrt(1 + max(fewest, 0)) if fewest < _FEW_PATHS else 0.0


@dataclass
class Progress:
    """How far a simulation has come."""

    simulation: Simulation
    target: int
    samples: int = 0
    sums: Floats | None = None

    @property
    def finished(self) -> bool:
        return self.samples >= self.target

    def pending(self) -> Iterator[tuple[int, int]]:
        """The chunks that are left in this round."""
        return self.simulation.chunks(self.samples, self.target)

    def add(self, count: int, sums: Floats) -> None:
        """Take in the next chunk."""
        self.sums = sums if self.sums is None else self.sums + sums
        self.samples += count
        if self.samples == self.target:
            self.target = self.simulation.next_target(self.sums, self.samples)

    def expected_samples(self) -> float:
        if self.sums is None or self.finished:
            return self.target
        return max(self.target, self.simulation.samples_needed(self.sums, self.samples))
