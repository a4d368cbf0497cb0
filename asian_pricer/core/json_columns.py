"""Writes columns as JSON text, with no Python dict for each row. Each function gives one text for each row."""

from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np
from pydantic_core import to_json

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import Column, Labels, Records, is_given

Texts = list[bytes]


def number_texts(numbers: Floats | Ints) -> Texts:
    return to_json(numbers.tolist())[1:-1].split(b",") if len(numbers) else []


def fill_forms(forms: Labels, numbers: Floats) -> Texts:
    """Put the numbers, in order, where each row's form has %b."""
    return (b"\n".join(forms.tolist()) % tuple(number_texts(numbers))).split(b"\n") if len(forms) else []


class Members:
    """The members of one object for each row."""

    def __init__(self, count: int) -> None:
        self._count, self._pieces = count, list[Iterable[bytes]]()

    def add(self, name: str, column: Column) -> None:
        """Leave the member out of rows whose cell is blank."""
        key = _key(name)
        if isinstance(column, Labels):
            texts = Labels(column.codes, _keyed_texts(key, column.values))
            self._pieces.append(repeat(texts.values[0]) if len(texts.values) == 1 else texts.tolist())
        elif len(column) and (column == column[0]).all():
            self._pieces.append(repeat(key + to_json(column.item(0))))
        elif (given := is_given(column)).any():
            self.add_texts(name, number_texts(column[given]), given)

    def add_texts(self, name: str, texts: Texts, given: Flags | None = None) -> None:
        """Add JSON that is written already: for every row, or for those that are `given`."""
        if given is None or given.all():
            self._pieces += [repeat(_key(name)), texts]
        elif given.any():
            cells = np.full(self._count, b"", object)
            cells[given] = texts
            self._pieces += [Labels(given.astype(np.int64), [b"", _key(name)]).tolist(), cells.tolist()]

    def add_members(self, texts: Texts) -> None:
        """Add what `members` gave."""
        self._pieces.append(texts)

    def add_records(self, name: str, records: Records) -> None:
        if records.objects is not None:
            self.add(name, records.objects)
        elif records.columns:
            inner = Members(self._count)
            for field, column in records.columns.items():
                inner.add(field, column)
            self.add_object(name, inner)

    def add_object(self, name: str, inner: "Members") -> None:
        """Leave the object out of rows in which it is empty."""
        key = _key(name) + b"{"
        self._pieces.append([text and b"%b%b}" % (key, text[1:]) for text in inner.members()])

    def members(self) -> Texts:
        """Return each row's members, with a comma before each."""
        return [*map(b"".join, zip(repeat(b"", self._count), *self._pieces, strict=False))]

    def objects(self) -> Texts:
        return [b"{%b}" % text[1:] for text in self.members()]


def _keyed_texts(key: bytes, values: list[Any]) -> Texts:
    if {*map(type, values)} == {str}:  # in one call: JSON holds a line break only between the entries of a list
        return (key + to_json(values, indent=0)[2:-2].replace(b",\n", b"\n" + key)).split(b"\n")
    return [b"" if value is None else key + to_json(value) for value in values]


def _key(name: str) -> bytes:
    return b",%b:" % to_json(name)
