"""Trades and market tables together, as a book."""

from copy import deepcopy
from itertools import groupby
from typing import Any

from asian_pricer.core.columns import Labels, Records, distinct_values
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import most_trades, too_many_trades
from asian_pricer.io.tables.blotter import Blotter, headings_of
from asian_pricer.io.tables.blotter_warnings import blotter_warnings, repeated_ids
from asian_pricer.io.tables.cell_reader import CellReader
from asian_pricer.io.tables.columns import COLUMNS
from asian_pricer.io.tables.file_tables import FileTables
from asian_pricer.io.tables.fixings import FixingReader
from asian_pricer.io.tables.market_reader import MarketReader
from asian_pricer.io.tables.markets import MarketTables
from asian_pricer.io.tables.prices import PriceReader
from asian_pricer.io.tables.rates import CorrelationReader, RateReader
from asian_pricer.io.tables.row_requests import build_templates
from asian_pricer.io.tables.smiles import SmileReader
from asian_pricer.io.tables.terms import settle_terms
from asian_pricer.io.tables.titles import dates_in_titles
from asian_pricer.io.tables.unmapped import defaults_used
from asian_pricer.portfolio.book import Book, BookSettings
from asian_pricer.portfolio.failures import FILE_NAME
from asian_pricer.resolve.products import product_named
from asian_pricer.schema.book import FileOptions
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import parse, printable
from asian_pricer.trades.table import TradeTable

_READERS: dict[str, type[MarketReader]] = {
    "prices": PriceReader,
    "smiles": SmileReader,
    "fixings": FixingReader,
    "rates": RateReader,
    "correlations": CorrelationReader,
}
_MOST_WARNINGS = 100
_USUAL_RATE = 0.5


def book_from_tables(folder: FileTables, given: Json, options: FileOptions) -> tuple[Book, MarketTables]:
    """Build a book from tables. `given` is a market in JSON, to which the tables add."""
    if not folder.trades:
        kinds = ", ".join(dict.fromkeys(table.kind for table in folder.market))
        raise InvalidRequestError("body", f"there are {kinds} but no trades; add a table with type and strike")
    if (count := sum(len(table.rows) for table in folder.trades)) > most_trades():
        raise too_many_trades("body")
    if not count:
        raise InvalidRequestError("body", "the file has 0 trades; add at least one row under its header")
    blotters, settings = read_blotters(folder, options), BookSettings()
    traded = {name for blotter in blotters for name in distinct_values(blotter.written["underlying"]) if name}
    market, defaults = add_market(settings, folder, given, options, blotters, traded), dict[str, str]()
    several, parts = len({id(blotter.table.sheet) for blotter in blotters}) > 1, list[TradeTable]()
    for blotter in blotters:
        warnings = blotter_warnings(blotter, market)
        _check_columns(blotter, market, given, warnings)
        terms, tags, table = settle_terms(blotter), blotter.tags(), blotter.table
        if several:
            tags.setdefault(FILE_NAME, Labels.constant(table.sheet.label, len(terms)))
        else:
            settings.headers[FILE_NAME] = table.sheet.label
        templates, slots = build_templates(terms, market)
        ids = blotter.ids(sum(map(len, parts)) + 1)
        parts.append(
            TradeTable(templates, slots, ids, terms.errors, table.row_numbers, Records(terms.columns), Records(tags))
        )
        settings.warnings += [f"{table.sheet.label}: {warning}" if several else warning for warning in warnings]
        settings.warnings += blotter.notation.warnings
        for name in reversed(blotter.column_indices):
            settings.headers[COLUMNS[name].path] = blotter.header(name)
        defaults |= defaults_used(blotter)
    has_futures = any("futures" in underlying for underlying in market.underlyings.values())
    if has_futures and "futures_decorrelation" not in settings.defaults["market"]:
        defaults["futures_decorrelation"] = "0"
    trades = TradeTable.join(parts)
    repeats = repeated_ids(trades.ids.tolist()) if any("id" in blotter.column_indices for blotter in blotters) else []
    settings.warnings = limit_warnings([*settings.warnings, *repeats])
    settings.headers |= {
        spec.path: name for name, spec in COLUMNS.items() if spec.path and spec.path not in settings.headers
    }
    settings.reading = _describe_reading(folder, market) | {"defaults": defaults}
    return Book(trades, settings), market


def read_blotters(folder: FileTables, options: FileOptions) -> list[Blotter]:
    blotters = []
    for _, same_sheet in groupby((table for table in folder.trades if table.rows), lambda table: id(table.sheet)):
        tables = list(same_sheet)
        columns = [
            (table, index, heading.name) for table in tables for index, heading in headings_of(table, folder.headers)
        ]
        notation = CellReader.notation_of(columns, options)
        blotters += [Blotter.of(table, folder.headers, notation) for table in tables]
    return blotters


def add_market(
    settings: BookSettings,
    folder: FileTables,
    given: Json,
    options: FileOptions,
    blotters: list[Blotter] | None = None,
    traded: set[str] | None = None,
) -> MarketTables:
    """Give the book the market of the options, the tables and the JSON, in that order of precedence."""
    market, warnings = read_market(folder, given, options, blotters or [], traded or set())
    fields = given | market.fields()
    if options.futures_decorrelation is not None:
        if not fields.keys() & {"underlyings", "futures"}:
            raise InvalidRequestError("futures_decorrelation", "this needs a table of futures; add one, or remove this")
        fields["futures_decorrelation"] = options.futures_decorrelation
    if fields or blotters:
        settings.defaults["market"] = fields
    settings.headers |= market.sources
    settings.warnings += limit_warnings(warnings)
    if folder.market:
        settings.reading = _describe_reading(folder, market)
    return market


def read_market(
    folder: FileTables, given: Json, options: FileOptions, blotters: list[Blotter], traded: set[str]
) -> tuple[MarketTables, list[str]]:
    named, warnings = given.get("underlyings"), list(folder.warnings)
    market = MarketTables(str(options.valuation_date or "") or None, options.rate)
    if named is not None and (folder.market or blotters):
        if not isinstance(named, dict) or not all(map(_can_be_added_to, named.values())):
            raise InvalidRequestError(
                "market.underlyings", "give an object by name, each with a spot or a list of futures"
            )
        market.underlyings = deepcopy(named)
    titled = dates_in_titles([table for table in (*folder.trades, *folder.market) if table.kind != "fixings"], options)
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
    self_sufficient = {
        blotter.table.sheet.file for blotter in blotters if blotter.column_indices.keys() & {"spot", "forward"}
    }
    for table in sorted(
        folder.market, key=lambda table: (table.kind != "prices", table.kind != "smiles")
    ):  # names first
        try:
            _READERS[table.kind](market, folder.headers, options, traded, warnings).read(table)
        except InvalidRequestError as error:
            if not (table.sheet.name and table.sheet.file in self_sufficient):
                raise
            warnings.append(f"The sheet {printable(table.sheet.name)} was not read in full: {error}.")
    market.underlyings = {name: underlying for name, underlying in market.underlyings.items() if underlying}
    if market.rate is None and (folder.market or blotters):
        market.rate = given.get("rate")
    return market, warnings


def _day_in(market: Json) -> str | None:
    day = parse(FileOptions, {"valuation_date": market.get("valuation_date")}).valuation_date
    return str(day) if day else None


def _can_be_added_to(underlying: Any) -> bool:
    futures = underlying.get("futures", []) if isinstance(underlying, dict) else None
    return isinstance(futures, list) and all(isinstance(future, dict) for future in futures)


def _check_columns(blotter: Blotter, market: MarketTables, given: Json, warnings: list[str]) -> None:
    read, has_prices = blotter.column_indices.keys(), market.underlyings or given.keys() & {"spot", "futures", "assets"}
    listed = any(
        product_named(name) for name in (*distinct_values(blotter.written["underlying"]), *market.underlyings) if name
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
        fixes = {
            "spot or forward": "A futures price is a forward. Prices may also come in a table of their own.",
            "rate": "One rate for all may be set by the option rate.",
        }
        hints = [fixes[name] for name in needed if name in fixes] + [
            warning for warning in warnings if "not used" in warning
        ]
        message = f"the file has no column for {', '.join(needed)}; add it, or name it with the option columns."
        raise InvalidRequestError(needed[0].split()[0], " ".join([message, *hints]))


def _describe_reading(folder: FileTables, market: MarketTables) -> Json:
    about = {"valuation_date": str(market.valuation_date)} if market.valuation_date else {}
    return about | {"tables": [table.reading() for table in (*folder.trades, *folder.market)], "defaults": {}}


def limit_warnings(warnings: list[str]) -> list[str]:
    distinct = [*dict.fromkeys(warnings)]
    more = len(distinct) - _MOST_WARNINGS
    return [*distinct[:_MOST_WARNINGS], f"There are {more:,} more warnings about the files."] if more > 0 else distinct
