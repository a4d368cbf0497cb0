"""Greeks from a simulation's sums, with errors that include what more paths would not shrink."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.engines.greeks.stencils import Key, truncation_error
from asian_pricer.engines.montecarlo.statistics import Readout, summarise
from asian_pricer.engines.paths.plan import MOST_SAMPLES, Plan


@dataclass(frozen=True)
class Slopes:
    """A set of simulated Greeks. They are read apart from the price, so asking for them never moves it."""

    readout: Readout
    keys: tuple[Key, ...]  # of its first outputs
    growths: tuple[float, ...] = ()  # of the outputs after those, if they are bumped: their cruder rules
    biases: dict[Key, float] = field(default_factory=dict)  # from time steps
    rounding: float = 0.0  # of each column that they read
    most_samples: int = MOST_SAMPLES
    jump: float = 0.0  # about the size of those in a path's payoff

    def read(self, sums: Floats, samples: int, plan: Plan, unseen: float) -> Iterator[tuple[Key, float, float]]:
        """Yield each Greek with its value and its error.

        `unseen` is the price's error from rare payoffs, over a payoff's size.
        """
        statistics = summarise(self.readout, sums, min(samples, self.most_samples))
        values, unseen = statistics.values.tolist(), unseen * max(samples / self.most_samples, 1.0)
        for row, key in enumerate(self.keys):
            value, mix = values[row], self.readout.mixes[row]
            largest_weight = float(np.abs(mix).max())
            from_rare_paths = unseen * largest_weight
            if self.growths:
                cruder = values[len(self.keys) + row]
                from_width = max(truncation_error(value, cruder, self.growths[row]), 2e-4 * abs(value))
            elif key[0] == "gamma" and not plan.integrated:
                from_width = 2e-4 * value
                from_rare_paths /= plan.bandwidth
            else:
                from_width = 1e-7 * value
            # Few paths may lie between two bumps and across a jump, so allow for two more.
            from_jumps = 2 * self.jump * largest_weight / min(samples, self.most_samples)
            from_rounding = self.rounding * float(np.linalg.norm(mix))
            unsampled = math.hypot(from_rare_paths, from_jumps), from_width, from_rounding, self.biases.get(key, 0.0)
            yield key, value, math.hypot(statistics.std_errors[row], *unsampled)
