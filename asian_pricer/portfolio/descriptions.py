"""One line for each trade that says how it was understood, such as "Buy 10 lots, WTI Sep-27 60 average price put"."""

import calendar
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Floats
from asian_pricer.core.columns import Column, Labels, as_labels, as_numbers, choose, group_rows, is_given, rows_by_group
from asian_pricer.core.json_columns import number_texts
from asian_pricer.portfolio.trades.structures import STRUCTURES
from asian_pricer.portfolio.trades.templates import Slot, Template
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.periods import Month, read_period
from asian_pricer.schema.validation import printable

_STRUCTURE_NAMES = {
    ("collar", "put"): "collar (the buyer has the put)",
    ("collar", "call"): "collar (the buyer has the call)",
    ("three_way", "put"): "three-way (the buyer has the middle put)",
    ("three_way", "call"): "three-way (the buyer has the middle call)",
    ("spread", "call"): "call spread",
    ("spread", "put"): "put spread",
    ("strangle", None): "strangle",
}
_NAMES_BY_LEGS = {tuple(leg[:2] for leg in STRUCTURES[key]): name for key, name in _STRUCTURE_NAMES.items()}
_PER = {"day": " a day", "total": " in all"}


def describe_trades(trades: TradeTable) -> Labels:
    """Return each row's description, or None for a row that could not be read. The parts are built by column."""
    count, blank = len(trades), Labels.constant(None, len(trades))

    def field(name: str) -> Labels:
        return as_labels(trades.option_field(name))

    written = (as_labels(trades.terms.column(name, count)) for name in ("underlying", "unit"))
    names, units = (
        as_labels(choose(is_given(term), term, field(name)))
        for name, term in zip(("underlying", "unit"), written, strict=True)
    )
    lots, periods = _finite(trades.option_field("lots")), field("period")
    in_lots = ~np.isnan(lots)
    sizes = as_labels(np.where(in_lots, lots, np.nan_to_num(_finite(trades.option_field("quantity")), nan=1.0)))
    starts = as_labels(trades.slots.get("start", blank))
    parts = (
        sizes.map(lambda size: f"{'Sell' if size < 0 else 'Buy'} {abs(size):,.10g}"),
        _combine(_describe_size, Labels(in_lots * 1, [False, True]), units, field("per"), periods, names),
        _combine(_describe_time, periods, field("contract"), starts, as_labels(trades.slots.get("expiry", blank))),
        _numbers(trades.slots.get("years", blank), " %by"),
        _describe_strikes(trades),
        _combine(_describe_kind, trades.templates, field("type")),
    )
    texts = [*map("".join, zip(*(part.tolist() for part in parts), strict=True))]
    return (
        Labels(np.arange(count), texts).put(unread, None)
        if (unread := trades.errors.where(bool)).any()
        else Labels(np.arange(count), texts)
    )


def _combine(describe: Callable[..., str], *columns: Labels) -> Labels:
    """Describe each distinct row of these columns once."""
    groups, firsts = group_rows([column.codes for column in columns], len(columns[0]))
    return Labels(groups, [*map(describe, *(column[firsts].tolist() for column in columns))])


def _number(value: Any) -> str:
    """Write a number for a description. Anything else is written as its text."""
    return f"{value:,.10g}" if type(value) is float or (type(value) is int and abs(value) < 1e300) else printable(value)


def _numbers(column: Column, form: str) -> Labels:
    """Write each number into a form, all in one call. A cell that is no number gives no text."""
    numbers = _finite(column)
    given = ~np.isnan(numbers)
    texts = b"\n".join([form.encode()] * int(given.sum())) % tuple(number_texts(numbers[given].round(8)))
    return Labels(given.cumsum() * given, ["", *re.sub(r"\.0(?![0-9])", "", texts.decode()).split("\n")])


def _finite(column: Column) -> Floats:
    """Return a column as numbers, with NaN for any cell that is not a number of ordinary size."""
    if isinstance(column, Labels):
        column = column.map(lambda value: value if type(value) in (int, float) and abs(value) < 1e200 else None)
    return as_numbers(column)


def _describe_size(in_lots: bool, unit: Any, per: Any, period: Any, name: Any) -> str:
    product = product_named(name) if isinstance(name, str) else None
    unit = "lots" if in_lots else unit or (product.unit if product else "")
    is_strip = (months := read_period(str(period)[:40])) is not None and len(months.months) > 1
    per = _PER.get(str(per).lower(), " a month") if is_strip or str(per).lower() == "day" else ""
    if isinstance(name, dict):
        legs = (
            f"{'-' if str(weight)[0] == '-' else '+'} {_number(weight).lstrip('-')}*{leg}"
            for leg, weight in name.items()
        )
        name = " ".join(legs).replace(" 1*", " ").removeprefix("+ ")
    return f"{f' {printable(unit)}' if unit else ''}{per},{f' {printable(name)}' if name else ''}"


def _describe_time(period: Any, contract: Any, start: Any, expiry: Any) -> str:
    if named := read_period(str(period or contract)[:40]):
        first, last, text = named.months[0], named.months[-1], str(named)
        if first == last or "/" in text:
            return f" {_month(first)}" + (f" to {_month(last)}" if first != last else "")
        return f" {text[5:] or 'Cal'}-{text[2:4]}"
    if isinstance(expiry, str):
        return f" {printable(start)} to {printable(expiry)}" if start else f" {printable(expiry)}"
    return ""


def _month(month: Month) -> str:
    """Write a month as Jun-27."""
    return f"{calendar.month_abbr[month.number]}-{month.year % 100:02}"


def _describe_strikes(trades: TradeTable) -> Labels:
    strikes = _numbers(trades.option_field("strike"), " %b")
    structured = np.flatnonzero(trades.templates.where(lambda template: template.legs))
    codes, texts = strikes.codes.copy(), list(strikes.values)
    for rows in (structured[chosen] for chosen in rows_by_group(trades.templates.codes[structured]) if len(chosen)):
        given = (leg.get("strike") for leg in trades.templates.at(rows[0]).legs)
        distinct = dict.fromkeys(strike if isinstance(strike, Slot) else _number(strike) for strike in given)
        by_leg = (
            _numbers(trades.slots[strike.column][rows], "%b").tolist()
            if isinstance(strike, Slot)
            else [strike] * len(rows)
            for strike in distinct
        )
        codes[rows] = len(texts) + np.arange(len(rows))
        texts += [f" {'/'.join(row)}" for row in zip(*by_leg, strict=True)]
    return Labels(codes, texts)


def _describe_kind(template: Template, kind: Any) -> str:
    option = template.option

    def word(name: str, default: str = "") -> str:
        return printable(option.get(name) or default).lower().replace("_", " ")

    kind, fixings = printable(kind or "").lower(), option.get("fixings")
    if legs := template.legs:
        shape = tuple(
            (printable(leg.get("type")).lower(), ratio if type(ratio := leg.get("ratio", 1)) in (int, float) else 0)
            for leg in legs
        )
        kind = (
            _NAMES_BY_LEGS.get(shape) or f"structure ({', '.join(f'{_number(ratio)} {name}' for name, ratio in shape)})"
        )
        if kind == "strangle" and legs[0].get("strike") == legs[1].get("strike"):
            kind = "straddle"
    is_vanilla = "contract" in option or word("payoff") == "vanilla"
    words = [
        word("exercise", "european" if is_vanilla else "").title()
        if is_vanilla or word("exercise") == "american"
        else ""
    ]
    if kind in ("swap", "future"):
        words = []
    elif not is_vanilla:
        words += [word("average").replace("arithmetic", ""), word("payoff", "average price")]
    if isinstance(barrier := option.get("barrier"), dict):
        kind += f", {printable(barrier.get('kind')).replace('_', ' ')} at {_number(barrier.get('level'))}"
    if isinstance(fixings, dict) and (days := fixings.get("last_days")):
        kind += ", on the last day" if days == 1 else f", on the last {_number(days)} days"
    if isinstance(conversion := option.get("conversion"), dict):
        kind += f", converted by {printable(conversion.get('underlying'))}"
    return "".join(f" {text}" for text in (*words, kind) if text)
