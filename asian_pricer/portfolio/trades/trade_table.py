"""The table of a book's trades."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from asian_pricer.core.arrays import Flags, Ints
from asian_pricer.core.columns import Column, Labels, Records, choose, is_given, join_labels, join_tables
from asian_pricer.core.messages import Message
from asian_pricer.portfolio.trades.templates import Slot
from asian_pricer.schema.reply import Json

RowErrors = tuple[tuple[str, Message], ...]  # each a field or a header, and what is wrong there


@dataclass(frozen=True)
class TradeTable:
    """A row's request is its template, filled from `slots`. It is built only if the row must be priced by itself."""

    templates: Labels
    slots: dict[str, Column]
    ids: Labels
    errors: Labels  # found before pricing: each row's RowErrors, or None
    file_rows: Ints  # as a spreadsheet counts them; 0 for a trade that is not from a file
    terms: Records = field(default_factory=Records)  # a file's row as it was understood
    tags: Records = field(default_factory=Records)  # its other columns, or a JSON trade's tags
    earlier: "TradeTable | None" = None  # for P&L explain: row for row, each trade as it stood on the earlier date

    def __len__(self) -> int:
        return len(self.templates)

    def __getitem__(self, rows: Ints | slice) -> "TradeTable":
        return TradeTable(
            self.templates[rows],
            {name: column[rows] for name, column in self.slots.items()},
            self.ids[rows],
            self.errors[rows],
            self.file_rows[rows],
            self.terms[rows],
            self.tags[rows],
            None if self.earlier is None else self.earlier[rows],
        )

    def values_at(self, row: int) -> dict[str, Any]:
        """Return the values of the slots that this row's template has."""
        columns = ((name, self.slots[name]) for name in self.templates.at(row).slots.values())
        return {name: column.at(row) if isinstance(column, Labels) else column.item(row) for name, column in columns}

    def option_field(self, name: str) -> Column:
        """Return one field of each row's option, whether a slot or the template holds it."""

        fields = self.templates.map(lambda template: template.option.get(name))
        column: Column = fields.map(lambda value: None if isinstance(value, Slot) else value)
        for slot in {value for value in fields.values if isinstance(value, Slot)}:
            column = choose(
                fields.where(lambda value: isinstance(value, Slot)) & is_given(self.slots[slot.column]),
                self.slots[slot.column],
                column,
            )
        return column

    def request(self, row: int) -> Json:
        """Return one row's request: its template, filled with its values."""
        request: Json = self.templates.at(row).fill(self.values_at(row))
        return request

    def with_error(self, rows: Ints | Flags, field_name: str, message: Message) -> "TradeTable":
        """Return the table with this error in these rows, unless they have an error already."""
        new = np.zeros(len(self), bool)
        new[rows] = True
        return replace(self, errors=self.errors.put(new & ~self.errors.where(bool), ((field_name, message),)))

    @classmethod
    def join(cls, tables: Sequence["TradeTable"]) -> "TradeTable":
        if len(tables) == 1:
            return tables[0]
        lengths, earlier = [*map(len, tables)], [table.earlier for table in tables if table.earlier is not None]
        return cls(
            join_labels([table.templates for table in tables]),
            join_tables([table.slots for table in tables], lengths),
            join_labels([table.ids for table in tables]),
            join_labels([table.errors for table in tables]),
            np.concatenate([table.file_rows for table in tables]),
            Records.join([table.terms for table in tables], lengths),
            Records.join([table.tags for table in tables], lengths),
            cls.join(earlier) if earlier else None,
        )
