"""A prepared simulation: how its samples are cut into chunks, when to stop, and what its sums mean.

A chunk is a pure function of the simulation and its range, and chunks are added in order. So threads, workers and
a resumed job all give the same bits.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from asian_pricer.core.arrays import Floats
from asian_pricer.core.cached import cached, copy_with
from asian_pricer.core.messages import Message
from asian_pricer.engines.greeks.stencils import Key
from asian_pricer.engines.montecarlo.importance import Region
from asian_pricer.engines.montecarlo.lockstep import SumsRequest
from asian_pricer.engines.montecarlo.slopes import Slopes
from asian_pricer.engines.montecarlo.statistics import Readout, Statistics, summarise
from asian_pricer.engines.paths.backends import Backend, Chunk, select_backend
from asian_pricer.engines.paths.plan import MOST_SAMPLES, REPLICATES, Plan, SumColumn
from asian_pricer.schema.method import Method, Technique

DOUBLE_ROUNDING = 1e-13
MOST_PILOT_SAMPLES = 1024
_THREAD_BLOCK_SECONDS = 0.004
_BLOCK_SECONDS = 0.05
_CHUNK_SECONDS = 0.4
_FEW_PATHS = 30
# A method that a release returned stops where it did only while these stay.
_FIRST_ROUND = {"sobol": 1024, "pseudo": 8192}
_FIRST_ROUND_OF_A_RESIDUAL = 128


def whole_rounds(samples: float) -> int:
    """Round a number of samples up to a whole number for each replicate."""
    return max(1, math.ceil(samples / REPLICATES)) * REPLICATES


@dataclass(frozen=True)
class SimulatedEstimate:
    price: float
    std_error: float
    half_width: float  # of the 95% interval
    greeks: dict[Key, float]
    greek_std_errors: dict[Key, float]
    warnings: list[Message]


class PilotSums(NamedTuple):
    """The first samples, which a pilot has run."""

    samples: int
    sums: Floats
    statistics: Statistics


@dataclass(frozen=True)
class Simulation:
    plans: list[Plan]  # the price's, then those of Greeks by differences
    readout: Readout  # of the price; and of anything else whose error is the least that the price can have
    method: Method  # resolved, but for `paths` where there is a tolerance
    speed: float  # this and the next are the back end's, which the process that merges sums may not have
    threaded: bool
    spread: float  # about the size of a payoff
    gross: float  # and of what it adds up
    rounding: float  # what the arithmetic's precision may cost the price
    rare_payoff: float  # about what a path pays, where hardly any does
    least_deviation: float = 0.0  # of one sample, where it is known to be more than a small run can show
    advice: str = ""  # for a run in which few paths pay
    head: PilotSums | None = None
    remote: tuple[Region, ...] = ()  # where the option pays, but shifted paths seldom go
    floor: float = 0.0  # what an American option pays at once
    bias: float = 0.0  # as much of the time-step error as stands out from its noise
    side_error: float = 0.0  # the standard error of a part of the price that these paths do not shrink
    error_estimate: float | None = None
    slopes: tuple[Slopes, ...] = ()
    warnings: tuple[Message, ...] = ()

    def on(self, backend: Backend) -> "Simulation":
        """Return the same simulation on another back end."""
        if backend.name == self.method.backend:
            return self
        method = self.method.with_settings(backend=backend.name)
        return copy_with(self, method=method, speed=backend.speed, threaded=backend.threaded, head=None)

    def plus(self, part: float, std_error: float) -> "Simulation":
        """Add a part of the price that another run has measured."""
        readout, bound = copy_with(self.readout, offsets=self.readout.offsets + part), self.error_estimate or 0.0
        return copy_with(self, readout=readout, head=None, side_error=std_error, error_estimate=bound + 3 * std_error)

    def uses(self, technique: Technique) -> bool:
        return technique in (self.method.variance_reduction or ())

    @property
    def paths_per_sample(self) -> int:
        return 1 + self.plans[0].antithetic

    @property
    def most_samples(self) -> int:
        return whole_rounds(self.method.paths / self.paths_per_sample) if self.method.paths else MOST_SAMPLES

    @cached
    def seconds_per_sample(self) -> float:
        """Estimate the time of a sample. This sizes chunks, so it is never measured."""
        return sum(plan.seconds_per_sample for plan in self.plans) / self.speed

    def seconds(self, samples: float, threads: int) -> float:
        """Estimate how long so many samples take, with their Greeks."""
        counts = zip(self.plans, self.counts(0, math.ceil(samples)), strict=True)
        return sum(self.seconds_of(plan, count, threads) for plan, count in counts)

    def seconds_of(self, plan: Plan, samples: float, threads: int) -> float:
        """Estimate how long so many samples of one plan take."""
        speed = select_backend(self.method.backend).timed_speed(single=plan.single)
        return samples * plan.seconds_per_sample / speed / (threads if self.threaded else 1)

    def counts(self, first: int, count: int) -> list[int]:
        """Return, by plan, how many of these samples it runs."""
        of_bumps = min(max(self.slopes[-1].most_samples - first, 0), count) if self.slopes else 0
        return [count, *[of_bumps] * (len(self.plans) - 1)]

    @property
    def block(self) -> int:
        """Return the samples of one call to the back end. NumPy and a GPU need many at once to be efficient."""
        if self.threaded:
            return whole_rounds(_THREAD_BLOCK_SECONDS / self.seconds_per_sample)
        return whole_rounds(min(max(_BLOCK_SECONDS / self.seconds_per_sample, 2048), 1 / self.seconds_per_sample))

    @property
    def first_target(self) -> int:
        """Return how many samples to run before the error is first looked at."""
        first = _FIRST_ROUND[self.method.sampler or ""]
        if self.uses("residual_control") and self.method.sampler == "sobol":
            first = _FIRST_ROUND_OF_A_RESIDUAL
        return min(self.most_samples, first) if self.method.tolerance else self.most_samples

    def chunks(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        """Yield ranges of about 0.4 s on one thread, as a first sample and a count."""
        size = self.block * max(round(_CHUNK_SECONDS / (self.block * self.seconds_per_sample)), 1)
        return ((start, min(size, last - start)) for start in range(first, last, size))

    def ask(self, first: int, count: int) -> SumsRequest:
        return SumsRequest(self.method.backend, Chunk(self.plans, first, self.counts(first, count), self.block))

    def run_chunk(self, first: int, count: int, threads: int = 1) -> Floats:
        return select_backend(self.method.backend).sums_of([self.ask(first, count).chunk], threads)[0]

    def samples_needed(self, sums: Floats, samples: int) -> float:
        """Return the samples that reach the tolerance or the cap, if Sobol points do as well as they can."""
        if self.method.tolerance is None or samples >= self.most_samples:
            return self.most_samples
        excess = self.estimate(sums, samples, greeks=False).std_error / self.method.tolerance
        if not excess > 1:
            return samples
        # An error that depends on few paying paths is a bound that falls as 1 / n.
        linear = self.method.sampler == "sobol" or self._unsampled_part(sums, samples) > 0
        return min(samples * min(excess, 1e30) ** (1 if linear else 2), self.most_samples)

    def next_target(self, sums: Floats, samples: int) -> int:
        """Return where the next round ends; at `samples` if the run is over."""
        growth = self.samples_needed(sums, samples) / samples
        if growth <= 1:
            return samples
        if self.method.sampler == "sobol":  # its points are balanced at powers of two
            return min(samples << min(max(1, int(math.log2(growth))), 5), self.most_samples)
        return min(whole_rounds(samples * min(max(1.04 * growth, 1.1), 64)), self.most_samples)

    def estimate(self, sums: Floats, samples: int, *, greeks: bool = True) -> SimulatedEstimate:
        head = self.head
        statistics = head.statistics if head and head.sums is sums else summarise(self.readout, sums, samples)
        price, unseen = float(statistics.values[0]), self._unsampled_part(sums, samples)
        least = self.least_deviation / math.sqrt(samples)
        std_error = math.hypot(max(*statistics.std_errors.tolist(), least), self.rounding, unseen)
        values, errors, warnings = {}, {}, list(self.warnings)
        for slopes in self.slopes if greeks else ():
            for key, value, error in slopes.read(sums, samples, self.plans[0], unseen / (self.spread or 1.0)):
                values[key], errors[key] = value, error
        if not self.readout.offsets[0] and not sums[SumColumn.PAYOFF].any():
            warnings.append(
                Message(
                    "uncertain_error",
                    "No path paid, so the standard error is only a bound. {advice}",
                    advice=self.advice,
                )
            )
        elif unseen and sums[SumColumn.PAID].sum() < _FEW_PATHS and not self.uses("fourier_control"):
            warnings.append(
                Message(
                    "uncertain_error",
                    "Few paths paid, so the standard error is itself uncertain. {advice}",
                    advice=self.advice,
                )
            )
        if self.bias > max(std_error, self.method.tolerance or 0.0):
            warnings.append(
                Message(
                    "inaccurate_price", "The time-step error is larger than the standard error. Raise {method.steps}."
                )
            )
        # A predicted deviation already allows for the tail that makes a sample skewed.
        quantile = statistics.quantile * (1.0 if least else statistics.widening)
        half_width = quantile * math.hypot(std_error, self.bias, self.side_error)
        return SimulatedEstimate(max(price, self.floor), std_error, half_width, values, errors, warnings)

    def _unsampled_part(self, sums: Floats, samples: int) -> float:
        """Return the error from payoffs that are too rare to have been sampled.

        Where almost no path pays, or almost all do and their noise cancels, allow for one more exception.
        """
        plan, paths = self.plans[0], samples * self.paths_per_sample
        if plan.integrated or (plan.shifted and sums[SumColumn.PAYOFF].any()):
            visits = ((region.worth, paths * region.chance) for region in self.remote)
            return max((worth / math.sqrt(1 + seen) for worth, seen in visits if seen < _FEW_PATHS), default=0.0)
        paid = sums[SumColumn.PAID].sum() * self.paths_per_sample
        cancels = self.readout.control_means or plan.antithetic
        fewest = min(paid, paths - paid) if cancels else paid
        size = self.rare_payoff if fewest == paid else self.spread
        return 1.5 * size / paths / math.sqrt(1 + max(fewest, 0)) if fewest < _FEW_PATHS else 0.0


@dataclass
class Progress:
    """The progress of a simulation."""

    simulation: Simulation
    target: int
    samples: int = 0
    sums: Floats | None = None

    @classmethod
    def of(cls, simulation: Simulation) -> "Progress":
        """Start a simulation's progress, from the sums of its pilot if it has them."""
        progress = cls(simulation, simulation.first_target)
        if simulation.head:
            progress.add(simulation.head.samples, simulation.head.sums)
        return progress

    @property
    def finished(self) -> bool:
        return self.samples >= self.target

    def pending(self) -> Iterator[tuple[int, int]]:
        """Yield the chunks that are left in this round."""
        return self.simulation.chunks(self.samples, self.target)

    def add(self, count: int, sums: Floats) -> None:
        """Take in the next chunk."""
        self.sums = sums if self.sums is None else self.sums + sums
        self.samples += count
        if self.samples == self.target:
            self.target = self.simulation.next_target(self.sums, self.samples)

    def expected_samples(self) -> float:
        """Estimate how many samples the run will take in all."""
        if self.sums is None or self.finished:
            return self.target
        return max(self.target, self.simulation.samples_needed(self.sums, self.samples))
