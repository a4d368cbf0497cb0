"""Settles what each row of a blotter is: its instrument, its type, its direction and its strikes."""

from functools import partial
from itertools import product

import numpy as np

from asian_pricer.core.arrays import Flags
from asian_pricer.core.columns import Labels, distinct_values, group_rows
from asian_pricer.core.messages import Message
from asian_pricer.io.blotter.blotter import Blotter
from asian_pricer.io.blotter.term_table import TermTable
from asian_pricer.io.tables.column_names import NAMED_STRIKES, STRIKES
from asian_pricer.io.tables.instrument_words import KNOWN_INSTRUMENTS, read_instrument
from asian_pricer.io.tables.row_error import RowError
from asian_pricer.portfolio.trades.structures import STRUCTURES, Leg
from asian_pricer.schema.option import LINEAR_TYPES
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

STYLE = "style"  # a passing term: "listed" or "vanilla", for a trade on one price rather than an average
_SHOWN = ("instrument", "type", "side", "exercise", "payoff", "average", "barrier_kind", "conversion")
_KIND_BY_STRIKES = {
    ("put",): ("", "put"),
    ("call",): ("", "call"),
    ("swap",): ("swap", None),
    ("call", "put"): ("collar", None),
    ("call", "put", "put"): ("three_way", None),
    ("call", "call", "put"): ("three_way", None),
}
_BLANK_TYPES = ("_", "n/a", "na", "none")


def settle_instruments(terms: TermTable, blotter: Blotter, hedger: str | None) -> None:
    """Leave each row a `type`, an `instrument` if it is a structure, and its strikes from the lowest up."""
    others = terms.columns.keys() & {"instrument", "trade_price", *NAMED_STRIKES, *STRIKES[1:]}
    if not others and {*distinct_values(terms["type"])} <= {"call", "put"}:
        return
    order = _sort_strikes(terms)
    unsigned = not any((terms.numbers(name) < 0).any() for name in ("quantity", "lots"))
    rule = partial(_settle_row, hedger=hedger, hedger_signs_swaps=unsigned)
    guessed = terms.apply(rule, _SHOWN, {"strikes": order}).where(bool)
    is_linear = terms.labels("type").where(LINEAR_TYPES.__contains__)
    _place_trade_price(terms, is_linear)
    sideless_swaps = terms.labels("type").where(lambda kind: kind == "swap") & ~terms.given("side")
    if guessed.any():
        blotter.warn(
            guessed, "assumed_terms", "The collars in {rows} have no type, and were taken as a producer's. Set hedger."
        )
    if guessed.any() or hedger:
        blotter.warn(
            sideless_swaps,
            "assumed_terms",
            "The swaps in {rows} have no side, so a size above zero was taken as bought.",
        )


def _sort_strikes(terms: TermTable) -> Labels:
    """Move the strikes into STRIKES in rising order, and return the columns that each row's came from."""
    names = [name for name in (*NAMED_STRIKES, *STRIKES) if name in terms] or ["strike"]
    strikes = np.column_stack([terms.numbers(name) for name in names])
    order, counts = strikes.argsort(axis=1, kind="stable"), (~np.isnan(strikes)).sum(axis=1)
    for name in names:
        terms.columns.pop(name, None)
    for name, column in zip(STRIKES, np.take_along_axis(strikes, order, axis=1).T, strict=False):
        terms.put(name, ~np.isnan(column), np.ascontiguousarray(column))
    groups, firsts = group_rows([counts, *order.T], len(terms))
    return Labels(groups, [tuple(names[index] for index in order[row, : counts[row]]) for row in firsts.tolist()])


def _place_trade_price(terms: TermTable, is_linear: Flags) -> None:
    """Move the column of trade prices to the strike or the premium.

    The price of a trade is a swap's or a future's strike, and an option's premium.
    """
    if "trade_price" in terms:
        price, given = terms.numbers("trade_price"), terms.given("trade_price")
        for name, rows in (("strike", given & is_linear), ("premium", given & ~is_linear)):
            terms.fail(
                rows & (np.abs(terms.numbers(name) - price) > 0),
                "trade_price",
                Message("conflicting_fields", "this is not the {name}; keep one", name=name),
            )
            terms.put(name, rows, price)
        del terms.columns["trade_price"]


def _settle_row(terms: Json, *, hedger: str | None, hedger_signs_swaps: bool) -> bool:
    """Set one row's instrument, type, style and side, and return whether a collar's direction had to be assumed."""
    said, strikes = _read_words(terms), terms["strikes"]
    kind, option_type = said.get("kind", ""), said.get("type")
    if not kind and not option_type and NAMED_STRIKES.keys() >= {*strikes}:
        named = tuple(sorted(NAMED_STRIKES[name][0] for name in strikes))
        kind, option_type = _KIND_BY_STRIKES.get(named, ("", None))
    _set_style(terms, said, kind)
    if kind in ("swap", "future", "forward"):
        if option_type:
            raise RowError(
                "type",
                Message(
                    "conflicting_fields",
                    "a {kind} is neither a call nor a put; clear this cell, or correct the instrument",
                    kind=kind,
                ),
            )
        _choose_legs(terms, {None: (Leg("swap", 1, 0),)}, strikes, kind)
        terms["type"] = "future" if kind == "future" else "swap"
        if kind == "swap" and hedger and hedger_signs_swaps:
            terms.setdefault("side", -1 if hedger == "producer" else 1)
        return False
    if not kind:
        if option_type:
            terms["type"] = option_type
            _choose_legs(terms, {None: (Leg(option_type, 1, 0),)}, strikes, option_type)
        return False
    if kind == "spread" and not option_type:
        raise RowError("instrument", Message("missing_column", "say whether this is a Call Spread or a Put Spread"))
    types = [None] if (kind, None) in STRUCTURES else [option_type] if option_type else ["put", "call"]
    if len(types) > 1 and hedger:
        types = ["put" if hedger == "producer" else "call"]
    fitting = _choose_legs(terms, {name: STRUCTURES[kind, name] for name in types}, strikes, kind)
    terms |= {"instrument": kind, "type": fitting[0]}
    return len(fitting) > 1


def _read_words(terms: Json) -> Json:
    """Return what the instrument and the type say between them, and take both out of the terms."""
    said: Json = {}
    for name in ("instrument", "type"):
        if (text := terms.pop(name, None)) is None or text in _BLANK_TYPES:
            continue
        if (meaning := read_instrument(text)) is None:
            known = KNOWN_INSTRUMENTS if name == "instrument" else "Call, Put, Swap or Future"
            raise RowError(
                name,
                Message(
                    "invalid_value", '"{text}" is not priced here; give {known}', text=printable(text), known=known
                ),
            )
        if any(said.setdefault(key, value) != value for key, value in meaning.items()):
            raise RowError(name, Message("conflicting_fields", "the instrument says otherwise; correct one of the two"))
    if "side" in said and terms.setdefault("side", said["side"]) != said["side"]:
        raise RowError("side", Message("conflicting_fields", "the instrument says otherwise; correct one of the two"))
    if (needed := said.get("needs")) and needed.replace("barrier", "barrier_kind") not in terms:
        raise RowError(
            "instrument", Message("missing_column", "this instrument needs a column {needed}; add it", needed=needed)
        )
    return said


def _set_style(terms: Json, said: Json, kind: str) -> None:
    """Note whether a row is on one price or on an average, and how it is exercised.

    An option that is American or European, and is not called an average, is on one price. Listed means American.
    """
    style, exercise = said.get("style"), said.get("exercise")
    if kind in ("future", "forward"):
        terms[STYLE] = "listed" if kind == "future" else "vanilla"
    elif kind != "swap" and style != "average" and (style or exercise):
        terms[STYLE] = style or "vanilla"
        exercise = exercise or terms.get("exercise") or ("american" if style == "listed" else None)
    if exercise and kind not in ("swap", "future", "forward") and terms.setdefault("exercise", exercise) != exercise:
        raise RowError(
            "exercise", Message("conflicting_fields", "the instrument says otherwise; correct one of the two")
        )


def _choose_legs(
    terms: Json, choices: dict[str | None, tuple[Leg, ...]], strikes: tuple[str, ...], kind: str
) -> list[str | None]:
    """Return the choices that fit the names of the strikes. A name such as Sold Put may settle the side too."""
    wanted, label = next(iter(choices.values()))[-1].strike + 1, kind.replace("_", "-")
    if len(strikes) > wanted or (len(strikes) < wanted and kind not in ("call", "put", "swap", "future", "forward")):
        name, fix = (
            "instrument",
            "add strike_2, and strike_3 if needed. If each leg has a row of its own, ignore this column",
        )
        if len(strikes) > wanted:
            name, fix = strikes[-1], "name its instrument, such as Collar or Call Spread, or clear the others"
        has = "a {label} has {wanted} strikes" if wanted > 1 else "a {label} has {wanted} strike"
        template = has + ", and this row has {count}; " + fix
        raise RowError(name, Message("wrong_strike_count", template, label=label, wanted=wanted, count=len(strikes)))
    for side in [terms["side"]] if "side" in terms else [1, -1]:
        if fitting := [name for name, legs in choices.items() if _names_fit(legs, strikes, side)]:
            if side < 0:
                terms["side"] = side
            return fitting
    named = next(name for name in strikes if name in NAMED_STRIKES)
    raise RowError(
        named,
        Message(
            "conflicting_fields",
            "the headers of the strikes do not fit this {label}; check their order, its type and its side",
            label=label,
        ),
    )


def _names_fit(legs: tuple[Leg, ...], strikes: tuple[str, ...], side: int) -> bool:
    """Return whether headers such as Sold Put agree with the legs that their strikes would go to."""
    return all(
        NAMED_STRIKES[name] in ((leg.type, 0), (leg.type, leg.ratio * side))
        for leg, (index, name) in product(legs, enumerate(strikes))
        if leg.strike == index and name in NAMED_STRIKES
    )
