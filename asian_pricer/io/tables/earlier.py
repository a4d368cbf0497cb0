"""The earlier market of a P&L explain, from files."""

from dataclasses import replace
from datetime import date

import numpy as np

from asian_pricer.core.columns import Labels, Records, join_tables
from asian_pricer.io.tables.blotter import Blotter
from asian_pricer.io.tables.book_reader import limit_warnings, read_blotters, read_market
from asian_pricer.io.tables.file_tables import FileTables
from asian_pricer.io.tables.markets import MarketTables
from asian_pricer.io.tables.row_requests import OF_THE_MARKET, build_templates
from asian_pricer.io.tables.term_table import TermTable
from asian_pricer.portfolio.book import Book
from asian_pricer.resolve.calendars import WEEKDAYS, Calendar
from asian_pricer.schema.book import FileOptions
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import printable
from asian_pricer.trades.storage import NO_EARLIER_PRICE
from asian_pricer.trades.table import TradeTable


def add_previous(book: Book, today: MarketTables, folder: FileTables, given: Json, options: FileOptions) -> None:
    """What the earlier files leave out is as today. An earlier blotter gives each row, by its id, its own market."""
    blotters, settings = read_blotters(folder, options), book.settings
    then = options.model_copy(update={"valuation_date": options.previous_date, "rate": options.previous_rate})
    market, warnings = read_market(folder, given, then, blotters, {*today.underlyings, *today.histories} - {""})
    if market.valuation_date is None and "valuation_date" not in given and isinstance(today.valuation_date, str):
        market.valuation_date = str(Calendar(WEEKDAYS).after(date.fromisoformat(today.valuation_date), -1))
        if not any("valuation_date" in blotter.column_indices for blotter in blotters):
            warnings.append(
                f"The earlier market was taken as of {market.valuation_date}. To say so, set previous_date."
            )
    if lacking := [name for name in today.underlyings if market.underlyings and not market.find_name(name)]:
        warnings.append(f"The earlier market has no prices for {', '.join(map(printable, lacking[:8]))}.")
    _fill_from_today(market, today)
    shared = {name: value for name, value in settings.defaults.get("market", {}).items() if name != "underlyings"}
    settings.previous_market = shared | given | market.fields()
    if book.trades.terms.columns.keys() & OF_THE_MARKET:
        market = replace(market, rate=settings.previous_market.get("rate"))
        book.trades = replace(book.trades, earlier=_earlier_trades(book.trades, blotters, today, market))
    settings.warnings += limit_warnings(warnings)
    if settings.reading:
        settings.reading["tables"] += [
            table.reading() | {"previous": True} for table in (*folder.trades, *folder.market)
        ]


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
        quotes = {_contract_of(quote): quote for quote in now.get("futures", [now])}
        for quote in underlying.get("futures", [underlying]):
            same = quotes.get(_contract_of(quote), {})
            quote |= {key: same[key] for key in ("volatility", "option_expiry") if key in same and key not in quote}
        if "mean_reversion" in now and "futures" in underlying:
            underlying.setdefault("mean_reversion", now["mean_reversion"])


def _contract_of(quote: Json) -> str:
    return str(quote.get("month", quote.get("expiry")))


def _earlier_trades(
    trades: TradeTable, blotters: list[Blotter], today: MarketTables, market: MarketTables
) -> TradeTable:
    """Return today's terms, each with the market of the earlier row that has its id."""
    lengths = [len(blotter.written) for blotter in blotters]
    before = join_tables([blotter.written.columns for blotter in blotters], lengths)
    ids = [trade_id for blotter in blotters for trade_id in blotter.ids(1).tolist()]
    sound = [flag for blotter in blotters for flag in blotter.written.sound.tolist()]
    row_of = {trade_id: row for row, trade_id in enumerate(ids) if sound[row]}
    rows = np.array([row_of.get(trade_id, -1) for trade_id in trades.ids.tolist()])
    terms, matched = TermTable(dict(trades.terms.columns), trades.errors), rows >= 0
    terms.fail(~matched & terms.given("spot", "forward", "past_average"), "", NO_EARLIER_PRICE)
    has_forward = terms.given("forward")
    terms.clear("valuation_date", ~matched)
    for name in OF_THE_MARKET:
        terms.put(name, matched, before[name][rows] if name in before else Labels.constant(None, len(rows)))
        if name in ("spot", "dividend_yield", "forward"):
            terms.clear(name, ~has_forward if name == "forward" else has_forward)
    templates, slots = build_templates(terms, today, market)
    return replace(trades, templates=templates, slots=slots, errors=terms.errors, terms=Records(), tags=Records())
