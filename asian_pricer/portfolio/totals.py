"""What a book's results add up to. The sums are exact, so neither the rows' order nor a cut can change them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import Labels, as_labels, distinct_values, exact_sums, group_rows, is_given, merge_equal
from asian_pricer.engines.greeks.stencils import PER_UNDERLYING
from asian_pricer.engines.greeks.totals import sum_figures
from asian_pricer.portfolio.greek_columns import GreekColumns, nest
from asian_pricer.portfolio.own_prices import name_own_prices
from asian_pricer.portfolio.results import ResultTable
from asian_pricer.portfolio.trades.table import TradeTable
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.reply import GreekValue, Json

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

    fields: Json  # of Totals
    unit_delta: GreekValue | None  # delta as an amount of each underlying


def add_up(trades: TradeTable, results: ResultTable, groups: Ints, count: int) -> list[GroupTotals]:
    """Return the totals of each group. A note tells of whatever they leave out."""
    priced, quantities = results.priced, results.numbers["quantity"]
    sizes, priced_counts = (np.bincount(chosen, minlength=count).tolist() for chosen in (groups, groups[priced]))
    totals: list[Json] = [
        {"value": value} for value in exact_sums(results.values[priced], groups[priced], count).tolist()
    ]
    # Simulated trades may share their random numbers, so their errors are added, and not their squares.
    errors = np.abs(quantities) * results.numbers["std_error"]
    for group, error in _sums_where_given(errors, groups).items():
        totals[group]["std_error"] = error
    greeks, greek_errors = (name_own_prices(columns, trades) for columns in (results.greeks, results.greek_errors))
    counted = _share_a_shape(greeks, groups)
    _add_greeks(totals, "greeks", greeks, quantities, groups, counted)
    _add_greeks(totals, "greek_std_errors", greek_errors, np.abs(quantities), groups, counted)
    in_units = [{"greeks": total.get("greeks", {})} for total in totals]
    if len(results.unit_deltas.rows):
        in_units = [{} for _ in totals]
        _add_greeks(in_units, "greeks", name_own_prices(results.deltas_in_units, trades), quantities, groups, counted)
    unit_deltas = [total.get("greeks", {}).get("delta") for total in in_units]
    lot_sizes = lot_sizes_of(results, {bucket.name for bucket in greeks.buckets.values})
    left_out = _left_out(greeks, priced, counted, groups, count)
    pnl = _sums_where_given(results.numbers["pnl"], groups)
    without_pnl = np.bincount(groups[priced & np.isnan(results.numbers["pnl"])], minlength=count).tolist()
    with_premium = np.bincount(groups[priced & is_given(trades.option_field("premium"))], minlength=count).tolist()
    for group, total in enumerate(totals):
        if lots := _in_lots(unit_deltas[group], lot_sizes):
            total["lots"] = lots
        if "greek_std_errors" in total:  # in the shape of the Greeks
            errors_of = total["greek_std_errors"]
            total["greek_std_errors"] = {
                name: sum_figures([(greek, 0.0), *([(errors_of[name], 1.0)] if name in errors_of else [])])
                for name, greek in total["greeks"].items()
            }
        size, failed, notes = sizes[group], sizes[group] - priced_counts[group], []
        total |= {"trades": size, "priced": size - failed, "failed": failed}
        if failed:
            notes.append(f"The value leaves out {failed:,} of {size:,} trades, which failed.")
        if short := {
            name: counts[group]
            for name, counts in left_out.items()
            if counts[group] and name in total.get("greeks", ())
        }:
            notes.append(
                f"The totals of {', '.join(short)} leave out up to {max(short.values()):,} trades, which did not ask "
                "for them or whose underlyings have no name."
            )
        if group in pnl and not without_pnl[group]:
            total["pnl"] = pnl[group]
        elif group in pnl or with_premium[group]:
            others = f" The others' P&L is {pnl[group]:,.2f}." if group in pnl else ""
            notes.append(
                f"There is no total pnl, as {without_pnl[group]:,} of the trades lack a premium, or the "
                f"history of a paid month.{others}"
            )
        if notes:
            total["note"] = " ".join(notes)
    return [*map(GroupTotals, totals, unit_deltas)]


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


def _add_greeks(
    totals: list[Json], field: str, greeks: GreekColumns, sizes: Floats, groups: Ints, counted: Flags
) -> None:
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
            totals[group].setdefault(field, {})[name] = total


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


def _in_lots(delta: Any, sizes: dict[str, float]) -> Json:
    if not isinstance(delta, dict):
        return {}
    return {name: sum_figures([(units, 1 / sizes[name])]) for name, units in delta.items() if name in sizes}
