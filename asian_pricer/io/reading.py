"""Any form of book, told by its content."""

from collections.abc import Sequence
from typing import Any

from asian_pricer.core.errors import InvalidRequestError
from asian_pricer.io.tables.folder import Folder
from asian_pricer.io.tables.joining import add_previous, book_from_tables, with_market
from asian_pricer.portfolio.book import Book, BookRequest, FileOptions, Line, Source
from asian_pricer.schema.json_input import load_json
from asian_pricer.schema.reply import Json
from asian_pricer.schema.validation import parse, printable

_PRICE_FIELDS = {"spot", "futures", "assets", "underlyings"}
_OF_TABLES = ("columns", "date_order", "decimal", "encoding", "sheet")


def is_json(data: bytes) -> bool:
    return not data or data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1] == b"{"


def read_book(files: Sequence[Source], options: FileOptions, previous: Sequence[Source] = ()) -> Book:
    """The files hold the trades and their market, in any order; `previous` holds an earlier market."""
    (documents, tabular), (earlier_documents, earlier_tabular) = _by_form(files), _by_form(previous)
    if not tabular and not earlier_tabular:
        forbid_options(options, _OF_TABLES)
    today, earlier = Folder.read([tabular, earlier_tabular], options)
    books = [document for document in documents if not isinstance(document, dict) or "trades" in document]
    markets = [document for document in documents if document not in books]
    if not books and not today.trades and markets and not tabular:
        books, markets = markets[:1], markets[1:]  # its refusal names what it lacks
    if len(books) + bool(today.trades) > 1:
        raise InvalidRequestError("files", "give the trades in one JSON book, or in tables, but not both")
    if books:
        book = _book_from_json(books[0])
        market = with_market(book, today, _joined([book.defaults.get("market"), *markets]), options)
    else:
        book, market = book_from_tables(today, _joined(markets), options)
    if previous:
        add_previous(book, market, earlier, _joined(earlier_documents), options)
    elif not book.previous_market:
        forbid_options(options, ("previous_date", "previous_rate"), "an earlier market; add one, or")
    if books and book.previous_market is not None:
        book.warnings += _add_earlier_markets(book)
    _add_requests(book, options)
    book.warnings += _of_currencies(book.lines)
    return book


def _add_earlier_markets(book: Book) -> list[str]:
    """Give each JSON trade that has a market of its own the earlier one. Return a warning of what had to be assumed."""
    shared, held = book.defaults.get("market") or {}, []
    for line in book.lines:
        market = line["request"].get("market")
        if "previous" in line or not isinstance(market, dict):
            continue
        # What only repeats the book's market moves with it, and so does the date.
        differing = {name: value for name, value in market.items() if value != shared.get(name)}
        differing.pop("valuation_date", None)
        line["previous"] = None if differing.keys() & _PRICE_FIELDS else differing
        if line["previous"] and differing.keys() - {"day_count"}:
            held.append(line["id"])
    if not held:
        return []
    return [
        f"{len(held):,} of the trades, such as {printable(held[0])}, have market fields of their own, and were "
        "revalued as if those had not changed. Give each a previous_market."
    ]


def _of_currencies(lines: list[Line]) -> list[str]:
    """No trade names its currency, but its terms can show that two differ."""
    options = [option for line in lines if type(option := line["request"].get("option")) is dict]
    currencies = {_paid_in(option) if "settlement" in option or "conversion" in option else "" for option in options}
    if len(currencies) < 2:
        return []
    return [
        "The total may add mixed currencies: the trades differ in their conversion, or in settling in a base currency. "
        "Set group_by for a total of each."
    ]


def _paid_in(option: Json) -> str:
    if isinstance(conversion := option.get("conversion"), dict):
        return f"converted by {conversion.get('underlying')}".lower()
    return f"the base of {option.get('underlying')}".lower() if str(option.get("settlement")).lower() == "base" else ""


def _by_form(files: Sequence[Source]) -> tuple[list[Any], list[Source]]:
    documents, tabular = [], []
    for file in files:
        if isinstance(file.content, dict):
            documents.append(file.content)
        elif isinstance(file.content, bytes) and is_json(file.content):
            documents.append(load_json(file.content, book=True))
        else:
            tabular.append(file)
    return documents, tabular


def _joined(markets: list[Any]) -> Json:
    own = (inner if isinstance(inner := market.get("market"), dict) else market for market in markets if market)
    return {name: value for market in own for name, value in market.items()}


def forbid_options(options: FileOptions, names: Sequence[str] = (), use: str = "a CSV or xlsx file;") -> None:
    """All of them, unless some are named."""
    for name in sorted(options.model_dump(exclude_none=True)):
        if name in names or not names:
            raise InvalidRequestError(name, f"this option is for {use} remove it")


def _add_requests(book: Book, options: FileOptions) -> None:
    """What the options ask for, on top of what the book does."""
    asked: Json = {"trades": [None]}
    if options.greeks:
        names = [name.strip() for name in options.greeks.split(",")]
        asked["greeks"] = "all" if names == ["all"] else names
    if options.price_shifts or options.volatility_shifts:
        asked["shifts"] = {"price": options.price_shifts or [0], "volatility": options.volatility_shifts or [0]}
    request = parse(BookRequest, asked)
    book.defaults |= request.model_dump(include={"greeks"}, exclude_none=True)
    book.shifts = request.shifts.model_dump() if request.shifts else book.shifts
    names = [name.strip() for name in options.group_by.split(",")] if options.group_by else book.group_by
    labels = (
        {label: None for line in book.lines for label in (*line.get("columns", ()), *line.get("terms", ()))}
        if names
        else {}
    )
    book.group_by = []
    for name in names:
        same = [label for label in labels if label == name] or [
            label for label in labels if label.lower() == name.lower()
        ]
        if not same:
            known = ", ".join(map(printable, list(labels)[:40])) or "those that you add as tags"
            raise InvalidRequestError("group_by", f"no trade has {printable(name)}; use one of {known}")
        book.group_by.append(same[0])


def _book_from_json(data: Any) -> Book:
    request = parse(BookRequest, data)
    return Book(
        [_line(order, trade) for order, trade in enumerate(request.trades, start=1)],
        request.model_dump(include={"market", "method", "greeks"}, exclude_none=True),
        group_by=request.group_by or [],
        shifts=request.shifts.model_dump() if request.shifts else None,
        previous_market=request.previous_market,
    )


def _line(order: int, trade: Any) -> Line:
    if not isinstance(trade, dict):
        return {"id": order, "request": {}, "errors": [(f"trades.{order - 1}", "give an object with an option")]}
    trade = trade.copy()
    given, tags = trade.pop("id", None), trade.pop("tags", None)
    line: Line = {
        "id": _text(given) if isinstance(given, str) else given if type(given) is int else order,
        "request": trade,
    }
    if (previous := trade.pop("previous_market", None)) is not None:
        line["previous"] = previous
        if not isinstance(previous, dict):
            line["errors"] = [("previous_market", "give an object with the earlier values of this trade's own market")]
    if not (given is None or isinstance(given, str) or type(given) is int):
        line["errors"] = [("id", "give text or a whole number")]
    if isinstance(tags, dict) and all(map(_is_label, tags.values())):
        line["columns"] = {_text(str(name)): _text(tag) if isinstance(tag, str) else tag for name, tag in tags.items()}
    elif tags is not None:
        line["errors"] = [("tags", 'give text or numbers by name, such as {"desk": "Crude"}')]
    return line


def _is_label(tag: Any) -> bool:
    return tag is None or isinstance(tag, str) or (isinstance(tag, int | float) and abs(tag) < 1e300)


def _text(text: str) -> str:
    return text.encode(errors="replace").decode()
