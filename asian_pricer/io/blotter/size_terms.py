"""Settles each row's size and strikes into the unit of its price, and checks its currency."""

from functools import partial
from typing import NamedTuple

import numpy as np

from asian_pricer.core.columns import Labels, as_numbers, distinct_values
from asian_pricer.core.messages import Message
from asian_pricer.io.blotter.blotter import Blotter
from asian_pricer.io.blotter.term_table import TermTable
from asian_pricer.io.market.markets import MarketTables
from asian_pricer.io.tables.column_names import STRIKES
from asian_pricer.io.tables.headers import Heading
from asian_pricer.io.tables.row_error import RowError
from asian_pricer.io.tables.size_words import LOTS, SizeWords, read_size_words
from asian_pricer.io.tables.vendor_names import currency_pair, product_of
from asian_pricer.resolve.units import conversion_factor
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

_NO_HEADING = Heading("")
_PRICES = (*STRIKES, "premium", "spread", "barrier", "past_average")


class _Factors(NamedTuple):
    size: float = 1.0
    prices: dict[str, float] = {}  # noqa: RUF012
    assumed: bool = False  # that the price is for the unit of the size


def settle_sizes(terms: TermTable, blotter: Blotter, market: MarketTables) -> None:
    """Leave each row a signed quantity in the unit of its price, or signed lots."""
    headings = blotter.headings
    size = headings.get("quantity") or headings.get("lots") or _NO_HEADING
    if size.unit or size.per or terms.columns.keys() & {"unit", "per"}:
        _apply_size_words(terms, size)
    if terms.columns.keys() & {"side", "lots", "lot_size"}:
        lot_unit = headings.get("lot_size", _NO_HEADING).unit
        from_lots = terms.given("lot_size") & ~terms.given("unit") & bool(lot_unit)
        _apply_sides_and_lots(terms, in_units=size.in_units)
        terms.put("unit", from_lots, Labels.constant(lot_unit, len(terms)))
    own_price = terms.given("spot", "forward")
    strike = next((heading for name, heading in headings.items() if name in blotter.strike_names), _NO_HEADING)
    of_prices = {name: headings.get(name, _NO_HEADING) for name in _PRICES} | dict.fromkeys(STRIKES, strike)
    quoted = headings.get("forward") or headings.get("spot") or _NO_HEADING
    if "unit" in terms or any(heading.unit for heading in of_prices.values()):
        rule = partial(_unit_factors, market=market, headings=of_prices, own_unit=quoted.unit)
        _convert(terms, blotter, terms.apply(rule, ("underlying", "unit"), {"own_price": own_price}))
    if "currency" in terms or strike.currency:
        rule_of_currency = partial(_check_currency, market=market, stated=strike.currency)
        terms.apply(rule_of_currency, ("underlying", "currency", "conversion"), {"own_price": own_price})


def _apply_size_words(terms: TermTable, heading: Heading) -> None:
    """Join what the header says to what the row says. A size whose unit is lots moves to that column."""
    in_lots = terms.given("lots") & ~terms.given("quantity")
    multiples = terms.apply(partial(_read_unit, heading=heading), ("unit", "per"), {"in_lots": in_lots})
    terms.put(
        "quantity", terms.given("quantity"), terms.numbers("quantity") * np.nan_to_num(as_numbers(multiples), nan=1)
    )
    moved = terms.labels("unit").where(lambda unit: unit == LOTS)
    terms.put("lots", moved & terms.given("quantity"), terms.numbers("quantity"))
    for name in ("quantity", "unit"):
        terms.clear(name, moved)


def _read_unit(terms: Json, *, heading: Heading) -> float:
    """Return the multiple that the row's unit adds to the header's."""
    text = terms.pop("unit", "")
    said = read_size_words(text) or SizeWords(unit=text)  # a unit that is not known may still be the underlying's
    per = (read_size_words(terms["per"]) or SizeWords()).per if "per" in terms else None
    if "per" in terms and per is None:
        raise RowError(
            "per",
            Message("unknown_name", '"{text}" is not known; give day, month or total', text=printable(terms["per"])),
        )
    if len(bases := {heading.per, said.per, per} - {None}) > 1:
        raise RowError(
            "per" if per else "unit",
            Message("conflicting_fields", "this and the header differ on what the size is for; keep one"),
        )
    terms["per"] = bases.pop() if bases else None
    if "in_lots" in terms:  # the unit is then that of one lot
        return 1.0
    if said.unit and heading.unit and (said.unit, said.multiple) != (heading.unit, heading.scale):
        raise RowError("unit", Message("conflicting_fields", "the header of the size gives another unit; keep one"))
    terms["unit"] = said.unit or heading.unit
    return said.multiple if heading.scale == 1 else 1.0


def _apply_sides_and_lots(terms: TermTable, *, in_units: bool) -> None:
    """Turn each row's side and size of a lot into one signed size.

    A comparison with a blank, which is NaN, is false.
    """
    side, lot, lots, quantity = map(terms.numbers, ("side", "lot_size", "lots", "quantity"))
    has_side, has_lot, has_lots, has_quantity = map(terms.given, ("side", "lot_size", "lots", "quantity"))
    terms.fail(lot <= 0, "lot_size", Message("invalid_value", "give the units in one lot, above zero"))
    quantity = np.where((lots < 0) & (quantity > 0), -quantity, quantity)
    quantity = np.where(has_lots & has_lot & ~has_quantity, lots * lot, quantity)
    quantity = np.where(has_lot & ~has_lots & (not in_units), np.nan_to_num(quantity, nan=1.0) * lot, quantity)
    in_lots = has_lots & ~has_quantity & ~has_lot
    size = np.where(in_lots, lots, quantity)
    for name, rows in (("lots", in_lots), ("quantity", ~in_lots)):
        message = Message(
            "conflicting_fields", "this is a purchase, but its {name} is below zero; correct one of them", name=name
        )
        terms.fail(rows & (size < 0) & (side > 0), "side", message)
    size, sound = np.where(has_side, side * np.abs(np.nan_to_num(size, nan=1.0)), size), terms.sound
    terms.put("lots", sound & has_lots, np.where(in_lots, size, np.nan))
    terms.put("quantity", sound & ~in_lots, size)
    terms.clear("side", sound)
    terms.clear("lot_size", sound)


def _unit_factors(terms: Json, *, market: MarketTables, headings: dict[str, Heading], own_unit: str | None) -> _Factors:
    """Return the factors that turn a row's size and prices into the unit of its underlying."""
    name, given, strike_unit = terms.get("underlying"), terms.get("unit"), headings["strike"].unit
    product = product_of(name or market.only_name)
    if "own_price" in terms:
        unit = own_unit or strike_unit or (product.unit if product else None)
    else:
        unit = market.unit_of(name)
    assumed = bool(given and not unit and not strike_unit and "own_price" not in terms and market.underlyings)
    if (unit := unit or strike_unit or given) is None:
        return _Factors()

    def factor(column: str, written: str) -> float:
        if (found := conversion_factor(written, unit, product)) is None:
            raise RowError(
                column,
                Message(
                    "unknown_unit",
                    "no factor from {written} to {unit} is known; give this in {unit}",
                    written=printable(written),
                    unit=unit,
                ),
            )
        return found

    prices = {column: 1 / factor(column, heading.unit) for column, heading in headings.items() if heading.unit}
    if given:
        terms["unit"] = unit
    return _Factors(factor("unit", given) if given else 1.0, prices, assumed)


def _convert(terms: TermTable, blotter: Blotter, outcomes: Labels) -> None:
    factors = outcomes.map(lambda outcome: outcome or _Factors())
    by_column = {"quantity": factors.map(lambda outcome: outcome.size)}
    for name in {name for outcome in distinct_values(factors) for name in outcome.prices}:
        by_column[name] = factors.map(lambda outcome, name=name: outcome.prices.get(name, 1.0))  # type: ignore[misc]
    for name, column in by_column.items():
        multiples = as_numbers(column)
        terms.put(name, terms.given(name) & (multiples != 1), terms.numbers(name) * multiples)
    blotter.warn(
        factors.where(lambda outcome: outcome.assumed),
        "assumed_unit",
        "The prices have no unit, so in {rows} they were taken to be for that of the size. Add a column unit to them.",
    )


def _check_currency(terms: Json, *, market: MarketTables, stated: str | None) -> None:
    """Fail a row whose stated currency is not that of its price.

    An exchange rate's trade may be labelled with either currency of its pair.
    """
    name = terms.get("underlying") or market.only_name
    if "conversion" in terms:
        allowed = {*(currency_pair(terms["conversion"]) or ())}
    else:
        allowed = {*(currency_pair(name) or ())} or market.currencies_of(name)
    for column, currency in (("currency", terms.get("currency")), ("strike", stated)):
        if currency and allowed and currency not in allowed:
            priced_in = f"{printable(name)} is priced in {' or '.join(sorted(allowed))}"
            raise RowError(
                column,
                Message(
                    "missing_column",
                    "this is in {currency}, but {priced_in}; add a column conversion",
                    currency=printable(currency),
                    priced_in=priced_in,
                ),
            )
