"""Expands a table of trades into a table of legs, each with one month, sign and strike, for the series to price."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import (
    Column,
    Labels,
    as_labels,
    as_numbers,
    expand_ranges,
    group_rows,
    rows_by_group,
    starts_of,
)
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.fields import read_date
from asian_pricer.model.problem.adjustments import with_strike
from asian_pricer.portfolio.contracts import ContractTable, can_be_batched, needs_its_strike
from asian_pricer.portfolio.own_quotes import AT_RESOLVING, apply_own_quotes, find_own_quotes, within_limits
from asian_pricer.portfolio.resolver import TradeResolver, stand_ins
from asian_pricer.portfolio.trades.table import TradeTable
from asian_pricer.portfolio.trades.templates import Path, Slot, Template
from asian_pricer.portfolio.windows import Windows, resolve_windows
from asian_pricer.pricing import ResolvedTrade
from asian_pricer.pricing.shortcuts import BOOK_COLUMNS, LINEAR_TIME_PRICE, WINDOWS
from asian_pricer.pricing.task import ResolvedContract
from asian_pricer.resolve.instruments import SIGNS
from asian_pricer.resolve.sizes import size_in_units, size_multiples
from asian_pricer.schema.option import Option, has_linear_leg, is_linear, legs_of
from asian_pricer.schema.periods import read_period

_DATES: dict[str, Path] = {
    "start": ("option", "fixings", "start"),
    "end": ("option", "fixings", "end"),
    "expiry": ("option", "expiry"),
    "payment": ("option", "payment"),
    "period": ("option", "period"),
}


@dataclass(frozen=True)
class LegTable:
    """The legs of one trade follow each other, in order of month and then of their place in its structure."""

    contracts: ContractTable
    trade: Ints  # its row in the table of trades
    contract: Ints
    sign: Floats  # 1 for a call, -1 for a put, and 0 for a swap or a future
    strike: Floats  # less the option's spread
    quantity: Floats  # its month's
    multiple: Floats  # that in proportion to the trade's other months
    ratio: Floats
    position: Ints  # from 1 in a structure, and otherwise 0
    premium: Floats  # the trade's, per unit; NaN if it needs one and has none

    def __len__(self) -> int:
        return len(self.trade)

    def __getitem__(self, legs: Ints | Flags) -> "LegTable":
        return LegTable(self.contracts, *(column[legs] for column in self._columns))

    @property
    def _columns(self) -> tuple[Any, ...]:
        return (
            self.trade,
            self.contract,
            self.sign,
            self.strike,
            self.quantity,
            self.multiple,
            self.ratio,
            self.position,
            self.premium,
        )

    def with_own_contracts(self) -> "LegTable":
        """Give each leg a copy of its contract, which may then be changed."""
        return replace(self, contracts=self.contracts.take(self.contract), contract=np.arange(len(self)))

    @classmethod
    def join(cls, parts: Sequence["LegTable"]) -> "LegTable":
        offsets = starts_of(np.array([len(part.contracts) for part in parts]))
        moved = (
            replace(part, contract=part.contract + offset)._columns for part, offset in zip(parts, offsets, strict=True)
        )
        legs = cls(
            ContractTable.join([part.contracts for part in parts]), *map(np.concatenate, zip(*moved, strict=True))
        )
        return legs[legs.trade.argsort(kind="stable")] if len(parts) > 1 else legs


def expand_legs(trades: TradeTable, resolver: TradeResolver) -> LegTable | None:
    """Return the legs of the trades that the series takes. Every other trade is left to be priced by itself."""
    sound = np.flatnonzero(~trades.errors.where(bool))
    groups = [sound[rows] for rows in rows_by_group(trades.templates.codes[sound]) if len(rows)]
    parts = [
        _TemplateRows(trades, rows, resolver).legs() for rows in within_deadline(groups, "trades", map(len, groups))
    ]
    return LegTable.join(expanded) if (expanded := [part for part in parts if part]) else None


class _TemplateRows:
    """The rows of one template. Their legs are gathered as (row, contract) pairs, and then given their own numbers."""

    def __init__(self, trades: TradeTable, rows: Ints, resolver: TradeResolver) -> None:
        self._template: Template = trades.templates.at(rows[0])
        self._rows, self._resolver = rows, resolver
        self._slots = {name: trades.slots[name][rows] for name in self._template.slots.values()}
        self._values = stand_ins(self._template)  # of the slots that contracts do not depend on
        self._tables: list[ContractTable] = []  # from windows. The contracts that were resolved singly follow them
        self._singles: list[ResolvedContract] = []
        self._sample: ResolvedTrade | None = None

    def legs(self) -> LegTable | None:
        """Return the legs of the rows that the columns take."""
        common = self._resolver.sample(self._template)
        if common is None or not BOOK_COLUMNS.claims(uses := common.uses):
            return None
        in_years = not isinstance(self._column(_DATES["expiry"]), Labels)
        # As time passes, fixings are made of today's prices, so those cannot be rescaled afterwards.
        is_rolled = self._resolver.rolls_forward
        quoted = {} if is_rolled else find_own_quotes(self._template, uses, expiry_is_in_years=in_years)
        self._values |= {column: AT_RESOLVING[name] for name, column in quoted.items()}
        quotes = {name: as_numbers(self._slots[column]) for name, column in quoted.items()}
        by_window = self._by_window(common.option) if WINDOWS.claims(uses) else None
        rows, contracts, multiples = by_window or self._by_contract()
        if (sample := self._sample) is None or (not sample.linear_contracts and has_linear_leg(sample.option)):
            return None
        option = sample.option
        quantities, lots, premiums = (
            as_numbers(self._option_column(getattr(option, name), name)) for name in ("quantity", "lots", "premium")
        )
        try:
            quantities = size_in_units(
                quantities, None if option.lots is None else lots, sample.lot, sample.unit_factor
            )
        except InvalidRequestError:  # each row is then priced by itself, and those at fault say so
            return None
        valid = within_limits(quotes, len(self._rows))
        valid[rows[contracts < 0]] = False
        count = len(legs_of(option))
        kept = np.flatnonzero(valid[rows]).repeat(count)
        rows, contracts, multiples = rows[kept], contracts[kept], multiples[kept]
        if not len(rows):
            return None
        positions = np.arange(len(rows)) % count
        signs, strikes = self._signs_and_strikes(rows, contracts, positions, option)
        ratios = np.array([getattr(leg, "ratio", 1.0) for leg in legs_of(option)])[positions]
        premiums = np.nan_to_num(premiums) if is_linear(option) else premiums
        sizes = quantities[rows] * multiples
        contracts = self._resolve_at_own_strikes(contracts, strikes)
        table = ContractTable.join(self._tables + ([ContractTable.of(self._singles)] if self._singles else []))
        if not LINEAR_TIME_PRICE.claims(uses):
            table = replace(table, columns=table.columns | {"movable": np.zeros(len(table))})
        legs = LegTable(
            table,
            self._rows[rows],
            contracts,
            signs,
            strikes,
            sizes,
            multiples,
            ratios,
            positions + bool(option.structure),
            premiums[rows],
        )
        if not (quotes or table.numbers("reads_smile").any()):
            return legs
        legs = legs.with_own_contracts()
        table = apply_own_quotes(legs.contracts, {name: values[rows] for name, values in quotes.items()})
        if table.numbers("reads_smile").any():
            table = table.with_volatilities(table.read_smiles(table.smile_strikes(strikes)))
        return replace(legs, contracts=table)

    def _column(self, path: Path) -> Column:
        node: Any = self._template.request
        for key in path:
            node = node.get(key) if type(node) is dict else None
        return self._slots[node.column] if type(node) is Slot else Labels.constant(node, len(self._rows))

    def _option_column(self, validated: Any, *path: str | int) -> Column:
        column = self._template.slots.get(("option", *path))
        return self._slots[column] if column else Labels.constant(validated, len(self._rows))

    def _signs_and_strikes(self, rows: Ints, contracts: Ints, positions: Ints, option: Option) -> tuple[Floats, Floats]:
        """Once the price at expiry is known, a contract's sign and strike may no longer be the option's."""
        resolved_sign = -1.0 if option.type == "put" else 1.0
        of_singles = [(resolved_sign * single.problem.sign, single.problem.strike) for single in self._singles]
        flips, strikes = np.array([(1.0, np.nan)] * self._window_count + of_singles)[contracts].T
        legs = [(leg, ("structure", index)) for index, leg in enumerate(option.structure or ())] or [(option, ())]  # type: ignore[list-item]
        types = (as_labels(self._option_column(leg.type, *path, "type")) for leg, path in legs)
        signs = np.array([as_numbers(column.map(SIGNS.get)) for column in types])[positions, rows]
        if legs[0][0].strike is not None:
            given = np.array([as_numbers(self._option_column(leg.strike, *path, "strike")) for leg, path in legs])
            strikes = given[positions, rows] - option.spread
        return flips * signs, strikes

    @property
    def _window_count(self) -> int:
        return sum(map(len, self._tables))

    def _add_single(self, contract: ResolvedContract) -> int:
        self._singles.append(contract)
        return self._window_count + len(self._singles) - 1

    def _resolve_row(self, row: int, **changes: Any) -> ResolvedTrade | None:
        values = {
            name: as_labels(column[row : row + 1]).at(0)
            for name, column in self._slots.items()
            if name not in self._values
        }
        trade = self._resolver.resolve_shared(self._template, values | self._values | changes)
        if trade is None or not all(map(can_be_batched, trade.contracts)):
            return None
        self._sample = trade
        return trade

    def _by_contract(self) -> tuple[Ints, Ints, Floats]:
        """Resolve each distinct set of dates and other values by itself."""
        keys = [as_labels(column).codes for name, column in self._slots.items() if name not in self._values]
        groups, firsts = group_rows(keys, len(self._rows))
        counts, multiples = np.zeros(len(firsts), np.int64), list[float]()
        for group, row in enumerate(within_deadline(firsts.tolist(), "trades")):
            if trade := self._resolve_row(row):
                self._singles += trade.contracts
                multiples += trade.multiples
                counts[group] = len(trade.contracts)
        contracts = expand_ranges(starts_of(counts)[groups], counts[groups])
        return np.arange(len(groups)).repeat(counts[groups]), contracts, np.array(multiples)[contracts]

    def _by_window(self, option: Option) -> tuple[Ints, Ints, Floats] | None:
        """Resolve daily averages as arrays. Return None if the rows differ in more than their dates."""
        varying = {path for path, column in self._template.slots.items() if column not in self._values}
        is_an_average = option.period is not None or option.fixings is not None
        if not (is_an_average and varying <= {*_DATES.values()} and (rows_and_windows := self._windows())):
            return None
        rows, windows = rows_and_windows
        multiples = size_multiples(option.per, windows.end - windows.start + 1, np.bincount(rows)[rows])
        groups, firsts = group_rows(windows, len(rows))
        windows, contracts = windows.take(firsts), np.full(len(firsts), -1)
        for which, table in resolve_windows(windows, np.arange(len(firsts)), self._resolve_span):
            contracts[which] = self._window_count + np.arange(len(which))
            self._tables.append(table)
        period = self._template.slots.get(_DATES["period"])
        for window in within_deadline(np.flatnonzero(contracts < 0).tolist(), "trades"):
            month = {period: date.fromordinal(windows.start[window]).isoformat()[:7]} if period else {}
            trade = self._resolve_row(rows[firsts[window]], **month)
            if trade:
                contracts[window] = self._add_single(trade.contracts[0])
        return rows, contracts[groups], multiples

    def _windows(self) -> tuple[Ints, Windows] | None:
        """Return each leg's row and window, without the rows whose dates are not plainly valid."""
        columns = {name: self._column(path) for name, path in _DATES.items()}
        given = {
            name: column
            for name, column in columns.items()
            if not isinstance(column, Labels) or column.at(0) is not None
        }
        labels = {name: column for name, column in given.items() if isinstance(column, Labels)}
        if len(labels) < len(given):
            return None
        if given.keys() == {"period"} and _DATES["period"] in self._template.slots:
            by_period = labels["period"].map(_month_ranges)
            counts = np.array([*map(len, by_period.values)])
            ranges = np.array([bounds for months in by_period.values for bounds in months], np.int64).reshape(-1, 2)
            starts, ends = ranges[expand_ranges(starts_of(counts)[by_period.codes], counts[by_period.codes])].T
            rows = np.arange(len(self._rows)).repeat(counts[by_period.codes])
            return (rows, Windows(starts, ends, 0 * starts, 0 * starts)) if len(rows) else None
        if "period" in given or "expiry" not in given:
            return None
        days = {name: np.array([*map(_ordinal, column.values)])[column.codes] for name, column in labels.items()}
        if "start" not in days:
            days["start"] = np.full(len(self._rows), self._today())
        days.setdefault("end", days["expiry"])
        rows = np.flatnonzero(
            np.all([ordinals > 0 for ordinals in days.values()], axis=0) & (days["start"] <= days["end"])
        )
        windows = Windows(days["start"], days["end"], days["expiry"], days.get("payment", 0 * days["end"]))
        return (rows, windows.take(rows)) if len(rows) else None

    def _today(self) -> int:
        market = self._resolver.whole_request(self._template.request).get("market")
        return _ordinal(
            market.get("valuation_date") if type(market) is dict else getattr(market, "valuation_date", None)
        )

    def _resolve_span(self, start: date, end: date, expiry: date) -> ResolvedContract:
        request = self._template.fill(dict.fromkeys(self._slots) | self._values)
        option = {name: value for name, value in request["option"].items() if name not in ("period", "payment")}
        option |= {"expiry": expiry, "fixings": (option.get("fixings") or {}) | {"start": start, "end": end}}
        self._sample = self._resolver.resolve(request | {"option": option})
        return self._sample.contracts[0]

    def _resolve_at_own_strikes(self, contracts: Ints, strikes: Floats) -> Ints:
        first_single = self._window_count
        struck = np.array([False] * first_single + [needs_its_strike(single.problem) for single in self._singles])
        legs = np.flatnonzero(struck[contracts])
        groups, firsts = group_rows([contracts[legs], as_labels(strikes[legs]).codes], len(legs))
        indices = []
        for leg in within_deadline(legs[firsts].tolist(), "trades"):
            contract = self._singles[contracts[leg] - first_single]
            problem = with_strike(contract.problem, contract.problem.sign, strikes.item(leg))
            indices.append(self._add_single(replace(contract, problem=problem)))
        contracts[legs] = np.array(indices, np.int64)[groups]
        return contracts


def _ordinal(day: Any) -> int:
    """Return 0 for anything but a date."""
    with suppress(ValueError):
        return read_date(day).toordinal()
    return 0


def _month_ranges(text: str | None) -> list[tuple[int, int]]:
    period = read_period(text) if text and len(text) <= 40 else None
    return [(month.day(1).toordinal(), month.last_day.toordinal()) for month in period.months] if period else []
