"""The linear-time price, held to the full series and to its NumPy twin."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asian_pricer.engines.methods.lognormal_sum.bound_engines import cpu_bounds
from asian_pricer.engines.methods.lognormal_sum.corrected_bound import BoundBatch, LegRows, NumpyBounds
from asian_pricer.engines.methods.lognormal_sum.refinement import Refinement
from asian_pricer.engines.methods.lognormal_sum.series import Trades
from asian_pricer.engines.methods.lognormal_sum.sum_tables import Sums, TermRows


def random_sum(draw, months=False):
    """Return a sum whose mean is 1, and a strike up to a few deviations from that."""
    count = 21 if months else draw.integers(1, 60)
    start = draw.uniform(0.1, 2) * (months or draw.integers(2))
    length = 1 / 12 if months else 10 ** draw.uniform(-2, 0.5) * (draw.random() < 0.9)
    times = start + length * np.linspace(0, 1, count)
    contracts, volatility = (
        2 if months else min(count, draw.integers(1, 8)),
        10 ** draw.uniform(-1.5, -0.4 if months else 0.2),
    )
    terms, clocks = np.zeros((count, len(TermRows._fields))), np.zeros((count, 3))
    rows, weights = TermRows(*terms.T), draw.uniform(0.05, 1, count) ** (0 if months else draw.integers(4))
    rows.bucket[draw.choice(np.arange(1, count), contracts - 1, replace=False)] = 1
    rows.bucket[:] = rows.bucket.cumsum()
    rows.amount[:], rows.time[:], clocks[:, 0], rows.scale_by_volatility[:] = weights / weights.sum(), times, times, 1
    rows.scale[:] = (volatility * draw.lognormal(0, 0.02 if months else 0.2, contracts))[rows.bucket.astype(int)]
    apart = np.abs(np.subtract.outer(range(contracts), range(contracts))) / 12
    correlations = np.exp(-apart * (0.2 if months else draw.choice([0, 0.2, 1, 5]))).ravel()
    strike = draw.lognormal(0, 1.6 * volatility * np.sqrt(times.mean() + 1e-4))
    return Sums(np.array([[0, count, 0, 1, 0, contracts]]), terms, clocks, correlations), strike


def random_batch(seed, count, **kind):
    draw = np.random.default_rng(seed)
    sums, strikes = zip(*(random_sum(draw, **kind) for _ in range(count)), strict=True)
    legs = np.zeros((count, len(LegRows._fields)))
    rows = LegRows(*legs.T)
    rows.sum[:], rows.sign[:], rows.constant[:] = range(count), draw.choice([-1, 1], count), np.negative(strikes)
    return BoundBatch(Sums.join(sums), legs)


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_the_estimate_covers_the_gap_to_the_full_series(seed):
    batch = random_batch(seed, 100)
    prices, errors = cpu_bounds().bound_prices(batch)[:, 0].T
    rows, used = LegRows(*batch.legs.T), np.flatnonzero(errors < 1e-5)
    trades, nowhere = Trades(used, rows.sign[used], rows.constant[used], 0 * used), np.zeros(len(used), bool)
    with np.errstate(all="ignore"):
        series, *_ = Refinement(batch.sums, trades, nowhere, None).until_accurate(errors[used] / 100 + 1e-11, nowhere)
    assert len(used) > 30
    assert (np.abs(prices[used] - series.price) <= errors[used] + series.error).all()


def test_it_vouches_for_ordinary_months():
    assert cpu_bounds().bound_prices(random_batch(1, 300, months=True))[..., 1].max() < 5e-7


def test_the_numpy_twin_agrees_under_moves_and_adds_up_alike():
    batch, draw = random_batch(2, 40), np.random.default_rng(2)
    rows = LegRows(*batch.legs.T)
    rows.sign[:3], rows.size[:], rows.allowed[:], rows.smile_strike[:], rows.smile_weight[:] = 0, 1e4, 1e-6, 1, 0.9
    links = np.column_stack([range(7), np.zeros(7), np.full(7, 3)])
    quotes, moves = np.array([[0.9, 0.3], [1, 0.2], [1.1, 0.25]]), draw.uniform([-0.2, 0], [0.2, 0.05], (7, 11, 2))
    batch, ends = batch._replace(links=links, quotes=quotes, moves=moves), np.array([10, 40])
    compiled, twin = (engine.bound_prices(batch) for engine in (cpu_bounds(), NumpyBounds()))
    usable = twin[..., 1] < 1e-5
    assert compiled[usable] == pytest.approx(twin[usable], rel=1e-5, abs=1e-12)
    (pnl, inexact), (twins_pnl, twin_doubts) = (
        engine.bound_pnl(batch, ends) for engine in (cpu_bounds(), NumpyBounds())
    )
    assert pnl.sum(axis=2) == pytest.approx(twins_pnl.sum(axis=2), abs=1e-6)
    assert inexact.tolist() == twin_doubts.tolist()
    assert 0 < inexact.sum() < 40


def test_it_declines_a_spread():
    batch = random_batch(3, 1, months=True)
    batch.sums.terms[-5:, 0] *= -1
    assert [engine.bound_prices(batch)[0, 0, 1] > 1e100 for engine in (cpu_bounds(), NumpyBounds())] == [True, True]
