"""The payoffs and estimators in NumPy. Each maps a plan and correlated normals to its columns, by sample."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from asian_pricer.engines.paths.plan import Average, ChainRows, PathDependentRows, Pays, Plan, SumColumn, TangentRows
from cpu_fallback import models
from cpu_fallback.draws import Reals

Columns = dict[int, Reals]


def prices(plan: Plan, z: Reals) -> tuple[Reals, Reals | None]:
    """Return the price that the payoff observes, by step, and the model's variance."""
    values, variances = models.values(plan, z)
    if plan.logarithmic:
        np.exp(values, out=values)
    if plan.shares is not None:
        values = np.tensordot(plan.shares.astype(z.dtype), values.reshape(plan.assets, plan.steps, -1), axes=1)
    return values, variances


def _logs(plan: Plan, z: Reals) -> tuple[Reals, Reals | None]:
    if plan.shares is None:
        return models.values(plan, z)
    return np.log(prices(plan, z)[0]), None


def _weighted_sum(weights: Reals, values: Reals) -> Reals:
    """Sum without BLAS, whose order of addition depends on its threads."""
    return np.einsum("i,ij->j", weights.astype(values.dtype), values)  # type: ignore[no-any-return]


def _density(x: Reals) -> Reals:
    return np.exp(x * x / -2) / math.sqrt(2 * math.pi)


def _apply_floor(unfloored: Reals, forward: Reals) -> Columns:
    return {SumColumn.PAYOFF: np.maximum(unfloored, 0), SumColumn.PAID: unfloored > 0, SumColumn.FORWARD: forward}


def _arithmetic(plan: Plan, z: Reals) -> Columns:
    total = _weighted_sum(plan.payoff, prices(plan, z)[0])
    return _apply_floor(plan.sign * (total + plan.constant), total)


def _beyond_bound(plan: Plan, z: Reals) -> Columns:
    logs, (weights, mix) = models.values(plan, z)[0], plan.payoff.T
    total = _weighted_sum(weights, np.exp(logs))
    return _apply_floor(np.where(_weighted_sum(mix, logs) > plan.threshold, -1, 1) * (total + plan.constant), total)


def _geometric(plan: Plan, z: Reals) -> Columns:
    logs, start = _logs(plan, z)[0], 0
    last = np.exp(logs[-1])
    total = plan.terminal * last + plan.constant
    weights, legs = plan.payoff.T
    for end in (np.flatnonzero(legs) + 1).tolist():
        total += legs[end - 1] * np.exp(_weighted_sum(weights[start:end], logs[start:end]))
        start = end
    return _apply_floor(plan.sign * total, last)


def _path_dependent(plan: Plan, z: Reals) -> Columns:
    row, levels = PathDependentRows(*plan.payoff.astype(z.dtype).T[:, :, None]), prices(plan, z)[0]
    readings = _logs(plan, z)[0] if plan.average == Average.GEOMETRIC else levels
    last, levels = levels[-1], levels * row.share
    touched = ((levels <= row.least_level) | (levels >= row.most_level)).any(axis=0)
    if plan.average <= Average.GEOMETRIC:
        sums = (readings * row.weight).cumsum(axis=0) + plan.threshold
        touched |= ((sums <= row.least_sum) | (sums >= row.most_sum)).any(axis=0)
        mean = np.exp(sums[-1]) if plan.average == Average.GEOMETRIC else sums[-1]
    else:
        extreme = np.max if plan.average == Average.MAXIMUM else np.min
        mean = extreme(levels[row.weight[:, 0] != 0], axis=0, initial=plan.threshold)
    gain = plan.sign * (mean * plan.average_share + last * plan.terminal + plan.constant)
    if plan.pays != Pays.EXCESS:
        gain = (gain > 0) * plan.payout if plan.pays == Pays.DIGITAL else gain / (mean * -plan.constant)
    return _apply_floor(np.where(touched == plan.knocks_in, gain, 0), last)


def _american(plan: Plan, z: Reals) -> Columns:
    of_logs = plan.payoff_name == "GeometricAmerican"
    readings, variances = (_logs if of_logs else prices)(plan, z)
    levels = np.exp(readings) if of_logs else readings
    total, value = np.zeros((2, z.shape[1]), z.dtype)
    for step, row in enumerate(plan.payoff.astype(z.dtype)):
        weight, accrued, per_weight, average_share, discount, *policy = row
        gain_centre, gain_scale, lead_centre, lead_scale, *fit, by_variance, by_variance_a, by_variance_b = policy
        total += weight * readings[step]
        if not discount:
            continue
        mean = (total + accrued) * per_weight
        average = np.exp(mean) if of_logs else mean
        gain = plan.sign * (average_share * average + plan.terminal * levels[step] + plan.constant)
        a = (gain - gain_centre) * gain_scale
        b = ((average if plan.terminal else levels[step] - average) - lead_centre) * lead_scale
        held = np.zeros_like(a)
        for order in range(5):
            held = held * a + np.polyval(fit[order * (order + 1) // 2 :][: order + 1], b)
        if variances is not None:
            held += variances[step] * (by_variance + by_variance_a * a + by_variance_b * b)
        value = np.where((value == 0) & (gain * discount > np.maximum(held, 0)), gain * discount, value)
    return _apply_floor(value, levels[-1])


def _pathwise(plan: Plan, z: Reals) -> Columns:
    terms = prices(plan, z)[0] * plan.payoff[:, None].astype(z.dtype)
    total = terms.sum(axis=0)
    unfloored = plan.sign * (total + plan.constant)
    score = unfloored / plan.bandwidth
    kink = _density(score) * (3 - score**2) / (2 * plan.bandwidth)
    greeks = _greeks(plan, z, terms * (plan.sign * (unfloored > 0)), terms, np.ones_like(total), kink)
    return _apply_floor(unfloored, total) | greeks


def _conditional(plan: Plan, z: Reals) -> Columns:
    loadings = np.asarray(plan.loadings, z.dtype)[:, None]
    terms = np.exp(models.values(plan, z)[0] + loadings**2 / 2) * plan.payoff[:, None].astype(z.dtype)
    root = _exercise_boundary(plan, terms, loadings)
    paid, chance = plan.sign * terms * ndtr(plan.sign * (loadings - root)), ndtr(-plan.sign * root)
    payoff = paid.sum(axis=0) + plan.sign * plan.constant * chance
    columns: Columns = {SumColumn.PAYOFF: payoff, SumColumn.PAID: chance, SumColumn.FORWARD: terms.sum(axis=0)}
    growths, leans = np.asarray(plan.at_guess).T
    residual = _weighted_sum(growths, terms) + plan.constant
    columns |= {SumColumn.LEAN: _weighted_sum(leans, terms), SumColumn.SQUARED_RESIDUAL: residual**2}
    if plan.tangents is None:
        return columns
    edges = terms * _density(loadings - root)
    slope = (edges * loadings).sum(axis=0)
    curvature = np.divide(1, slope, out=np.zeros_like(slope), where=slope > 1e-30)
    return columns | _greeks(plan, z, paid, edges, _density(root), curvature)


def _exercise_boundary(plan: Plan, terms: Reals, loadings: Reals) -> Reals:
    """Find the boundary by Newton's method on the log of gains over losses, inside a bracket."""
    root = np.full(terms.shape[1], plan.root_guess, terms.dtype)
    low, high, moving = np.full_like(root, -40), np.full_like(root, 40), np.ones(len(root), bool)
    up, down = (plan.payoff > 0) * 1.0, (plan.payoff < 0) * -1.0
    for _ in range(60):
        parts = terms * np.exp(np.minimum(root * loadings - loadings**2 / 2, 60))
        gains = _weighted_sum(up, parts) + max(plan.constant, 1e-30)
        losses = _weighted_sum(down, parts) + max(-plan.constant, 1e-30)
        slope = _weighted_sum(up * loadings[:, 0], parts) / gains - _weighted_sum(down * loadings[:, 0], parts) / losses
        excess = np.log(gains) - np.log(losses)
        low, high = np.where(excess > 0, low, root), np.where(excess > 0, root, high)
        newton = root - excess / np.maximum(slope, 1e-30)
        after = np.where(moving, np.where((low <= newton) & (newton <= high), newton, (low + high) / 2), root)
        moving, root = np.abs(after - root) > (1e-3 if plan.single else 1e-4), after
        if not moving.any():
            break
    return root


def _greeks(plan: Plan, z: Reals, paid: Reals, edges: Reals, unit_edge: Reals, curvature: Reals) -> Columns:
    """`paid` is the payoff's slope in each term's log; `edges` are the terms where the payoff is zero."""
    row = TangentRows(*np.asarray(plan.tangents, z.dtype).T[:, :, None])
    chain = ChainRows(*plan.model.astype(z.dtype).T[:, :, None])

    def noise(deviation: Reals) -> Reals:
        return models.chain_noise(chain.decay.ravel(), z * deviation)

    theta_noise = noise(row.theta_deviation) * chain.scale
    vega_noise = noise(row.vega_deviation) * chain.scale + noise(chain.deviation) * row.vega_scale
    theta = (paid - row.typical) * theta_noise + paid * row.theta_mean + edges * row.theta_loading
    vega = (paid - row.typical) * vega_noise + paid * row.vega_mean + edges * row.vega_loading
    columns: Columns = {
        SumColumn.THETA: theta.sum(axis=0),
        SumColumn.RHO: (paid * row.rate).sum(axis=0),
        SumColumn.DIVIDEND_RHO: (paid * row.dividend).sum(axis=0),
    }
    start = 0
    for bucket, end in enumerate((np.flatnonzero(row.ends_bucket) + 1).tolist()):
        column = SumColumn.FIRST_DELTA + 3 * bucket
        columns[column] = paid[start:end].sum(axis=0)
        columns[column + 1] = curvature * (edges[start:end].sum(axis=0) + unit_edge * row.today[end - 1]) ** 2
        columns[column + 2] = vega[start:end].sum(axis=0)
        start = end
    return columns


PAYOFFS: dict[str, Callable[[Plan, Reals], Columns]] = {
    "Arithmetic": _arithmetic,
    "BeyondBound": _beyond_bound,
    "Geometric": _geometric,
    "American": _american,
    "GeometricAmerican": _american,
    "Watched": _path_dependent,
    "Pathwise": _pathwise,
    "Conditional": _conditional,
    "ConditionalPathwise": _conditional,
}
