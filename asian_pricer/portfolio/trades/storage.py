"""A table of trades as JSON, for a job to store. Every later release must read what this writes."""

from dataclasses import replace
from typing import Any

import numpy as np

from asian_pricer.core.columns import Column, Labels, Records, cells_of
from asian_pricer.core.messages import Message
from asian_pricer.portfolio.trades.from_json import split_requests
from asian_pricer.portfolio.trades.templates import Slot, Template, with_value
from asian_pricer.portfolio.trades.trade_table import RowErrors, TradeTable
from asian_pricer.schema.reply import Json

NO_EARLIER_PRICE = Message(
    "missing_earlier_price",
    "it has a price of its own but no earlier one; give it a previous_market, or a row of its id in the earlier files",
)


def dump_table(table: TradeTable) -> Json:
    return {
        "templates": _dump_column(table.templates.map(_dump_template)),
        "slots": {name: _dump_column(column) for name, column in table.slots.items()},
        "ids": _dump_column(table.ids),
        "errors": _dump_column(table.errors.map(_dump_errors)),
        "file_rows": table.file_rows.tolist(),
        "terms": _dump_records(table.terms),
        "tags": _dump_records(table.tags),
        "earlier": None if table.earlier is None else dump_table(table.earlier),
    }


def load_table(stored: Json | list[Json]) -> TradeTable:
    """Read what `dump_table` gave, or the list of trades that releases up to 352336a stored."""
    if isinstance(stored, list):
        return _load_lines(stored)
    return TradeTable(
        _load_labels(stored["templates"]).map(_load_template),
        {name: _load_column(column) for name, column in stored["slots"].items()},
        _load_labels(stored["ids"]),
        _load_labels(stored["errors"]).map(_load_errors),
        np.array(stored["file_rows"], np.int64),
        _load_records(stored["terms"]),
        _load_records(stored["tags"]),
        stored["earlier"] and load_table(stored["earlier"]),
    )


def _dump_template(template: Template) -> Json:
    return {"request": template.fill(dict.fromkeys(template.slots.values())), "slots": [*template.slots.items()]}


def _load_template(stored: Json) -> Template:
    request = stored["request"]
    for path, column in stored["slots"]:
        request = with_value(request, tuple(path), Slot(column))
    return Template(request)


def _dump_column(column: Column) -> Any:
    return {"codes": column.codes.tolist(), "values": column.values} if isinstance(column, Labels) else cells_of(column)


def _load_column(stored: Any) -> Column:
    return np.array(stored, float) if isinstance(stored, list) else _load_labels(stored)


def _load_labels(stored: Json) -> Labels:
    return Labels(np.array(stored["codes"], np.int64), stored["values"])


def _dump_records(records: Records) -> Json:
    columns = {name: _dump_column(column) for name, column in records.columns.items()}
    return {"columns": columns, "objects": None if records.objects is None else _dump_column(records.objects)}


def _load_records(stored: Json) -> Records:
    columns = {name: _load_column(column) for name, column in stored["columns"].items()}
    return Records(columns, stored["objects"] and _load_labels(stored["objects"]))


def _dump_errors(errors: RowErrors | None) -> list[tuple[str, Json]] | None:
    return [(field, message.as_json()) for field, message in errors] if errors else None


def _load_errors(errors: list[tuple[str, Json | str]] | None) -> RowErrors | None:
    """Read a row's errors. Releases up to f06068b stored each message as its text alone."""
    return tuple((field, Message.of(message)) for field, message in errors) if errors else None


def _load_lines(lines: list[Json]) -> TradeTable:
    def column(name: str) -> Labels:
        return Labels(np.arange(len(lines)), [line.get(name) for line in lines])

    def requests(market_field: str) -> list[Json]:
        return [_with_market(line, line.get(market_field, line["request"].get("market"))) for line in lines]

    table = TradeTable(
        *split_requests(requests("market")),
        column("id"),
        column("errors").map(_load_errors),
        np.array([line.get("row", 0) for line in lines]),
        Records(objects=column("terms")),
        Records(objects=column("columns")),
    )
    templates, slots = split_requests(requests("previous"))
    earlier = replace(table, templates=templates, slots=slots, terms=Records(), tags=Records())
    unknown = np.array([line.get("previous", {}) is None for line in lines])
    return replace(table, earlier=earlier.with_error(unknown, "", NO_EARLIER_PRICE))


def _with_market(line: Json, market: Any) -> Json:
    """Return the request of a trade that a release up to 352336a stored, with this market.

    Those releases wrote a row's forward as a spot whose yield is the rate.
    """
    if market and "forward" in line.get("terms", ()):
        market = {
            "forward" if name == "spot" else name: value for name, value in market.items() if name != "dividend_yield"
        }
    request: Json = line["request"] | {"market": market}
    return request
