"""A blotter's terms as templates of requests. Rows that differ only in their numbers and dates share one."""

from difflib import get_close_matches
from typing import Any, NoReturn

import numpy as np

from asian_pricer.core.arrays import Flags
from asian_pricer.core.columns import Column, Labels, as_labels, as_numbers, blank_unless, choose
from asian_pricer.core.messages import Message
from asian_pricer.io.blotter.term_table import TermTable
from asian_pricer.io.market.markets import MarketTables, contracts_key
from asian_pricer.io.tables.column_names import COLUMNS, STRIKES
from asian_pricer.io.tables.row_error import RowError
from asian_pricer.model.dynamics import MODELS
from asian_pricer.portfolio.trades.structures import STRUCTURES
from asian_pricer.portfolio.trades.templates import Slot, Template
from asian_pricer.resolve.products import product_named
from asian_pricer.resolve.sizes import size_in_units
from asian_pricer.schema.periods import period_of
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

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
_NUMBER_SLOTS = (*STRIKES, "quantity", "lots", "premium", "spot", "forward", "volatility")
_SLOTS_BESIDE_A_PRICE = ("rate", "dividend_yield", "past_average")
_DATE_SLOTS = ("period", "contract", "start", "end", "expiry", "payment", "trade_date")
_MODELS_WITH_NO_PARAMETERS = [
    name
    for name, model in MODELS.items()
    if not any(field.is_required() for key, field in model.model_fields.items() if key != "name")
]
_LOTS_IN_UNITS = "lots in units"


def build_templates(
    terms: TermTable, market: MarketTables, quotes: MarketTables | None = None
) -> tuple[Labels, dict[str, Column]]:
    """Return each row's template, and the columns that fill them. `quotes` is an earlier market, if that is wanted."""
    quotes, has_market = quotes or market, bool(terms.columns.keys() & OF_THE_MARKET)
    own_price = terms.given("spot", "forward") | (not market.has_prices)
    slots, stand_ins = _lift_slots(terms, own_price)
    if has_market and quotes.histories:
        stand_ins["history_start"] = terms.apply(
            lambda row: _history_start(row, quotes), ("period", "start", "valuation_date")
        )

    def build(row: Json) -> Template:
        option = _build_option(row, market, own_price="spot" in row or "forward" in row or not market.has_prices)
        request: Json = {"option": option | _barrier_and_conversion(row, market)}
        if has_market:
            request["market"] = _row_market(row, quotes)
        if "method" in row:
            request["method"] = {"name": row["method"]}
        return Template(request)

    templates, empty = terms.apply(build, [*terms.columns], stand_ins), Template({})
    return templates.map(lambda template: template or empty), slots


def _lift_slots(terms: TermTable, own_price: Flags) -> tuple[dict[str, Column], dict[str, Labels]]:
    """Return the columns of values that templates leave open, and the terms with a Slot for each such value."""
    slots: dict[str, Column] = {}
    stand_ins: dict[str, Labels] = {}

    def lift(name: str, slot: str, rows: Flags, values: Column) -> None:
        if rows.any():
            slots[slot] = blank_unless(values, rows)
            rest = stand_ins[name] if name in stand_ins else terms[name]
            stand_ins[name] = as_labels(
                choose(rows, Labels.constant(Slot(slot), len(terms)), blank_unless(rest, ~rows))
            )

    for name in filter(terms.__contains__, (*_NUMBER_SLOTS, *_SLOTS_BESIDE_A_PRICE)):
        lift(name, name, terms.given(name) & (own_price | (name in _NUMBER_SLOTS)), terms.numbers(name))
    for name in _DATE_SLOTS:
        if isinstance(column := terms[name], Labels):
            lift(name, name, column.where(lambda cell: isinstance(cell, str)), column)
    lift("expiry", "years", ~np.isnan(terms.numbers("expiry")), terms.numbers("expiry"))
    lift(
        "type",
        "type",
        terms.labels("type").where(lambda kind: kind in ("call", "put")) & ~terms.given("instrument"),
        terms["type"],
    )
    if "lots" in slots and own_price.any():
        lot_sizes = terms.labels("underlying").map(lambda name: (product := product_named(name or "")) and product.lot)
        slots[_LOTS_IN_UNITS] = size_in_units(np.ones(len(terms)), terms.numbers("lots"), as_numbers(lot_sizes))
    return slots, stand_ins


def _history_start(terms: Json, market: MarketTables) -> str | None:
    """Return the first day of an average that has begun."""
    today = terms.get("valuation_date", market.valuation_date)
    start = str(period_of(terms["period"]).months[0].day(1)) if "period" in terms else terms.get("start")
    return start if isinstance(start, str) and isinstance(today, str) and start <= today else None


def _build_option(terms: Json, market: MarketTables, *, own_price: bool) -> Json:
    option = {_OF_THE_OPTION[name]: value for name, value in terms.items() if name in _OF_THE_OPTION}
    fixings = {last: terms[name] for name, last in _OF_THE_FIXINGS.items() if name in terms}
    if fixings.get("count") == "continuous":
        fixings["continuous"] = bool(fixings.pop("count"))
    if "contract" in terms:
        option["contract"] = terms["contract"]
    if "structure" in option:
        legs = STRUCTURES[option["structure"], option.pop("type", None)]
        option["structure"] = [
            {"type": leg.type, "strike": terms[STRIKES[leg.strike]], "ratio": leg.ratio} for leg in legs
        ]
        del option["strike"]
    if not own_price:
        if (name := option.get("underlying")) is not None:
            option["underlying"] = market.find_name(name) or market.weights_of(name) or _raise_unknown(name, market)
    elif "underlying" in option or "lots" in option or "period" in option:
        # With a price of its own the row's Greeks are plain numbers, so its market has no names.
        product = product_named(option.pop("underlying", ""))
        if "lots" in option:
            if product is None:
                raise RowError(
                    "lots",
                    Message(
                        "missing_column",
                        "the size of a lot is not known; add a column lot_size, or give quantity in units",
                    ),
                )
            del option["lots"]
            option["quantity"] = Slot(_LOTS_IN_UNITS)
        if not terms.keys() & {"calendar", "fixings"} and ("period" in terms or "start" in terms):
            if product is None:
                raise RowError(
                    "calendar",
                    Message(
                        "missing_column", "the days that fix are not known; add a calendar, such as NYMEX or weekdays"
                    ),
                )
            fixings["calendar"] = terms["calendar"] = product.calendar.name
    if fixings:
        option["fixings"] = fixings
    return option


def _barrier_and_conversion(terms: Json, market: MarketTables) -> Json:
    """Return the fields of a row's option for its barrier and its conversion."""
    barrier, conversion = (
        {last: terms[name] for name, last in fields.items() if terms.get(name) not in (None, *_NOTHING)}
        for fields in (_OF_THE_BARRIER, _OF_THE_CONVERSION)
    )
    more: Json = {}
    if barrier.keys() - {"on"}:
        if "kind" not in barrier:
            raise RowError(
                "barrier",
                Message(
                    "missing_column",
                    "a barrier needs its kind, such as up_and_out; add a column barrier_kind, or ignore this one",
                ),
            )
        more["barrier"] = barrier | {"level": terms["barrier"]} if "barrier" in terms else barrier
    if conversion:
        if "underlying" not in conversion:
            raise RowError(
                "fixed_rate",
                Message(
                    "missing_column",
                    "a quanto needs its exchange rate's name; add a column conversion, or ignore this one",
                ),
            )
        more["conversion"] = conversion | {
            "underlying": market.find_name(conversion["underlying"]) or conversion["underlying"]
        }
    return more


def _raise_unknown(name: str, market: MarketTables) -> NoReturn:
    known = [*market.underlyings, *market.unused]
    hint = "".join(f"did you mean {printable(close)}? " for close in get_close_matches(name[:80], known[:2000], 1, 0.8))
    listed = ", ".join(map(printable, known[:20]))
    raise RowError(
        "underlying",
        Message(
            "unknown_underlying",
            "the market has no {name}; {hint}Use one of {known}, or add it",
            name=printable(name),
            hint=hint,
            known=listed,
        ),
    )


def _row_market(terms: Json, tables: MarketTables) -> Json:
    """Return what the row says of its market, over what the tables say."""
    market = {last: terms[name] for name, last in _OF_ANY_MARKET.items() if name in terms}
    if "model" in terms:
        if terms["model"] not in _MODELS_WITH_NO_PARAMETERS:
            template = '"{name}" is not a model that a row can name; give one of {known}'
            known = ", ".join(_MODELS_WITH_NO_PARAMETERS)
            raise RowError("model", Message("invalid_value", template, name=printable(terms["model"]), known=known))
        market["model"] = {"name": terms["model"]}
    past = {"average": terms["past_average"]} if "past_average" in terms else None
    if market.keys() & {"spot", "forward"} or not tables.has_prices:
        history = tables.histories and tables.history_for(terms, terms.get("underlying"))
        if past := _with_barrier_hit(terms, past or history):
            market["past_fixings"] = past
        return market
    row_quotes = {name: market.pop(name) for name in _OF_THE_UNDERLYING if name in market}
    if row_quotes or past or (_says_if_hit(terms) and (terms["barrier_hit"] or terms.get("payoff") == "vanilla")):
        market["underlyings"] = _with_row_quotes(terms, tables, row_quotes, past)
        if rate := tables.find_name(terms.get("conversion", "")):
            market["underlyings"].setdefault(rate, tables.underlyings[rate])
    return market


def _with_row_quotes(terms: Json, tables: MarketTables, row_quotes: Json, past: Any) -> Json:
    if (name := tables.find_name(terms.get("underlying", tables.only_name or ""))) is None:
        raise RowError(
            "underlying",
            Message(
                "not_supported", "a row with its own volatility, yield or average needs one underlying of the prices"
            ),
        )
    underlying = {key: value for key, value in tables.underlyings[name].items() if key != "past_fixings"}
    if key := contracts_key(underlying):
        if "dividends" in row_quotes:
            raise RowError("dividends", Message("unused_field", "futures have none; clear this cell"))
        quoted = {"volatility": row_quotes["volatility"]} if "volatility" in row_quotes else {}
        underlying[key] = [future | quoted for future in underlying[key]]
    else:
        underlying |= row_quotes
    past = past or tables.history_for(terms, name) or tables.underlyings[name].get("past_fixings")
    if past := _with_barrier_hit(terms, past):
        underlying["past_fixings"] = past
    return {name: underlying}


def _says_if_hit(terms: Json) -> bool:
    return "barrier_hit" in terms and terms.get("barrier_kind") not in (None, *_NOTHING)


def _with_barrier_hit(terms: Json, past: Any) -> Any:
    """Return a row's past fixings with its word on whether the barrier was hit.

    A vanilla whose barrier is on the price needs no more than that.
    """
    if not _says_if_hit(terms):
        return past
    alone = not past or (terms.get("payoff") == "vanilla" and terms.get("barrier_on") != "average")
    return ({} if alone else past) | {"barrier_hit": terms["barrier_hit"]}
