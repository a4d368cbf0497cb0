"""Wide tables, whose headers are values: a column for each underlying, month, tenor, strike, delta or currency.

A reader sees such a table in long form, as a row for each cell with the header's value as one more column.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

from asian_pricer.io.tables.headers import IGNORE, Headers, Heading
from asian_pricer.io.tables.pillars import is_wing, pillar_of
from asian_pricer.io.tables.vendor_names import CURRENCIES, read_contract

TIME_AXES = {"month", "contract", "expiry", "tenor", "prompt"}
SMILE_AXES = {"strike", "moneyness", "delta"}
NAMES_VOLATILITY = re.compile(r"(?i)(?<![a-z])(?:vols?|volatilit(?:y|ies)|ivs?)(?![a-z])")
_QUOTES = {"price", "volatility", "bid", "ask", "bid_volatility", "ask_volatility"}
_NUMBER = re.compile(r"\$?[0-9][0-9.,]*")
_PERCENT = re.compile(r"[0-9][0-9.,]* ?%")
_TENOR = re.compile(r"(?i)[0-9.]+ ?[dwmy]|o/?n")
_DATE = re.compile(r"(?i)[0-9]{1,4}[-/. ](?:[0-9]{1,2}|[a-z]{3})[-/. ][0-9]{2,4}")
_ANY_YEAR = "2020"


class WideColumn(NamedTuple):
    axis: str  # the column of the long form that the header is a value of
    value: str
    heading: Heading | None = None  # what the cells are, if the header says


def find_wide_columns(header: list[str], headers: Headers) -> dict[int, WideColumn]:
    """Return the columns whose headers are values, by their index."""
    keys = headers.recognised_columns(header, of_trades=False)
    texts = {
        index: mapped or text
        for index, text in enumerate(header[:300])
        if text and (mapped := headers.mapped_name(text)) != IGNORE
        if not headers.heading(text, of_trades=False) or (pillar_of(text) and not mapped)
    }

    def columns(axis: str, fits: Callable[[str], object], least: int = 2) -> dict[int, WideColumn]:
        chosen = {index: WideColumn(axis, text) for index, text in texts.items() if fits(text)}
        return chosen if len(chosen) >= least else {}

    tenors = columns("tenor", _TENOR.fullmatch)
    if any(not pillar_of(column.value) for column in tenors.values()) and keys & {"underlying", *SMILE_AXES}:
        return tenors
    if sum(map(is_wing, texts.values())) > ("volatility" not in keys):
        return columns("delta", pillar_of, 1)
    if keys & TIME_AXES and (strikes := _strike_columns(texts, says_moneyness="moneyness" in keys)):
        return strikes
    if keys & {"underlying", "date", *SMILE_AXES} and not keys & {"month", "contract"}:
        contracts = columns("contract", lambda text: read_contract(text, _ANY_YEAR) and not text.isdigit())
        if contracts := contracts or columns("expiry", _DATE.fullmatch):
            return contracts
    if not keys & TIME_AXES or keys & {"underlying", "rate", "contract"} or (keys & _QUOTES):
        return {}
    if "tenor" in keys and (currencies := columns("currency", lambda text: text.upper() in CURRENCIES, 1)):
        return currencies
    return {index: underlying_column(text, headers) for index, text in texts.items() if not text[0].isdigit()}


def _strike_columns(texts: dict[int, str], *, says_moneyness: bool) -> dict[int, WideColumn]:
    """Return the columns of a grid whose headers are strikes or moneyness."""
    shares = {index: text for index, text in texts.items() if _PERCENT.fullmatch(text)}
    numbers = {index: text for index, text in texts.items() if _NUMBER.fullmatch(text)}
    if len(shares) + len(numbers) < 2:
        return {}
    if not shares and not says_moneyness:
        return {index: WideColumn("strike", text) for index, text in numbers.items()}
    at_the_money = {index: "100%" for index, text in texts.items() if pillar_of(text) and not is_wing(text)}
    return {index: WideColumn("moneyness", text) for index, text in ((shares or numbers) | at_the_money).items()}


def underlying_column(text: str, headers: Headers) -> WideColumn:
    """Read a header such as WTI, WTI Vol or Gasoil ($/t)."""
    for gap in re.finditer(r"[ _]+", text[:100]):
        name, rest = text[: gap.start()], text[gap.end() :]
        heading = headers.heading(rest, of_trades=False) or headers.heading(f"price {rest}", of_trades=False)
        if heading and heading.name in _QUOTES:
            return WideColumn("underlying", name, heading)
    return WideColumn("underlying", text)
