"""The models in NumPy. Each maps its rows and normals to values by row and sample: logs, unless the model is normal."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from asian_pricer.engines.paths.plan import ChainRows, Plan
from cpu_fallback.draws import Reals

Step = Callable[[Reals, Reals, Reals, Reals], tuple[Reals, Reals]]


def chain_noise(decays: Reals, shocks: Reals) -> Reals:
    """Overwrite `shocks` with noise[i] = decays[i] * noise[i - 1] + shocks[i]."""
    for index, decay in enumerate(decays.tolist()[1:], start=1):
        shocks[index] += shocks[index - 1] if decay == 1 else decay * shocks[index - 1]
    return shocks


def values(plan: Plan, z: Reals) -> tuple[Reals, Reals | None]:
    """Return the paths' values, and their variances if the model has them."""
    rows = plan.model.astype(z.dtype)
    if plan.model_name.removesuffix("Basket") in _CHAINS:
        chain = ChainRows(*rows.T[:, :, None])
        noise = chain_noise(chain.decay.ravel(), z * chain.deviation)
        noise *= chain.scale
        noise += chain.mean
        return noise, None
    step, z = _STEPS[plan.model_name], z.reshape(len(rows), -1, z.shape[1])
    logs, variances = np.empty((2, len(rows), z.shape[2]), z.dtype)
    x, v = np.full_like(logs[0], plan.start), np.full_like(logs[0], plan.start_variance)
    for index, row in enumerate(rows):
        x, v = logs[index], variances[index] = step(row, z[index], x, v)
    return logs, variances


def _apply_diffusion(x: Reals, drift: float, variance: Reals, normal: Reals) -> Reals:
    return x + (drift - variance / 2 + np.sqrt(variance) * normal)  # type: ignore[no-any-return]


def _heston(row: Reals, z: Reals, x: Reals, v: Reals) -> tuple[Reals, Reals]:
    drift, decay, mean_floor, spread_slope, spread_floor, half_span, integral_floor, leverage, independence = row
    mean = np.maximum(v * decay + mean_floor, 1e-12)
    psi = np.minimum((v * spread_slope + spread_floor) / mean**2, 1e12)
    half_psi = np.minimum(psi, 1.5) / 2
    rest = np.sqrt(1 - half_psi)
    square = mean * half_psi / (1 + rest)
    linear = 2 * np.sqrt(square * mean * rest)
    surprise = linear * z[1] + square * (z[1] ** 2 - 1)
    base = np.maximum(1 - 2 * square * leverage, 1e-3)
    correction = (linear * leverage) ** 2 / (2 * base) - square * leverage - np.log(base) / 2
    if (sparse := psi > 1.5).any():
        alive = 2 / (psi[sparse] + 1)
        size = mean[sparse] / alive
        surprise[sparse] = size * np.maximum(np.log(alive / ndtr(-z[1, sparse])), 0) - mean[sparse]
        correction[sparse] = np.log(1 - alive + alive / np.maximum(1 - size * leverage, 1e-3)) - mean[sparse] * leverage
    after = np.maximum(mean + surprise, 0)
    integral = (v + after) * half_span + integral_floor
    return _apply_diffusion(x + (surprise * leverage - correction), drift, integral * independence, z[0]), after


def _merton(row: Reals, z: Reals, x: Reals, v: Reals) -> tuple[Reals, Reals]:
    drift, variance, jump_growth, jump_variance, *thresholds = row
    jumps = np.searchsorted(thresholds, z[1]).astype(z.dtype)
    return _apply_diffusion(x + jumps * jump_growth, drift, variance + jumps * jump_variance, z[0]), v


def _nig(row: Reals, z: Reals, x: Reals, v: Reals) -> tuple[Reals, Reals]:
    drift, mean_clock, dispersion, growth = row
    y = z[1] ** 2 * dispersion
    larger = 1 + y + np.sqrt(y) * np.sqrt(y + 2)
    clock = mean_clock * np.where(ndtr(z[2]) * (1 + larger) < 1, larger, 1 / larger)
    return _apply_diffusion(x + clock * growth, drift, clock, z[0]), v


def _cev(row: Reals, z: Reals, x: Reals, v: Reals) -> tuple[Reals, Reals]:
    drift, variance, exponent, log_spot, most_variance, widening = row
    local = np.minimum(variance * np.exp(np.minimum(exponent * (x - log_spot), 60)), most_variance)
    spread, skew = local * np.maximum(1 + widening * local, 0.25), np.minimum(local * exponent / 4, 0.2)
    log_growth = (spread / (1 - 2 * skew) - np.log(1 - 2 * skew)) / 2
    return np.maximum(x + (drift + np.sqrt(spread) * z[0] + skew * z[0] ** 2 - log_growth), -80), v


def _along_segments(positions: Reals, columns: Reals) -> Reals:
    starts, lengths, slopes = np.reshape(columns[1:], (-1, 3)).T
    points = np.append(starts, starts[-1] + lengths[-1]) if len(starts) else np.zeros(1)
    values: Reals = np.interp(positions, points, columns[0] + np.append(0, (lengths * slopes).cumsum())).astype(
        positions.dtype
    )
    return values


def _local_volatility(row: Reals, z: Reals, x: Reals, v: Reals) -> tuple[Reals, Reals]:
    return _apply_diffusion(x, row[0], _along_segments(np.exp(x), row[1:]) ** 2, z[0]), v


def _fitted_volatility(row: Reals, z: Reals, _: Reals, v: Reals) -> tuple[Reals, Reals]:
    pull, forward, loading = row[:3]
    pulled = v * pull + (1 - pull)
    deviation = _along_segments(pulled, row[3:])
    after = pulled * np.exp(deviation * (z[0] - deviation / 2))
    return np.log(np.maximum(after * loading + (forward - loading), 1e-30)), after


_CHAINS = ("Lognormal", "Normal")
_STEPS: dict[str, Step] = {
    "Heston": _heston,
    "Merton": _merton,
    "Nig": _nig,
    "Cev": _cev,
    "LocalVolatility": _local_volatility,
    "FittedVolatility": _fitted_volatility,
}
