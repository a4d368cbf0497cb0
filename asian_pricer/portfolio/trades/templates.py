"""A request with some of its values left open, for the columns of a table to fill."""

import marshal
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from asian_pricer.core.cached import cached
from asian_pricer.schema.option import MOST_STRUCTURE_LEGS
from asian_pricer.schema.reply import Json

Path = tuple[str | int, ...]


@dataclass(frozen=True, slots=True)
class Slot:
    """A placeholder in a template for the row's value in this column."""

    column: str


@dataclass(frozen=True, eq=False)
class Template:
    """A trade's request as it was written, with a Slot for each value that its rows do not share.

    It has not been validated, since a bad trade must fail alone. `TradeResolver.sample` gives the validated view.
    """

    request: Json

    @property
    def option(self) -> Json:
        """Return the option's fields. There are none if it is not an object."""
        return option if isinstance(option := self.request.get("option"), dict) else {}

    @property
    def market(self) -> Json:
        """Return the fields that the trade adds to the book's market. There are none if it is not an object."""
        return market if isinstance(market := self.request.get("market"), dict) else {}

    @property
    def legs(self) -> list[Json]:
        """Return the legs of the option's structure. There are none if it is not a list of objects."""
        legs = self.option.get("structure")
        is_list_of_objects = isinstance(legs, list) and all(isinstance(leg, dict) for leg in legs)
        return legs[:MOST_STRUCTURE_LEGS] if legs and is_list_of_objects else []

    def without_greeks(self) -> "Template":
        return Template(self.request | {"greeks": None})

    def with_market(self, market: Json | None) -> "Template":
        return Template(self.request | {"market": market})

    @cached
    def slots(self) -> dict[Path, str]:
        """Return the column that fills each open path."""
        return dict(_find_slots(self.request, ()))

    def fill(self, values: Mapping[str, Any]) -> Json:
        """Return the request with a value for each column. Parts with no slot are shared, not copied."""
        request = self.request
        for path, column in self.slots.items():
            request = with_value(request, path, values[column])
        return request

    def with_prefix(self, prefix: str) -> "Template":
        """Return the same template, for columns whose names have been given a prefix."""
        return Template(self.fill({column: Slot(prefix + column) for column in self.slots.values()}))


def _find_slots(node: Any, path: Path) -> Iterator[tuple[Path, str]]:
    for key, child in node.items() if type(node) is dict else enumerate(node):
        if type(child) is Slot:
            yield (*path, key), child.column
        elif type(child) is dict or (type(child) is list and child and type(child[0]) is dict):
            yield from _find_slots(child, (*path, key))


def with_value(node: Any, path: Path, value: Any) -> Any:
    """Return a copy of a JSON document along one path, with a new value at its end."""
    if not path:
        return value
    copy = node.copy()
    copy[path[0]] = with_value(node[path[0]], path[1:], value) if path[1:] else value
    return copy


def key_of_json(document: Any) -> Hashable:
    """Return a key that equal documents share. It tells 1 from true; a document that is not plain JSON is unique."""
    try:
        return marshal.dumps(document, 2)
    except ValueError:
        return object()
