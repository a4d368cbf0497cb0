"""The earlier market of a P&L explain, from files."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from itertools import count
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Flags
from asian_pricer.core.columns import Column, Labels, Records, as_labels, choose, join_labels, merge_equal
from asian_pricer.core.messages import Message
from asian_pricer.io.blotter.blotter import Blotter
from asian_pricer.io.blotter.market_needs import add_blotters, has_own_prices_by_file
from asian_pricer.io.blotter.row_requests import OF_THE_MARKET, build_templates
from asian_pricer.io.blotter.settled_terms import settle_terms
from asian_pricer.io.blotter.term_table import TermTable
from asian_pricer.io.book_reader import limit_warnings
from asian_pricer.io.market.market_files import read_market
from asian_pricer.io.market.market_warnings import market_warnings
from asian_pricer.io.market.markets import MarketTables, contracts_key, quotes_in
from asian_pricer.io.market.requirements import Demand
from asian_pricer.io.tables.file_tables import FileTables
from asian_pricer.portfolio.book import Book
from asian_pricer.portfolio.risk.explain import STATUS
from asian_pricer.portfolio.trades.storage import NO_EARLIER_PRICE
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.resolve.calendars import WEEKDAYS, Calendar
from asian_pricer.schema.book_request import FileOptions
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable

# Columns that say one thing between them. An earlier blotter that has none of a family takes today's.
_FAMILIES = (
    {"quantity", "lots", "unit", "per"},
    {"type", "instrument", "strike", "strike_2", "strike_3"},
    {"period", "contract", "start", "end", "expiry", "fixings"},
    OF_THE_MARKET,
)
_CONVENTIONS = (
    "mean_reversion",
    "calendar",
    "spot_lag",
    "lot_size",
    "unit",
    "currency",
    "current_month",
    "volatility_of",
)


def add_previous(
    book: Book, today: MarketTables, folder: FileTables, blotters: list[Blotter], given: Json, options: FileOptions
) -> None:
    """Give a book its earlier market, and each row its earlier terms.

    What the earlier files leave out is as today. An earlier blotter gives each row, by its id, its earlier terms.
    """
    settings = book.settings
    then = options.model_copy(update={"valuation_date": options.previous_date, "rate": options.previous_rate})
    demand = add_blotters(_demand_of(today), blotters, given)
    market, warnings = read_market(folder, given, then, has_own_prices_by_file(blotters), demand)
    if market.valuation_date is None and "valuation_date" not in given and isinstance(today.valuation_date, str):
        market.valuation_date = str(Calendar(WEEKDAYS).after(date.fromisoformat(today.valuation_date), -1))
        if not any("valuation_date" in blotter.column_indices for blotter in blotters):
            warnings.append(
                Message(
                    "assumed_value",
                    "The earlier market was taken as of {valuation_date}. To say so, set previous_date.",
                    valuation_date=market.valuation_date,
                )
            )
    if lacking := [name for name in today.underlyings if market.underlyings and not market.find_name(name)]:
        warnings.append(
            Message(
                "incomplete_explain",
                "The earlier market has no prices for {names}.",
                names=", ".join(map(printable, lacking[:8])),
            )
        )
    _fill_from_today(market, today)
    shared = {name: value for name, value in settings.market.items() if name != "underlyings"}
    settings.previous_market = shared | given | market.fields()
    if book.trades.file_rows.any() and (blotters or book.trades.terms.columns.keys() & OF_THE_MARKET):
        warnings += _add_earlier_trades(
            book, blotters, today, replace(market, rate=settings.previous_market.get("rate")), options.hedger
        )
    elif blotters:
        warnings.append(
            Message(
                "unread_table",
                "The earlier blotter was not used, since today's trades are JSON. Give new trades a trade_date.",
            )
        )
    settings.warnings += limit_warnings([*warnings, *market_warnings(market)])
    if settings.reading:
        settings.reading.tables += [table.reading(previous=True) for table in folder.tables]


def _demand_of(today: MarketTables) -> Demand:
    """Ask the earlier market for every underlying that today's has."""
    demand = Demand()
    for name in {*today.underlyings, *today.histories} - {""}:
        demand.add(name, "bachelier" if name in today.normal else None)
    return demand


def _fill_from_today(market: MarketTables, today: MarketTables) -> None:
    for name, history in today.histories.items():
        # Its own day has fixed only if today has.
        last, closed = market.valuation_date or "", today.valuation_date in history
        market.histories.setdefault(
            name, {day: price for day, price in history.items() if day < last or (closed and day == last)}
        )
    market.underlyings = {today.find_name(name) or name: underlying for name, underlying in market.underlyings.items()}
    for name, underlying in market.underlyings.items():
        now = today.underlyings.get(name, {})
        quotes = {_contract_of(quote): quote for quote in quotes_in(now)}
        for quote in quotes_in(underlying):
            same = quotes.get(_contract_of(quote), {})
            quote |= {key: same[key] for key in ("volatility", "option_expiry") if key in same and key not in quote}
        if contracts_key(underlying) == contracts_key(now):
            underlying |= {key: now[key] for key in _CONVENTIONS if key in now and key not in underlying}
        if "spot" in now and "spot" in underlying and not underlying.keys() & {"dividend_yield", "forwards"}:
            underlying |= {key: now[key] for key in now.keys() & {"dividend_yield"}}
        if "forwards" not in underlying:
            underlying.pop("spot_lag", None)


def _contract_of(quote: Json) -> str:
    """Return what tells a contract from the others: its month, or else its expiry."""
    return str(quote.get("month", quote.get("expiry")))


def _add_earlier_trades(
    book: Book, blotters: list[Blotter], today: MarketTables, market: MarketTables, hedger: str | None
) -> list[Message]:
    """Give each trade its earlier terms and market, and note which are new, amended or closed. Return any warning."""
    trades, before = book.trades, _table_of(blotters, today, market, hedger) if blotters else None
    ids: list[Any] = before.ids.tolist() if before else []
    row_of = {trade_id: row for row, trade_id in enumerate(ids)}
    todays_ids, warnings = trades.ids.tolist(), []
    by_id = bool(before) and all(isinstance(trade_id, str) for trade_id in (*ids, *todays_ids))
    if by_id and (len(row_of) < len(ids) or len({*todays_ids}) < len(todays_ids)):  # the legs of one deal, in order
        ids, todays_ids = _number_repeats(ids), _number_repeats(todays_ids)
        row_of = {trade_id: row for row, trade_id in enumerate(ids)}
    if before and not by_id:
        warnings.append(
            Message(
                "incomplete_explain",
                "Without an id in every row of both blotters, new, amended and closed trades cannot be told.",
            )
        )
    rows = np.array([row_of.get(trade_id, -1) for trade_id in todays_ids])
    terms, matched = TermTable(dict(trades.terms.columns), trades.errors), rows >= 0
    terms.fail(~matched & terms.given("spot", "forward", "past_average"), "", NO_EARLIER_PRICE)
    terms.clear("valuation_date", ~matched)
    status = Labels.constant(None, len(rows))
    if before:
        amended = _take_earlier_terms(terms, before[rows], matched, whole=by_id)
        if by_id:
            status = Labels(2 * ~matched + amended, [None, "amended", "new"])
            closed = np.setdiff1d(np.arange(len(before)), rows)
            book.settings.closed = before[closed] if len(closed) else None
    templates, slots = build_templates(terms, today, market)
    earlier = replace(
        trades, templates=templates, slots=slots, errors=terms.errors, terms=Records({STATUS: status}), tags=Records()
    )
    book.trades = replace(trades, earlier=earlier)
    return warnings


def _table_of(blotters: list[Blotter], today: MarketTables, market: MarketTables, hedger: str | None) -> TradeTable:
    """Return the trades of the earlier blotters, in the earlier market."""
    parts, known = list[TradeTable](), replace(today, underlyings=market.underlyings | today.underlyings)
    for blotter in blotters:
        terms, ids = settle_terms(blotter, known, hedger), blotter.ids(sum(map(len, parts)) + 1)
        templates, slots = build_templates(terms, market if market.underlyings else today, market)
        records = Records(terms.columns), Records(blotter.tags())
        parts.append(TradeTable(templates, slots, ids, terms.errors, blotter.table.row_numbers, *records))
    return TradeTable.join(parts)


def _number_repeats(ids: list[str]) -> list[tuple[str, int]]:
    """Pair each id with how many times it has come so far."""
    counters: defaultdict[str, Iterator[int]] = defaultdict(lambda: count(1))
    return [(trade_id, next(counters[trade_id])) for trade_id in ids]


def _take_earlier_terms(terms: TermTable, before: TradeTable, matched: Flags, *, whole: bool) -> Flags:
    """Put the earlier market into the matched rows, and if `whole` their earlier terms.

    Return the rows that changed.
    """
    given, amended = before.terms.columns, np.zeros(len(terms), bool)
    names = {*given}.union(*(family for family in _FAMILIES if family & given.keys())) if whole else set()
    for name in names | OF_THE_MARKET:
        column = given[name] if name in given else Labels.constant(None, len(terms))
        if name not in (*OF_THE_MARKET, "unit", "currency", "trade_date"):
            amended |= matched & _differs(terms[name], column)
        terms.put(name, matched, column)
    terms.errors = as_labels(choose(matched & terms.sound, before.errors, terms.errors))
    return amended


def _differs(first: Column, second: Column) -> Flags:
    codes = merge_equal(join_labels([as_labels(first), as_labels(second)]).map(str)).codes
    differs: Flags = codes[: len(first)] != codes[len(first) :]
    return differs
