"""The series for one sum at a time, in NumPy. gpu_kernels/source/loops/series.h is the same, compiled.

A call pays (sum of amounts * M + constant)+, each M being lognormal with mean 1. Along the one factor z that is normal
to the boundary of exercise, the integral is exact: that is Curran's (1994) bound. What z leaves has small moments,
and each adds a derivative of the density at the boundary, as in an Edgeworth series. Factors too large for that are
first taken by Gauss-Hermite nodes (Choi 2018, "Sum of all Black-Scholes-Merton models").

Greeks need the price's slope in each term's log, and its curvature in each pair's. By the heat equation the second is
also twice its slope in their covariance.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.black import ROOT_TWO_PI
from asian_pricer.engines.methods.lognormal_sum.moments import Boundary, Moment, ResidualForm
from asian_pricer.engines.methods.lognormal_sum.sum_tables import ClockRows, SumRows, Sums, TermRows

NODE_FACTORS = 4  # at most
_REACH, _FAR = 8.0, 7.5
_MOST_STARTS = 32
_ROOT_TOLERANCE = 1e-5
_SMALL_DENSITY = 0.004  # a hundredth of that at the money
# Where the sum is checked to lie on the right side of zero, and the share of its size that a wrong side may cost.
_SENTRIES = ((3.0, 1.0), (5.0, 1e-4), (6.5, 1e-8))


class Trades(NamedTuple):
    sum: Ints
    sign: Floats
    constant: Floats
    first_bucket: Ints  # in the table of Greeks by underlying


class Rule(NamedTuple):
    """`nodes` has a row for each: its weight, its weight in a finer rule, then its score on each factor."""

    nodes: Floats
    rank: int  # of the factors that stand for the residual in its third and fourth moments


class Outcome(NamedTuple):
    """The undiscounted results by trade.

    The sizes of the four largest factors that z leaves follow, as shares of `slope`.
    """

    price: Floats
    error: Floats
    unexplained: Floats  # the part of the error that a higher rank would remove
    remote: Floats  # about what is paid beyond another stretch of the boundary; only a rule with no nodes looks
    greek_error: Floats  # about the relative error of the Greeks
    slope: Floats  # of the sum in z, at the boundary
    theta: Floats
    rho: Floats
    dividend_rho: Floats


OUTCOME_COLUMNS = len(Outcome._fields) + NODE_FACTORS


def sum_series(sums: Sums, trades: Trades, rule: Rule, outcomes: Floats, by_bucket: Floats | None) -> None:
    """Fill `outcomes`, and fill `by_bucket` with vega and the slope and curvature in the log price."""
    for row, (index, sign, constant, first_bucket) in enumerate(zip(*trades, strict=True)):
        layout = SumRows(*sums.rows[index])
        terms = TermRows(*sums.terms[layout.first_term :][: layout.terms].T)
        buckets, count, shapes = terms.bucket.astype(int), int(layout.terms), int(layout.shapes)
        indices, shape = np.arange(count), buckets * (shapes > 1)
        earlier = np.where(terms.time[:, None] <= terms.time, indices[:, None], indices)
        cells = layout.first_clock + (shape[:, None] * shapes + shape) * count + earlier
        clocks = ClockRows(*np.moveaxis(sums.clocks[cells], -1, 0))
        correlation = sums.correlations[layout.first_correlation + buckets[:, None] * layout.buckets + buckets]
        scaled = correlation * terms.scale
        groups = buckets * min(layout.buckets, _MOST_STARTS) // layout.buckets
        series = _Series(terms.amount, terms.scale[:, None] * scaled * clocks.clock, groups, sign, constant, rule)
        slopes, curvatures = series.slopes, series.curvatures
        theta = slopes @ terms.log_by_age + terms.scale @ (curvatures * scaled * clocks.by_age).sum(axis=1) / 2
        rho, dividend_rho = slopes @ terms.log_by_rate, slopes @ terms.log_by_yield
        outcomes[row] = (
            series.price,
            series.error,
            series.unexplained,
            series.remote,
            series.greek_error,
            series.slope,
            theta,
            rho,
            dividend_rho,
            *series.sizes,
        )
        if by_bucket is not None:
            moved = terms.scale_by_volatility[:, None] * clocks.clock + terms.scale[:, None] * clocks.by_volatility
            by_term = (
                slopes,
                (curvatures * (buckets[:, None] == buckets)).sum(axis=1),
                (curvatures * scaled * moved).sum(axis=1),
            )
            totals = [np.bincount(buckets, part, int(layout.buckets)) for part in by_term]
            by_bucket[first_bucket : first_bucket + layout.buckets] = np.transpose(totals)


def _widest_move(amounts: Floats, covariance: Floats) -> float:
    """Return how far the sum can stray from its mean, unless it or some term moves by over _FAR deviations."""
    variances = np.abs(covariance.diagonal())
    shocks = _FAR * np.sqrt(variances)
    beyond_linear = np.abs(amounts) @ ((shocks**2 + variances) / 2 * np.exp(np.minimum(shocks + variances, 700)))
    return _FAR * math.sqrt(abs(amounts @ covariance @ amounts)) + float(beyond_linear)


class _Series:
    def __init__(
        self, amounts: Floats, covariance: Floats, groups: Ints, sign: float, constant: float, rule: Rule
    ) -> None:
        self.sign, self.constant, self.gross_amount = sign, constant, float(np.abs(amounts).sum())
        self.price = self.error = self.unexplained = self.remote = self.greek_error = self.slope = self._density = 0.0
        self.sizes, self.slopes, self.curvatures = np.zeros(NODE_FACTORS), 0 * amounts, 0 * covariance
        random = covariance.diagonal() > 0
        boundary_terms = np.append(amounts * random, constant + amounts @ ~random)
        value = sign * float(boundary_terms.sum())
        if (boundary_terms > 0).any() and (boundary_terms < 0).any():
            self._expand(amounts, covariance, groups, rule)
            # The series is at its worst far from the strike, where it is not needed.
            if not (
                self.error + self.remote > 1e-11 * self.gross_amount and abs(value) > _widest_move(amounts, covariance)
            ):
                return
        # The option is certain to be exercised, or not to be.
        self.price, self.slopes = max(value, 0.0), sign * amounts * (value > 0)
        self.error = math.inf if abs(value) < 1e-9 * self.gross_amount else 0.0
        self.unexplained = self.remote = self.greek_error = self.slope = 0.0
        self.sizes, self.curvatures = np.zeros(NODE_FACTORS), 0 * covariance

    def _expand(self, amounts: Floats, covariance: Floats, groups: Ints, rule: Rule) -> None:
        sign, constant, boundary_terms, score = self.sign, self.constant, amounts, 0.0
        for _ in range(3):
            # The slope of log(gains / losses), unlike the sum's own, points to the boundary from anywhere.
            boundary_terms = boundary_terms / np.where(boundary_terms > 0, *self._gains_and_losses(boundary_terms))
            pull = covariance @ boundary_terms
            self.loadings = pull / math.sqrt(max(float(boundary_terms @ pull), 1e-300))
            score = self._root(amounts, score)
            boundary_terms = self._terms_given_z(amounts, score)
        weights, loadings = np.append(amounts, constant), np.append(self.loadings, 0.0)
        # By Descartes' rule the sum crosses zero once along z if no negative term loads more than a positive one.
        self.may_turn = loadings[weights > 0].min(initial=math.inf) < loadings[weights < 0].max(initial=-math.inf)
        if self.may_turn and groups.any() and rule.nodes.shape[1] == 2:
            starts = (
                side * np.abs(amounts) * (groups == group) for group in range(groups.max() + 1) for side in (1, -1)
            )
            self.remote = max(self._remote_region(amounts, covariance, start, score) for start in starts)
        nodes = _factors(covariance, np.abs(boundary_terms), self.loadings[None], rule.nodes.shape[1] - 2)
        self.residual = np.expm1(covariance - nodes.T @ nodes)
        self.factors = _factors(self.residual, np.abs(boundary_terms), nodes[:0], rule.rank)
        self._measure(boundary_terms)
        finer = 0.0
        for weight, finer_weight, *scores in rule.nodes:
            node_amounts = amounts * np.exp(np.dot(scores, nodes[1:]) - (nodes[1:] ** 2).sum(axis=0) / 2)
            # The bound is greatest at the root, so a last step of Newton's costs it only about that step's fourth
            # power. A node that gives only the bound may stop the sooner, the less it weighs.
            tolerance = _ROOT_TOLERANCE if weight else min((1e-13 / finer_weight) ** 0.25, 0.03)
            root = self._root(node_amounts, score, tolerance)
            paid = sign * node_amounts * ndtr(sign * (self.loadings - root))
            bound = float(paid.sum()) + sign * constant * float(ndtr(-sign * root))
            self.price += finer_weight * bound
            finer += (finer_weight - weight) * bound
            self.error += finer_weight * self._other_regions(node_amounts, root, tolerance)
            if weight:
                self.slopes += weight * paid
                self._correct(self._terms_given_z(node_amounts, root), root, weight)
        self.error += abs(finer) / 4
        # An error is a high power of the volatility, and depends on few terms, so its slopes are far larger than
        # itself.
        self.greek_error = (self.greek_error + (200 * self.error + 20 * self.unexplained) / self.slope) / max(
            self._density, _SMALL_DENSITY
        )
        self.error += self.unexplained

    def _terms_given_z(self, amounts: Floats, score: float) -> Floats:
        """Return each term's mean, given z."""
        boundary_terms: Floats = amounts * np.exp(self.loadings * (score - self.loadings / 2))
        return boundary_terms

    def _gains_and_losses(self, boundary_terms: Floats) -> tuple[float, float]:
        gains, losses = float(boundary_terms.clip(min=0).sum()), -float(boundary_terms.clip(max=0).sum())
        return gains + max(self.constant, 1e-300), losses + max(-self.constant, 1e-300)

    def _root(self, amounts: Floats, score: float, tolerance: float = _ROOT_TOLERANCE) -> float:
        """Find the root by Newton's method on the log of gains over losses, which is nearly straight."""
        reach, gaining = _REACH + np.abs(self.loadings).max(), amounts > 0
        for _ in range(30):
            boundary_terms = self._terms_given_z(amounts, score)
            gains, losses = self._gains_and_losses(boundary_terms)
            slope = (boundary_terms * self.loadings) @ np.where(gaining, 1 / gains, 1 / losses)
            step = (math.log(losses) - math.log(gains)) / max(float(slope), 1e-30)
            before, score = score, min(max(score + step, -reach), reach)
            if abs(score - before) < tolerance:
                return score
        self.error = math.inf
        return score

    def _measure(self, boundary_terms: Floats) -> None:
        """Measure how large each factor is, and how much of the residual's third moment the factors may miss."""
        sizes, factors = np.abs(boundary_terms), self.factors
        self.slope, self.central_size = max(float(boundary_terms @ self.loadings), 1e-100), float(sizes.sum())
        whole, explained = sizes @ self.residual**2 @ sizes, (((factors * sizes) @ factors.T) ** 2).sum()
        self.missed_skew = 2 * math.sqrt(whole) * max(whole - explained, 0.0)
        squares = (((factors * boundary_terms) @ factors.T) ** 2).sum(axis=1) + (
            factors @ (boundary_terms * self.loadings)
        ) ** 2
        self.sizes = np.sqrt(squares[:NODE_FACTORS]) / self.slope

    def _correct(self, boundary_terms: Floats, root: float, weight: float) -> None:
        """Add what the residual's moments are worth at one node."""
        boundary, form = (
            Boundary.of(boundary_terms, self.loadings, root, self.gross_amount),
            ResidualForm.of(boundary_terms, self.loadings, self.residual, self.factors),
        )
        (m2, m3, m4), slope, density = (
            form.moments(),
            boundary.slope,
            weight * math.exp(-root * root / 2) / (ROOT_TWO_PI * boundary.slope),
        )
        spread, reach = math.sqrt(abs(2 * m2.value) + abs(m2.second)), abs(root) + abs(boundary.bend)
        # A boundary that curves this much may come nearer somewhere else.
        if abs(root) * spread > 0.7 * slope:
            self.error += weight * spread * math.exp(-((0.7 * slope / spread) ** 2) / 2)
        if slope > boundary_terms @ self.loadings:  # at a far node the sum may never rise through zero
            return
        self.price += density * (m2.value / 2 + boundary.first_derivative(m3) / 6 + boundary.second_derivative(m4) / 24)
        self._add_greeks(boundary, form, density)

        last = (m4.value * (reach**2 + 1) + 2 * abs(m4.first) * reach + abs(m4.second)) / (24 * slope**2)
        self.error += density * last * (0.1 + 4 * spread * (reach + 2) / slope)
        self.unexplained += (
            density
            * self.missed_skew
            * (np.abs(boundary_terms).sum() / self.central_size) ** 3
            * (reach + 1)
            / (6 * slope)
        )
        self._density += density * slope
        usual = slope * ((spread / slope) ** 2 * (root * root + 2) / 4) ** 2 * (1 + root * root / 4)
        # Near a turning point of the sum, gamma's last term can be huge at a node that adds nothing to the price.
        self.greek_error += density * max(
            usual, self.slope * abs(boundary.fourth_derivative(m4, 18 * m2.second**2)) / 24
        )

    def _add_greeks(self, boundary: Boundary, form: ResidualForm, density: float) -> None:
        """Add the same series under the measure that weighs each path by one term, or by two."""
        (m2, m3, m4), loadings, factors, boundary_terms = (
            form.moments(),
            self.loadings,
            self.factors,
            form.boundary_terms,
        )
        u, v, rate, slope = form.covariances, form.covariance_slopes, boundary.decay, boundary.slope
        mean, skew = (
            Moment(u, v),
            Moment(m2.value * u, m2.first * u + m2.value * v, m2.second * u + 2 * m2.first * v, 3 * m2.second * v),
        )
        crossed = np.outer(form.linear, form.linear_slope)
        second_order = 2 * np.outer(form.linear_slope, form.linear_slope) + 2 * rate * (crossed + crossed.T)
        second_order += (rate**2 - 1) * (np.outer(form.linear, form.linear) + form.quadratic @ form.quadratic)
        factor_weights, turned = form.quadratic @ factors, second_order @ factors / slope**2
        widened = Moment(2 * form.linear @ factor_weights, 2 * form.linear_slope @ factor_weights)
        by_term = (
            boundary.first_derivative(widened, loadings)
            + boundary.first_derivative(Moment((factor_weights**2).sum(axis=0) + u * u, 2 * u * v), loadings)
        ) / 2
        by_term += (
            boundary.first_derivative(m2, loadings) / 2
            + boundary.second_derivative(m3, loadings) / 6
            + boundary.second_derivative(skew, loadings) / 2
            + boundary.third_derivative(m4) / 24
        )
        self.slopes += density * boundary_terms * (u + by_term)

        common = (
            1
            - boundary.second_derivative(m2) / 2
            - boundary.third_derivative(m3) / 6
            + boundary.fourth_derivative(m4, 18 * m2.second**2) / 24
        )
        by_term = (
            boundary.first_derivative(mean, loadings)
            + (
                boundary.second_derivative(m2, loadings)
                + boundary.second_derivative(widened)
                + (factors * turned).sum(axis=0)
            )
            / 2
        )
        by_term += boundary.third_derivative(m3, loadings) / 6 + boundary.third_derivative(skew) / 2 + common / 2
        factor_weights = (
            turned / 2 - (factor_weights * (rate / 2 + loadings) + form.quadratic_slope @ factors / 2) / slope
        )
        half = (
            by_term[:, None]
            + np.outer(loadings * m2.value / (2 * slope**2) - u / slope, loadings)
            + factor_weights.T @ factors
        )
        self.curvatures += density * np.outer(boundary_terms, boundary_terms) * (1 + self.residual) * (half + half.T)

    def _remote_region(self, amounts: Floats, covariance: Floats, mix: Floats, root: float) -> float:
        """Walk to the nearest point of the boundary from far along a mix of the logs.

        The series has missed it if it faces away from z, or is nearer than the root along z. Then return about what
        is paid beyond it. Hasofer and Lind (1974), "Exact and invariant second-moment code format".
        """
        direction, distance = covariance @ mix, 4.0
        scale = 1 / math.sqrt(max(float(mix @ direction), 1e-300))
        for _ in range(6):
            move = direction * scale * distance
            mix = amounts * np.exp(move - covariance.diagonal() / 2)
            gains, losses = self._gains_and_losses(mix)
            mix /= np.where(mix > 0, gains, losses)
            direction = covariance @ mix
            scale = 1 / math.sqrt(max(float(mix @ direction), 1e-300))
            distance = min(max((float(mix @ move) - math.log(gains) + math.log(losses)) * scale, -12.0), 12.0)
            alignment = 0.0 if abs(distance) < min(abs(root), _REACH) - 1 else float(mix @ self.loadings) * scale
            if alignment >= 0.95:
                break
        if alignment >= 0.5:
            return 0.0
        side = math.copysign(1.0, distance)
        return abs(
            float(amounts @ ndtr(side * (direction * scale - distance)) + self.constant * ndtr(-side * distance))
        )

    def _other_regions(self, amounts: Floats, root: float, tolerance: float) -> float:
        """Charge for each sentry along z at which the sum is on the wrong side of zero."""
        if not self.may_turn:
            return 0.0
        sentries = ((side * score, cost) for score, cost in _SENTRIES for side in (1, -1))
        wrong = (
            cost
            for sentry_score, cost in sentries
            if (self._terms_given_z(amounts, sentry_score).sum() + self.constant) * (sentry_score - root) < 0
            and abs(sentry_score - root) > tolerance
        )
        return self.gross_amount * sum(wrong)


def _factors(matrix: Floats, sizes: Floats, known: Floats, count: int) -> Floats:
    """Return `known`, and the loadings on `count` more factors, each about the largest that those before it leave."""
    indices, floor = np.arange(1, len(sizes) + 1), 1e-14 * matrix.diagonal().max()
    for number in range(count):
        loadings = (indices * (0.618034 + 0.414214 * number)) % 1 - 0.5 + indices * (0.5 / len(sizes))
        for _ in range(3):
            mix = sizes * loadings
            loadings = matrix @ mix - (known @ mix) @ known
            variance = float(mix @ loadings)
            loadings *= 1 / math.sqrt(variance) if variance > floor * np.abs(mix).sum() ** 2 + 1e-300 else 0.0
        known = np.vstack([known, loadings])
    return known
