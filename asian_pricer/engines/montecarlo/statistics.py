"""From sums to estimates with honest errors."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import lapack
from scipy.special import stdtrit

from asian_pricer.core.arrays import Floats


@dataclass(frozen=True)
class Readout:
    """Each output is a mix of the columns' means plus an offset."""

    mixes: Floats  # by output and column, up to the last that it reads
    offsets: Floats
    control_means: dict[int, float]  # by column


@dataclass(frozen=True)
class Statistics:
    values: Floats
    std_errors: Floats
    quantile: float  # Student's, for a 95% interval
    widening: float  # the factor by which the first output's skewness widens its interval


def summarise(readout: Readout, sums: Floats, samples: int) -> Statistics:
    """Regress the groups' means on the control variates' errors; the intercept is the estimate.

    The jackknife removes the bias of fitting the coefficients on the same paths, and its variance stays right where the
    residual grows with the control (MacKinnon and White 1985).
    """
    groups = min(sums.shape[1], samples)
    counts = (samples + sums.shape[1] - 1 - np.arange(groups)) // sums.shape[1]
    means, root_counts = sums[:, :groups] / counts, np.sqrt(counts)
    outputs = readout.mixes @ means[: readout.mixes.shape[1]]
    centres = outputs @ counts / samples
    outputs = (outputs - centres[:, None]) * root_counts
    basis, triangle, leverages = _fit_control_variates(readout.control_means, means, root_counts)
    intercept_weights = basis @ lapack.dtrtri(triangle)[0][0]
    residuals = outputs - (outputs @ basis) @ basis.T
    # What each group's absence would take from the intercept.
    influences = residuals * (intercept_weights / (1 - leverages))
    values, totals = centres + outputs @ intercept_weights + readout.offsets, influences.sum(axis=1)
    if len(triangle) > 1:
        values += totals * (1 - 1 / groups)
    influences -= totals[:, None] / groups
    std_errors = np.sqrt((influences * influences).sum(axis=1) * (1 - 1 / groups))
    return Statistics(values, std_errors, _student_quantile(groups - len(triangle)), _interval_widening(influences[0]))


def _fit_control_variates(
    controls: dict[int, float], means: Floats, root_counts: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the regressors' orthonormal basis and triangle, and each group's leverage.

    A control is left out if it is only rounding, repeats the earlier ones, or depends on a few groups.
    """
    exact = np.array([0.0, *controls.values()])
    regressors = (means[[0, *controls]] - exact[:, None]) * root_counts
    regressors[0] = root_counts
    packed, reflectors, *_ = lapack.dgeqrf(regressors.T)
    basis, triangle = lapack.dorgqr(packed, reflectors)[0], packed[: len(exact)]
    leverages, sizes = (basis * basis).cumsum(axis=1), np.abs(triangle.diagonal())
    noise = np.maximum(1e-13 * np.abs(exact) * sizes[0], 1e-6 * np.sqrt((regressors * regressors).sum(axis=1)))
    fits = ((sizes > noise) & (leverages.max(axis=0) < 0.9)).tolist()[1:]
    if all(fits):
        return basis, triangle, leverages[:, -1]
    unfit = [*controls][fits.index(False)]
    return _fit_control_variates(
        {column: mean for column, mean in controls.items() if column != unfit}, means, root_counts
    )


def _interval_widening(influences: Floats) -> float:
    """Return the factor by which skewness widens the 95% interval.

    Use the skewness term of Hall's (1992) Edgeworth expansion of a two-sided interval.

    The term is doubled, because a few groups understate their skewness, and most of all when their mean is off.
    """
    if not (spread := math.sqrt(influences @ influences / len(influences))) > 0:
        return 1.0
    scores = influences / spread
    skewness = float((scores * scores) @ scores) / len(scores)
    return 1 + skewness**2 * (1.96**4 + 2 * 1.96**2 - 3) / (9 * len(influences))


@cache
def _student_quantile(freedom: int) -> float:
    return float(stdtrit(freedom, 0.975))
