"""A market from its tables, its options and its JSON."""

from copy import deepcopy
from typing import Any

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.messages import Message
from asian_pricer.io.market.builders import UnderlyingDraft
from asian_pricer.io.market.fixings import FixingReader
from asian_pricer.io.market.market_reader import MarketReader, MarketReading
from asian_pricer.io.market.markets import MarketTables, contracts_key
from asian_pricer.io.market.prices import PriceReader
from asian_pricer.io.market.rates import CorrelationReader, RateReader
from asian_pricer.io.market.requirements import Demand
from asian_pricer.io.market.smile_tables import SmileReader
from asian_pricer.io.tables.file_tables import FileTables
from asian_pricer.io.tables.tables import Table
from asian_pricer.io.tables.titles import dates_in_titles
from asian_pricer.io.tables.unmapped import unread_market_columns
from asian_pricer.io.tables.vendor_names import canonical_name
from asian_pricer.schema.book_request import FileOptions
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import parse, printable

_READERS: dict[str, type[MarketReader]] = {
    "prices": PriceReader,
    "smiles": SmileReader,
    "fixings": FixingReader,
    "rates": RateReader,
    "correlations": CorrelationReader,
}
_USUAL_RATE = 0.5


def read_market(
    folder: FileTables, given: Json, options: FileOptions, trade_files: dict[str, bool], demand: Demand
) -> tuple[MarketTables, list[Message]]:
    """Return the market that the tables add to the JSON, and the warnings about it.

    `trade_files` are the files that hold trades, each with whether some of those have prices of their own.
    """
    named, has_tables = given.get("underlyings"), bool(folder.market or trade_files)
    market = MarketTables(str(options.valuation_date or "") or None, options.rate)
    reading = MarketReading(market, folder.headers, options, demand, list(folder.warnings))
    if named is not None and has_tables:
        if not isinstance(named, dict) or not all(map(_can_be_added_to, named.values())):
            raise InvalidRequestError(
                "market.underlyings",
                Message("wrong_type", "give an object by name, each with a spot or a list of futures"),
            )
        market.underlyings = deepcopy(named)
    _settle_date(reading, folder, given if has_tables else {})
    if options.rate is not None and abs(options.rate) > _USUAL_RATE:
        reading.warnings.append(
            Message(
                "assumed_notation",
                "The rate {rate:g} was taken as {rate:.0%}. If it is {rate:g}%, add %.",
                rate=options.rate,
            )
        )
    self_sufficient = {file for file, has_own_prices in trade_files.items() if has_own_prices}
    # Prices come first, since they give the names and the contracts that the other tables refer to.
    quotes = sorted((table for table in folder.market if table.kind in ("prices", "smiles")), key=_reading_order)
    others = [table for table in folder.market if table.kind not in ("prices", "smiles")]
    if quotes:
        reading.drafts = {
            canonical_name(name): UnderlyingDraft.of_json(name, fields) for name, fields in market.underlyings.items()
        }
        market.underlyings = {}
    for table in quotes:
        _read_table(reading, table, self_sufficient)
    for draft in reading.drafts.values():
        draft.add_to(market)
    for table in others:
        _read_table(reading, table, self_sufficient)
    if market.rate is None and has_tables:
        market.rate = given.get("rate")
    market.normal = {*filter(demand.is_normal, market.underlyings)}
    return market, reading.warnings


def _reading_order(table: Table) -> tuple[bool, bool, int]:
    """Return the key by which a market's tables are sorted for reading. Tables of prices come first.

    Wide tables that name no quantity go by the size of their numbers, so that volatilities follow prices.
    """
    first_row = table.rows[0][1]
    digits = (
        len(str(first_row[index]).replace(",", ".").partition(".")[0].lstrip("0"))
        for index in table.wide
        if index < len(first_row)
    )
    return table.kind != "prices", bool(table.wide), -max(digits, default=0)


def _read_table(reading: MarketReading, table: Table, self_sufficient: set[str]) -> None:
    """Read one table into the market.

    A fault in a sheet is only a warning if the same workbook's trades hold their own prices.
    """
    if table.kind not in _READERS:
        raise InvalidRequestError(
            "files",
            Message(
                "wrong_table",
                "{where} starts a table of {kind}; send it under that name",
                where=table.where(table.number),
                kind=table.kind,
            ),
        )
    try:
        _READERS[table.kind](reading).read(table)
        reading.warnings += unread_market_columns(table, reading.headers) if table.read_as else ()
    except InvalidRequestError as error:
        if not (table.sheet.name and table.sheet.file in self_sufficient):
            raise
        reading.warnings.append(
            Message(
                "unread_table",
                "The sheet {sheet} was not read in full: {reason}.",
                sheet=printable(table.sheet.name),
                reason=error,
            )
        )


def _settle_date(reading: MarketReading, folder: FileTables, given: Json) -> None:
    market = reading.market
    titled = dates_in_titles([table for table in folder.tables if table.kind != "fixings"], reading.options)
    if market.valuation_date is None:
        if len(titled) > 1:
            raise InvalidRequestError(
                "valuation_date",
                Message("conflicting_fields", "the titles give {dates}; set this", dates=" and ".join(sorted(titled))),
            )
        day = parse(FileOptions, {"valuation_date": given.get("valuation_date")}).valuation_date
        market.valuation_date = min(titled, default=str(day) if day else None)
    elif others := titled - {market.valuation_date}:
        reading.warnings.append(
            Message(
                "mixed_dates",
                "A title gives the date {title_date}, but the market is taken on {valuation_date}.",
                title_date=min(others),
                valuation_date=market.valuation_date,
            )
        )


def _can_be_added_to(underlying: Any) -> bool:
    contracts = underlying.get(contracts_key(underlying), []) if isinstance(underlying, dict) else None
    return isinstance(contracts, list) and all(isinstance(contract, dict) for contract in contracts)
