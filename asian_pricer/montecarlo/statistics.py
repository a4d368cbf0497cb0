"""From sums to estimates with honest errors."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from asian_pricer.common.arrays import Floats


@dataclass(frozen=True)
class Readout:
    """Each output is a mix of the columns' means plus an offset. The first is the price."""

    mixes: Floats  # by output and column
    offsets: Floats
    control_means: dict[int, float]  # by column


@dataclass(frozen=True)
class Statistics:
    values: Floats
    std_errors: Floats
    quantile: float  # of the price's 95% interval, in standard errors


def summarise(readout: Readout, sums: Floats, samples: int) -> Statistics:
    """Regress the groups' means on the controls' errors; the intercept is the estimate.

    The jackknife removes the bias of fitting the coefficients on the same paths, and its variance stays right where
    the residual grows with the control (MacKinnon and White 1985).
    """
    groups = min(sums.shape[1], samples)
    counts = (samples - np.arange(groups) + sums.shape[1] - 1) // sums.shape[1]
    means, root_counts = sums[:, :groups] / counts, np.sqrt(counts)
    outputs = readout.mixes @ means
    centres = outputs @ counts / samples
    outputs = (outputs - centres[:, None]) * root_counts
    regressors = root_counts[:, None]
    for column, exact in readout.control_means.items():
        candidate = np.column_stack([regressors, (means[column] - exact) * root_counts])
        if _can_fit(candidate, abs(exact)):
            regressors = candidate
    basis, triangle = np.linalg.qr(regressors)
    intercept_weights = basis @ np.linalg.inv(triangle)[0]
    residuals = outputs - (outputs @ basis) @ basis.T
    # What each group's absence would take from the intercept.
    influences = residuals * (intercept_weights / (1 - (basis**2).sum(axis=1)))
    values = centres + outputs @ intercept_weights + readout.offsets
    if regressors.shape[1] > 1:
        values += influences.sum(axis=1) * (1 - 1 / groups)
    std_errors = influences.std(axis=1) * np.sqrt(groups - 1)
    return Statistics(values, std_errors, _quantile(influences[0], groups - regressors.shape[1]))


def _can_fit(regressors: Floats, size: float) -> bool:
    """Not if the last control is only rounding, repeats the others, or rests on a few groups."""
    basis, triangle = np.linalg.qr(regressors)
    noise = max(1e-13 * size * abs(triangle[0, 0]), 1e-6 * float(np.linalg.norm(regressors[:, -1])))
    return bool(abs(triangle[-1, -1]) > noise and (basis**2).sum(axis=1).max() < 0.9)


def _quantile(influences: Floats, freedom: int) -> float:
    """Student's, widened by the skewness term of Hall's (1992) Edgeworth expansion of a two-sided interval."""
    quantile = float(stdtrit(freedom, 0.975))
    if not (spread := float(influences.std())) > 0:
        return quantile
    skewness = float(np.mean(((influences - influences.mean()) / spread) ** 3))
    return quantile * (1 + skewness**2 * (1.96**4 + 2 * 1.96**2 - 3) / (18 * len(influences)))
