"""Any form of book, told by its content."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from asian_pricer.core.errors import FieldError, InvalidRequestError
from asian_pricer.core.limits import most_trades, too_many_trades
from asian_pricer.core.messages import Message
from asian_pricer.io.book_reader import add_market, book_from_tables, read_blotters
from asian_pricer.io.files.sheets import InputFile, empty_file_error
from asian_pricer.io.market.requirements import Demand
from asian_pricer.io.previous_day import add_previous
from asian_pricer.io.previous_day_json import add_earlier_json_trades
from asian_pricer.io.risk_reading import add_risk, check_size_of_results
from asian_pricer.io.tables.file_tables import FileTables
from asian_pricer.io.tables.mapping import Mapping
from asian_pricer.portfolio.book import Book, BookSettings, Defaults
from asian_pricer.portfolio.checks import check_book
from asian_pricer.portfolio.trades.from_json import table_of_trades
from asian_pricer.schema.book_request import BookRequest, FileOptions
from asian_pricer.schema.json_input import load_json
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import parse, printable

_OF_TABLES = ("columns", "date_order", "decimal", "encoding", "sheet")
_JSON_LIST = re.compile(rb"\s*\[\s*\{")


def is_json(data: bytes) -> bool:
    return not data or data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] == b"{"


def read_book(
    files: Sequence[InputFile],
    options: FileOptions,
    previous: Sequence[InputFile] = (),
    history: Sequence[InputFile] = (),
    scenarios: Sequence[InputFile] = (),
) -> Book:
    """Read a book from JSON, tables or both, and check it as a whole.

    The files hold the trades and their market, in any order; `previous` holds an earlier market.
    """
    mapping, sets = (
        Mapping.read(options.mapping),
        [*map(_split_json_from_tables, (files, previous, history, scenarios))],
    )
    (documents, tabular), (earlier_documents, _), (history_documents, _), (scenario_documents, _) = sets
    if not any(tables for _, tables in sets):
        forbid_options(options, _OF_TABLES)
    asked, options, request = options, mapping.add_to(options), None
    today, earlier, past, stresses = FileTables.read([tables for _, tables in sets], options, mapping)
    books = [document for document in documents if not isinstance(document, dict) or "trades" in document]
    markets = [document for document in documents if document not in books]
    today.separate_chains(has_other_trades=bool(books))
    earlier.separate_chains(has_other_trades=True)
    if not books and not today.trades and markets and not tabular:
        books, markets = markets[:1], markets[1:]  # its error names what it lacks
    if len(books) + bool(today.trades) > 1:
        raise InvalidRequestError(
            "files", Message("conflicting_fields", "give the trades in one JSON book, or in tables, but not both")
        )
    earlier_blotters = read_blotters(earlier, options)
    if books:
        request = parse(BookRequest, books[0])
        settings = _settings_of(request)
        book, given = (
            Book(table_of_trades(request.trades), settings),
            _merge_json_markets([settings.market, *markets]),
        )
        market = add_market(
            settings, today, given, options, Demand().add_json_trades(book.trades, given) if tabular else Demand()
        )
    else:
        book, market = book_from_tables(today, _merge_json_markets(markets), options, earlier_blotters)
    if previous:
        add_previous(book, market, earlier, earlier_blotters, _merge_json_markets(earlier_documents), options)
    elif not book.settings.previous_market:
        forbid_options(asked, ("previous_date", "previous_rate"), "an earlier market; add one, or")
    add_risk(
        book, request, market, (history_documents, past), (scenario_documents, stresses), options if history else asked
    )
    if options.strict and (warnings := book.settings.warnings):
        raise InvalidRequestError.of(FieldError("strict", warning) for warning in warnings)
    if request:
        add_earlier_json_trades(book, request.trades)
    _add_requests(book, options)
    check_book(book)
    check_size_of_results(book)
    return book


def _settings_of(request: BookRequest) -> BookSettings:
    """Return the settings of a JSON book."""
    if len(request.trades) > most_trades():
        raise too_many_trades("trades")
    return BookSettings(
        Defaults(**request.model_dump(include={"market", "method", "greeks"}, exclude_none=True)),
        group_by=request.group_by or [],
        shifts=request.shifts,
        previous_market=request.previous_market,
    )


def _split_json_from_tables(files: Sequence[InputFile]) -> tuple[list[Any], list[InputFile]]:
    documents, tabular = [], []
    for file in files:
        if isinstance(file.content, bytes) and file.name and (not file.content or file.content.isspace()):
            raise empty_file_error("body", file.name)
        is_text = isinstance(file.content, bytes) and (is_json(file.content) or bool(_JSON_LIST.match(file.content)))
        if not is_text and not isinstance(file.content, dict):
            tabular.append(file)
            continue
        document = load_json(file.content, book=True) if is_text else file.content
        is_book_as_market = file.is_market and isinstance(document, dict) and "trades" in document
        documents.append({"market": document.get("market") or {}} if is_book_as_market else document)
    return documents, tabular


def _merge_json_markets(markets: list[Any]) -> Json:
    unwrapped = (inner if isinstance(inner := market.get("market"), dict) else market for market in markets if market)
    return {name: value for market in unwrapped for name, value in market.items()}


def forbid_options(options: FileOptions, names: Sequence[str] = (), use: str = "a CSV or xlsx file;") -> None:
    """Raise InvalidRequestError if any of these options is set, or any option at all if none is named."""
    for name in sorted(options.model_dump(exclude_none=True)):
        if name in names or not names:
            raise InvalidRequestError(name, Message("unused_field", "this setting is for {use} remove it", use=use))


def _add_requests(book: Book, options: FileOptions) -> None:
    """Add what the options ask for to what the book does."""
    settings = book.settings
    asked: Json = {"trades": [None]}
    if options.greeks:
        names = [name.strip() for name in options.greeks.split(",")]
        asked["greeks"] = "all" if names == ["all"] else names
    if options.price_shifts or options.volatility_shifts:
        asked["shifts"] = {"price": options.price_shifts or [0], "volatility": options.volatility_shifts or [0]}
    request = parse(BookRequest, asked)
    if request.greeks is not None:
        settings.defaults = replace(settings.defaults, greeks=request.greeks)
    settings.shifts = request.shifts or settings.shifts
    if names := [name.strip() for name in options.group_by.split(",")] if options.group_by else settings.group_by:
        labels = [*dict.fromkeys(book.trades.tags.names() + book.trades.terms.names())]
        settings.group_by = [_label_named(name, labels) for name in names]


def _label_named(name: str, labels: list[str]) -> str:
    """Return the tag or term that `group_by` names, in any letter case."""
    if name in labels:
        return name
    if label := next((label for label in labels if label.lower() == name.lower()), None):
        return label
    known = ", ".join(map(printable, labels[:40])) or "those that you add as tags"
    raise InvalidRequestError(
        "group_by",
        Message("unknown_name", "no trade has {name}; use one of {known}", name=printable(name), known=known),
    )
