"""Expands a table of trades into a table of legs, for the series to price."""

from dataclasses import replace
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from asian_pricer.core.arrays import Floats, Ints
from asian_pricer.core.columns import Labels, as_labels, as_numbers, expand_ranges, group_rows, rows_by_group, starts_of
from asian_pricer.core.deadline import within_deadline
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.model.problem.adjustments import with_strike
from asian_pricer.portfolio.legs import LegTable
from asian_pricer.portfolio.period_table import PeriodTable, can_be_batched, needs_its_strike
from asian_pricer.portfolio.resolver import TradeResolver, stand_ins
from asian_pricer.portfolio.row_quotes import AT_RESOLVING, apply_own_quotes, find_own_quotes, within_limits
from asian_pricer.portfolio.template_rows import DATE_PATHS, TemplateRows
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.portfolio.windows import resolve_windows
from asian_pricer.pricing import ResolvedTrade
from asian_pricer.pricing.shortcuts import BOOK_COLUMNS, LINEAR_TIME_PRICE, WINDOWS
from asian_pricer.pricing.task import ResolvedPeriod
from asian_pricer.resolve.instruments import SIGNS
from asian_pricer.resolve.sizes import size_in_units, size_multiples
from asian_pricer.schema.fields_in_use import Uses
from asian_pricer.schema.option import Option, has_linear_leg, is_linear, legs_of

_UNRESOLVED = -1


def expand_legs(trades: TradeTable, resolver: TradeResolver) -> LegTable | None:
    """Return the legs of the trades that the series takes. Every other trade is left to be priced by itself."""
    sound = np.flatnonzero(~trades.errors.where(bool))
    by_template = [sound[rows] for rows in rows_by_group(trades.templates.codes[sound]) if len(rows)]
    in_time = within_deadline(by_template, "trades", map(len, by_template))
    parts = [legs for rows in in_time if (legs := _Expansion(TemplateRows(trades, rows), resolver).expand())]
    return LegTable.join(parts) if parts else None


class _Months(NamedTuple):
    """An entry for each averaging period of each row. Each array has the shape (entries,)."""

    row: Ints
    period: Ints  # its place among the resolved periods, or _UNRESOLVED
    multiple: Floats  # its size in proportion to the row's other months

    def take(self, which: Ints) -> "_Months":
        return _Months(self.row[which], self.period[which], self.multiple[which])


class _Expansion:
    """Resolves the periods of one template's rows, and then gives each leg its row's own numbers."""

    def __init__(self, rows: TemplateRows, resolver: TradeResolver) -> None:
        self._rows, self._template, self._resolver = rows, rows.template, resolver
        self._stand_ins = stand_ins(rows.template)  # for the slots that a resolved period does not depend on
        # The resolved periods are numbered through those that came from windows, and then those resolved singly.
        self._from_windows: list[PeriodTable] = []
        self._singles: list[ResolvedPeriod] = []
        self._any_trade: ResolvedTrade | None = None  # it shows what all the rows have in common

    def expand(self) -> LegTable | None:
        """Return the legs of the rows that the columns take."""
        sample = self._resolver.sample(self._template)
        if sample is None or not BOOK_COLUMNS.claims(uses := sample.uses):
            return None
        quotes = self._set_aside_row_quotes(uses)
        months = self._resolve_by_window(sample.option) if WINDOWS.claims(uses) else None
        months = months or self._resolve_by_row()
        trade = self._any_trade
        if trade is None or (has_linear_leg(trade.option) and not trade.linear_periods):
            return None
        if (quantities := self._sizes_in_units(trade)) is None:
            return None
        is_valid = within_limits(quotes, len(self._rows))
        is_valid[months.row[months.period == _UNRESOLVED]] = False
        if not len(kept := np.flatnonzero(is_valid[months.row])):
            return None
        by_leg = months.take(kept.repeat(len(legs_of(trade.option))))
        legs = self._build_legs(by_leg, trade.option, quantities)
        if not LINEAR_TIME_PRICE.claims(uses):
            legs.periods.columns["movable"] = np.zeros(len(legs.periods))
        return _with_own_quotes(legs, {name: by_row[by_leg.row] for name, by_row in quotes.items()})

    def _set_aside_row_quotes(self, uses: Uses) -> dict[str, Floats]:
        """Return the rows' own quotes that can be applied after resolving, and put stand-ins in their place."""
        if self._resolver.rolls_forward:  # fixings are then made of today's prices, which cannot be rescaled
            return {}
        in_years = not isinstance(self._rows.written(DATE_PATHS["expiry"]), Labels)
        columns = find_own_quotes(self._template, uses, expiry_is_in_years=in_years)
        self._stand_ins |= {column: AT_RESOLVING[name] for name, column in columns.items()}
        return {name: as_numbers(self._rows.slots[column]) for name, column in columns.items()}

    def _sizes_in_units(self, trade: ResolvedTrade) -> Floats | None:
        """Return each row's size, or None if some are not valid. Each row is then priced alone, and names its fault."""
        option = trade.option
        quantities = as_numbers(self._rows.option_field(option.quantity, "quantity"))
        lots = None if option.lots is None else as_numbers(self._rows.option_field(option.lots, "lots"))
        try:
            return size_in_units(quantities, lots, trade.lot, trade.unit_factor)
        except InvalidRequestError:
            return None

    def _build_legs(self, by_leg: _Months, option: Option, quantities: Floats) -> LegTable:
        """Build the table from an entry for each leg. `quantities` are by row."""
        structure = legs_of(option)
        positions = np.arange(len(by_leg.row)) % len(structure)
        signs, strikes = self._signs_and_strikes(by_leg, positions, option)
        periods = self._resolve_at_own_strikes(by_leg.period, strikes)
        premiums = as_numbers(self._rows.option_field(option.premium, "premium"))[by_leg.row]
        tables = [*self._from_windows, PeriodTable.of(self._singles)] if self._singles else self._from_windows
        return LegTable(
            periods=PeriodTable.join(tables),
            trade=self._rows.in_table[by_leg.row],
            period=periods,
            sign=signs,
            strike=strikes,
            quantity=quantities[by_leg.row] * by_leg.multiple,
            multiple=by_leg.multiple,
            ratio=np.array([getattr(leg, "ratio", 1.0) for leg in structure])[positions],
            position=positions + bool(option.structure),
            premium=np.nan_to_num(premiums) if is_linear(option) else premiums,
        )

    def _signs_and_strikes(self, by_leg: _Months, positions: Ints, option: Option) -> tuple[Floats, Floats]:
        """Return each leg's sign and strike. `positions` has its place in the structure.

        Once the price at expiry is known, the resolver turns an average-strike option into one of the other sign with
        that price as its strike.
        """
        structure = legs_of(option)
        paths = [("structure", index) for index in range(len(structure))] if option.structure else [()]
        types = [self._rows.option_field(leg.type, *path, "type") for leg, path in zip(structure, paths, strict=True)]
        signs = np.array([as_numbers(as_labels(column).map(SIGNS.get)) for column in types])  # (positions, rows)
        resolved_as = -1.0 if option.type == "put" else 1.0
        flips = [1.0] * self._window_count + [resolved_as * single.problem.sign for single in self._singles]
        leg_signs = np.array(flips)[by_leg.period] * signs[positions, by_leg.row]
        if structure[0].strike is None:
            resolved = [np.nan] * self._window_count + [single.problem.strike for single in self._singles]
            return leg_signs, np.array(resolved)[by_leg.period]
        given = [
            self._rows.option_field(leg.strike, *path, "strike") for leg, path in zip(structure, paths, strict=True)
        ]
        strikes = np.array([*map(as_numbers, given)])  # (positions, rows)
        return leg_signs, strikes[positions, by_leg.row] - option.spread

    @property
    def _window_count(self) -> int:
        return sum(map(len, self._from_windows))

    def _add_single(self, period: ResolvedPeriod) -> int:
        """Keep a period that was resolved singly, and return its number."""
        self._singles.append(period)
        return self._window_count + len(self._singles) - 1

    def _resolve_row(self, row: int, **changes: Any) -> ResolvedTrade | None:
        """Resolve one row, with changes to some slots. Return None if it is not valid, or the series cannot take it."""
        slots = self._rows.slots
        values = {name: as_labels(slots[name][row : row + 1]).at(0) for name in slots if name not in self._stand_ins}
        trade = self._resolver.resolve_shared(self._template, values | self._stand_ins | changes)
        if trade is None or not all(map(can_be_batched, trade.periods)):
            return None
        self._any_trade = trade
        return trade

    def _resolve_by_row(self) -> _Months:
        """Resolve each distinct set of dates and other values by itself."""
        keys = [as_labels(column).codes for name, column in self._rows.slots.items() if name not in self._stand_ins]
        groups, firsts = group_rows(keys, len(self._rows))
        counts, multiples = np.zeros(len(firsts), np.int64), list[float]()
        for group, row in enumerate(within_deadline(firsts.tolist(), "trades")):
            if trade := self._resolve_row(row):
                self._singles += trade.periods
                multiples += trade.multiples
                counts[group] = len(trade.periods)
        periods = expand_ranges(starts_of(counts)[groups], counts[groups])
        return _Months(np.arange(len(groups)).repeat(counts[groups]), periods, np.array(multiples)[periods])

    def _resolve_by_window(self, option: Option) -> _Months | None:
        """Resolve daily averages as arrays. Return None if the rows differ in more than their dates."""
        varying = {path for path, column in self._template.slots.items() if column not in self._stand_ins}
        is_an_average = option.period is not None or option.fixings is not None
        if not (is_an_average and varying <= {*DATE_PATHS.values()} and (found := self._rows.windows(self._today()))):
            return None
        rows, windows = found
        multiples = size_multiples(option.per, windows.end - windows.start + 1, np.bincount(rows)[rows])
        groups, firsts = group_rows(windows, len(rows))
        distinct, periods = windows.take(firsts), np.full(len(firsts), _UNRESOLVED)
        for which, table in resolve_windows(distinct, np.arange(len(firsts)), self._resolve_span):
            periods[which] = self._window_count + np.arange(len(which))
            self._from_windows.append(table)
        period_slot = self._template.slots.get(DATE_PATHS["period"])
        for window in within_deadline(np.flatnonzero(periods == _UNRESOLVED).tolist(), "trades"):
            month = date.fromordinal(distinct.start[window]).isoformat()[:7]
            if trade := self._resolve_row(rows[firsts[window]], **({period_slot: month} if period_slot else {})):
                periods[window] = self._add_single(trade.periods[0])
        return _Months(rows, periods[groups], multiples)

    def _today(self) -> Any:
        """Return the valuation date as it was written."""
        market = self._resolver.whole_request(self._template.request).get("market")
        return market.get("valuation_date") if type(market) is dict else getattr(market, "valuation_date", None)

    def _resolve_span(self, start: date, end: date, expiry: date) -> ResolvedPeriod:
        """Resolve the template as one average over these days."""
        request = self._template.fill(dict.fromkeys(self._rows.slots) | self._stand_ins)
        option = {name: value for name, value in request["option"].items() if name not in ("period", "payment")}
        option |= {"expiry": expiry, "fixings": (option.get("fixings") or {}) | {"start": start, "end": end}}
        self._any_trade = self._resolver.resolve(request | {"option": option})
        return self._any_trade.periods[0]

    def _resolve_at_own_strikes(self, periods: Ints, strikes: Floats) -> Ints:
        """Return each leg's period. One whose smile the tables cannot read gets a copy for each of its strikes."""
        first_single = self._window_count
        needs_strike = np.array([False] * first_single + [needs_its_strike(single.problem) for single in self._singles])
        legs = np.flatnonzero(needs_strike[periods])
        groups, firsts = group_rows([periods[legs], as_labels(strikes[legs]).codes], len(legs))
        copies = []
        for leg in within_deadline(legs[firsts].tolist(), "trades"):
            period = self._singles[periods[leg] - first_single]
            problem = with_strike(period.problem, period.problem.sign, strikes.item(leg))
            copies.append(self._add_single(replace(period, problem=problem)))
        periods = periods.copy()
        periods[legs] = np.array(copies, np.int64)[groups]
        return periods


def _with_own_quotes(legs: LegTable, quotes: dict[str, Floats]) -> LegTable:
    """Rescale each leg's period by its row's own quotes, which are by leg, and read any smile at the leg's strike."""
    reads_smile = legs.periods.numbers("reads_smile").any()
    if not (quotes or reads_smile):
        return legs
    legs = legs.with_own_periods()
    periods = apply_own_quotes(legs.periods, quotes)
    if reads_smile:
        periods = periods.with_volatilities(periods.read_smiles(legs.smile_strikes()))
    return replace(legs, periods=periods)
