"""Splits JSON trades into templates and columns."""

from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

import numpy as np

from asian_pricer.core.columns import Column, Labels, Records, group_rows, is_given
from asian_pricer.core.fields import LARGEST_NUMBER, read_date
from asian_pricer.core.messages import Message
from asian_pricer.portfolio.trades.templates import Path, Slot, Template, key_of_json, with_value
from asian_pricer.portfolio.trades.trade_table import TradeTable
from asian_pricer.schema.option import MOST_STRUCTURE_LEGS
from asian_pricer.schema.reply import Json

# By the object that holds them: the fields that become columns of numbers, and those that become columns of text.
_LIFTED: dict[Path, tuple[tuple[str, ...], tuple[str, ...]]] = {
    ("option",): (
        ("strike", "quantity", "lots", "premium", "expiry"),
        ("type", "period", "contract", "expiry", "payment", "trade_date"),
    ),
    ("option", "fixings"): ((), ("start", "end")),
    ("market",): (("spot", "forward", "volatility", "rate", "dividend_yield"), ()),
    ("market", "past_fixings"): (("average",), ()),
}
_ABSENT = float("nan")  # told from a NaN in the input by its identity


def _is_date(text: str) -> bool:
    try:
        return bool(read_date(text))
    except ValueError:
        return False


_RESOLVES_ALIKE: dict[str, Callable[[str], bool]] = {"type": ("call", "put").__contains__, "trade_date": _is_date}


def table_of_trades(trades: Sequence[Any]) -> TradeTable:
    """Build the table of a JSON book. The trades are left as they are."""
    count, errors = len(trades), dict[int, tuple[str, Message]]()
    requests = [trade.copy() if isinstance(trade, dict) else {} for trade in trades]
    if {*map(type, trades)} != {dict}:
        wrong = (row for row, trade in enumerate(trades) if not isinstance(trade, dict))
        errors = {row: (f"trades.{row}", Message("wrong_type", "give an object with an option")) for row in wrong}
    ids = _read_ids([request.pop("id", None) for request in requests], errors)
    tags = _read_tags([request.pop("tags", None) for request in requests], errors)
    for row, market in enumerate([request.pop("previous_market", None) for request in requests]):
        if market is not None and not isinstance(market, dict):
            errors[row] = (
                "previous_market",
                Message("wrong_type", "give an object with the earlier values of this trade's own market"),
            )
    templates, slots = split_requests(requests)
    codes = np.zeros(count, np.int64)
    codes[[*errors]] = np.arange(1, len(errors) + 1)
    error_column = Labels(codes, [None, *((error,) for error in errors.values())])
    return TradeTable(templates, slots, ids, error_column, np.zeros(count, np.int64), tags=tags)


def split_requests(requests: list[Json]) -> tuple[Labels, dict[str, Column]]:
    """Return each request's template, and the columns that fill them. This changes the requests, but not their parts.

    A value that is not plainly of its field's type stays in the template, where validation will name it.
    """
    owners: dict[Path, list[Json]] = {(): requests}
    columns: dict[str, Column] = {}
    paths: dict[str, Path] = {}
    for path, (numbers, texts) in _LIFTED.items():
        owners[path] = _copy_children(owners[path[:-1]], str(path[-1]))
        fields = set[str]().union(*owners[path])
        for names, lift in ((numbers, _lift_numbers), (texts, _lift_texts)):
            for name in filter(fields.__contains__, names):
                column_name = "years" if name == "expiry" and names is numbers else name
                columns[column_name], paths[column_name] = lift(owners[path], name), (*path, name)
    for index, legs in enumerate(_copy_structure_legs(owners["option",])):
        columns[f"strike {index}"], paths[f"strike {index}"] = (
            _lift_numbers(legs, "strike"),
            ("option", "structure", index, "strike"),
        )
    given = {name: is_given(column) for name, column in columns.items()}
    rests = Labels.of(requests, [*map(key_of_json, requests)])
    groups, firsts = group_rows([rests.codes, *given.values()], len(requests))
    templates = []
    for row in firsts.tolist():
        request = requests[row]
        for name in (name for name in columns if given[name][row]):
            request = with_value(request, paths[name], Slot(name))
        templates.append(Template(request))
    return Labels(groups, templates), {name: column for name, column in columns.items() if given[name].any()}


def _copy_children(parents: list[Json], name: str) -> list[Json]:
    """Replace each parent's object of this name by a copy, and return the copies. The others get an empty stand-in."""
    children: list[Json] = [{}] * len(parents)
    for row, parent in enumerate(parents):
        if name in parent and type(child := parent[name]) is dict:
            children[row] = parent[name] = child.copy()
    return children


def _copy_structure_legs(options: list[Json]) -> list[list[Json]]:
    """Replace the legs of structures by copies, and return those by their position and then by row."""
    by_position: list[list[Json]] = []
    for row, option in enumerate(options):
        if "structure" in option and type(legs := option["structure"]) is list and {*map(type, legs)} == {dict}:
            option["structure"] = legs = [leg.copy() for leg in legs]
            for position, leg in enumerate(legs[:MOST_STRUCTURE_LEGS]):
                if position == len(by_position):
                    by_position.append([{}] * len(options))
                by_position[position][row] = leg
    return by_position


def _lift_numbers(owners: list[Json], name: str) -> Column:
    """Take one field out of each object, into a column of numbers. Any other value stays where it is."""
    cells = [owner.pop(name, _ABSENT) for owner in owners]
    if {*map(type, cells)} <= {float, int}:
        numbers = np.array(cells)
        if numbers.dtype.kind in "fi" and np.count_nonzero(np.abs(numbers.astype(float)) <= LARGEST_NUMBER) == len(
            cells
        ) - cells.count(_ABSENT):
            return numbers.astype(float)
    for row, cell in enumerate(cells):
        if cell is not _ABSENT and not (type(cell) in (float, int) and abs(cell) <= LARGEST_NUMBER):
            owners[row][name], cells[row] = cell, _ABSENT
    return np.array(cells, float)


def _lift_texts(owners: list[Json], name: str) -> Column:
    """Take one field out of each object, into a column of text. Any other value stays where it is."""
    cells = [owner.pop(name, ...) for owner in owners]
    if {*map(type, cells)} != {str}:
        for row, cell in enumerate(cells):
            if type(cell) is date:
                cells[row] = cell.isoformat()
            elif type(cell) is not str:
                cells[row] = None
                if cell is not ...:
                    owners[row][name] = cell
    column = Labels.of(cells)
    if name in _RESOLVES_ALIKE:  # these columns are not resolved row by row, so they may hold only what is valid
        other = column.where(lambda text: text is not None and not _RESOLVES_ALIKE[name](text))
        for row in np.flatnonzero(other).tolist():
            owners[row][name] = cells[row]
        return column.put(other, None)
    return column


def _read_ids(given: list[Any], errors: dict[int, tuple[str, Message]]) -> Labels:
    if {*map(type, given)} != {str} or not "".join(given).isascii():
        for row, trade_id in enumerate(given):
            if isinstance(trade_id, str):
                given[row] = _encodable(trade_id)
            elif type(trade_id) is not int:
                given[row] = row + 1
                if trade_id is not None:
                    errors[row] = "id", Message("wrong_type", "give text or a whole number")
    return Labels(np.arange(len(given)), given)


def _read_tags(given: list[Any], errors: dict[int, tuple[str, Message]]) -> Records:
    if given.count(None) == len(given):
        return Records()
    tags = Labels.of(given, [*map(key_of_json, given)])
    wrong = tags.where(
        lambda tags: not (tags is None or (isinstance(tags, dict) and all(map(_is_label, tags.values()))))
    )
    for row in np.flatnonzero(wrong).tolist():
        errors[row] = "tags", Message("wrong_type", 'give text or numbers by name, such as {{"desk": "Crude"}}')

    def clean(record: Any) -> Json | None:
        if not isinstance(record, dict) or not all(map(_is_label, record.values())):
            return None
        return {_encodable(str(name)): _encodable(tag) if isinstance(tag, str) else tag for name, tag in record.items()}

    return Records(objects=tags.map(clean))


def _is_label(tag: Any) -> bool:
    return tag is None or isinstance(tag, str) or (isinstance(tag, int | float) and abs(tag) < 1e300)


def _encodable(text: str) -> str:
    """Replace what cannot be written as UTF-8."""
    return text.encode(errors="replace").decode()
