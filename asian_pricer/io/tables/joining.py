"""Trades and market tables together, as a book."""

from copy import deepcopy
from dataclasses import replace
from datetime import date
from itertools import groupby
from typing import Any

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import limits
from asian_pricer.io.tables.blotter import Blotter, headings_of
from asian_pricer.io.tables.carried import defaults_used
from asian_pricer.io.tables.columns import COLUMNS
from asian_pricer.io.tables.doubts import doubts_about, repeated_ids
from asian_pricer.io.tables.fixings import FixingReader
from asian_pricer.io.tables.folder import Folder
from asian_pricer.io.tables.market_reader import MarketReader
from asian_pricer.io.tables.markets import TabledMarket
from asian_pricer.io.tables.prices import PriceReader
from asian_pricer.io.tables.rates import CorrelationReader, RateReader
from asian_pricer.io.tables.readers import Cells
from asian_pricer.io.tables.smiles import SmileReader
from asian_pricer.io.tables.terms import OF_THE_MARKET, RowError, row_market, understand_rows
from asian_pricer.io.tables.titles import titled_dates
from asian_pricer.portfolio.book import Book, FileOptions, Line
from asian_pricer.resolve.calendars import WEEKDAYS, Calendar
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import parse, printable

_READERS: dict[str, type[MarketReader]] = {
    "prices": PriceReader,
    "smiles": SmileReader,
    "fixings": FixingReader,
    "rates": RateReader,
    "correlations": CorrelationReader,
}
_MOST_WARNINGS = 100
_USUAL_RATE = 0.5


def book_from_tables(folder: Folder, given: Json, options: FileOptions) -> tuple[Book, TabledMarket]:
    """`given` is a market in JSON, to which the tables add."""
    if not folder.trades:
        kinds = ", ".join(dict.fromkeys(table.kind for table in folder.market))
        raise InvalidRequestError("body", f"there are {kinds} but no trades; add a table with type and strike")
    if not 0 < (count := sum(len(table.rows) for table in folder.trades)) <= limits().max_trades:
        raise InvalidRequestError("body", f"the file has {count:,} trades; give from 1 to {limits().max_trades:,}")
    blotters, book = _blotters(folder, options), Book([])
    traded = {name for blotter in blotters for name in blotter.values.get("underlying", ()) if name}
    market, defaults = with_market(book, folder, given, options, blotters, traded), dict[str, str]()
    several = len({id(blotter.table.sheet) for blotter in blotters}) > 1
    for blotter in blotters:
        doubts = doubts_about(blotter, market)
        _check_columns(blotter, market, given, doubts)
        lines = blotter.lines(len(book.lines) + 1)
        understand_rows(lines, blotter, market)
        for line in lines if several else ():
            line.setdefault("columns", {}).setdefault("file", blotter.table.sheet.label)
        book.lines += lines
        book.warnings += [f"{blotter.table.sheet.label}: {doubt}" if several else doubt for doubt in doubts]
        book.warnings += blotter.notation.warnings
        for name in reversed(blotter.places):
            book.headers[COLUMNS[name].path] = blotter.header(name)
        defaults |= defaults_used(blotter)
    if (
        any("futures" in own for own in market.underlyings.values())
        and "futures_decorrelation" not in book.defaults["market"]
    ):
        defaults["futures_decorrelation"] = "0"
    book.warnings = _fewer([*book.warnings, *repeated_ids([line["id"] for line in book.lines])])
    reading = _reading(folder, market)
    book.reading = reading | {"defaults": defaults}
    return book, market


def _blotters(folder: Folder, options: FileOptions) -> list[Blotter]:
    blotters = []
    for _, same_sheet in groupby((table for table in folder.trades if table.rows), lambda table: id(table.sheet)):
        tables = list(same_sheet)
        columns = [(table, place, own.name) for table in tables for place, own in headings_of(table, folder.headers)]
        notation = Cells.notation_of(columns, options)
        blotters += [Blotter.of(table, folder.headers, notation) for table in tables]
    return blotters


def with_market(
    book: Book,
    folder: Folder,
    given: Json,
    options: FileOptions,
    blotters: list[Blotter] | None = None,
    traded: set[str] | None = None,
) -> TabledMarket:
    """Gives the book the market of the options, the tables and the JSON, in that order of precedence."""
    market, warnings = _market(folder, given, options, blotters or [], traded or set())
    fields = given | market.fields()
    if options.futures_decorrelation is not None:
        if not fields.keys() & {"underlyings", "futures"}:
            raise InvalidRequestError("futures_decorrelation", "this needs a table of futures; add one, or remove this")
        fields["futures_decorrelation"] = options.futures_decorrelation
    if fields or blotters:
        book.defaults["market"] = fields
    book.headers |= market.sources
    book.warnings += _fewer(warnings)
    if folder.market:
        book.reading = _reading(folder, market)
    return market


def _market(
    folder: Folder, given: Json, options: FileOptions, blotters: list[Blotter], traded: set[str]
) -> tuple[TabledMarket, list[str]]:
    named, warnings = given.get("underlyings"), list(folder.warnings)
    market = TabledMarket(str(options.valuation_date or "") or None, options.rate)
    if named is not None and (folder.market or blotters):
        if not isinstance(named, dict) or not all(map(_can_be_added_to, named.values())):
            raise InvalidRequestError(
                "market.underlyings", "give an object by name, each with a spot or a list of futures"
            )
        market.underlyings = deepcopy(named)
    titled = titled_dates([table for table in (*folder.trades, *folder.market) if table.kind != "fixings"], options)
    if market.valuation_date is None:
        if len(titled) > 1:
            raise InvalidRequestError("valuation_date", f"the titles give {' and '.join(sorted(titled))}; set this")
        market.valuation_date = min(titled, default=_day_in(given) if folder.market or blotters else None)
    elif others := titled - {market.valuation_date}:
        warnings.append(f"A title gives the date {min(others)}, but the market is taken on {market.valuation_date}.")
    if options.rate is not None and abs(options.rate) > _USUAL_RATE:
        warnings.append(
            f"The rate {options.rate:g} was taken as {options.rate:.0%}. If it is {options.rate:g}%, add %."
        )
    self_sufficient = {own.table.sheet.file for own in blotters if own.places.keys() & {"spot", "forward"}}
    for table in sorted(
        folder.market, key=lambda table: (table.kind != "prices", table.kind != "smiles")
    ):  # names first
        try:
            _READERS[table.kind](market, folder.headers, options, traded, warnings).read(table)
        except InvalidRequestError as error:
            if not (table.sheet.name and table.sheet.file in self_sufficient):
                raise
            warnings.append(f"The sheet {printable(table.sheet.name)} was not read in full: {error}.")
    market.underlyings = {name: own for name, own in market.underlyings.items() if own}
    if market.rate is None and (folder.market or blotters):
        market.rate = given.get("rate")
    return market, warnings


def _day_in(market: Json) -> str | None:
    day = parse(FileOptions, {"valuation_date": market.get("valuation_date")}).valuation_date
    return str(day) if day else None


def _can_be_added_to(underlying: Any) -> bool:
    futures = underlying.get("futures", []) if isinstance(underlying, dict) else None
    return isinstance(futures, list) and all(isinstance(future, dict) for future in futures)


def _check_columns(blotter: Blotter, market: TabledMarket, given: Json, doubts: list[str]) -> None:
    read, has_prices = blotter.places.keys(), market.underlyings or given.keys() & {"spot", "futures", "assets"}
    listed = any(
        product_named(name) for name in (*{*blotter.values.get("underlying", ())}, *market.underlyings) if name
    )
    lacks = {
        "type": "type" not in read,
        "expiry or period": not read & {"expiry", "period", "end"},
        "spot or forward": not (read & {"spot", "forward"} or has_prices),
        "rate": "rate" not in read and market.rate is None,
        "volatility": "volatility" not in read and not has_prices and "volatility" not in given,
        # Some payoffs have no strike, or no fixings.
        "strike": not read & {"strike", "payoff"},
        "fixings or calendar": not (read & {"fixings", "calendar", "payoff"} or listed),
    }
    if needed := [name for name, lacking in lacks.items() if lacking]:
        mends = {
            "spot or forward": "A futures price is a forward. Prices may also come in a table of their own.",
            "rate": "One rate for all may be set by the option rate.",
        }
        hints = [mends[name] for name in needed if name in mends] + [
            doubt for doubt in doubts if "only carried" in doubt
        ]
        message = f"the file has no column for {', '.join(needed)}; add it, or name it with the option columns."
        raise InvalidRequestError(needed[0].split()[0], " ".join([message, *hints]))


def _reading(folder: Folder, market: TabledMarket) -> Json:
    about = {"valuation_date": str(market.valuation_date)} if market.valuation_date else {}
    return about | {"tables": [table.reading() for table in (*folder.trades, *folder.market)], "defaults": {}}


def _fewer(warnings: list[str]) -> list[str]:
    distinct = [*dict.fromkeys(warnings)]
    more = len(distinct) - _MOST_WARNINGS
    return distinct[:_MOST_WARNINGS] + [f"There are {more:,} more warnings of the files."] * (more > 0)


def add_previous(book: Book, today: TabledMarket, folder: Folder, given: Json, options: FileOptions) -> None:
    """What the earlier files leave out is as today. An earlier blotter gives each row, by its id, its own market."""
    blotters, traded = _blotters(folder, options), {*today.underlyings, *today.histories} - {""}
    then = options.model_copy(update={"valuation_date": options.previous_date, "rate": options.previous_rate})
    market, warnings = _market(folder, given, then, blotters, traded)
    rows = {line["id"]: line["terms"] for blotter in blotters for line in blotter.lines(0) if "errors" not in line}
    if market.valuation_date is None and "valuation_date" not in given and isinstance(today.valuation_date, str):
        market.valuation_date = str(Calendar(WEEKDAYS).after(date.fromisoformat(today.valuation_date), -1))
        if not any("valuation_date" in terms for terms in rows.values()):
            warnings.append(
                f"The earlier market was taken as of {market.valuation_date}. To say so, set previous_date."
            )
    for name, history in today.histories.items():
        # Its own day has fixed only if today has.
        last, closed = market.valuation_date or "", today.valuation_date in history
        market.histories.setdefault(
            name, {day: at for day, at in history.items() if day < last or (closed and day == last)}
        )
    if lacking := [name for name in today.underlyings if market.underlyings and not market.spelling(name)]:
        warnings.append(f"The earlier market has no prices for {', '.join(map(printable, lacking[:8]))}.")
    market.underlyings = {today.spelling(name) or name: own for name, own in market.underlyings.items()}
    for name, own in market.underlyings.items():
        now = today.underlyings.get(name, {})
        quotes = {str(each.get("month", each.get("expiry"))): each for each in now.get("futures", [now])}
        for each in own.get("futures", [own]):
            same = quotes.get(str(each.get("month", each.get("expiry"))), {})
            each |= {key: same[key] for key in ("volatility", "option_expiry") if key in same and key not in each}
        if "mean_reversion" in now and "futures" in own:
            own.setdefault("mean_reversion", now["mean_reversion"])
    shared = {name: value for name, value in book.defaults.get("market", {}).items() if name != "underlyings"}
    book.previous_market = shared | given | market.fields()
    market = replace(market, rate=book.previous_market.get("rate"))
    for line in book.lines:
        if "market" in line["request"] and "terms" in line:
            line["previous"] = _earlier(line, rows.get(line["id"]), market)
    book.warnings += _fewer(warnings)
    if book.reading:
        book.reading["tables"] += [table.reading() | {"previous": True} for table in (*folder.trades, *folder.market)]


def _earlier(line: Line, row: Json | None, market: TabledMarket) -> Json | None:
    """None if the row's own market has no earlier one."""
    terms = {name: value for name, value in line["terms"].items() if name not in OF_THE_MARKET}
    if row is None:
        if line["terms"].keys() & {"spot", "forward", "past_average"}:
            return None
        row = {name: value for name, value in line["terms"].items() if name != "valuation_date"}
    kept = OF_THE_MARKET - ({"spot", "dividend_yield"} if "forward" in line["terms"] else {"forward"})
    try:
        return row_market(terms | {name: value for name, value in row.items() if name in kept}, market)
    except RowError:
        return None
