"""Adds stress scenarios and a history to a book, from its JSON, its files and its options."""

from collections.abc import Sequence
from typing import Any

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.core.limits import check_memory
from asian_pricer.core.messages import Message
from asian_pricer.io.book_reader import limit_warnings
from asian_pricer.io.market.market_reader import MarketReading
from asian_pricer.io.market.markets import MarketTables
from asian_pricer.io.market.price_history import HistoryReader
from asian_pricer.io.market.requirements import Demand
from asian_pricer.io.market.scenario_tables import read_scenario_table
from asian_pricer.io.tables.file_tables import FileTables
from asian_pricer.io.tables.unmapped import unread_market_columns
from asian_pricer.io.tables.vendor_names import canonical_name
from asian_pricer.portfolio.book import Book
from asian_pricer.portfolio.risk.exposures import Exposures
from asian_pricer.portfolio.risk.historical_scenarios import resolve_history
from asian_pricer.portfolio.risk.named_scenarios import resolve_scenarios
from asian_pricer.portfolio.risk.revaluation import scenario_groups
from asian_pricer.portfolio.risk.scenario_sets import count_scenarios
from asian_pricer.schema.book_reply import Reading
from asian_pricer.schema.book_request import BookRequest, FileOptions
from asian_pricer.schema.reply import Json
from asian_pricer.schema.risk import RiskSettings
from asian_pricer.schema.validation import parse

_OF_THE_BOOK = ("scenarios", "history", "risk")


def add_risk(
    book: Book,
    request: BookRequest | None,
    market: MarketTables,
    history: tuple[Sequence[Any], FileTables],
    scenarios: tuple[Sequence[Any], FileTables],
    options: FileOptions,
) -> None:
    """Give a book its named scenarios and its history, as moves of the prices that it reads.

    `history` and `scenarios` each hold the JSON documents and the tables that were sent under that name.
    """
    for name, (documents, folder) in (("history", history), ("scenarios", scenarios)):
        if folder.warnings and not (documents or folder.tables):  # a file was sent, and nothing came of it
            raise InvalidRequestError(
                name, Message("empty_file", "{reason} Add the rows, or leave the file out.", reason=folder.warnings[0])
            )
    given: Json = {name: value for name in _OF_THE_BOOK if (value := getattr(request, name, None)) is not None}
    settings = options.model_dump(include=set(RiskSettings.model_fields), exclude_none=True)
    has_history = "history" in given or history[0] or history[1].tables
    if not has_history and (unused := [*settings, *(given.keys() & {"risk"})]):
        raise InvalidRequestError(
            unused[0], Message("unused_field", "this is a setting of value at risk; add a history, or remove it")
        )
    if not (has_history or given or scenarios[0] or scenarios[1].tables):
        return
    exposures, warnings = Exposures.of(book), [*history[1].warnings, *scenarios[1].warnings]
    listed = [*given.get("scenarios", ())]
    for document in scenarios[0]:
        inner = document.get("scenarios", [document]) if isinstance(document, dict) else document
        listed += inner if isinstance(inner, list) else [inner]
    listed += [
        scenario
        for table in scenarios[1].tables
        for scenario in read_scenario_table(table, scenarios[1].headers, options, warnings)
    ]
    histories = [
        document.get("history", document) if isinstance(document, dict) else document for document in history[0]
    ]
    if history[1].tables:
        histories.append(_read_history(book, exposures, market, history[1], options, warnings))
    asked: Json = {"trades": [None], "scenarios": listed or None, "history": _merge([given.get("history"), *histories])}
    parsed = parse(BookRequest, asked | {"risk": dict(given.get("risk", ())) | settings})
    if parsed.scenarios:
        named = book.settings.market.get("underlyings")
        names = [*(named if isinstance(named, dict) else ()), *market.unused]
        book.settings.scenarios = resolve_scenarios(parsed.scenarios, exposures, names, warnings)
    if parsed.history:
        book.settings.history = resolve_history(parsed.history, parsed.risk or RiskSettings(), exposures, warnings)
    book.settings.warnings += limit_warnings(warnings)


def check_size_of_results(book: Book) -> None:
    check_memory(
        8.0 * len(scenario_groups(book.trades, book.settings).values) * count_scenarios(book.settings), "group_by"
    )


def _read_history(
    book: Book,
    exposures: Exposures,
    market: MarketTables,
    folder: FileTables,
    options: FileOptions,
    warnings: list[Message],
) -> Json:
    demand = Demand()
    for name in exposures.sources:
        demand.add(name, "bachelier" if name in market.normal else None)
    reader = HistoryReader(MarketReading(market, folder.headers, options, demand, warnings))
    for table in folder.tables:
        reader.read(table)
        warnings += unread_market_columns(table, folder.headers)
    reading = book.settings.reading = book.settings.reading or Reading(tables=[], defaults={})
    reading.tables += [table.reading() for table in folder.tables]
    written = {canonical_name(name): name for name in exposures.sources}
    history = {
        field: {written.get(name, name or "price"): series for name, series in by_name.items()}
        for field, by_name in reader.history.items()
    }
    if not history["prices"] and not history["volatilities"]:
        raise InvalidRequestError(
            "history",
            Message(
                "missing_history",
                "there are no prices for {names}; add them",
                names=", ".join([*exposures.sources][:20]) or "the trades",
            ),
        )
    return history


def _merge(histories: list[Any]) -> Any:
    """Join histories by underlying. Validation names the fault of one that has the wrong shape."""
    if len(histories := [history for history in histories if history is not None]) < 2:
        return next(iter(histories), None)
    merged: dict[str, Json] = {"prices": {}, "volatilities": {}}
    for history in histories:
        for field, by_name in (
            dict(history).items() if hasattr(history, "prices") or isinstance(history, dict) else [("", None)]
        ):
            if field not in merged or not isinstance(by_name, dict):
                return history
            if both := merged[field].keys() & by_name.keys():
                raise InvalidRequestError(
                    f"history.{field}",
                    Message("repeated_value", "{name} is in JSON and in another file too; keep one", name=min(both)),
                )
            merged[field] |= by_name
    return merged
