"""Writes columns as JSON text, with no Python dict for each row. Each function gives one text for each row."""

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
    """The members of one object for each row, as pieces of text: one for all rows, or a list with one for each."""

    def __init__(self, count: int) -> None:
        self._count, self._pieces = count, list[bytes | Texts]()

    def _append(self, *pieces: bytes | Texts) -> None:
        """Add pieces of text, joining neighbours that are the same for every row."""
        for piece in pieces:
            if isinstance(piece, bytes) and self._pieces and isinstance(self._pieces[-1], bytes):
                self._pieces[-1] += piece
            else:
                self._pieces.append(piece)

    def add(self, name: str, column: Column) -> None:
        """Leave the member out of rows whose cell is blank."""
        if not isinstance(column, Labels):
            if len(column) and (column == column[0]).all():
                self._append(_key(name), to_json(column.item(0)))
            elif (given := is_given(column)).any():
                self.add_texts(name, number_texts(column[given]), given)
        elif None in column.values:
            key = _key(name)
            self._append(_piece_of(column.map(lambda value: b"" if value is None else key + to_json(value))))
        else:
            self._append(_key(name), _piece_of(Labels(column.codes, _value_texts(column.values))))

    def add_texts(self, name: str, texts: Texts, given: Flags | None = None) -> None:
        """Add JSON that is written already: for every row, or for those that are `given`."""
        if given is None or given.all():
            self._append(_key(name), texts)
        elif given.any():
            cells = np.full(self._count, b"", object)
            cells[given] = texts
            self._append(Labels(given.astype(np.int64), [b"", _key(name)]).tolist(), cells.tolist())

    def add_members(self, texts: Texts) -> None:
        """Add what `members` gave."""
        self._append(texts)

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
        if pieces := inner._object_pieces():
            self._append(_key(name), *pieces)
        else:
            key = _key(name) + b"{"
            self._append([text and b"%b%b}" % (key, text[1:]) for text in inner.members()])

    def members(self) -> Texts:
        """Return each row's members, with a comma before each."""
        return self._join(self._pieces)

    def objects(self) -> Texts:
        """Return each row as a JSON object."""
        pieces = self._object_pieces()
        return self._join(pieces) if pieces else [b"{%b}" % text[1:] for text in self.members()]

    def _object_pieces(self) -> list[bytes | Texts]:
        """Return the pieces within braces, if all rows start with the same member."""
        if self._pieces and isinstance(first := self._pieces[0], bytes) and first:
            return [b"{" + first[1:], *self._pieces[1:], b"}"]
        return []

    def _join(self, pieces: list[bytes | Texts]) -> Texts:
        columns = (repeat(piece) if isinstance(piece, bytes) else piece for piece in pieces)
        return [*map(b"".join, zip(repeat(b"", self._count), *columns, strict=False))]


def _piece_of(texts: Labels) -> bytes | Texts:
    """Return one text if every row has the same, and otherwise a text for each row."""
    piece: bytes | Texts = texts.values[0] if len({*texts.values}) == 1 else texts.tolist()
    return piece


def _value_texts(values: list[Any]) -> Texts:
    if {*map(type, values)} == {str}:  # in one call: JSON holds a line break only between the entries of a list
        return to_json(values, indent=0)[2:-2].split(b",\n")
    return [*map(to_json, values)]


def _key(name: str) -> bytes:
    """Return the text that starts a member of a JSON object, with its comma."""
    return b",%b:" % to_json(name)
