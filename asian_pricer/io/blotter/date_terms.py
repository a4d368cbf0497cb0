"""Settles when each row of a blotter fixes: by a period, a contract, or dates that are written out."""

from datetime import date, timedelta
from functools import partial

from asian_pricer.core.columns import Labels
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.io.blotter.instrument_terms import STYLE
from asian_pricer.io.blotter.term_table import TermTable
from asian_pricer.io.market.markets import MarketTables
from asian_pricer.io.tables.cell_reader import BALANCE_OF_MONTH, PeriodCell
from asian_pricer.io.tables.row_error import RowError
from asian_pricer.io.tables.vendor_names import product_of
from asian_pricer.resolve.calendars import WEEKDAYS, Calendar
from asian_pricer.resolve.instruments import listed_expiry, listed_margining
from asian_pricer.schema.periods import MOST_MONTHS, Month, Period, period_of
from asian_pricer.schema.reply import Json

_DATES = ("start", "end", "expiry", "payment", "valuation_date", "fixings")
_CALENDAR = ("underlying", "calendar")


def settle_dates(terms: TermTable, market: MarketTables) -> None:
    dated = [terms[name] for name in _DATES if name in terms]
    if (balances := terms.labels("period").where(lambda period: period == BALANCE_OF_MONTH)).any():
        terms.put("start", balances & ~terms.given("start"), terms["trade_date"])
        terms.apply(partial(_settle_balance, market=market), ("period", "start", "expiry", *_CALENDAR), only=balances)
    if "settlement_frequency" in terms:
        monthly = terms.labels("settlement_frequency").where(lambda frequency: frequency == "monthly")
        del terms.columns["settlement_frequency"]
        terms.apply(partial(_settle_months, market=market), ("period", *_DATES, *_CALENDAR), only=monthly)
    if STYLE in terms:
        shown = (STYLE, "period", "start", "end", "expiry", "fixings", "type", "payoff", "exercise", "margining")
        own_price = terms.given("spot", "forward")
        rule = partial(_settle_contract, market=market)
        terms.apply(rule, (*shown, *_CALENDAR), {"own_price": own_price}, only=terms.given(STYLE))
        del terms.columns[STYLE]
    has_months = any(isinstance(column, Labels) and PeriodCell in map(type, column.values) for column in dated)
    if has_months or "end" in terms or ("period" in terms and dated):
        terms.apply(_settle_written_dates, ("period", *_DATES))


def _calendar_of(terms: Json, market: MarketTables) -> Calendar:
    """Return a row's own calendar, or its underlying's, or else weekdays."""
    try:
        name = terms.get("calendar") or market.calendar_of(terms.get("underlying")) or WEEKDAYS
        return Calendar.from_name(name, (), ())
    except InvalidRequestError as error:
        raise RowError("calendar", error.errors[0].message) from None


def _day_in(terms: Json, name: str) -> date | None:
    """Return a row's date of this name. A month gives its first day as a start, and otherwise its last."""
    if type(given := terms.get(name)) is PeriodCell:
        months = period_of(given).months
        return months[0].day(1) if name == "start" else months[-1].last_day
    return date.fromisoformat(given) if isinstance(given, str) else None


def _settle_balance(terms: Json, *, market: MarketTables) -> None:
    """Turn the period "balance of month" into dates.

    The balance of a month averages from its start to the month's last business day.
    """
    del terms["period"]
    if (start := _day_in(terms, "start")) is None:
        raise RowError(
            "period",
            Message("missing_column", "the balance of a month needs its first day; add a column start or trade_date"),
        )
    days = _calendar_of(terms, market).fixing_days(start, Month(start.year, start.month).last_day, "daily")
    if not days:
        raise RowError(
            "period",
            Message("invalid_date", "no business day of the month is left from {start}; correct the date", start=start),
        )
    terms.setdefault("expiry", str(days[-1]))
    terms["end"] = str(days[-1])


def _whole_months(terms: Json, market: MarketTables) -> Period | None:
    """Return the months that run from the start to the end, unless that would add a business day at either end."""
    start, end = _day_in(terms, "start"), _day_in(terms, "end") or _day_in(terms, "expiry")
    if start is None or end is None:
        return None
    first, last, day = Month(start.year, start.month), Month(end.year, end.month), timedelta(1)
    count, calendar = 12 * (last.year - first.year) + last.number - first.number + 1, _calendar_of(terms, market)
    if not (0 < count <= MOST_MONTHS and 1900 <= first.year <= last.year < 2200):
        return None
    added = calendar.fixing_days(first.day(1), start - day, "daily") + calendar.fixing_days(
        end + day, last.last_day, "daily"
    )
    return None if added else Period(tuple(map(first.plus, range(count))))


def _settle_months(terms: Json, *, market: MarketTables) -> None:
    """Turn the start and the end of a trade that settles monthly into a period.

    A trade that settles each month is a strip.
    """
    if "start" not in terms and ("period" in terms or type(terms.get("expiry")) is PeriodCell):
        return
    start, end = _day_in(terms, "start"), _day_in(terms, "end") or _day_in(terms, "expiry")
    if start and end and (start.year, start.month) == (end.year, end.month):
        return
    if "fixings" in terms or (period := _whole_months(terms, market)) is None:
        message = Message(
            "invalid_period",
            "a trade that settles monthly needs whole months from its start to its end; give each part a row",
        )
        raise RowError("settlement_frequency", message)
    if "period" in terms and period_of(terms["period"]).months != period.months:
        raise RowError(
            "period", Message("conflicting_fields", "the start and the end give other months; correct one of them")
        )
    terms |= dict.fromkeys(("start", "end", "expiry")) | {"period": str(period)}


def _settle_contract(terms: Json, *, market: MarketTables) -> None:
    """Turn the period of a future or a listed option into its contract or its expiry.

    A future, or an option that is no average, is on the contract that its period names, or else on its expiry.
    """
    if "period" not in terms and type(terms.get("expiry")) is PeriodCell:
        terms["period"] = str(terms.pop("expiry"))
    if "period" not in terms and terms.get("type") == "future" and (delivered := _whole_months(terms, market)):
        terms["period"] = str(delivered)
    if "period" not in terms:
        terms.setdefault("payoff", "vanilla")
        return
    name, is_future = terms.get("underlying"), terms.get("type") == "future"
    if is_future and "own_price" not in terms and "swaps" in market.quotes_of(name):  # it settles on the average
        terms |= {"type": "swap", "margining": "futures", "expiry": None}
        return
    if len(months := period_of(terms["period"]).months) > 1:
        raise RowError("period", Message("invalid_period", "this instrument is on one contract; give each month a row"))
    terms |= dict.fromkeys(("period", "start", "end", "calendar", *(["expiry"] if is_future else [])))
    if "own_price" not in terms:
        terms["contract"] = str(months[0])
        return
    if (product := product_of(name)) is None and terms.get("expiry") is None:
        raise RowError(
            "expiry",
            Message(
                "missing_column",
                "the last day of this contract is not known; add a column expiry, or a table of prices",
            ),
        )
    if product and terms.get("expiry") is None:
        terms["expiry"] = str(listed_expiry(terms.get("type"), product, months[0]))
    if margining := listed_margining(terms.get("type"), terms.get("exercise"), [product]):
        terms.setdefault("margining", margining)
    terms |= {"payoff": "vanilla"} | ({"type": "swap"} if is_future else {})


def _settle_written_dates(terms: Json) -> None:
    """Settle a row that has both a period and dates, or a month in place of its expiry.

    Dates that are written out win over a period.
    """
    if type(terms.get("expiry")) is PeriodCell and not terms.keys() & {"period", "start", "fixings"}:
        terms["period"] = str(terms.pop("expiry"))
    for name in ("start", "end", "expiry", "payment", "valuation_date"):
        if type(terms.get(name)) is PeriodCell:
            if name in ("valuation_date", "payment"):
                raise RowError(name, Message("invalid_date", "this shows a month; give the day too"))
            terms[name] = str(_day_in(terms, name))
    _settle_period(terms)


def _settle_period(terms: Json) -> None:
    if "period" in terms:
        months = period_of(terms["period"]).months
        if "start" in terms or "fixings" in terms:
            del terms["period"]
            terms.setdefault("expiry", terms.get("end", str(months[-1].last_day)))
            if len(months) > 1:
                raise RowError(
                    "period",
                    Message(
                        "conflicting_fields",
                        "this is a strip of months, but the row has one average; clear one of the two",
                    ),
                )
        elif "end" in terms or len(months) > 1:
            for name in ("end", "expiry") if len(months) > 1 else ("end",):
                if str(terms.get(name)).startswith(str(months[-1])):
                    del terms[name]
    elif "end" in terms:
        terms.setdefault("expiry", terms["end"])
