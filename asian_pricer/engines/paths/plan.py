"""What a back end is given: plain tables and numbers, with nothing left to decide."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asian_pricer.core.arrays import Floats
from asian_pricer.core.cached import cached

REPLICATES = 32
"""Independent scrambles of the Sobol points. Every range of samples starts and ends on a multiple of this."""
MOST_SAMPLES = REPLICATES * 2**32
PSEUDO_GROUPS = 4096
DIRECTION_GROUP = 8


class SumColumn(IntEnum):
    """The columns that a sample adds to. Each underlying's delta, gamma and vega follow from FIRST_DELTA."""

    PAYOFF = 0
    PAID = 1
    FORWARD = 2
    LEAN = 3
    SQUARED_RESIDUAL = 4
    GEOMETRIC_CONTROL = 5
    EUROPEAN_CONTROL = 6
    THETA = 7
    RHO = 8
    DIVIDEND_RHO = 9
    FIRST_DELTA = 10


class ChainRows(NamedTuple):
    """The columns of a Gaussian model's table. At each step noise = decay * noise + deviation * normal, and the price
    or its log is mean + scale * noise.
    """

    decay: Floats
    deviation: Floats
    scale: Floats
    mean: Floats


class PathDependentRows(NamedTuple):
    """The columns of a watched payoff's table, by step. A barrier is touched at or beyond any of the last four."""

    weight: Floats
    share: Floats  # the level over the model's price
    least_level: Floats
    most_level: Floats
    least_sum: Floats
    most_sum: Floats


class Average(IntEnum):
    ARITHMETIC = 0
    GEOMETRIC = 1
    MAXIMUM = 2
    MINIMUM = 3


class Pays(IntEnum):
    EXCESS = 0
    DIGITAL = 1
    BASE = 2


class FunctionalRows(NamedTuple):
    """The columns of `Plan.functionals`, by draw. Each control variate is an option to exchange two lognormals."""

    shift: Floats  # of importance sampling
    geometric_long: Floats
    geometric_short: Floats
    european_long: Floats
    european_short: Floats
    mixed_shift: Floats  # the shift, once the assets' draws are correlated


class TangentRows(NamedTuple):
    """The columns of `Plan.tangents`, by term: slopes of its log amount (mean), and of its row and loading."""

    rate: Floats
    dividend: Floats
    theta_mean: Floats
    theta_deviation: Floats
    theta_loading: Floats
    vega_mean: Floats
    vega_deviation: Floats
    vega_scale: Floats
    vega_loading: Floats
    typical: Floats  # about what the term will pay
    ends_bucket: Floats  # 1 on the last term of an underlying
    today: Floats  # there: the underlying's share of today's fixing


@dataclass(frozen=True, eq=False)
class Plan:
    """The kernel source declares the rows of each table. Amounts are in a unit near the spot."""

    model_name: str  # a template under gpu_kernels/source/models/
    payoff_name: str  # and one under payoffs/
    model: Floats  # a row per step, or per step and asset
    payoff: Floats  # a row per step
    sign: float
    constant: float
    logarithmic: bool = True  # the model steps the log of its price
    normals_per_step: int = 1
    model_nanoseconds: float = 0.6  # this and the next are for one row, on one thread of `simd` in single precision
    payoff_nanoseconds: float = 0.1
    terminal: float = 0.0  # the coefficient of the last price, where the weights do not hold it
    threshold: float = 0.0  # above which a mix of the logs makes a lower bound pay; or what a watched sum starts from
    average_share: float = 1.0  # this and the next four are for a watched payoff
    payout: float = 1.0
    average: Average = Average.ARITHMETIC
    pays: Pays = Pays.EXCESS
    knocks_in: bool = False
    start: float = 0.0  # the log price, for models that step one
    start_variance: float = 0.0
    shares: Floats | None = None  # of each asset in a basket's level
    mixing: Floats | None = None  # the lower triangular factor of the correlation: one, or one for each step

    seed: int = 0
    single: bool = False
    antithetic: bool = False
    coarsened: bool = False  # add up pairs of the normals that a plan with twice the steps draws

    directions: Floats | None = None  # orthonormal, by draw and factor
    integrated: int = 0  # 1 if the first direction is integrated out; the others take Sobol coordinates
    sobol: NDArray[np.uint32] | None = None  # direction numbers by dimension and bit, with their bits reversed
    scrambles: NDArray[np.uint32] | None = None  # by dimension: an addend, then an odd factor, for each replicate

    functionals: Floats | None = None
    shifted: bool = False
    log_likelihood: float = 0.0
    control_offsets: tuple[float, ...] = (0.0,) * 4
    control_deviations: tuple[float, ...] = (0.0,) * 2

    loadings: Floats | None = None  # of each term on the integrated direction
    root_guess: float = 0.0
    at_guess: Floats | None = None  # by term: its growth up to that root, and its lean; residual.py defines them
    tangents: Floats | None = None
    buckets: int = 0  # the underlyings that have pathwise Greeks
    bandwidth: float = 1.0  # of the kernel that stands in for the payoff's kink in gamma

    @property
    def steps(self) -> int:
        return len(self.payoff)

    @property
    def assets(self) -> int:
        """Return how many assets have draws of their own."""
        return 1 if self.mixing is None else self.mixing.shape[1]

    @property
    def draws(self) -> int:
        """Return how many normal numbers one path takes."""
        return len(self.model) * self.normals_per_step

    @property
    def factors(self) -> int:
        """Return how many directions take Sobol points."""
        return 0 if self.directions is None else int(self.directions.shape[1])

    @property
    def columns(self) -> int:
        """Return how many sums the kernel keeps for each group."""
        if self.buckets:
            return SumColumn.FIRST_DELTA + 3 * self.buckets
        if self.functionals is not None:
            return SumColumn.THETA
        return SumColumn.GEOMETRIC_CONTROL if self.integrated else SumColumn.LEAN

    @property
    def groups(self) -> int:
        """Return how many groups the samples are summed in.

        Samples are summed in independent groups, whose spread is the standard error.
        """
        return PSEUDO_GROUPS if self.sobol is None else REPLICATES

    @cached
    def seconds_per_sample(self) -> float:
        """Estimate the time of a sample on one thread of `simd`.

        These are constants, so that a request runs the same paths on any machine.
        """
        per_row = self.model_nanoseconds + self.payoff_nanoseconds
        per_draw = 0.9 * (1 + self.coarsened) + 0.08 * self.factors + 0.1 * (self.assets - 1)
        per_draw += 0.3 * (self.functionals is not None)
        fixed = 2 * (self.columns - 2 * (self.columns > SumColumn.LEAN)) + 8 * self.factors + 25 * self.integrated
        nanoseconds = fixed + self.draws * per_draw + len(self.model) * per_row * (1 + self.antithetic)
        return nanoseconds * (1e-9 if self.single else 2.4e-9)


def correlate(mixing: Floats, draws: Floats) -> Floats:
    """Return independent draws mixed into correlated ones, by a matrix for each step.

    `draws` run through every step of the first asset, then of the next. Any further axis is kept.
    """
    steps, assets = mixing.shape[:2]
    by_step = draws.reshape(assets, steps, -1).swapaxes(0, 1)
    return (mixing @ by_step).swapaxes(0, 1).reshape(draws.shape)
