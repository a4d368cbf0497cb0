"""The terms of a blotter's rows, in columns."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from asian_pricer.core.arrays import Flags, Floats, Ints
from asian_pricer.core.columns import Column, Labels, as_labels, as_numbers, blank_unless, choose, group_rows, is_given
from asian_pricer.core.messages import Message
from asian_pricer.io.tables.row_error import RowError
from asian_pricer.schema.reply import Json

_T = TypeVar("_T")


@dataclass
class TermTable:
    columns: dict[str, Column]  # by the names of COLUMNS
    errors: Labels  # for each row, pairs of a header and a message
    headers: dict[str, str] = field(default_factory=dict)  # by column: what the file calls it

    def __len__(self) -> int:
        return len(self.errors)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Column:
        """Return a column.

        A column that the table lacks is blank.
        """
        return self.columns[name] if name in self.columns else Labels.constant(None, len(self))

    def given(self, *names: str) -> Flags:
        """Return the rows that have any of these terms."""
        given = np.zeros(len(self), bool)
        for name in filter(self.__contains__, names):
            given |= is_given(self.columns[name])
        return given

    def labels(self, name: str) -> Labels:
        return as_labels(self[name])

    def numbers(self, name: str) -> Floats:
        return as_numbers(self[name])

    @property
    def sound(self) -> Flags:
        """Return the rows that have no error."""
        return ~self.errors.where(bool)

    def put(self, name: str, rows: Flags, values: Column) -> None:
        if rows.any():
            self.columns[name] = choose(rows, values, self[name]) if name in self else blank_unless(values, rows)

    def clear(self, name: str, rows: Flags) -> None:
        """Blank a column in these rows."""
        if name in self:
            self.columns[name] = blank_unless(self.columns[name], ~rows)

    def fail(self, rows: Flags, name: str, message: Message) -> None:
        """Give these rows an error in a column.

        A row keeps its first error.
        """
        if rows.any():
            self.errors = self.errors.put(rows & self.sound, ((self.headers.get(name, name), message),))

    def apply(
        self,
        rule: Callable[[Json], _T],
        names: Iterable[str],
        stand_ins: Mapping[str, Labels | Flags] | None = None,
        only: Flags | None = None,
    ) -> Labels:
        """Run a rule on one row's terms, once for each distinct row of these columns, and return what it gives.

        What the rule changes in the terms is written back, and a RowError fails the rows. `stand_ins` are shown to the
        rule in place of those columns, and are not written back; a flag is shown only where it is set.
        `only` chooses the rows.
        """
        stand_ins = stand_ins or {}
        flagged = {
            name: column if isinstance(column, Labels) else Labels(column * 1, [None, True])
            for name, column in stand_ins.items()
        }
        shown = {name: self.labels(name) for name in names if name in self and name not in stand_ins} | flagged
        sound = self.sound if only is None else self.sound & only
        groups, firsts = group_rows([sound, *(column.codes * sound for column in shown.values())], len(self))
        outcomes: list[_T | None] = [None] * len(firsts)
        errors: list[Any] = [None] * len(firsts)
        changes: dict[str, dict[int, Any]] = {}
        for group, before in enumerate(_rows_of(shown, firsts)):
            if not sound[firsts[group]]:
                continue
            try:
                outcomes[group] = rule(after := dict(before))
            except RowError as error:
                errors[group] = ((self.headers.get(error.column, error.column), error.message),)
                continue
            for name in (before | after) if after != before else ():
                if after.get(name) is not before.get(name) and name not in stand_ins:
                    changes.setdefault(name, {})[group] = after.get(name)
        for name, by_group in changes.items():
            values = Labels.of([*map(by_group.get, range(len(firsts)))])
            self.put(name, np.isin(groups, [*by_group]), values[groups])
        self.errors = as_labels(choose(sound, Labels(groups, errors), self.errors))
        return Labels(groups, outcomes)


def _rows_of(columns: Mapping[str, Labels], rows: Ints) -> Iterator[Json]:
    """Yield these rows as dicts, without their blank cells."""
    cells = [column[rows].tolist() for column in columns.values()]
    for _, *row in zip(rows, *cells, strict=True):
        yield {name: cell for name, cell in zip(columns, row, strict=True) if cell is not None}
