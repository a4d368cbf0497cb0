"""Trades and market tables together, as a book."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from asian_pricer.core.columns import Labels, Records, distinct_values
from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import most_trades, too_many_trades
from asian_pricer.core.messages import Message
from asian_pricer.io.blotter.blotter import Blotter, headings_of
from asian_pricer.io.blotter.blotter_warnings import blotter_warnings, mixed_currencies, repeated_ids
from asian_pricer.io.blotter.market_needs import add_blotters, has_own_prices_by_file
from asian_pricer.io.blotter.row_requests import build_templates
from asian_pricer.io.blotter.settled_terms import settle_terms
from asian_pricer.io.blotter.term_table import TermTable
from asian_pricer.io.blotter.unread_columns import defaults_used, unread_blotter_columns
from asian_pricer.io.market.market_files import read_market
from asian_pricer.io.market.market_warnings import market_warnings
from asian_pricer.io.market.markets import MarketTables, contracts_key
from asian_pricer.io.market.requirements import UNNAMED, Demand
from asian_pricer.io.market.spreads import names_in
from asian_pricer.io.tables.cell_reader import CellReader
from asian_pricer.io.tables.column_names import COLUMNS
from asian_pricer.io.tables.file_tables import FileTables
from asian_pricer.io.tables.vendor_names import canonical_name
from asian_pricer.portfolio.book import Book, BookSettings
from asian_pricer.portfolio.failures import FILE_NAME
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.schema.book_reply import Reading
from asian_pricer.schema.book_request import FileOptions
from asian_pricer.schema.option import LINEAR_TYPES
from asian_pricer.schema.reply import Json

_MOST_WARNINGS = 100


def book_from_tables(
    folder: FileTables, given: Json, options: FileOptions, earlier: Sequence[Blotter] = ()
) -> tuple[Book, MarketTables]:
    """Build a book from tables. `given` is a market in JSON, to which the tables add.

    Today's prices are also read for the underlyings of the `earlier` blotters, since a row may have changed its own.
    """
    if not folder.trades:
        kinds = ", ".join(dict.fromkeys(table.kind for table in folder.market))
        template = (
            "there are {kinds} but no trades; add a table with type and strike." if kinds else "there are no trades."
        )
        hints = "".join(f" {warning}" for warning in folder.warnings[:5])
        raise InvalidRequestError("body", Message("no_trades", template + "{hints}", kinds=kinds, hints=hints))
    if (count := sum(len(table.rows) for table in folder.trades)) > most_trades():
        raise too_many_trades("body")
    if not count:
        raise InvalidRequestError(
            "body", Message("no_trades", "the file has 0 trades; add at least one row under its header")
        )
    blotters, settings = read_blotters(folder, options), BookSettings()
    demand, defaults = add_blotters(Demand(), blotters, given), dict[str, str]()
    demand.names |= add_blotters(Demand(), earlier, given).names - {UNNAMED}
    market = add_market(settings, folder, given, options, demand, blotters)
    grouped_by = {name.strip().lower() for name in (options.group_by or "").split(",")}
    several, parts = len({id(blotter.table.sheet) for blotter in blotters}) > 1, list[TradeTable]()
    for blotter in blotters:
        terms, tags, table = settle_terms(blotter, market, options.hedger), blotter.tags(), blotter.table
        unread = [*unread_blotter_columns(blotter, grouped_by)]
        _check_columns(blotter, terms, market, given, unread)
        _check_models(terms, demand)
        warnings = [*blotter.warnings, *unread, *blotter_warnings(blotter, terms, market)]
        if several:
            tags.setdefault(FILE_NAME, Labels.constant(table.sheet.label, len(terms)))
        else:
            settings.headers[FILE_NAME] = table.sheet.label
        templates, slots = build_templates(terms, market)
        ids = blotter.ids(sum(map(len, parts)) + 1)
        parts.append(
            TradeTable(templates, slots, ids, terms.errors, table.row_numbers, Records(terms.columns), Records(tags))
        )
        settings.warnings += [warning.located(table.sheet.label) if several else warning for warning in warnings]
        settings.warnings += blotter.notation.warnings
        for name in reversed(blotter.column_indices):
            settings.headers[COLUMNS[name].path] = blotter.header(name)
        if "period" in blotter.column_indices:
            settings.headers["option.contract"] = blotter.header("period")
        defaults |= defaults_used(blotter)
    has_futures = any(map(contracts_key, market.underlyings.values()))
    if has_futures and "futures_decorrelation" not in settings.market:
        defaults["futures_decorrelation"] = "0"
    trades = TradeTable.join(parts)
    repeats = repeated_ids(trades) if any("id" in blotter.column_indices for blotter in blotters) else []
    settings.warnings = limit_warnings([*settings.warnings, *repeats, *mixed_currencies(trades, market)])
    settings.headers |= {
        spec.path: name for name, spec in COLUMNS.items() if spec.path and spec.path not in settings.headers
    }
    settings.reading = _describe_reading(folder, market, defaults)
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
    demand: Demand,
    blotters: list[Blotter] | None = None,
) -> MarketTables:
    """Give the book the market of the options, the tables and the JSON, in that order of precedence."""
    market, warnings = read_market(folder, given, options, has_own_prices_by_file(blotters or []), demand)
    fields = given | market.fields()
    if options.futures_decorrelation is not None:
        if not fields.keys() & {"underlyings", "futures"} and not market.unused:
            raise InvalidRequestError(
                "futures_decorrelation",
                Message("unused_field", "this needs a table of futures; add one, or remove this"),
            )
        fields["futures_decorrelation"] = options.futures_decorrelation
    if fields or blotters:
        settings.defaults = replace(settings.defaults, market=fields)
    settings.headers |= market.sources
    settings.warnings += limit_warnings([*warnings, *market_warnings(market)])
    if folder.market:
        settings.reading = _describe_reading(folder, market, {})
    return market


def _check_models(terms: TermTable, demand: Demand) -> None:
    """Fail the rows that read a volatility under Bachelier's model which other rows read as lognormal.

    One table's volatility cannot be both a share of the price and an amount of it.
    """
    if both := demand.normal & demand.lognormal:
        is_normal = terms.labels("model").where(lambda model: model == "bachelier") & ~terms.given("volatility")
        shared = terms.labels("underlying").where(lambda name: both & {*map(canonical_name, names_in(name or ""))})
        message = Message(
            "conflicting_fields",
            "other trades read this underlying's volatility as a percentage; give this row a volatility of its own",
        )
        terms.fail(is_normal & shared, "model", message)


def _check_columns(
    blotter: Blotter, terms: TermTable, market: MarketTables, given: Json, warnings: list[Message]
) -> None:
    """Reject a file once for what would fail each of its rows."""
    read, has_prices = (
        {*blotter.column_indices, *terms.columns},
        market.has_prices or given.keys() & {"spot", "futures", "assets"},
    )
    listed = market.unused or any(map(market.calendar_of, (*distinct_values(terms["underlying"]), *market.underlyings)))
    is_linear = terms.labels("type").where(LINEAR_TYPES.__contains__).all()
    lacks = {
        "type": not read & {"type", "instrument"},
        "expiry or period": not read & {"expiry", "period", "end"},
        "spot or forward": not (read & {"spot", "forward"} or has_prices),
        "rate": "rate" not in read and market.rate is None,
        "volatility": "volatility" not in read and not has_prices and "volatility" not in given and not is_linear,
        # Some payoffs have no strike, or no fixings.
        "strike": not read & {"strike", "payoff", *blotter.strike_names},
        "fixings or calendar": not (read & {"fixings", "calendar", "payoff", "contract"} or listed),
    }
    if needed := [name for name, lacking in lacks.items() if lacking]:
        fixes = {
            "spot or forward": "A futures price is a forward. Prices may also come in a table of their own.",
            "rate": "One rate for all may be set by the setting rate.",
        }
        hints = [fixes[name] for name in needed if name in fixes] + warnings
        message = Message(
            "missing_column",
            "the file has no column for {columns}; add it, or name it with the setting columns.",
            columns=", ".join(needed),
        )
        raise InvalidRequestError(
            needed[0].split()[0], message.followed_by("{hints}", hints="".join(f" {hint}" for hint in hints))
        )
    is_dated = terms.given("period", "contract") | terms.labels("expiry").where(lambda time: isinstance(time, str))
    if is_dated.all() and "valuation_date" not in read and not (market.valuation_date or given.get("valuation_date")):
        raise InvalidRequestError(
            "valuation_date",
            Message(
                "missing_field",
                "the trades have dates, but no file says what today is; set this, or add a column date to the prices",
            ),
        )


def _describe_reading(folder: FileTables, market: MarketTables, defaults: dict[str, str]) -> Reading:
    day = str(market.valuation_date) if market.valuation_date else None
    return Reading(valuation_date=day, tables=[table.reading() for table in folder.tables], defaults=defaults)


def limit_warnings(warnings: list[Message]) -> list[Message]:
    """Return each distinct warning once, and only a count of those beyond the limit."""
    distinct = [*dict.fromkeys(warnings)]
    if (more := len(distinct) - _MOST_WARNINGS) <= 0:
        return distinct
    rest = Message("more_warnings", "There are {count:,} more warnings about the files.", count=more)
    return [*distinct[:_MOST_WARNINGS], rest]
