"""Names the Greeks of a file's rows that hold a price of their own. Such a price has no name, but its row may."""

from collections.abc import Collection

import numpy as np

from asian_pricer.core.columns import Labels, as_labels, distinct_values, group_rows, is_given
from asian_pricer.portfolio.greek_columns import Bucket, GreekColumns
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.resolve.products import product_named

# It follows the period or the expiry of a row's own forward. July's average is not the July future.
OWN_FORWARD = " (own forward)"


def name_own_prices(greeks: GreekColumns, trades: TradeTable) -> GreekColumns:
    """Return the Greeks with each row's own price under its underlying, and its own forward under its months.

    A month is marked if the book also holds the contract of that month, so that the two are never netted.
    """
    named = _with_marked_forwards(greeks, trades)
    if not (alone := _forwards_without_a_contract(distinct_values(named.buckets))):
        return named
    buckets = named.buckets.map(lambda bucket: _unmarked(bucket) if bucket in alone else bucket)
    return GreekColumns.of(named.count, named.figures, named.rows, buckets)


def unmarked_forwards(greeks: GreekColumns, trades: TradeTable) -> set[tuple[str, str]]:
    """Return each underlying and month that `name_own_prices` leaves unmarked, though it is not a contract."""
    alone = _forwards_without_a_contract(distinct_values(_with_marked_forwards(greeks, trades).buckets))
    return {(bucket.name, _unmarked(bucket).month) for bucket in alone}


def _forwards_without_a_contract(buckets: Collection[Bucket]) -> set[Bucket]:
    held = set(buckets)
    return {bucket for bucket in held if bucket.month.endswith(OWN_FORWARD) and _unmarked(bucket) not in held}


def _unmarked(bucket: Bucket) -> Bucket:
    return bucket._replace(month=bucket.month.removesuffix(OWN_FORWARD))


def _with_marked_forwards(greeks: GreekColumns, trades: TradeTable) -> GreekColumns:
    if not len(greeks.rows) or Bucket() not in greeks.buckets.values or "underlying" not in trades.terms.names():
        return greeks
    has_forward, has_spot = (is_given(trades.terms.column(name, len(trades))) for name in ("forward", "spot"))
    names, contracts, periods, expiries = (
        as_labels(trades.terms.column(name, len(trades))) for name in ("underlying", "contract", "period", "expiry")
    )

    def bucket_of(row: int) -> Bucket:
        name = product.name if (product := product_named(names.at(row))) else names.at(row)
        if not has_forward[row]:
            return Bucket(name)
        return Bucket(name, contracts.at(row) or (periods.at(row) or str(expiries.at(row))[:7]) + OWN_FORWARD)

    entries = np.flatnonzero(((has_forward | has_spot) & is_given(names))[greeks.rows])
    rows = greeks.rows[entries]
    months = [column.codes[rows] * has_forward[rows] for column in (contracts, periods, expiries)]
    kinds, firsts = group_rows([names.codes[rows], has_forward[rows], *months], len(rows))
    buckets = [bucket_of(row) for row in rows[firsts].tolist()]
    codes = greeks.buckets.codes.copy()
    codes[entries] = len(greeks.buckets.values) + kinds
    return GreekColumns.of(greeks.count, greeks.figures, greeks.rows, Labels(codes, greeks.buckets.values + buckets))
