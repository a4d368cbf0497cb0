"""Swaps and futures on the series' tables. Each is worth the mean of its sum, plus the constant."""

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.columns import expand_ranges, starts_of, sum_by_group
from asian_pricer.engines.methods.lognormal_sum.series import Outcome, Trades
from asian_pricer.engines.methods.lognormal_sum.sum_tables import SumRows, Sums, TermRows


def price_forwards(sums: Sums, trades: Trades, by_bucket: Floats | None) -> Outcome:
    """Return the undiscounted values, and fill `by_bucket` with each slope in a log price."""
    distinct, sum_of_trade = np.unique(trades.sum, return_inverse=True)
    layout = SumRows(*sums.rows[distinct].T)
    terms = TermRows(*sums.terms[expand_ranges(layout.first_term, layout.terms)].T)
    owners, first_buckets = np.arange(len(distinct)).repeat(layout.terms), starts_of(layout.buckets)
    mean, theta, rho, dividend_rho = (
        sum_by_group(terms.amount * slope, owners, len(distinct))[sum_of_trade]
        for slope in (1.0, terms.log_by_age, terms.log_by_rate, terms.log_by_yield)
    )
    if by_bucket is not None:
        buckets, counts = first_buckets[owners] + terms.bucket.astype(np.int64), layout.buckets[sum_of_trade]
        slopes = sum_by_group(terms.amount, buckets, int(layout.buckets.sum()))
        by_bucket[expand_ranges(trades.first_bucket, counts), 0] = slopes[
            expand_ranges(first_buckets[sum_of_trade], counts)
        ]
    zeros = np.zeros(len(mean))
    return Outcome(mean + trades.constant, zeros, zeros, zeros, zeros, zeros, theta, rho, dividend_rho)
