"""Prices a table of legs in one call of the series, and adds the legs up to their trades, all in columns."""

from dataclasses import dataclass, replace
from operator import methodcaller

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import (
    Column,
    Labels,
    as_labels,
    as_numbers,
    blank_unless,
    group_rows,
    is_given,
    merge_equal,
    starts_of,
    sum_by_group,
)
from asian_pricer.core.json_columns import Members, Texts, fill_forms
from asian_pricer.engines.greeks.stencils import PER_UNDERLYING
from asian_pricer.engines.methods.lognormal_sum.sum_prices import Options, SeriesPrices, Settlement, price_sums
from asian_pricer.portfolio.cash_flows import CashFlows
from asian_pricer.portfolio.greek_columns import GreekColumns
from asian_pricer.portfolio.legs import LegTable
from asian_pricer.portfolio.period_table import FIXINGS
from asian_pricer.portfolio.results import NUMBERS, ResultTable
from asian_pricer.pricing.pnl import month_weights, plain_payoff, pnl_since_dealt
from asian_pricer.pricing.series_task import needs_no_warning
from asian_pricer.pricing.smile_report import AT_THE_FORWARD, AT_THE_STRIKE
from asian_pricer.schema.reply import notices_of
from asian_pricer.schema.request import GREEKS

_METHODS = ("lognormal_sum", "convolution", "black_scholes", "auto")
_LINEAR = _METHODS.index("auto")  # a swap or a future needs no method


def run_series(legs: LegTable, *, greeks: bool, accuracy: float | None = None) -> SeriesPrices:
    auto = legs.periods.replies.where(lambda fields: fields.method == "auto")[legs.period]
    with np.errstate(all="ignore"):
        return price_sums(
            legs.periods.sums, Options(legs.period, legs.sign, legs.strike, auto), greeks=greeks, accuracy=accuracy
        )


def price_legs(legs: LegTable) -> list[tuple[Ints, "BatchReplies"]]:
    """Return trades' rows with their replies. A trade is left out unless the series is sure of all its legs."""
    with_greeks = legs.periods.replies.where(lambda fields: fields.greeks)[legs.period]
    prices = run_series(legs, greeks=bool(with_greeks.any()))
    replies = _replies_of_legs(legs, prices)
    sure = np.isin(legs.trade, legs.trade[~needs_no_warning(prices, with_greeks)], invert=True)
    owners = legs.trade
    if legs.position.any():
        firsts = legs.position <= 1
        replies, owners, sure = _replies_of_structures(replies, firsts.cumsum() - 1, legs), owners[firsts], sure[firsts]
    in_strip = np.bincount(owners)[owners] > 1
    parts = []
    if len(alone := np.flatnonzero(sure & ~in_strip)):
        parts.append((owners[alone], replies if len(alone) == len(owners) else replies[alone]))
    if len(months := np.flatnonzero(sure & in_strip)):
        trades, parents = np.unique(owners[months], return_inverse=True)
        parts.append((trades, _replies_of_strips(replies[months], parents)))
    return parts


@dataclass(frozen=True)
class BatchReplies:
    """The fields of many replies. `columns` has those that are one cell a row, under their own names."""

    columns: dict[str, Column]
    greeks: GreekColumns
    smiles: GreekColumns  # the volatilities that were read, held as a vega is
    months: "tuple[Ints, BatchReplies] | None" = None  # of strips: each month's row, and its own reply

    def __len__(self) -> int:
        return self.greeks.count

    def __getitem__(self, rows: Ints) -> "BatchReplies":
        return BatchReplies(
            {name: column[rows] for name, column in self.columns.items()}, self.greeks[rows], self.smiles[rows]
        )

    def numbers(self, name: str) -> Floats:
        return as_numbers(self.columns[name])

    def results(self, elapsed_ms: float) -> ResultTable:
        """Return the replies as a table of results. Their JSON is written only if it is asked for."""
        count, columns = len(self), self.columns
        rows, months = self.months or (np.arange(count), self)
        payments, values, discounts, paid = map(months.numbers, ("payment", "value", "discount", "paid"))
        return ResultTable(
            {name: self.numbers(name) for name in NUMBERS},
            {name: as_labels(columns[name]) for name in ("method", "warnings", "lot_sizes")}
            | {"error": Labels.constant(None, count)},
            self.greeks,
            GreekColumns.place([], count),
            GreekColumns.place([], count),
            CashFlows.of(rows, payments, values, discounts, paid, as_labels(months.columns["clock"])),
            [(np.arange(count), _TimedReplies(self, elapsed_ms))],
        )

    def members(self, elapsed_ms: float) -> Members:
        """Return the fields of each reply, ready to be written as JSON."""
        columns, members, has_error_bars = self.columns, Members(len(self)), is_given(self.columns["std_error"])
        for name in ("price", "value", "pnl", "error_estimate"):
            members.add(name, columns[name])
        members.add("std_error", Labels(has_error_bars * 1, [None, 0.0]))
        ends = np.column_stack([self.numbers("low"), self.numbers("high")])[has_error_bars]
        members.add_texts(
            "confidence_interval", fill_forms(Labels.constant(b"[%b,%b]", len(ends)), ends.ravel()), has_error_bars
        )
        if self.greeks.figures:
            members.add_object("greeks", self.greeks.members())
            members.add_members(_zero_errors(self.greeks, has_error_bars))
        members.add("quantity", columns["quantity"])
        members.add("method", as_labels(columns["method"]).map(lambda name: {"name": name}))
        fixings = Members(len(self))
        for name in FIXINGS:
            whole = name in ("count", "past")
            fixings.add(
                name, as_labels(columns[name]).map(lambda n: n if n is None else int(n)) if whole else columns[name]
            )
        members.add_object("fixings", fixings)
        for name in ("period", "lot_sizes", "smile", "warnings"):
            members.add(name, columns[name])
        members.add("notices", as_labels(columns["warnings"]).map(notices_of))
        if self.smiles.figures:
            members.add_object("smile", self._smile_members())
        if self.months:
            rows, months = self.months
            texts, counts = months.members(elapsed_ms).objects(), np.bincount(rows)
            ranges = zip(starts_of(counts).tolist(), counts.tolist(), strict=True)
            members.add_texts("legs", [b"[%b]" % b",".join(texts[start : start + n]) for start, n in ranges])
        members.add("elapsed_ms", Labels.constant(elapsed_ms, len(self)))
        return members

    def _smile_members(self) -> Members:
        """Return the fields of each reply's `smile`."""
        members, read, strikes = Members(len(self)), self.smiles.has("vega"), self.numbers("smile_strike")
        members.add_texts("volatility", self.smiles.texts(self.smiles.figures["vega"], read), read)
        members.add("convention", Labels(read * (1 + is_given(strikes)), [None, AT_THE_FORWARD, AT_THE_STRIKE]))
        members.add("strike", strikes)
        return members


@dataclass(frozen=True)
class _TimedReplies:
    replies: BatchReplies
    elapsed_ms: float

    def members(self) -> Texts:
        return self.replies.members(self.elapsed_ms).members()


def _zero_errors(greeks: GreekColumns, has_error_bars: Flags) -> Texts:
    """Write greek_std_errors, which are all zero, once for each distinct shape."""
    groups, firsts = group_rows([greeks.shapes().codes, has_error_bars, *map(greeks.has, greeks.figures)], greeks.count)
    samples = greeks[firsts]
    members = Members(len(firsts))
    zeros = {name: np.where(np.isnan(column), np.nan, 0.0) for name, column in samples.figures.items()}
    members.add_object("greek_std_errors", replace(samples, figures=zeros).members())
    texts = [text if wanted else b"" for text, wanted in zip(members.members(), has_error_bars[firsts], strict=True)]
    return Labels(groups, texts).tolist()


def _replies_of_legs(legs: LegTable, prices: SeriesPrices) -> BatchReplies:
    """Turn the series' prices into a reply for each leg."""
    periods, fields = legs.periods, legs.periods.replies[legs.period]
    reads_smile = periods.numbers("reads_smile")[legs.period] > 0
    columns: dict[str, Column] = {name: periods.columns[name][legs.period] for name in (*FIXINGS, "period", "clock")}
    columns |= _money_columns(legs, prices.price + 0.0) | _method_columns(legs, fields, prices)
    columns |= {
        "warnings": merge_equal(fields.map(lambda reply: tuple(reply.warnings))),
        "lot_sizes": fields.map(lambda reply: reply.lot_sizes),
        "smile": fields.map(lambda reply: reply.smile),
        "smile_strike": np.where(reads_smile, legs.smile_strikes(), np.nan),
    }
    greeks = _greeks_of_legs(legs, fields.map(lambda reply: reply.greeks), prices)
    return BatchReplies(columns, greeks, _volatilities_read(legs, reads_smile))


def _money_columns(legs: LegTable, price: Floats) -> dict[str, Column]:
    """Return each leg's price, size, value, payment and P&L."""
    settlement = Settlement(*legs.periods.sums.settlement)
    payment, size = settlement.payment[legs.period], legs.quantity * legs.ratio
    value = price * size + 0.0
    excess = legs.periods.numbers("final_average")[legs.period] - legs.strike
    paid = np.where(payment < 0, plain_payoff(legs.sign, excess) * size, 0.0)
    premium = np.where(legs.position > 1, 0 * legs.premium, legs.premium)  # a structure's counts once
    return {
        "price": price,
        "value": value,
        "paid": paid,
        "pnl": pnl_since_dealt(value, paid, premium, legs.quantity),
        "whole_size": legs.quantity,
        "multiple": legs.multiple,
        "quantity": legs.quantity,
        "payment": payment,
        "discount": settlement.discount[legs.period],
    }


def _method_columns(legs: LegTable, fields: Labels, prices: SeriesPrices) -> dict[str, Column]:
    """Return the method that priced each leg, and its errors. `fields` has each leg's ReplyFields."""
    is_formula, is_linear = fields.where(lambda reply: reply.method == "black_scholes"), legs.sign == 0
    has_error_bars = (legs.periods.numbers("error_bars")[legs.period] > 0) & ~is_linear
    of_options = np.where(is_formula, _METHODS.index("black_scholes"), prices.recurred)
    return {
        "method": Labels(np.where(is_linear, _LINEAR, of_options), [*_METHODS]),
        "asked": fields.map(lambda reply: "auto" if reply.method == "black_scholes" else reply.method),
        "error_estimate": np.where(is_formula | is_linear, np.nan, prices.error),
        "std_error": np.where(has_error_bars, 0.0, np.nan),
        "low": np.maximum(prices.price - prices.error, 0.0),
        "high": prices.price + prices.error,
    }


def _buckets_of_legs(legs: LegTable) -> tuple[Ints, Ints, Labels]:
    """Return, for each price that each leg reads: its row among the periods' factors, the leg, and its bucket."""
    periods = legs.periods
    entries = periods.sums.bucket_rows(legs.period)
    rows = np.arange(len(legs)).repeat(periods.sums.tables.layout.buckets[legs.period])
    return entries, rows, periods.factors[entries].map(lambda factor: factor.bucket)


def _greeks_of_legs(legs: LegTable, asked_for: Labels, prices: SeriesPrices) -> GreekColumns:
    """Return the Greeks that each leg asked for. `asked_for` has their names."""
    wanted = {name: asked for name in GREEKS if (asked := asked_for.where(methodcaller("count", name))).any()}
    if not wanted:
        return GreekColumns.place([], len(legs))
    _, rows, buckets = _buckets_of_legs(legs)
    figures: dict[str, Floats] = {
        name: np.where(asked[rows] if name in PER_UNDERLYING else asked, getattr(prices, name), np.nan)
        for name, asked in wanted.items()
    }
    # A row that asked for no Greek by underlying has no entries, as it has none when it is priced by itself.
    is_entry = asked_for.where(lambda names: not set(names).isdisjoint(PER_UNDERLYING))[rows]
    if not is_entry.all():
        figures |= {name: figures[name][is_entry] for name in figures.keys() & PER_UNDERLYING}
        rows, buckets = rows[is_entry], buckets[is_entry]
    return GreekColumns.of(len(legs), figures, rows, buckets)


def _volatilities_read(legs: LegTable, reads_smile: Flags) -> GreekColumns:
    """Return the volatilities that the legs read from their smiles. They have the shape of vega, and go by its name."""
    if not reads_smile.any():
        return GreekColumns.place([], len(legs))
    entries, rows, buckets = _buckets_of_legs(legs)
    read = reads_smile[rows]
    return GreekColumns.of(len(legs), {"vega": legs.periods.volatilities[entries[read]]}, rows[read], buckets[read])


def _replies_of_structures(replies: BatchReplies, parents: Ints, legs: LegTable) -> BatchReplies:
    """Add up each month's legs. A trade that is no structure has one, which stays as it is."""
    firsts = np.flatnonzero(legs.position <= 1)
    columns = {name: column[firsts] for name, column in replies.columns.items()}
    columns |= _combine(replies, parents, legs.ratio, np.ones(len(legs), bool))
    alone = legs.position[firsts] == 0
    for name in ("smile", "smile_strike"):
        columns[name] = blank_unless(columns[name], alone)
    greeks = replies.greeks.combine(parents, legs.ratio, len(firsts))
    return BatchReplies(columns, greeks, replies.smiles.combine(parents, 1.0 * (legs.position == 0), len(firsts)))


def _replies_of_strips(months: BatchReplies, parents: Ints) -> BatchReplies:
    """Add up each strip's months."""
    counts = np.bincount(parents)
    firsts, lasts, count = starts_of(counts), counts.cumsum() - 1, len(counts)
    live = months.numbers("payment") >= 0
    weights = month_weights(months.numbers("multiple"), live, parents)
    columns = _combine(months, parents, weights, weights > 0) | {
        "quantity": sum_by_group(months.numbers("quantity") * live, parents),
        "lot_sizes": months.columns["lot_sizes"][lasts],
        "first": months.columns["first"][firsts],
        "last": months.columns["last"][lasts],
    }
    columns |= {name: sum_by_group(months.numbers(name), parents) for name in ("count", "past", "whole_size")}
    columns |= dict.fromkeys(("period", "smile"), Labels.constant(None, count))
    return BatchReplies(
        columns, months.greeks.combine(parents, weights, count), GreekColumns.place([], count), (parents, months)
    )


def _combine(parts: BatchReplies, parents: Ints, weights: Floats, counted: Flags) -> dict[str, Column]:
    """Return the columns that are sums over each parent's parts. Figures per unit are weighted."""

    def total(values: Floats) -> Floats:
        return sum_by_group(values, parents) + 0.0

    def error(name: str) -> Floats:
        given = is_given(parts.columns[name]) & counted
        return np.where(
            total(1.0 * given) > 0, total(np.where(given, parts.numbers(name), 0.0) * np.abs(weights)), np.nan
        )

    prices, has_bars = parts.numbers("price"), is_given(parts.columns["std_error"])
    low, high = (np.where(has_bars, parts.numbers(name), prices) * weights for name in ("low", "high"))
    firsts = starts_of(np.bincount(parents))
    methods, asked = as_labels(parts.columns["method"]), as_labels(parts.columns["asked"])[firsts]
    named = counted & methods.where(lambda name: name != "auto")
    least = np.minimum.reduceat(np.where(named, methods.codes, len(methods.values)), firsts)
    most = np.maximum.reduceat(np.where(named, methods.codes, -1), firsts)
    codes = np.where(least < most, len(methods.values) + 1 + asked.codes, least)
    return {
        "price": total(prices * weights),
        "value": total(parts.numbers("value")),
        "paid": total(parts.numbers("paid")),
        "pnl": total(parts.numbers("pnl")),
        "error_estimate": error("error_estimate"),
        "std_error": error("std_error"),
        "low": total(np.minimum(low, high)),
        "high": total(np.maximum(low, high)),
        "method": merge_equal(Labels(codes, [*methods.values, "auto", *asked.values])),
        "warnings": _distinct_warnings(as_labels(parts.columns["warnings"]), parents, counted, len(firsts)),
    }


def _distinct_warnings(warnings: Labels, parents: Ints, counted: Flags, count: int) -> Labels:
    """Return, for each parent, the distinct warnings of those of its parts that count."""
    by_parent: dict[int, dict[str, None]] = {}
    for row in np.flatnonzero(counted & warnings.where(bool)).tolist():
        by_parent.setdefault(int(parents[row]), {}).update(dict.fromkeys(warnings.at(row)))
    codes = np.zeros(count, np.int64)
    codes[[*by_parent]] = np.arange(1, len(by_parent) + 1)
    return Labels(codes, [(), *map(tuple, by_parent.values())])
