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
    group_rows,
    is_given,
    merge_equal,
    starts_of,
)
from asian_pricer.core.json_columns import Members, Texts, fill_forms
from asian_pricer.greeks.stencils import PER_UNDERLYING
from asian_pricer.methods.lognormal_sum.batch import Options, SeriesPrices, Settlement, price_sums
from asian_pricer.portfolio.contracts import FIXINGS
from asian_pricer.portfolio.greek_columns import GreekColumns
from asian_pricer.portfolio.legs import LegTable
from asian_pricer.portfolio.results import CashFlows, ResultTable
from asian_pricer.pricing.series import needs_no_warning
from asian_pricer.pricing.smile_report import AT_THE_FORWARD, AT_THE_STRIKE
from asian_pricer.schema.request import GREEKS


def run_series(legs: LegTable, *, greeks: bool) -> SeriesPrices:
    auto = legs.contracts.replies.where(lambda fields: fields.method == "auto")[legs.contract]
    with np.errstate(all="ignore"):
        return price_sums(legs.contracts.sums, Options(legs.contract, legs.sign, legs.strike, auto), greeks=greeks)


def price_legs(legs: LegTable) -> list[tuple[Ints, "BatchReplies"]]:
    """Return trades' rows with their replies. A trade is left out unless the series is sure of all its legs."""
    with_greeks = legs.contracts.replies.where(lambda fields: fields.greeks)[legs.contract]
    prices = run_series(legs, greeks=bool(with_greeks.any()))
    replies = _replies_of_legs(legs, prices)
    sure = np.isin(legs.trade, legs.trade[~needs_no_warning(prices, with_greeks)], invert=True)
    in_strip = np.bincount(legs.trade)[legs.trade] > 1
    parts = []
    if len(alone := np.flatnonzero(sure & ~in_strip)):
        parts.append((legs.trade[alone], replies if len(alone) == len(legs) else replies[alone]))
    if len(months := np.flatnonzero(sure & in_strip)):
        trades, parents = np.unique(legs.trade[months], return_inverse=True)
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
        count, columns = len(self), self.columns
        rows, months = self.months or (np.arange(count), self)
        return ResultTable(
            {name: self.numbers(name) for name in ("price", "value", "quantity", "std_error", "error_estimate")},
            {name: as_labels(columns[name]) for name in ("method", "warnings", "lot_sizes")}
            | {"error": Labels.constant(None, count)},
            self.greeks,
            GreekColumns.place([], count),
            CashFlows(rows, months.numbers("payment"), months.numbers("value")),
            [(np.arange(count), _TimedReplies(self, elapsed_ms))],
        )

    def members(self, elapsed_ms: float) -> Members:
        columns, members, has_error_bars = self.columns, Members(len(self)), is_given(self.columns["std_error"])
        for name in ("price", "value", "error_estimate"):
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
    contracts, count = legs.contracts, len(legs)
    fields, price = contracts.replies[legs.contract], prices.price + 0.0
    is_formula = fields.where(lambda reply: reply.method == "black_scholes")
    no_bars = np.where(contracts.numbers("error_bars")[legs.contract] > 0, 0.0, np.nan)
    reads_smile = contracts.numbers("reads_smile")[legs.contract] > 0
    smile_strikes = (legs.strike - contracts.numbers("smile_offset")[legs.contract]) / contracts.numbers(
        "smile_weight"
    )[legs.contract]
    columns: dict[str, Column] = {name: contracts.columns[name][legs.contract] for name in (*FIXINGS, "period")}
    columns |= {
        "price": price,
        "value": price * legs.quantity + 0.0,
        "quantity": legs.quantity,
        "error_estimate": np.where(is_formula, np.nan, prices.error),
        "std_error": no_bars,
        "low": np.maximum(price - prices.error, 0.0),
        "high": price + prices.error,
        "payment": Settlement(*contracts.sums.settlement).payment[legs.contract],
        "method": Labels(np.where(is_formula, 2, prices.recurred), ["lognormal_sum", "convolution", "black_scholes"]),
        "asked": fields.map(lambda reply: reply.method),
        "warnings": merge_equal(fields.map(lambda reply: tuple(reply.warnings))),
        "lot_sizes": fields.map(lambda reply: reply.lot_sizes),
        "smile": fields.map(lambda reply: reply.smile),
        "smile_strike": np.where(reads_smile, smile_strikes, np.nan),
    }
    asked_for = fields.map(lambda reply: reply.greeks)
    wanted: dict[str, Flags] = {
        name: asked for name in GREEKS if (asked := asked_for.where(methodcaller("count", name))).any()
    }
    greeks = smiles = GreekColumns.place([], count)
    if wanted or reads_smile.any():
        entries = contracts.sums.bucket_rows(legs.contract)
        rows = np.arange(count).repeat(contracts.sums.sums.layout.buckets[legs.contract])
        buckets = contracts.factors[entries].map(lambda factor: factor.bucket)
        figures = {
            name: np.where(asked[rows] if name in PER_UNDERLYING else asked, getattr(prices, name), np.nan)
            for name, asked in wanted.items()
        }
        greeks = GreekColumns.of(count, figures, rows, buckets) if wanted else greeks
        if (read := reads_smile[rows]).any():
            smiles = GreekColumns.of(count, {"vega": contracts.volatilities[entries[read]]}, rows[read], buckets[read])
    return BatchReplies(columns, greeks, smiles)


def _replies_of_strips(months: BatchReplies, parents: Ints) -> BatchReplies:
    """A strip's price and Greeks are the mean of its months that are not yet paid, or else its last month's."""
    counts = np.bincount(parents)
    firsts, lasts, count = starts_of(counts), counts.cumsum() - 1, len(counts)
    live = months.numbers("payment") >= 0
    live_counts, counted = np.bincount(parents, live), live.copy()
    counted[lasts[live_counts == 0]] = True
    weights, first_counted = (
        counted / np.maximum(live_counts, 1)[parents],
        firsts + counts - np.maximum(live_counts, 1).astype(np.int64),
    )

    def total(values: Floats) -> Floats:
        return np.bincount(parents, values, count) + 0.0

    prices, has_bars = months.numbers("price"), is_given(months.columns["std_error"])
    methods = as_labels(months.columns["method"])
    differs = total(1.0 * (counted & (methods.codes != methods.codes[first_counted][parents]))) > 0
    asked = as_labels(months.columns["asked"])[firsts]
    columns: dict[str, Column] = {
        "price": total(prices * weights),
        "value": total(months.numbers("value")),
        "quantity": months.numbers("quantity")[firsts] * live_counts,
        "error_estimate": total(months.numbers("error_estimate") * weights),
        "std_error": np.where(total(1.0 * (has_bars & counted)) > 0, 0.0, np.nan),
        "method": Labels(
            np.where(differs, len(methods.values) + asked.codes, methods.codes[first_counted]),
            methods.values + asked.values,
        ),
        "warnings": _distinct_warnings(as_labels(months.columns["warnings"]), parents, counted, count),
        "lot_sizes": months.columns["lot_sizes"][first_counted],
        "first": months.columns["first"][firsts],
        "last": months.columns["last"][lasts],
    }
    columns |= {name: total(np.where(has_bars, months.numbers(name), prices) * weights) for name in ("low", "high")}
    columns |= {name: total(months.numbers(name)) for name in ("count", "past")}
    columns |= dict.fromkeys(("period", "smile"), Labels.constant(None, count))
    return BatchReplies(
        columns, months.greeks.combine(parents, weights, count), GreekColumns.place([], count), (parents, months)
    )


def _distinct_warnings(warnings: Labels, parents: Ints, counted: Flags, count: int) -> Labels:
    by_parent: dict[int, dict[str, None]] = {}
    for row in np.flatnonzero(counted & warnings.where(bool)).tolist():
        by_parent.setdefault(int(parents[row]), {}).update(dict.fromkeys(warnings.at(row)))
    codes = np.zeros(count, np.int64)
    codes[[*by_parent]] = np.arange(1, len(by_parent) + 1)
    return Labels(codes, [(), *map(tuple, by_parent.values())])
