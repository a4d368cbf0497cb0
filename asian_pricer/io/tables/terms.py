"""A row's terms as a request."""

import re
from collections.abc import Iterable
from typing import Any

from asian_pricer.io.tables.blotter import Blotter
from asian_pricer.io.tables.columns import COLUMNS
from asian_pricer.io.tables.markets import TabledMarket
from asian_pricer.io.tables.readers import Period
from asian_pricer.portfolio.book import Line
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.periods import period_of
from asian_pricer.schema.reply import Json

OF_THE_MARKET = {name for name, column in COLUMNS.items() if column.path.startswith("market.")}
_OF_THE_OPTION, _OF_THE_FIXINGS, _OF_THE_BARRIER, _OF_THE_CONVERSION, _OF_ANY_MARKET = (
    {
        name: last
        for name, column in COLUMNS.items()
        for parent, _, last in [column.path.rpartition(".")]
        if parent == of
    }
    for of in ("option", "option.fixings", "option.barrier", "option.conversion", "market")
)
_OF_THE_UNDERLYING = ("spot", "forward", "volatility", "dividend_yield", "dividends")
_NOTHING = (0, "_", "-", "none", "n/a", "no")
_LEG = re.compile(r"\s*([+-]?)\s*(?:([0-9.]+)\s*[*x]\s*)?([^\s*+-]+(?: [^\s*+-]+)*)")


class RowError(Exception):
    """A column's name, and what to mend."""


def understand_rows(lines: Iterable[Line], blotter: Blotter, market: TabledMarket) -> None:
    """Settles each line's terms, and gives it its request."""
    columns = blotter.places.keys()
    dated = columns & {"start", "end", "expiry", "payment", "valuation_date", "fixings"}
    has_months = any(Period in map(type, blotter.values[name]) for name in dated)
    dates_may_clash = has_months or "end" in columns or ("period" in columns and dated)
    has_sizes, has_market = columns & {"side", "lots", "lot_size"}, columns & OF_THE_MARKET
    has_more = columns & {*_OF_THE_BARRIER, *_OF_THE_CONVERSION}
    in_units = "quantity" in columns and blotter.headings["quantity"].in_units
    for line in lines:
        terms = line["terms"]
        try:
            if "errors" not in line:
                if dates_may_clash:
                    _settle_dates(terms)
                if has_sizes:
                    _settle_size(terms, in_units)
                if "forward" in terms:
                    _settle_price(terms)
                own_price = "spot" in terms or "forward" in terms or not market.underlyings
                line["request"] = {"option": _option(terms, market, own_price=own_price)}
                if has_more:
                    line["request"]["option"] |= _more_terms(terms, market)
                if has_market:
                    line["request"]["market"] = row_market(terms, market)
                if "method" in terms:
                    line["request"]["method"] = {"name": terms["method"]}
        except RowError as error:
            name, message = error.args
            line["errors"] = [(blotter.header(name) if name in columns else name, message)]


def _settle_price(terms: Json) -> None:
    """A forward wins over a spot, unless the spot has its yield."""
    for name in ("forward",) if "spot" in terms and "dividend_yield" in terms else ("spot", "dividend_yield"):
        terms.pop(name, None)


def _settle_dates(terms: Json) -> None:
    """Dates that are written out win over a period."""
    if type(terms.get("expiry")) is Period and not terms.keys() & {"period", "start", "fixings"}:
        terms["period"] = str(terms.pop("expiry"))
    for name in ("start", "end", "expiry", "payment", "valuation_date"):
        if type(given := terms.get(name)) is Period:
            months = period_of(given).months
            if name in ("valuation_date", "payment"):
                raise RowError(name, "this shows a month; give the day too")
            terms[name] = str(months[0].day(1) if name == "start" else months[-1].last_day)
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


def _settle_size(terms: Json, in_units: bool) -> None:
    side, lot = terms.pop("side", None), terms.pop("lot_size", None)
    if lot is not None and lot <= 0:
        raise RowError("lot_size", "give the units in one lot, above zero")
    if "lots" in terms:
        if "quantity" in terms:
            lots = terms.pop("lots")
            if lots < 0 < terms["quantity"]:
                terms["quantity"] *= -1
        elif lot is not None:
            terms["quantity"] = terms.pop("lots") * lot
    elif lot is not None and not in_units:
        terms["quantity"] = terms.get("quantity", 1.0) * lot
    if side is not None:
        name = "lots" if "lots" in terms else "quantity"
        if (size := terms.get(name, 1.0)) < 0 < side:
            raise RowError("side", f"this is a purchase, but its {name} is below zero; correct one of them")
        terms[name] = side * abs(size)


def _option(terms: Json, market: TabledMarket, *, own_price: bool) -> Json:
    option = {_OF_THE_OPTION[name]: value for name, value in terms.items() if name in _OF_THE_OPTION}
    fixings = {last: terms[name] for name, last in _OF_THE_FIXINGS.items() if name in terms}
    if fixings.get("count") == "continuous":
        fixings["continuous"] = bool(fixings.pop("count"))
    if not own_price:
        if (name := option.get("underlying")) is not None and name not in market.underlyings:
            option["underlying"] = market.spelling(name) or _spread(name, market) or name
    elif "underlying" in option or "lots" in option or "period" in option:
        # With a price of its own the row's Greeks are plain numbers, so its market has no names.
        product = product_named(option.pop("underlying", ""))
        if "lots" in option:
            if product is None:
                raise RowError(
                    "lots", "the size of a lot is not known; add a column lot_size, or give quantity in units"
                )
            option["quantity"] = option.pop("lots") * product.lot
        if not terms.keys() & {"calendar", "fixings"} and ("period" in terms or "start" in terms):
            if product is None:
                raise RowError("calendar", "the days that fix are not known; add a calendar, such as NYMEX or weekdays")
            fixings["calendar"] = terms["calendar"] = product.calendar.name
    if fixings:
        option["fixings"] = fixings
    return option


def _more_terms(terms: Json, market: TabledMarket) -> Json:
    barrier, conversion = (
        {last: terms[name] for name, last in own.items() if terms.get(name) not in (None, *_NOTHING)}
        for own in (_OF_THE_BARRIER, _OF_THE_CONVERSION)
    )
    more: Json = {}
    if barrier.keys() - {"on"}:
        if "kind" not in barrier:
            raise RowError(
                "barrier", "a barrier needs its kind, such as up_and_out; add a column barrier_kind, or ignore this one"
            )
        more["barrier"] = barrier | {"level": terms["barrier"]} if "barrier" in terms else barrier
    if conversion:
        if "underlying" not in conversion:
            raise RowError(
                "fixed_rate", "a quanto needs its exchange rate's name; add a column conversion, or ignore this one"
            )
        more["conversion"] = conversion | {
            "underlying": market.spelling(conversion["underlying"]) or conversion["underlying"]
        }
    return more


def _spread(text: str, market: TabledMarket) -> dict[str, float] | None:
    """Such as WTI-BRENT, or 42*ULSD - WTI."""
    legs = _LEG.findall(text[:200])
    try:
        weights = {market.spelling(name) or "": float(f"{sign}{size or 1}") for sign, size, name in legs}
    except ValueError:
        return None
    return weights if len(weights) == len(legs) > 1 and "" not in weights and not _LEG.sub("", text).strip() else None


def row_market(terms: Json, tables: TabledMarket) -> Json:
    """What the row says of its market, over what the tables say."""
    market = {last: terms[name] for name, last in _OF_ANY_MARKET.items() if name in terms}
    if "model" in terms:
        market["model"] = {"name": terms["model"]}
    past = {"average": terms["past_average"]} if "past_average" in terms else None
    if "spot" in market or not tables.underlyings:
        if "forward" in terms and (rate := market.get("rate", tables.rate)) is not None:
            market["dividend_yield"] = rate
        history = tables.histories and tables.history_for(terms, terms.get("underlying"))
        if past := _with_barrier_hit(terms, past or history):
            market["past_fixings"] = past
        return market
    own = {name: market.pop(name) for name in _OF_THE_UNDERLYING if name in market}
    if own or past or (_says_if_hit(terms) and (terms["barrier_hit"] or terms.get("payoff") == "vanilla")):
        market["underlyings"] = _requoted(terms, tables, own, past)
        if rate := tables.spelling(terms.get("conversion", "")):
            market["underlyings"].setdefault(rate, tables.underlyings[rate])
    return market


def _requoted(terms: Json, tables: TabledMarket, own: Json, past: Any) -> Json:
    only = next(iter(tables.underlyings)) if len(tables.underlyings) == 1 else ""
    if (name := tables.spelling(terms.get("underlying", only))) is None:
        raise RowError(
            "underlying", "a row with its own volatility, yield or average needs one underlying of the prices"
        )
    underlying = {key: value for key, value in tables.underlyings[name].items() if key != "past_fixings"}
    if "futures" in underlying:
        if "dividends" in own:
            raise RowError("dividends", "futures have none; clear this cell")
        quoted = {"volatility": own["volatility"]} if "volatility" in own else {}
        underlying["futures"] = [future | quoted for future in underlying["futures"]]
    else:
        underlying |= own
    past = past or tables.history_for(terms, name) or tables.underlyings[name].get("past_fixings")
    if past := _with_barrier_hit(terms, past):
        underlying["past_fixings"] = past
    return {name: underlying}


def _says_if_hit(terms: Json) -> bool:
    return "barrier_hit" in terms and terms.get("barrier_kind") not in (None, *_NOTHING)


def _with_barrier_hit(terms: Json, past: Any) -> Any:
    """A vanilla whose barrier is on the price needs no more than that."""
    if not _says_if_hit(terms):
        return past
    alone = not past or (terms.get("payoff") == "vanilla" and terms.get("barrier_on") != "average")
    return ({} if alone else past) | {"barrier_hit": terms["barrier_hit"]}
