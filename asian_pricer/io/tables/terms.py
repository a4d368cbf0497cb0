"""Settles what a blotter's rows say in more than one way: their dates, their sizes and their prices."""

from dataclasses import replace

import numpy as np

from asian_pricer.core.columns import Labels
from asian_pricer.io.tables.blotter import Blotter
from asian_pricer.io.tables.cell_reader import PeriodCell
from asian_pricer.io.tables.term_table import RowError, TermTable
from asian_pricer.schema.periods import period_of
from asian_pricer.schema.reply import Json

_DATES = ("start", "end", "expiry", "payment", "valuation_date", "fixings")


def settle_terms(blotter: Blotter) -> TermTable:
    written = blotter.written
    terms = replace(written, columns={name: column for name, column in written.columns.items() if name != "id"})
    dated = [terms[name] for name in _DATES if name in terms]
    has_months = any(isinstance(column, Labels) and PeriodCell in map(type, column.values) for column in dated)
    if has_months or "end" in terms or ("period" in terms and dated):
        terms.apply(_settle_dates, ("period", *_DATES))
    if terms.columns.keys() & {"side", "lots", "lot_size"}:
        _settle_sizes(terms, in_units="quantity" in terms and blotter.headings["quantity"].in_units)
    settle_prices(terms)
    return terms


def settle_prices(terms: TermTable) -> None:
    """A forward wins over a spot, unless the spot has its yield."""
    if "forward" in terms:
        terms.clear("forward", terms.given("spot") & terms.given("dividend_yield"))
        for name in ("spot", "dividend_yield"):
            terms.clear(name, terms.given("forward"))


def _settle_dates(terms: Json) -> None:
    """Dates that are written out win over a period."""
    if type(terms.get("expiry")) is PeriodCell and not terms.keys() & {"period", "start", "fixings"}:
        terms["period"] = str(terms.pop("expiry"))
    for name in ("start", "end", "expiry", "payment", "valuation_date"):
        if type(given := terms.get(name)) is PeriodCell:
            months = period_of(given).months
            if name in ("valuation_date", "payment"):
                raise RowError(name, "this shows a month; give the day too")
            terms[name] = str(months[0].day(1) if name == "start" else months[-1].last_day)
    _settle_period(terms)


def _settle_period(terms: Json) -> None:
    if "period" in terms:
        months = period_of(terms["period"]).months
        if "start" in terms or "fixings" in terms:
            del terms["period"]
            terms.setdefault("expiry", terms.get("end", str(months[-1].last_day)))
            if len(months) > 1:
                raise RowError("period", "this is a strip of months, but the row has one average; clear one of the two")
        elif "end" in terms or len(months) > 1:
            for name in ("end", "expiry") if len(months) > 1 else ("end",):
                if str(terms.get(name)).startswith(str(months[-1])):
                    del terms[name]
    elif "end" in terms:
        terms.setdefault("expiry", terms["end"])


def _settle_sizes(terms: TermTable, *, in_units: bool) -> None:
    """Leave each row a signed quantity or signed lots. A comparison with a blank, which is NaN, is false."""
    side, lot, lots, quantity = map(terms.numbers, ("side", "lot_size", "lots", "quantity"))
    has_side, has_lot, has_lots, has_quantity = map(terms.given, ("side", "lot_size", "lots", "quantity"))
    terms.fail(lot <= 0, "lot_size", "give the units in one lot, above zero")
    quantity = np.where((lots < 0) & (quantity > 0), -quantity, quantity)
    quantity = np.where(has_lots & has_lot & ~has_quantity, lots * lot, quantity)
    if not in_units:
        quantity = np.where(has_lot & ~has_lots, np.nan_to_num(quantity, nan=1.0) * lot, quantity)
    in_lots = has_lots & ~has_quantity & ~has_lot
    size = np.where(in_lots, lots, quantity)
    for name, rows in (("lots", in_lots), ("quantity", ~in_lots)):
        message = f"this is a purchase, but its {name} is below zero; correct one of them"
        terms.fail(rows & (size < 0) & (side > 0), "side", message)
    size, sound = np.where(has_side, side * np.abs(np.nan_to_num(size, nan=1.0)), size), terms.sound
    terms.put("lots", sound & has_lots, np.where(in_lots, size, np.nan))
    terms.put("quantity", sound & ~in_lots, size)
    terms.clear("side", sound)
    terms.clear("lot_size", sound)
