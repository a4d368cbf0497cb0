"""A price in linear time, for scenarios. gpu_kernels/source/loops/corrected_bound.h is the same, compiled.

It is the bound of Curran (1994), "Valuing Asian and portfolio options by conditioning on the geometric mean price",
on the factor that the amounts load on, plus the series' second-order term. Where terms are in order of time, each
product with their covariance is a running sum, so the compiled loop needs no matrix. It takes sums of positive terms
with one clock, and swaps and futures on any sum. Anything else gets an error that no caller accepts.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.black import ROOT_TWO_PI
from asian_pricer.core.columns import split_exactly
from asian_pricer.engines.methods.lognormal_sum.sum_tables import SumRows, Sums, TermRows

UNKNOWN = 1e300
_REACH, _SHORT_STEP = 8.0, 2e-3


class LegRows(NamedTuple):
    """A leg pays (sign * (its sum + constant))+, or with a sign of 0 its sum plus the constant."""

    sum: Floats
    first_link: Floats
    sign: Floats
    constant: Floats
    size: Floats  # this and the next two are for P&L, which is size * (price - base) where the error is allowed
    allowed: Floats
    base: Floats
    smile_strike: Floats  # which falls by the change in today's fixing, over the weight
    smile_weight: Floats


class LinkRows(NamedTuple):
    """For each leg and underlying: its risk factor, and the quotes of the smile that it reads, if any."""

    factor: Floats
    first_quote: Floats
    quotes: Floats


class BoundBatch(NamedTuple):
    sums: Sums
    legs: Floats  # a row of LegRows for each
    links: Floats = np.zeros((1, len(LinkRows._fields)))
    quotes: Floats = np.zeros((1, 2))  # strikes and volatilities
    moves: Floats | None = None  # by factor and scenario: the price's in proportion, and the volatility's
    widest_window: float = UNKNOWN  # a sum that gains more variance while it averages is not attempted

    @property
    def scenarios(self) -> int:
        """Return how many scenarios the batch has."""
        return 1 if self.moves is None else self.moves.shape[1]


class NumpyBounds:
    def bound_prices(self, batch: BoundBatch) -> Floats:
        """Return the undiscounted price and its error, by leg and scenario."""
        with np.errstate(all="ignore"):
            return np.array([_price_leg(batch, LegRows(*row)) for row in batch.legs]).transpose(0, 2, 1)

    def bound_pnl(self, batch: BoundBatch, ends: Ints) -> tuple[Floats, Flags]:
        """Return the P&L by group and scenario, as whole units and the rest; and which legs it left out somewhere.

        `ends` gives where each group's legs end.
        """
        pnl, inexact = np.zeros((len(ends), batch.scenarios, 2)), np.zeros(len(batch.legs), bool)
        for index, row in enumerate(batch.legs):
            leg, (price, error) = LegRows(*row), self.bound_prices(batch._replace(legs=row[None]))[0].T
            inexact[index] = (is_inexact := error > leg.allowed).any()
            pnl[ends.searchsorted(index, "right")] += split_exactly(
                np.where(is_inexact, 0.0, (price - leg.base) * leg.size)
            )
        return pnl, inexact


def _price_leg(batch: BoundBatch, leg: LegRows) -> tuple[Floats, Floats]:
    layout = SumRows(*batch.sums.rows[int(leg.sum)])
    terms = TermRows(*batch.sums.terms[layout.first_term :][: layout.terms].T)
    clocks, buckets = batch.sums.clocks[layout.first_clock :][: layout.terms, 0], terms.bucket.astype(np.int64)
    growth, scales = np.ones((1, len(clocks))), terms.scale[None]
    if batch.moves is not None:
        links = LinkRows(*batch.links[int(leg.first_link) + buckets].astype(np.int64).T)
        moves, shifts = batch.moves[links.factor.astype(np.int64)].T
        growth, scales = 1 + moves, scales.repeat(batch.scenarios, axis=0)
        todays_change = (growth - 1) @ (terms.amount * (clocks == 0))
        for term in np.flatnonzero(links.quotes) if todays_change.any() else ():
            smile = batch.quotes[links.first_quote[term] :][: links.quotes[term]].T
            read = np.interp(leg.smile_strike - todays_change / leg.smile_weight, *smile)
            scales[:, term] = np.where(todays_change, read, scales[:, term])
        scales = scales + shifts
    amounts = growth * terms.amount * (clocks > 0)
    strikes = -leg.constant - (growth * terms.amount * (clocks == 0)).sum(axis=1)
    is_plain = layout.shapes == 1 and len(clocks) and (terms.amount >= 0).all() and (np.diff(terms.time) >= 0).all()
    is_plain = (
        is_plain and terms.scale_by_volatility.all() and terms.scale[-1] ** 2 * np.ptp(clocks) <= batch.widest_window
    )
    if not leg.sign or not is_plain:
        return amounts.sum(axis=1) - strikes, np.full(len(strikes), UNKNOWN if leg.sign else 0.0)
    correlations = batch.sums.correlations[layout.first_correlation + buckets[:, None] * layout.buckets + buckets]
    price, error = _corrected_bound(
        amounts, scales, correlations * np.minimum.outer(clocks, clocks), float(leg.sign), strikes
    )
    return price, error + 1e-13 * (amounts.sum(axis=1) + abs(leg.constant) + np.abs(strikes))


def _corrected_bound(
    amounts: Floats, scales: Floats, unscaled: Floats, sign: float, strikes: Floats
) -> tuple[Floats, Floats]:
    """Return the undiscounted linear-time price of one leg in each scenario, and its error.

    The arrays are by scenario and term. Two logs have the covariance `unscaled` times both of their scales.
    """

    def form(weights: Floats, power: int = 1) -> Floats:
        scaled = weights * scales**power
        value: Floats = (np.einsum("si,ij->sj", scaled, unscaled**power) * scaled).sum(axis=1)
        return value

    pulls = scales * np.einsum("si,ij->sj", amounts * scales, unscaled)
    loadings = pulls / np.sqrt(np.maximum((pulls * amounts).sum(axis=1, keepdims=True), 1e-200))
    roots, steps, terms = _find_roots(amounts, loadings, strikes)
    size = np.maximum(terms.sum(axis=1), 1e-100)
    slope, bend = np.maximum((terms * loadings).sum(axis=1), size * 1e-100), (terms * loadings**2).sum(axis=1)
    # The residual's variance at the root is g' (C + C C / 2) g, where C = S - b b' and products are by entry.
    residual = np.maximum(form(terms) - slope**2 + (form(terms, 2) + bend**2) / 2 - form(terms * loadings), 0.0)
    density = np.exp(-(roots**2) / 2) / ROOT_TWO_PI
    correction = density * residual / (2 * slope)
    bound = sign * ((amounts * ndtr(sign * (loadings - roots[:, None]))).sum(axis=1) - strikes * ndtr(-sign * roots))
    price = np.maximum(bound + density * (strikes - size) * steps / 2 + correction, 0.0)

    # The terms that are left out are of the third and fourth order in the residual's spread, as a share of the slope.
    scatter, distance = np.maximum(bend - slope**2 / size, 0.0), 1 + np.abs(roots) + bend / slope
    spread = np.sqrt(2 * (residual + scatter * np.sqrt(2 * residual)))
    share, missed = spread / slope, np.abs(steps) * distance
    strain, nearest = share * distance, 0.7 / np.maximum(share, 1e-100)
    error = density * (spread * share * (strain * (0.5 + strain) + missed) + slope * steps**2 * missed)
    error += correction * (scales**2 * unscaled.diagonal() - loadings**2).max(axis=1, initial=0.0)
    error += np.where(np.abs(roots) > nearest, spread * np.exp(-(nearest**2) / 2), 0.0)  # the boundary may curve back
    is_sound = (loadings.min(axis=1) > -1e-12) & (np.abs(steps) <= _SHORT_STEP) & (error < UNKNOWN)
    return price, np.where(is_sound, error, UNKNOWN)


def _find_roots(amounts: Floats, loadings: Floats, strikes: Floats) -> tuple[Floats, Floats, Floats]:
    """Return a score near the root, the short step that is left, and each term's mean at that score."""
    total, reach = np.maximum(amounts.sum(axis=1), 1e-100), _REACH + loadings.max(axis=1, initial=0.0)
    middle, log_strikes = (
        np.maximum((amounts * loadings).sum(axis=1) / total, 1e-100),
        np.log(np.maximum(strikes, 1e-200)),
    )
    scatter = (amounts * loadings**2).sum(axis=1) / total - middle**2
    shifted = np.clip((log_strikes - np.log(total)) / middle - middle / 2, -reach, reach)
    roots = shifted + middle - scatter * (shifted**2 - 1) / (2 * np.maximum(middle + scatter * shifted, middle / 2))
    roots = roots.clip(-reach, reach)
    for _ in range(31):
        terms = amounts * np.exp(loadings * (roots[:, None] - loadings / 2))
        size = np.maximum(terms.sum(axis=1), 1e-100)
        slope = np.maximum((terms * loadings).sum(axis=1), size * 1e-100)
        steps = np.clip(roots + (log_strikes - np.log(size)) * size / slope, -reach, reach) - roots
        if not (is_long := np.abs(steps) > _SHORT_STEP).any():
            break
        roots = roots + steps * is_long
    return roots, steps, terms
