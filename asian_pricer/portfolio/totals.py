"""What a book's results add up to. The sums are exact, so neither the rows' order nor a cut can change them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import Labels, as_labels, distinct_values, exact_sums, group_rows, is_given, merge_equal
from asian_pricer.engines.greeks.stencils import PER_UNDERLYING
from asian_pricer.engines.greeks.sums import sum_figures
from asian_pricer.portfolio.greek_columns import GreekColumns, nest
from asian_pricer.portfolio.own_prices import name_own_prices
from asian_pricer.portfolio.results import ResultTable
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.book_reply import Lots, Totals
from asian_pricer.schema.reply import GreekValue, GreekValues

_MAY_NOT_APPLY = ("vega", "dividend_rho")  # futures have no dividend_rho, and nig no vega: that is a zero, not a gap


def group_trades(trades: TradeTable, names: list[str]) -> Labels:
    """Return each row's values of these tags or terms. The groups are in the order in which they first appear."""
    columns = []
    for name in names:
        tags, terms = (as_labels(records.column(name, len(trades))) for records in (trades.tags, trades.terms))
        either = Labels(
            np.where(is_given(tags), tags.codes, len(tags.values) + terms.codes), tags.values + terms.values
        )
        cells = either.map(lambda cell: str(cell) if isinstance(cell, list) else cell)
        merged = Labels.of(cells.values, cells.values)  # 1 and 1.0 are one group
        columns.append(Labels(merged.codes[cells.codes], merged.values))
    groups, firsts = group_rows([column.codes for column in columns], len(trades))
    order = firsts.argsort()
    return Labels(
        order.argsort()[groups],
        [{name: column.at(row) for name, column in zip(names, columns, strict=True)} for row in firsts[order].tolist()],
    )


class GroupTotals(NamedTuple):
    """What one group's trades add up to."""

    totals: Totals
    unit_delta: GreekValue | None  # delta as an amount of each underlying


def add_up(trades: TradeTable, results: ResultTable, groups: Ints, count: int) -> list[GroupTotals]:
    """Return the totals of each of `count` groups. `groups` has each row's. A note tells of whatever they leave out."""
    priced = results.priced
    sizes, priced_counts = (np.bincount(chosen, minlength=count).tolist() for chosen in (groups, groups[priced]))
    values = exact_sums(results.values[priced], groups[priced], count).tolist()
    # Simulated trades may share their random numbers, so their errors are added, and not their squares.
    std_errors = _sums_where_given(np.abs(results.numbers["quantity"]) * results.numbers["std_error"], groups)
    greeks, pnl = _add_up_greeks(trades, results, groups, count), _add_up_pnl(trades, results, groups, count)
    by_group = []
    for group, size in enumerate(sizes):
        failed = size - priced_counts[group]
        of_failures = f"The value leaves out {failed:,} of {size:,} trades, which failed." if failed else None
        totals = Totals(
            value=values[group],
            pnl=pnl[group].total,
            std_error=std_errors.get(group),
            greeks=greeks[group].greeks or None,
            greek_std_errors=greeks[group].std_errors or None,
            lots=greeks[group].lots or None,
            trades=size,
            priced=size - failed,
            failed=failed,
            note=" ".join(filter(None, (of_failures, greeks[group].note, pnl[group].note))) or None,
        )
        by_group.append(GroupTotals(totals, greeks[group].unit_delta))
    return by_group


class _GroupPnl(NamedTuple):
    total: float | None = None
    note: str | None = None


def _add_up_pnl(trades: TradeTable, results: ResultTable, groups: Ints, count: int) -> list[_GroupPnl]:
    """Return each group's P&L since its trades were done. It has none unless each of its priced trades has one."""
    priced, sums = results.priced, _sums_where_given(results.numbers["pnl"], groups)
    lacking = np.bincount(groups[priced & np.isnan(results.numbers["pnl"])], minlength=count).tolist()
    with_premium = np.bincount(groups[priced & is_given(trades.option_field("premium"))], minlength=count).tolist()

    def pnl_of(group: int) -> _GroupPnl:
        if not lacking[group] or not (group in sums or with_premium[group]):
            return _GroupPnl(sums.get(group))
        others = f" The others' P&L is {sums[group]:,.2f}." if group in sums else ""
        return _GroupPnl(
            note=f"There is no total pnl, as {lacking[group]:,} of the trades lack a premium, or the "
            f"history of a paid month.{others}"
        )

    return [*map(pnl_of, range(count))]


class _GroupGreeks(NamedTuple):
    greeks: GreekValues
    std_errors: GreekValues  # in the shape of the Greeks
    unit_delta: GreekValue | None
    lots: Lots
    note: str | None


def _add_up_greeks(trades: TradeTable, results: ResultTable, groups: Ints, count: int) -> list[_GroupGreeks]:
    """Return each group's Greeks, as the sum of each trade's times its size."""
    quantities, greeks = results.numbers["quantity"], name_own_prices(results.greeks, trades)
    counted = _share_a_shape(greeks, groups)
    totals = in_units = _sum_greeks(greeks, quantities, groups, counted, count)
    errors = _sum_greeks(name_own_prices(results.greek_errors, trades), np.abs(quantities), groups, counted, count)
    if len(results.unit_deltas.rows):
        in_units = _sum_greeks(name_own_prices(results.deltas_in_units, trades), quantities, groups, counted, count)
    lot_sizes = lot_sizes_of(results, {bucket.name for bucket in greeks.buckets.values})
    left_out = _left_out(greeks, results.priced, counted, groups, count)
    by_group = []
    for group, total in enumerate(totals):
        short = {name: counts[group] for name, counts in left_out.items() if counts[group] and name in total}
        note = None
        if short:
            note = (
                f"The totals of {', '.join(short)} leave out up to {max(short.values()):,} trades, which did not ask "
                "for them or whose underlyings have no name."
            )
        unit_delta = in_units[group].get("delta")
        std_errors = _in_the_shape_of(total, errors[group]) if errors[group] else {}
        by_group.append(_GroupGreeks(total, std_errors, unit_delta, _in_lots(unit_delta, lot_sizes), note))
    return by_group


def _in_the_shape_of(greeks: GreekValues, errors: GreekValues) -> GreekValues:
    """Return the errors with a zero for each figure of the Greeks that has none."""
    return {
        name: sum_figures([(greek, 0.0), *([(errors[name], 1.0)] if name in errors else [])])
        for name, greek in greeks.items()
    }


def _sums_where_given(values: Floats, groups: Ints) -> dict[int, float]:
    given = ~np.isnan(values)
    present, numbered = np.unique(groups[given], return_inverse=True)
    return dict(zip(present.tolist(), exact_sums(values[given], numbered, len(present)).tolist(), strict=True))


def _share_a_shape(greeks: GreekColumns, groups: Ints) -> Flags:
    """Return the rows whose deltas can be added to their group's.

    Those are the named underlyings if there are any, and of a name its futures rather than a spot. Otherwise they are
    the numbers, or the lists of one length, whichever most trades have.
    """
    counted, buckets, entry_groups = np.ones(greeks.count, bool), greeks.buckets, groups[greeks.rows]
    if len({(bool(bucket.name), bool(bucket.month), bucket.size) for bucket in buckets.values}) < 2:
        return counted
    shapes = np.full(greeks.count, -2)
    shapes[greeks.rows] = np.array([-1 if bucket.name else bucket.size for bucket in buckets.values])[buckets.codes]
    trades: dict[int, Counter[int]] = defaultdict(Counter)
    for (group, shape), number in Counter(
        zip(groups[shapes > -2].tolist(), shapes[shapes > -2].tolist(), strict=True)
    ).items():
        trades[group][shape] = number
    chosen = np.zeros(groups.max() + 1, np.int64)
    for group, by_shape in trades.items():
        chosen[group] = -1 if -1 in by_shape else min(by_shape, key=lambda shape: (-by_shape[shape], -shape))
    counted &= (shapes == chosen[groups]) | (shapes == -2)
    pairs, _ = group_rows([entry_groups, merge_equal(buckets.map(lambda bucket: bucket.name)).codes], len(entry_groups))
    has_month = buckets.where(lambda bucket: bucket.month)
    counted[greeks.rows[~has_month & (np.bincount(pairs, has_month) > 0)[pairs]]] = False
    return counted


def _sum_greeks(greeks: GreekColumns, sizes: Floats, groups: Ints, counted: Flags, count: int) -> list[GreekValues]:
    """Return each group's sum of the Greeks times `sizes`. A Greek by underlying takes only the `counted` rows."""
    totals: list[GreekValues] = [{} for _ in range(count)]
    pairs, firsts = group_rows([groups[greeks.rows], greeks.buckets.codes], len(greeks.rows))
    pair_groups, pair_buckets = groups[greeks.rows[firsts]].tolist(), greeks.buckets[firsts].tolist()
    for name, figures in greeks.figures.items():
        by_group: dict[int, Any] = {}
        if name in PER_UNDERLYING:
            for pair, total in _sums_where_given(
                np.where(counted, sizes, math.nan)[greeks.rows] * figures, pairs
            ).items():
                by_group.setdefault(pair_groups[pair], {})[pair_buckets[pair]] = total
            by_group = {group: nest([*sums], [*sums.values()]) for group, sums in by_group.items()}
        else:
            by_group = _sums_where_given(sizes * figures, groups)
        for group, total in by_group.items():
            totals[group][name] = total
    return totals


def _left_out(greeks: GreekColumns, priced: Flags, counted: Flags, groups: Ints, count: int) -> dict[str, list[int]]:
    """Return, by Greek and group, how many priced trades its total leaves out."""
    has = {name: greeks.has(name) for name in greeks.figures}
    asked_for_any, counts = np.any([*has.values()], axis=0), {}
    for name, given in has.items():
        missing = ~(asked_for_any if name in _MAY_NOT_APPLY else given) | (given & ~counted & (name in PER_UNDERLYING))
        counts[name] = np.bincount(groups[priced & missing], minlength=count).tolist()
    return counts


def lot_sizes_of(results: ResultTable, names: Iterable[str]) -> dict[str, float]:
    """Return the units in a lot of each underlying that has a lot size of its own, or is a listed product."""
    listed = {name: product.lot for name in names if (product := product_named(name))}
    return listed | {
        name: size for sizes in distinct_values(results.labels["lot_sizes"]) for name, size in sizes.items()
    }


def _in_lots(delta: Any, sizes: dict[str, float]) -> Lots:
    if not isinstance(delta, dict):
        return {}
    return {name: sum_figures([(units, 1 / sizes[name])]) for name, units in delta.items() if name in sizes}
