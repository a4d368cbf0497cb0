"""Tells what kind of table a header starts, and says what is missing if it starts none."""

import re
from datetime import date
from typing import Any, Literal

from asian_pricer.core.messages import Message
from asian_pricer.io.files.sheets import Percent, ShownMonth
from asian_pricer.io.tables.column_names import NAMED_STRIKES
from asian_pricer.io.tables.headers import Headers, key_of
from asian_pricer.io.tables.vendor_names import read_contract
from asian_pricer.io.tables.wide import SMILE_AXES, TIME_AXES, find_wide_columns
from asian_pricer.schema.validation import printable

Kind = Literal["trades", "prices", "smiles", "fixings", "rates", "correlations", "history", "scenarios"]
SPOT_WORDS = ("spot", "cash")
_FIGURE = re.compile(r"[-+(]?[$€£¥]? ?[.,]?[0-9]")
_SIZES = {"quantity", "lots", "side", "fixings", "payoff"}
_OF_UNDERLYINGS = {"calendar", "lot_size", "unit", "currency", "current_month", "dividend_yield"}
# What each kind of table needs: one column out of each group.
_NEEDS = {
    "trades": (("type", "instrument"), ("strike",), ("expiry", "period")),
    "prices": (("price", "volatility"), ("month", "contract", "expiry", "underlying")),
    "smiles": (("volatility",), ("strike", "delta", "moneyness"), ("month", "contract", "expiry", "tenor")),
    "rates": (("rate",), ("tenor", "date")),
}


def looks_like_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_FIGURE.match(cell))


def header_texts(cells: list[Any], below: list[list[Any]]) -> list[str]:
    """Return a header as its cells are shown. A grid's empty corner is named after what stands under it."""
    texts = [*map(_as_shown, cells)]
    if texts[:1] == [""] and below and below[0][0] != "":
        first = _as_shown(below[0][0])
        if read_contract(first, "2020") and not first.isdigit():
            texts[0] = "Month"
        elif re.fullmatch(r"(?i)[0-9]+ ?[dwmy]", first):
            texts[0] = "Tenor"
    return texts


def _as_shown(cell: Any) -> str:
    if isinstance(cell, date):
        return cell.isoformat()[: 7 if isinstance(cell, ShownMonth) else 10]
    return f"{100 * cell:.10g}%" if isinstance(cell, Percent) else str(cell)


def table_kind(header: list[str], below: list[list[Any]], headers: Headers) -> Kind | None:
    """Return what a table holds, such as trades or prices, or None if its header does not tell.

    `below` are the first rows under the header.
    """
    trade, market = headers.recognised_columns(header), headers.recognised_columns(header, of_trades=False)
    has_strike, sized = trade & {"strike", "trade_price", *NAMED_STRIKES}, trade & _SIZES
    if len(trade) >= 3 and (
        (trade & {"type", "instrument"} and has_strike) or (sized and (has_strike or trade & {"type", "instrument"}))
    ):
        return "trades"
    if "scenario" in market and market & {"price", "volatility"}:
        return "scenarios"
    wide = find_wide_columns(header, headers) if market or below else {}
    axes = {column.axis for column in wide.values()}
    if "delta" in axes:
        return "smiles"
    if any(index < len(row) and row[index] != "" and looks_like_number(row[index]) for row in below for index in wide):
        return "smiles" if (axes | market) & SMILE_AXES else "rates" if "currency" in axes else "prices"
    quotes_volatility = market & {"volatility", "bid_volatility"}
    if quotes_volatility and market & SMILE_AXES:
        if trade & {"spot", "forward", "rate"} and "strike" in trade and not market & {"delta", "contract"}:
            return "trades"
        if "price" not in market or "strike" in trade or "forward" in trade or "moneyness" in market:
            return "smiles"
    given = [cell for cell in header if cell]
    if len(given) < 2 or any(map(looks_like_number, given)):
        return None
    if ("correlation" in market and len(given) == 3) or names_column(header, below) is not None:
        return "correlations"
    if "rate" in market and market & {"date", "tenor"} and not market & {"price", "underlying"}:
        return "rates"
    quoted = quotes_volatility or "price" in market or market >= {"bid", "ask"}
    by_delivery = market & TIME_AXES or (
        "date" in market and any(key_of(cell) in SPOT_WORDS for row in below for cell in row)
    )
    if (quoted and by_delivery) or (
        (quoted or market & _OF_UNDERLYINGS) and "underlying" in market and "date" not in market
    ):
        return "prices"
    return "fixings" if "date" in market else None


def names_column(header: list[str], below: list[list[Any]]) -> int | None:
    """Return the column of a square table that repeats the names of the others."""
    names = {*map(key_of, header)} - {""}
    for index in range(min(map(len, below), default=0)):
        if len(named := {key_of(row[index]) for row in below[:2]}) == 2 and named <= names:
            return index
    return None


def could_be_a_chain(header: list[str], headers: Headers) -> bool:
    """Return whether a table with a type and a strike could be quotes of options, rather than trades."""
    trade, market = headers.recognised_columns(header), headers.recognised_columns(header, of_trades=False)
    has_market_depth = market & {"bid", "ask"} or {*map(key_of, header)} & {"openinterest", "openint", "oi"}
    of_trades = trade & (_SIZES | {"id", "instrument", "start", "calendar", "rate", "premium", "trade_date"})
    return "volatility" in market and "strike" in market and of_trades <= ({"quantity"} if has_market_depth else set())


def explain_missing_header(rows: list[list[Any]], headers: Headers) -> Message:
    """Say what was understood of the likeliest header, and what it lacks."""
    header = [str(cell) for cell in max(rows, key=headers.count_recognised, default=[]) if cell != ""]
    choices = []
    for kind, needs in _NEEDS.items():
        read = {
            text: heading.name
            for text in header[:300]
            if (heading := headers.heading(text, of_trades=kind == "trades"))
        }
        missing = [" or ".join(group) for group in needs if not {*group} & {*read.values()}]
        if read and missing:
            choices.append((len(missing) - len(read), kind, read, missing))
    if not choices:
        return Message(
            "missing_header",
            "no header row was found; a table needs columns such as type, strike, expiry, spot, rate, volatility and "
            "fixings. Name headers of your own with the setting columns, or send a JSON object",
        )
    _, kind, read, missing = min(choices, key=lambda choice: choice[0])
    understood = ", ".join(f'"{printable(text)}" as {name}' for text, name in read.items())
    others = ", ".join(f'"{printable(text)}"' for text in header[:30] if text not in read)
    message = Message(
        "missing_column",
        "this table was not recognised. It has {understood}, but a table of {kind} also needs a column for {columns}. ",
        understood=understood,
        kind=kind,
        columns=", and for ".join(missing),
    )
    fix = "If that is one of {others}, name it with the setting columns" if others else "Add it"
    return message.followed_by(fix, others=others)
